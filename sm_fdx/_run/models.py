"""A batch's full and null models, as the first pass fits them and later passes rebuild them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._glm.estimates import point_estimates
from sm_fdx._glm.instruments import FirstStage
from sm_fdx._glm.irls import Fit, Problem
from sm_fdx._glm.negbin import fit_glm
from sm_fdx._glm.working import Working
from sm_fdx._resampling.base import TermDesign
from sm_fdx._run.blocks import Batch
from sm_fdx._run.plan import Plan
from sm_fdx._scores.scores import Scores


@dataclass(frozen=True)
class Full:
    """The full models, and the strength of their first stage if they have one."""

    problem: Problem
    fit: Fit
    work: Working
    first_stage: Floats | float = np.nan

    @classmethod
    def of(cls, plan: Plan, batch: Batch, fit: Fit | None = None) -> Full:
        """Fit the full models, or rebuild them from a stored `fit`."""
        first_stage = _first_stage(plan, batch)
        exog = batch.exog if first_stage is None else first_stage.exog
        problem = batch.problem(exog, plan.levels)
        fit = fit or fit_glm(problem)
        work = Working.of(problem, fit, exog, observed=True)
        if first_stage is None:
            return cls(problem, fit, work)
        strength = first_stage.strength(problem, work, plan.covariance)
        return cls(problem, fit, first_stage.structural(work), strength)


@dataclass(frozen=True)
class Null:
    """The null models of one hypothesis, their scores, and its unweighted columns."""

    problem: Problem
    fit: Fit
    work: Working
    scores: Scores
    design: TermDesign

    @classmethod
    def of(
        cls, plan: Plan, batch: Batch, term: int, fit: Fit | None = None, full: Fit | None = None
    ) -> Null:
        """Fit the null models of hypothesis number `term`, or rebuild them from a stored `fit`.

        With a margin, the null model depends on the `full` one, which is fitted if not given.
        """
        hypothesis = plan.hypotheses[term]
        tested, others = hypothesis.split(batch.exog)
        shift = hypothesis.constants @ tested if hypothesis.constants.any() else None
        if hypothesis.limits is not None:
            full_model = Full.of(plan, batch, full)
            estimates = point_estimates(
                full_model.problem, full_model.fit, full_model.work, hypothesis.contrasts
            )
            shift = hypothesis.nearest_null(estimates) * tested[:, 0]
        if plan.instruments is not None:
            # Under the null the instruments do not affect the response (Anderson and Rubin 1949).
            first_stage, tested = _first_stage(plan, batch), plan.instruments.columns
            if first_stage is not None and tested.shape[1] == 1:
                # An instrument that lowers the take-up reverses the effect's sign.
                signs = np.where(first_stage.loadings * hypothesis.contrasts.sum() < 0, -1.0, 1.0)
                tested = tested * signs[:, :, None]
        problem = batch.problem(others, plan.levels, shift)
        fit = fit or fit_glm(problem)
        work = Working.of(problem, fit, others)
        b = work.basis.complement(tested * work.a[:, None])[0]
        scores = Scores.of(work, b, problem.family.unit_phi)
        design = TermDesign(term, tested, others, batch.design_rows, batch.scheme)
        return cls(problem, fit, work, scores, design)


def _first_stage(plan: Plan, batch: Batch) -> FirstStage | None:
    if (instruments := plan.instruments) is None:
        return None
    return FirstStage.of(
        batch.exog, instruments.endogenous, instruments.columns, batch.weights, plan.levels
    )
