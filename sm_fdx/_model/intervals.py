"""Confidence intervals for the tested coefficients."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from scipy import special

from sm_fdx._base.checks import warn_of
from sm_fdx._base.record import Record
from sm_fdx._base.typing import Floats
from sm_fdx._corrections.interval_skew import interval_skew
from sm_fdx._diagnostics.estimates import LEAST_LENGTH
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._glm.estimates import POWERS
from sm_fdx._run.stream import StreamSource
from sm_fdx._run.supplied import ModelSource


def pointwise(record: Record, alpha: Fraction) -> tuple[Floats, Floats]:
    """Return the lower and upper limits, responses by tested coefficients."""
    values, errors = (x[:, len(record.columns) :] for x in (record.values, record.errors))
    quantile = np.full(errors.shape, -special.ndtri(float(alpha) / 2))
    finite = ~np.isinf(record.interval_dof)
    dof, which = np.unique(record.interval_dof[finite], return_inverse=True)
    quantile[finite] = -special.stdtrit(dof, float(alpha) / 2)[which]
    half = quantile * errors
    return values - half, values + half


def _corrected_errors(record: Record, plain: Floats) -> Floats:
    """Put the errors that correct for leverage in place of `plain` ones that are too short.

    The flips are of the same shrunken residuals, and so make up for only part of that.
    """
    lower, upper = pointwise(record, Fraction(1, 20))
    short = special.ndtri(0.975) * plain < LEAST_LENGTH * (upper - lower) / 2
    corrected = np.fmax(plain, record.errors[:, len(record.columns) :])
    return np.where(short & np.isfinite(record.interval_dof), corrected, plain)


class Simultaneous:
    """Limits that cover all tested coefficients at once."""

    def __init__(self, record: Record, source: ModelSource) -> None:
        self._record = record
        tested = np.repeat(~np.isnan(record.statistic), record.sizes, axis=1)
        chosen = tested & np.isfinite(record.errors[:, len(record.columns) :])
        self._largest: Floats = np.empty(0)
        self._spread: Floats = np.full(chosen.shape, np.nan)
        self._skew = np.zeros(chosen.shape)
        self._divisor = 0
        # No flips bound two-way t-ratios or the user's own, so Bonferroni's inequality does.
        runner = source.runner if isinstance(source, StreamSource) else None
        if runner is None or record.meaning.own_models or runner.study.second_groups is not None:
            self._divisor = max(int(chosen.sum()), 1)
        elif chosen.any():
            self._largest, self._spread = runner.largest_ratios(chosen)
            if runner.plan.options.cov_type in POWERS:
                self._spread = _corrected_errors(record, self._spread)
            self._skew, notices = interval_skew(runner.study, runner.plan, chosen)
            warn_of(*(x for x in notices if x.is_warning))

    def limits(self, alpha: Fraction) -> tuple[Floats, Floats]:
        """Return the limits, in the shape that `pointwise` gives them and never inside those."""
        if self._divisor:
            return pointwise(self._record, alpha / self._divisor)
        lower, upper = pointwise(self._record, alpha)
        values = self._record.values[:, len(self._record.columns) :]
        # The data count as one more flip, as they do in a p-value.
        t = ErrorLevels(alpha, alpha).quantile(np.append(self._largest, np.inf))
        if not np.isfinite(t):
            width = self._spread + np.inf
            return values - width, values + width
        # Skew lengthens one tail of a t-ratio by this much (Johnson 1978).
        longer = self._skew * (2 * t * t + 1) / 6
        below, above = ((t + np.maximum(side, 0)) * self._spread for side in (-longer, longer))
        return np.minimum(lower, values - below), np.maximum(upper, values + above)
