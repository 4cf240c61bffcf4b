"""Coefficients of the full models and their standard errors, by statsmodels' formulas."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._glm.irls import Fit, Problem
from sm_fdx._glm.linalg import Groups, dot, inverse_or_zero
from sm_fdx._glm.working import Working

COV_TYPES = ("HC0", "HC1", "cluster", "nonrobust")


def estimate(
    problem: Problem, fit: Fit, work: Working, contrasts: Floats, cov_type: str, clusters: Groups
) -> tuple[Floats, Floats]:
    """Return each contrast's estimate and standard error.

    An estimate is NaN where the rows do not identify it and infinite under separation.
    """
    weights, identified = work.basis.estimands(contrasts)
    values = (weights @ (work.basis.dense @ work.fitted[:, :, None]))[:, :, 0]
    if cov_type == "nonrobust":
        scale = 1.0 if problem.family.unit_scale else (dot(work.r, work.r) / work.dof)[:, None]
        variance = dot(weights, weights) * scale
    else:
        contributions = influence(work, weights) * work.r[:, None]
        if cov_type == "cluster":
            contributions = clusters.sum(contributions)
        variance = dot(contributions, contributions)
        variance *= correction(problem, work, cov_type, clusters)[:, None]
    known = identified & fit.converged[:, None]
    errors = np.where(known & (work.dof > 0)[:, None], np.sqrt(variance), np.nan)
    values = np.where(known, values, np.nan)
    if fit.escape.any():
        weights, identified = problem.basis.estimands(contrasts)
        drift = (weights @ fit.escape[:, :, None])[:, :, 0]
        noise = 1e-6 * np.sqrt(dot(weights, weights) * dot(fit.escape, fit.escape)[:, None])
        infinite = identified & ~known & fit.converged[:, None] & (np.abs(drift) > noise)
        values[infinite] = np.copysign(np.inf, drift[infinite])
    return values, errors


def influence(work: Working, weights: Floats) -> Floats:
    """Return the effect of each row's residual on the estimands with these basis `weights`."""
    basis, ratio = work.basis, work.curvature
    columns = basis.dense
    if ratio is None:
        return weights @ columns
    # statsmodels' sandwich has the observed information for its bread.
    if basis.levels is not None and basis.indicator is not None:
        lever = ratio * basis.indicator
        totals = inverse_or_zero(basis.levels.sum(lever * basis.indicator))
        means = basis.levels.sum(columns * lever[:, None]) * totals[:, None]
        columns = columns - basis.indicator[:, None] * basis.levels.spread(means)
    identity = np.eye(columns.shape[1])
    bread = (columns * ratio[:, None]) @ columns.swapaxes(1, 2) + ~basis.kept[:, None] * identity
    flat = ~np.isfinite(np.linalg.slogdet(bread)[1])
    bread[flat] = identity
    found = weights @ np.linalg.solve(bread, columns)
    found[flat] = np.nan
    return found


def correction(problem: Problem, work: Working, cov_type: str, clusters: Groups) -> Floats:
    """Return the small-sample factor of a sandwich variance."""
    used = (problem.weights > 0).astype(float)
    if cov_type == "HC1":
        return used.sum(axis=1) / work.dof
    if cov_type == "cluster":
        count = np.count_nonzero(clusters.sum(used), axis=1)
        return np.where(count > 1, count / (count - 1), np.nan) * (used.sum(axis=1) - 1) / work.dof
    return np.ones(len(work.dof))
