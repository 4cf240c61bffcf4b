"""The engine's view of a matrix of resampled statistics, whether or not it is ever held."""

from __future__ import annotations

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from sm_fdx._base.memory import TooLargeError, available_bytes
from sm_fdx._base.threads import count_jobs, run_threads
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._engine.core.counting import AboveWithin, CountAbove
from sm_fdx._engine.core.reducers import CountAtLeast, Reducer, Top
from sm_fdx._engine.core.ties import Ties

R = TypeVar("R", bound=Reducer)

_TILE = 2**18
# Below this many values, starting threads costs more than it saves.
_THREADED = 2**23
# A kept value with its place, and the working arrays that sort it and step over it.
_ENTRY_BYTES = 100


@dataclass(frozen=True)
class Entries:
    """Some of a matrix's values, sorted by row, then by falling value, then by column."""

    rows: Ints
    columns: Ints
    values: Floats


@dataclass(frozen=True)
class NullBias:
    """Each signed statistic before any correction, and two estimates of its mean under the null.

    `iid` holds if all units are equally skewed, and `by_unit` is from the skew of each. `shift`
    is a further bias, from the normalization of the samples.
    """

    raw: Floats
    iid: Floats
    by_unit: Floats
    shift: Floats


class Source(ABC):
    """Resamples by hypotheses, row 0 observed, larger values more significant.

    Every call but `observed` may cost a pass over all resamples.
    """

    #: Where the resamples are known to miss a small bias of the observed statistics.
    null_bias: NullBias | None = None

    def __init__(self, ties: Ties, n_rows: int) -> None:
        self.ties = ties
        self.observed = ties.observed
        self.n_rows = n_rows

    @abstractmethod
    def scan(self, make: Callable[[], R], rows: Ints | None = None) -> R:
        """Feed `rows` (default all) to reducers from the picklable `make`, and merge them.

        The reducers see raw values: pass what they keep through ``ties.snap``.
        """

    def likely_depth(self, cuts: Floats) -> int:
        """Estimate how many of its largest values a row needs to exceed one of the `cuts`."""
        return 32

    def top(self, depth: int, rows: Ints | None = None, cuts: Floats | None = None) -> Floats:
        """Return the `depth` largest values of each of `rows`, largest first.

        With `cuts`, only a row's `first_crossing` and the values before it are sure to be there.
        """
        cuts = None if cuts is None else self.ties.raw_ceiling(cuts[:depth])
        n_rows = self.n_rows if rows is None else len(rows)
        make = partial(Top, n_rows, min(depth, len(self.observed)), cuts)
        values = self.scan(make, rows).values()
        for some in np.array_split(values, 1 + values.size // _TILE):
            kept = some > -np.inf
            some[kept] = self.ties.snap(some[kept])
        return values

    def above(self, floor: float) -> Entries:
        """Return every value of at least `floor`, or refuse if they cannot be held."""
        room = max(available_bytes(), 2**26) // _ENTRY_BYTES
        reducer = self.scan(partial(AboveWithin, self.ties.raw_floor(floor), room))
        if reducer.count > room:
            raise TooLargeError(
                f"keeping the {reducer.count:,} largest resampled statistics needs about "
                f"{reducer.count * _ENTRY_BYTES / 1e9:,.1f} GB of memory and "
                f"{room * _ENTRY_BYTES / 1e9:,.1f} GB is free. Use fewer resamples, or "
                "method='single-step'."
            )
        rows, columns, values = reducer.entries()
        del reducer
        order = np.argsort(rows.astype(np.min_scalar_type(self.n_rows)), kind="stable")
        rows, columns, values = rows[order], columns[order], values[order]
        starts = np.searchsorted(rows, np.arange(self.n_rows + 1)).tolist()
        # One row at a time sorts within the cache.
        for run in (slice(a, b) for a, b in pairwise(starts) if b > a + 1):
            order = values[run].argsort()[::-1]
            values[run], columns[run] = values[run][order], columns[run][order]
        values = self.ties.snap(values)
        kept = values >= floor
        rows, columns, values = rows[kept], columns[kept], values[kept]
        # Only ties are still in the order in which their tiles came.
        same = np.flatnonzero((values[1:] == values[:-1]) & (rows[1:] == rows[:-1]))
        tied = np.union1d(same, same + 1)
        columns[tied] = columns[tied[np.lexsort((columns[tied], -values[tied], rows[tied]))]]
        return Entries(rows, columns, values)

    def exceeding(self, threshold: float) -> Ints:
        """Count each row's values that lie strictly above `threshold`."""
        return self.scan(partial(CountAbove, self.n_rows, self.ties, threshold)).counts

    def pvalues(self) -> Floats:
        """Return the unadjusted resampling p-values."""
        return self.scan(partial(CountAtLeast, self.ties.lower)).counts / self.n_rows


class MatrixSource(Source):
    """A matrix in memory or on disk, read a few rows at a time and never changed.

    With `negate` it holds p-values, whose negatives are the statistics.
    """

    def __init__(self, matrix: Floats, *, negate: bool = False) -> None:
        self._matrix = matrix
        self._negate = negate
        self._jobs = count_jobs(None) if matrix.size > _THREADED else 1
        super().__init__(Ties(self._read(np.array([0]))[0], 100 * np.finfo(float).eps), len(matrix))

    def scan(self, make: Callable[[], R], rows: Ints | None = None) -> R:
        """Feed the rows to one reducer."""
        reducer, columns = make(), np.arange(len(self.observed))
        for place, chunk in self._chunks(rows):
            reducer.add(place, columns, self._read(chunk).T)
        return reducer

    def top(self, depth: int, rows: Ints | None = None, cuts: Floats | None = None) -> Floats:
        """Select within whole rows, which needs no merging."""
        depth = min(depth, len(self.observed))
        largest = np.empty((self.n_rows if rows is None else len(rows), depth))

        def select(task: tuple[slice, Ints]) -> None:
            values = self._read(task[1])
            values.partition(-depth, axis=1)
            largest[task[0]] = self.ties.snap(np.sort(values[:, -depth:], axis=1))[:, ::-1]

        list(run_threads(select, self._chunks(rows), self._jobs))
        return largest

    def fingerprint(self) -> int:
        """Return a checksum of a few rows, to detect that the matrix was overwritten."""
        return zlib.crc32(self._read(np.linspace(0, self.n_rows - 1, 5).astype(np.intp)).data)

    def _chunks(self, rows: Ints | None) -> list[tuple[slice, Ints]]:
        rows = np.arange(self.n_rows) if rows is None else rows
        step = max(1, _TILE // len(self.observed))
        places = (slice(i, min(i + step, len(rows))) for i in range(0, len(rows), step))
        return [(place, rows[place]) for place in places]

    def _read(self, rows: Ints) -> Floats:
        values = np.asarray(self._matrix[rows], dtype=float, order="C")
        return np.negative(values, out=values) if self._negate else values
