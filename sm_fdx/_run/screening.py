"""Compute tiles in single precision, and in double only the values that a reducer may need."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._engine.core.reducers import Selective, count_rows
from sm_fdx._scores.flips import FlipTile
from sm_fdx._scores.screen import Screen

# So few values for each resample are quicker to compute exactly than to screen again.
_FEW = 8


class Screener:
    """A batch's `screen`, for the hypotheses that the engine numbers as `columns`.

    `lower` holds the least values that tie with the `observed` ones, or None if no counts are
    wanted. `orient` turns signed statistics so that larger is more significant.
    """

    def __init__(
        self,
        screen: Screen,
        orient: Callable[[Floats], Floats],
        columns: Ints,
        observed: Floats,
        lower: Floats | None,
    ) -> None:
        self._screen, self._orient, self._columns = screen, orient, columns
        self._observed, self._lower = observed, lower
        self._buffer = np.empty(0, np.float32)
        self._band, self._crowded = None, False
        if lower is not None:
            margin = screen.margin(lower)
            self._band = np.array([lower - margin, lower + margin], np.float32)[:, :, None]

    def __call__(
        self, flips: FlipTile, place: slice, identity: bool, reducer: Selective
    ) -> Ints | int | None:
        """Pass on one tile, and count the statistics in it that reach the observed ones.

        Return None, and pass on nothing, if too much of the tile would have to be exact.
        `identity` tells whether the first flip is the data.
        """
        size = len(self._columns) * flips.size
        if len(self._buffer) < size:
            self._buffer = np.empty(size, np.float32)
        rough = self._buffer[:size].reshape(-1, flips.size)
        self._screen.rough(flips, rough)
        self._orient(rough)
        if identity:
            rough[:, 0] = np.nan
        # A NaN fails every comparison, so it is never settled.
        below = self._below_interest(rough, place, identity, reducer)
        if self._band is None:
            unsettled = np.logical_not(below, out=below)
        else:
            reached, near = rough > self._band[1], rough >= self._band[0]
            near ^= reached
            unsettled = np.less_equal(below, near, out=below)  # Not below, or near.
        entries = np.flatnonzero(unsettled)
        if len(entries) > self._screen.most_exact * size + identity * len(rough):
            return None
        responses, places = np.divmod(entries, flips.size)
        values = self._orient(self._screen.exact(flips, responses, places))
        if identity:
            values[places == 0] = self._observed
        reducer.add_entries(place, self._columns[responses], places, values)
        if self._lower is None:
            return 0
        reached.ravel()[entries] = values >= self._lower[responses]
        return count_rows(reached)

    def _below_interest(
        self, rough: Floats, place: slice, identity: bool, reducer: Selective
    ) -> Bools:
        """Mark the statistics that the reducer is sure to ignore."""
        # If the tile before had too many, so will this one.
        if not self._crowded and np.any((least := reducer.least(place, self._columns)) != -np.inf):
            below = self._below(rough, least)
            # The data's own statistics always pass, and say nothing of the other flips.
            passed = below.size - np.count_nonzero(below) - identity * len(rough)
            if passed < _FEW * rough.shape[1] + below.size // 2000:
                return below
        self._crowded = True
        return self._below(rough, reducer.least_given(place, self._columns, rough, self._bound))

    def _bound(self, rough: Floats) -> Floats:
        return np.fmax(rough - self._screen.margin(rough), -np.inf)

    def _below(self, rough: Floats, least: Floats) -> Bools:
        return rough < (least - self._screen.margin(least)).astype(np.float32)
