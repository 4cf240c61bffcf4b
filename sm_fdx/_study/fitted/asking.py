"""Resolve `test` into each fitted model's hypotheses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._study.design.terms import Hypothesis, shorthand
from sm_fdx._study.fitted.family import ModelFamily, Tests
from sm_fdx._study.fitted.model import FittedModel

#: The term of a fit in which each model has one test, and not all the same.
OWN_TEST = "each model's own"


@dataclass(frozen=True)
class Asked:
    """The family's `terms`, and each model's `tests` of them.

    A model has no test of a term that it lacks, or that a dict with a test for `each` gave only
    to others.
    """

    terms: list[Any]
    listed: bool
    tests: Tests
    each: bool


def ask(family: ModelFamily, test: Any) -> Asked:
    """Resolve one test or a list for all models, or a dict with one of those for each."""
    each = isinstance(test, Mapping)
    if each and (unknown := [label for label in test if label not in family.labels]):
        raise ValueError(
            f"test names {name_some(unknown)}, which is not among the results "
            f"{name_some(family.labels)}"
        )
    if each and (lacking := [label for label in family.labels if label not in test]):
        raise ValueError(f"test has no entry for {name_some(lacking)}; it needs one per result")
    requests = {j: test[family.labels[j]] if each else test for j in family.places}
    listed = any(
        pd.api.types.is_list_like(request) or shorthand(request) for request in requests.values()
    )
    by_model, errors = {}, []
    for j, request in requests.items():
        names = list(request) if pd.api.types.is_list_like(request) else [request]
        by_model[j], failed = _resolve(family.models[j], names)
        if each and failed:
            raise next(iter(failed.values()))
        errors.append(failed)
    # A term that only some models lack gets a status in those. One that all lack is an error.
    for name, error in errors[0].items():
        if all(name in failed for failed in errors):
            raise error
    terms = list(dict.fromkeys(h.name for hypotheses in by_model.values() for h in hypotheses))
    if not listed:
        tests = {j: {0: hypotheses[0]} for j, hypotheses in by_model.items() if hypotheses}
        terms = terms if len(terms) == 1 else [OWN_TEST]
    else:
        tests = {
            j: {terms.index(h.name): h for h in hypotheses}
            for j, hypotheses in by_model.items()
            if hypotheses
        }
    return Asked(terms, listed, tests, each)


def _resolve(model: FittedModel, names: list[Any]) -> tuple[list[Hypothesis], dict[Any, Exception]]:
    """Return the hypotheses that a model has, and the error for each of the other `names`."""
    failed: dict[Any, Exception] = {}
    try:
        hypotheses = model.resolve(names)
    except ValueError as error:
        for name in names:
            try:
                model.resolve([name])
            except ValueError as cause:
                failed[name] = ValueError(f"in the result {model.label!r}, {cause}")
        if not failed:
            raise error from None
        rest = [name for name in names if name not in failed]
        hypotheses = model.resolve(rest) if rest else []
    for hypothesis in (h for h in hypotheses if None in model.scales(h)):
        raise ValueError(
            f"test={hypothesis.name!r} is about the dispersion of {model.label!r}, whose null "
            "value may lie on the edge of its range; test a coefficient"
        )
    return hypotheses, failed
