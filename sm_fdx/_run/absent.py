"""Find the responses that are observed in only one of the compared groups."""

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

# The statuses that such a response would otherwise have.
_GENERAL_STATUSES = Status.NOT_ESTIMABLE, Status.FEW_ROWS, Status.CONSTANT


@dataclass(frozen=True)
class OneGroup:
    """A pass that marks the hypotheses whose response has values in just one of the `groups`."""

    groups: list[Bools]

    @classmethod
    def of(cls, study: Study, plan: Plan) -> OneGroup:
        """Find each hypothesis's groups."""
        return cls([compared_groups(h.contrasts, study.design) for h in plan.hypotheses])

    def suspects(self, study: Study, fitted: Fitted) -> Bools:
        """Mark the untested hypotheses with missing rows, where the design has several groups."""
        rows = (
            np.ones((1, study.n_rows), bool) if study.subgroups is None else study.subgroups.masks
        )
        subgroup = np.arange(len(fitted.nobs)) % len(rows)
        lacking = (fitted.nobs > 0) & (fitted.nobs < rows.sum(axis=1)[subgroup])
        # Elsewhere an absence is a zero, and a gap says nothing.
        lacking &= np.array([family.linear for family in study.families])[study.family_codes]
        has_groups = self._count(rows)[subgroup] > 1
        return np.isin(fitted.status, _GENERAL_STATUSES) & lacking[:, None] & has_groups

    def _count(self, present: Bools) -> Ints:
        """Return how many of each hypothesis's groups have a row that is `present`."""
        return np.column_stack([(present @ groups.T).sum(axis=1) for groups in self.groups])

    def __call__(
        self, shared: tuple[Plan, Ints], task: Task, reducer: None, tick: Callable[[int], Any]
    ) -> tuple[slice, Bools]:
        """Read a chunk again, since its batches hold none of the responses that were invalid."""
        reader, piece = shared[0].reader, fetch(task.chunk.pieces["endog"])
        in_one_group = task.columns >= 0
        for start in range(0, len(in_one_group), reader.size):
            if in_one_group[span := slice(start, start + reader.size)].any():
                present = ~np.isnan(load(piece[:, span], reader.rows["endog"]))
                in_one_group[span] &= self._count(present) == 1
        return task.chunk.span, in_one_group
