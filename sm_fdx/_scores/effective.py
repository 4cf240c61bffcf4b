"""The effective score of Hemerik, Goeman and Finos (2020)."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._glm.groups import Groups
from sm_fdx._scores.base import Kernel, SummedScore, Traits
from sm_fdx._scores.kernel import FlipKernel
from sm_fdx._scores.layout import Layout
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.screen import RatioOfSums
from sm_fdx._scores.statistic import diagonal


class Effective(SummedScore):
    """The score over its model-based standard deviation, which no flip changes."""

    traits = Traits(follows_flips=False, skew_correctable=True)

    def variance(self, scores: Scores, contributions: Floats) -> Floats:
        """Return ``phi * b'b``."""
        return diagonal(scores.b.shape[1]) * scores.phi[:, None]

    def flipped(self, scores: Scores, layout: Layout) -> Kernel:
        """Prepare these responses for sign flips."""
        return FlipKernel(self, scores, layout)

    def as_ratio(self, scores: Scores, units: Groups) -> RatioOfSums | None:
        """Return ``S`` over its standard deviation."""
        return RatioOfSums(scores.b, scores.r / np.sqrt(scores.phi)[:, None])

    def count_linear_forms(self, n_tested: int, n_nuisance: int) -> int:
        """Count the linear forms of ``S``."""
        return n_tested
