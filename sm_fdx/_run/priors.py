"""Empirical Bayes priors for the variances, from the null models and from the full models."""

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


def _prior_groups(study: Study, tested: Bools) -> Iterator[tuple[Bools, Bools]]:
    """Yield the `tested` responses that a prior is fitted to, and those of them that get it.

    Subgroups such as cell types differ in their noise, so each has its own, unless it is small.
    """
    n_subgroups = count_subgroups(study.responses.labels)
    subgroup = np.arange(len(tested)) % n_subgroups
    enough = np.bincount(subgroup[tested], minlength=n_subgroups) >= LEAST_RESPONSES
    for number in np.flatnonzero(enough):
        yield (members := tested & (subgroup == number)), members
    if (others := tested & ~enough[subgroup]).any():
        yield tested, others


def null_priors(study: Study, score: Score, fitted: Fitted) -> Floats | None:
    """Return the prior of each response and term, or None if the score uses none."""
    tested, priors = ~np.isnan(fitted.statistic), None
    for t in range(tested.shape[1]):
        for fitted_to, applied_to in _prior_groups(study, tested[:, t]):
            if (prior := score.learn(fitted.measures[:, t].compress(fitted_to))) is None:
                return None
            priors = np.zeros((*tested.shape, prior.shape[1])) if priors is None else priors
            priors[applied_to, t] = prior[applied_to[fitted_to]]
    return priors


def full_priors(study: Study, fitted: Fitted) -> Floats:
    """Return ``d0`` and ``s0**2`` from the full models, as limma does; 0 if nothing is tested."""
    tested = ~np.isnan(fitted.statistic)
    mean = fitted.measures["mean"][np.arange(len(tested)), tested.argmax(axis=1)]
    priors = np.zeros((len(tested), 2))
    for fitted_to, applied_to in _prior_groups(
        study, tested.any(axis=1) & np.isfinite(fitted.scale)
    ):
        prior_variance, prior_dof = bounded_prior(
            fitted.scale[fitted_to], fitted.df_resid[fitted_to], mean[fitted_to]
        )
        priors[applied_to, 0], priors[applied_to, 1] = (
            prior_dof,
            prior_variance[applied_to[fitted_to]],
        )
    return priors


def moderate_errors(fitted: Fitted, priors: Floats) -> None:
    """Scale the standard errors by the posterior variances under the full models' `priors`."""
    prior_dof, prior_variance = priors.T
    # Without degrees of freedom, a mean square is rounding over zero.
    mean_square, dof = (
        np.where(fitted.df_resid > 0, fitted.scale, np.nan),
        fitted.df_resid + prior_dof,
    )
    variance = (prior_dof * prior_variance + fitted.df_resid * mean_square) / dof
    fitted.errors[:] *= np.sqrt(variance)[:, None]
    fitted.interval_dof[:] = dof[:, None]
