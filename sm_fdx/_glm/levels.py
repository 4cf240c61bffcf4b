"""Least squares on the dummy columns of absorbed factors, without forming them.

The largest factor is eliminated by its level means. What it leaves of the others'
cross-products is factorised, once for each distinct set of weights, or if it is very large
and few solutions are wanted, solved by iteration.
"""

from __future__ import annotations

import hashlib
import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from sm_fdx._base.memory import require_memory
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import Groups, inverse_or_zero
from sm_fdx._glm.iterated import REDUNDANT, Iterated

#: Up to this many levels beside the largest factor's, factorising is as quick as iterating.
FEW_LEVELS = 2**10
# From this share of filled entries, a dense product beats a sparse one.
_DENSE_FROM = 0.08
_KEPT_VALUES = 2**24
_lock = threading.Lock()


class Levels:
    """The levels of the `factors`, largest factor first, numbered one factor after another.

    Ask to `factorise` them, however many, for an orthonormal basis or for thousands of solutions.
    """

    def __init__(self, factors: list[Groups], *, factorise: bool = False) -> None:
        self.factors = factors
        self.starts = np.cumsum([0, *(factor.size for factor in factors)])
        self.size = int(self.starts[-1])
        self._known: dict[bytes, SchurComplement] = {}
        self._cells: list[tuple[Groups, list[Groups]]] = []
        smaller = self.size - factors[0].size
        self.iterated = smaller > FEW_LEVELS and not factorise
        require_memory(
            0 if self.iterated else 40 * smaller**2,
            f"Absorbing {smaller:,} levels beside those of the largest factor",
            "Use score='jackknife', which needs little with sign flips and the default cov_type.",
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_known": {}}

    def sum(self, values: Floats) -> Floats:
        """Add up the rows of each level."""
        sums = [factor.sum(values) for factor in self.factors]
        return sums[0] if len(sums) == 1 else np.concatenate(sums, axis=-1)

    def spread(self, effects: Floats) -> Floats:
        """Give each row the sum of its levels' effects."""
        by_row = self.factors[0].spread(effects)
        for factor, start in zip(self.factors[1:], self.starts[1:], strict=False):
            by_row += factor.spread(effects[..., start:])
        return by_row

    def solver(self, weights: Floats, *, keep: bool = True) -> Solver:
        """Prepare the normal equations under each row of `weights`. `keep` those that may recur."""
        inverse_totals = inverse_or_zero(self.factors[0].sum(weights))
        others = []
        if len(self.factors) > 1:
            for row, inverse in zip(weights, inverse_totals, strict=True):
                others.append(
                    self._recall(row, inverse) if keep else SchurComplement(self, row, inverse)
                )
        return Solver(inverse_totals, others)

    def cells(self, units: Groups) -> list[Groups]:
        """Return, for each factor, the combinations of its levels with the `units`."""
        if units.size == len(units.codes):
            return [units] * len(self.factors)
        crossed = next((cells for known, cells in self._cells if known is units), None)
        if crossed is None:
            crossed = [units.crossed(factor) for factor in self.factors]
            self._cells = [*self._cells[-3:], (units, crossed)]
        return crossed

    @cached_property
    def smaller(self) -> sparse.csr_array:
        """The dummy columns of all factors but the largest."""
        codes = np.column_stack([f.codes for f in self.factors[1:]]) + self.starts[1:-1]
        starts = np.arange(len(codes) + 1) * codes.shape[1]
        data = np.ones(codes.size), codes.ravel() - self.starts[1], starts
        return sparse.csr_array(data, shape=(len(codes), self.size - self.starts[1]))

    @cached_property
    def crossing(self) -> Crossing:
        """How the smaller factors' levels meet those of the largest."""
        return Crossing(Levels(self.factors[1:]), self.factors[0])

    def _recall(self, weights: Floats, inverse_totals: Floats) -> SchurComplement:
        """Return the Schur complement for these weights, from a cache of the recent ones."""
        key = hashlib.sha1(np.ascontiguousarray(weights).data, usedforsecurity=False).digest()
        if (system := self._known.get(key)) is None:
            system = SchurComplement(self, weights, inverse_totals)
            with _lock:
                self._known[key] = system
                if len(self._known) > max(2, _KEPT_VALUES // system.n_values):
                    del self._known[next(iter(self._known))]
        return system


class Crossing:
    """The cells in which `levels` meet `units`, from which levels-by-units matrices are filled.

    With `tidy`, the units are numbered anew, as `order` lists them, so that neighbours share a
    level of the largest factor. Products then read memory almost in order.
    """

    def __init__(self, levels: Levels, units: Groups, *, tidy: bool = False) -> None:
        self.order = np.arange(units.size)
        if tidy:
            self.order = np.argsort(levels.factors[0].codes[units.firsts], kind="stable")
            units = Groups(np.argsort(self.order)[units.codes])
        self.units, self.n_levels, self._n_factors = units, levels.size, len(levels.factors)
        codes = np.stack([factor.codes for factor in levels.factors]) + levels.starts[:-1, None]
        keys, cells = np.unique((units.codes * levels.size + codes).ravel(), return_inverse=True)
        unit, level = np.divmod(keys, levels.size)
        index = np.int32 if max(len(keys), levels.size) < 2**31 else np.int64
        self._shape = levels.size, units.size
        self._dense = len(keys) > _DENSE_FROM * levels.size * units.size
        self._cells = (level * units.size + unit)[cells] if self._dense else cells
        self._places = (
            level.astype(index),
            np.searchsorted(unit, np.arange(units.size + 1)).astype(index),
        )

    def matrix(self, values: Floats) -> Any:
        """Sum one value for each row within the cells. The result is sparse unless many are."""
        values = values if self._n_factors == 1 else np.tile(values, self._n_factors)
        if self._dense:
            size = self._shape[0] * self._shape[1]
            return np.bincount(self._cells, values, size).reshape(self._shape)
        return sparse.csc_array((np.bincount(self._cells, values), *self._places), self._shape)


class SchurComplement:
    """The smaller factors' normal equations, with the largest factor eliminated.

    Attributes
    ----------
    shares : matrix
        The smaller factors' levels by the largest's: the weighted means of their dummies.
    left : Factorised or Iterated
        Solves for those dummies, less their means.
    """

    def __init__(self, levels: Levels, weights: Floats, inverse_totals: Floats) -> None:
        largest = levels.factors[0]
        self.shares = levels.crossing.matrix(weights * largest.spread(inverse_totals))
        cells = levels.crossing.matrix(weights)
        totals = np.concatenate([np.bincount(f.codes, weights, f.size) for f in levels.factors[1:]])
        gram = sparse.diags_array(totals)
        if len(levels.factors) > 2:
            gram = levels.smaller.T @ (sparse.diags_array(weights) @ levels.smaller)
        self.left: Factorised | Iterated
        if levels.iterated:
            self.left = Iterated(gram, self.shares, cells, levels.starts[1:-1] - largest.size)
        else:
            self.left = Factorised(gram.toarray(order="C"), self.shares @ cells.T, totals)
        self.n_values = self.left.n_values + self.shares.size

    def solve(self, sums: Floats, inverse_totals: Floats) -> Floats:
        """Return effects that give these sums. Both are all levels by anything."""
        first, rest = sums[: len(inverse_totals)], sums[len(inverse_totals) :]
        rest = self.left(rest - self.shares @ first)
        return np.vstack([first * inverse_totals[:, None] - self.shares.T @ rest, rest])


class Factorised:
    """Solves ``(gram - between) x = sums``. Its `root` makes that matrix's columns orthonormal."""

    def __init__(self, gram: Floats, between: Any, totals: Floats) -> None:
        complement = np.subtract(
            gram, between.toarray() if sparse.issparse(between) else between, out=gram
        )
        scale = np.sqrt(inverse_or_zero(np.abs(totals)))
        complement *= scale
        complement *= scale[:, None]
        self.root = np.zeros((len(complement), 0))
        if np.isfinite(complement).all() and complement.diagonal().max() > REDUNDANT:
            triangle, pivots, rank, _ = lapack.dpstrf(complement.T, tol=REDUNDANT, overwrite_a=True)
            kept, self.root = pivots[:rank] - 1, np.zeros((len(complement), rank))
            self.root[kept] = np.triu(lapack.dtrtri(triangle[:rank, :rank])[0]) * scale[kept, None]
        self.rank, self.n_values = self.root.shape[1], 2 * complement.size

    @cached_property
    def _inverse(self) -> Floats:
        return self.root @ self.root.T

    def __call__(self, sums: Floats) -> Floats:
        """Return effects that give these sums. Both are levels by anything."""
        # A few vectors do not repay forming the inverse.
        return self._inverse @ sums if sums.shape[1] >= 8 else self.root @ (self.root.T @ sums)


@dataclass(frozen=True)
class Solver:
    """The levels' normal equations for each response, or one set that all share."""

    inverse_totals: Floats
    others: list[SchurComplement]

    @property
    def rank(self) -> Ints:
        """How many of the levels are independent."""
        more = [other.left.rank for other in self.others] or 0
        return np.count_nonzero(self.inverse_totals, axis=1) + np.asarray(more)

    def take(self, which: Ints | slice) -> Solver:
        """Select responses."""
        others = np.array(self.others, dtype=object)[which].tolist() if self.others else []
        return Solver(self.inverse_totals[which], others)

    def __call__(self, sums: Floats) -> Floats:
        """Return effects that give these sums. Both are responses by anything by levels."""
        if not self.others:
            return sums * self.inverse_totals[:, None]
        solutions = np.empty((max(len(sums), len(self.others)), *sums.shape[1:]))
        for i, effects in enumerate(solutions):
            response = i % len(self.others)
            effects[:] = (
                self.others[response].solve(sums[i % len(sums)].T, self.inverse_totals[response]).T
            )
        return solutions
