"""Sums within the groups of a partition."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sm_fdx._base.typing import Floats, Ints

# From this many members, adding each to its group is quicker than sorting them into groups.
_SCATTERED = 2**14


def inverse_or_zero(values: Floats) -> Floats:
    """Return 1 / values, with 0 for 0."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values != 0)


def distinct(keys: Ints) -> Ints:
    """Return the sorted distinct keys. numpy's own way hashes, which is slow if most differ."""
    keys = np.sort(keys)
    return keys[np.append(True, keys[1:] != keys[:-1])] if len(keys) else keys


class Groups:
    """A partition of the last axis into `size` groups, by `codes` from 0."""

    def __init__(self, codes: Ints, size: int | None = None) -> None:
        self.codes = codes
        self.size = int(codes.max(initial=-1)) + 1 if size is None else size
        self.counts = np.bincount(codes, minlength=self.size)
        self._sorted = bool((codes[1:] >= codes[:-1]).all())
        self._used = np.flatnonzero(self.counts)
        self._starts = (np.cumsum(self.counts) - self.counts)[self._used]

    @cached_property
    def _order(self) -> Ints | None:
        return None if self._sorted else np.argsort(self.codes, kind="stable")

    @cached_property
    def firsts(self) -> Ints:
        """The position of the first member of each group that has any."""
        if self._sorted:
            return self._starts
        positions = np.full(self.size, len(self.codes))
        np.minimum.at(positions, self.codes, np.arange(len(self.codes)))
        return positions[self._used]

    def sum(self, values: Floats) -> Floats:
        """Add up each group. The result may be `values` itself."""
        if not self._sorted and len(self.codes) >= _SCATTERED and values.dtype == float:
            sums = np.empty((*values.shape[:-1], self.size))
            for place in np.ndindex(values.shape[:-1]):
                sums[place] = np.bincount(self.codes, values[place], self.size)
            return sums
        if self._order is not None:
            values = values.take(self._order, axis=-1)
        if len(self._used) < len(self.codes):
            values = np.add.reduceat(values, self._starts, axis=-1)
        if len(self._used) == self.size:
            return values
        sums = np.zeros((*values.shape[:-1], self.size))
        sums[..., self._used] = values
        return sums

    def spread(self, values: Floats) -> Floats:
        """Give each member its group's value."""
        return values.take(self.codes, axis=-1)

    def crossed(self, other: Groups) -> Groups:
        """Return the cells in which two partitions meet."""
        return Groups(np.unique(self.codes * other.size + other.codes, return_inverse=True)[1])

    def by_size(self) -> Iterator[Ints]:
        """Yield the members of all groups of one size, as groups by members."""
        for size in np.unique(self.counts[self._used]):
            places = self._starts[self.counts[self._used] == size, None] + np.arange(size)
            yield places if self._order is None else self._order[places]

    def constants(self, values: np.ndarray) -> np.ndarray | None:
        """Return each group's value along the last axis, or None if some group has several."""
        first = values[..., self.firsts]
        return first if (self.spread(first) == values).all() else None


@dataclass(frozen=True)
class TwoWays:
    """Two partitions into clusters that cross, and the `cells` in which they meet."""

    first: Groups
    second: Groups
    cells: Groups
