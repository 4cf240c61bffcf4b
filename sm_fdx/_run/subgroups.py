"""Fit each subgroup on its own rows, so that the work does not grow with the other subgroups.

All still take the resamples of the whole study, and so give the results that it would.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sm_fdx._base.typing import Ints
from sm_fdx._run.plan import Plan, plan_on_rows
from sm_fdx._study.data.columns import Columns
from sm_fdx._study.study import Study
from sm_fdx._study.units import Units


@dataclass(frozen=True)
class Compact:
    """A subgroup as a `study` of its `rows` alone, with its `plan` and `units`."""

    study: Study
    plan: Plan
    units: Units
    rows: Ints


def compact_subgroups(study: Study, plan: Plan, units: Units) -> tuple[Compact, ...]:
    """Return every subgroup, or none if the study must be fitted on all its rows."""
    if study.subgroups is None or not study.stored_by_subgroup:
        return ()
    subgroups = []
    for number, mask in enumerate(study.subgroups.masks):
        sub_study, rows = _subgroup(study, number), np.flatnonzero(mask)
        whole = units.own[number] if units.own else units
        sub_units = replace(whole.on_rows(rows), own=())
        if (
            sub_plan := plan_on_rows(plan.of(number), study, whole, sub_study, sub_units, rows)
        ) is None:
            return ()
        subgroups.append(Compact(sub_study, sub_plan, sub_units, rows))
    return tuple(subgroups)


def _subgroup(study: Study, number: int) -> Study:
    """Return one subgroup of a study that is `stored_by_subgroup`, as a study of its rows."""
    assert study.subgroups is not None
    rows, span = study.subgroups.masks[number], slice(number, None, len(study.subgroups.masks))
    places, kept = np.arange(np.count_nonzero(rows)), study.kept.copy()
    kept[study.kept] = rows
    tables = {name: x.matrix.tables[number] for name, x in study.matrices.items()}
    vectors = {name: x[rows] for name, x in study.vectors.items()}
    responses = replace(
        study.responses,
        labels=study.responses.labels[span].droplevel(-1),
        values=Columns(study.responses.values.matrix.tables[number], places),
        status=study.responses.status[span],
    )
    return replace(
        study,
        responses=responses,
        design=study.design.on_rows(rows),
        vectors=vectors | {name: x for name, x in tables.items() if x.ndim == 1},
        matrices={name: Columns(x, places) for name, x in tables.items() if x.ndim == 2},
        family_codes=study.family_codes[span],
        groups=None if study.groups is None else study.groups[rows].remove_unused_categories(),
        strata=None if study.strata is None else study.strata[rows].remove_unused_categories(),
        kept=kept,
        subgroups=None,
        filtered=None if study.filtered is None else study.filtered[span],
        candidates={
            k: np.unique(x[rows], return_inverse=True)[1] for k, x in study.candidates.items()
        },
    )
