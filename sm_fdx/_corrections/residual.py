"""The residual method: resample again, with the effects that were found taken out.

docs/rotation.md has the steps, and the simulations on which they rest.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sm_fdx._base.record import Assumption, count_subgroups
from sm_fdx._base.threads import single_blas
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._corrections.effects import find_effects, floor_by_global_test
from sm_fdx._engine.core.single_step import crossings
from sm_fdx._engine.core.solution import Method, Solution
from sm_fdx._engine.solve import single_step, solve
from sm_fdx._glm.groups import inverse_or_zero
from sm_fdx._glm.linalg import dot
from sm_fdx._run.plan import Plan
from sm_fdx._run.scanning import Task, tested_scores
from sm_fdx._run.stream import IDENTITY, Runner, StreamSource, number_chosen, write_into
from sm_fdx._scores.measures import UnitSums
from sm_fdx._scores.moderated import LEAST_RESPONSES
from sm_fdx._scores.scores import Scores

# A list holds some null responses, and those with the most noise along the tested columns. So each
# keeps this many of its own standard errors, and this multiple of what a factor that the responses
# share predicts: more than 1, since noise in the residuals attenuates the prediction.
_OWN, _SHARED = 0.5, 1.5
# With at most this many residual degrees of freedom a factor hides better, and what is kept
# is multiplied by the second number over the degrees of freedom.
_FEW_DOF, _MORE_KEPT = 2, 4
# In a one-sided test, an effect this far on the other side is left out of the resamples.
_FAR = -2.5
# The most residuals that are held to find that factor.
_VALUES = 2**22

Tick = Callable[[int], Any]


def residual_defaults(
    method: Method, score: str | None, resampling: str | None, n_responses: int
) -> tuple[str | None, str]:
    """Return the score and the resampling, with the defaults that go with this `method`."""
    if resampling is not None:
        return score, resampling
    if not method.is_residual:
        return score, "sign-flip"
    # Some responses may not be testable, and the prior needs the rest.
    enough = n_responses >= 2 * LEAST_RESPONSES
    return "half-moderated" if score is None and enough else score, "rotation"


def require_rotation(assumes: Assumption, name: str) -> None:
    """Refuse resamples under which the method was not simulated."""
    if assumes != "normality":
        raise ValueError(
            f"method='residual' needs resampling='rotation', and this fit uses {name!r}. Rotation "
            "suits a few independent samples of nearly normal responses, such as log intensities; "
            "for any other study leave out method, or use method='certified'"
        )


def step_down(
    original: StreamSource, first: Solution, method: Method
) -> tuple[StreamSource, Solution]:
    """Go on from the `first`, single step. Return the last resamples, and their solution."""
    levels = first.levels
    runner, statistic = original.runner.fully_moderated(original.statistic)
    # An effect of the wrong sign swells the resamples as much, so effects are sought on both sides.
    two_sided, global_test = runner.changed(alternative="two-sided"), first
    if runner.plan.options.alternative != "two-sided":
        global_test = solve(
            original.through(original.runner.changed(alternative="two-sided")), levels, Method()
        )
    # Unless the single step finds something, nothing is found: that test is exact.
    n_exceeding = int(np.count_nonzero(global_test.crossings >= global_test.observed.max()))

    def table(chosen: Bools) -> Bools:
        marked = np.zeros(statistic.shape, dtype=bool)
        marked.flat[original.places[chosen]] = True
        return marked

    def among(runner: Runner, chosen: Bools) -> StreamSource:
        return original.through(runner, np.where(table(chosen), statistic, np.nan))

    effects = np.zeros(len(original.places), dtype=bool)
    if global_test.reject.any():
        removed = _removable_shares(runner, ~np.isnan(statistic))
        without_effects = partial(among, two_sided.changed(removed=removed))
        effects = find_effects(original.through(two_sided, statistic), without_effects, levels)
        runner = runner.changed(removed=removed * table(effects))
    source = original.through(runner, statistic)
    far = effects & (source.observed <= _FAR)
    competing = among(runner, ~far) if far.any() and not far.all() else source
    final_crossings = floor_by_global_test(
        crossings(competing, levels), source.observed, n_exceeding
    )
    return source, single_step(source.observed, final_crossings, levels, method)


def _scores_and_residuals(scores: Scores) -> tuple[Floats, Floats]:
    """Return the scores and the full model's residuals, whose squares add up to 1."""
    return dot(scores.b, scores.r[:, None]), UnitSums.residuals(scores)


def _scan_residuals(shared: tuple[Plan, Ints], task: Task, reducer: None, tick: Tick) -> list[Any]:
    batches = tested_scores(shared[0], task)
    return [
        (t, task.chunk.numbers(at), *_scores_and_residuals(scores))
        for (at, t), scores, _ in batches
    ]


def _predictors(runner: Runner, tested: Bools) -> dict[int, Floats]:
    """Return, for each term, the weights that predict a response's score from its residuals.

    They are subgroups by columns by rows, from one step of partial least squares across the
    responses. A true effect is unrelated to the residuals, but a shared factor that is correlated
    with the tested columns shows in both.
    """
    n_subgroups, n = count_subgroups(runner.study.responses.labels), runner.study.n_rows
    every = math.ceil(tested.sum() * n / _VALUES)
    counted = tested.reshape(-1, n_subgroups, tested.shape[1]).cumsum(axis=0) - 1
    sample = tested & (counted.reshape(tested.shape) % every == 0)
    batches: list[Any] = []
    runner.scan(_scan_residuals, None, IDENTITY, number_chosen(sample), batches.extend)
    # Subgroups that were fitted on their own rows differ in the number of those.
    n = max(e.shape[1] for *_, e in batches)
    batches = [(*leading, np.pad(e, ((0, 0), (0, n - e.shape[1])))) for *leading, e in batches]
    predictors = {}
    for t in np.flatnonzero(tested.any(axis=0)).tolist():
        term_batches = zip(*(part[1:] for part in batches if part[0] == t), strict=True)
        places, scores, residuals = map(np.concatenate, term_batches)
        # In one order, the sums are the same whatever the batches.
        order, predictors[t] = np.argsort(places), np.zeros((n_subgroups, scores.shape[1], n))
        for subgroup, predictor in enumerate(predictors[t]):
            members = order[places[order] % n_subgroups == subgroup]
            s, e = scores[members].T, residuals[members]
            with single_blas():
                predicted = (direction := s @ e) @ e.T
            slope = dot(predicted, s) * inverse_or_zero(dot(predicted, predicted))
            predictor[:] = direction * slope[:, None]
    return predictors


def _scan_removable(
    predictors: dict[int, Floats], shared: tuple[Plan, Ints], task: Task, reducer: None, tick: Tick
) -> tuple[slice, Floats]:
    shares = np.zeros(task.columns.shape)
    for (places, t), scores, _ in tested_scores(shared[0], task):
        s, e = _scores_and_residuals(scores)
        predictor = predictors[t][task.chunk.numbers(places) % len(predictors[t]), :, : e.shape[1]]
        per_size, dof = inverse_or_zero(np.sqrt(dot(s, s))), scores.dof - scores.df
        standard_error = np.sqrt(dot(e, e) * scores.df / dof)
        predicted = np.maximum(dot(dot(predictor, e[:, None]), s) * per_size, 0.0)
        kept = (_OWN * standard_error + _SHARED * predicted) * np.where(
            dof > _FEW_DOF, 1, _MORE_KEPT / dof
        )
        shares[places, t] = np.maximum(1 - kept * per_size, 0.0)
    return task.chunk.span, shares


def _removable_shares(runner: Runner, tested: Bools) -> Floats:
    """Return the share of each hypothesis's score to remove if it is taken to be an effect."""
    shares, work = np.zeros(tested.shape), partial(_scan_removable, _predictors(runner, tested))
    runner.scan(work, None, IDENTITY, number_chosen(tested), write_into(shares))
    return shares
