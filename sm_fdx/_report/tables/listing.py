"""Lay out a frame of results for reading, with a line for each hypothesis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from sm_fdx._report.tables.grid import Cell, Grid, Look, plain_grid
from sm_fdx._report.text.names import NAMING
from sm_fdx._report.text.rounding import (
    decimals_for,
    fixed,
    interval,
    percent,
    probability,
    significant,
)

_HEADERS = {
    "coef": "Estimate",
    "std_err": "SE",
    "pvalue": "p",
    "pvalue_adj": "Adj. p",
    "reject": "Discovery",
    "nobs": "N",
    "first_stage_f": "First-stage F",
    "log2_fold_change": "Log2 FC",
    "mean_count": "Mean count",
    "coded_1": "Coded 1",
    **{name: name.capitalize() for name in ("statistic", "status", "scale", "test", *NAMING)},
}
_ESTIMATES = ("coef", "std_err", "ci_lower", "ci_upper")
_FOLD_CHANGES = ("log2_fold_change", "log2_ci_lower", "log2_ci_upper")
_LIMITS = {"ci_lower": "ci_upper", "log2_ci_lower": "log2_ci_upper"}
# The added columns that a page has room for. The first three take the coefficient's place.
_ADDED: tuple[str, ...] = ("log2_fold_change", "log2_ci_lower", "mean_count", "first_stage_f")
_ADDED += ("scale", "test", "coded_1")


def listing(
    frame: pd.DataFrame,
    *,
    caption: str | None = None,
    notes: Sequence[str] = (),
    level: float | None = None,
    narrow: bool = False,
) -> Grid:
    """Lay out the labels and the columns that hold anything, with each interval as one.

    `level` is the intervals' coverage. In a `narrow` table, which must fit on a page, discoveries
    are starred, a status becomes a footnote, and only a test with no estimate needs its statistic.
    """
    labels = [
        [Cell(name.capitalize()), *(Cell(str(x)) for x in frame.index.get_level_values(i))]
        for i, name in enumerate(label_names(frame.index))
    ]
    columns, legend = _columns(frame, level), {}
    if narrow:
        hidden = _hidden(frame)
        keys = sorted((x for x in columns if x not in hidden), key=lambda x: x not in _ADDED[:3])
        columns = {key: columns[key] for key in keys}
        if "reject" in hidden and "reject" in frame and frame["reject"].any():
            _mark(columns["pvalue_adj"], ["*" * rejected for rejected in frame["reject"]])
            legend["*"] = "Discovery."
        if "status" in frame:
            reasons = [reason for reason in frame["status"].dropna().unique() if reason != "ok"]
            marks = {reason: f"({number})" for number, reason in enumerate(reasons, 1)}
            _mark(labels[-1], [marks.get(status, "") for status in frame["status"]])
            legend |= {marks[x]: f"{x[:1].upper()}{x[1:].rstrip('.')}." for x in reasons}
    aligns = "l" * len(labels) + "".join("lr"[frame[x].dtype.kind in "fiu"] for x in columns)
    rows = [[*row] for row in zip(*labels, *columns.values(), strict=True)]
    grid = plain_grid(Look.LISTING, aligns, rows)
    return replace(grid, notes=[*notes], legend=legend, caption=caption)


def label_names(index: pd.Index) -> list[str]:
    """Name each level of the labels."""
    default = ["hypothesis"] if index.nlevels == 1 else ["response", "term"]
    default += [f"level_{i}" for i in range(2, index.nlevels)]
    return [str(name or other) for name, other in zip(index.names, default, strict=True)]


def _columns(frame: pd.DataFrame, level: float | None) -> dict[Any, list[Cell]]:
    errors = frame["std_err"].astype(float) if "std_err" in frame else [math.nan] * len(frame)
    decimals, columns = [*map(decimals_for, errors)], {}
    limits = {low: high for low, high in _LIMITS.items() if low in frame and high in frame}
    for key, values in frame.items():
        header = _HEADERS.get(str(key), str(key))
        column_decimals = [2] * len(frame) if key in _FOLD_CHANGES else decimals
        if key in limits.values() or (key == "status" and values.eq("ok").all()):
            continue
        if key in limits:
            header = "Conf. interval" if level is None else f"{percent(level)} CI"
            texts = [*map(interval, values, frame[limits[key]], column_decimals)]
        elif key in _ESTIMATES + _FOLD_CHANGES:
            texts = [*map(fixed, values, column_decimals)]
        else:
            texts = [*map(probability if key in ("pvalue", "pvalue_adj") else _other, values)]
        if any(texts) or key == "pvalue_adj":
            numbers = values if values.dtype.kind in "fiu" else [None] * len(texts)
            cells = (Cell(text, value=x) for text, x in zip(texts, numbers, strict=True))
            columns[key] = [Cell(header), *cells]
    return columns


def _hidden(frame: pd.DataFrame) -> set[Any]:
    hidden: set[Any] = {"status", "reject"} if "pvalue_adj" in frame else {"status"}
    both = "coef" in frame and "statistic" in frame
    if both and not (frame["coef"].isna() & frame["statistic"].notna()).any():
        hidden.add("statistic")
    if "status" in frame:
        # A page has room for one name of a response, and for one scale of its estimate.
        added = frame.columns[list(frame.columns).index("status") + 1 :]
        hidden |= set(added) - {*[key for key in NAMING if key in frame][:1], *_ADDED}
    if "log2_fold_change" in frame:
        hidden |= {"coef", "std_err", "ci_lower", "nobs"}
    return hidden


def _mark(column: list[Cell], marks: list[str]) -> None:
    column[1:] = (replace(cell, mark=mark) for cell, mark in zip(column[1:], marks, strict=True))


def _other(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return significant(value) if isinstance(value, float) else str(value)
