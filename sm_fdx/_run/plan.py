"""Check a fit's options against the design, and choose its resamples."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_fdx._base.checks import check_choice, check_count
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.estimates import CLUSTERED, COV_TYPES, POWERS, Covariance
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.levels import Levels
from sm_fdx._glm.nesting import Nesting
from sm_fdx._glm.omission import is_exact
from sm_fdx._resampling.base import Resampling, Setting
from sm_fdx._resampling.flipping import Flipping
from sm_fdx._resampling.table import RESAMPLINGS
from sm_fdx._run.blocks import Reader
from sm_fdx._run.sizes import batch_size
from sm_fdx._scores.base import Score, Traits
from sm_fdx._scores.flips import FlipTile
from sm_fdx._scores.layout import Cells
from sm_fdx._scores.table import SCORES
from sm_fdx._scores.two_way import two_way_form
from sm_fdx._study.design.absorbed import absorbed_levels
from sm_fdx._study.design.matrix import Design, Instruments
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.study import Study
from sm_fdx._study.units import Units

ALTERNATIVES = ("two-sided", "greater", "less")
SKEWS = ("auto", "correct", "ignore")
DEFAULT_SCORE = "studentized"
# What takes its place where fixed effects link the units, and where no flip can be projected.
_LINKED_SCORE, _UNPROJECTED_SCORE = "leverage-adjusted", "jackknife"


@dataclass(frozen=True)
class Options:
    """The arguments of `fit` that shape the statistics.

    The score may be replaced to suit the units, unless the user `named` it. A check's advice is
    followed for the options that are `left_open`. Those that a model has `chosen` for the user,
    knowing more of the data than a check does, are advised against only by a remedy that
    overrules them. The rows of mixed models and GEEs are `whitened`.
    """

    alternative: str
    score: str
    resampling: str
    n_resamples: int
    cov_type: str
    skew: str
    seed: int
    block_size: int | None
    named: bool = True
    left_open: frozenset[str] = frozenset()
    chosen: frozenset[str] = frozenset()
    whitened: bool = False

    def __post_init__(self) -> None:
        check_choice("alternative", self.alternative, ALTERNATIVES)
        check_choice("score", self.score, SCORES)
        check_choice("resampling", self.resampling, RESAMPLINGS)
        check_choice("cov_type", self.cov_type, COV_TYPES)
        check_choice("skew", self.skew, SKEWS)
        object.__setattr__(self, "n_resamples", check_count("n_resamples", self.n_resamples))
        if self.block_size is not None:
            object.__setattr__(self, "block_size", check_count("block_size", self.block_size))

    @property
    def flips(self) -> bool:
        """Whether the resamples flip the score's contributions."""
        return RESAMPLINGS[self.resampling].assumes == "symmetry"

    @property
    def joins_chains(self) -> bool:
        """Whether overlapping small levels must flip as one, as the score ignores leverage."""
        return self.flips and self.named and not SCORES[self.score].traits.corrects_leverage

    def score_for(self, units: Units) -> Score:
        """Return the form of the score that suits these units and rows."""
        score = SCORES[self.score].for_units(units)
        return score.for_whitened_rows() if self.whitened else score

    def suited(self, units: Units, design: Design) -> Options:
        """Replace the default score if fixed effects link the units, or clusters are two-way."""
        if self.named or not (self.flips and (units.chained or units.two_ways)):
            return self
        unprojected = units.two_ways or not is_exact(absorbed_levels(design))
        return replace(self, score=_UNPROJECTED_SCORE if unprojected else _LINKED_SCORE)


@dataclass(frozen=True)
class Workers:
    """The arguments of `fit` that say where the work is done."""

    n_jobs: int | None
    client: Any
    progress: bool | None


@dataclass(frozen=True)
class Plan:
    """What every task needs. Nothing in it grows with the number of responses.

    Attributes
    ----------
    contrasts : ndarray
        The estimands: every design column, then the hypotheses' contrasts.
    bootstrap : Flipping
        What simultaneous intervals use, under any `resampling`.
    factors : list
        How the nuisance factors cut across the units that flip.
    schemes : tuple of Plan
        One for each subgroup, if they differ in their units or their score.
    """

    options: Options
    reader: Reader
    hypotheses: list[Hypothesis]
    contrasts: Floats
    levels: Levels | None
    covariance: Covariance
    instruments: Instruments | None
    score: Score
    resampling: Resampling
    bootstrap: Flipping
    factors: list[Cells]
    schemes: tuple[Plan, ...] = ()

    def of(self, number: int) -> Plan:
        """Return the plan that serves the response, or the subgroup, of this `number`."""
        return self.schemes[number % len(self.schemes)] if self.schemes else self

    @property
    def traits(self) -> Traits:
        """What the scale of the statistics assumes and tolerates."""
        return self.resampling.score_traits or self.score.traits

    def orient(self, statistics: Floats) -> Floats:
        """Turn signed statistics, in place, so that larger is more significant."""
        return orient(statistics, self.options.alternative)


def orient(statistics: Floats, alternative: str) -> Floats:
    """Turn signed statistics, in place, so that larger is more significant."""
    if alternative == "greater":
        return statistics
    return (np.abs if alternative == "two-sided" else np.negative)(statistics, out=statistics)


def make_plan(
    study: Study,
    hypotheses: list[Hypothesis],
    units: Units,
    options: Options,
    signs: FlipTile | None,
) -> Plan:
    """Check the options against the design, and choose the resamples."""
    tested, tests = reduced_form(study, hypotheses)
    joint = [h.name for h in tests if len(h.contrasts) > 1]
    if joint and options.alternative != "two-sided":
        raise ValueError(
            f"{joint[0]!r} has several columns or instruments, and a joint test is two-sided; "
            f"test one column or a contrast for alternative={options.alternative!r}"
        )
    if study.groups is not None and units.clusters.size < 2:
        raise ValueError("groups holds a single cluster, which leaves nothing to resample")
    projects = not options.flips or any(
        SCORES[options.suited(subgroup_units, study.design).score].traits.projects_flips
        for subgroup_units in units.own or [units]
    )
    levels = absorbed_levels(study.design, factorise=projects or options.cov_type in POWERS)
    options = options.suited(units, study.design)
    score = options.score_for(units)
    if units.two_ways is not None:
        if not options.flips or (two_way := two_way_form(score, units)) is None:
            raise ValueError(
                "two-way clusters are tested by sign flips with score='jackknife' or "
                "'leverage-adjusted'; leave out score and resampling, or give groups one column"
            )
        score = two_way
    for subgroup_units in units.own or [units]:
        score.check(study, subgroup_units)
    setting = Setting(tested, tests, units, levels, score, options.n_resamples, options.seed, signs)
    resampling = RESAMPLINGS[options.resampling](setting)
    size = resampling.most_responses or options.block_size or batch_size(tested, tests, levels)
    plan = Plan(
        options,
        Reader.of(study, size, len(units.own) or 1),
        hypotheses,
        np.vstack([np.eye(len(study.design.names)), *(h.contrasts for h in hypotheses)]),
        levels,
        _covariance(study, units, options),
        study.design.instruments,
        score,
        resampling,
        Flipping(_bootstrap_setting(setting)),
        _crossing_factors(units, score),
    )
    # Subgroups with nothing to join have the very same units.
    distinct = {id(subgroup_units): subgroup_units for subgroup_units in units.own}
    schemes = {
        key: _scheme(plan, setting, subgroup_units) for key, subgroup_units in distinct.items()
    }
    return replace(plan, schemes=tuple(schemes[id(subgroup_units)] for subgroup_units in units.own))


def _scheme(plan: Plan, setting: Setting, units: Units) -> Plan:
    """Return the plan for a subgroup whose `units` differ from the whole study's."""
    options = plan.options.suited(units, setting.study.design)
    setting = replace(setting, subgroup_units=units, score=options.score_for(units))
    return replace(
        plan,
        options=options,
        score=setting.score,
        resampling=RESAMPLINGS[options.resampling](setting) if options.flips else plan.resampling,
        bootstrap=Flipping(_bootstrap_setting(setting)),
        factors=_crossing_factors(units, setting.score),
    )


def plan_on_rows(
    plan: Plan, study: Study, units: Units, sub_study: Study, sub_units: Units, rows: Ints
) -> Plan | None:
    """Return the plan for a `sub_study`, which has some `rows` of the planned `study`.

    Return None if the resamples cannot do without the other rows.
    """
    options = plan.options
    hypotheses = [
        replace(h, control=None if h.control is None else h.control[rows]) for h in plan.hypotheses
    ]
    iterated = plan.levels is not None and plan.levels.iterated
    levels = absorbed_levels(sub_study.design, factorise=not iterated)
    draws, score = (options.n_resamples, options.seed, None), plan.score.for_units(sub_units)
    whole = Setting(study, plan.hypotheses, units, plan.levels, plan.score, *draws)
    setting = Setting(sub_study, hypotheses, sub_units, levels, score, *draws)
    if (resampling := plan.resampling.on_rows(whole, setting, rows)) is None:
        return None
    return replace(
        plan,
        reader=Reader.of(
            sub_study, options.block_size or batch_size(sub_study, hypotheses, levels)
        ),
        hypotheses=hypotheses,
        levels=levels,
        covariance=_covariance(sub_study, sub_units, options),
        score=score,
        resampling=resampling,
        bootstrap=plan.bootstrap.on_rows(whole, _bootstrap_setting(setting), rows),
        factors=_crossing_factors(sub_units, score),
        schemes=(),
    )


def _bootstrap_setting(setting: Setting) -> Setting:
    """Return the setting of the wild bootstrap behind simultaneous intervals."""
    # Levels that are solved by iteration are too many to fit again for each flip.
    iterated = setting.levels is not None and setting.levels.iterated
    return replace(setting, score=SCORES[_UNPROJECTED_SCORE if iterated else "sandwich"])


def _crossing_factors(units: Units, score: Score) -> list[Cells]:
    """Return the cells of each nuisance factor whose small levels the flips could split."""
    # Adjusting for leverage helps levels that overlap, but not pairs that are merely split.
    if not score.traits.projects_flips or (score.traits.corrects_leverage and units.chained):
        return []
    # The flips of one or two small levels do little harm.
    many = [Groups(codes) for codes in units.factors.values() if codes.max() > 1]
    return [cells for factor in many if (cells := Cells(factor, units.whole)).size]


def default_cov_type(study: Study, score: str) -> str:
    """Return the standard errors that go with this design and score."""
    if isinstance(score, str) and score in SCORES and SCORES[score].traits.pools_variances:
        return "moderated"
    return "HC0" if study.groups is None else "cluster"


def _covariance(study: Study, units: Units, options: Options) -> Covariance:
    """Check `cov_type` against the design, and return it with its clusters."""
    cov_type = options.cov_type
    if cov_type == "moderated" != default_cov_type(study, options.score):
        raise ValueError("cov_type='moderated' needs score='moderated'")
    if cov_type not in CLUSTERED:
        return Covariance(cov_type, Groups(np.arange(study.n_rows)), Nesting([], []))
    if study.groups is None:
        raise ValueError(
            f"cov_type={cov_type!r} needs groups, which belong to the model, as in "
            "sm_fdx.glm(..., groups='clinic'); for single rows use 'HC1' or 'HC2'"
        )
    if units.two_ways is not None and cov_type in POWERS:
        raise ValueError(f"cov_type={cov_type!r} has no two-way form; use 'cluster'")
    covariance = Covariance(cov_type, units.clusters, Nesting([], []), units.two_ways)
    return replace(covariance, nesting=Nesting(list(units.factors.values()), covariance.ways))


def reduced_form(study: Study, hypotheses: list[Hypothesis]) -> tuple[Study, list[Hypothesis]]:
    """Return the study and tests in which instruments, if any, replace the endogenous column."""
    design, instruments = study.design, study.design.instruments
    if instruments is None:
        return study, hypotheses
    count, p = len(instruments.names), len(design.names)
    added = np.broadcast_to(instruments.columns, (len(design.columns), count, study.n_rows))
    columns = np.concatenate([design.columns, added], axis=1)
    columns[:, instruments.endogenous] = 0.0
    design = replace(design, names=[*design.names, *instruments.names], columns=columns)
    joint_test = instruments.names, np.eye(p + count)[p:], np.zeros(count)
    return replace(study, design=design), [Hypothesis(h.name, *joint_test) for h in hypotheses]
