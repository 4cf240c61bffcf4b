"""How numbers are rounded for reading: in summaries, exported tables and figures alike."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

# Outside this range, powers of ten are shorter than decimals.
_SMALLEST_ERROR, _LARGEST = 1e-5, 1e7


def percent(share: object) -> str:
    """Write a share as a percentage without rounding it up."""
    return f"{100 * float(share):.10g}%"  # type: ignore[arg-type]


def general(value: float) -> str:
    """Write a number in about nine characters, without rounding it to zero."""
    if math.isnan(value):
        return ""
    if value and not 1e-3 <= abs(value) < _LARGEST:
        return f"{value:.2e}"
    digits = len(str(int(abs(value))))
    return f"{value:.{max(0, min(4, 7 - digits))}f}"


def significant(value: float) -> str:
    """Write three digits, or all those before the point and one after it."""
    if value == 0:
        return "0"
    return f"{value:.1f}" if 99.95 <= abs(value) < _LARGEST else f"{value:#.3g}"


def probability(value: float, decimals: int | None = None) -> str:
    """Write a p-value, never as 0: with `decimals` as a bound, and else in powers of ten."""
    if math.isnan(value):
        return ""
    if decimals is not None:
        least = 10.0**-decimals
        return f"<{least:.{decimals}f}" if value < least else f"{value:.{decimals}f}"
    # Four decimals are exact for the default 4,999 resamples.
    return f"{value:.1e}" if 0 < value < 1e-4 else f"{value:.4f}"


def fixed(value: float, decimals: int | None) -> str:
    """Write a number with these `decimals`; None leaves the choice to `significant`."""
    if math.isnan(value):
        return ""
    if decimals is None or abs(value) >= _LARGEST:
        return significant(value)
    return f"{value:.{decimals}f}"


def unsigned_zero(text: str) -> str:
    """Drop the sign of a rounded 0. The mean of a standardized index would often read -0.000."""
    return re.sub(r"^-(?=[0.]+$)", "", text)


def interval(lower: float, upper: float, decimals: int | None) -> str:
    """Write two limits in brackets."""
    if math.isnan(lower) or math.isnan(upper):
        return ""
    return f"[{fixed(lower, decimals)}, {fixed(upper, decimals)}]"


def span(values: Any, write: Callable[[Any], str]) -> str:
    """Write the least and the greatest of the known values, or one if they read the same."""
    known = np.asarray(values)[~np.isnan(values)]
    ends = (known.min(), known.max()) if known.size else ()
    return " to ".join(dict.fromkeys(map(write, ends)))


def decimals_for(error: float) -> int | None:
    """Return the decimals that show two digits of a standard error, and at least 2 below 10."""
    if not _SMALLEST_ERROR <= error < _LARGEST / 10:
        return None
    return max(1 - math.floor(math.log10(error)), 2 if error < 10 else 0)


def steady_decimals(errors: Iterable[float]) -> list[int | None]:
    """Give all rows the same decimals, up to 3, and more only to one that would show no digit."""
    errors = list(errors)
    needs = [decimals_for(error) for error in errors]
    common = min(max((need for need in needs if need is not None), default=3), 3)
    return [
        need if 0 < error < 10.0**-common else common
        for error, need in zip(errors, needs, strict=True)
    ]
