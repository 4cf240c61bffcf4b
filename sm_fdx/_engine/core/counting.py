"""Reducers that count the values over a level."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._engine.core.reducers import Above, Selective
from sm_fdx._engine.core.ties import Ties


class AboveWithin(Selective):
    """Every value of at least `floor`, unless there are more than `room`: then their count."""

    def __init__(self, floor: float, room: int) -> None:
        self._floor, self._room = floor, room
        self._kept = Above(floor)
        self.count = 0

    def least(self, rows: slice, columns: Ints) -> Floats:
        """Return the floor."""
        return np.array(self._floor)

    def add_entries(self, rows: slice, columns: Ints, places: Ints, values: Floats) -> None:
        """Count the large values, and keep them while there is room."""
        if self._fits(int(np.count_nonzero(values >= self._floor))):
            self._kept.add_entries(rows, columns, places, values)

    def merge(self, other: AboveWithin) -> None:
        """Take in another reducer's values."""
        if self._fits(other.count):
            self._kept.merge(other._kept)

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """Return rows, columns and values, in no fixed order."""
        return self._kept.entries()

    def _fits(self, more: int) -> bool:
        self.count += more
        if self.count > self._room:
            self._kept = Above(self._floor)
        return self.count <= self._room


class CountAbove(Selective):
    """For each resample, how many values lie strictly above `threshold`."""

    def __init__(self, n_rows: int, ties: Ties, threshold: float) -> None:
        self._ties, self._threshold = ties, threshold
        self._floor = ties.raw_floor(threshold)
        self.counts = np.zeros(n_rows, dtype=np.int64)

    def least(self, rows: slice, columns: Ints) -> Floats:
        """Return the floor."""
        return np.array(self._floor)

    def add_entries(self, rows: slice, columns: Ints, places: Ints, values: Floats) -> None:
        """Count these values."""
        over = self._ties.snap(values) > self._threshold
        self.counts[rows] += np.bincount(places[over], minlength=len(self.counts[rows]))

    def merge(self, other: CountAbove) -> None:
        """Add another reducer's counts."""
        self.counts += other.counts
