"""Size factors: how deeply each sample was read, allowing for what dominates it."""

from __future__ import annotations

import numpy as np
from scipy import sparse, stats

from sm_fdx._base.typing import Bools, Floats
from sm_fdx._glm.linalg import Basis
from sm_fdx.counts._table import CountTable

NORMALIZATIONS = ("tmm", "median-ratio", "total")
_NAMES = {"tmm": "TMM", "median-ratio": "the median of ratios", "total": "the total counts"}

# With more zeros than this among the genes that have reads, ratios no longer follow the depth.
_MOST_ZEROS = 0.7
_RATIO_TRIM, _SIZE_TRIM = 0.3, 0.05
_REWEIGHTINGS, _SCORINGS = 4, 6
# How many genes are enough to normalize by, and how many of them `mean_scale` looks at.
_ENOUGH, _SAMPLED = 100, 2000


def find_size_factors(
    table: CountTable, method: str, expressed: Bools | None = None
) -> tuple[Floats, str, str | None]:
    """Return the factors, the name of the method used, and why if it is not the one asked for.

    Ratios are taken of the `expressed` genes alone, if those are enough.
    """
    if method == "total" or len(table.samples) == 1:
        return centred(table.totals), _NAMES["total"], None
    if (obstacle := _obstacle(table, method)) is not None:
        reason = f"{obstacle}, so {_NAMES[method]} would not follow the depth"
        return centred(_weighted_totals(table)), "weighted totals", reason
    if expressed is not None and np.count_nonzero(expressed & (table.detected == 1)) >= _ENOUGH:
        table = table.only(expressed)
    return centred(_tmm(table) if method == "tmm" else _median_ratio(table)), _NAMES[method], None


def mean_scale(table: CountTable, sizes: Floats, basis: Basis) -> Floats:
    """Return what to multiply `sizes` by, so that the typical gene's mean ignores the design.

    Ratios make the samples' medians agree. In a noisier group the means then lie higher, and a
    model of the means would find that in every gene.
    """
    genes = np.flatnonzero(table.detected > 0.9)
    if len(genes) < _ENOUGH:
        return np.ones(len(sizes))
    y = (table.dense(genes[:: -(-len(genes) // _SAMPLED)]).T + 0.5) / sizes
    fitted = np.log(y) - basis.residual(np.log(y))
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


def _obstacle(table: CountTable, method: str) -> str | None:
    zeros = 1 - table.detected[table.detected > 0].mean()
    if zeros > _MOST_ZEROS:
        return f"{zeros:.0%} of the counts are zero"
    if method == "median-ratio" and table.detected.max() < 1:
        return "no gene has reads in every sample"
    return None


def _median_ratio(table: CountTable) -> Floats:
    """Compare each sample with the geometric mean of all (Anders and Huber 2010)."""
    logs = np.log(table.dense(table.detected == 1))
    return np.exp(np.median(logs - logs.mean(axis=0), axis=1))


def _tmm(table: CountTable) -> Floats:
    """Compare each sample with a typical one (Robinson and Oshlack 2010)."""
    # Ratios are used only where most counts are positive, so little is lost by going dense.
    counts, totals = table.dense(table.detected > 0), table.totals
    quartiles = np.quantile(counts, 0.75, axis=1) / totals
    if np.median(quartiles) > 0:
        typical = np.abs(quartiles - quartiles.mean()).argmin()
    else:
        typical = np.sqrt(counts).sum(axis=1).argmax()
    return totals * np.exp2([_trimmed_mean(sample, counts[typical]) for sample in counts])


def _trimmed_mean(sample: Floats, reference: Floats) -> float:
    """Average the middling log ratios of two samples' shares, weighted by their precision."""
    pair = np.stack([sample, reference])
    totals = pair.sum(axis=1, keepdims=True)
    pair = pair[:, (pair > 0).all(axis=0)]
    shares = pair / totals
    ratios, sizes = np.log2(shares[0] / shares[1]), np.log2(shares).sum(axis=0)
    variances = (1 / pair - 1 / totals).sum(axis=0)
    kept = _middling(ratios, _RATIO_TRIM) & _middling(sizes, _SIZE_TRIM) & (variances > 0)
    return float(np.average(ratios[kept], weights=1 / variances[kept])) if kept.any() else 0.0


def _middling(values: Floats, trim: float) -> Bools:
    ranks, cut = stats.rankdata(values), np.floor(trim * len(values))
    return (ranks >= cut + 1) & (ranks <= len(values) - cut)


def _weighted_totals(table: CountTable) -> Floats:
    """Add up each sample's counts, dividing each gene's by its overdispersion.

    A sum follows the depth however many counts are zero, and the weights keep a taxon that
    blooms in some samples from ruling it.
    """
    values, reads, sizes = table.values, table.gene_totals, table.totals
    squares = values.multiply(values) if sparse.issparse(values) else values * values
    for _ in range(_REWEIGHTINGS):
        pearson = squares.T @ (sizes.sum() / sizes) / np.where(reads > 0, reads, 1) - reads
        sizes = values @ (1 / np.maximum(pearson / (len(sizes) - 1), 1))
    return sizes
