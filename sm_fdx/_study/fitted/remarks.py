"""The notes on fitted results' inputs, and the warnings about their own estimates."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from sm_fdx._base.checks import name_some
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.fitted.model import FittedModel

# An estimate that is half a standard error off lowers its interval's coverage from 0.95 to 0.92.
_FAR = 0.5
_TITLES = {
    "var_weights": "Weights",
    "freq_weights": "Frequency weights",
    "exposure": "Exposure",
    "offset": "Offset",
    "trials": "Trials",
    "strata": "Strata",
    "entry": "Entry times",
}


def describe(models: list[FittedModel], remarks: Remarks) -> None:
    """Say each fact once, with the models that it is true of."""
    owners: dict[str, list[Any]] = {}
    for model in models:
        for fact in _facts(model):
            owners.setdefault(fact, []).append(model.label)
    for fact, labels in owners.items():
        some = f", in {name_some(labels)}" if len(labels) < len(models) else ""
        remarks.say("model-inputs", f"{fact}{some}.")
    if far := [x for x in models if x.distance > _FAR]:
        remarks.say(
            "unreliable-estimates",
            f"The estimates of {name_some([x.label for x in far])} are up to "
            f"{max(x.distance for x in far):.2g} standard errors from the solution of the model's "
            "equations; fit again with another method. The tests are not affected.",
        )
    if unsettled := [x.label for x in models if x.unsettled]:
        remarks.say(
            "unreliable-estimates",
            f"The variances of {name_some(unsettled)} did not converge, so the standard errors may "
            "be wrong; fit again with method='powell', or with fewer random effects. The tests "
            "hold for any variances.",
        )
    if lacking := [x.label for x in models if not np.isfinite(np.diagonal(x.cov)).any()]:
        remarks.say(
            "unreliable-estimates",
            f"statsmodels gave no standard errors for {name_some(lacking)}, so there are no "
            "intervals. It gives none if it cannot invert the Hessian, or for a Cox model with "
            "groups if a row is censored before the first event; such rows can be left out. The "
            "tests are not affected.",
        )


def _facts(model: FittedModel) -> Iterator[str]:
    kind = model.kind
    for role, name in model.input_names.items():
        yield f"{_TITLES[role]}: {name or 'as given to the model'}"
    if kind.random_effects:
        yield f"Random effects: {', '.join(kind.random_effects)}"
    if kind.correlation is not None:
        yield f"Working correlation: {kind.correlation.lower()}"
    if not all(isinstance(x, Real) for x in kind.levels) or kind.levels != sorted(kind.levels):
        yield f"Order of the categories: {' < '.join(map(str, kind.levels))}"
    if kind.status is not None and not np.isin(kind.status, (0, 1)).all():
        yield "The event is status 1, and every other status counts as censored"
