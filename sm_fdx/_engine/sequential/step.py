"""One step down: how the threshold depends on which rejected columns are taken for null."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sm_fdx._base.typing import Ints
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.sequential.tail import Tail, firsts, records


class Step:
    """The thresholds of the sets made of all unrejected columns and `picks` rejected ones.

    A row crosses at a value if at least `need` of its values in the set are that large.
    So each value is a gate, which opens when `deficits` of the row's rejected columns down to
    that value are picked. Those columns are ``members[begins:ends]``. `need` is ``need(v)`` in
    program.py, and a deficit its ``d``.

    Attributes
    ----------
    least : float
        The threshold with nothing picked. A threshold under the tail's floor reads as -inf.
    """

    def __init__(
        self, tail: Tail, max_exceedances: int, rejected: int, picks: int, need: Ints | int
    ) -> None:
        self.max_exceedances, self.rejected, self.picks = max_exceedances, rejected, picks
        pickable = tail.ranks < rejected
        counts = tail.running(pickable)
        deficits = need - tail.running(~pickable)
        gates = np.flatnonzero(deficits <= np.minimum(counts, picks))
        rows, counts, deficits = tail.rows[gates], counts[gates], np.maximum(deficits[gates], 0)

        sure = np.flatnonzero(deficits == 0)
        sure = sure[firsts(rows[sure])]
        self.least = self._quantile(tail.values[gates[sure]])
        # A gate matters only if it can open first in its row, at a value that can count.
        last = np.full(tail.n_rows, len(gates))
        last[rows[sure]] = sure
        early = np.arange(len(gates)) <= last[rows]
        keep = np.flatnonzero(early & (tail.values[gates] >= self.least))
        # Nor does it if an earlier one opens whenever it does.
        keep = keep[records(rows[keep], counts[keep] - deficits[keep])]
        self.rows, self.values, self.deficits = rows[keep], tail.values[gates[keep]], deficits[keep]
        counts = counts[keep]

        widths = np.zeros(tail.n_rows, dtype=np.intp)
        np.maximum.at(widths, self.rows, counts)
        offsets = np.cumsum(widths) - widths
        places = np.flatnonzero(pickable)
        self.members = tail.ranks[places[spans(np.searchsorted(places, tail.starts[:-1]), widths)]]
        self.begins = offsets[self.rows]
        self.ends = self.begins + counts

    def threshold(self, picked: Ints) -> float:
        """Return the threshold of the set that holds the rejected columns `picked`."""
        flags = np.zeros(self.rejected, dtype=bool)
        flags[picked] = True
        total = np.concatenate([[0], np.cumsum(flags[self.members])])
        opened = np.flatnonzero(total[self.ends] - total[self.begins] >= self.deficits)
        return self._quantile(self.values[opened[firsts(self.rows[opened])]])

    def ceiling(self) -> float:
        """Bound every set's threshold, by letting each row have its own picks."""
        return self._quantile(self.values[firsts(self.rows)])

    def _quantile(self, crossed: np.ndarray) -> float:
        if len(crossed) <= self.max_exceedances:
            return -np.inf
        return float(np.partition(crossed, -self.max_exceedances - 1)[-self.max_exceedances - 1])


def spans(begins: Ints, lengths: Ints) -> Ints:
    """Join the ranges that start at `begins` and have `lengths`."""
    return np.arange(lengths.sum()) + np.repeat(begins - np.cumsum(lengths) + lengths, lengths)


def exact_step(tail: Tail, picks: int, build: Callable[[], Step]) -> Step:
    """Build a step on a tail so deep that no set's threshold lies under its floor."""
    if tail.floor is None:
        tail.deepen(picks)
    while (step := build()).least == -np.inf and tail.floor != -np.inf:
        tail.deepen(picks)
    return step


def fdx_step(tail: Tail, levels: ErrorLevels, rejected: int) -> Step:
    """Return the step of the paper's sequential method that follows `rejected` rejections."""
    max_exceedances, picks = levels.max_exceedances(tail.n_rows), int(levels.allowed(rejected))
    need = (levels.allowed(np.arange(len(tail.falling) + 1)) + 1).astype(np.int32)
    if rejected == len(tail.falling):
        # Under the least observed value a row needs more values than there are picks.
        tail.cover(tail.falling[-1])
        return Step(tail, max_exceedances, rejected, picks, need[tail.reached])
    return exact_step(
        tail, picks, lambda: Step(tail, max_exceedances, rejected, picks, need[tail.reached])
    )
