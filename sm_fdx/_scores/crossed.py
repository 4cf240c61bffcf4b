"""Statistics under sign flips where several factors are absorbed.

Their levels are not orthogonal, so each flip's residuals are regressed on them anew, by sparse
products and one factorisation. A kernel here serves one response.

Let ``D`` hold the weighted dummies of all levels; the other symbols are those of studentized.py.
The largest factor is eliminated by its level means. What that leaves of the others' cross-products
gets a pivoted Cholesky decomposition, which also finds the redundant levels, and which responses
with the same weights and rows share. Each flip then needs ``theta = inv(D'D) D'(f r)`` and
``e = f r - D theta - U C``. With at most 256 clusters, ``b_c'e_c`` and ``e'e`` are tabulated as
linear and quadratic functions of the signs.

Nothing is iterated or approximated. Time and memory grow with the cube and the square of the number
of levels outside the largest factor, so very large factors need the jackknife.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_fdx._base.threads import checkpoint
from sm_fdx._base.typing import Floats
from sm_fdx._glm.levels import Crossing
from sm_fdx._scores.base import SummedScore
from sm_fdx._scores.flips import FlipTile
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.statistic import VANISHING, diagonal, pairs, standardize

# Units are taken a stretch at a time, so that their signs stay in the cache.
_STRETCH, _TILE_VALUES = 2**11, 2**18
# Up to this many units, one units-by-units matrix serves every flip.
_FEW_UNITS = 256


def tile_width(crossing: Crossing) -> int:
    """Return how many flips to take at once."""
    most = 256 if len(crossing.order) <= _STRETCH else 64
    return int(np.clip(_TILE_VALUES // crossing.n_levels // 8 * 8, 16, most))


def _column_dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("iw,iw->w", left, right)


@dataclass
class _Loadings:
    """Inner products with the nuisance design's `levels` and its `dense` basis, as columns."""

    levels: Any
    dense: Floats

    def crossprod(self, other: _Loadings) -> Floats:
        product = self.levels.T @ other.levels
        if len(self.dense):
            product += self.dense.T @ other.dense
        return product

    def dots(self, other: _Loadings) -> Floats:
        return _column_dots(self.levels, other.levels) + _column_dots(self.dense, other.dense)


class _CrossedKernel:
    """One response's nuisance design, and the `parts` of its score, by stretches of units."""

    def __init__(self, scores: Scores, crossing: Crossing) -> None:
        basis, self._crossing, self._df = scores.basis, crossing, scores.df
        assert basis.solver is not None
        assert basis.weights is not None
        self._weights, self._dense = basis.weights[0], basis.dense[0]
        self._others, self._inverse_totals = basis.solver.others[0], basis.solver.inverse_totals[0]
        self._parts = scores.contributions(crossing.units)[0]
        # Each stretch writes a sum for every level, so it should be no shorter than they are many.
        step = max(_STRETCH, crossing.n_levels)
        self._spans = [slice(start, start + step) for start in range(0, len(crossing.order), step)]
        self._tested = [self._by_unit(column) for column in scores.b[0]]

    def _by_unit(self, vector: Floats) -> list[_Loadings]:
        """Return the loadings of each unit's part of `vector`."""
        levels = self._crossing.matrix(self._weights * vector)
        dense = self._crossing.units.sum(self._dense * vector)
        return [_Loadings(levels[:, span], dense[:, span]) for span in self._spans]

    def _signs(self, flips: FlipTile) -> Iterator[Floats]:
        for span in self._spans:
            checkpoint()
            yield np.ascontiguousarray(flips.of_units(self._crossing.order[span]))

    def _flip(
        self, vectors: list[list[_Loadings]], signs: Iterable[Floats]
    ) -> tuple[Floats, list[_Loadings]]:
        """Return the flipped score, and the loadings of the flipped `vectors`."""
        score: Any = 0.0
        totals: list[_Loadings] = []
        for i, (span, some) in enumerate(zip(self._spans, signs, strict=True)):
            score = score + self._parts[:, span] @ some
            new = [_Loadings(x[i].levels @ some, x[i].dense @ some) for x in vectors]
            for total, more in zip(totals, new, strict=False):
                total.levels += more.levels
                total.dense += more.dense
            totals = totals or new
        return score, totals

    def _fit(self, loadings: _Loadings) -> _Loadings:
        """Return the coefficients of the vectors that have these loadings."""
        return _Loadings(self._others.solve(loadings.levels, self._inverse_totals), loadings.dense)


class ResidualKernel(_CrossedKernel):
    """The studentized and sandwich scores, from ``e = (I - H)(f*r)``."""

    def __init__(
        self, score: SummedScore, scores: Scores, crossing: Crossing, share: float
    ) -> None:
        super().__init__(scores, crossing)
        self._share, self._model = share, (1 - share) / scores.dof[0]
        self._residuals = self._by_unit(scores.r[0])
        observed = score.variance(scores, self._parts[None])[0]
        i, j = np.transpose(pairs(len(self._parts)))
        self._fixed = observed - share * (self._parts @ self._parts.T)[i, j]
        self._floor = VANISHING * observed[0]
        self._squares = None
        if crossing.units.size <= _FEW_UNITS:
            fits = self._fit(self._flip([self._residuals], [np.eye(crossing.units.size)])[1][0])
            self._squares = [x[0].crossprod(fits) for x in (self._residuals, *self._tested)]

    def __call__(self, flips: FlipTile, out: Floats) -> None:
        """Write the signed statistics under these flips to `out`."""
        # `explained` is 1 - e'e, and a unit's leak is what the fit takes from its b'(f*r).
        leaks: Iterable[list[Floats]]
        if self._squares is None:
            score, (loadings,) = self._flip([self._residuals], self._signs(flips))
            fits = self._fit(loadings)
            explained = loadings.dots(fits)
            leaks = ([x.crossprod(fits) for x in some] for some in zip(*self._tested, strict=True))
        else:
            (signs,) = self._signs(flips)
            fitted, *unit_leaks = (square @ signs for square in self._squares)
            score, explained, leaks = self._parts @ signs, _column_dots(signs, fitted), [unit_leaks]
        entries = pairs(len(score))
        variance = self._fixed[:, None] - np.outer(diagonal(len(score)), self._model * explained)
        for span, signs, unit_leaks in zip(self._spans, self._signs(flips), leaks, strict=True):
            # Up to its sign, a unit's b'e is its signed leak less its observed part.
            for leak, parts in zip(unit_leaks, self._parts[:, span], strict=True):
                leak *= signs
                leak -= parts[:, None]
            variance += [
                self._share * _column_dots(unit_leaks[i], unit_leaks[j]) for i, j in entries
            ]
        standardize(score[:, None], variance[:, None], self._floor, self._df, out)


class DirectionKernel(_CrossedKernel):
    """The standardized score, from ``(I - H)(f*b)``."""

    def __init__(self, scores: Scores, crossing: Crossing) -> None:
        super().__init__(scores, crossing)
        self._parts = self._parts / np.sqrt(scores.phi[0])

    def __call__(self, flips: FlipTile, out: Floats) -> None:
        """Write the signed statistics under these flips to `out`."""
        score, loadings = self._flip(self._tested, self._signs(flips))
        fits = [self._fit(x) for x in loadings]
        variance = [(i == j) - loadings[i].dots(fits[j]) for i, j in pairs(len(fits))]
        standardize(score[:, None], np.array(variance)[:, None], VANISHING, self._df, out)
