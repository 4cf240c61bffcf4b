"""Checks of clusters: whether they can be exchanged, and whether one alone gives an estimate."""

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
from sm_fdx._scores.measures import Parts

# How often clusters that are alike may seem to differ in their noise.
_CHANCE = 0.005
# How many of a pool's responses are looked at for a lone unit.
_MOST = 16


def noisy_clusters(fit: Evidence) -> Notice | None:
    """Permutation spreads the noisy clusters over all arms, where the data have them in one."""
    if not (fit.permuted and fit.units.clustered):
        return None
    return fit.say(
        "noisy-clusters",
        fit.within(pool for pool in fit.pools if _noisier(fit, pool)),
        "Some arms' clusters are noisier than others'{}, but permutation takes clusters to be "
        "alike, so the error rate can be far above alpha.",
        Remedy("use resampling='sign-flip'", {"resampling": "sign-flip"}),
    )


def describe_units(pool: Pool, units: Groups) -> Floats:
    """Return the units' weights in the score, sizes, noise and tested columns, over a pool."""
    table = pool.sample.table(partial(_describe, units))
    seen = (table[:, 0] > 1e-12).sum(axis=0)
    return table.sum(axis=0)[:, seen > 0] / seen[seen > 0]


def _noisier(fit: Evidence, pool: Pool) -> bool:
    weight, size, noise, *arms = describe_units(pool, fit.units.clusters)
    # Large clusters may be noisier for their size alone, which does no harm.
    known = np.column_stack([np.ones(len(size)), np.log(size)])
    every = np.column_stack([known, weight / size, *arms])
    # The cube root of a mean square is nearly normal.
    (left, rank), (before, least) = (_unexplained(x, np.cbrt(noise)) for x in (every, known))
    added, dof = rank - least, len(noise) - rank
    if not (added and dof) or left >= before:
        return False
    if stats.f.sf((before - left) / added / max(left / dof, 1e-300), added, dof) > _CHANCE:
        return False
    fitted = np.maximum(every @ np.linalg.lstsq(every, noise, rcond=1e-6)[0], noise.min())
    true, size = weight / weight.sum(), size / size.sum()
    # The statistic's variance averages the clusters' own parts and a pooled one.
    parts = (true + size) / 2
    ratio = (true @ fitted) / (parts @ fitted)
    noisier = ((parts * fitted) ** 2).sum() / (parts @ fitted) ** 2 - (parts**2).sum()
    t = fit.threshold
    return bool((1 - 1 / ratio) * t**2 / 2 + noisier * t**4 / 4 > np.log(HARM))


def _describe(clusters: Groups, null: Any) -> Floats:
    scores = null.scores
    weight, size = clusters.sum((scores.b**2).sum(axis=1)), clusters.sum(scores.a**2)
    used = weight > 1e-12
    noise = (Parts.of(scores, clusters).s ** 2).sum(axis=1) * inverse_or_zero(weight * used)
    # Fitting the tested term takes a cluster's own share of the weight out of its residuals.
    noise /= np.maximum(1 - weight, 0.1)
    noise *= inverse_or_zero(noise.sum(axis=1, keepdims=True)) * used.sum(axis=1, keepdims=True)
    arms = clusters.sum(null.design.tested) / clusters.counts
    arms = arms * inverse_or_zero(np.abs(arms).max(axis=2, keepdims=True))
    size = size / size.sum(axis=1, keepdims=True)
    rows = np.broadcast_arrays(weight, size, noise, *arms.swapaxes(0, 1))
    return np.stack(rows, axis=1) * used[:, None]


def _unexplained(columns: Floats, values: Floats) -> tuple[float, int]:
    slopes, _, rank, _ = np.linalg.lstsq(columns, values, rcond=1e-6)
    return float(((values - columns @ slopes) ** 2).sum()), int(rank)


def lone_unit(fit: Evidence) -> Notice | None:
    """The model fits that unit exactly, so no residual shows how noisy it is."""
    unit = "cluster" if fit.units.clustered else "row"
    return fit.say(
        "lone-unit",
        rests_on_one(fit),
        f"The estimate needs one particular {unit}{{}}, such as the only treated one. No robust "
        f"standard error can measure that {unit}'s noise, so its intervals are far too short with "
        f"any cov_type: do not report them. If the {unit}s are alike, resampling='permutation' "
        "gives a valid p-value.",
    )


def rests_on_one(fit: Evidence) -> Bools:
    """Mark the hypotheses with sandwich errors that could not be estimated without some unit."""
    found, units = np.zeros(fit.tested.shape, dtype=bool), fit.units.clusters
    # Such a unit has half of the weight of a single column, or a third if there are two.
    few = fit.measures["support"] < 5 * np.maximum(fit.measures["df"], 1) ** 2
    for pool in fit.pools if fit.plan.covariance.robust else ():
        if len(members := pool.members[few[pool.members, pool.term]]):
            some = members[:: -(-len(members) // _MOST)]
            sample = Sample(fit.study, fit.plan, pool.term, some, units)
            lone = sample.table(partial(_needs_heaviest, units)) > 0
            found[members if lone.mean() > 0.5 else some[lone], pool.term] = True
    return found


def _needs_heaviest(units: Groups, null: Any) -> Floats:
    scores, design = null.scores, null.design
    heaviest = units.sum((scores.b**2).sum(axis=1)).argmax(axis=1)
    rest = (scores.a != 0) * (units.codes != heaviest[:, None]) * 1.0
    basis = Basis.of(design.others, rest, scores.basis.levels)
    left = basis.complement(design.tested * rest[:, None])[0].any(axis=2).sum(axis=1)
    return (left < scores.df) * 1.0
