"""Alpha and gamma as exact fractions, so that no rank is off by a rounding error."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from sm_fdx._base.typing import Floats, Ints


def as_share(name: str, value: Any, *, zero: bool = False) -> Fraction:
    """Read a number below 1 as the decimal, or the simple fraction, that was typed."""
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise TypeError(f"{name} must be a number; got {value!r}")
    number = float(value)
    if not (0 < number < 1 or (zero and number == 0)):
        span = "at least 0 and below 1" if zero else "strictly between 0 and 1"
        raise ValueError(f"{name} must be {span}; got {value}")
    typed = Fraction(str(value))
    simple = typed.limit_denominator(10**6)
    return simple if float(simple) == float(typed) else typed


def _times(counts: Any, share: Fraction) -> Any:
    """Return floor(share * counts) without overflow."""
    small = max(share.numerator, share.denominator) < 2**30
    exact = np.asarray(counts).astype(np.int64 if small else object)
    floor = exact * share.numerator // share.denominator
    return np.asarray(floor if small else np.clip(floor, -(2**62), 2**62), dtype=np.int64)[()]


@dataclass(frozen=True)
class ErrorLevels:
    """The error rate `alpha` and the tolerated share `gamma` of false discoveries."""

    alpha: Fraction
    gamma: Fraction

    @classmethod
    def of(cls, alpha: Any, gamma: Any) -> ErrorLevels:
        """Check and convert the user's numbers."""
        return cls(as_share("alpha", alpha), as_share("gamma", gamma, zero=True))

    def max_exceedances(self, n_rows: int) -> int:
        """Return how many rows may lie above the threshold: floor(alpha * n_rows)."""
        return math.floor(self.alpha * n_rows)

    def quantile(self, values: Floats) -> float:
        """Return the ceil((1 - alpha) * w)-th smallest of w values."""
        rank = len(values) - self.max_exceedances(len(values)) - 1
        return float(np.partition(values, rank)[rank])

    def allowed(self, rejections: Any) -> Any:
        """Return floor(gamma * rejections), for a count or an array of counts."""
        return _times(rejections, self.gamma)

    def needed(self, false: Ints) -> Ints:
        """Return the fewest rejections that tolerate `false` errors. Needs gamma above 0."""
        return -_times(-false, 1 / self.gamma)
