"""``sm_fdx.read_table``: the command's way of reading a file, for scripts."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from sm_fdx._base.checks import counted, name_some
from sm_fdx._io import read
from sm_fdx._io.codes import EXACT, has_codes
from sm_fdx._io.columns import TypedColumns, type_columns
from sm_fdx._io.match import is_row_numbers
from sm_fdx._io.options import ReadOptions, listed, warn
from sm_fdx._io.stored import FrameTable, is_single
from sm_fdx._io.subset import select_rows
from sm_fdx._io.table import FileTable
from sm_fdx._io.times import iso_dates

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
    r"""Read a data file into a DataFrame, and report whatever in it is ambiguous.

    Parameters
    ----------
    path : path
        A CSV, TSV, Excel, OpenDocument, Parquet, Stata, SPSS or SAS file with a header,
        compressed or not.
    columns : str or list of str, optional
        The columns to read. An ambiguous one, such as one with a word among numbers, is an error.
        By default all are read, and an ambiguous one is left as text with a warning.
    factors : str or list of str, optional
        Columns to read as categoricals, which may mix numbers and words.
    index : str, optional
        The column that names the rows; it is read as text. By default a first column with no
        name does, unless it only counts them.
    subset : str, optional
        The rows to keep, as a condition such as ``"age >= 18 and visit < '2021-01-01'"``. It
        runs as Python.
    encoding, sep, decimal, sheet : str, optional
        The code page, the separator, the decimal mark and the sheet of a workbook. By default each
        is detected.
    skip_rows, skip_footer : int, optional
        The number of lines above the header, and of rows below the data.
    na, not_na : value or list of values, optional
        Values to add to those that mean missing, and words to take from them.

    Returns
    -------
    DataFrame
        For Stata, SPSS and SAS files, ``attrs["variable_labels"]`` maps names to labels, and
        ``attrs["value_labels"]`` maps names to the label of each code.

    Raises
    ------
    ValueError
        If the file cannot be read without a guess. The message names the line, the cause and
        the option that settles it.

    Warns
    -----
    FDXWarning
        If something had to be assumed, such as a code page. Its ``args[0]`` is a `Notice`.

    See Also
    --------
    counts.read_counts : Read the files of sequencing tools.

    Notes
    -----
    Value labels never replace their numbers, so name a labelled factor in `factors`. A code such
    as -999 is missing only if you name it in `na`. Nothing in a file is run.

    Examples
    --------
    >>> import pathlib, tempfile, sm_fdx
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "visits.csv")
    ...     _ = path.write_text("id;sbp\n007;121,5\n008;n.d.\n")
    ...     print(sm_fdx.read_table(path, na="n.d."))
        id    sbp
    0  007  121.5
    1  008    NaN
    """
    options = ReadOptions.of(encoding, sep, decimal, sheet, skip_rows, skip_footer, na, not_na)
    options = replace(options, repeats=columns is not None)
    table = read.open_table(path, options)
    rows = None if subset is None else select_rows(table, subset)
    declared = {*map(table.find, listed(factors))}
    chosen = [*map(table.find, dict.fromkeys(listed(() if columns is None else columns)))]
    chosen = [column for column in chosen or table.places.values() if table.names[column] != index]
    if columns is None:
        _warn_of_unnamed(table)
        chosen = [column for column in chosen if column not in table.faults]
        for column, fault in table.faults.items():
            warn(
                "file-layout",
                f"{table.source}: column {table.names[column]!r} is left out: {fault}",
            )
    doubts: dict[int, str] = {}
    typed = type_columns(table, chosen, rows=rows, factors=declared, doubts=doubts)
    _restore_types(typed, declared, doubts)
    if doubts and columns is not None:
        raise ValueError(next(iter(doubts.values())))
    for doubt in [*doubts.values()][:_SHOWN]:
        warn("column-type", f"{doubt}. The column is left as text")
    if rest := [table.names[column] for column in doubts][_SHOWN:]:
        warn(
            "column-type",
            f"{table.source}: {counted(len(rest), 'more column')} left as text: {name_some(rest)}",
        )
    frame = typed.frame(_whole_numbers(typed))
    if index is not None or not table.names[0]:
        place = 0 if index is None else table.find(index)
        if index is not None or not is_row_numbers(table.text([0])[0]):
            frame.index = pd.Index(typed.table.text([place])[0], name=index)
    return frame


def _warn_of_unnamed(table: FileTable) -> None:
    unnamed = [column for column, name in enumerate(table.names) if column and not name]
    filled = [c + 1 for c, cells in zip(unnamed, table.text(unnamed), strict=True) if any(cells)]
    if filled:
        warn(
            "file-layout",
            f"{table.source}: columns with values and no name are left out: {name_some(filled)}",
        )


def _restore_types(typed: TypedColumns, factors: set[int], doubts: dict[int, str]) -> None:
    """Convert columns to categoricals, dates, text or float32; dates are removed from `doubts`."""
    table, special = typed.table, typed.special
    for column, values in special.items():
        if column in factors:
            special[column] = pd.Categorical(values)
        elif column in doubts and (dates := iso_dates(pd.Series(values))) is not None:
            special[column] = dates
            del doubts[column]
        elif isinstance(values, pd.Categorical) and column not in table.factors:
            stored = isinstance(table, FrameTable) and table.dtypes[column].name == "category"
            special[column] = values if stored else np.asarray(values, dtype=object)
    for place, column in enumerate(typed.plain):
        if isinstance(table, FrameTable) and is_single(table.dtypes[column]):
            special[column] = typed.values[:, place].astype(np.float32)


def _whole_numbers(typed: TypedColumns) -> set[int]:
    """Return the columns of integers, and make text of those that are codes, such as 007."""
    table, values, plain = typed.table, typed.values, np.array(typed.plain, dtype=int)
    top = values[: max(2, min(100, 2000 // max(len(plain), 1)))]
    places = np.flatnonzero(((top == np.rint(top)) | np.isnan(top)).all(axis=0))
    if isinstance(table, FrameTable):
        places = places[[table.dtypes[column].kind != "f" for column in plain[places]]]
    columns = plain[places].tolist()
    sample = zip(columns, table.take(range(len(top))).text(columns), strict=True)
    long = {
        c
        for c, place in zip(columns, places, strict=True)
        if (abs(values[:, place]) >= EXACT).any()
    }
    codes = [c for c, x in sample if (c in long or has_codes(x)) and c not in typed.special]
    for column, cells in zip(codes, table.text(codes), strict=True):
        typed.special[column] = [None if cell in table.options.missing else cell for cell in cells]
    whole: set[int] = set()
    for some in np.array_split(places, len(places) * len(values) // 2**16 + 1):
        block = values[:, some]
        whole.update(plain[some[((block == np.rint(block)) & (abs(block) < EXACT)).all(axis=0)]])
    return whole
