"""Statistics under sign flips where several factors are absorbed.

Their levels are not orthogonal, so each flip's residuals are regressed on them anew, by sparse
products and one factorisation. "Several absorbed factors" in docs/method.md has the symbols.
A kernel here serves one response.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._glm.levels import Crossing
from sm_fdx._scores.base import Score
from sm_fdx._scores.flips import FlipTile
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.statistic import VANISHING, pairs, standardize

_TILE_VALUES = 2**20
# Up to this many units, one units-by-units matrix serves every flip.
_FEW_UNITS = 256


def tile_width(n_values: int) -> int:
    """Return how many flips to take at once if each needs `n_values`."""
    return int(np.clip(_TILE_VALUES // n_values // 8 * 8, 16, 256))


def _column_dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("iw,iw->w", left, right)


@dataclass(frozen=True)
class _Loadings:
    """Inner products with the nuisance design's `levels` and its `dense` basis, as columns."""

    levels: Any
    dense: Floats

    def __matmul__(self, signs: Floats) -> _Loadings:
        return _Loadings(self.levels @ signs, self.dense @ signs)

    def crossprod(self, other: _Loadings) -> Floats:
        found = self.levels.T @ other.levels
        if len(self.dense):
            found += self.dense.T @ other.dense
        return found

    def dots(self, other: _Loadings) -> Floats:
        return _column_dots(self.levels, other.levels) + _column_dots(self.dense, other.dense)


class _Nuisance:
    """One response's nuisance design."""

    def __init__(self, scores: Scores, crossing: Crossing) -> None:
        basis, self._crossing = scores.basis, crossing
        assert basis.solver is not None
        assert basis.weights is not None
        self._weights, self._dense = basis.weights[0], basis.dense[0]
        self._others, self._inverse_totals = basis.solver.others[0], basis.solver.inverse_totals[0]

    def by_unit(self, vector: Floats) -> _Loadings:
        """Return the loadings of each unit's part of `vector`."""
        levels = self._crossing.matrix(self._weights * vector)
        return _Loadings(levels, self._crossing.units.sum(self._dense * vector))

    def fit(self, loadings: _Loadings) -> _Loadings:
        """Return the coefficients of the vectors that have these loadings."""
        return _Loadings(self._others.solve(loadings.levels, self._inverse_totals), loadings.dense)


class Residuals:
    """The studentized and sandwich scores, from ``e = (I - H)(f*r)``."""

    def __init__(
        self, score: Score, scores: Scores, crossing: Crossing, sandwich_share: float
    ) -> None:
        self._nuisance = nuisance = _Nuisance(scores, crossing)
        self._df, self._share = scores.df, sandwich_share
        self._model = (1 - sandwich_share) / scores.dof[0]
        self._parts = scores.contributions(crossing.units)[0]
        self._residuals = nuisance.by_unit(scores.r[0])
        self._tested = [nuisance.by_unit(column) for column in scores.b[0]]
        observed = score.variance(scores, self._parts[None])[0]
        i, j = np.transpose(pairs(len(self._parts)))
        self._fixed = observed - sandwich_share * (self._parts @ self._parts.T)[i, j]
        self._floor = VANISHING * observed[0]
        self._squares = None
        if crossing.units.size <= _FEW_UNITS:
            fits = nuisance.fit(self._residuals @ np.eye(crossing.units.size))
            self._squares = [x.crossprod(fits) for x in (self._residuals, *self._tested)]

    def __call__(self, flips: FlipTile, out: Floats) -> None:
        """Write the signed statistics under these flips to `out`."""
        signs = flips.signs
        # `explained` is 1 - e'e, and a unit's leak is what the fit takes from its b'(f*r).
        if self._squares is None:
            loadings = self._residuals @ signs
            fits = self._nuisance.fit(loadings)
            explained, leaks = loadings.dots(fits), [x.crossprod(fits) for x in self._tested]
        else:
            fitted, *leaks = (square @ signs for square in self._squares)
            explained = _column_dots(signs, fitted)
        # Times its sign, a unit's b'e is its observed part less its signed leak.
        for leak, parts in zip(leaks, self._parts, strict=True):
            leak *= signs
            leak -= parts[:, None]
        explained *= self._model
        variance = [
            fixed + self._share * _column_dots(leaks[i], leaks[j]) - (i == j) * explained
            for fixed, (i, j) in zip(self._fixed, pairs(len(leaks)), strict=True)
        ]
        score = self._parts @ signs
        standardize(score[:, None], np.array(variance)[:, None], self._floor, self._df, out)


class Directions:
    """The standardized score, from ``(I - H)(f*b)``."""

    def __init__(self, scores: Scores, crossing: Crossing) -> None:
        self._nuisance, self._df = _Nuisance(scores, crossing), scores.df
        self._parts = scores.contributions(crossing.units)[0] / np.sqrt(scores.phi[0])
        self._tested = [self._nuisance.by_unit(column) for column in scores.b[0]]

    def __call__(self, flips: FlipTile, out: Floats) -> None:
        """Write the signed statistics under these flips to `out`."""
        loadings = [tested @ flips.signs for tested in self._tested]
        fits = [self._nuisance.fit(x) for x in loadings]
        variance = [(i == j) - loadings[i].dots(fits[j]) for i, j in pairs(len(fits))]
        score = self._parts @ flips.signs
        standardize(score[:, None], np.array(variance)[:, None], VANISHING, self._df, out)
