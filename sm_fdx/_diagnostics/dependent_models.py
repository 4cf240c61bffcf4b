"""The check for dependent rows, where it needs more than one part of fitted results.

That is for models that are not GLMs, and for models of different rows, such as one for each visit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._diagnostics.dependence import JOINTLY
from sm_fdx._diagnostics.design_effect import MOST_COLUMNS, RowScores, expected_squares, summed
from sm_fdx._diagnostics.subjects import (
    ClusterSearch,
    Dependence,
    candidate_clusters,
    tested_columns,
    without_measurements,
)
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.linalg import Basis
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.fitted.family import ModelFamily
from sm_fdx._study.units import Units

#: The codes of the warnings that rows belong together, of which a fit needs only one.
DEPENDENCE = "dependent-rows", "forgotten-groups"
_MOST_MODELS = 8
# Models have different rows if together they have this many times as many as the largest.
_DIFFERENT_ROWS = 1.25


def dependent_models(
    family: ModelFamily,
    tests: dict[int, Hypothesis],
    units: Units,
    by_row: Callable[[list[int]], list[Floats]],
) -> Iterator[Notice]:
    """Check one test of each model. `by_row` gives some models' contributions under the null."""
    if not (tests and candidate_clusters(family.base.candidates, units)):
        return
    others = [j for j in tests if not family.models[j].is_glm][:_MOST_MODELS]
    trials = [([j], f"the test of {tests[j].name!r}") for j in others]
    if apart := _of_different_rows(family, tests):
        trials.append((apart, JOINTLY.format("the models")))
    for members, what in trials:
        own = {j: tests[j] for j in members}
        if dependence := _search(family, own, units, by_row(members), len(trials)):
            text = f"{dependence.describe(what, units)}; give groups={dependence.column!r}."
            yield notice("forgotten-groups", text, {"groups": dependence.column})
            return


def _of_different_rows(family: ModelFamily, tests: dict[int, Hypothesis]) -> list[int]:
    """Return some models of different rows: those of one response if there are any."""
    by_response: dict[tuple[str | None, int], list[int]] = {}
    for j, hypothesis in tests.items():
        by_response.setdefault((family.models[j].response, len(hypothesis.contrasts)), []).append(j)
    largest = max(by_response.values(), key=len)
    width = len(tests[largest[0]].contrasts)
    for members in (largest, [j for j in tests if len(tests[j].contrasts) == width]):
        members = members[:_MOST_MODELS]
        most = max(len(family.places[j]) for j in members)
        if len(family.rows_of(members)) >= _DIFFERENT_ROWS * most:
            return members
    return []


def _search(
    family: ModelFamily,
    tests: dict[int, Hypothesis],
    units: Units,
    by_row: list[Floats],
    tries: int,
) -> Dependence | None:
    """Try the sum of these models' scores, on the rows that any of them has."""
    rows = family.rows_of(list(tests))
    units = units.on_rows(rows)
    candidates = candidate_clusters({k: x[rows] for k, x in family.base.candidates.items()}, units)
    tested, parts = np.zeros((len(next(iter(tests.values())).contrasts), len(rows))), []
    for (j, hypothesis), values in zip(tests.items(), by_row, strict=True):
        design, own = family.models[j].design, np.searchsorted(rows, family.places[j])
        candidates = without_measurements(candidates, design, hypothesis)
        tested[:, own] = tested_columns(design, hypothesis)
        others = np.hstack([np.ones((1, 1, len(own))), hypothesis.split(design.columns)[1]])
        parts.append(_at_estimates(values[:, rows], own, tested[:, own], others))
    parts = [x for x in parts if x.values.shape == parts[0].values.shape]
    return ClusterSearch(candidates, units, tested, tries).best(summed(parts))


def _at_estimates(values: Floats, rows: Ints, tested: Floats, others: Floats) -> RowScores:
    """Take the estimated effect out of a model's contributions, which has only some `rows`.

    A row's share in the information is taken from its own squares, and what fitting does to
    the clusters' sums from least squares on the same columns.
    """
    slopes = np.linalg.lstsq(values.T, np.ones(values.shape[1]), rcond=None)[0]
    values = values[:MOST_COLUMNS] * (1 - slopes @ values)
    basis = Basis.of(others, np.ones((1, len(rows))))
    b, weights = basis.complement(tested[None])[0][0], np.zeros(values.shape)
    weights[:, rows] = (b * b).sum(axis=0)
    expected = partial(_expected_on, rows, b, basis)
    return RowScores(values[None], weights[None], cache(expected))


def _expected_on(rows: Ints, b: Floats, basis: Basis, clusters: Groups) -> float:
    return expected_squares(b, basis, Groups(clusters.codes[rows], clusters.size))
