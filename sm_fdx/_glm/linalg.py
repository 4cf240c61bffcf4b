"""Orthonormal bases, for one response at a time but many in one call."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._glm.groups import inverse_or_zero
from sm_fdx._glm.levels import Factorised, Levels, Solver

# A column is redundant if less than this share of its length is new.
_REDUNDANT = 1e-11
# So many columns, with so many values in all, are orthonormalized by matrix products.
_WIDE, _LARGE = 16, 2**16
# Inner products are accurate enough for that if no column needs magnifying by more than the
# first number. Below the second, the result needs no second round.
_MAGNIFIED, _HARMLESS = 1e3, 3.0


def pick(array: Floats, which: Ints | Bools | slice) -> Floats:
    """Select responses from an array that may be shared by all."""
    return array if len(array) == 1 else array[which]


def dot(a: Floats, b: Floats) -> Floats:
    """Return inner products along the last axis."""
    return (a[..., None, :] @ b[..., None])[..., 0, 0]


@dataclass(frozen=True)
class Basis:
    """An orthonormal basis of a weighted design.

    Attributes
    ----------
    dense : ndarray
        Responses by columns by rows. A redundant column is all zero.
    triangle : ndarray
        The weighted columns, less their part in the levels, are ``triangle.T @ dense``.
    levels : Levels or None
        The absorbed factors. Their dummy columns are never formed.
    weights, solver : ndarray and Solver, or None
        What multiplies those columns, and their normal equations.
    """

    dense: Floats
    triangle: Floats
    levels: Levels | None = None
    weights: Floats | None = None
    solver: Solver | None = None

    @classmethod
    def of(cls, columns: Floats, weights: Floats, levels: Levels | None = None) -> Basis:
        """Orthonormalize ``weights * columns`` together with the weighted `levels`."""
        empty = cls(columns[:1, :0], np.empty((1, 0, 0)))
        if levels is not None:
            solver = levels.solver(weights * weights)
            empty = replace(empty, levels=levels, weights=weights, solver=solver)
        dense, triangle = empty.complement(columns * weights[:, None])
        return replace(empty, dense=dense, triangle=triangle)

    @property
    def kept(self) -> Bools:
        """Which dense columns are not redundant."""
        return np.diagonal(self.triangle, axis1=1, axis2=2) > 0

    @property
    def indicator(self) -> Floats | None:
        """Each row's entry in the unit-length column of its level of the largest factor."""
        if self.levels is None or self.weights is None or self.solver is None:
            return None
        return self.weights * self.levels.factors[0].spread(np.sqrt(self.solver.inverse_totals))

    def further(self) -> Floats:
        """Return the first response's orthonormal columns for all factors but the largest."""
        assert self.levels is not None
        assert self.weights is not None
        assert self.solver is not None
        others = self.solver.others[0]
        assert isinstance(others.left, Factorised)
        root, largest = others.left.root, self.levels.factors[0]
        centred = self.levels.smaller @ root
        centred -= (others.shares.T @ root)[largest.codes]
        centred *= self.weights[0][:, None]
        return centred.T[None]

    def rank(self) -> Ints:
        """Count the independent columns, absorbed levels included."""
        return self.kept.sum(axis=1) + (0 if self.solver is None else self.solver.rank)

    def take(self, which: Ints | slice) -> Basis:
        """Select responses."""
        basis = replace(self, dense=pick(self.dense, which), triangle=pick(self.triangle, which))
        if self.weights is None or self.solver is None or len(self.weights) == 1:
            return basis
        return replace(basis, weights=self.weights[which], solver=self.solver.take(which))

    def residual(self, vector: Floats) -> Floats:
        """Return the residual of one vector for each response, after projection on the basis."""
        return _remove(self.dense, self._within_levels(vector))[0]

    def residuals(self, vectors: Floats) -> Floats:
        """Return the residuals of many vectors, for the basis of a single response."""
        if self.levels is not None and self.weights is not None and self.solver is not None:
            effects = self.solver(self.levels.sum(self.weights * vectors)[None])[0]
            vectors = vectors - self.weights * self.levels.spread(effects)
        return vectors - vectors @ self.dense[0].T @ self.dense[0]

    def _within_levels(self, vector: Floats) -> Floats:
        """Return the residual of `vector` after projection on the absorbed levels."""
        if self.levels is None or self.weights is None or self.solver is None:
            return vector
        effects = self.solver(self.levels.sum(self.weights * vector)[:, None])[:, 0]
        return vector - self.weights * self.levels.spread(effects)

    def complement(self, columns: Floats) -> tuple[Floats, Floats]:
        """Orthonormalize the residuals of `columns`, in order. Return their triangle too.

        Gram-Schmidt, run twice, judges each column against its own length. So neither the
        scale of a covariate nor a large mean costs accuracy.
        """
        sizes = len(columns), len(self.dense), 1 if self.weights is None else len(self.weights)
        m, (k, n) = max(sizes), columns.shape[1:]
        orthonormal, triangle = np.zeros((m, k, n)), np.zeros((m, k, k))
        if k < _WIDE or k * n < _LARGE:
            self._one_by_one(columns, orthonormal, triangle, range(k))
            return orthonormal, triangle
        for i in range(m):
            response = slice(i, i + 1)
            self.take(response)._in_blocks(
                pick(columns, response), orthonormal[response], triangle[response], range(k)
            )
        return orthonormal, triangle

    def _in_blocks(
        self, columns: Floats, orthonormal: Floats, triangle: Floats, span: range
    ) -> None:
        """Orthonormalize one response's columns by Cholesky QR, halving a collinear `span`."""
        if len(span) < _WIDE // 2:
            self._one_by_one(columns, orthonormal, triangle, span)
            return
        now, earlier = slice(span.start, span.stop), orthonormal[0, : span.start]
        block, factor = columns[0, now], np.eye(len(span))
        above, lengths = np.zeros((len(span), span.start)), np.sqrt(dot(block, block))
        for _ in range(2):
            block = self._within_levels(block)
            if self.dense.size:
                block = block - block @ self.dense[0].T @ self.dense[0]
            if span.start:
                loadings = block @ earlier.T
                block, above = block - loadings @ earlier, above + factor @ loadings
            root, failed = lapack.dpotrf(block @ block.T, lower=True)
            inverse = root if failed else lapack.dtrtri(root, lower=True)[0]
            if failed or not (magnified := np.abs(inverse * lengths).max()) < _MAGNIFIED:
                for half in (span[: len(span) // 2], span[len(span) // 2 :]):
                    self._in_blocks(columns, orthonormal, triangle, half)
                return
            block, factor, lengths = inverse @ block, factor @ root, np.ones(len(span))
            if magnified < _HARMLESS:
                break
        orthonormal[0, now], triangle[0, now, now] = block, factor.T
        triangle[0, : span.start, now] = above.T

    def _one_by_one(
        self, columns: Floats, orthonormal: Floats, triangle: Floats, span: range
    ) -> None:
        """Orthonormalize the columns in `span` by Gram-Schmidt, run twice."""
        for j in span:
            vector = np.ascontiguousarray(columns[:, j])
            length = np.sqrt(dot(vector, vector))
            for _ in range(2):
                vector, loadings = _remove(orthonormal[:, :j], self.residual(vector))
                triangle[:, :j, j] += loadings
            residual_length = np.sqrt(dot(vector, vector))
            triangle[:, j, j] = np.where(
                residual_length > _REDUNDANT * length, residual_length, 0.0
            )
            orthonormal[:, j] = vector * inverse_or_zero(triangle[:, j, j])[:, None]

    def estimands(self, contrasts: Floats) -> tuple[Floats, Bools]:
        """Express combinations of the design's coefficients in this basis.

        Also tell which of them the rows identify.
        """
        lengths = np.sqrt((self.triangle**2).sum(axis=1))
        lengths[lengths == 0] = 1.0
        scaled = self.triangle / lengths[:, None]
        diagonal = np.arange(scaled.shape[1])
        scaled[:, diagonal, diagonal] += ~self.kept
        contrasts = contrasts / lengths[:, None]
        weights = contrasts @ np.linalg.inv(scaled)
        # The inverse's column for a redundant covariate is a direction that no row sees.
        unseen = np.abs(weights * ~self.kept[:, None]).max(axis=2, initial=0.0)
        return weights, unseen <= 1e-7 * np.abs(contrasts).max(axis=2, initial=0.0)


def _remove(dense: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """Take the parts along orthonormal `dense` out of `vector`, and return their sizes too."""
    if not dense.shape[1]:
        return vector, np.zeros((1, 0))
    loadings = (dense @ vector[:, :, None])[:, :, 0]
    return vector - combine(loadings, dense), loadings


def combine(coefficients: Floats, columns: Floats) -> Floats:
    """Return each response's linear combination of its columns."""
    if columns.shape[1] == 1:
        return coefficients * columns[:, 0]
    return (coefficients[:, None] @ columns)[:, 0]
