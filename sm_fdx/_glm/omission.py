"""What each unit's residuals would be, had the unit been left out of the fit.

They are ``pinv(I - H_cc) r_c``. The matrix is symmetric, so it is applied to the few columns that
multiply the residuals, which responses often share. "The jackknife score" in docs/method.md says
what is exact.
"""

from __future__ import annotations

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.levels import FEW_LEVELS, Levels
from sm_fdx._glm.linalg import Basis

#: A leverage this close to 1 is 1. Neither the columns nor the residuals have a part in such a
#: direction, so this ridge gives the pseudo-inverse.
FULL = 1e-9
# The most values in the dummy columns of all factors but the largest, if they are to be formed.
_MOST_DUMMY_VALUES = 2**22


def is_exact(levels: Levels | None) -> bool:
    """Tell whether the leverage of these absorbed levels is computed exactly."""
    if levels is None:
        return True
    largest = levels.factors[0]
    most = 0 if levels.iterated else min(FEW_LEVELS, _MOST_DUMMY_VALUES / len(largest.codes))
    return levels.size - largest.size <= most


def inflate(basis: Basis, columns: Floats, units: Groups) -> Floats:
    """Return ``pinv(I - H_cc)`` times each unit's part of `columns`, which the basis leaves alone.

    They are responses by columns by rows.
    """
    levels, weights, dense = basis.levels, basis.weights, np.nan_to_num(basis.dense)
    if levels is None or weights is None or basis.solver is None:
        return _inflate_dense(dense, columns, units)
    cells = levels.cells(units)
    if len(levels.factors) > 1 and is_exact(levels):
        inflated = np.empty(columns.shape)
        for i in range(len(columns)):
            response_basis = basis.take(slice(i, i + 1))
            all_columns = np.nan_to_num(
                np.hstack([response_basis.dense, response_basis.further()]), copy=False
            )
            largest = _FactorBlocks(levels.factors[0], cells[0], weights[i % len(weights)][None])
            inflated[i] = largest.beside(all_columns, columns[i][None], units)[0]
        return inflated
    largest, *others = (_FactorBlocks(*x, weights) for x in zip(levels.factors, cells, strict=True))
    # Each further factor adds what it would add alone, which is a little less than they do jointly.
    return sum((x.excess(columns, 1.0) for x in others), largest.beside(dense, columns, units))


def left_out_residuals(basis: Basis, residuals: Floats, units: Groups) -> Floats:
    """Return ``pinv(I - H_cc) r_c`` for each response's residuals."""
    several = basis.levels is not None and len(basis.levels.factors) > 1
    if several and units.size == residuals.shape[1] and is_exact(basis.levels):
        # Single rows need only the diagonal, which takes far less memory.
        bases = (basis.take(slice(i, i + 1)) for i in range(len(basis.dense)))
        return residuals * _leverage_inflation(np.vstack([_leverages(x) for x in bases]))
    if len(basis.dense) == 1:
        # As columns of one design, all responses share each unit's factorisation.
        return inflate(basis, residuals[None], units)[0]
    return inflate(basis, residuals[:, None], units)[:, 0]


def _leverages(basis: Basis) -> Floats:
    """Return the diagonal of one response's hat matrix, where several factors are absorbed."""
    assert basis.indicator is not None
    squares = (np.einsum("mpn,mpn->mn", x, x) for x in (basis.dense, basis.further()))
    return sum(squares, basis.indicator**2)


def _leverage_inflation(leverage: Floats) -> Floats:
    """Return ``1 / (1 - leverage)``, and 0 for a leverage of 1."""
    complement = 1 - leverage
    return np.where(complement > FULL, 1 / np.maximum(complement, FULL), 0.0)


class _FactorBlocks:
    """One factor's ``H_cc``, which has one direction in each cell of a level and a unit."""

    def __init__(self, factor: Groups, cells: Groups, weights: Floats) -> None:
        self._cells, self._weights = cells, weights[:, None]
        self._cell_weight = cells.sum(weights * weights)
        total = factor.sum(weights * weights)[:, factor.codes[cells.firsts]]
        self._crosses = (self._cell_weight < (1 - FULL) * total) & (self._cell_weight > 0)
        self._gain = np.divide(
            total, total - self._cell_weight, np.ones(total.shape), where=self._crosses
        )

    def excess(self, columns: Floats, power: float) -> Floats:
        """Return what ``(I - H_cc)**-power`` adds to `columns`."""
        scale = (self._gain**power - 1) / np.where(self._crosses, self._cell_weight, 1.0)
        sums = self._cells.sum(self._weights * columns) * scale[:, None]
        return self._weights * self._cells.spread(sums)

    def beside(self, dense: Floats, columns: Floats, units: Groups) -> Floats:
        """Apply ``pinv(I - H_cc)`` for this factor and `dense` columns orthogonal to it."""
        if not self._crosses.any():
            return _inflate_dense(dense, columns, units)
        dense, columns = (x + self.excess(x, 0.5) for x in (dense, columns))
        inflated = _inflate_dense(dense, columns, units)
        return inflated + self.excess(inflated, 0.5)


def _inflate_dense(dense: Floats, columns: Floats, units: Groups) -> Floats:
    """Apply ``pinv(I - H_cc)`` to `columns`, for the hat matrix ``dense.T @ dense``."""
    if not dense.shape[1]:
        return columns
    if units.size == columns.shape[2]:
        return columns * _leverage_inflation(np.einsum("mpn,mpn->mn", dense, dense)[:, None])
    inflated = np.empty(columns.shape)
    for rows in units.by_size():
        basis, block = (x[:, :, rows].swapaxes(1, 2) for x in (dense, columns))
        transposed = basis.swapaxes(2, 3)
        # Of the two forms of the inverse, take that of the smaller matrix.
        if rows.shape[1] <= dense.shape[1]:
            block = _solve(transposed @ basis, block)
        else:
            block = block + _solve(basis @ transposed, block @ transposed) @ basis
        inflated[:, :, rows] = block.swapaxes(1, 2)
    return inflated


def _solve(leverage: Floats, vectors: Floats) -> Floats:
    """Multiply row vectors by the inverse of ``I - leverage``."""
    complement = (1 + FULL) * np.eye(leverage.shape[-1]) - leverage
    return np.linalg.solve(complement, vectors.swapaxes(2, 3)).swapaxes(2, 3)
