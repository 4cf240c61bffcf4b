"""The 0-1 program of a step: whether some picks make enough rows cross at a level.

The symbols are those of the proof in docs/sequential.md; the task is to show ``Q(c) < tau``.

For a value v, let ``need(v) = floor(gamma * #{i: T_0i >= v}) + 1``. Then ``s_g(I) >= tau`` exactly
when row g has a value ``v >= tau`` such that at least ``need(v)`` members of I have ``T_gi >= v``.
Say that the row *crosses*. And ``q(I) >= tau`` exactly when more than ``alpha * w`` rows cross.

The unrejected hypotheses are always in I. Let ``x_i`` be 1 for the rejected ones that are *picked*
to join them. Each v of a row gives a *gate*: the rejected hypotheses with ``T_gi >= v``, of which
some number d, its *deficit*, must be picked. A row crosses if one of its gates opens. Rows that
always cross, or never can, drop out, and leave a *target* number that must still cross. Gates that
open only when another does drop out too; a row's remaining gates are nested, and d grows with them.
So ``Q(c) < tau`` exactly when no picks within the nested limits make the target number cross.

The first of these that succeeds settles that. The tests compare each with trying every set.

1. Counting: it is impossible if fewer rows are left than the target.
2. Row prices, a greedy search whose picks are checked in integers, and entry prices
   (relaxation.py).
3. Enumeration of every largest set of picks that the better price bound leaves open. One more pick
   never stops a row from crossing.
4. ``scipy.optimize.milp`` (solver.py).
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._engine.sequential.step import Step, spans
from sm_fdx._engine.sequential.tail import firsts, records


@dataclass(frozen=True)
class Verdict:
    """The answer to a program: `impossible`, solved by `picked`, or neither if unknown."""

    impossible: bool
    picked: Ints | None = None

    @property
    def settled(self) -> bool:
        """Whether the question is answered."""
        return self.impossible or self.picked is not None


class Program:
    """Pick columns so that `target` more rows cross at `level` or above.

    Rows that cross whatever is picked, or never, are left out, and so are the columns that
    help no row. A row crosses when one of its gates has `deficits` of its members picked.
    A row's gates are nested: each has more members, and a larger deficit, than the last.

    Parameters
    ----------
    step : Step
    level : float
    caps : ndarray
        For each rejected column, the most picks among the columns of that cap or less.
        They never fall with rank.

    Attributes
    ----------
    columns : ndarray
        The ranks of the columns that are left. The methods number them from 0.
    shares : sparse array
        Rows by columns: ``a_gi`` of relaxation.py. A crossing row's picks sum to at least 1.
    deficits, owners, leads : ndarray
        For each gate: its ``d``, its row, and whether it is that row's first.
    """

    def __init__(self, step: Step, level: float, caps: Ints) -> None:
        gates = np.flatnonzero(step.values >= level)
        always_crossing = np.unique(step.rows[gates[step.deficits[gates] == 0]])
        self.target = step.max_exceedances + 1 - len(always_crossing)
        gates = gates[~np.isin(step.rows[gates], always_crossing)]
        usable = caps[step.members] > 0
        usable_before = np.concatenate([[0], np.cumsum(usable)])
        begins, ends = usable_before[step.begins[gates]], usable_before[step.ends[gates]]
        rows, deficits = step.rows[gates], step.deficits[gates]

        # Drop the gates that cannot open, and those that open only when another one does.
        keep = np.flatnonzero(ends - begins >= deficits)[::-1]
        keep = keep[records(rows[keep], -deficits[keep])][::-1]
        keep = keep[records(rows[keep], (ends - begins - deficits)[keep])]
        begins, self._ends, self.deficits = begins[keep], ends[keep], deficits[keep]
        self.leads = firsts(rows[keep])
        self.owners = np.cumsum(self.leads) - 1
        self.n_rows = int(self.leads.sum())

        # A gate's shell holds the members that the gate before it lacks.
        shell_begins = np.where(self.leads, begins, np.roll(self._ends, 1))
        widths = self._ends - shell_begins
        ranks = step.members[usable][spans(shell_begins, widths)]
        self.columns, self._members = np.unique(ranks, return_inverse=True)
        self.caps = caps[self.columns]
        self._ends = np.cumsum(widths)
        starts = (self._ends - widths)[self.leads]
        self._begins = starts[self.owners]
        self.size = len(ranks)
        self.shares = sparse.csr_array(
            (np.repeat(1 / self.deficits, widths), self._members, np.append(starts, self.size)),
            shape=(self.n_rows, len(self.columns)),
            copy=True,
        )
        # Sums then run in rank order, however ties within a row were ordered.
        self.shares.sort_indices()

    @property
    def gate_size(self) -> int:
        """The number of entries in `gates`."""
        return int((self._ends - self._begins).sum())

    def gates(self) -> sparse.csr_array:
        """Return which columns are members of which gate."""
        widths = self._ends - self._begins
        members = self._members[spans(self._begins, widths)]
        matrix = sparse.csr_array(
            (np.ones(len(members), dtype=np.float32), members, np.append(0, np.cumsum(widths))),
            shape=(len(widths), len(self.columns)),
        )
        matrix.sort_indices()
        return matrix

    def missing(self, picked: Ints) -> Ints:
        """Return how many more picks each row needs to cross; 0 or less if it does."""
        flags = np.zeros(len(self.columns), dtype=bool)
        flags[picked] = True
        picked_before = np.concatenate([[0], np.cumsum(flags[self._members])])
        short = self.deficits - picked_before[self._ends] + picked_before[self._begins]
        return np.minimum.reduceat(short, np.flatnonzero(self.leads))

    def solved_by(self, picked: Ints) -> bool:
        """Check in integers that `picked` is within the caps and makes enough rows cross."""
        within = np.all(np.sort(self.caps[picked]) > np.arange(len(picked)))
        return bool(within and np.count_nonzero(self.missing(picked) <= 0) >= self.target)

    def heaviest(self, weights: Floats) -> Ints:
        """Return the picks within the caps whose non-negative weights sum highest."""
        # The caps are nested, so dropping the lightest pick at each overflow is optimal.
        heap: list[tuple[float, int]] = []
        for column, (weight, cap) in enumerate(
            zip(weights.tolist(), self.caps.tolist(), strict=True)
        ):
            if len(heap) < cap:
                heapq.heappush(heap, (weight, column))
            elif weight > heap[0][0]:
                heapq.heapreplace(heap, (weight, column))
        return np.sort(np.array([column for _, column in heap], dtype=np.intp))
