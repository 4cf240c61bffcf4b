"""Coefficients of the full models and their standard errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._glm import leverage
from sm_fdx._glm.groups import Groups, TwoWays
from sm_fdx._glm.irls import Fit, Problem
from sm_fdx._glm.linalg import Basis, dot
from sm_fdx._glm.nesting import Nesting
from sm_fdx._glm.working import Working

COV_TYPES = ("HC0", "HC1", "HC2", "HC3", "cluster", "CR2", "nonrobust", "moderated")
CLUSTERED = ("cluster", "CR2")
#: The power of the leverage in those that correct for it.
POWERS = {"HC2": 0.5, "HC3": 1.0, "CR2": 0.5}

_INVERSE_DOF = np.linspace(1e-9, 1, 65)
_NORMAL_OVER_T = special.ndtri(0.975) / special.stdtrit(1 / _INVERSE_DOF, 0.975)


@dataclass(frozen=True)
class Covariance:
    """A `cov_type` with the `units` whose contributions it sums, and what is nested in those.

    With `two_ways`, the units are the first of them.
    """

    cov_type: str
    units: Groups
    nesting: Nesting
    two_ways: TwoWays | None = None

    @property
    def ways(self) -> list[Groups]:
        """The one or two partitions within which rows may be dependent."""
        return [self.units] if self.two_ways is None else [self.units, self.two_ways.second]

    def count(self, problem: Problem) -> Ints:
        """Count each response's units, in the way that has fewer."""
        return np.min([np.count_nonzero(x.sum(problem.weights), axis=1) for x in self.ways], axis=0)

    def squares(self, contributions: Floats) -> Floats:
        """Return the variance of the sum of `contributions`. In two ways it can be negative."""
        variance = sum(dot(sums, sums) for sums in (x.sum(contributions) for x in self.ways))
        if self.two_ways is not None:
            cell_sums = self.two_ways.cells.sum(contributions)
            variance -= dot(cell_sums, cell_sums)
        return np.asarray(variance)

    @property
    def robust(self) -> bool:
        """Whether it is a sandwich variance."""
        return self.cov_type not in ("nonrobust", "moderated")

    @property
    def counts_rows(self) -> bool:
        """Whether `factor` depends on the number of rows."""
        return self.cov_type in ("HC1", "cluster")

    def factor(self, problem: Problem, work: Working) -> Floats:
        """Return the small-sample factor of a sandwich variance."""
        used = (problem.weights > 0).astype(float)
        if self.cov_type == "HC1":
            return used.sum(axis=1) / work.dof
        if self.cov_type != "cluster":
            return np.ones(len(work.dof))
        count = self.count(problem)
        dof = np.minimum(work.dof + self.nesting.count(used), used.sum(axis=1) - 1)
        dof = np.maximum(dof, work.dof)
        return np.where(count > 1, count / (count - 1), np.nan) * (used.sum(axis=1) - 1) / dof


@dataclass(frozen=True)
class Estimates:
    """Responses by contrasts. The last two are for the tested contrasts only.

    Attributes
    ----------
    values, errors : ndarray
        An estimate is NaN where the rows do not identify it and infinite under separation.
    interval_dof : ndarray
        Infinite where the interval is a normal one.
    shortfall : ndarray
        The length of a 95% interval over that which would cover, were all rows equally precise.
    """

    values: Floats
    errors: Floats
    interval_dof: Floats
    shortfall: Floats


def estimate(
    problem: Problem, fit: Fit, work: Working, contrasts: Floats, covariance: Covariance
) -> Estimates:
    """Estimate the `contrasts`: the design's columns, then the tested ones."""
    weights, identified = work.basis.estimands(contrasts)
    variance, dof, shortfall = _variance(problem, work, weights, covariance)
    known = identified & fit.converged[:, None]
    errors = np.where(known & (work.dof > 0)[:, None], np.sqrt(variance), np.nan)
    values = _values(problem, fit, work, contrasts, weights, known)
    return Estimates(values, errors, dof, shortfall)


def point_estimates(problem: Problem, fit: Fit, work: Working, contrasts: Floats) -> Floats:
    """Return the values that `estimate` gives, without their standard errors."""
    weights, identified = work.basis.estimands(contrasts)
    return _values(problem, fit, work, contrasts, weights, identified & fit.converged[:, None])


def _values(
    problem: Problem, fit: Fit, work: Working, contrasts: Floats, weights: Floats, known: Bools
) -> Floats:
    """Return the contrasts: infinite under separation, and else NaN where they are not `known`."""
    values = (weights @ (work.basis.dense @ work.fitted[:, :, None]))[:, :, 0]
    values = np.where(known, values, np.nan)
    if fit.escape.any():
        weights, identified = problem.basis.estimands(contrasts)
        divergence = (weights @ fit.escape[:, :, None])[:, :, 0]
        noise = 1e-6 * np.sqrt(dot(weights, weights) * dot(fit.escape, fit.escape)[:, None])
        infinite = identified & ~known & fit.converged[:, None] & (np.abs(divergence) > noise)
        values[infinite] = np.copysign(np.inf, divergence[infinite])
    return values


def _variance(
    problem: Problem, work: Working, weights: Floats, covariance: Covariance
) -> tuple[Floats, Floats, Floats]:
    """Return the variances, and the tested contrasts' degrees of freedom and shortfall."""
    cov_type, units = covariance.cov_type, covariance.units
    n_tested = weights.shape[1] - weights.shape[2]
    dof, shortfall = np.full((1, n_tested), np.inf), np.ones((1, n_tested))
    # A moderated scale is multiplied in once all responses are fitted.
    if cov_type == "moderated" or (cov_type == "nonrobust" and problem.family.unit_scale):
        return dot(weights, weights), dof, shortfall
    if cov_type == "nonrobust":
        scale = (dot(work.r, work.r) / work.dof)[:, None]
        return dot(weights, weights) * scale, dof, _normal_over_t(work.dof)[:, None] * shortfall
    effects, factor = influence(work, weights), covariance.factor(problem, work)[:, None]
    if cov_type in POWERS:
        effects, dof = leverage.corrected(work.basis, effects, units, POWERS[cov_type], n_tested)
    else:
        tested = effects[:, -n_tested:].swapaxes(0, 1)
        each = [[_shortfall(work.basis, x, way) for x in tested] for way in covariance.ways]
        shortfall = np.min(each, axis=0).T
    if covariance.two_ways is not None:
        # As in fixest, the interval is a t interval of the way that has fewer clusters.
        dof = covariance.count(problem)[:, None] - np.ones((1, n_tested))
        shortfall = shortfall / _normal_over_t(dof)
    if units.size == work.r.shape[1]:
        variance = (effects * effects @ (work.r * work.r)[:, :, None])[:, :, 0]
    else:
        variance = covariance.squares(effects * work.r[:, None])
    return variance * factor, dof, shortfall * np.sqrt(factor)


def _shortfall(basis: Basis, effects: Floats, units: Groups) -> Floats:
    """Return a plain sandwich interval's expected length over that which would cover.

    It allows for the sandwich's bias and its Satterthwaite degrees of freedom.
    """
    trace, dof = leverage.moments(effects, units, basis.dense)
    total = dot(effects, effects)
    if basis.levels is not None and basis.weights is not None:
        # Each absorbed factor is taken by itself, which is close enough to warn by.
        for factor, cells in zip(basis.levels.factors, basis.levels.cells(units), strict=True):
            sizes = factor.spread(factor.sum(basis.weights**2))
            projected = cells.sum(
                effects * np.where(sizes > 0, basis.weights / np.sqrt(sizes), 0.0)
            )
            trace = trace * (1 - dot(projected, projected) / total)
    return np.sqrt(np.maximum(trace, 0) / total) * _normal_over_t(dof)


def _normal_over_t(dof: Floats) -> Floats:
    """Return the ratio of the 97.5% points, from a table since the exact one is slow."""
    return np.interp(1 / dof, _INVERSE_DOF, _NORMAL_OVER_T)


def influence(work: Working, weights: Floats) -> Floats:
    """Return the effect of each row's residual on the estimands with these basis `weights`."""
    basis, ratio = work.basis, work.curvature
    columns = basis.dense
    if ratio is None:
        return weights @ columns
    # statsmodels' sandwich has the observed information for its bread.
    if basis.levels is not None and basis.weights is not None:
        if len(basis.levels.factors) > 1:
            # Their factorisation needs positive weights; the expected information has them.
            ratio = np.where((ratio < 0).any(axis=1, keepdims=True), 1.0, ratio)
        solver = basis.levels.solver(ratio * basis.weights**2, keep=False)
        effects = solver(basis.levels.sum(columns * (ratio * basis.weights)[:, None]))
        columns = columns - basis.weights[:, None] * basis.levels.spread(effects)
    identity = np.eye(columns.shape[1])
    bread = (columns * ratio[:, None]) @ columns.swapaxes(1, 2) + ~basis.kept[:, None] * identity
    singular = ~np.isfinite(np.linalg.slogdet(bread)[1])
    bread[singular] = identity
    row_effects = weights @ np.linalg.solve(bread, columns)
    row_effects[singular] = np.nan
    return row_effects
