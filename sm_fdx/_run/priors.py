"""What the responses lend each other: a prior for the tests, and one for the full models."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sm_fdx._base.record import count_subgroups
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._run.fitting import Fitted
from sm_fdx._scores.base import Score
from sm_fdx._scores.moderated import LEAST_RESPONSES
from sm_fdx._scores.prior import bounded_prior
from sm_fdx._study.study import Study


def _lenders(study: Study, tested: Bools) -> Iterator[tuple[Bools, Bools]]:
    """Yield the `tested` responses that a prior is fitted to, and those of them that get it.

    Subgroups such as cell types differ in their noise, so each has its own, unless it is small.
    """
    n_subgroups = count_subgroups(study.responses.labels)
    subgroup = np.arange(len(tested)) % n_subgroups
    enough = np.bincount(subgroup[tested], minlength=n_subgroups) >= LEAST_RESPONSES
    for number in np.flatnonzero(enough):
        yield (own := tested & (subgroup == number)), own
    if (others := tested & ~enough[subgroup]).any():
        yield tested, others


def null_priors(study: Study, score: Score, fitted: Fitted) -> Floats | None:
    """Return what the score learns for each response and term, or None if it learns nothing."""
    tested, found = ~np.isnan(fitted.statistic), None
    for t in range(tested.shape[1]):
        for lenders, takers in _lenders(study, tested[:, t]):
            if (learnt := score.learn(fitted.measures[:, t].compress(lenders))) is None:
                return None
            found = np.zeros((*tested.shape, learnt.shape[1])) if found is None else found
            found[takers, t] = learnt[takers[lenders]]
    return found


def full_priors(study: Study, fitted: Fitted) -> Floats:
    """Return ``d0`` and ``s0**2`` from the full models, as limma does; 0 if nothing is tested."""
    tested = ~np.isnan(fitted.statistic)
    mean = fitted.measures["mean"][np.arange(len(tested)), tested.argmax(axis=1)]
    found = np.zeros((len(tested), 2))
    for lenders, takers in _lenders(study, tested.any(axis=1) & np.isfinite(fitted.scale)):
        scale, worth = bounded_prior(fitted.scale[lenders], fitted.df_resid[lenders], mean[lenders])
        found[takers, 0], found[takers, 1] = worth, scale[takers[lenders]]
    return found


def moderate_errors(fitted: Fitted, priors: Floats) -> None:
    """Scale the standard errors by the posterior variances under the full models' `priors`."""
    worth, scale = priors.T
    # Without degrees of freedom, a mean square is rounding over zero.
    own, dof = np.where(fitted.df_resid > 0, fitted.scale, np.nan), fitted.df_resid + worth
    variance = (worth * scale + fitted.df_resid * own) / dof
    fitted.errors[:] *= np.sqrt(variance)[:, None]
    fitted.interval_dof[:] = dof[:, None]
