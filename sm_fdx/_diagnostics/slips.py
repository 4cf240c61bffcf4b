"""Slips with a few outcomes of a trial or panel: clusters not given, and rates given as counts."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from sm_fdx._base.checks import name_some
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.typing import Floats
from sm_fdx._diagnostics.depth import holds_counts
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._glm.groups import Groups, inverse_or_zero
from sm_fdx._glm.linalg import dot
from sm_fdx._run.plan import reduced_form
from sm_fdx._run.sample import Sample, sample_values

# Clusters matter if they multiply the score's variance by this much, and that is not chance.
_HARMFUL, _BY_CHANCE = 1.5, 1e-3
# Fewer sets than this, counted by their weight, are the arms or doses themselves.
_LEAST_SETS = 6
# A column with more gaps is a measurement, such as one taken only of the treated.
_MOST_UNLABELLED = 0.05
_MOST_RESPONSES, _MOST_POOLS = 8, 3


def forgotten_groups(fit: Evidence) -> Notice | None:
    """Look for a column whose sets of rows were treated together, and share their noise."""
    worst = (1.0, "", "")
    # Matched sets flip whole already, and two ways leave no room for a third.
    units, noun = fit.units, "clusters" if fit.units.clustered else "rows"
    pools = (
        fit.pools[:_MOST_POOLS] if fit.study.spare and not (units.matched or units.two_ways) else []
    )
    for pool in pools:
        some = pool.members[:: -(-len(pool.members) // _MOST_RESPONSES)]
        sample = Sample(fit.study, fit.plan, pool.term, some, units.clusters)
        candidates = dict(_treated_together(fit, pool.term))
        for name, sets in candidates.items():
            ratio, count = sample.table(partial(_inflation, units.clusters, sets)).T
            chance = _BY_CHANCE / (len(ratio) * len(candidates) * len(pools))
            count = np.maximum(count, 1)
            needed = np.maximum(stats.chi2.isf(chance, count) / count, _HARMFUL)
            if (clear := (ratio > needed) & (count >= _LEAST_SETS)).any():
                worst = max(worst, (ratio[clear].max(), name, fit.plan.hypotheses[pool.term].name))
    ratio, name, term = worst
    if not name:
        return None
    return notice(
        "forgotten-groups",
        f"Rows with the same {name!r} share their value of {term!r} and have some of their "
        f"noise in common, which makes standard errors up to {np.sqrt(ratio):.1f} times those "
        f"of independent {noun}. If they were treated or sampled together, the error rate can be "
        f"far above alpha; give groups={name!r}.",
        {"groups": name},
    )


def _treated_together(fit: Evidence, term: int) -> Iterator[tuple[str, Groups]]:
    """Yield the sets of clusters that share the tested term, or in a panel do so in each period."""
    clusters = fit.units.clusters
    study, tests = reduced_form(fit.study, [fit.plan.hypotheses[term]])
    tested = study.design.columns[:, tests[0].contrasts.any(axis=0)]
    # One number for each row tells the rows' values apart.
    values = np.sqrt(np.arange(2, 2 + tested.shape[1])) @ tested.max(axis=0)
    factors = [Groups(codes) for codes in fit.units.factors.values()]
    for name, codes in fit.study.spare.items() if np.ptp(values) else ():
        # A row without a label is a set by itself.
        sets = Groups(
            np.where(codes < 0, codes.max() + np.cumsum(codes < 0), codes).astype(np.intp)
        )
        if codes.max() + 1 < _LEAST_SETS or np.mean(codes < 0) > _MOST_UNLABELLED:
            continue
        if sets.size == clusters.size or clusters.constants(sets.codes) is None:
            continue
        own = [x for x in factors if x.size == sets.size and x.constants(codes) is not None]
        periods = (x for x in factors if own and x not in own)
        if any(x.constants(values) is not None for x in (sets, *map(sets.crossed, periods))):
            yield name, Groups(sets.codes[clusters.firsts])


def _inflation(clusters: Groups, sets: Groups, null: Any) -> Floats:
    """Return the variance by `sets` over that by `clusters`, and how many sets it rests on."""
    s = null.scores
    left = s.r - (dot(s.b, s.r[:, None])[:, :, None] * s.b).sum(axis=1)
    parts = clusters.sum(s.b * left[:, None])
    squares = (parts**2).sum(axis=1)
    own = sets.sum(squares)
    # Fitted levels shrink the rows' own squares, and not those of the sums.
    kept = (s.dof - s.df) / np.count_nonzero(s.a, axis=1)
    ratio = kept * (sets.sum(parts) ** 2).sum(axis=(1, 2)) * inverse_or_zero(own.sum(axis=1))
    # Only the products of two different clusters make the ratio vary.
    pairs = dot(own, own) - dot(squares, squares)
    return np.column_stack([ratio, own.sum(axis=1) ** 2 * inverse_or_zero(pairs)])


def rates_with_exposure(fit: Evidence) -> Notice | None:
    """A rate has been divided by its exposure already, and so does not grow with it."""
    if (exposure := fit.study.vectors.get("exposure")) is None or fit.study.counts:
        return None
    labels = fit.study.responses.labels
    found: dict[Any, Any] = {}
    high = exposure > np.nanmedian(exposure)
    for pool in (x for x in fit.pools if holds_counts(x.family) and len(x.members) < 50):
        table = sample_values(fit.study, pool.members)
        for j, y in (
            zip(pool.members, table, strict=True) if len(table) == len(pool.members) else ()
        ):
            halves = [rows & np.isfinite(y) & (exposure > 0) for rows in (high, ~high)]
            if min(np.count_nonzero(y[x]) for x in halves) < 5 or not np.nanmax(y % 1):
                continue
            grown, given = (
                np.log(x[halves[0]].mean() / x[halves[1]].mean()) for x in (y, exposure)
            )
            error = np.sqrt(sum(stats.variation(y[x]) ** 2 / x.sum() for x in halves))
            if grown < given / 2 and given - grown > 5 * error:
                found[labels[j]] = None
    if not found:
        return None
    return notice(
        "rates",
        f"The values of {name_some(found, 3)} have fractions and do not grow with the exposure. If "
        "they are rates, the model divides them by it a second time: give the counts, or keep the "
        "rates and give the exposure as var_weights instead.",
    )
