"""The studentized score, with flips of residuals that the null fit has not shrunk.

"The leverage-adjusted score" in docs/method.md defines it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import Groups, inverse_or_zero
from sm_fdx._glm.linalg import dot
from sm_fdx._glm.omission import left_out_residuals
from sm_fdx._scores.base import Kernel, Traits, statistic_of
from sm_fdx._scores.flips import FlipTile
from sm_fdx._scores.layout import Layout
from sm_fdx._scores.measures import ACTIVE_WEIGHT
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.screen import Screen
from sm_fdx._scores.shocks import variance_ratio
from sm_fdx._scores.studentized import Studentized
from sm_fdx._study.units import Units

# With more units, under one flip in eight million gives them all the same sign.
_FEW_UNITS = 24
# Whitening makes the model-based variance that of the model's own z test, whose long tails no flip
# reproduces. With 10 or 12 subjects in benchmarks/mixed.py, the usual half gave an error rate of
# 0.16 at alpha 0.1. What is left of the model's share is a floor for rare events.
_WHITENED_SHARE = 0.85


@dataclass(frozen=True)
class LeverageAdjusted(Studentized):
    """The observed statistic is the studentized one. The flips take ``pinv(I - H_cc) r_c``.

    Where fixed effects link the clusters, the observed variance allows for shocks that cross them.
    """

    linked: bool = False

    @property
    def traits(self) -> Traits:
        """Those of the studentized score, and the allowance for leverage."""
        return replace(super().traits, corrects_leverage=True)

    def for_units(self, units: Units) -> LeverageAdjusted:
        """Note whether fixed effects link the clusters."""
        return replace(self, linked=units.clustered and bool(units.chained))

    def for_whitened_rows(self) -> LeverageAdjusted:
        """Rely mostly on the sandwich variance."""
        return replace(self, sandwich_share=_WHITENED_SHARE)

    def observed(self, scores: Scores, units: Groups) -> Floats:
        """Return the signed statistic of the data as they are."""
        contributions = scores.contributions(units)
        variance = self.variance(scores, contributions)
        if self.linked:
            variance *= variance_ratio(scores, units, self.sandwich_share)[:, None]
        return statistic_of(scores, contributions, variance)

    def to_flip(self, scores: Scores, units: Groups) -> Scores:
        """Give each unit the residuals that it would have if the null fit left it out."""
        r = left_out_residuals(scores.basis, scores.r, units)
        r = r * inverse_or_zero(np.sqrt(dot(r, r)))[:, None]
        observed = self.observed(scores, units) if _few_active(scores, units).any() else None
        return replace(scores, r=r, observed=observed)

    def flipped(self, scores: Scores, layout: Layout) -> Kernel:
        """Prepare these responses for sign flips."""
        kernel = super().flipped(scores, layout)
        if scores.observed is None:
            return kernel
        constant = _ConstantFlips(scores, layout.units)

        def with_ties(flips: FlipTile, out: Floats) -> None:
            kernel(flips, out)
            constant.overwrite(flips, out)

        return with_ties

    def screen(self, scores: Scores, units: Groups) -> Screen | None:
        """Return the studentized score's screen, with the same ties as `flipped`."""
        screen = super().screen(scores, units)
        if screen is None or scores.observed is None:
            return screen
        return _ScreenWithTies(screen, _ConstantFlips(scores, units))


def _few_active(scores: Scores, units: Groups) -> Floats:
    """Mark with 1 the units that contribute to each score, if they are at most `_FEW_UNITS`."""
    active = units.sum((scores.b * scores.b).sum(axis=1)) > ACTIVE_WEIGHT
    active = active[:1] if (active == active[0]).all() else active
    return (active & (active.sum(axis=1, keepdims=True) <= _FEW_UNITS)).astype(float)


class _ConstantFlips:
    """Gives the observed statistic to the flips in which all contributing units have one sign.

    Such a flip is the data or their mirror image. Were it not to tie with them, a few units could
    get a p-value below the least that their signs allow.
    """

    def __init__(self, scores: Scores, units: Groups) -> None:
        assert scores.observed is not None
        self._observed, self._joint = scores.observed, scores.b.shape[1] > 1
        self._active = _few_active(scores, units)
        self._counts = np.maximum(self._active.sum(axis=1, keepdims=True), 1)

    def signs(self, flips: FlipTile) -> Floats:
        """Return the common sign of each response's units under each flip, or 0."""
        return np.trunc(flips.sums(self._active) / self._counts)

    def overwrite(self, flips: FlipTile, out: Floats) -> None:
        """Correct a table of responses by flips."""
        signs = self.signs(flips)
        if len(places := np.flatnonzero(signs.any(axis=0))):
            signs = np.abs(signs[:, places]) if self._joint else signs[:, places]
            out[:, places] = np.where(signs, signs * self._observed[:, None], out[:, places])

    def correct(self, flips: FlipTile, responses: Ints, places: Ints, values: Floats) -> Floats:
        """Correct the `values` of these responses under the flips in these places."""
        signs = self.signs(flips)[responses % len(self._active), places]
        return np.where(signs, signs * self._observed[responses], values)


class _ScreenWithTies(Screen):
    """A `screen`, but for the `constant` flips."""

    def __init__(self, screen: Screen, constant: _ConstantFlips) -> None:
        self._screen, self._constant = screen, constant
        self.absolute, self.relative = screen.absolute, screen.relative
        self.most_exact, self.least_flips = screen.most_exact, screen.least_flips

    def rough(self, flips: FlipTile, out: Floats) -> None:
        """Write responses by flips to `out`: NaN where the bound does not hold."""
        self._screen.rough(flips, out)
        self._constant.overwrite(flips, out)

    def exact(self, flips: FlipTile, responses: Ints, places: Ints) -> Floats:
        """Return the statistics of these responses under the flips in these places."""
        values = self._screen.exact(flips, responses, places)
        return self._constant.correct(flips, responses, places, values)

    def _exact(self, responses: Ints, signs: Floats) -> tuple[Floats, Floats | float]:
        return self._screen._exact(responses, signs)
