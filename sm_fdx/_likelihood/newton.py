"""Maximize any likelihood that has scores for its rows, within a subspace of its parameters.

Second derivatives always come from differences of the scores. Several of statsmodels' own
Hessians are approximate or slow, and a user's model need not have one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sm_fdx._base.threads import checkpoint
from sm_fdx._base.typing import Floats

_MOST_STEPS, _MOST_HALVINGS = 100, 30
# The squared Newton decrement at which to stop, and that which suffices if no step gains.
_CONVERGED, _STALLED = 1e-9, 1e-5
# In standard errors, the step of a difference.
_STEP = 1e-4
#: In the coordinates of `whiten`, a curvature below this is that of an unidentified direction.
FLAT = 1e-7
# A direction may be one of separation if the rows' whitened scores have a smaller sum of squares,
# and a log-likelihood that changes by less than this has not changed.
_NEGLIGIBLE = 1e-2


@dataclass(frozen=True)
class Likelihood:
    """A log-likelihood, and its `scores`: rows by parameters.

    `estimate` is the user's fit, and `start` a point away from any edge of the parameter space.
    If the parameters are not the user's own, `natural` is the log-likelihood of those.
    """

    loglike: Callable[[Floats], float]
    scores: Callable[[Floats], Floats]
    estimate: Floats
    start: Floats
    natural: Callable[[Floats], float] | None = None

    def value(self, params: Floats) -> float:
        """Return the log-likelihood, or minus infinity where the model has none."""
        try:
            loglike = float(self.loglike(params))
        except (ValueError, ArithmeticError, AssertionError):
            return -np.inf
        return loglike if np.isfinite(loglike) else -np.inf

    def sizes(self, params: Floats) -> Floats:
        """Return each parameter's scale: its size here or at the estimate, and at least 1."""
        return np.fmax(np.fmax(np.abs(params), np.abs(self.estimate)), 1.0)

    def whiten(self, params: Floats, scores: Floats, directions: Floats) -> Floats:
        """Recombine `directions` so that each is about one standard error, or else large.

        Each keeps to the span of those before it. Their scales and correlations, such as those of
        an uncentred year, then cost no precision.
        """
        prior = directions / (10 * self.sizes(params))[:, None]
        root = np.linalg.qr(np.vstack([scores @ directions, prior]), mode="r")
        root *= np.sign(np.diagonal(root))[:, None]
        return linalg.solve_triangular(root, directions.T, trans="T", check_finite=False).T

    def information(
        self, params: Floats, directions: Floats, score: Floats | None = None
    ) -> Floats:
        """Return minus the Hessian along whitened `directions`.

        Given the `score` at `params`, it takes half as long and has half as many digits.
        """

        def moved(step: float) -> Floats:
            return np.array([self.scores(params + step * d).sum(axis=0) for d in directions.T])

        difference = (moved(-_STEP) - moved(_STEP)) / 2 if score is None else score - moved(_STEP)
        information = difference @ directions / _STEP
        return (information + information.T) / 2


@dataclass(frozen=True)
class Optimum:
    """The parameters and the log-likelihood at the end of a maximization."""

    params: Floats
    value: float
    converged: bool


def maximize(likelihood: Likelihood, starts: list[Floats], directions: Floats) -> Optimum:
    """Take Newton steps along the columns of `directions`, from the best of the `starts`."""
    values = [likelihood.value(start) for start in starts]
    params, value = starts[int(np.argmax(values))], max(values)
    if not directions.shape[1] or not np.isfinite(value):
        return Optimum(params, value, bool(np.isfinite(value)))
    for _ in range(_MOST_STEPS):
        checkpoint()
        scores = likelihood.scores(params)
        basis = likelihood.whiten(params, scores, directions)
        score = scores.sum(axis=0)
        slope, information = score @ basis, likelihood.information(params, basis, score)
        if not np.isfinite(information).all():
            return Optimum(params, value, False)
        # Away from the maximum some curvatures have the wrong sign, and the step must still rise.
        curvatures, axes = np.linalg.eigh(information)
        step = axes @ (slope @ axes / np.maximum(np.abs(curvatures), FLAT))
        decrement, step = float(slope @ step), basis @ step
        if decrement < _CONVERGED:
            return Optimum(params, value, True)
        # A leap could end on a plateau, from which no slope leads back.
        step /= max(1.0, float(np.max(np.abs(step) / likelihood.sizes(params))) / 2)
        for _ in range(_MOST_HALVINGS):
            if (tried := likelihood.value(params + step)) > value:
                break
            step /= 2
        else:
            return Optimum(params, value, decrement < _STALLED)
        params, value = params + step, tried
    # A ridge that rises ever more slowly has no top, and any point far along it will do.
    return Optimum(params, value, decrement < _STALLED)


def escape(likelihood: Likelihood, optimum: Optimum) -> Floats:
    """Return the direction in which separation sends the parameters; zeros without it.

    The rows' scores have vanished along it, and going back along it from the `optimum`, the
    log-likelihood is flat at first and then falls.
    """
    params, scores = optimum.params, likelihood.scores(optimum.params)
    if not (np.isfinite(optimum.value) and np.isfinite(scores).all()):
        return np.zeros(len(params))
    basis = likelihood.whiten(params, scores, np.eye(len(params)))
    squares, axes = np.linalg.eigh((scores @ basis).T @ (scores @ basis))
    flat_axes = axes[:, squares < _NEGLIGIBLE]
    direction = basis @ flat_axes @ (flat_axes.T @ np.linalg.solve(basis, params))
    direction[np.abs(direction) <= _NEGLIGIBLE * np.abs(params)] = 0.0
    if direction.any():
        # At a finite maximum the first fall would be about 1/64 of the second.
        near, far = (optimum.value - likelihood.value(params - x * direction) for x in (1 / 8, 1))
        direction *= far > _NEGLIGIBLE and near < _NEGLIGIBLE * min(far / 10, 1.0)
    return direction


def moves(contrasts: Floats, direction: Floats) -> bool:
    """Tell whether a `direction` of separation changes any of the contrasts."""
    return bool(
        (np.abs(contrasts @ direction) > _NEGLIGIBLE * np.abs(contrasts) @ np.abs(direction)).any()
    )
