"""Size factors: each sample's sequencing depth, allowing for its composition."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats

from sm_fdx._base.typing import Bools, Floats
from sm_fdx._glm.linalg import Basis
from sm_fdx.counts._table import CountTable

NORMALIZATIONS = ("tmm", "median-ratio", "total")
_NAMES = {"tmm": "TMM", "median-ratio": "the median of ratios"}

# With more zeros than this among the genes that have reads, ratios no longer follow the depth.
_MOST_ZEROS = 0.7
_RATIO_TRIM, _SIZE_TRIM = 0.3, 0.05
_REWEIGHTINGS, _SCORINGS = 4, 6
# How many genes are enough to normalize by, and how many are sampled to check the result.
_ENOUGH, _SAMPLED = 100, 2000
# So many reads have a ratio that hardly depends on the depth.
_PLENTY = 10
# How many samples are thinned, and by how much the deepest may be misread against the shallowest.
_THINNED, _MOST_MISREAD = 16, 0.04
# A smaller share of small counts is trimmed away or outweighed.
_FEW_SMALL = 0.1
# Depth follows the design if one part of it was read this many times as deeply as another.
_UNEVEN = 2.5


@dataclass(frozen=True)
class Depth:
    """Size factors, and what to call their `source` unless they are the user's own.

    `obstacle` says why that is not the method that was asked for. `estimated` is false for plain
    totals and for the user's factors, which are never adjusted.
    """

    sizes: Floats
    source: str | None = None
    estimated: bool = False
    obstacle: str | None = None

    @property
    def description(self) -> str:
        """A sentence that says where they come from, without its full stop."""
        if self.source is None:
            return "The size factors are your own"
        return f"Size factors by {self.source}" + (f": {self.obstacle}" if self.obstacle else "")


def find_size_factors(
    table: CountTable, method: str, expressed: Bools | None = None, basis: Basis | None = None
) -> Depth:
    """Estimate size factors by `method`, or by a fallback if small counts would bias it.

    Ratios are taken of the `expressed` genes alone, if those are enough. If the `basis` of the
    design is known, a larger bias is tolerated in depth that is unrelated to it.
    """
    if method == "total" or len(table.samples) == 1:
        return Depth(centred(table.totals), "the total counts")
    ratios, name = _tmm if method == "tmm" else _median_ratio, _NAMES[method]
    used, span = table, float(np.ptp(np.log(table.totals)))
    if basis is not None:
        span = max(float(np.ptp(np.log(_fitted_depth(table.totals, basis)))), span / 3)
    if expressed is not None and np.count_nonzero(expressed & (table.detected == 1)) >= _ENOUGH:
        used = table.only(expressed)
    if (obstacle := _obstacle(table, used, method, span)) is None:
        return Depth(centred(ratios(used.dense(used.detected > 0))), name, True)
    obstacle = f"{obstacle}, so {name} would not follow the depth"
    abundant = table.gene_totals * table.totals.min() >= _PLENTY * table.totals.sum()
    if np.count_nonzero(abundant & (table.detected == 1)) >= _ENOUGH:
        used = table.only(abundant)
        if _obstacle(used, used, method, span) is None:
            source = f"{name} of the {abundant.sum():,} genes with most reads"
            return Depth(centred(ratios(used.dense(slice(None)))), source, True, obstacle)
    return Depth(centred(_weighted_totals(table)), "weighted totals", True, obstacle)


def mean_scale(table: CountTable, depth: Depth, basis: Basis, smallest_group: float) -> Floats:
    """Return what to multiply the sizes by, so that the typical gene's mean ignores the design.

    Ratios make the samples' medians agree. In a noisier group the means then lie higher, and a
    model of the means would find that in every gene. Totals follow the genes that change.
    """
    sizes, n = depth.sizes, len(depth.sizes)
    common, fitted_depth = table.detected > 0.9, _fitted_depth(sizes, basis)
    # A constant added to small counts would itself follow the depth.
    if uneven := depth.obstacle is not None or fitted_depth.max() > _UNEVEN * fitted_depth.min():
        # A gene must have plenty of reads to expect in the group that was read least.
        common = (
            table.gene_totals * smallest_group * fitted_depth.min() >= 2 * _PLENTY * sizes.sum()
        )
        common &= table.detected > min(0.9, _PLENTY * basis.rank()[0] / n)
    if np.count_nonzero(common) < _ENOUGH:
        return np.ones(n)
    y = table.dense(_evenly_spaced(np.flatnonzero(common), _SAMPLED)).T / sizes
    y += np.minimum(0.5, y.mean(axis=1, keepdims=True) / 50) if uneven else 0.5 / sizes
    fitted = np.log(y) - basis.residual(np.log(y))
    fitted += np.log((y / np.exp(fitted)).mean(axis=1, keepdims=True))
    # Scoring for a gamma model of the means, whose weights all genes share.
    for _ in range(_SCORINGS):
        step = y / np.exp(fitted) - 1
        step -= basis.residual(step)
        fitted += step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
    shift = stats.trim_mean(fitted - fitted.mean(axis=1, keepdims=True), _RATIO_TRIM)[None]
    return centred(np.exp(shift - basis.residual(shift))[0])


def centred(sizes: Floats) -> Floats:
    """Scale to a geometric mean of 1."""
    return sizes / stats.gmean(sizes)


def _fitted_depth(sizes: Floats, basis: Basis) -> Floats:
    """Return the part of the samples' depth that the design explains."""
    return sizes / np.exp(basis.residual(np.log(sizes)[None])[0])


def _evenly_spaced(items: np.ndarray, most: int) -> np.ndarray:
    return items[:: -(-len(items) // most)]


def _obstacle(table: CountTable, used: CountTable, method: str, span: float) -> str | None:
    """Say why ratios of the `used` genes would be biased, if the log depths have this `span`."""
    seen = table.detected[table.detected > 0]
    if (zeros := 1 - seen.mean()) > _MOST_ZEROS:
        return f"{zeros:.0%} of the counts are zero"
    if method == "median-ratio":
        complete = np.count_nonzero(seen == 1)
        few = complete < min(_ENOUGH, len(seen)) / 2
        return f"{complete or 'none'} of the genes have reads in every sample" if few else None
    if span > _MOST_MISREAD and (missed := _missed_share(used)) * span > _MOST_MISREAD:
        return f"with so many small counts a halved sample is read as {2 ** (missed - 1):.2f}"
    return None


def _missed_share(table: CountTable) -> float:
    """Return a lower bound on the share of a halving of depth that TMM misses, by thinning."""
    # Sorting, by irrational weights that leave no ties, makes the draws the same in any order.
    by_depth = np.lexsort([table.values @ np.log(np.e + table.gene_totals), table.totals])
    by_reads = np.argsort(table.values.T @ np.log(np.pi + np.argsort(by_depth)), kind="stable")
    genes = _evenly_spaced(by_reads[table.detected[by_reads] > 0], _SAMPLED)
    rows = by_depth[np.linspace(0, len(by_depth) - 1, _THINNED).round().astype(int)]
    whole = np.rint(table.dense(genes)[rows]).astype(np.int64)
    if np.mean(whole < _PLENTY) < _FEW_SMALL:
        return 0.0
    halved = np.random.default_rng(0).binomial(whole, 0.5)
    if not (read := halved.any(axis=1)).all():
        whole, halved = whole[read], halved[read]
    if len(whole) < 2:
        return 0.0
    before, after = np.split(np.log2(_tmm(np.vstack([whole, halved]).astype(float))), 2)
    missed = after - before + 1
    return float(missed.mean() - 2 * stats.sem(missed))


def _median_ratio(counts: Floats) -> Floats:
    """Compare each sample with the geometric mean of all (Anders and Huber 2010)."""
    logs = np.log(counts[:, counts.all(axis=0)])
    return np.exp(np.median(logs - logs.mean(axis=0), axis=1))


def _tmm(counts: Floats) -> Floats:
    """Compare each sample with a typical one (Robinson and Oshlack 2010)."""
    totals = counts.sum(axis=1)
    quartiles = np.quantile(counts, 0.75, axis=1) / totals
    distance = np.abs(quartiles - quartiles.mean()) * (np.median(quartiles) > 0)
    # Ties go to the fullest sample, whatever the order of the rows.
    typical = np.lexsort([-np.sqrt(counts).sum(axis=1), distance])[0]
    return totals * np.exp2([_trimmed_mean(sample, counts[typical]) for sample in counts])


def _trimmed_mean(sample: Floats, reference: Floats) -> float:
    """Return the precision-weighted trimmed mean of two samples' log ratios."""
    pair = np.stack([sample, reference])
    totals = pair.sum(axis=1, keepdims=True)
    pair = pair[:, (pair > 0).all(axis=0)]
    shares = pair / totals
    ratios, sizes = np.log2(shares[0] / shares[1]), np.log2(shares).sum(axis=0)
    variances = (1 / pair - 1 / totals).sum(axis=0)
    kept = _untrimmed(ratios, _RATIO_TRIM) & _untrimmed(sizes, _SIZE_TRIM) & (variances > 0)
    return float(np.average(ratios[kept], weights=1 / variances[kept])) if kept.any() else 0.0


def _untrimmed(values: Floats, trim: float) -> Bools:
    """Mark the values that remain once a share `trim` is cut from each end."""
    ranks, cut = stats.rankdata(values), np.floor(trim * len(values))
    return (ranks >= cut + 1) & (ranks <= len(values) - cut)


def _weighted_totals(table: CountTable) -> Floats:
    """Add up each sample's counts, dividing each gene's by its overdispersion.

    A sum follows the depth however many counts are zero, and the weights keep a taxon that
    blooms in some samples from dominating it.
    """
    values, reads, sizes = table.values, table.gene_totals, table.totals
    squares = values.multiply(values) if sparse.issparse(values) else values * values
    for _ in range(_REWEIGHTINGS):
        pearson = squares.T @ (sizes.sum() / sizes) / np.where(reads > 0, reads, 1) - reads
        sizes = values @ (1 / np.maximum(pearson / (len(sizes) - 1), 1))
    return sizes
