"""What the engine keeps of a stream of tiles, in place of the whole matrix.

A tile holds raw statistics, hypotheses by resamples. It is only lent: its memory is reused.
Tiles come in any order, and each thread or worker fills a reducer of its own, so a reducer
must pickle and its result must not depend on that order.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from sm_fdx._base.typing import Bools, Floats, Ints


class Reducer(Protocol):
    """Folds tiles into a small state."""

    def add(self, rows: slice, columns: Ints, tile: Floats) -> None:
        """Take in hypotheses `columns` at positions `rows` among the scanned resamples."""

    def merge(self, other: Any) -> None:
        """Take in another reducer's state."""


class Top:
    """The `depth` largest values of every resample.

    Attributes
    ----------
    floor : ndarray
        For each resample, a value that `depth` others are known to reach. A reducer that will be
        merged into this one may start from it, and so keep far less.
    """

    def __init__(self, n_rows: int, depth: int) -> None:
        self._depth = depth
        self._kept = np.full((n_rows, depth), -np.inf)
        self._fill = np.zeros(n_rows, dtype=np.intp)
        self.floor = np.full(n_rows, -np.inf)

    def add(self, rows: slice, columns: Ints, tile: Floats) -> None:
        """Keep the values that beat their resample's current `depth`-th largest."""
        passed = tile > self.floor[rows]
        if np.count_nonzero(passed) > passed.size // 6:
            self._add_dense(rows, tile.T)
        else:
            self._add_sparse(rows, tile, passed)

    def merge(self, other: Top) -> None:
        """Take in another reducer's values."""
        for start in range(0, len(self._fill), 256):
            rows = slice(start, start + 256)
            self._add_dense(rows, other._kept[rows, : other._fill[rows].max()])

    def values(self) -> Floats:
        """Return the values, resamples by depth, largest first."""
        self._prune(slice(None))
        return np.sort(self._kept[:, : self._depth], axis=1)[:, ::-1]

    def __getstate__(self) -> dict[str, Any]:
        self._prune(slice(None))
        return {**vars(self), "_kept": self._kept[:, : max(1, self._fill.max())].copy()}

    def _add_dense(self, rows: slice, values: Floats) -> None:
        if values.shape[1] > 2 * self._depth:
            values = np.array(values, order="C")
            values.partition(-self._depth, axis=1)
            values = values[:, -self._depth :]
        start = self._reserve(rows, values.shape[1]).max()
        self._kept[rows, start : start + values.shape[1]] = values
        self._fill[rows] = start + values.shape[1]
        self._prune(rows)

    def _add_sparse(self, rows: slice, tile: Floats, passed: Bools) -> None:
        column, row = np.divmod(np.flatnonzero(passed), tile.shape[1])
        counts = np.bincount(row, minlength=tile.shape[1])
        order = np.argsort(row.astype(np.min_scalar_type(tile.shape[1])), kind="stable")
        column, row = column[order], row[order]
        fill = self._reserve(rows, counts.max())
        place = np.arange(len(row)) + (fill - np.cumsum(counts) + counts)[row]
        self._kept[rows][row, place] = tile[column, row]
        fill += counts
        if fill.mean() > 1.5 * self._depth:
            self._prune(rows)

    def _reserve(self, rows: slice, extra: int) -> Ints:
        """Make room for `extra` more values in each of `rows`, and return their fills."""
        if self._fill[rows].max() + extra > self._kept.shape[1]:
            self._prune(rows)
            short = self._fill[rows].max() + extra - self._kept.shape[1]
            if short > 0:
                grow = (0, 0), (0, max(short, self._depth))
                self._kept = np.pad(self._kept, grow, constant_values=-np.inf)
        return self._fill[rows]

    def _prune(self, rows: slice) -> None:
        width = self._fill[rows].max()
        if width < self._depth:
            return
        kept = self._kept[rows, :width]
        kept.partition(width - self._depth, axis=1)
        kept[:, : self._depth] = kept[:, width - self._depth :]
        kept[:, self._depth :] = -np.inf
        self._fill[rows] = self._depth
        self.floor[rows] = np.maximum(self.floor[rows], kept[:, 0])


class Above:
    """Every value of at least `floor`, with its place."""

    def __init__(self, floor: float) -> None:
        self._floor = floor
        self._parts: list[tuple[Ints, Ints, Floats]] = []

    def add(self, rows: slice, columns: Ints, tile: Floats) -> None:
        """Keep the tile's large values."""
        column, row = np.nonzero(tile >= self._floor)
        place = (row + rows.start).astype(np.int32), columns[column].astype(np.int32)
        self._parts.append((*place, tile[column, row]))

    def merge(self, other: Above) -> None:
        """Take in another reducer's values."""
        self._parts += other._parts

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """Return rows, columns and values, in no fixed order."""
        rows, columns, values = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        return rows, columns, values


class Reach:
    """For each hypothesis, how many resamples reach its value in `lower`."""

    def __init__(self, lower: Floats) -> None:
        self._lower = lower
        self.counts = np.zeros(len(lower), dtype=np.int64)

    def add(self, rows: slice, columns: Ints, tile: Floats) -> None:
        """Count within the tile."""
        reached = tile >= self._lower[columns, None]
        width = np.min_scalar_type(tile.shape[1])
        self.counts[columns] += reached.view(np.uint8).sum(axis=1, dtype=width)

    def merge(self, other: Reach) -> None:
        """Add another reducer's counts."""
        self.counts += other.counts
