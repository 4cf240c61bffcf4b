"""Statistics under sign flips, as matrix products.

Each score is linear in the flip and each variance quadratic. So a kernel prepares `forms`,
whose signed sums one matrix product gives for many responses and flips at once, and then
combines those sums. studentized.py derives them for the default score.

Sums are laid out as linear forms by responses by flips, so that each linear form is contiguous.
"""

from __future__ import annotations

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._glm.groups import Groups
from sm_fdx._scores.base import SummedScore
from sm_fdx._scores.flips import FlipTile
from sm_fdx._scores.layout import Layout
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.statistic import VANISHING, pairs, standardize


def inner(left: Floats, right: Floats) -> Floats:
    """Sum products over the first axis."""
    return left[0] * right[0] if len(left) == 1 else np.einsum("jmw,jmw->mw", left, right)


def add_products(variance: Floats, columns: Floats, sign: int) -> None:
    """Add to `variance`, or take from it, the inner products of the tested `columns`' sums."""
    combine = np.add if sign > 0 else np.subtract
    for entry, (i, j) in zip(variance, pairs(len(columns)), strict=True):
        combine(entry, inner(columns[i], columns[j]), entry)


def unit_forms(design: Floats, residuals: Floats, units: Groups) -> Floats:
    """Multiply a design, which responses may share, by their residuals, and sum over units."""
    return units.sum(np.multiply(design.swapaxes(0, 1), residuals, order="C"))


class FlipKernel:
    """The flipped score over its observed variance. A subclass lets the variance change."""

    def __init__(self, score: SummedScore, scores: Scores, layout: Layout) -> None:
        self._df = scores.df
        self._n_tested, self._n_nuisance = scores.b.shape[1], scores.basis.dense.shape[1]
        observed = score.variance(scores, scores.contributions(layout.units))
        # With the first variance at 1, one number serves all responses, which is faster.
        self._scale = 1 / np.sqrt(observed[:, :1])
        self._observed_variance = (observed * self._scale**2).T[:, :, None]
        self._forms = self._prepare(scores, layout)

    def __call__(self, flips: FlipTile, out: Floats) -> None:
        """Write the signed statistics, responses by flips, to `out`."""
        sums = flips.sums(self._forms)
        variance = self._variance_change(sums[self._n_tested :], flips)
        variance += 1.0 if self._n_tested == 1 else self._observed_variance
        standardize(sums[: self._n_tested], variance, VANISHING, self._df, out)

    def _prepare(self, scores: Scores, layout: Layout) -> Floats:
        """Return the linear forms, those of the score ``S`` first."""
        return unit_forms(scores.b, scores.r * self._scale, layout.units)

    def _variance_change(self, sums: Floats, flips: FlipTile) -> Floats:
        """Return ``v - v_0`` from the sums of the other linear forms."""
        return np.zeros((*self._observed_variance.shape[:2], flips.size))
