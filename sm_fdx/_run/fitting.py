"""The first pass: fit each response's full and null models, and find the observed statistics."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from sm_fdx._base.status import Status
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.estimates import estimate
from sm_fdx._glm.irls import Fit, Problem
from sm_fdx._glm.linalg import dot
from sm_fdx._glm.negbin import fit_glm
from sm_fdx._glm.working import Working
from sm_fdx._run.blocks import Batch, Slab
from sm_fdx._run.plan import Plan
from sm_fdx._scores.measures import MEASURES, measure
from sm_fdx._scores.scores import Scores
from sm_fdx._study.terms import Hypothesis


@dataclass(frozen=True)
class Fitted:
    """Results with one row for each response.

    Attributes
    ----------
    values, errors : ndarray
        For each of the plan's contrasts.
    interval_dof : ndarray
        For each tested contrast, its interval's degrees of freedom; infinite for a normal one.
    df_resid : ndarray
        Of the full model.
    first_stage : ndarray
        The instruments' F statistic, or NaN.
    status, statistic, measures, control_mean : ndarray
        For each hypothesis.
    """

    nobs: Ints
    dispersion: Floats
    values: Floats
    errors: Floats
    interval_dof: Floats
    df_resid: Floats
    first_stage: Floats
    control_mean: Floats
    status: Ints
    statistic: Floats
    measures: Floats

    @classmethod
    def empty(cls, plan: Plan, m: int) -> Fitted:
        """Return results for `m` responses of which nothing is known."""
        estimands, tests = (m, len(plan.contrasts)), (m, len(plan.hypotheses))
        return cls(
            nobs=np.zeros(m, np.int64),
            dispersion=np.full(m, np.nan),
            values=np.full(estimands, np.nan),
            errors=np.full(estimands, np.nan),
            interval_dof=np.full((m, sum(len(h.contrasts) for h in plan.hypotheses)), np.inf),
            df_resid=np.full(m, np.nan),
            first_stage=np.full(m, np.nan),
            control_mean=np.full(tests, np.nan),
            status=np.zeros(tests, np.uint8),
            statistic=np.full(tests, np.nan),
            measures=np.zeros(tests, MEASURES),
        )

    def put(self, span: slice, other: Fitted) -> None:
        """Fill in a slab's results."""
        for field in fields(self):
            getattr(self, field.name)[span] = getattr(other, field.name)


@dataclass(frozen=True)
class Stored:
    """A batch's fits, from which later passes go on without fitting again."""

    checksum: int
    full: Fit
    nulls: list[Fit]


def null_problem(
    plan: Plan, batch: Batch, hypothesis: Hypothesis
) -> tuple[Problem, Floats, Floats]:
    """Return the null model's problem, the tested columns and the nuisance columns."""
    tested, others = hypothesis.split(batch.exog)
    shift = hypothesis.constants @ tested if hypothesis.constants.any() else None
    return batch.problem(others, plan.levels, shift), tested, others


def null_scores(
    problem: Problem, work: Working, tested: Floats, prior: Floats | None = None
) -> Scores:
    """Adjust the tested columns for the others."""
    b = work.basis.complement(tested * work.a[:, None])[0]
    return Scores.of(work, b, problem.family.unit_phi, prior)


def fit_slab(plan: Plan, slab: Slab) -> tuple[slice, Fitted, list[Stored]]:
    """Fit a slab's responses."""
    found = Fitted.empty(plan, len(slab.status))
    screened, stored = np.zeros(len(slab.status), np.uint8), []
    for batch in plan.reader.batches(slab, screened, found.nobs):
        problem = batch.problem(batch.exog, plan.levels)
        full = fit_glm(problem)
        work = Working.of(problem, full, batch.exog, observed=True)
        found.values[batch.places], found.errors[batch.places] = estimate(
            problem, full, work, plan.contrasts, plan.options.cov_type, plan.clusters
        )
        found.df_resid[batch.places] = work.dof
        if batch.family.estimates_dispersion:
            found.dispersion[batch.places] = np.where(full.converged, full.alpha[:, 0], np.nan)
        nulls = [_test(plan, batch, t, full, work.dof, found) for t in range(len(plan.hypotheses))]
        stored.append(Stored(batch.checksum(), full, nulls))
    found.status[screened > 0] = screened[screened > 0, None]
    return slab.span, found, stored


def _test(plan: Plan, batch: Batch, t: int, full: Fit, full_dof: Ints, found: Fitted) -> Fit:
    """Fit the null model of hypothesis `t`, and record the test."""
    problem, tested, others = null_problem(plan, batch, plan.hypotheses[t])
    fit = fit_glm(problem)
    work = Working.of(problem, fit, others)
    scores = null_scores(problem, work, tested)
    statistic = plan.resampling.observed(scores)
    first = batch.exog.shape[1] + sum(len(h.contrasts) for h in plan.hypotheses[:t])
    values = found.values[batch.places, first : first + tested.shape[1]]
    lost = np.isinf(values).any(axis=1) | (
        np.isnan(values).all(axis=1) & full.separated.any(axis=1)
    )
    perfect = work.perfect(problem)
    reasons = {
        Status.FEW_ROWS: (full_dof < 1) & ((scores.df > 0) | (work.dof < 1)),
        Status.NOT_CONVERGED: ~fit.converged,
        Status.NOT_ESTIMABLE: (work.dof == full_dof) | ((scores.df == 0) & ~perfect),
        Status.PERFECT_FIT: perfect,
        Status.OVERFLOW: ~np.isfinite(statistic),
        Status.ESTIMATE_FAILED: ~full.converged,
        Status.SEPARATED: lost,
    }
    status = np.select(list(reasons.values()), list(reasons))
    where = batch.places, t
    found.status[where] = status
    found.statistic[where] = np.where(status <= Status.ESTIMATE_FAILED, statistic, np.nan)
    found.measures[where] = measure(scores, plan.resampling.units, plan.factors, batch.mean[:, 0])
    if (control := plan.hypotheses[t].control) is not None:
        weights = batch.weights * control
        found.control_mean[where] = dot(batch.y, weights) / weights.sum(axis=1)
    return fit
