"""What the engine keeps of a stream of tiles, in place of the whole matrix.

A tile holds raw statistics, hypotheses by resamples. It is only lent: its memory is reused.
Tiles come in any order, and each Dask worker fills a reducer of its own, so a reducer must
pickle and its result must not depend on that order.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from sm_fdx._base.typing import Bools, Floats, Ints

#: A rising function that gives a bound from below. It takes NaN to minus infinity.
Bound = Callable[[Floats], Floats]


class Reducer(Protocol):
    """Folds tiles into a small state."""

    def add(self, rows: slice, columns: Ints, tile: Floats) -> None:
        """Take in hypotheses `columns` at positions `rows` among the scanned resamples."""

    def merge(self, other: Any) -> None:
        """Take in another reducer's state."""


class Selective(ABC):
    """A reducer that ignores most values, so that it can be given just the others."""

    @abstractmethod
    def least(self, rows: slice, columns: Ints) -> Floats:
        """Return values, to broadcast over such a tile, below which nothing matters."""

    def least_given(self, rows: slice, columns: Ints, rough: Floats, lower: Bound) -> Floats:
        """Raise `least`, knowing that the tile's own values are at least ``lower(rough)``."""
        return self.least(rows, columns)

    @abstractmethod
    def add_entries(self, rows: slice, columns: Ints, places: Ints, values: Floats) -> None:
        """Take in single values, each with its hypothesis and its place among `rows`."""

    def add(self, rows: slice, columns: Ints, tile: Floats) -> None:
        """Take in a whole tile."""
        self._add_marked(rows, columns, tile, tile >= self.least(rows, columns))

    def _add_marked(self, rows: slice, columns: Ints, tile: Floats, marks: Bools) -> None:
        column, place = np.divmod(np.flatnonzero(marks), tile.shape[1])
        self.add_entries(rows, columns[column], place, tile[column, place])


def count_rows(marks: Bools) -> Ints:
    """Count the marks in each row."""
    if marks.shape[1] % 8 or marks.shape[1] > 2040 or not marks.flags.c_contiguous:
        return marks.view(np.uint8).sum(axis=1, dtype=np.min_scalar_type(marks.shape[1]))
    # Eight running counts share a word.
    words = np.einsum("ij->i", marks.view(np.uint64))
    return np.einsum("ij->i", words.view(np.uint8).reshape(-1, 8).astype(np.int64))


def first_crossing(top: Floats, cuts: Floats) -> Floats:
    """Return each row's first value above its cutoff, or minus infinity if it has none."""
    depth = min(top.shape[1], len(cuts))
    crossed = top[:, :depth] > cuts[:depth]
    first = top[np.arange(len(top)), crossed.argmax(axis=1)]
    return np.where(crossed.any(axis=1), first, -np.inf)


class Top(Selective):
    """The `depth` largest values of every resample.

    With `cuts`, a resample needs its values only down to the first k-th largest that exceeds
    the k-th cut. More values can only raise that one, so whatever lies below it is dropped, and
    so is whatever exceeds no cut.

    Attributes
    ----------
    floor : ndarray
        For each resample, a value below which nothing is needed. A reducer that will be merged
        into this one may start from it, and so keep far less.
    """

    def __init__(self, n_rows: int, depth: int, cuts: Floats | None = None) -> None:
        self._depth, self._cuts = depth, cuts
        self._kept = np.full((n_rows, depth + depth // 2), -np.inf)
        self._fill, self._pruned = np.zeros((2, n_rows), dtype=np.intp)
        self.floor = np.full(n_rows, -np.inf if cuts is None else cuts.min())

    def least(self, rows: slice, columns: Ints) -> Floats:
        """Return the resamples' floors."""
        return self.floor[rows]

    def least_given(self, rows: slice, columns: Ints, rough: Floats, lower: Bound) -> Floats:
        """Return nearly the floors that the resamples will have once this tile is in."""
        if self._fill[rows].max() > len(rough) // 4:
            # One tile adds too little to so many values to repay sorting them.
            return self.floor[rows]
        if (self._fill[rows] > self._pruned[rows]).any():
            # With floors that are up to date, later tiles may not need this at all.
            self._prune(rows)
        # The largest values seldom share one of many groups, whose maxima are far quicker to sort.
        if (size := len(rough) // (4 * self._depth)) > 1:
            whole = rough[: len(rough) // size * size]
            rough = np.fmax.reduce(whole.reshape(size, -1, rough.shape[1]), axis=0)
        largest = lower(self._largest(np.fmax(rough, -np.inf).T))
        both = np.hstack([self._kept[rows, : self._fill[rows].max()], largest])
        return np.maximum(self.floor[rows], self._floor_of(np.sort(both, axis=1)[:, ::-1]))

    def add(self, rows: slice, columns: Ints, tile: Floats) -> None:
        """Keep the values that beat their resample's floor."""
        passed = tile > self.floor[rows]
        if len(tile) > 8 * self._depth and np.count_nonzero(passed) > passed.size // 50:
            passed &= tile >= self.least_given(rows, columns, tile, np.asarray)
        if np.count_nonzero(passed) > passed.size // 6:
            self._add_dense(rows, tile.T)
        else:
            self._add_marked(rows, columns, tile, passed)

    def add_entries(self, rows: slice, columns: Ints, places: Ints, values: Floats) -> None:
        """Keep the values that beat their resample's floor."""
        passed, width = values > self.floor[rows][places], len(self._fill[rows])
        places, values = places[passed], values[passed]
        counts = np.bincount(places, minlength=width)
        if counts.max() > self._depth:
            falling = np.argsort(-values)
            places, values = places[falling], values[falling]
        order = np.argsort(places.astype(np.min_scalar_type(width - 1)), kind="stable")
        ranks = np.arange(len(order)) - (np.cumsum(counts) - counts)[places[order]]
        order, ranks = order[ranks < self._depth], ranks[ranks < self._depth]
        places, counts = places[order], np.minimum(counts, self._depth)
        fill = self._reserve(rows, counts.max())
        self._kept[rows][places, fill[places] + ranks] = values[order]
        fill += counts
        self._prune_if_grown(rows)

    def merge(self, other: Top) -> None:
        """Take in another reducer's values."""
        for rows in self._stretches():
            self._add_dense(rows, other._kept[rows, : other._fill[rows].max()])

    def values(self) -> Floats:
        """Return the values, resamples by depth, largest first."""
        self._prune_all()
        if (short := self._depth - self._kept.shape[1]) > 0:
            self._widen(short)
        return self._kept[:, : self._depth]

    def __getstate__(self) -> dict[str, Any]:
        self._prune_all()
        return {**vars(self), "_kept": self._kept[:, : max(1, self._fill.max())].copy()}

    def _stretches(self) -> list[slice]:
        return [slice(start, start + 256) for start in range(0, len(self._fill), 256)]

    def _prune_if_grown(self, rows: slice) -> None:
        if self._fill[rows].sum() > 1.4 * self._pruned[rows].sum():
            self._prune(rows)

    def _prune_all(self) -> None:
        for rows in self._stretches():
            self._prune(rows)

    def _widen(self, more: int) -> None:
        self._kept = np.pad(self._kept, ((0, 0), (0, more)), constant_values=-np.inf)

    def _largest(self, values: Floats) -> Floats:
        if values.shape[1] <= 2 * self._depth:
            return values
        values = np.array(values, order="C")
        values.partition(-self._depth, axis=1)
        return values[:, -self._depth :]

    def _add_dense(self, rows: slice, values: Floats) -> None:
        values = self._largest(values)
        start = self._reserve(rows, values.shape[1]).max()
        self._kept[rows, start : start + values.shape[1]] = values
        self._fill[rows] = start + values.shape[1]
        self._prune_if_grown(rows)

    def _reserve(self, rows: slice, extra: int) -> Ints:
        """Make room for `extra` more values in each of `rows`, and return how many each holds."""
        if self._fill[rows].max() + extra > self._kept.shape[1]:
            self._prune(rows)
            short = self._fill[rows].max() + extra - self._kept.shape[1]
            if short > 0:
                self._widen(max(short, self._depth // 2))
        return self._fill[rows]

    def _floor_of(self, falling: Floats) -> Floats:
        """Return each row's floor: the larger of its value at `depth` and its first crossing."""
        falling, floor = falling[:, : self._depth], np.full(len(falling), -np.inf)
        if falling.shape[1] == self._depth:
            floor = falling[:, -1]
        if self._cuts is not None and falling.size:
            floor = np.maximum(floor, first_crossing(falling, self._cuts))
        return floor

    def _prune(self, rows: slice) -> None:
        """Sort what is kept, raise the floors, and drop what lies below them."""
        kept = self._kept[rows, : self._fill[rows].max()]
        np.negative(kept, out=kept).sort(axis=1)
        np.negative(kept, out=kept)
        self.floor[rows] = floor = np.maximum(self.floor[rows], self._floor_of(kept))
        kept[:, self._depth :] = -np.inf
        kept[kept < floor[:, None]] = -np.inf
        self._fill[rows] = self._pruned[rows] = np.count_nonzero(kept > -np.inf, axis=1)


class Above(Selective):
    """Every value of at least `floor`, with its place."""

    def __init__(self, floor: float) -> None:
        self._floor = floor
        self._parts: list[tuple[Ints, Ints, Floats]] = []

    def least(self, rows: slice, columns: Ints) -> Floats:
        """Return the floor."""
        return np.array(self._floor)

    def add_entries(self, rows: slice, columns: Ints, places: Ints, values: Floats) -> None:
        """Keep the large values."""
        kept = values >= self._floor
        where = (places[kept] + rows.start).astype(np.int32), columns[kept].astype(np.int32)
        self._parts.append((*where, values[kept]))

    def merge(self, other: Above) -> None:
        """Take in another reducer's values."""
        self._parts += other._parts

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """Return rows, columns and values, in no fixed order."""
        rows, columns, values = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        return rows, columns, values


class CountAtLeast:
    """For each hypothesis, how many resamples reach its value in `lower`."""

    def __init__(self, lower: Floats) -> None:
        self._lower = lower
        self.counts = np.zeros(len(lower), dtype=np.int64)

    def add(self, rows: slice, columns: Ints, tile: Floats) -> None:
        """Count within the tile."""
        self.counts[columns] += count_rows(tile >= self._lower[columns, None])

    def merge(self, other: CountAtLeast) -> None:
        """Add another reducer's counts."""
        self.counts += other.counts
