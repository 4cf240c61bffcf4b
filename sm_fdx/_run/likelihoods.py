"""Fit the null model of each hypothesis about a likelihood, and find its contributions."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from sm_fdx._base.status import Status
from sm_fdx._base.threads import single_blas
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import Groups
from sm_fdx._likelihood.efficient import efficient_score
from sm_fdx._likelihood.newton import Likelihood, moves
from sm_fdx._run.executor import progress_bar
from sm_fdx._scores.likelihood import observed_statistic, ratio_shrinkage, variance_share
from sm_fdx._scores.plain import gram, larger
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.fitted.family import ModelFamily, Tests
from sm_fdx._study.fitted.model import FittedModel
from sm_fdx._study.units import Units


@dataclass(frozen=True)
class Scored:
    """One hypothesis. Its contributions are contrasts by the family's rows, or by its units.

    `df` of the contrasts, and `n_params` of all parameters, are identified.
    """

    status: Status
    statistic: float = np.nan
    by_row: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    by_unit: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    df: int = 0
    n_params: int = 0


def score_likelihoods(
    family: ModelFamily, tests: Tests, units: Units, progress: bool | None
) -> dict[tuple[int, int], Scored]:
    """Return each of these `tests`, by the places of its model and its term."""
    scored = {}
    with (
        np.errstate(all="ignore"),
        single_blas(),
        progress_bar(progress, "fitting", len(tests)) as tick,
    ):
        for j, model_tests in tests.items():
            for t, hypothesis in model_tests.items():
                scored[j, t] = _score(family.models[j], hypothesis, family.places[j], units)
            tick(1)
    return scored


def _score(model: FittedModel, hypothesis: Hypothesis, rows: Ints, units: Units) -> Scored:
    """Return the efficient score test of one hypothesis, or the status that prevents it."""
    assert isinstance(model.kind.data, Likelihood)
    try:
        score = efficient_score(model.kind.data, hypothesis.contrasts, hypothesis.constants)
    except (ValueError, ArithmeticError):
        score = None
    if score is None:
        return Scored(Status.NOT_CONVERGED)
    if score.df == 0 or score.n_params >= model.n_rows:
        return Scored(Status.FEW_ROWS if score.df else Status.NOT_ESTIMABLE)
    by_row = np.zeros((len(score.nu), len(units.whole.codes)))
    by_row[:, rows] = score.nu
    if (ways := units.two_ways) is None:
        by_unit, n_units = units.whole.sum(by_row), len(np.unique(units.whole.codes[rows]))
        variance = gram(by_unit[None])
    else:
        sums = [x.sum(by_row) for x in (ways.first, ways.second, ways.cells)]
        first, second, cells = (gram(x[None]) for x in sums)
        by_unit, n_units = np.hstack(sums[:2]), min(ways.first.size, ways.second.size)
        variance = larger(first + second, larger(first, second) + cells) - cells
    kept_share, n_events = (
        variance_share(score, model.n_rows, n_units),
        model.kind.n_events or model.n_rows,
    )
    shrinkage = ratio_shrinkage(score.n_params, n_events, model.kind.n_compared or n_events)
    independent = _independent(model.kind.strata, units.whole.codes[rows]).sum(score.nu)
    statistic = observed_statistic(
        score, by_unit, variance[0], independent @ independent.T, kept_share, shrinkage
    )
    if not np.isfinite(statistic):
        return Scored(Status.OVERFLOW)
    status = Status.SEPARATED if moves(hypothesis.contrasts, score.escape) else Status.OK
    return Scored(status, statistic, by_row, by_unit, score.df, score.n_params)


def _independent(strata: Ints | None, units: Ints) -> Groups:
    """Group the rows of each stratum that flips whole, since conditioning ties them together."""
    rows = np.arange(len(units))
    if strata is not None:
        first = Groups(strata).firsts[strata]
        rows = np.where(np.isin(strata, strata[units != units[first]]), rows, first)
    return Groups(rows)
