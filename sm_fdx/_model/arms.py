"""Summarize each response in the compared arms. The data are read for this only on request."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sm_fdx._base.arms import FIGURES, Arms, Summarized, describe_arms
from sm_fdx._base.record import Record
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._study.data.columns import fetch, load
from sm_fdx._study.data.numeric import INPUTS
from sm_fdx._study.design.compared import Arm, compared_arms
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.fitted.asking import Asked
from sm_fdx._study.fitted.family import ModelFamily
from sm_fdx._study.fitted.kinds import GLMData
from sm_fdx._study.fitted.model import FittedModel
from sm_fdx._study.parts import HypothesisFamily
from sm_fdx._study.study import Study

#: With more responses than a paper's table has, a saved file leaves the arms out.
MOST_SAVED = 1_000
# How many values of the responses are read at a time.
_VALUES_AT_ONCE = 2**20

_Described = tuple[list[Arm], bool, Ints, Floats]


def with_arms(record: Record, family: HypothesisFamily) -> Record:
    """Return the record with the figures of its arms."""
    if family.results is None:
        arms, weighted, kinds, figures = _of_study(family.study, family.hypotheses)
    else:
        arms, weighted, kinds, figures = _of_results(*family.results)
    # A count may happen to be only 0 or 1 in some subgroup.
    kinds = kinds.reshape(-1, record.n_subgroups).max(axis=1).repeat(record.n_subgroups)
    described = Arms([[*levels] for levels in arms], weighted)
    return replace(record, arms=described, arm_kinds=kinds.astype(np.uint8), arm_figures=figures)


def _of_study(study: Study, hypotheses: list[Hypothesis]) -> _Described:
    arms, m = compared_arms(hypotheses, study.design), len(study.responses.labels)
    kinds, figures = np.zeros(m, np.uint8), np.zeros((m, len(arms), len(FIGURES)))
    masks, step = np.array([*arms.values()]), max(_VALUES_AT_ONCE // study.n_rows, 1)
    for start in range(0, m if arms else 0, step):
        span, matrices = slice(start, start + step), {"y": study.responses.values, **study.matrices}
        data = {name: load(fetch(x.piece(span)), x.rows) for name, x in matrices.items()}
        data |= {name: np.broadcast_to(x, data["y"].shape) for name, x in study.vectors.items()}
        if study.design.usable is not None:
            data["y"][~study.design.usable[span]] = np.nan
        for code in np.unique(codes := study.family_codes[span]):
            members, glm = np.flatnonzero(codes == code), study.families[code]
            y, inputs = (
                data["y"][members],
                {x: data[x][members] for x in data.keys() & INPUTS.keys()},
            )
            inputs = {name: x for name, x in inputs.items() if INPUTS[name].applies(glm)}
            y[np.isnan(inputs.get("offset", 0 * y))] = np.nan
            exposure = inputs.get("exposure")
            if study.normalized:
                y, exposure = y / inputs.get("exposure", 1.0), None
            elif exposure is None and "offset" in inputs and glm.log_link and not glm.binomial:
                exposure = np.exp(inputs["offset"])
            weights, trials = inputs.get("var_weights", np.ones(1)), inputs.get("trials")
            where = start + members
            kinds[where], figures[where] = describe_arms(y, masks, weights, trials, exposure)
    kinds[:] = Summarized.MEAN if study.normalized else kinds
    return [*arms], "var_weights" in study.vectors | study.matrices, kinds, figures


def _of_results(family: ModelFamily, asked: Asked) -> _Described:
    """Each model has its own rows and design, so their arms are matched by name."""
    models = family.models
    by_model = {
        j: compared_arms(tests.values(), models[j].design) for j, tests in asked.tests.items()
    }
    arms = [*dict.fromkeys(arm for model_arms in by_model.values() for arm in model_arms)]
    kinds, figures = (
        np.zeros(len(models), np.uint8),
        np.zeros((len(models), len(arms), len(FIGURES))),
    )
    weighted = False
    for j, model_arms in by_model.items():
        kind = models[j].kind
        if not model_arms or (y := _outcome(models[j])) is None:
            continue
        ones, inputs = np.ones(len(y)), kind.inputs
        weights, trials = (inputs.get(name, ones) for name in ("var_weights", "trials"))
        exposure = next((x for k in ("exposure", "offset") if np.any(x := inputs.get(k, 0))), None)
        binomial = isinstance(kind.data, GLMData) and kind.data.family.binomial
        rate = exposure is not None and kind.scale in ("log", "count part") and not binomial
        rows = np.repeat(np.arange(len(y)), np.rint(inputs.get("freq_weights", ones)).astype(int))
        kinds[j : j + 1], figures[j, [*map(arms.index, model_arms)]] = describe_arms(
            (y * trials)[None, rows],
            np.array([*model_arms.values()])[:, rows],
            weights[rows],
            trials[rows] if (trials != 1).any() else None,
            np.exp(exposure[rows]) if exposure is not None and rate else None,
        )
        weighted |= bool(np.ptp(weights))
    return arms, weighted, kinds, figures


def _outcome(model: FittedModel) -> Floats | None:
    """Return what is counted or averaged. Categories that are not numbers have no mean."""
    kind, y = model.kind, np.asarray(model.keys.columns[None], float)
    if kind.status is not None:
        return (kind.status == 1) * 1.0
    if isinstance(kind.data, GLMData):
        return kind.data.y
    if kind.levels:
        levels = np.asarray(kind.levels)
        return levels[y.astype(int)] * 1.0 if levels.dtype.kind in "biuf" else None
    return None if kind.equations or y.ndim > 1 else y
