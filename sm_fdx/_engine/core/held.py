"""A source that keeps its large values in memory, so that later queries need no pass."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._engine.core.source import Entries, R, Source


class Held(Source):
    """`source`, with every value of at least `floor` in memory. Only lower ones cost a pass."""

    def __init__(self, source: Source, floor: float) -> None:
        super().__init__(source.ties, source.n_rows)
        self._source, self._floor, self._entries = source, floor, source.above(floor)
        self._starts = np.searchsorted(self._entries.rows, np.arange(self.n_rows + 1))

    def scan(self, make: Callable[[], R], rows: Ints | None = None) -> R:
        """Make a pass over the source."""
        return self._source.scan(make, rows)

    def top(self, depth: int, rows: Ints | None = None, cuts: Floats | None = None) -> Floats:
        """Return the `depth` largest values of each of `rows`, largest first."""
        rows = np.arange(self.n_rows) if rows is None else rows
        depth = min(depth, len(self.observed))
        largest, enough = np.empty((len(rows), depth)), np.diff(self._starts)[rows] >= depth
        largest[enough] = self._entries.values[self._starts[rows[enough], None] + np.arange(depth)]
        if not enough.all():
            largest[~enough] = self._source.top(depth, rows[~enough], cuts)
        return largest

    def above(self, floor: float) -> Entries:
        """Return every value of at least `floor`."""
        if floor < self._floor:
            return self._source.above(floor)
        entries = self._entries
        kept = slice(None) if floor == self._floor else np.flatnonzero(entries.values >= floor)
        return Entries(entries.rows[kept], entries.columns[kept], entries.values[kept])

    def exceeding(self, threshold: float) -> Ints:
        """Count each row's values that lie strictly above `threshold`."""
        if threshold < self._floor:
            return self._source.exceeding(threshold)
        rows = self._entries.rows[self._entries.values > threshold]
        return np.bincount(rows, minlength=self.n_rows)
