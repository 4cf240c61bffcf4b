"""The jackknife score, which corrects for the null fit once and then needs one product."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._glm.groups import Groups, inverse_or_zero
from sm_fdx._glm.linalg import dot
from sm_fdx._glm.omission import inflate
from sm_fdx._scores.base import Kernel, Score, Traits
from sm_fdx._scores.layout import Layout
from sm_fdx._scores.plain import Contributions, gram, larger
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.screen import Form


class Jackknife(Score):
    """Each unit contributes ``b_c' pinv(I - H_cc) r_c``, from a fit that leaves the unit out."""

    traits = Traits(
        sandwich_share=1.0,
        tolerates_spread=True,
        tolerates_rare_events=True,
        skew_correctable=True,
        corrects_leverage=True,
    )

    def observed(self, scores: Scores, units: Groups) -> Floats:
        """Return the plain score over the jackknife's standard deviation, or the model's."""
        parts = _contributions(scores, units)
        variance = larger(parts.variance, model_variance(scores))
        return parts.observed(variance, dot(scores.b, scores.r[:, None]))

    def flipped(self, scores: Scores, layout: Layout) -> Kernel:
        """Prepare these responses for sign flips."""
        return _contributions(scores, layout.units)

    def form(self, scores: Scores, units: Groups) -> Form:
        """Return the signed sum of the contributions, with their sum of squares at 1."""
        design = inflate(scores.basis, scores.b, units)
        parts = units.sum(design[:, 0] * scores.r)
        return Form(design, scores.r * inverse_or_zero(np.sqrt(dot(parts, parts)))[:, None])

    def count_planes(self, n_tested: int, n_nuisance: int) -> int:
        """Count the tested columns."""
        return n_tested


def model_variance(scores: Scores) -> Floats:
    """Return the score's variance if all rows are alike, which is a floor for any other.

    A small group with no event has tiny contributions, but is no more precise for that.
    """
    return gram(scores.b) / scores.dof[:, None, None]


def _contributions(scores: Scores, units: Groups) -> Contributions:
    return Contributions(units.sum(inflate(scores.basis, scores.b, units) * scores.r[:, None]))
