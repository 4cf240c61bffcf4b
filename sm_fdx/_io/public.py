"""``sm_fdx.read_table``: the command's way of reading a file, for scripts."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import check_choice, check_count, counted, name_some
from sm_fdx._io import read
from sm_fdx._io.columns import replace_columns, typed_frame
from sm_fdx._io.match import is_row_numbers
from sm_fdx._io.options import ReadOptions, warn
from sm_fdx._io.subset import iso_dates, select_rows
from sm_fdx._io.table import FrameTable, Table, TextTable, is_single

# As numbers these ids would lose their zeros, or their last digits.
_CODE = re.compile(r"0\d+|\d{16,}")
_SHOWN = 5


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: str | Iterable[str] | None = None,
    factors: str | Iterable[str] = (),
    index: str | None = None,
    subset: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    skip_rows: int | None = None,
    skip_footer: int | None = None,
    na: str | float | Iterable[str | float] = (),
    not_na: str | Iterable[str] = (),
) -> pd.DataFrame:
    """Read a table as people save it, and never guess in silence.

    Parameters
    ----------
    path : path
        A CSV, TSV, Excel, OpenDocument, Parquet, Stata, SPSS or SAS file with a header,
        compressed or not.
    columns : str or list of str, optional
        The columns to read. A doubt in one of them, such as a word among numbers, is an error.
        By default all are read, and one in doubt is left as text with a warning.
    factors : str or list of str, optional
        Columns to read as categoricals, which may mix numbers and words.
    index : str, optional
        The column that names the rows; it is read as text. By default a first column with no
        name does, unless it only counts them.
    subset : str, optional
        The rows to keep, as a condition such as ``"age >= 18 and visit < '2021-01-01'"``. It
        runs as Python.
    encoding, sep, decimal, sheet : str, optional
        By default each is found from the file.
    skip_rows, skip_footer : int, optional
        The number of lines above the header, and of rows below the data.
    na, not_na : value or list of values, optional
        Values to add to those that mean missing, and words to take from them.

    Returns
    -------
    DataFrame
        For Stata, SPSS and SAS files, ``attrs["variable_labels"]`` maps names to labels.

    Raises
    ------
    ValueError
        If the file cannot be read without a guess. The message names the line, the cause and
        the option that settles it.
    """
    sep = {"tab": "\t", r"\t": "\t", "space": " "}.get(sep or "", sep)
    if sep is not None and (len(sep) != 1 or sep in '"\r\n'):
        raise ValueError(f"sep must be one character, 'tab' or 'space'; got {sep!r}")
    options = ReadOptions(
        encoding,
        sep,
        None if decimal is None else check_choice("decimal", decimal, (".", ",")),
        sheet,
        None if skip_rows is None else check_count("skip_rows", skip_rows, 0),
        None if skip_footer is None else check_count("skip_footer", skip_footer, 0),
        _listed(na),
        _listed(not_na),
        prefix="",
    )
    table = read.read_table(path, options)
    rows = None if subset is None else select_rows(table, subset)
    kept = table if rows is None else table.take(rows)
    declared = {*map(table.find, _listed(factors))}
    chosen = [*map(table.find, dict.fromkeys(_listed(columns or ())))] or [*table.places.values()]
    chosen = [column for column in chosen if table.names[column] != index]
    if columns is None:
        _warn_of_unnamed(table)
    doubts: dict[int, str] = {}
    frame = typed_frame(table, chosen, rows=rows, factors=declared, doubts=doubts)
    new = _usual_types(kept, frame, declared, doubts)
    if doubts and columns is not None:
        raise ValueError(next(iter(doubts.values())))
    for doubt in [*doubts.values()][:_SHOWN]:
        warn(f"{doubt}. The column is left as text")
    if rest := [table.names[column] for column in doubts][_SHOWN:]:
        warn(f"{table.source}: {counted(len(rest), 'more column')} left as text: {name_some(rest)}")
    attrs, frame = frame.attrs, replace_columns(frame, new, [*frame.columns])
    frame.attrs = attrs
    if index is not None or not table.names[0]:
        place = 0 if index is None else table.find(index)
        if index is not None or not is_row_numbers(table.text([0])[0]):
            frame.index = pd.Index(kept.text([place])[0], name=index)
    return frame


def _listed(values: Any) -> tuple[str, ...]:
    return tuple(map(str, values if pd.api.types.is_list_like(values) else [values]))


def _warn_of_unnamed(table: Table) -> None:
    unnamed = [column for column, name in enumerate(table.names) if column and not name]
    filled = [c + 1 for c, cells in zip(unnamed, table.text(unnamed), strict=True) if any(cells)]
    if filled:
        warn(f"{table.source}: columns with values and no name are left out: {name_some(filled)}")


def _usual_types(
    table: Table, frame: pd.DataFrame, factors: set[int], doubts: dict[int, str]
) -> dict[str, Any]:
    """Return the columns that a script expects as integers, dates or text."""
    new: dict[str, Any] = {}
    columns = [table.places[name] for name in frame.columns]
    stored = table.dtypes if isinstance(table, FrameTable) else None
    top = table.take(range(min(len(frame), max(2, 20_000 // max(len(columns), 1)), 100)))
    sample = top.text(columns) if isinstance(top, TextTable) else [()] * len(columns)
    for column, dtype, cells in zip(columns, frame.dtypes, sample, strict=True):
        name, was = table.names[column], stored[column] if stored else None
        if column in factors:
            new[name] = frame[name].astype("category")
        elif was is not None and was.kind in "mM":
            new[name] = table.frame.iloc[:, column].array  # type: ignore[attr-defined]
            doubts.pop(column, None)
        elif column in doubts:
            if (dates := iso_dates(frame[name])) is not None:
                new[name] = dates
                del doubts[column]
        elif dtype.name == "category":
            if column not in table.factors and getattr(was, "name", "") != "category":
                new[name] = frame[name].to_numpy(dtype=object)
        elif dtype.kind == "f" and was is not None and is_single(was):
            new[name] = frame[name].astype(np.float32)
        elif dtype.kind == "f" and (was is None or was.kind != "f"):
            whole = all(cell.lstrip("-").isdigit() for cell in cells)
            new |= _whole_numbers(table, column, frame[name].to_numpy(), cells) if whole else {}
    return new


def _whole_numbers(table: Table, column: int, values: Any, sample: Iterable[str]) -> dict[str, Any]:
    name = table.names[column]
    if not (values == np.round(values)).all():
        return {}
    if any(map(_CODE.fullmatch, sample)) or np.abs(values).max() >= 2**53:
        return {name: table.text([column])[0]} if np.isfinite(values).all() else {}
    return {name: values.astype(np.int64)}
