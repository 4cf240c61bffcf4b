"""Lay out a table of results for reading, whatever the markup."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from sm_fdx._report.rounding import decimals_for, fixed, interval, percent, probability, significant
from sm_fdx._report.text.names import NAMING

_HEADERS = {
    "coef": "Estimate",
    "std_err": "SE",
    "ci_lower": "CI",
    "statistic": "Statistic",
    "pvalue": "p",
    "pvalue_adj": "Adj. p",
    "reject": "Discovery",
    "nobs": "N",
    "status": "Status",
    "first_stage_f": "First-stage F",
    "log2_fold_change": "Log2 FC",
    "mean_count": "Mean count",
    **{name: name.capitalize() for name in ("scale", "test", *NAMING)},
}
_ESTIMATES = ("coef", "std_err", "ci_lower", "ci_upper")
_FOLD_CHANGES = ("log2_fold_change", "log2_ci_lower", "log2_ci_upper")
_LIMITS = {"ci_lower": "ci_upper", "log2_ci_lower": "log2_ci_upper"}


@dataclass
class Column:
    """One column as plain text. `key` is its name in the frame, or None for a label."""

    key: str | None
    header: str
    cells: list[str]
    numeric: bool


def readable_columns(frame: pd.DataFrame, level: float | None = None) -> list[Column]:
    """Return the labels, then the columns that hold anything, with each interval as one.

    `level` is the intervals' coverage, which the numbers alone do not tell.
    """
    default = ["hypothesis"] if frame.index.nlevels == 1 else ["response", "term"]
    columns = []
    for place, name in enumerate(frame.index.names):
        header = str(name or default[min(place, len(default) - 1)]).capitalize()
        cells = [*map(str, frame.index.get_level_values(place))]
        columns.append(Column(None, header, cells, False))

    decimals: list[int | None] = [None] * len(frame)
    if "std_err" in frame:
        decimals = [*map(decimals_for, frame["std_err"].astype(float))]
    limits = {low: high for low, high in _LIMITS.items() if low in frame and high in frame}
    for key, values in frame.items():
        header = _HEADERS.get(str(key), str(key))
        own = [2] * len(frame) if key in _FOLD_CHANGES else decimals
        if key in limits.values() or (key == "status" and values.eq("ok").all()):
            continue
        if key in limits:
            header = "Conf. interval" if level is None else f"{percent(level)} CI"
            cells = [*map(interval, values, frame[limits[key]], own)]
        elif key in _ESTIMATES + _FOLD_CHANGES:
            cells = [*map(fixed, values, own)]
        elif key in ("pvalue", "pvalue_adj"):
            cells = [*map(probability, values)]
        else:
            cells = [*map(_other, values)]
        if any(cells) or key == "pvalue_adj":
            columns.append(Column(str(key), header, cells, values.dtype.kind in "fiu"))
    return columns


def _other(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return significant(value) if isinstance(value, float) else str(value)
