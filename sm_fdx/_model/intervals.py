"""Confidence intervals for the tested coefficients."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from scipy import special

from sm_fdx._base.record import Record
from sm_fdx._base.typing import Floats
from sm_fdx._engine.core.levels import Levels
from sm_fdx._run.stream import StreamSource


def pointwise(record: Record, alpha: Fraction) -> tuple[Floats, Floats]:
    """Return the lower and upper limits, responses by tested coefficients."""
    values, errors = (x[:, len(record.columns) :] for x in (record.values, record.errors))
    half = -special.ndtri(float(alpha) / 2) * errors
    return values - half, values + half


class Simultaneous:
    """Limits that cover all tested coefficients at once."""

    def __init__(self, record: Record, source: StreamSource) -> None:
        self._record = record
        tested = np.repeat(~np.isnan(record.statistic), record.sizes, axis=1)
        chosen = tested & np.isfinite(record.errors[:, len(record.columns) :])
        self._largest: Floats = np.empty(0)
        self._spread: Floats = np.full(chosen.shape, np.nan)
        if chosen.any():
            self._largest, self._spread = source.runner.largest_ratios(chosen)

    def limits(self, alpha: Fraction) -> tuple[Floats, Floats]:
        """Return the limits, in the shape that `pointwise` gives them and never inside those."""
        lower, upper = pointwise(self._record, alpha)
        values = self._record.values[:, len(self._record.columns) :]
        # The data count as one more flip, as they do in a p-value.
        half = Levels(alpha, alpha).quantile(np.append(self._largest, np.inf)) * self._spread
        return np.minimum(lower, values - half), np.maximum(upper, values + half)
