"""Maximum likelihood for the negative binomial dispersion, one for each response."""

from __future__ import annotations

import numpy as np
from scipy import special

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.irls import Fit, Problem, irls, solve
from sm_fdx._glm.linalg import dot

_MAX_STEPS = 100
_LOG_RANGE = np.log([1e-12, 1e8])


def fit_glm(problem: Problem) -> Fit:
    """Fit the coefficients, and the dispersion too if the family leaves it open."""
    fit = irls(problem)
    if problem.family.estimates_dispersion:
        _add_dispersion(problem, fit)
    return fit


def _add_dispersion(problem: Problem, fit: Fit) -> None:
    """Estimate the dispersions in place, from the Poisson `fit`; 0 where that is best."""
    eta, weights = fit.state(problem)
    mu = np.exp(eta)
    squares = (problem.y - mu) ** 2
    excess = dot(squares - problem.y, weights)
    rising = np.flatnonzero(fit.converged & (excess > 0))
    start = np.log(excess / dot(mu * mu, weights))[rising].clip(*_LOG_RANGE)
    # Elsewhere the likelihood falls from alpha = 0. If that is only because the largest counts
    # fit well while the others do not, it can have a higher peak further out.
    misfit = dot(squares / mu, weights) > weights.sum(axis=1)
    doubtful = np.flatnonzero(fit.converged & (excess <= 0) & misfit)
    _maximize_profile(problem, fit, rising, start, np.full(len(rising), _LOG_RANGE[0]))
    if len(doubtful):
        part, other = problem.take(doubtful), fit.take(doubtful)
        low = np.log(0.01 / np.maximum(part.mean[:, 0], 1))
        _maximize_profile(part, other, np.arange(len(low)), np.zeros(len(low)), low)
        gain = _likelihood(part, other) - _likelihood(part, fit.take(doubtful))
        better = np.flatnonzero(other.converged & (gain > 1e-6))
        fit.put(doubtful[better], other.take(better))


def _likelihood(problem: Problem, fit: Fit) -> Floats:
    """Return the log-likelihood, less the factorials."""
    eta, weights = fit.state(problem)
    y, theta = problem.y, 1 / fit.alpha
    mixing = special.gammaln(y + theta) - special.gammaln(theta) - y * np.log(theta)
    return dot(np.where(fit.alpha > 0, mixing, 0) - problem.family.loss(y, eta, fit.alpha), weights)


def _maximize_profile(
    problem: Problem, fit: Fit, active: Ints, position: Floats, low: Floats
) -> None:
    """Maximize the `active` profile likelihoods in log(alpha), by bracketed Newton steps."""
    high = np.full(len(active), _LOG_RANGE[1])
    last = np.zeros(len(active), dtype=bool)
    for _ in range(_MAX_STEPS):
        if not len(active):
            return
        part = problem.take(active)
        fit.alpha[active, 0] = np.exp(position)
        current = irls(part, fit.take(active), tolerance=1e-4)
        fit.put(active, current)
        unfinished = np.flatnonzero(current.converged & ~last)
        if not len(unfinished):
            return
        part, active = part.take(unfinished), active[unfinished]
        position, low, high = position[unfinished], low[unfinished], high[unfinished]
        slope, curvature = _profile(part, current.take(unfinished))
        low, high = np.where(slope > 0, position, low), np.where(slope > 0, high, position)
        step = np.where(curvature < 0, -slope / curvature, 2 * np.sign(slope)).clip(-2, 2)
        inside = (position + step >= low) & (position + step <= high)
        step = np.where(inside, step, (low + high) / 2 - position)
        position = position + step
        # A step counts by what it does to the variance; Newton's leaves its square.
        spread = np.exp(position) * part.mean[:, 0]
        last = np.abs(step) < np.where(inside, 1e-5, 1e-9 * (1 + spread) / spread)
    fit.converged[active] = False


def _profile(problem: Problem, fit: Fit) -> tuple[Floats, Floats]:
    """Return two derivatives of the profile log-likelihood in log(alpha)."""
    eta, weights = fit.state(problem)
    y, mu, theta = problem.y, np.exp(eta), 1 / fit.alpha
    inverse = 1 / (theta + mu)
    gap = (mu - y) * inverse
    first = special.digamma(y + theta) - special.digamma(theta) - np.log1p(mu / theta) + gap
    second = _trigamma(y + theta) - _trigamma(theta) + (mu / theta - gap) * inverse
    share = weights * theta * mu * inverse
    cross = share * gap
    refit = problem.predict(solve(problem.basis, share * (theta + y) * inverse, cross))
    slope = -theta[:, 0] * dot(first, weights)
    return slope, theta[:, 0] ** 2 * dot(second, weights) - slope + dot(cross, refit)


def _trigamma(x: Floats) -> Floats:
    """Approximate the trigamma function. It steers the search and never moves the optimum."""
    z = 1 / (x + 1.5)
    square = z * z
    return 1 / (x * x) + 1 / ((x + 1) * (x + 1)) + z * (1 - square * (1 / 12 - square * 7 / 240))
