"""The large values of the matrix, which are all that a step-down method looks at."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._engine.core.source import Source

_PILOT_ROWS = 15


def rank_columns(observed: Floats) -> tuple[Floats, Ints]:
    """Return the observed statistics, largest first, and each column's place among them."""
    order = np.argsort(-observed, kind="stable")
    ranks = np.empty(len(order), dtype=np.int32)
    ranks[order] = np.arange(len(order))
    return observed[order], ranks


class Tail:
    """Every value of at least `floor`, by row and then falling. The floor drops on demand.

    Columns go by `ranks`, 0 for the largest observed statistic, so the rejected ones are
    those below a count.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self._depth = 0
        self.n_rows = source.n_rows
        self.falling, self._rank_of = rank_columns(source.observed)
        self._rising = self.falling[::-1].copy()
        self.floor: float | None = None

    def rejections(self, threshold: float) -> int:
        """Count the observed statistics above `threshold`."""
        return len(self._rising) - int(np.searchsorted(self._rising, threshold, side="right"))

    def reaching(self, values: Floats) -> Ints:
        """Count the observed statistics at or above each of `values`."""
        return len(self._rising) - np.searchsorted(self._rising, values, side="left")

    def cover(self, floor: float) -> None:
        """Hold every value of at least `floor`, at the cost of a pass if some are missing."""
        if self.floor is not None and self.floor <= floor:
            return
        entries = self._source.above(floor)
        self.floor = floor
        self.rows, self.values = entries.rows, entries.values
        self.ranks = self._rank_of[entries.columns]
        self.starts = np.searchsorted(self.rows, np.arange(self.n_rows + 1))
        self.reached = self.reaching(self.values).astype(np.int32)

    def deepen(self, false: int) -> None:
        """Lower the floor, so that a typical row holds well over `false` values."""
        pilot = np.unique(np.linspace(1, self.n_rows - 1, _PILOT_ROWS).astype(np.intp))
        while True:
            self._depth = max(2 * self._depth, 2 * false + 16)
            floor = -np.inf
            if self._depth < len(self.falling):
                floor = float(np.sort(self._source.top(self._depth, pilot)[:, -1])[len(pilot) // 2])
            if self.floor is None or floor < self.floor or floor == -np.inf:
                return self.cover(floor)

    def running(self, flags: np.ndarray) -> Ints:
        """Count the flagged values up to and including each one, within its row."""
        return running(flags, self.starts)


def running(flags: np.ndarray, starts: Ints) -> Ints:
    """Count flags cumulatively, afresh from each of `starts`, whose last is the length."""
    total = np.zeros(len(flags) + 1, dtype=np.int32 if len(flags) < 2**31 else np.int64)
    np.cumsum(flags, out=total[1:])
    return total[1:] - np.repeat(total[starts[:-1]], np.diff(starts))


def firsts(keys: Ints) -> np.ndarray:
    """Flag the first of each run of equal keys."""
    flags = np.ones(len(keys), dtype=bool)
    flags[1:] = keys[1:] != keys[:-1]
    return flags


def records(groups: Ints, scores: Ints) -> np.ndarray:
    """Flag the integer scores that beat all earlier ones of their group, a run of equal keys."""
    if not len(scores):
        return np.zeros(0, dtype=bool)
    lifted = np.cumsum(firsts(groups)) * (int(scores.max()) - int(scores.min()) + 1) + scores
    return firsts(np.maximum.accumulate(lifted))
