"""The estimates and standard errors that came with fitted results, as a record holds them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sm_fdx._base.meaning import Estimand, Meaning, ResponseModel, link_scale
from sm_fdx._base.typing import Bools
from sm_fdx._glm.families import Family
from sm_fdx._study.design.estimands import adjusted_for, find_estimands, plain_names
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.fitted.asking import Asked
from sm_fdx._study.fitted.family import ModelFamily
from sm_fdx._study.fitted.kinds import GLMData
from sm_fdx._study.fitted.model import FittedModel


def own_estimates(family: ModelFamily, asked: Asked) -> dict[str, Any]:
    """Return the fields of a `Record` that hold estimates. Each model lacks the others' columns."""
    models, shape = family.models, (len(family.models), len(asked.terms))
    columns = list(dict.fromkeys(name for j in family.places for name in models[j].names))
    place = {name: k for k, name in enumerate(columns)}
    coefficients = [_coefficients(asked, t) for t in range(shape[1])]
    starts = np.cumsum([len(columns), *map(len, coefficients)])
    values, errors = np.full((2, len(models), starts[-1]), np.nan)
    means, dispersion = np.full(shape, np.nan), np.full(len(models), np.nan)
    for j in family.places:
        model, where = models[j], [place[name] for name in models[j].names]
        values[j, where], errors[j, where] = model.estimate(np.eye(len(where)))
        dispersion[j] = model.kind.dispersion
        for t, h in asked.tests.get(j, {}).items():
            means[j, t] = _control_mean(model, h.control)
            if (slots := _slots(h, coefficients[t])) is not None:
                where = [starts[t] + slot for slot in slots]
                values[j, where], errors[j, where] = model.estimate(h.contrasts)
    width = starts[-1] - len(columns)
    return {
        "meaning": _meaning(family, asked, coefficients),
        "columns": columns,
        "coefficients": coefficients,
        "values": values,
        "errors": errors,
        "nobs": np.array([x.nobs if x.converged else 0 for x in models]),
        "dispersion": dispersion,
        "contrasts": np.zeros((width, len(columns))),
        "interval_dof": np.repeat([[float(x.interval_dof)] for x in models], width, axis=1),
        "df_resid": np.array([x.df_resid if x.converged else np.nan for x in models]),
        "first_stage": np.full(len(models), np.nan),
        "control_mean": means,
        "model_codes": np.arange(len(models)),
        "clusters": np.zeros((len(models), 0), np.int64),
    }


def _control_mean(model: FittedModel, rows: Bools | None) -> float:
    """Return a GLM's weighted mean in some rows, per unit of any exposure; else NaN."""
    data = model.kind.data
    if rows is None or not isinstance(data, GLMData) or not data.weights[rows].any():
        return np.nan
    exposure = np.exp(model.kind.inputs.get("exposure", 0 * data.y))
    weights = data.weights[rows]
    return float(
        np.average(data.y[rows], None, weights) / np.average(exposure[rows], None, weights)
    )


def response_model(family: Family, estimands: list[Estimand]) -> ResponseModel:
    """Say on what scale a family's coefficients are, and which way they point."""
    low, high = family.link(np.array([0.25, 0.75]))
    scale = link_scale(family.link_name)
    if family.power_link:
        scale = {1: "identity", -1: "inverse", -2: "inverse square"}.get(family.link.power, "link")
    direction: Literal[-1, 0, 1] = 1 if low < high else -1 if low > high else 0
    fields = family.name, family.link_name, scale, direction, estimands
    return ResponseModel("linear" if family.linear else "glm", *fields)


def _coefficients(asked: Asked, t: int) -> list[Any]:
    """Name a term's coefficients. It has one if that is so in any model."""
    hypotheses = [tests[t] for tests in asked.tests.values() if t in tests]
    if any(len(h.names) == 1 for h in hypotheses):
        return [asked.terms[t]]
    return list(dict.fromkeys(name for h in hypotheses for name in h.names))


def _slots(hypothesis: Hypothesis, names: list[Any]) -> list[int] | None:
    """Return the places of a test's coefficients among its term's, if there is room for them."""
    if len(names) > 1:
        return [names.index(name) for name in hypothesis.names]
    return [0] if len(hypothesis.names) == 1 else None


def _estimands(model: FittedModel, h: Hypothesis, names: list[Any]) -> dict[int, Estimand]:
    design = model.design
    estimands = find_estimands([h], design.makeup, design.codings.values())
    if len(model.kind.equations) > 1:
        # Only a coefficient's full name says which equation it is in.
        estimands = [replace(x, comparison=None, period=None) for x in estimands]
    if (slots := _slots(h, names)) is None:
        references = {k: v for x in estimands for k, v in x.references.items()}
        null = estimands[0].null if len({x.null for x in estimands}) == 1 else None
        slots, estimands = [0], [Estimand(str(h.name), null, None, references, joint=True)]
    return dict(zip(slots, estimands, strict=True))


def _response_model(
    model: FittedModel, tests: dict[int, Hypothesis], estimands: list[dict[int, Estimand]]
) -> ResponseModel:
    kind, scales = model.kind, {t: model.scale(h) for t, h in tests.items()}
    scale, *others = set(scales.values()) or {kind.scale}
    listed = [
        replace(x, scale=scales.get(t)) if others else x
        for t, some in enumerate(estimands)
        for _, x in sorted(some.items())
    ]
    if isinstance(kind.data, GLMData):
        plain = replace(response_model(kind.data.family, listed), success=model.success)
        return (
            replace(plain, kind="other", family=kind.name, link=None) if model.whitened else plain
        )
    scale = "parameter" if others else scale
    return ResponseModel("other", kind.name, None, scale, 0 if scale == "parameter" else 1, listed)


def _meaning(family: ModelFamily, asked: Asked, coefficients: list[list[Any]]) -> Meaning:
    by_test = {
        (j, t): _estimands(family.models[j], h, coefficients[t])
        for j, tests in asked.tests.items()
        for t, h in tests.items()
    }
    # Where a model has no test, it is said to have that of the others.
    usual: list[dict[int, Estimand]] = [{} for _ in coefficients]
    for (_, t), estimands in by_test.items():
        usual[t] = estimands | usual[t]
    models = [
        _response_model(
            model,
            asked.tests.get(j, {}),
            [some | by_test.get((j, t), {}) for t, some in enumerate(usual)],
        )
        for j, model in enumerate(family.models)
    ]
    designs = [family.models[j].design for j in asked.tests]
    sides = list(dict.fromkeys(family.models[j].right_side for j in asked.tests))
    first = next(iter(asked.tests))
    tested = np.vstack([h.contrasts for h in asked.tests[first].values()]).any(axis=0)
    controls = (
        adjusted_for(designs[0], tested, np.zeros_like(tested)) if len(sides) < 2 else ([], [])
    )
    single = (
        family.models[j].design for j in asked.tests if not family.models[j].kind.equations[1:]
    )
    variables = plain_names(
        [*(term for design in designs for term in design.terms), *asked.terms],
        (pair for x in single for pair in zip(x.names, x.makeup, strict=False)),
    )
    rates = any(x.is_glm and np.any(x.kind.inputs.get("exposure", 0)) for x in family.models)
    return Meaning(models, [], *controls, sides, variables, own_models=True, rates=rates)


def describe_results(family: ModelFamily) -> dict[str, Any]:
    """Return the fields of a `Setup` that say which models were fitted."""
    models = [family.models[j] for j in family.places]
    links = (x.kind.data.family.link_name for x in models if isinstance(x.kind.data, GLMData))
    pairs = dict.fromkeys((str(k), str(v)) for x in models for k, v in x.design.references.items())
    names = [name for name, _ in pairs]
    return {
        "family": ", ".join(dict.fromkeys(x.kind.name for x in models)),
        "link": ", ".join(dict.fromkeys(links)),
        "cov_type": ", ".join(dict.fromkeys(x.cov_type for x in models)),
        "references": {name: level for name, level in pairs if names.count(name) == 1},
    }
