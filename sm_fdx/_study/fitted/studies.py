"""The study that `glm` would make of some fitted GLMs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sm_fdx._base.memory import require_memory
from sm_fdx._base.status import Status
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.families import as_family
from sm_fdx._study.data.columns import Columns
from sm_fdx._study.data.responses import Responses
from sm_fdx._study.design.matrix import Design
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.fitted.family import ModelFamily, Tests
from sm_fdx._study.fitted.grouping import involved
from sm_fdx._study.fitted.kinds import GLMData
from sm_fdx._study.study import Study

# The designs are held, and finding the units and checking them take two working copies.
_COPIES = 3
_GAUSSIAN = as_family("gaussian")


def glm_study(
    family: ModelFamily, tests: Tests, responses: Ints, status: Ints
) -> tuple[Study, list[Hypothesis]]:
    """Return the study of the models at the places `responses`, and its hypotheses.

    Those that have no `tests` keep their `status`, and borrow the numbers of the first that has.
    """
    members = [j if j in tests else next(iter(tests)) for j in responses.tolist()]
    factors = family.with_factors(tests)[0].design.factors
    if family.models[members[0]].whitened:
        family, status = _as_least_squares(family, tests, responses, status)
    data = [x for j in members if isinstance(x := family.models[j].kind.data, GLMData)]
    # Copies of a row share one entry of each table.
    originals, rows = np.unique(family.firsts, return_inverse=True)

    def table(values: list[Floats]) -> Floats:
        _require(len(members) * len(originals), len(members))
        padded = np.full((len(members), len(originals)), np.nan)
        for row, j, model_values in zip(padded, members, values, strict=True):
            row[rows[family.places[j]]] = model_values
        return padded

    vectors, matrices = dict(family.base.vectors), {}
    for name, neutral in ("offset", 0.0), ("var_weights", 1.0):
        if any((x.inputs[name] != neutral).any() for x in data):
            padded = table([x.inputs[name] for x in data])
            # Models that agree wherever their rows overlap share one vector, as in a formula fit.
            low, high = np.fmin.reduce(padded), np.fmax.reduce(padded)
            if np.array_equal(low, high, equal_nan=True):
                vectors[name] = np.where(np.isnan(low), neutral, low)[rows]
            else:
                matrices[name] = Columns(padded.T, rows)
    values = Columns(table([x.y for x in data]).T, rows)
    families = {x.family.key: x.family for x in data}
    design, hypotheses = _design(family, members, tests, factors)
    study = replace(
        family.base,
        responses=Responses(family.labels[responses], values, status, {}, True),
        design=design,
        vectors=vectors,
        matrices=matrices,
        families=list(families.values()),
        family_codes=np.array([list(families).index(x.family.key) for x in data]),
    )
    return study, hypotheses


def _as_least_squares(
    family: ModelFamily, tests: Tests, responses: Ints, status: Ints
) -> tuple[ModelFamily, Ints]:
    """Replace mixed models and GEEs by the regressions of their whitened rows.

    A GEE that is not linear is linearized at its null fit, so that its score there is kept.
    """
    models, status = list(family.models), status.copy()
    for j, model_tests in tests.items():
        model, hypothesis = models[j], next(iter(model_tests.values()))
        assert isinstance(model.kind.data, GLMData)
        equations, columns = model.kind.data.equations, model.design.columns[0]
        predictor: Floats | None = np.zeros(model.n_rows)
        with np.errstate(all="ignore"):
            if model.linearized:
                tested, others = hypothesis.split(columns[None])
                predictor = equations.solve(others[0], hypothesis.constants @ tested[0])
            if predictor is None:
                status[responses == j], x, y = Status.NOT_CONVERGED, columns, equations.y
            else:
                x, residuals = equations.linearize(np.vstack([columns, predictor]), predictor)
                x, y = x[:-1], x[-1] + residuals
        inputs = {"offset": np.zeros(len(y)), "var_weights": 1.0 * (equations.weights > 0)}
        kind = replace(model.kind, data=GLMData(_GAUSSIAN, y, inputs, model.kind.data.counts))
        models[j] = replace(model, kind=kind, design=replace(model.design, columns=x[None]))
    return replace(family, models=models), status


def _design(
    family: ModelFamily, members: list[int], tests: Tests, factors: dict[str, Ints]
) -> tuple[Design, list[Hypothesis]]:
    """Give the models one design if they agree on it, and else each its own."""
    first, n = family.models[members[0]].design, family.base.n_rows
    hypotheses = [replace(h, control=None) for h in tests[members[0]].values()]
    if (shared := _shared_columns(family, members)) is not None:
        return replace(first, columns=shared[None], factors=factors, codings={}), hypotheses
    # The columns that the tests involve come first, and the others need no common names.
    used, width = involved(tests[members[0]]), max(len(family.models[j].names) for j in members)
    _require(_COPIES * len(members) * width * n, len(members))
    columns, usable = np.zeros((len(members), width, n)), np.zeros((len(members), n), bool)
    for k, j in enumerate(members):
        model_columns, front = family.models[j].design.columns[0], involved(tests[j])
        columns[k][: len(model_columns), family.places[j]] = [
            *model_columns[front],
            *np.delete(model_columns, front, axis=0),
        ]
        usable[k, family.places[j]] = True
    columns, usable = columns.take(family.firsts, axis=2), usable.take(family.firsts, axis=1)
    n_others = width - len(used)
    names = [*(first.names[k] for k in used), *range(n_others)]
    design = Design(names, {name: [k] for k, name in enumerate(names)}, columns, usable, factors)
    moved = (np.pad(h.contrasts[:, used], [(0, 0), (0, n_others)]) for h in hypotheses)
    return design, [replace(h, contrasts=x) for h, x in zip(hypotheses, moved, strict=True)]


def _shared_columns(family: ModelFamily, members: list[int]) -> Floats | None:
    """Return the design's columns on all rows, if the models agree wherever their rows overlap."""
    names = family.models[members[0]].names
    if any(family.models[j].names != names for j in members):
        return None
    _require(_COPIES * len(names) * family.base.n_rows, len(members))
    shared = np.full((len(names), family.base.n_rows), np.nan)
    for j in members:
        model_columns, known = family.models[j].design.columns[0], shared[:, family.places[j]]
        if not ((known == model_columns) | np.isnan(known)).all():
            return None
        shared[:, family.places[j]] = model_columns
    return np.nan_to_num(shared).take(family.firsts, axis=1)


def _require(n_values: int, n_models: int) -> None:
    require_memory(
        8 * n_values,
        f"Laying {n_models:,} fitted models side by side",
        "Test fewer of them. Each observation that freq_weights counts is a row; sampling weights "
        "are var_weights.",
    )
