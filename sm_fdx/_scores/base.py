"""What a score must provide."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._glm.groups import Groups
from sm_fdx._scores.layout import Layout
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.screen import RatioOfSums, Screen, make_screen, share_design
from sm_fdx._scores.statistic import VANISHING, standardize
from sm_fdx._study.study import Study
from sm_fdx._study.units import Units

#: Takes a few drawn resamples, and writes the signed statistics, responses by resamples.
Kernel = Callable[[Any, Floats], None]


@dataclass(frozen=True)
class Traits:
    """What a scale for the score assumes and tolerates. The checks ask this, and never its name.

    Attributes
    ----------
    sandwich_share : float
        How much of the variance comes from the units' own contributions.
    tolerates_spread : bool
        Whether the rows may have unequal variances.
    tolerates_rare_events : bool
        Whether a small group with no event is kept from looking precise.
    follows_flips : bool
        Whether the variance shrinks with the flipped scores, as the nuisance fit makes them do.
    skew_correctable : bool
        Whether the pooled skew correction was derived for it.
    pools_variances : bool
        Whether each response's variance borrows from the others'.
    corrects_leverage : bool
        Whether it allows for each unit's leverage in the null fit, so that neither small levels
        nor many covariates make the flips too small.
    projects_flips : bool
        Whether each flip is regressed on the nuisance columns, for which absorbed levels must be
        factorised.
    """

    sandwich_share: float = 0.0
    tolerates_spread: bool = False
    tolerates_rare_events: bool = False
    follows_flips: bool = True
    skew_correctable: bool = False
    pools_variances: bool = False
    corrects_leverage: bool = False
    projects_flips: bool = True


class Score(ABC):
    """One way to scale the score ``S``: the ``v`` of docs/method.md."""

    @property
    @abstractmethod
    def traits(self) -> Traits:
        """What this score assumes and tolerates."""

    def check(self, study: Study, units: Units) -> None:  # noqa: B027
        """Refuse, with the reason, a study that this score cannot take."""

    def for_units(self, units: Units) -> Score:
        """Return the form of this score that suits these units."""
        return self

    def for_whitened_rows(self) -> Score:
        """Return the form of this score for rows whitened by their own estimated covariance."""
        return self

    def learn(self, measures: Floats) -> Floats | None:
        """Pool one term's `MEASURES` over its tested responses, into a row for each, or None.

        The rows come back as `Scores.prior`, and the observed statistics are found again.
        """
        return None

    @abstractmethod
    def observed(self, scores: Scores, units: Groups) -> Floats:
        """Return the signed statistic of the data as they are."""

    def to_flip(self, scores: Scores, units: Groups) -> Scores:
        """Return what `flipped` and `screen` are to take for a batch: as a rule, its own scores."""
        return scores

    @abstractmethod
    def flipped(self, scores: Scores, layout: Layout) -> Kernel:
        """Prepare these responses for sign flips."""

    @abstractmethod
    def count_linear_forms(self, n_tested: int, n_nuisance: int) -> int:
        """Return how many signed sums a flip takes for each response."""

    def as_ratio(self, scores: Scores, units: Groups) -> RatioOfSums | None:
        """Express the flipped statistic of one column as a ratio of signed sums, if it is one."""
        return None

    def screen(self, scores: Scores, units: Groups) -> Screen | None:
        """Return a faster way to the flipped statistics of one column, if there is one."""
        ratio = self.as_ratio(share_design(scores), units)
        return None if ratio is None else make_screen(ratio, units)


class SummedScore(Score):
    """A score whose units contribute ``b_c'r_c`` as it is, so that the data are the first flip."""

    @abstractmethod
    def variance(self, scores: Scores, contributions: Floats) -> Floats:
        """Return the variance of the observed score, responses by `pairs`."""

    def observed(self, scores: Scores, units: Groups) -> Floats:
        """Return the signed statistic of the data as they are."""
        contributions = scores.contributions(units)
        return statistic_of(scores, contributions, self.variance(scores, contributions))


def statistic_of(scores: Scores, contributions: Floats, variance: Floats) -> Floats:
    """Standardize the sum of `contributions` by a `variance` that is responses by `pairs`."""
    variance = variance.T[:, :, None]
    score, statistics = contributions.sum(axis=2).T[:, :, None], np.empty((len(scores.r), 1))
    standardize(score, variance, VANISHING * variance[0], scores.df, statistics)
    return statistics[:, 0]
