"""How the units that are resampled meet the levels of an absorbed factor."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.levels import Crossing, Levels

_LEVEL_SUMS = 2**16


class Cells:
    """The non-empty combinations of level and unit, by level, smaller levels first.

    A level that lies within one unit is left out. Flipping it whole leaves residuals
    orthogonal to it, so it never enters a variance.

    Attributes
    ----------
    level, unit : Groups
        The partitions of the cells.
    crossed : bool
        Whether some unit spans several levels.
    """

    def __init__(self, levels: Groups, units: Groups) -> None:
        keys, cell = np.unique(levels.codes * units.size + units.codes, return_inverse=True)
        level, unit = np.divmod(keys, units.size)
        sizes = np.bincount(level)[level]
        kept = np.argsort(sizes, kind="stable")[np.count_nonzero(sizes == 1) :]
        place = np.empty(len(keys), dtype=np.intp)
        place[kept] = np.arange(len(kept))
        self._rows = np.flatnonzero(sizes[cell] > 1)
        self._cells = Groups(place[cell[self._rows]])
        self.level = Groups(np.cumsum(np.diff(level[kept], prepend=-1) != 0) - 1)
        self.unit = Groups(unit[kept], units.size)
        self.size = len(kept)
        self.crossed = bool((self.unit.counts > 1).any())

    def sum(self, values: Floats) -> Floats:
        """Add up the rows of each cell."""
        if len(self._rows) < values.shape[-1]:
            values = values.take(self._rows, axis=-1)
        return self._cells.sum(values)

    def by_unit(self, values: Floats) -> sparse.csr_array:
        """Return the matrix from sums by level and response to sums by column, unit and response.

        `values` is responses by columns by cells.
        """
        m, k = values.shape[:2]
        response = np.arange(m).reshape(m, 1, 1)
        rows = (np.arange(k)[:, None] * self.unit.size + self.unit.codes) * m + response
        places = rows.ravel(), np.broadcast_to(self.level.codes * m + response, rows.shape).ravel()
        shape = k * self.unit.size * m, self.level.size * m
        return sparse.csr_array((values.ravel(), places), shape=shape)


class LevelForms:
    """Responses by linear forms by cells, to be summed within each level under every resample.

    Levels of one size make a stack of small dense products, which beats one sparse product.
    """

    def __init__(self, cells: Cells, values: Floats) -> None:
        self._m, self._count = values.shape[:2]
        flat = values.swapaxes(0, 1).reshape(-1, cells.size)
        sizes, counts = np.unique(cells.level.counts, return_counts=True)
        self._stacks = []
        for size, count, stop in zip(sizes, counts, np.cumsum(sizes * counts), strict=True):
            span = slice(stop - size * count, stop)
            stack = np.ascontiguousarray(flat[:, span].reshape(-1, count, size).swapaxes(0, 1))
            self._stacks.append((stack, cells.unit.codes[span].reshape(count, size)))

    def sums(self, of_units: Callable[[Ints], Floats], width: int) -> Iterator[Floats]:
        """Yield forms by a few levels by responses by resamples, in the order of the levels."""
        for stack, units in self._stacks:
            step = max(1, _LEVEL_SUMS // (max(stack.shape[1:]) * width))
            for start in range(0, len(stack), step):
                sums = stack[start : start + step] @ of_units(units[start : start + step])
                yield sums.reshape(-1, self._count, self._m, width).swapaxes(0, 1)


class Layout:
    """The `units` of the rows, and how they meet the absorbed factors.

    Attributes
    ----------
    cells : Cells or None
        Where a single factor is absorbed, and cuts across the units.
    crossing : Crossing or None
        Where several are.
    """

    def __init__(self, units: Groups, levels: Levels | None) -> None:
        self.units = units
        self.cells: Cells | None = None
        self.crossing: Crossing | None = None
        if levels is not None and len(levels.factors) > 1:
            self.crossing = Crossing(levels, units, tidy=True)
        elif levels is not None and (cells := Cells(levels.factors[0], units)).size:
            self.cells = cells
