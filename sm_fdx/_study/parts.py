"""A family of hypotheses, in the parts that are fitted apart and resampled together.

A formula gives one part. Fitted results give one for each group of models that are alike.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.record import hypothesis_order, label_hypotheses
from sm_fdx._base.status import Status
from sm_fdx._base.typing import Bools, Ints
from sm_fdx._study.design.terms import Hypothesis, resolve_tests
from sm_fdx._study.fitted.asking import Asked
from sm_fdx._study.fitted.family import ModelFamily, Tests
from sm_fdx._study.fitted.grouping import by_size, by_test
from sm_fdx._study.fitted.studies import glm_study
from sm_fdx._study.study import Study

# The plain sandwiches of statsmodels that we compute too, and so can check.
_SANDWICHES = ("cluster", "HC1", "HC0")


@dataclass(frozen=True)
class Part:
    """A `study` of the `responses` and `terms` at these places in the family's table.

    `rows` are its rows among the family's, or None if it has them all.
    """

    study: Study
    responses: Ints
    terms: Ints
    rows: Ints | None


@dataclass(frozen=True)
class GLMPart(Part):
    """GLMs that share their `hypotheses`.

    Where the standard errors to be shown are the user's, `cov_type` is the nearest of ours, and
    `same_errors` marks the responses whose intervals it reproduces. `separated` marks, by
    responses and terms, the infinite estimates of models that the study has only linearized.
    The rows of mixed models and GEEs have been `whitened`.
    """

    hypotheses: list[Hypothesis]
    cov_type: str | None = None
    same_errors: Bools | None = None
    separated: Bools | None = None
    whitened: bool = False


@dataclass(frozen=True)
class LikelihoodPart(Part):
    """Some `models` that are not GLMs, and their `tests`. The study has only their rows.

    `names` are those of the terms, and `status` says why a model has no test of one.
    """

    models: ModelFamily
    tests: Tests
    names: list[Any]
    status: Ints


@dataclass(frozen=True)
class HypothesisFamily:
    """The `responses` by the `terms`, which the user may have `listed`.

    Attributes
    ----------
    status : ndarray
        Responses by terms: why a hypothesis is in no part.
    study, hypotheses
        What decides the units that all parts resample: all rows, and every nuisance factor.
    results : tuple or None
        The fitted models and what is asked of them, if the estimates are the user's own.
    """

    responses: pd.Index
    terms: list[Any]
    listed: bool
    status: Ints
    parts: list[GLMPart | LikelihoodPart]
    study: Study
    hypotheses: list[Hypothesis]
    formula: str | None
    results: tuple[ModelFamily, Asked] | None = None

    @classmethod
    def of_study(cls, study: Study, test: Any, formula: str | None) -> HypothesisFamily:
        """Resolve a `test` in one study."""
        hypotheses, design = resolve_tests(test, study.design)
        study, labels = replace(study, design=design), study.responses.labels
        part = GLMPart(study, np.arange(len(labels)), np.arange(len(hypotheses)), None, hypotheses)
        status = np.zeros((len(labels), len(hypotheses)), np.uint8)
        terms, listed = [h.name for h in hypotheses], pd.api.types.is_list_like(test)
        return cls(labels, terms, listed, status, [part], study, hypotheses, formula)

    @classmethod
    def of_results(cls, models: ModelFamily, asked: Asked, *, split: bool) -> HypothesisFamily:
        """Group fitted models by their tests, and if they may be `split`, by their sizes too."""
        tests, shape = asked.tests, (len(models.labels), len(asked.terms))
        status = np.full(shape, Status.NOT_ASKED if asked.each else Status.NO_TERM, np.uint8)
        for j in set(range(shape[0])).difference(models.places):
            status[j] = models.models[j].status
        others = {j: group_tests for j, group_tests in tests.items() if not models.models[j].is_glm}
        groups = [
            {j: alike[j] for j in some}
            for alike in [*by_test(models, tests), *([others] if others else [])]
            for some in (by_size(models, [*alike]) if split else [alike])
        ]
        parts: list[GLMPart | LikelihoodPart] = []
        for group_tests in groups:
            members = [*group_tests]
            on_rows, rows = models.restricted(members) if len(groups) > 1 else (models, None)
            # A part that is the only one has the family's table, and so needs no joining.
            responses = np.array(members) if len(groups) > 1 else np.arange(shape[0])
            if members[0] in others:
                where = on_rows.base, responses, np.arange(shape[1]), rows
                parts.append(
                    LikelihoodPart(*where, on_rows, group_tests, asked.terms, status[responses])
                )
            else:
                untested = np.where(np.isin(responses, members), Status.OK, status[responses, 0])
                parts.append(
                    _glm_part(on_rows, group_tests, responses, untested.astype(np.uint8), rows)
                )
        if len(parts) == 1 and isinstance(parts[0], GLMPart):
            whole = parts[0].study, parts[0].hypotheses
        else:
            whole = models.with_factors(tests)
        sides = (f"{models.labels[j]} {models.models[j].right_side}" for j in models.places)
        fields = models.labels, asked.terms, asked.listed, status, parts
        return cls(*fields, *whole, "; ".join(sides), (models, asked))

    def labels(self) -> pd.Index:
        """Label every hypothesis."""
        return label_hypotheses(self.responses, self.terms, self.listed)

    def order(self) -> Ints:
        """Return the place of each of the `labels` in the flattened table."""
        return hypothesis_order(self.responses, len(self.terms))


def _glm_part(
    models: ModelFamily, tests: Tests, responses: Ints, status: Ints, rows: Ints | None
) -> GLMPart:
    study, hypotheses = glm_study(models, tests, responses, status)
    cov_types = {models.models[j].cov_type for j in tests}
    usable = (
        x for x in _SANDWICHES if x in cov_types and (x != "cluster" or study.groups is not None)
    )
    cov_type = next(usable, "nonrobust" if cov_types == {"nonrobust"} else "HC0")
    fits = (models.models[j] for j in responses)
    same = np.array(
        [x.cov_type == cov_type and np.isinf(x.interval_dof) and not x.whitened for x in fits]
    )
    terms = np.array(list(next(iter(tests.values()))))
    separated = np.zeros((len(responses), len(terms)), bool)
    for k, j in enumerate(responses.tolist()):
        if j in tests and models.models[j].linearized:
            separated[k] = [models.models[j].separates(h) for h in tests[j].values()]
    whitened = models.models[next(iter(tests))].whitened
    return GLMPart(study, responses, terms, rows, hypotheses, cov_type, same, separated, whitened)
