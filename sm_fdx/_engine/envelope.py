"""A calibrated Simes envelope with a step down (Blanchard, Neuvial and Roquain 2020).

A row's *slope* is ``min_k p_(k) / k``. All slopes and p-values are kept as logs. Multiplying the
p-values by a constant changes nothing, so one normal tail serves one side and two.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.reducers import Top
from sm_fdx._engine.core.single_step import KEPT_VALUES
from sm_fdx._engine.core.source import Source

#: Takes the engine's statistics to the normal scale, and keeps their order.
ToNormal = Callable[[Floats], Floats]

# The first pass counts each row's values in bins of z, which bounds its slope from below.
_PER_UNIT, _BINS = 48, 8 * 48
# Slopes that differ by less than this share are tied, and a tie counts against a discovery.
_TIED = 1e-9


class _Histogram:
    """Resamples by bins. The first and the last bin are open."""

    def __init__(self, n_rows: int, to_normal: ToNormal) -> None:
        self._to_normal = to_normal
        self.counts = np.zeros((n_rows, _BINS), dtype=np.int32)

    def add(self, rows: slice, columns: Ints, tile: Floats) -> None:
        bins = np.clip(self._to_normal(tile) * _PER_UNIT, 0, _BINS - 1).astype(np.intp)
        bins += _BINS * np.arange(tile.shape[1])
        counts = np.bincount(bins.ravel(order="K"), minlength=_BINS * tile.shape[1])
        self.counts[rows] += counts.reshape(-1, _BINS)

    def merge(self, other: _Histogram) -> None:
        self.counts += other.counts


class _TopAmong:
    """Each resample's largest values among the `kept` hypotheses."""

    def __init__(self, n_rows: int, depth: int, kept: Bools) -> None:
        self.top, self._kept = Top(n_rows, depth), kept

    def add(self, rows: slice, columns: Ints, tile: Floats) -> None:
        if (kept := self._kept[columns]).any():
            self.top.add(rows, columns[kept], tile[kept])

    def merge(self, other: _TopAmong) -> None:
        self.top.merge(other.top)


class _Calibration:
    """Finds the quantile of the slopes exactly, reading again only the rows that can set it."""

    def __init__(self, source: Source, max_exceedances: int, to_normal: ToNormal) -> None:
        self._source, self._max_exceedances, self._to_normal = source, max_exceedances, to_normal
        counts = source.scan(partial(_Histogram, source.n_rows, to_normal)).counts
        self._ranks = np.cumsum(counts[:, ::-1], axis=1, dtype=np.int32)
        # The margin allows for a value that rounding moved into the next bin.
        least_p = special.log_ndtr(-np.r_[np.inf, np.arange(_BINS - 1, 0, -1) / _PER_UNIT + 1e-6])
        self._least = least_p - np.log(np.maximum(self._ranks, 1))
        self._least[counts[:, ::-1] == 0] = np.inf
        lowest = self._least.min(axis=1)
        self._order = np.argsort(lowest, kind="stable")
        self._caps, self._count = np.append(lowest[self._order], np.inf), max_exceedances + 1

    def log_p(self, statistics: Floats) -> Floats:
        return special.log_ndtr(-self._to_normal(statistics))

    def slope(self, kept: Bools) -> float:
        """Return the alpha quantile of the rows' slopes, over the `kept` hypotheses."""
        while True:
            self._count = min(self._count + self._count // 4 + 8, len(self._order))
            rows, cap = np.sort(self._order[: self._count]), self._caps[self._count]
            quantile = np.sort(self._slopes(rows, cap, kept))[self._max_exceedances]
            if quantile <= cap:
                return float(quantile)
            self._count *= 2

    def _slopes(self, rows: Ints, cap: float, kept: Bools) -> Floats:
        """Return these rows' slopes, exactly where they are at most `cap`."""
        depths = (self._ranks[rows] * (self._least[rows] <= cap)).max(axis=1)
        depths, slopes = np.clip(depths, 1, kept.sum()), np.empty(len(rows))
        waiting = np.argsort(-depths, kind="stable")
        while len(waiting):
            depth = int(depths[waiting[0]])
            some, waiting = np.split(waiting, [max(1, KEPT_VALUES // 4 // depth)])
            some = np.sort(some)
            top = self._source.scan(partial(_TopAmong, len(some), depth, kept), rows[some]).top
            values = self._source.ties.snap(top.values())
            slopes[some] = (self.log_p(values) - np.log(np.arange(1, depth + 1))).min(axis=1)
        return slopes


def _from_negated(statistics: Floats) -> Floats:
    return -special.ndtri(-statistics)


def envelope_allowances(source: Source, levels: ErrorLevels, *, negated: bool) -> Ints:
    """Return for each hypothesis the most nulls among those that are at least as significant.

    The statistics are `negated` p-values, or else are read as normal.
    """
    to_normal: ToNormal = _from_negated if negated else np.asarray
    calibration = _Calibration(source, levels.max_exceedances(source.n_rows), to_normal)
    log_p, m = calibration.log_p(source.observed), len(source.observed)
    kept = np.ones(m, dtype=bool)
    while True:
        # Under a slope of zero nothing can be said, even of a p-value of zero.
        slope = calibration.slope(kept)
        ratio = np.full(m, np.inf) if slope == -np.inf else log_p - slope + _TIED
        allowed = np.minimum(np.exp(np.minimum(ratio, np.log(2 * m))), m).astype(np.int64)
        # The step down: hypotheses with an allowance of 0 leave the calibration.
        if (allowed[kept] > 0).all() or not allowed.any():
            return allowed
        kept &= allowed > 0
