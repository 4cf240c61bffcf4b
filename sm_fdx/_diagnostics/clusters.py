"""Checks of clusters: unequal variances under permutation, and estimates from one unit."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from sm_fdx._base.notices import Notice
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._diagnostics.evidence import HARM, Evidence, Remedy
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._glm.groups import Groups, inverse_or_zero
from sm_fdx._glm.linalg import Basis
from sm_fdx._run.sample import Sample
from sm_fdx._scores.measures import UnitSums

# The level of the F test that the clusters' variances are equal.
_CHANCE = 0.005
# The most responses of a group that are fitted again to look for an indispensable unit.
_MOST = 16


def noisy_clusters(evidence: Evidence) -> Notice | None:
    """Warn if permuted clusters are not exchangeable, since the arms differ in variance."""
    if not (evidence.permuted and evidence.units.clustered):
        return None
    return evidence.say(
        "noisy-clusters",
        evidence.within(pool for pool in evidence.pools if _variances_differ(evidence, pool)),
        "Some arms' clusters are noisier than others'{}, but permutation takes clusters to be "
        "alike, so the error rate can be far above alpha.",
        Remedy("use resampling='sign-flip'", {"resampling": "sign-flip"}),
    )


def describe_units(pool: Pool, units: Groups) -> Floats:
    """Return each unit's weight, size, variance and tested columns, averaged over responses."""
    table = pool.sample.table(partial(_describe, units))
    seen = (table[:, 0] > 1e-12).sum(axis=0)
    return table.sum(axis=0)[:, seen > 0] / seen[seen > 0]


def _variances_differ(evidence: Evidence, pool: Pool) -> bool:
    """Test whether the clusters' variances depend on the arm enough to raise the error rate."""
    weight, size, variance, *arms = describe_units(pool, evidence.units.clusters)
    # A variance that depends only on a cluster's size does not raise the error rate.
    known = np.column_stack([np.ones(len(size)), np.log(size)])
    every = np.column_stack([known, weight / size, *arms])
    # The cube root of a mean square is nearly normal.
    (left, rank), (before, least) = (
        _residual_squares(x, np.cbrt(variance)) for x in (every, known)
    )
    added, dof = rank - least, len(variance) - rank
    if not (added and dof) or left >= before:
        return False
    if stats.f.sf((before - left) / added / max(left / dof, 1e-300), added, dof) > _CHANCE:
        return False
    fitted = np.maximum(every @ np.linalg.lstsq(every, variance, rcond=1e-6)[0], variance.min())
    true, size = weight / weight.sum(), size / size.sum()
    # The statistic's variance averages the clusters' own parts and a pooled one.
    parts = (true + size) / 2
    ratio = (true @ fitted) / (parts @ fitted)
    concentration = ((parts * fitted) ** 2).sum() / (parts @ fitted) ** 2 - (parts**2).sum()
    t = evidence.threshold
    return bool((1 - 1 / ratio) * t**2 / 2 + concentration * t**4 / 4 > np.log(HARM))


def _describe(clusters: Groups, null: Any) -> Floats:
    """Return the rows of `describe_units` for each response of a batch."""
    scores = null.scores
    weight, size = clusters.sum((scores.b**2).sum(axis=1)), clusters.sum(scores.a**2)
    used = weight > 1e-12
    variance = (UnitSums.of(scores, clusters).s ** 2).sum(axis=1) * inverse_or_zero(weight * used)
    # Fitting the tested term takes a cluster's own share of the weight out of its residuals.
    variance /= np.maximum(1 - weight, 0.1)
    variance *= inverse_or_zero(variance.sum(axis=1, keepdims=True)) * used.sum(
        axis=1, keepdims=True
    )
    arms = clusters.sum(null.design.tested) / clusters.counts
    arms = arms * inverse_or_zero(np.abs(arms).max(axis=2, keepdims=True))
    size = size / size.sum(axis=1, keepdims=True)
    rows = np.broadcast_arrays(weight, size, variance, *arms.swapaxes(0, 1))
    return np.stack(rows, axis=1) * used[:, None]


def _residual_squares(columns: Floats, values: Floats) -> tuple[float, int]:
    """Return the residual sum of squares and the rank of a least-squares fit."""
    slopes, _, rank, _ = np.linalg.lstsq(columns, values, rcond=1e-6)
    return float(((values - columns @ slopes) ** 2).sum()), int(rank)


def lone_unit(evidence: Evidence) -> Notice | None:
    """Warn if an estimate needs one particular unit, whose variance no residual can estimate."""
    unit = "cluster" if evidence.units.clustered else "row"
    return evidence.say(
        "lone-unit",
        rests_on_one(evidence),
        f"The estimate needs one particular {unit}{{}}, such as the only treated one. No robust "
        f"standard error can measure that {unit}'s noise, so its intervals are far too short with "
        f"any cov_type: do not report them. If the {unit}s are alike, resampling='permutation' "
        "gives a valid p-value.",
    )


def rests_on_one(evidence: Evidence) -> Bools:
    """Mark the hypotheses with sandwich errors that could not be estimated without some unit."""
    marked, units = np.zeros(evidence.tested.shape, dtype=bool), evidence.units.clusters
    # Such a unit has half of the weight of a single column, or a third if there are two.
    few = evidence.measures["effective_n"] < 5 * np.maximum(evidence.measures["df"], 1) ** 2
    for pool in evidence.pools if evidence.plan.covariance.robust else ():
        if len(members := pool.members[few[pool.members, pool.term]]):
            some = members[:: -(-len(members) // _MOST)]
            sample = Sample(evidence.study, evidence.plan, pool.term, some, units)
            lone = sample.table(partial(_needs_heaviest, units)) > 0
            marked[members if lone.mean() > 0.5 else some[lone], pool.term] = True
    return marked


def _needs_heaviest(units: Groups, null: Any) -> Floats:
    """Return 1 where the tested columns lose rank without the unit of largest weight."""
    scores, design = null.scores, null.design
    heaviest = units.sum((scores.b**2).sum(axis=1)).argmax(axis=1)
    rest = (scores.a != 0) * (units.codes != heaviest[:, None]) * 1.0
    basis = Basis.of(design.others, rest, scores.basis.levels)
    left = basis.complement(design.tested * rest[:, None])[0].any(axis=2).sum(axis=1)
    return (left < scores.df) * 1.0
