"""The jackknife score, which corrects for the null fit once and then needs one product."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._glm.groups import Groups, inverse_or_zero
from sm_fdx._glm.linalg import combine, dot
from sm_fdx._glm.omission import inflate
from sm_fdx._scores.base import Kernel, Score, Traits
from sm_fdx._scores.layout import Layout
from sm_fdx._scores.plain import Contributions, gram, larger
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.screen import RatioOfSums

_FLAT = 1e-8


@dataclass(frozen=True)
class LeftOut:
    """The units' parts of a `score`, each from a null fit that leaves the unit out.

    Attributes
    ----------
    design : ndarray
        ``pinv(I - H_cc) b_c``, which takes the place of `b`.
    parts : ndarray
        ``design_c'r_c``: responses by tested columns by units.
    leverage : ndarray
        ``design_c'b_c``, which is what one unit of the score adds to those: two axes of columns.
    """

    design: Floats
    parts: Floats
    leverage: Floats
    score: Floats

    @classmethod
    def of(cls, scores: Scores, units: Groups) -> LeftOut:
        """Leave out each of the `units`."""
        design, r = inflate(scores.basis, scores.b, units), scores.r[:, None]
        leverage = units.sum(design[:, :, None] * scores.b[:, None])
        return cls(design, units.sum(design * r), leverage, dot(scores.b, r))

    def moved(self, score: Floats) -> Floats:
        """Return the change in `parts` if ``b @ score`` is added to the residuals."""
        if score.shape[1] == 1:
            return score[:, :, None] * self.leverage[:, 0]
        return (score[:, None, None] @ self.leverage)[:, :, 0]

    def excess_score(self) -> Floats:
        """Return the amount of the score to subtract, so that a large effect is not inflated.

        Leaving out magnifies the estimate along with the noise, and a true effect would then swell
        its own variance until it could not be found. So only one standard error of it is magnified.
        """
        score, total = self.score, self.leverage.sum(axis=3)
        # A quadratic in the score, which saves forming the full model's parts.
        cross = dot(self.parts[:, :, None], self.leverage).sum(axis=1)
        squares = (self.leverage @ self.leverage.swapaxes(2, 3)).sum(axis=1)
        curved = dot(squares, score[:, None])
        noise = dot(self.parts, self.parts).sum(axis=1) + dot(score, curved - 2 * cross)
        within = np.sqrt(noise.clip(0) * inverse_or_zero(dot(score, score)))
        beyond = score * (1 - within).clip(0)[:, None]
        if score.shape[1] == 1:
            return beyond * (1 - inverse_or_zero(total[:, 0]))
        return beyond - (np.linalg.pinv(np.nan_to_num(total)) @ beyond[:, :, None])[:, :, 0]

    def contributions(self) -> Contributions:
        """Return the jackknife contributions ``nu``."""
        moved = self.moved(self.excess_score())
        return Contributions(np.subtract(self.parts, moved, out=moved))

    def variance_correction(self, scores: Scores, units: Groups, nu: Floats) -> Floats:
        """Return ``kappa * S S'``, the bias of the squared contributions under unequal variances.

        The null fit spreads a chance estimate over the units by their weights, though it comes
        from the noisy ones. Their shares of the variance are taken from a trend.
        """
        score = self.score
        direction = score * inverse_or_zero(np.sqrt(dot(score, score)))[:, None]

        def along(columns: Floats) -> Floats:
            return combine(direction, columns)[:, None] if score.shape[1] > 1 else columns

        b = along(scores.b)
        weight, sizes = units.sum(b[:, 0] ** 2), units.sum((scores.a != 0) * 1.0)
        level = units.sum(b[:, 0]) * inverse_or_zero(sizes) * np.sqrt(sizes.sum(axis=1))[:, None]
        relative = weight * inverse_or_zero(dot(weight, weight))[:, None]
        trends = np.stack(np.broadcast_arrays(1.0, level, relative), axis=1)
        weighted, most = trends * weight[:, None], np.zeros(len(score))
        normal = np.nan_to_num(weighted @ trends.swapaxes(1, 2))
        values, vectors = np.linalg.eigh(normal)
        # A trend that is mere rounding, or repeats another, must count for nothing.
        if (values[:, :-1] < _FLAT**1.5).all():
            return np.zeros((1, 1, 1))
        parts = [along(nu), along(self.parts - self.moved(score))]
        kept = vectors * (values / (values**2 + _FLAT**2))[:, None]
        trends, shapes = vectors.swapaxes(1, 2) @ trends, gram(kept.swapaxes(1, 2) @ weighted)
        rounding = _FLAT * dot(parts[0], parts[0])
        # The full model's parts miss a few units that happen to agree, and `nu` a noisy half.
        for squares in (x * x for x in parts):
            sums = dot(trends, squares) * inverse_or_zero(squares.sum(axis=2) + rounding)
            most = np.maximum(most, dot(sums, dot(shapes, sums[:, None])) - dot(weight, weight))
        return most[:, None, None] * score[:, :, None] * score[:, None]


class Jackknife(Score):
    """Each unit contributes ``b_c' pinv(I - H_cc) r_c``, from a fit that leaves the unit out."""

    traits = Traits(
        sandwich_share=1.0,
        tolerates_spread=True,
        tolerates_rare_events=True,
        skew_correctable=True,
        corrects_leverage=True,
        projects_flips=False,
    )

    def observed(self, scores: Scores, units: Groups) -> Floats:
        """Return the plain score over the jackknife's standard deviation, or the model's."""
        left_out = LeftOut.of(scores, units)
        parts = left_out.contributions()
        variance = parts.variance + left_out.variance_correction(scores, units, parts.nu)
        return parts.observed(larger(variance, model_variance(scores)), left_out.score)

    def flipped(self, scores: Scores, layout: Layout) -> Kernel:
        """Prepare these responses for sign flips."""
        return LeftOut.of(scores, layout.units).contributions()

    def as_ratio(self, scores: Scores, units: Groups) -> RatioOfSums:
        """Return the signed sum of the contributions, with their sum of squares at 1."""
        left_out = LeftOut.of(scores, units)
        r = combine(-left_out.excess_score(), scores.b)
        r += scores.r
        parts = units.sum(np.multiply(left_out.design[:, 0], r))
        r *= inverse_or_zero(np.sqrt(dot(parts, parts)))[:, None]
        return RatioOfSums(left_out.design, r)

    def count_linear_forms(self, n_tested: int, n_nuisance: int) -> int:
        """Count the tested columns."""
        return n_tested


def model_variance(scores: Scores) -> Floats:
    """Return the score's variance if all rows are alike, which is a floor for any other.

    A small group with no event has tiny contributions, but is no more precise for that.
    """
    return gram(scores.b) / scores.dof[:, None, None]
