"""Step-down maxT in one pass, from each row's running maxima over the ranks."""

from __future__ import annotations

from functools import partial

import numpy as np

from sm_fdx._base.memory import require_memory
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.reducers import Bound, Selective
from sm_fdx._engine.core.source import Source
from sm_fdx._engine.sequential.tail import firsts, rank_columns, records


class RunningMaxima(Selective):
    """Each resample's values that beat all those of a later rank: about log(m) of them."""

    def __init__(self, n_rows: int, ranks: Ints) -> None:
        self._ranks = ranks
        # The largest value seen in each band of ranks. Bands double in width from the last rank.
        self._best = np.full((len(ranks).bit_length() + 1, n_rows), -np.inf)
        none = np.zeros(0, dtype=np.int32)
        self._parts = [(none, none, np.zeros(0))]
        self._held, self._room = 0, 2**16 + 32 * n_rows

    def least(self, rows: slice, columns: Ints) -> Floats:
        """Return the largest values seen in the bands after each hypothesis's."""
        return np.maximum.accumulate(self._best[:, rows])[self._bands(self._ranks[columns]) - 1]

    def least_given(self, rows: slice, columns: Ints, rough: Floats, lower: Bound) -> Floats:
        """Raise `least` to the tile's own values of later ranks."""
        order, least = np.argsort(-self._ranks[columns]), self.least(rows, columns)
        later = lower(np.fmax.accumulate(rough[order[:-1]]))
        least[order[1:]] = np.maximum(least[order[1:]], later)
        return least

    def add(self, rows: slice, columns: Ints, tile: Floats) -> None:
        """Keep the values that nothing seen so far rules out."""
        passed = tile > self.least(rows, columns)
        if np.count_nonzero(passed) > passed.size // 16:
            passed = tile > self.least_given(rows, columns, tile, np.asarray)
        self._add_marked(rows, columns, tile, passed)

    def add_entries(self, rows: slice, columns: Ints, places: Ints, values: Floats) -> None:
        """Keep these values, until `steps` finds which are ruled out."""
        ranks, row = self._ranks[columns], (places + rows.start).astype(np.int32)
        np.maximum.at(self._best, (self._bands(ranks), row), values)
        self._keep([(row, ranks, values)])

    def _bands(self, ranks: Ints) -> Ints:
        return np.frexp(len(self._ranks) - ranks)[1]

    def merge(self, other: RunningMaxima) -> None:
        """Take in another reducer's values."""
        np.maximum(self._best, other._best, out=self._best)
        self._keep(other._parts)

    def steps(self) -> tuple[Ints, Ints, Floats]:
        """Return rows, ranks and values, by row and then by rank, so that values fall."""
        rows, ranks, values = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        order = np.argsort(rows.astype(np.int64) * len(self._ranks) + ranks)[::-1]
        sizes = np.unique(values[order], return_inverse=True)[1]
        order = order[records(rows[order], sizes)][::-1]
        self._parts, self._held = [(rows[order], ranks[order], values[order])], len(order)
        return self._parts[0]

    def _keep(self, parts: list[tuple[Ints, Ints, Floats]]) -> None:
        self._parts += parts
        self._held += sum(len(part[0]) for part in parts)
        if self._held > self._room:
            require_memory(100 * self._held, "step-down maxT", "Use fewer resamples.")
            self.steps()
            self._room = max(self._room, 2 * self._held)


def step_down_maxt(source: Source, levels: ErrorLevels) -> tuple[float, Floats]:
    """Return the threshold and the adjusted p-values of step-down maxT."""
    falling, rank_of = rank_columns(source.observed)
    rows, ranks, raw = source.scan(partial(RunningMaxima, source.n_rows, rank_of)).steps()
    values, size = source.ties.snap(raw), len(falling)

    # A step is its row's maximum from every rank after the last step's, up to its own.
    begins = np.where(firsts(rows), 0, np.roll(ranks, 1) + 1)
    begins = np.maximum(begins, size - np.searchsorted(falling[::-1], values, side="right"))
    ends = np.maximum(ranks + 1, begins)
    changes = np.bincount(begins, minlength=size + 1) - np.bincount(ends, minlength=size + 1)
    reaching = np.where(falling == -np.inf, source.n_rows, np.cumsum(changes)[:-1])
    reaching = np.maximum.accumulate(reaching)

    unrejected = ranks >= np.count_nonzero(reaching <= levels.max_exceedances(source.n_rows))
    maxima = np.full(source.n_rows, -np.inf)
    np.maximum.at(maxima, rows[unrejected], values[unrejected])
    return levels.quantile(maxima), reaching[rank_of] / source.n_rows
