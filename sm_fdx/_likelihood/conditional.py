"""The conditional likelihood of a logit with matched sets, with each row's score contribution.

statsmodels has only whole sets' scores, by a recursion in Python for each set.
"""

from __future__ import annotations

import numpy as np

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import Groups


class ConditionalLikelihood:
    """The probability of which rows are cases, given how many each set has."""

    def __init__(self, exog: Floats, offset: Floats, y: Floats, sets: Ints) -> None:
        self._x, self._offset, self._y, self._sets = exog.T, offset, y, Groups(sets)
        sizes, cases = self._sets.counts, self._sets.sum(y).astype(np.intp)
        order, starts = np.argsort(sets, kind="stable"), np.cumsum(sizes) - sizes
        # Sets of one size and one number of cases are worked on together.
        self._shapes = [
            (order[starts[(sizes == n) & (cases == k)] + np.arange(n)[:, None]], int(k))
            for n, k in np.unique(np.column_stack([sizes, cases]), axis=0)
            if 0 < k < n
        ]

    def loglike(self, params: Floats) -> float:
        """Return the log of the conditional likelihood."""
        eta = params @ self._x + self._offset
        return sum(
            float((eta * self._y)[rows].sum() - _subsets(eta[rows], k)[-1, k].sum())
            for rows, k in self._shapes
        )

    def scores(self, params: Floats) -> Floats:
        """Return rows by parameters. The rows of a set add up to its score."""
        eta, probability, sets = params @ self._x + self._offset, self._y.copy(), self._sets
        for rows, k in self._shapes:
            before, after = _subsets(eta[rows], k), _subsets(eta[rows[::-1]], k)[::-1]
            others = before[:-1, :k] + after[1:, k - 1 :: -1]
            probability[rows] = np.exp(others + (eta[rows] - before[-1, k])[:, None]).sum(axis=1)
        weights = np.maximum(probability * (1 - probability), 1e-300)
        centred = self._x - sets.spread(sets.sum(self._x * weights) / sets.sum(weights))
        return (centred * (self._y - probability)).T


def _subsets(eta: Floats, k: int) -> Floats:
    """Return at ``[t, j]`` the log of the summed odds of all `j` cases among the first `t` rows."""
    log_sums = np.full((len(eta) + 1, k + 1, eta.shape[1]), -np.inf)
    log_sums[:, 0] = 0.0
    for j in range(k):
        log_sums[1:, j + 1] = np.logaddexp.accumulate(log_sums[:-1, j] + eta, axis=0)
    return log_sums
