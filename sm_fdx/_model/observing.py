"""Fit one part of a family, check it, and find its observed statistics."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sm_fdx._base.notices import Notice
from sm_fdx._base.record import hypothesis_order, label_hypotheses
from sm_fdx._base.status import Status
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._corrections.centring import centre_at_mode
from sm_fdx._corrections.set_bias import estimate_null_bias
from sm_fdx._corrections.skew import check_option, correct_skew
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._diagnostics.likelihoods import likelihood_notices
from sm_fdx._diagnostics.table import find_notices
from sm_fdx._resampling.base import Resampling, Setting
from sm_fdx._resampling.flipping import Flipping
from sm_fdx._run.likelihoods import score_likelihoods
from sm_fdx._run.plan import Options, Workers, make_plan
from sm_fdx._run.stream import Runner, StreamSource
from sm_fdx._run.subgroups import compact_subgroups
from sm_fdx._run.supplied import Supplied
from sm_fdx._scores.flips import FlipTile
from sm_fdx._scores.table import SCORES
from sm_fdx._study.parts import GLMPart, LikelihoodPart
from sm_fdx._study.study import Study
from sm_fdx._study.units import Units


@dataclass(frozen=True)
class Observed:
    """A `part` before the FDX step. `status` and the signed `statistic` are responses by terms.

    Attributes
    ----------
    source : StreamSource, Supplied or None
        The resampled statistics; None if nothing could be tested.
    scores : tuple
        The names of the scores that were used.
    n_active : int
        The most units that contribute to any score.
    evidence : Evidence or None
        The fits of GLMs.
    """

    part: GLMPart | LikelihoodPart
    status: Ints
    statistic: Floats
    resampling: Resampling
    source: StreamSource | Supplied | None = None
    notices: tuple[Notice, ...] = ()
    scores: tuple[str, ...] = ()
    n_active: int = 0
    evidence: Evidence | None = None


def observe(
    part: GLMPart | LikelihoodPart,
    listed: bool,
    units: Units,
    signs: FlipTile | None,
    options: Options,
    workers: Workers,
) -> Observed:
    """Test GLMs by the chosen score, and other models by their likelihoods."""
    if isinstance(part, LikelihoodPart):
        return _likelihoods(part, listed, units, signs, options, workers)
    study, hypotheses = part.study, part.hypotheses
    labels = label_hypotheses(study.responses.labels, [h.name for h in hypotheses], listed)
    order = hypothesis_order(study.responses.labels, len(hypotheses))
    options = replace(options, cov_type=part.cov_type or options.cov_type, whitened=part.whitened)
    if part.whitened and "score" in options.left_open and units.two_ways is None:
        # Whitening hides which columns describe whole subjects, so no check would ask for this.
        options = replace(options, score="leverage-adjusted")

    def first_pass(study: Study) -> tuple[Runner, Evidence]:
        plan = make_plan(study, hypotheses, units, options, signs)
        check_option(plan)
        runner = Runner(study, plan, workers, compact_subgroups(study, plan, units))
        context = units, labels, order, part.same_errors, runner.compact
        return runner, Evidence(study, plan, runner.fit(), *context)

    runner, evidence = first_pass(study)
    if (centring := centre_at_mode(evidence, runner)).study is not None:
        del runner, evidence  # These fits need not be held beside the next.
        runner, evidence = first_pass(centring.study)
    plan, fitted = evidence.plan, evidence.fitted
    if part.separated is not None:
        fitted.status[part.separated & (fitted.status == Status.OK)] = Status.SEPARATED
    if not evidence.tested.any():
        return Observed(part, fitted.status, fitted.statistic, plan.resampling)

    statistic, skews = fitted.statistic.copy(), {}
    for number, subgroup in evidence.parts.items():
        skew = correct_skew(subgroup)
        statistic[evidence.responses_of(number)], skews[number] = skew.statistic, skew.notices
    # The mode's notice of a shift replaces that from the checks' count of signs.
    codes = {x.code for x in centring.notices}
    notices = (
        *(x for x in find_notices(evidence) if x.code not in codes),
        *centring.notices,
        *evidence.gather(skews),
    )
    source = StreamSource(runner, statistic, order)
    source.null_bias = estimate_null_bias(evidence, source.places, centring.bias)
    scores = [plan.of(pool.members[0]).options.score for pool in evidence.pools]
    return Observed(
        part,
        fitted.status,
        statistic,
        plan.resampling,
        source,
        notices,
        (plan.resampling.score_name,) if plan.resampling.score_name else tuple(scores),
        int(evidence.measures["active"][evidence.tested].max()),
        evidence,
    )


def _likelihoods(
    part: LikelihoodPart,
    listed: bool,
    units: Units,
    signs: FlipTile | None,
    options: Options,
    workers: Workers,
) -> Observed:
    models, study = part.models, part.study
    scored = score_likelihoods(models, part.tests, units, workers.progress)
    status, statistic = part.status.copy(), np.full(part.status.shape, np.nan)
    row = {j: k for k, j in enumerate(part.responses.tolist())}
    for (j, t), x in scored.items():
        status[row[j], t], statistic[row[j], t] = x.status, x.statistic
        if (hypothesis := part.tests[j][t]).is_interval:
            side = hypothesis.sides(hypothesis.estimate(models.models[j].params))[0]
            statistic[row[j], t] = 0.0 if x.statistic * side <= 0 else x.statistic
    draws = options.n_resamples, options.seed, signs
    flipping = Flipping(Setting(study, [], units, None, SCORES["jackknife"], *draws))
    if not (kept := {cell: x for cell, x in scored.items() if x.status <= Status.ESTIMATE_FAILED}):
        return Observed(part, status, statistic, flipping)

    places = np.array([row[j] * len(part.terms) + t for j, t in kept])
    by_unit, by_row = [x.by_unit for x in kept.values()], [x.by_row for x in kept.values()]
    source = Supplied(
        by_unit, by_row, statistic.flat[places], places, flipping.flips, options.alternative
    )
    labels = label_hypotheses(models.labels[part.responses], part.names, listed)[places]
    checks = likelihood_notices(models, part.tests, kept, units, labels)
    notices = *study.notices, *checks, *flipping.notes(study, units)
    n_active = max(int(x.any(axis=0).sum()) for x in by_unit)
    return Observed(part, status, statistic, flipping, source, notices, ("likelihood",), n_active)
