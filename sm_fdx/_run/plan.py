"""Settle a fit's options against the design, and choose its resamples."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_fdx._base.checks import check_choice, check_count
from sm_fdx._base.typing import Floats
from sm_fdx._glm.estimates import COV_TYPES
from sm_fdx._glm.linalg import Groups
from sm_fdx._resampling.base import Resampling, Setting
from sm_fdx._resampling.flipping import Flipping
from sm_fdx._resampling.table import RESAMPLINGS
from sm_fdx._run.blocks import Reader
from sm_fdx._run.sizes import batch_size
from sm_fdx._scores.base import Score
from sm_fdx._scores.layout import Cells
from sm_fdx._scores.table import SCORES
from sm_fdx._study.absorbed import absorbed_levels
from sm_fdx._study.study import Study
from sm_fdx._study.terms import Hypothesis
from sm_fdx._study.units import Units

ALTERNATIVES = ("two-sided", "greater", "less")
SKEWS = ("auto", "correct", "ignore")


@dataclass(frozen=True)
class Options:
    """The arguments of `fit` that shape the statistics."""

    alternative: str
    score: str
    resampling: str
    n_resamples: int
    cov_type: str
    skew: str
    seed: int
    block_size: int | None

    def __post_init__(self) -> None:
        check_choice("alternative", self.alternative, ALTERNATIVES)
        check_choice("score", self.score, SCORES)
        check_choice("resampling", self.resampling, RESAMPLINGS)
        check_choice("cov_type", self.cov_type, COV_TYPES)
        check_choice("skew", self.skew, SKEWS)
        object.__setattr__(self, "n_resamples", check_count("n_resamples", self.n_resamples))
        if self.block_size is not None:
            object.__setattr__(self, "block_size", check_count("block_size", self.block_size))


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
    """

    options: Options
    reader: Reader
    hypotheses: list[Hypothesis]
    contrasts: Floats
    levels: Groups | None
    clusters: Groups
    score: Score
    resampling: Resampling
    bootstrap: Flipping
    factors: list[Cells]

    def orient(self, statistics: Floats) -> Floats:
        """Turn signed statistics, in place, so that larger is more significant."""
        if self.options.alternative == "greater":
            return statistics
        turn = np.abs if self.options.alternative == "two-sided" else np.negative
        return turn(statistics, out=statistics)


def make_plan(
    study: Study, hypotheses: list[Hypothesis], units: Units, options: Options, signs: Floats | None
) -> Plan:
    """Check the options against the design, and choose the resamples."""
    joint = [h.name for h in hypotheses if len(h.contrasts) > 1]
    if joint and options.alternative != "two-sided":
        raise ValueError(
            f"{joint[0]!r} has several columns, and a joint test is two-sided; "
            f"test one column or a contrast for alternative={options.alternative!r}"
        )
    if options.cov_type == "cluster" and study.groups is None:
        raise ValueError("cov_type='cluster' needs groups")
    if study.groups is not None and units.clusters.size < 2:
        raise ValueError("groups holds a single cluster, which leaves nothing to resample")
    levels, score = absorbed_levels(study.design), SCORES[options.score]
    score.check(study, units)
    setting = Setting(
        study, hypotheses, units, levels, score, options.n_resamples, options.seed, signs
    )
    resampling = RESAMPLINGS[options.resampling](setting)
    size = resampling.most_responses or options.block_size or batch_size(study, hypotheses)
    # The flips of one or two small levels do little harm.
    many = [Groups(codes) for codes in units.factors.values() if codes.max() > 1]
    return Plan(
        options,
        Reader.of(study, size),
        hypotheses,
        np.vstack([np.eye(len(study.design.names)), *(h.contrasts for h in hypotheses)]),
        levels,
        units.clusters,
        score,
        resampling,
        Flipping(replace(setting, score=SCORES["sandwich"])),
        [cells for factor in many if (cells := Cells(factor, units.whole)).size],
    )
