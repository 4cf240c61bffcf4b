"""The first pass: fit each response's full and null models, and find the observed statistics."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from sm_fdx._base.status import Status
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.estimates import CLUSTERED, estimate
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.irls import Fit
from sm_fdx._glm.linalg import dot
from sm_fdx._glm.working import Working
from sm_fdx._resampling.base import TermDesign
from sm_fdx._run.blocks import Batch, Chunk
from sm_fdx._run.executor import Tick
from sm_fdx._run.models import Full, Null
from sm_fdx._run.plan import Plan
from sm_fdx._scores.measures import MEASURES, measure
from sm_fdx._scores.scores import Scores


@dataclass(frozen=True)
class Fitted:
    """Results with one row for each response.

    Attributes
    ----------
    clusters : ndarray
        How many the response has, for each way in which the standard errors are clustered.
    values, errors : ndarray
        For each of the plan's contrasts.
    interval_dof, shortfall : ndarray
        For each tested contrast, as in `Estimates`.
    df_resid, scale : ndarray
        The full model's residual degrees of freedom and mean square.
    first_stage : ndarray
        The instruments' F statistic, or NaN.
    status, statistic, measures, control_mean : ndarray
        For each hypothesis.
    """

    nobs: Ints
    clusters: Ints
    dispersion: Floats
    values: Floats
    errors: Floats
    interval_dof: Floats
    shortfall: Floats
    df_resid: Floats
    scale: Floats
    first_stage: Floats
    control_mean: Floats
    status: Ints
    statistic: Floats
    measures: Floats

    @classmethod
    def empty(cls, plan: Plan, m: int) -> Fitted:
        """Return a table for `m` responses, to be filled in."""
        estimands, tests = (m, len(plan.contrasts)), (m, len(plan.hypotheses))
        tested = m, sum(len(h.contrasts) for h in plan.hypotheses)
        return cls(
            nobs=np.zeros(m, np.int64),
            clusters=np.zeros((m, len(_clusterings(plan))), np.int64),
            dispersion=np.full(m, np.nan),
            values=np.full(estimands, np.nan),
            errors=np.full(estimands, np.nan),
            interval_dof=np.full(tested, np.inf),
            shortfall=np.full(tested, np.nan),
            scale=np.full(m, np.nan),
            df_resid=np.full(m, np.nan),
            first_stage=np.full(m, np.nan),
            control_mean=np.full(tests, np.nan),
            status=np.zeros(tests, np.uint8),
            statistic=np.full(tests, np.nan),
            measures=np.zeros(tests, MEASURES),
        )

    def put(self, span: slice, other: Fitted) -> None:
        """Fill in a chunk's results."""
        for field in fields(self):
            # As bytes, since numpy copies a table of records slowly, one field after another.
            whole, part = (getattr(x, field.name) for x in (self, other))
            whole.reshape(len(whole), -1).view("u1")[span] = part.reshape(len(part), -1).view("u1")

    def take(self, span: slice) -> Fitted:
        """Return some responses' results, without copying them."""
        return Fitted(**{field.name: getattr(self, field.name)[span] for field in fields(self)})


@dataclass(frozen=True)
class Stored:
    """A batch's fits, from which later passes go on without fitting again.

    A small study also keeps each term's `scores` until its fit ends, so as not to read it again.
    """

    checksum: int
    full: Fit
    nulls: list[Fit]
    scores: list[tuple[Ints, Scores, TermDesign]] | None


def fit_chunk(
    plan: Plan, chunk: Chunk, room: float, tick: Tick
) -> tuple[slice, Fitted, list[Stored]]:
    """Fit a chunk's responses. Keep their scores if each needs no more values than `room`."""
    fitted = Fitted.empty(plan, len(chunk.status))
    input_status, stored = np.zeros(len(chunk.status), np.uint8), []
    for batch in plan.reader.batches(chunk, input_status, fitted.nobs):
        full = Full.of(plan, batch)
        _record_estimates(plan, batch, full, fitted)
        kept: list[tuple[Ints, Scores, TermDesign]] = []
        nulls, room_left = [], room * len(batch.places)
        for t in range(len(plan.hypotheses)):
            null = Null.of(plan, batch, t, full=full.fit)
            _record_test(plan.of(batch.scheme), batch, full, null, fitted)
            nulls.append(null.fit)
            scores, design = null.scores, null.design
            room_left -= sum(x.size for x in (scores.a, scores.b, scores.r, scores.basis.dense))
            room_left -= design.tested.size + design.others.size
            kept = [*kept, (batch.places, scores, design)] if room_left >= 0 else []
            tick(len(batch.places) / len(plan.hypotheses))
        stored.append(Stored(batch.checksum(), full.fit, nulls, kept or None))
    fitted.status[input_status > 0] = input_status[input_status > 0, None]
    tick(int(np.count_nonzero(input_status)))
    return chunk.span, fitted, stored


def _clusterings(plan: Plan) -> list[Groups]:
    return plan.covariance.ways if plan.covariance.cov_type in CLUSTERED else []


def _record_estimates(plan: Plan, batch: Batch, full: Full, fitted: Fitted) -> None:
    """Write the full models' estimates, errors and degrees of freedom into `fitted`."""
    fit, work, places = full.fit, full.work, batch.places
    estimates = estimate(full.problem, fit, work, plan.contrasts, plan.covariance)
    for field in fields(estimates):
        getattr(fitted, field.name)[places] = getattr(estimates, field.name)
    fitted.df_resid[places], fitted.first_stage[places] = work.dof, full.first_stage
    for way, groups in enumerate(_clusterings(plan)):
        fitted.clusters[places, way] = np.count_nonzero(groups.sum(batch.weights), axis=1)
    fitted.scale[places] = dot(work.r, work.r) / work.dof
    if batch.family.estimates_dispersion:
        fitted.dispersion[places] = np.where(fit.converged, fit.alpha[:, 0], np.nan)


def _record_test(plan: Plan, batch: Batch, full: Full, null: Null, fitted: Fitted) -> None:
    """Write one hypothesis's statuses, observed statistics and measures into `fitted`."""
    work, scores, t = null.work, null.scores, null.design.term
    statistic = plan.resampling.observed(scores)
    first = batch.exog.shape[1] + sum(len(h.contrasts) for h in plan.hypotheses[:t])
    values = fitted.values[batch.places, first : first + len(plan.hypotheses[t].contrasts)]
    separated = np.isinf(values).any(axis=1) | (
        np.isnan(values).all(axis=1) & full.fit.separated.any(axis=1)
    )
    perfect = work.perfect(null.problem)
    residual_dof = np.minimum(full.work.dof, work.dof - scores.df)
    reasons = {
        Status.INCOMPLETE: plan.resampling.needs_all_rows & (batch.weights == 0).any(axis=1),
        Status.FEW_ROWS: (residual_dof < 1) & ((scores.df > 0) | (work.dof < 1)),
        Status.NOT_CONVERGED: ~null.fit.converged,
        Status.NOT_ESTIMABLE: (work.dof == full.work.dof) | ((scores.df == 0) & ~perfect),
        Status.PERFECT_FIT: perfect,
        Status.OVERFLOW: ~np.isfinite(statistic),
        Status.ESTIMATE_FAILED: ~full.fit.converged,
        Status.SEPARATED: separated,
    }
    status = np.select(list(reasons.values()), list(reasons))
    where = batch.places, t
    fitted.status[where] = status
    fitted.statistic[where] = np.where(status <= Status.ESTIMATE_FAILED, statistic, np.nan)
    fitted.measures[where] = measure(
        scores, plan.resampling.units, plan.factors, _null_mean(batch, work)
    )
    if (control := plan.hypotheses[t].control) is not None:
        weights = batch.weights * control
        sizes = weights if batch.exposure is None else weights * np.nan_to_num(batch.exposure)
        fitted.control_mean[where] = dot(batch.y, weights) / sizes.sum(axis=1)


def _null_mean(batch: Batch, work: Working) -> Floats:
    """Return the mean of a linear null fit, which no rotation changes; else the response's."""
    mean = batch.mean[:, 0]
    if not batch.family.linear:
        return mean
    fitted = mean - dot(work.a, work.r) / dot(work.a, work.a)
    return np.where(np.abs(fitted) < 1e-9 * np.abs(mean), 0.0, fitted)
