"""The certified method: step down only as far as is proven, over sets within nested caps.

docs/sequential.md proves the guarantee. The search first tries a level many ranks down, and halves
its stride where it finds no proof. It is complete when it finds an admissible set whose threshold
keeps the next hypothesis unrejected. The threshold is a proven upper bound on the exact one, and in
a complete run both give the same rejections.

It rejects at least what the paper's sequential method does:

- Q never rises as c falls. If I is admissible at ``c' <= c``, then adding everything outside R(c)
  gives a larger set that is admissible at c; apply (1). So the exact descent ``c_{k+1} = Q(c_k)``
  has one end point, and smaller steps that go on until none is possible reject the same.
- A set admissible at c holds at most ``floor(gamma |R(c)|)`` rejected hypotheses, so it lies within
  one of the paper's sets. By (1), Q(c) is at most the paper's next threshold from c. With the point
  above, induction puts each exact certified threshold at or under the paper's.

The paper's threshold is also at least q(N) on the event E, so the lower of the two is valid too.
A search that is cut short therefore runs the sequential method as well.

One unit of the budget is 300,000 operations, plus two for each resample and each false discovery
that the single step tolerates, so the same budget buys more work on a larger problem.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.sequential.methods import TooManySetsError, sequential
from sm_fdx._engine.sequential.search import Effort, OutOfWorkError, Search
from sm_fdx._engine.sequential.step import Step, fdx_step
from sm_fdx._engine.sequential.tail import Tail

DEFAULT_BUDGET = 1000
# Operations in one unit of the budget, before the part that grows with the problem.
_UNIT = 300_000
_LISTING = 100 * _UNIT
_POLISH = 100 * _UNIT


def certified(
    tail: Tail, levels: ErrorLevels, threshold: float, budget: int | None
) -> tuple[float, bool]:
    """Lower the single-step `threshold`. Also say whether no budget would reject more."""
    budget = DEFAULT_BUDGET if budget is None else budget
    rejected = tail.rejections(threshold)
    if rejected == 0:
        return threshold, True
    unit = _UNIT + 2 * tail.n_rows * int(levels.allowed(rejected))
    descent = _Descent(tail, levels, threshold, Search(budget * unit, _LISTING))
    with suppress(OutOfWorkError):
        descent.run()
    lowest = descent.threshold
    if not descent.complete and budget >= DEFAULT_BUDGET:
        # The paper's threshold is proven too, so never return less than it would have.
        with suppress(TooManySetsError):
            lowest = min(lowest, sequential(tail, levels, threshold))
    return lowest, descent.complete or tail.rejections(lowest) == len(tail.falling)


class _Descent:
    """The step-down search. Its `threshold` is valid throughout, so it can stop at any time."""

    def __init__(self, tail: Tail, levels: ErrorLevels, threshold: float, search: Search) -> None:
        self._tail, self._levels, self._search = tail, levels, search
        self._caps = levels.allowed(tail.reaching(tail.falling))
        self.threshold = threshold
        self.complete = False

    def run(self) -> None:
        """Go down in strides of ranks, which halve where no proof is found."""
        tail, search = self._tail, self._search
        step = self._step()
        # Some set attains `reached`, so this step cannot go under it.
        reached = step.least
        stride, thorough, streak = len(tail.falling), False, 0
        while (room := tail.rejections(reached) - step.rejected) > 0:
            stride = min(stride, room)
            effort = Effort.ENTRY_BOUND if stride > 1 else Effort.SOLVER
            level = tail.falling[step.rejected + stride - 1]
            caps = self._caps[: step.rejected]
            verdict = search.decide(step, level, caps, effort if thorough else Effort.ROW_BOUND)
            if verdict.impossible:
                # A threshold is always the value of a gate.
                self.threshold = float(step.values[step.values < level].max(initial=-np.inf))
                step = self._step()
                reached, streak = step.least, streak + 1
                stride *= 2 if streak % 3 == 0 else 1
                continue
            if verdict.picked is not None:
                reached = step.threshold(verdict.picked)
            if stride == 1 and not thorough:
                stride, thorough = max(1, room // 8), True
            else:
                stride = max(1, stride // 2)
            streak = 0
        self.complete = True
        # The rejections are final. Pinning the threshold between two of them is worth little work.
        search.work = min(search.work, _POLISH)
        exact = search.highest(step, self._caps[: step.rejected], Effort.SOLVER, reached)
        if exact is not None:
            self.threshold = min(self.threshold, exact)

    def _step(self) -> Step:
        self._search.spend(1)  # An empty budget reads nothing.
        step = fdx_step(self._tail, self._levels, self._tail.rejections(self.threshold))
        self._search.spend(4 * len(self._tail.values))
        return step
