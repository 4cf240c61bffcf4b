"""The standardized score of De Santis and others (2025)."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._glm.groups import Groups
from sm_fdx._scores import crossed
from sm_fdx._scores.base import Kernel, Traits
from sm_fdx._scores.effective import Effective
from sm_fdx._scores.flips import FlipTile
from sm_fdx._scores.kernel import FlipKernel, add_products, unit_forms
from sm_fdx._scores.layout import Layout, LevelForms
from sm_fdx._scores.scores import Scores


class Standardized(Effective):
    """The score over its model-based standard deviation given the flip."""

    traits = Traits(skew_correctable=True)

    def flipped(self, scores: Scores, layout: Layout) -> Kernel:
        """Prepare these responses for sign flips."""
        if layout.crossing is not None:
            return crossed.DirectionKernel(scores, layout.crossing)
        return _StandardizedKernel(self, scores, layout)

    def as_ratio(self, scores: Scores, units: Groups) -> None:
        """Return None: the variance is not made of the residuals."""

    def count_linear_forms(self, n_tested: int, n_nuisance: int) -> int:
        """Count the linear forms of ``S`` and ``U'(f*b)``, and the entries of ``v``."""
        return n_tested * (1 + n_nuisance) + n_tested * (n_tested + 1) // 2


class _StandardizedKernel(FlipKernel):
    """A flip takes the squares of the loadings ``U'(f*b)`` from the variance."""

    def _prepare(self, scores: Scores, layout: Layout) -> Floats:
        b, basis = scores.b, scores.basis
        products = (b[:, :, None] * basis.dense[:, None]).reshape(len(b), -1, b.shape[2])
        loadings = unit_forms(products, np.ones((len(scores.r), 1)), layout.units)
        self._levels = None
        if (cells := layout.cells) is not None and basis.indicator is not None:
            self._levels = LevelForms(cells, cells.sum(b * basis.indicator[:, None]))
        return np.concatenate([super()._prepare(scores, layout), loadings])

    def _variance_change(self, sums: Floats, flips: FlipTile) -> Floats:
        change = super()._variance_change(sums, flips)
        add_products(change, sums.reshape(self._n_tested, self._n_nuisance, *sums.shape[1:]), -1)
        if self._levels is not None:
            for level_sums in self._levels.sums(flips.of_units, flips.size):
                add_products(change, level_sums, -1)
        return change
