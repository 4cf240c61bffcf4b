"""Restore the ties that rounding broke."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.typing import Floats

_STRETCH = 2**15


class Ties:
    """Makes values equal that lie within a tolerance of an observed statistic.

    Parameters
    ----------
    observed : ndarray
        The observed statistics. Near-equal ones all become the smallest of them.
    rtol, atol : float
        Two values tie if they differ by at most ``max(rtol * abs(value), atol)``.
    bits : int, optional
        Round all other values to this many significant bits, so that they do not depend on
        the order in which a matrix product was summed. Those within ``atol / 2`` of 0 become 0.

    Attributes
    ----------
    observed : ndarray
        The observed statistics with their own ties restored.
    lower : ndarray
        For each of them, the least raw value that ties with it.
    """

    def __init__(
        self, observed: Floats, rtol: float, atol: float = 0.0, bits: int | None = None
    ) -> None:
        order = np.argsort(observed)
        rising = observed[order]
        slack = np.where(np.isfinite(rising), np.maximum(rtol * np.abs(rising), atol), 0.0)
        first = np.r_[True, rising[1:] - slack[1:] > rising[:-1] + slack[:-1]]
        self._value = rising[first]
        self._lower = (rising - slack)[first]
        self._upper = (rising + slack)[np.r_[first[1:], True]]
        self._bits, self._atol = bits, atol
        group = np.empty(len(order), dtype=np.intp)
        group[order] = np.cumsum(first) - 1
        self.observed: Floats = self._value[group]
        self.lower: Floats = self._lower[group]

    def snap(self, values: Floats) -> Floats:
        """Return raw values as the engine sees them. Their order is kept."""
        snapped, flat = np.empty(np.shape(values)), np.ravel(values)
        # A stretch at a time stays within the cache, and needs no large working arrays.
        for start in range(0, len(flat), _STRETCH):
            snapped.ravel()[start : start + _STRETCH] = self._snap(flat[start : start + _STRETCH])
        return snapped

    def _snap(self, values: Floats) -> Floats:
        group = np.maximum(np.searchsorted(self._lower, values, side="right") - 1, 0)
        tied = (values >= self._lower[group]) & (values <= self._upper[group])
        if self._bits is not None:
            # Half to even, on the bits themselves: far faster than taking the number apart.
            dropped, words = np.uint64(53 - self._bits), np.array(values, float).view(np.uint64)
            words += (words >> dropped & np.uint64(1)) + np.uint64(2 ** (52 - self._bits) - 1)
            rounded = (words >> dropped << dropped).view(float)
            values = np.where(np.abs(values) < self._atol / 2, 0.0, rounded)
        return np.where(tied, self._value[group], values)

    def raw_floor(self, floor: float) -> float:
        """Return a value under which no raw value is snapped to `floor` or more."""
        tied = float(self.lower[self.observed >= floor].min(initial=floor))
        rounding = 0.0 if self._bits is None else 2.0 ** (1 - self._bits)
        return tied - max(rounding * min(abs(tied), 1e300), self._atol)

    def raw_ceiling(self, observed: Floats) -> Floats:
        """Return values above which every raw value is snapped to more than these `observed`."""
        group = np.minimum(np.searchsorted(self._value, observed), len(self._value) - 1)
        return np.where(observed == -np.inf, -np.inf, self._upper[group])
