"""Flipping the signs of the score contributions."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from sm_fdx._base.checks import name_some
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import Groups
from sm_fdx._resampling.base import (
    HELD,
    TILE_RESAMPLES,
    Resampling,
    Setting,
    TermDesign,
    Tiling,
    responses_per_tile,
)
from sm_fdx._scores import crossed
from sm_fdx._scores.flips import Flips, FlipTile
from sm_fdx._scores.layout import Layout
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.screen import MOST_UNITS, Screen
from sm_fdx._study.study import Study
from sm_fdx._study.units import Units

# Fewer statistics than this do not repay setting up a screen.
_SCREENED_FROM = 2**16


class Flipping(Resampling):
    """One sign for each row, cluster or matched set."""

    assumes = "symmetry"

    def __init__(self, setting: Setting) -> None:
        shared, units = setting.units, setting.subgroup_units or setting.units
        self.units, self.description = units.whole, units.describe()
        self._score, self.corrects_leverage = setting.score, setting.score.traits.corrects_leverage
        self._levels = setting.levels if setting.score.traits.projects_flips else None
        self.flips = Flips(shared.n_signs, setting.n_resamples, setting.seed, setting.signs)
        self.n_rows, self.enumerated = self.flips.n_rows, self.flips.enumerated
        self._second_way, self._sign_columns = shared.n_signs - shared.whole.size, None
        if units.whole is not shared.whole:
            # A set that only this subgroup joins takes the sign of its first cluster.
            self._sign_columns = Groups(units.whole.codes[units.clusters.firsts]).firsts
        if (ways := shared.two_ways) is not None and setting.score.traits.projects_flips:
            # Residuals can be flipped along one dimension only.
            start = 0 if shared.whole is ways.first else ways.first.size
            self._second_way, self._sign_columns = 0, start + np.arange(shared.whole.size)

    def on_rows(self, whole: Setting, subset: Setting, rows: Ints) -> Flipping:
        """Return the signs of the units that have some of these rows."""
        part, units = Flipping(subset), np.unique(self.units.codes[rows])
        part.flips, part.n_rows, part.enumerated = self.flips, self.n_rows, self.enumerated
        part._sign_columns = units if self._sign_columns is None else self._sign_columns[units]
        return part

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.units, self._levels)

    def _draw(self, rows: Ints) -> FlipTile:
        flips = self.flips.draw(rows)
        return flips if self._sign_columns is None else flips.take(self._sign_columns)

    def observed(self, scores: Scores) -> Floats:
        """Return the signed statistic of the data as they are."""
        return self._score.observed(scores, self.units)

    def tiling(self, scores: Scores, columns: TermDesign | None = None) -> Tiling:
        """Say how to resample a batch."""
        n_tested, cells, width = scores.b.shape[1], self._layout.cells, TILE_RESAMPLES
        n_forms = self._score.count_linear_forms(n_tested, scores.basis.dense.shape[1])
        step = responses_per_tile(scores, n_forms, width)
        if cells is not None and cells.crossed:
            held = cells.level.size + n_tested * self.units.size
            width = max(8, min(width, HELD // held))
            step = max(1, min(step, 4 * HELD // (held * width)))
        if self._layout.crossing is not None:
            step, width = 1, crossed.tile_width(self._layout.crossing)
        kernel = partial(self._score.flipped, layout=self._layout)
        prepare = partial(self._score.to_flip, units=self.units)
        return Tiling(kernel, self._draw, step, width, self._screen, prepare)

    def _screen(self, scores: Scores) -> Screen | None:
        absorbed = self._layout.cells is not None or self._layout.crossing is not None
        small = len(scores.r) * self.n_rows < _SCREENED_FROM
        if absorbed or small or scores.b.shape[1] > 1 or self.units.size > MOST_UNITS:
            return None
        return self._score.screen(scores, self.units)

    def least_pvalue(self, n_active: int, two_sided: bool) -> float:
        """Return the smallest p-value open to a response that has `n_active` of the units."""
        return self.flips.least_pvalue(n_active + self._second_way, two_sided)

    def notes(self, study: Study, units: Units) -> Iterator[Notice]:
        """Tell of matched sets, and of strata that go unused."""
        if matched := list(
            dict.fromkeys(x for subgroup in units.own or [units] for x in subgroup.matched)
        ):
            members = "clusters" if units.clustered else "rows"
            yield notice(
                "matched-sets",
                f"Matched pairs or triples of {members} were found in {name_some(matched)}; "
                "each is flipped whole, as one cluster.",
            )
        if study.strata is not None:
            yield notice("strata", "Sign flips make no use of strata.")
