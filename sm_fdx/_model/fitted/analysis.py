"""Find the statistics of a family of fitted models, which all share one set of resamples."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sm_fdx._base.checks import name_some
from sm_fdx._base.notices import Notice
from sm_fdx._base.record import label_hypotheses
from sm_fdx._base.status import Status
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._diagnostics.likelihoods import likelihood_notices
from sm_fdx._diagnostics.outcome import nothing_tested
from sm_fdx._model.analysis import observe
from sm_fdx._resampling.base import Resampling, Setting
from sm_fdx._resampling.flipping import Flipping
from sm_fdx._run.inspection import contributions
from sm_fdx._run.likelihoods import score_likelihoods
from sm_fdx._run.plan import Options, Workers
from sm_fdx._run.stream import Runner
from sm_fdx._run.supplied import Joined, Part, Supplied
from sm_fdx._scores.table import SCORES
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.fitted.asking import Asked
from sm_fdx._study.fitted.family import ModelFamily
from sm_fdx._study.study import Study
from sm_fdx._study.units import Units, find_units, read_flips

# These are about the standard errors that `glm` would give, and the user's own are shown.
_ABOUT_OUR_ERRORS = ("short-intervals", "ignored-groups", "negative-variance")


@dataclass(frozen=True)
class _Tested:
    """What some of the models gave: those at `members`, tested by a `resampling` and a `score`."""

    members: list[int]
    part: Part
    notices: list[Notice]
    resampling: Resampling
    score: str
    n_active: int


@dataclass(frozen=True)
class Observed:
    """A family before the FDX step. `status` and the signed `statistic` are models by terms."""

    source: Joined
    status: Ints
    statistic: Floats
    units: Units
    resampling: Resampling
    scores: list[str]
    n_active: int
    notices: list[Notice]


def observe_family(
    family: ModelFamily, asked: Asked, flips: Any, options: Options, workers: Workers
) -> Observed:
    """Test the GLMs as `glm` does and the other models by their likelihoods, and join them."""
    tests = asked.tests
    groups = family.glm_groups(tests)
    studies = [family.glm_study(members, tests) for members in groups]
    others = [j for j in tests if not family.models[j].is_glm]
    alone = len(groups) == 1 and not others
    _check_options(family, asked, options, others, alone)
    study, hypotheses = studies[0] if alone else family.with_factors(tests)
    units, signs = find_units(study, hypotheses, join_chains=options.joins_chains), None
    if flips is not None:
        signs, units = read_flips(flips, study, units)

    run = _Run(family, asked, units, signs, options, workers)
    found = [run.glms(members, *x) for members, x in zip(groups, studies, strict=True)]
    found += [run.likelihoods(others, study)] if others else []
    if not (tested := [x for x in found if x is not None]):
        labels = label_hypotheses(family.labels, asked.terms, asked.listed)
        raise nothing_tested(run.status.ravel(), labels)
    return Observed(
        Joined([x.part for x in tested], family.base.rows.labels[family.base.kept]),
        run.status,
        run.statistic,
        units,
        tested[0].resampling,
        list(dict.fromkeys(x.score for x in tested)),
        max(x.n_active for x in tested),
        _gather(family, tested),
    )


def _check_options(
    family: ModelFamily, asked: Asked, options: Options, others: list[int], alone: bool
) -> None:
    names = name_some(family.labels[others])
    if not (options.flips or alone):
        cause = f"{names} is no GLM" if others else "the models have different tests"
        raise ValueError(
            f"resampling={options.resampling!r} cannot be used, since {cause}; leave it out"
        )
    if len(others) == len(asked.tests) and (options.named or options.skew == "correct"):
        option = f"score={options.score!r}" if options.named else "skew='correct'"
        raise ValueError(f"{option} is for GLMs, and {names} has a score of its own; leave it out")
    for j, own in asked.tests.items() if options.alternative != "two-sided" else ():
        for h in (h for h in own.values() if len(h.contrasts) > 1):
            raise ValueError(
                f"{h.name!r} has several coefficients in {family.labels[j]!r}, and a joint test "
                f"is two-sided; test one of {name_some(h.names, 3)} for "
                f"alternative={options.alternative!r}"
            )


class _Run:
    """Fills in the `status` and the `statistic`, some of the models at a time."""

    def __init__(
        self,
        family: ModelFamily,
        asked: Asked,
        units: Units,
        signs: Floats | None,
        options: Options,
        workers: Workers,
    ) -> None:
        self._family, self._asked, self._units, self._signs = family, asked, units, signs
        self._options, self._workers = options, workers
        shape = len(family.models), len(asked.terms)
        self.statistic = np.full(shape, np.nan)
        self.status = np.full(shape, Status.NOT_ASKED if asked.each else Status.NO_TERM, np.uint8)
        self.status[[not model.converged for model in family.models]] = Status.RESULT_NOT_CONVERGED

    def glms(
        self, members: list[int], study: Study, hypotheses: list[Hypothesis]
    ) -> _Tested | None:
        """Test one group of GLMs."""
        cells = np.ix_(members, list(self._asked.tests[members[0]]))
        shared = self._units, self._signs, self._options, self._workers
        fit, notices, source = observe(study, hypotheses, self._asked.listed, *shared)
        self.status[cells], self.statistic[cells] = fit.fitted.status, fit.fitted.statistic
        if source is None:
            return None
        places = np.ravel_multi_index(cells, self.status.shape).ravel()[source.places]
        return _Tested(
            members,
            Part(source, places, partial(_glm_rows, source.runner, source.places)),
            [x for x in notices if x.code not in _ABOUT_OUR_ERRORS],
            fit.plan.resampling,
            fit.score,
            int(fit.measures["active"][fit.tested].max()),
        )

    def likelihoods(self, members: list[int], study: Study) -> _Tested | None:
        """Test the models that are not GLMs."""
        family, units, options = self._family, self._units, self._options
        tests = {j: self._asked.tests[j] for j in members}
        scored = score_likelihoods(family, tests, units, self._workers.progress)
        for cell, x in scored.items():
            self.status[cell], self.statistic[cell] = x.status, x.statistic
        if not (kept := {cell: x for cell, x in scored.items() if x.status == Status.OK}):
            return None
        draws = options.n_resamples, options.seed, self._signs
        flipping = Flipping(Setting(study, [], units, None, SCORES["jackknife"], *draws))
        places = np.ravel_multi_index(tuple(np.transpose([*kept])), self.status.shape)
        nu, statistic = [x.by_unit for x in kept.values()], self.statistic.flat[places]
        source = Supplied(nu, statistic, flipping.flips, options.alternative)
        labels = label_hypotheses(family.labels, self._asked.terms, self._asked.listed)[places]
        notices = likelihood_notices(family, tests, kept, units, labels)
        return _Tested(
            members,
            Part(source, places, [x.by_row for x in kept.values()].__getitem__),
            [*study.notices, *notices, *flipping.notes(study, units)],
            flipping,
            "likelihood",
            max(int(x.any(axis=0).sum()) for x in nu),
        )


def _glm_rows(runner: Runner, places: Ints, number: int) -> Floats:
    wanted = np.zeros((len(runner.study.responses.labels), len(runner.plan.hypotheses)), bool)
    wanted.flat[places[number]] = True
    (found,) = contributions(runner, wanted).values()
    return found


def _gather(family: ModelFamily, tested: list[_Tested]) -> list[Notice]:
    """Give each notice once. A warning that is not true of all says which models it is about."""
    owners: dict[Notice, list[int]] = {}
    for some in tested:
        for found in some.notices:
            owners.setdefault(found, []).extend(some.members)
    count = sum(len(some.members) for some in tested)
    return [
        replace(x, text=f"Among {name_some(family.labels[sorted(own)], 3)}: {x.text}")
        if len(own) < count and (x.is_warning or x.kind == "meaning")
        else x
        for x, own in owners.items()
    ]
