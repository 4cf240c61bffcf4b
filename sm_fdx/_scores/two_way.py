"""The scores for two-way clusters. "Two-way clusters" in docs/method.md defines them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._glm.groups import Groups, TwoWays
from sm_fdx._glm.linalg import dot
from sm_fdx._glm.omission import FULL
from sm_fdx._scores.base import Kernel, Score, Traits, statistic_of
from sm_fdx._scores.jackknife import Jackknife, LeftOut, model_variance
from sm_fdx._scores.layout import Layout
from sm_fdx._scores.leverage_adjusted import LeverageAdjusted
from sm_fdx._scores.measures import UnitSums
from sm_fdx._scores.plain import Contributions, gram, larger
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.statistic import pairs
from sm_fdx._study.units import Units


def two_way_form(score: Score, units: Units) -> Score | None:
    """Return the form of `score` for these two-way clusters, if it has one."""
    ways = units.two_ways
    assert ways is not None
    if isinstance(score, LeverageAdjusted):
        other = ways.second if units.whole is ways.first else ways.first
        return TwoWayAdjusted(1.0, other=other, cells=ways.cells)
    return TwoWayJackknife(ways) if isinstance(score, Jackknife) else None


@dataclass(frozen=True, kw_only=True)
class TwoWayAdjusted(LeverageAdjusted):
    """Only the dimension with the smaller effective number of clusters flips.

    The variance is a pure sandwich. With a model-based half, the statistic's scale would depend on
    shocks to the `other` dimension's clusters, which the flips do not keep.
    """

    other: Groups
    cells: Groups

    @property
    def traits(self) -> Traits:
        """The observed variance has the model's as its floor, and no correction for skew."""
        return replace(super().traits, tolerates_rare_events=True, skew_correctable=False)

    def observed(self, scores: Scores, units: Groups) -> Floats:
        """Return the score over its two-way standard deviation, or over a larger one."""
        contributions = scores.contributions(units)
        # These two are from the full model, so that an effect is in the variance only once.
        other = gram(_Way.of(scores, self.other).omitted)
        cells = gram(self.cells.sum(scores.b * UnitSums.residuals(scores)[:, None]))
        variance = gram(contributions) + larger(other, cells) - cells
        least = larger(gram(scores.contributions(self.other)), model_variance(scores))
        i, j = np.transpose(pairs(scores.b.shape[1]))
        return statistic_of(scores, contributions, larger(variance, least)[:, i, j])


@dataclass(frozen=True)
class _Way:
    """One way's clusters: their `residual` parts, what the `effect` adds to those, and the `size`.

    The size is the score's variance, were this the only way. `omitted` are the contributions from
    fits of the full model that leave each cluster out.
    """

    residual: Floats
    effect: Floats
    size: Floats
    left_out: LeftOut
    omitted: Floats

    @classmethod
    def of(cls, scores: Scores, clusters: Groups) -> _Way:
        left_out = LeftOut.of(scores, clusters)
        residual, effect = (
            left_out.parts - left_out.moved(left_out.score),
            left_out.moved(left_out.score - left_out.excess_score()),
        )
        # The full model's jackknife, which is at least what independent rows would give.
        values, vectors = np.linalg.eigh(np.nan_to_num(left_out.leverage.transpose(0, 3, 1, 2)))
        complement = np.maximum(1 - values, FULL)
        omitted = (residual.swapaxes(1, 2)[:, :, None] @ vectors)[:, :, 0] / complement
        least = (values / complement).sum(axis=(1, 2)) / scores.dof
        size = np.maximum(dot(omitted, omitted).sum(axis=1), least)
        return cls(
            residual, effect, size, left_out, dot(vectors, omitted[:, :, None]).swapaxes(1, 2)
        )


@dataclass(frozen=True)
class TwoWayJackknife(Score):
    """The clusters of both `ways` flip, one after the other in a flip's signs."""

    ways: TwoWays
    traits = replace(Jackknife.traits, skew_correctable=False)

    def observed(self, scores: Scores, units: Groups) -> Floats:
        """Return the score over its two-way standard deviation, or over a larger one."""
        ways, shares, parts = self._parts(scores)
        cells = gram(self.ways.cells.sum(scores.b * UnitSums.residuals(scores)[:, None]))
        first, second = (
            gram(nu) + share * way.left_out.variance_correction(scores, clusters, nu)
            for way, share, nu, clusters in zip(ways, shares, parts, self._clusters, strict=True)
        )
        least = larger(larger(first, second), model_variance(scores))
        variance = larger(first + second, least + cells) - cells
        both = Contributions(np.concatenate(parts, axis=2))
        return both.observed(variance, ways[0].left_out.score)

    def flipped(self, scores: Scores, layout: Layout) -> Kernel:
        """Prepare these responses for sign flips."""
        return Contributions(np.concatenate(self._parts(scores)[2], axis=2))

    def count_linear_forms(self, n_tested: int, n_nuisance: int) -> int:
        """Count the tested columns."""
        return n_tested

    @property
    def _clusters(self) -> tuple[Groups, Groups]:
        return self.ways.first, self.ways.second

    def _parts(self, scores: Scores) -> tuple[list[_Way], list[Floats], list[Floats]]:
        """Return the ways, their shares of the estimate, and their contributions.

        Under the null the estimate is noise, and each way gets back its share of that. Giving all
        of it to both would let a way of few clusters hide any effect, though it has no shocks.
        """
        ways = [_Way.of(scores, x) for x in self._clusters]
        shares = [(x.size / (ways[0].size + ways[1].size))[:, None, None] for x in ways]
        parts = [x.residual + np.sqrt(s) * x.effect for x, s in zip(ways, shares, strict=True)]
        return ways, shares, parts
