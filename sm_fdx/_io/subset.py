"""A subset of rows: a condition on the columns, as `pandas.DataFrame.query` takes it."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._io.codes import EXACT, merged
from sm_fdx._io.columns import as_typed, typed_frame
from sm_fdx._io.options import warn
from sm_fdx._io.stored import FrameTable
from sm_fdx._io.table import FileTable
from sm_fdx._io.times import counted_times, iso_dates, read_dates
from sm_fdx._study.data.conditions import EQUALS, ISO, as_query, compared_words, rows_where
from sm_fdx._study.formula.mentions import Mentions

_ORDER = r"[<>]=?|\.between"
_DAY_ORDERS = ("%d/%m/%Y", "%m/%d/%Y", "%d/%b/%Y", "%d%b%Y")


def select_rows(table: FileTable, condition: str) -> list[int]:
    """Return the rows where `condition` is true."""
    start = f"{table.options.flag('subset').rstrip('=')} {condition!r}"
    code = as_query(condition, start)
    return np.flatnonzero(rows_where(_columns(table, code, start), code, start, warn)).tolist()


def _columns(table: FileTable, code: str, start: str) -> pd.DataFrame:
    used = Mentions(table.places)
    used.add(re.sub(r"`([^`]*)`", lambda name: f"Q({name[1]!r})", code))
    for name in used.unknown:
        table.find(name)
    worded, typed = {}, []
    for name in sorted(used.values | used.factors):
        column = table.find(name)
        equal, ordered = compared_words(name, EQUALS, code), compared_words(name, _ORDER, code)
        if not (equal or ordered):
            typed.append(column)
            continue
        # A column that is compared with quoted words may hold any mix, such as 1, 2, X.
        (text,) = table.text([column])
        cells = pd.Series([None if x in table.options.missing else x for x in text], dtype=object)
        dated = all(re.fullmatch(ISO, word) for word in equal | ordered)
        if (times := table.times(column)) is not None and times.dtype.kind == "m":
            worded[name] = times
        elif dated and (dates := _dates(table, column, cells, needed=bool(ordered))) is not None:
            worded[name] = dates
        elif ordered and any(re.match(r"\d+[-/.]\w+", word) for word in ordered):
            raise ValueError(f"{start}: write a date with the year first, as in '2020-06-01'")
        elif ordered and table.is_text(column):
            worded[name] = cells.astype("string")
        elif ordered:
            typed.append(column)
        else:
            worded[name] = cells
            if absent := sorted(equal - {*cells}):
                warn(
                    "subset",
                    f"{start} names {name_some(absent)}, which column {name!r} does not hold",
                )
    frame = typed_frame(table, typed, responses=set(typed), summaries=False)
    as_typed(table, frame, frame.columns)
    for name, values in frame.select_dtypes(float).items():
        if table.is_text(column := table.places[name]) or (values.abs() >= EXACT).any():
            frame[name] = _exact(table.text([column])[0], values, f"{start}: column {name!r}")
    return pd.concat([frame, pd.DataFrame(worded, index=frame.index)], axis=1)


def _exact(cells: Sequence[str], values: pd.Series, start: str) -> pd.Series:
    """Return whole numbers with all their digits, and warn of codes that are equal as numbers."""
    pairs = zip(cells, values, strict=True)
    exact = [
        int(cell) if abs(x) >= EXACT and re.fullmatch(r"-?\d+", cell) else x for cell, x in pairs
    ]
    if (values.abs() >= EXACT).any():
        return pd.Series(exact, dtype=object)
    if same := merged(cells, values.to_numpy()):
        warn(
            "subset",
            f"{start} is compared as numbers, so {name_some(same)} are equal; quote text",
        )
    return values


def _dates(table: FileTable, column: int, cells: pd.Series, *, needed: bool) -> pd.Series | None:
    """Read a column as dates, if only one reading suits all its cells."""
    if isinstance(table, FrameTable) and column in table.clocks:
        return counted_times(table.numbers([column])[0][:, 0], table.clocks[column], "1960-01-01")
    if (times := table.times(column)) is not None:
        return times.dt.tz_localize(None)
    if (dates := iso_dates(cells)) is not None:
        return dates
    text = cells.astype("string").str.replace(r"[-. ]", "/", regex=True)
    readings: list[pd.Series] = [read_dates(text, order) for order in _DAY_ORDERS]
    whole = [dates for dates in readings if dates.count() == cells.count()]
    if whole and whole[0].equals(whole[-1]):
        return whole[0]
    if not needed:
        return None
    if whole:
        row = (cells.notna() & (whole[0] != whole[-1])).argmax()
        problem = "could have the day or the month first"
    else:
        readings.append(cells.where(cells.astype("string").str.match(ISO, na=False)))
        best = max(readings, key=pd.Series.count)
        row, problem = (best.isna() & cells.notna()).argmax(), "is not a date like the others"
    raise ValueError(
        f"{table.where(int(row), column)}: {cells[row]!r} {problem}; write dates as 2020-06-01"
    )
