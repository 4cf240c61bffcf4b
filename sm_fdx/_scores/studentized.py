"""The score over a variance that is estimated anew from each flip's projected residuals.

The symbols are those of docs/method.md. With ``C = U'(f r)``, the projected residuals are
``e = f r - U C``. Expanding the squares gives the variance as ``v = v_0 + C'G``, where ``v_0`` is
its observed value, ``s_c = b_c'r_c``, ``B_c = U_c'b_c`` and::

    G = (B'B - b'b / (n - p) I) C / 2 - sum over c of f_c s_c B_c

``S``, ``C`` and ``G`` are all linear in ``f``. So ``1 + 2p`` matrix products give a block of
responses under many flips, and no n-by-n matrix is formed. A term of ``k`` columns needs
``k + p + p k (k + 1) / 2``. An absorbed level's column of ``U`` touches only its own rows, so its
products are small; a level within one cluster drops out, since its ``C`` is 0.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._glm.groups import Groups
from sm_fdx._scores import crossed
from sm_fdx._scores.base import Kernel, SummedScore, Traits
from sm_fdx._scores.flips import FlipTile
from sm_fdx._scores.kernel import FlipKernel, add_products, unit_forms
from sm_fdx._scores.layout import Cells, Layout, LevelForms
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.screen import RatioOfSums
from sm_fdx._scores.statistic import diagonal, pairs


@dataclass(frozen=True)
class Studentized(SummedScore):
    """A mix of the sandwich and the quasi-likelihood variance."""

    sandwich_share: float

    @property
    def traits(self) -> Traits:
        """The sandwich allows for unequal spread, and the rest is a floor for rare events."""
        share = self.sandwich_share
        return Traits(
            share,
            tolerates_spread=share > 0,
            tolerates_rare_events=share < 1,
            skew_correctable=True,
        )

    def variance(self, scores: Scores, contributions: Floats) -> Floats:
        """Mix ``sum_c s_c s_c'`` with ``b'b * r'r / (n - p)``."""
        n_tested, share = scores.b.shape[1], self.sandwich_share
        i, j = np.transpose(pairs(n_tested))
        sandwich = (contributions @ contributions.swapaxes(1, 2))[:, i, j]
        return share * sandwich + (1 - share) * diagonal(n_tested) / scores.dof[:, None]

    def flipped(self, scores: Scores, layout: Layout) -> Kernel:
        """Prepare these responses for sign flips."""
        if layout.crossing is not None:
            return crossed.ResidualKernel(self, scores, layout.crossing, self.sandwich_share)
        return _StudentizedKernel(self, scores, layout)

    def as_ratio(self, scores: Scores, units: Groups) -> RatioOfSums:
        """Return ``S``, ``C`` and ``G``, with the observed variance at 1."""
        observed = self.variance(scores, scores.contributions(units))
        design = _design(scores, units, self.sandwich_share)[0]
        return RatioOfSums(design, scores.r / np.sqrt(observed))

    def count_linear_forms(self, n_tested: int, n_nuisance: int) -> int:
        """Count the linear forms of ``S``, of ``C``, and of a ``G`` for each entry of ``v``."""
        return n_tested + n_nuisance * (1 + n_tested * (n_tested + 1) // 2)


def _design(scores: Scores, units: Groups, share: float) -> tuple[Floats, Floats, Floats]:
    """Return what multiplies ``f*r`` in ``S``, ``C`` and ``G``; the leaks; and e'e's weight."""
    b, dense = scores.b, scores.basis.dense
    model = ((1 - share) / scores.dof[: len(b)])[:, None, None]
    leaks = units.sum(b[:, :, None] * dense[:, None])
    by_row, design = units.spread(leaks), [b, dense]
    for i, j in pairs(b.shape[1]):
        square = share * (leaks[:, i] @ leaks[:, j].swapaxes(1, 2))
        square -= (i == j) * model * np.eye(dense.shape[1])
        mixed = b[:, i, None] * by_row[:, j] + b[:, j, None] * by_row[:, i]
        design.append(square @ dense - share * mixed)
    return np.concatenate(design, axis=1), leaks, model


class _StudentizedKernel(FlipKernel):
    """``v = v_0 + C'G``, as this module's docstring derives it.

    ``C`` are the flipped residuals' `loadings` on the basis, ``G`` their `partners`, and
    ``B_c`` the `leaks` of each unit's tested column into the basis.
    """

    def __init__(self, score: Studentized, scores: Scores, layout: Layout) -> None:
        self._share = score.sandwich_share
        self._levels: LevelForms | None = None
        self._crossing = None
        super().__init__(score, scores, layout)

    def _prepare(self, scores: Scores, layout: Layout) -> Floats:
        design, leaks, model = _design(scores, layout.units, self._share)
        forms = unit_forms(design, scores.r * self._scale, layout.units)
        if layout.cells is not None:
            self._add_levels(forms, scores, layout.cells, leaks, model[:, 0])
        return forms

    def _add_levels(
        self, forms: Floats, scores: Scores, cells: Cells, leaks: Floats, model: Floats
    ) -> None:
        """Do the same for the absorbed levels, each of which touches only its own cells."""
        n_tested, n_nuisance, share = self._n_tested, self._n_nuisance, self._share
        level, indicator = cells.level, scores.basis.indicator
        assert indicator is not None
        loadings = cells.sum(indicator * scores.r) * self._scale
        level_leaks = cells.sum(scores.b * indicator[:, None])
        unit_scores, leaks = cells.unit.spread(forms[:n_tested]), cells.unit.spread(leaks)
        level_forms = [loadings]
        for place, (i, j) in enumerate(pairs(n_tested), 1):
            left, right = level_leaks[:, i], level_leaks[:, j]
            mixed = level.sum(leaks[:, i] * right[:, None] + leaks[:, j] * left[:, None])
            partners = forms[n_tested + place * n_nuisance :][:n_nuisance]
            partners += unit_forms(share * level.spread(mixed), loadings, cells.unit)
            square = 0.0 if cells.crossed else share * level.spread(level.sum(left * right))
            partner = (square - (i == j) * model) * loadings
            level_forms.append(partner - share * (unit_scores[i] * right + unit_scores[j] * left))
        self._levels = LevelForms(cells, np.stack(level_forms, axis=1))
        if cells.crossed:
            every = np.broadcast_to(level_leaks, (len(loadings), *level_leaks.shape[1:]))
            self._crossing = cells.by_unit(every * np.sqrt(share))

    def _variance_change(self, sums: Floats, flips: FlipTile) -> Floats:
        n_entries, n_responses, _ = self._observed_variance.shape
        loadings = sums[: self._n_nuisance]
        partners = sums[self._n_nuisance :].reshape(n_entries, *loadings.shape)
        if self._n_nuisance == 1:
            change = np.multiply(partners[:, 0], loadings, out=partners[:, 0])
        else:
            change = np.einsum("ijmw,jmw->imw", partners, loadings)
        if self._levels is None:
            return change
        level_loadings: list[Floats] = []
        for level_sums in self._levels.sums(flips.of_units, flips.size):
            change += np.einsum("ijmw,jmw->imw", level_sums[1:], level_sums[0])
            if self._crossing is not None:
                level_loadings.append(level_sums[0])
        if self._crossing is not None:
            leaked = self._crossing @ np.concatenate(level_loadings).reshape(-1, flips.size)
            add_products(change, leaked.reshape(self._n_tested, -1, n_responses, flips.size), 1)
        return change
