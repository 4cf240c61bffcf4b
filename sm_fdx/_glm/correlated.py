"""Whitening of rows that are correlated within groups, which makes a GEE a least squares fit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sm_fdx._base.threads import checkpoint
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.families import Family
from sm_fdx._glm.irls import Fit, Problem, irls
from sm_fdx._glm.linalg import Basis

# Scoring converges linearly, so it needs more steps than Newton's method.
_MOST_STEPS, _MOST_HALVINGS = 200, 30
# It has converged when a step is this share of the length of the residuals.
_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Whitening:
    """A matrix ``W = root - U diag(shrinkage) U'`` such that ``W'W`` inverts the rows' covariance.

    `root` and the `directions` ``U`` are sparse, and mix only the rows of one group.
    """

    root: sparse.csr_matrix
    directions: sparse.csr_matrix
    shrinkage: Floats

    @classmethod
    def of_loadings(cls, n_rows: int, groups: Iterable[tuple[Ints, Floats]]) -> Whitening:
        """Whiten ``I + L L'``, given each group's rows and its ``L``: rows by random effects."""
        shapes: dict[tuple[int, ...], list[tuple[Ints, Floats]]] = {}
        for rows, loadings in groups:
            shapes.setdefault(loadings.shape, []).append((rows, loadings))
        entries, values, width = [], [], 0
        for same_shape in shapes.values():
            rows, loadings = map(np.stack, zip(*same_shape, strict=True))
            u, singular, _ = np.linalg.svd(loadings, full_matrices=False)
            columns = width + np.arange(singular.size).reshape(len(u), 1, -1)
            entries.append([x.ravel() for x in np.broadcast_arrays(u, rows[:, :, None], columns)])
            values.append(singular.ravel())
            width += singular.size
        u, i, j = map(np.concatenate, zip(*entries, strict=True))
        directions = sparse.csr_matrix((u, (i, j)), (n_rows, width))
        shrinkage = 1 - 1 / np.sqrt(1 + np.concatenate(values) ** 2)
        return cls(sparse.identity(n_rows, format="csr"), directions, shrinkage)

    @classmethod
    def of_precisions(cls, n_rows: int, groups: Iterable[tuple[Ints, Floats]]) -> Whitening:
        """Whiten by the Cholesky factor of each group's inverse covariance, which keeps bands."""
        entries = []
        for rows, precision in groups:
            factor = np.linalg.cholesky(precision).T
            i, j = np.nonzero(factor)
            entries.append((factor[i, j], rows[i], rows[j]))
        values, i, j = map(np.concatenate, zip(*entries, strict=True))
        root = sparse.csr_matrix((values, (i, j)), (n_rows, n_rows))
        return cls(root, sparse.csr_matrix((n_rows, 0)), np.zeros(0))

    @classmethod
    def exchangeable(cls, codes: Ints, correlation: float) -> Whitening:
        """Whiten a common `correlation`, of either sign, within the groups that `codes` number."""
        sizes, rows = np.bincount(codes), np.arange(len(codes))
        along, across = 1 + (sizes - 1) * correlation, 1 - correlation
        if not min(along.min(), across) > 0:
            raise np.linalg.LinAlgError("the correlation matrix is not positive definite")
        directions = sparse.csr_matrix((sizes[codes] ** -0.5, (rows, codes)))
        root = sparse.identity(len(codes), format="csr") * across**-0.5
        return cls(root, directions, across**-0.5 - along**-0.5)

    def __call__(self, values: Floats) -> Floats:
        """Whiten a vector, or each row of a matrix."""
        loadings = (self.directions.T @ values.T).T * self.shrinkage
        return np.ascontiguousarray((self.root @ values.T - self.directions @ loadings.T).T)


@dataclass(frozen=True)
class Equations:
    """The estimating equations of one response: a GLM's, or with a `whitening` a GEE's."""

    family: Family
    y: Floats
    weights: Floats
    offset: Floats
    whitening: Whitening | None = None

    def linearize(self, columns: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        """Return the weighted columns and the Pearson residuals, whose product is the score.

        `predictor` is the linear predictor without the offset.
        """
        slopes, residuals = self.family.working(self.y, predictor + self.offset, np.zeros(1))
        root, used = np.sqrt(self.weights), self.weights > 0
        x, r = columns * np.where(used, slopes * root, 0.0), np.where(used, residuals * root, 0.0)
        return (x, r) if self.whitening is None else (self.whitening(x), self.whitening(r))

    def solve(self, columns: Floats, fixed: Floats) -> Floats | None:
        """Return the predictor, `fixed` plus a combination of `columns`, at which the score is 0.

        Scoring starts from the fit with independent rows. None means that it did not converge.
        """
        problem, fit = self._independent(columns, fixed)
        predictor = fixed + problem.predict(fit.coefficients)[0]
        basis = problem.basis.dense[0]
        step, size = self._step(basis, predictor)
        for _ in range(_MOST_STEPS):
            checkpoint()
            if not size > _TOLERANCE:
                break
            for halving in range(_MOST_HALVINGS):
                tried = predictor + step / 2**halving
                if (following := self._step(basis, tried))[1] < size:
                    break
            else:
                break
            predictor, (step, size) = tried, following
        return predictor if size <= _TOLERANCE**0.5 else None

    def escape(self, columns: Floats) -> Floats:
        """Return the direction in which separation sends the coefficients; zeros without it."""
        problem, fit = self._independent(columns, np.zeros(len(self.y)))
        predictor, used = fit.escape[0] @ problem.basis.dense[0], self.weights > 0
        direction = np.linalg.lstsq(columns.T[used], predictor[used], rcond=None)[0]
        moves = np.abs(direction) * np.abs(columns).max(axis=1)
        return np.where(moves > 1e-6 * moves.max(), direction, 0.0)

    def _independent(self, columns: Floats, fixed: Floats) -> tuple[Problem, Fit]:
        mean = np.full((1, 1), np.average(self.y, weights=self.weights))
        basis = Basis.of(columns[None], 1.0 * (self.weights[None] > 0))
        inputs = self.weights[None], (self.offset + fixed)[None]
        problem = Problem(self.family, self.y[None], mean, *inputs, basis)
        return problem, irls(problem)

    def _step(self, basis: Floats, predictor: Floats) -> tuple[Floats, float]:
        """Return the scoring step, and its length as a share of the residuals'."""
        x, r = self.linearize(basis, predictor)
        if not (np.isfinite(x).all() and np.isfinite(r).all()):
            return predictor, np.inf
        step = np.linalg.lstsq(x.T, r, rcond=None)[0]
        return step @ basis, float(np.linalg.norm(step @ x) / (np.linalg.norm(r) or 1.0))
