"""The check that very large effects, by their t ratios, are among the discoveries."""

from __future__ import annotations

import numpy as np
from scipy import special

from sm_fdx._base.checks import counted, name_some
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.record import Record
from sm_fdx._base.typing import Bools
from sm_fdx._diagnostics.power import power_remedy
from sm_fdx._engine.core.solution import Solution
from sm_fdx._run.plan import orient

# Skewed responses have a long tail, in which a t ratio of 6 is no sure effect.
_LARGE_T, _LARGE_SKEWED_T = 6, 12
# In a large table a few standard errors are always far too small. That is not worth a warning.
_LEAST_SHARE = 0.1


def _very_large(record: Record, alpha: float) -> Bools:
    """Mark the t ratios above 6 that also pass Bonferroni's rule, on their degrees of freedom."""
    first, tested = len(record.columns), ~np.isnan(record.statistic)
    with np.errstate(all="ignore"):
        distance = orient(record.values[:, first:] - record.nulls, record.setup.alternative)
        t = (distance - record.setup.margin) / record.errors[:, first:]
    skewed = any(x.code == "skew-corrected" for x in record.setup.notices)
    large = (t > (_LARGE_SKEWED_T if skewed else _LARGE_T)) & np.isfinite(t)
    rows = np.nonzero(large)[0]
    clusters = np.where(record.clusters[rows] > 0, record.clusters[rows], np.inf)
    dof = np.fmin(record.df_resid[rows], clusters.min(axis=1, initial=np.inf) - 1)
    if len(known := record.interval_dof[np.isfinite(record.interval_dof)]):
        # A large effect in counts lowers its own degrees of freedom, so the median is their floor.
        own = np.maximum(record.interval_dof[large], np.median(known))
        dof = np.where(np.isfinite(own), own, dof)
    large[large] = 2 * special.stdtr(dof, -t[large]) * (tested @ record.sizes).sum() < alpha
    return np.logical_or.reduceat(large, np.cumsum(record.sizes) - record.sizes, axis=1) & tested


def _cause(record: Record, solution: Solution) -> str:
    """Say why this test can miss a very large effect."""
    setup = record.setup
    if setup.assumes == "normality":
        cause = "With so few samples, some rotations are too like the real groups"
        return cause + "; only more samples help" * solution.method.is_residual
    if setup.instruments:
        return "The test can be no clearer than the first stage is"
    units = "clusters" if setup.n_clusters else "rows"
    cause = f"Too few {units} carry their score for the resamples, or their errors are too small"
    if record.clusters.shape[1] > 1:
        cause += ". If one way's shocks move all its rows alike, absorb it and cluster by the other"
    return cause


def missed_effects(record: Record, solution: Solution) -> list[Notice]:
    """Warn if very large effects are not discoveries, since a reader would take them as absent."""
    large = record.flat(_very_large(record, float(solution.levels.alpha)))
    missed = large.copy()
    missed[~np.isnan(record.flat(record.statistic))] &= ~solution.reject
    if missed.sum() <= _LEAST_SHARE * large.sum():
        return []
    names, cause = record.index()[missed], _cause(record, solution)
    remedy = None if solution.method.is_residual else power_remedy(record.setup.power_advice)
    if remedy is not None:
        cause += f"; {remedy.words}. Report that the choice was made after this result"
    text = (
        f"The test misses {counted(len(names), 'effect')} with a t ratio above {_LARGE_T} "
        f"({name_some(names, 3)}), so a lack of discoveries says little. {cause}."
    )
    return [notice("out-of-reach", text, remedy and remedy.advice)]
