"""Tell the responses that one group lacks altogether from others that cannot be tested."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_fdx._base.status import Status
from sm_fdx._base.typing import Bools, Ints
from sm_fdx._run.fitting import Fitted
from sm_fdx._run.plan import Plan
from sm_fdx._run.scanning import Task
from sm_fdx._study.data.columns import fetch, load
from sm_fdx._study.design.controls import compared_groups
from sm_fdx._study.study import Study

# What a response with values in one group alone would otherwise be called.
_VAGUER = Status.NOT_ESTIMABLE, Status.FEW_ROWS, Status.CONSTANT


@dataclass(frozen=True)
class OneGroup:
    """A pass that marks the hypotheses whose response has values in just one of the `groups`."""

    groups: list[Bools]

    @classmethod
    def of(cls, study: Study, plan: Plan) -> OneGroup:
        """Find each hypothesis's groups."""
        return cls([compared_groups(h.contrasts, study.design) for h in plan.hypotheses])

    def suspects(self, study: Study, fitted: Fitted) -> Bools:
        """Mark the untested hypotheses that lack rows, where the design itself has the groups."""
        rows = (
            np.ones((1, study.n_rows), bool) if study.subgroups is None else study.subgroups.masks
        )
        subgroup = np.arange(len(fitted.nobs)) % len(rows)
        lacking = (fitted.nobs > 0) & (fitted.nobs < rows.sum(axis=1)[subgroup])
        # Elsewhere an absence is a zero, and a gap says nothing.
        lacking &= np.array([family.linear for family in study.families])[study.family_codes]
        offered = self._count(rows)[subgroup] > 1
        return np.isin(fitted.status, _VAGUER) & lacking[:, None] & offered

    def _count(self, present: Bools) -> Ints:
        return np.column_stack([(present @ groups.T).sum(axis=1) for groups in self.groups])

    def __call__(
        self, shared: tuple[Plan, Ints], task: Task, reducer: None, tick: Callable[[int], Any]
    ) -> tuple[slice, Bools]:
        """Read a chunk again, as the screening keeps no rows of the responses that it drops."""
        reader, piece = shared[0].reader, fetch(task.chunk.pieces["endog"])
        found = task.columns >= 0
        for start in range(0, len(found), reader.size):
            if found[span := slice(start, start + reader.size)].any():
                present = ~np.isnan(load(piece[:, span], reader.rows["endog"]))
                found[span] &= self._count(present) == 1
        return task.chunk.span, found
