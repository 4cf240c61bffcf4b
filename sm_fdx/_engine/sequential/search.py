"""Decide whether any set's threshold reaches a level, cheapest means first, within a budget."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from itertools import count
from operator import attrgetter

import numpy as np

from sm_fdx._base.typing import Ints
from sm_fdx._engine.sequential.enumeration import best_set, open_sets
from sm_fdx._engine.sequential.program import Program, Verdict
from sm_fdx._engine.sequential.relaxation import (
    MAX_GATE_SIZE,
    Bound,
    entry_bounds,
    greedy_picks,
    row_bounds,
)
from sm_fdx._engine.sequential.solver import branch
from sm_fdx._engine.sequential.step import Step

# Work is counted in operations, each about one array element handled. A round of numpy calls
# costs this many whatever its size.
_ROUND = 8_000
# The most picks that a list of sets may hold, over all of its sets.
_LISTED_PICKS = 2**24
_IMPOSSIBLE, _UNKNOWN = Verdict(True), Verdict(False)


class OutOfWorkError(Exception):
    """The next piece of work costs more than is left."""


class Effort(IntEnum):
    """The most expensive technique that a decision may use."""

    ROW_BOUND = 0
    ENUMERATION = 1
    ENTRY_BOUND = 2
    SOLVER = 3


class Search:
    """Spends `work` on decisions.

    What it does next never depends on how much is left, except that it stops. So a run with
    less work is the start of the run with more. `listing` is the work that one enumeration may
    take.
    """

    def __init__(self, work: float, listing: float) -> None:
        self.work = work
        self._listing = listing

    def spend(self, work: float) -> None:
        """Pay for work, or raise `OutOfWorkError`."""
        if work > self.work:
            raise OutOfWorkError
        self.work -= work

    def decide(self, step: Step, level: float, caps: Ints, effort: Effort) -> Verdict:
        """Find picks, by rank, whose threshold is at least `level`, or prove there are none.

        The level must be above ``step.least``.
        """
        self.spend(5 * _ROUND + 3 * len(step.values) + 2 * len(step.members))
        program = Program(step, level, caps)
        if program.n_rows < program.target:
            return _IMPOSSIBLE
        verdict = self._settle(program, effort)
        return (
            verdict if verdict.picked is None else Verdict(False, program.columns[verdict.picked])
        )

    def highest(self, step: Step, caps: Ints, effort: Effort, reached: float) -> float | None:
        """Return the highest threshold of any set, given one `reached`, or None if too hard."""
        # A threshold is always the value of a gate, so bisect among those.
        values = np.unique(step.values[step.values <= step.ceiling()])
        while len(values := values[values > reached]):
            middle = len(values) // 3
            verdict = self.decide(step, values[middle], caps, effort)
            if verdict.impossible:
                values = values[:middle]
            elif verdict.picked is None:
                return None
            else:
                reached = step.threshold(verdict.picked)
        return reached

    def _settle(self, program: Program, effort: Effort) -> Verdict:
        """Try the bounds, the greedy search, enumeration and the solver, as far as `effort`."""
        unit_cost = _ROUND + program.size + 25 * len(program.columns)
        prices = np.ones(program.n_rows)
        bound = self._tightest(row_bounds(program, prices), unit_cost)
        if bound.excess < 0:
            return _IMPOSSIBLE
        for picked in greedy_picks(program):
            self.spend(2 * unit_cost)
            if program.solved_by(picked):
                return Verdict(False, picked)
        if effort < Effort.ENUMERATION:
            return _UNKNOWN
        tighten = effort >= Effort.ENTRY_BOUND and program.gate_size < MAX_GATE_SIZE
        verdict = self._enumerate(program, bound, self._listing / (20 if tighten else 1))
        if tighten and not verdict.settled:
            rounds = entry_bounds(program, prices)
            bound = self._tightest(rounds, 2 * unit_cost + 2 * program.gate_size)
            if bound.excess < 0:
                return _IMPOSSIBLE
            verdict = self._enumerate(program, bound, self._listing)
        for tries in count():
            if verdict.settled or effort < Effort.SOLVER:
                break
            # The solver reports no count of its work, so it is paid for by size, in advance.
            nodes = min(20 * 10**tries, 2**31 - 1)
            self.spend((100 * _ROUND + 100 * program.gate_size**2) * (1 + nodes // 100))
            verdict = branch(program, nodes)
        return verdict

    def _tightest(self, rounds: Iterator[Bound], unit_cost: int) -> Bound:
        """Return the best of these bounds, stopping at one that proves infeasibility."""
        best = next(rounds)
        self.spend(unit_cost)
        while best.excess >= 0 and (bound := next(rounds, None)) is not None:
            self.spend(unit_cost)
            best = min(best, bound, key=attrgetter("excess"))
        return best

    def _enumerate(self, program: Program, bound: Bound, work: float) -> Verdict:
        size = len(bound.picked)
        unit_cost = 4 * size + (program.gate_size + 8 * len(program.deficits)) / 40
        most = int(min(work / unit_cost, _LISTED_PICKS / size))
        sets = open_sets(program, bound, most)
        if sets is None:
            self.spend(_ROUND + most * size)
            return _UNKNOWN
        self.spend(5 * _ROUND + len(sets) * unit_cost)
        picked = best_set(program, sets)
        return Verdict(picked is None, picked)
