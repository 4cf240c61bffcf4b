"""Read one sheet of a workbook as cells."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from typing import Any

import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.optional import require
from sm_fdx._io.grid import JOIN, Grid, pack
from sm_fdx._io.options import ReadOptions


def read_excel(data: bytes, source: str, options: ReadOptions) -> Grid:
    """Return the cells of the sheet that `options` names, or of the only one in use."""
    openpyxl = require("openpyxl", "excel")
    try:
        with warnings.catch_warnings():
            # They are about styles and validation rules, which are not read.
            warnings.simplefilter("ignore", UserWarning)
            results = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
            # One reading shows either a formula or its result.
            formulas = openpyxl.load_workbook(io.BytesIO(data)) if _has_formulas(data) else None
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"{source} cannot be read as an Excel workbook: {error}") from None

    sheet = _choose(results.worksheets, source, options)
    values = [[*row] for row in sheet.iter_rows(min_row=1, min_col=1, values_only=True)]
    for row in formulas[sheet.title].iter_rows() if formulas else ():
        for cell in row:
            saved = sheet.cell(cell.row, cell.column) if cell.data_type == "f" else None
            if saved is not None and saved.value is None and saved.data_type == "n":
                values[cell.row - 1][cell.column - 1] = "#UNCALCULATED"
    # A cell merged downwards shows its value in every row, but stores it in the first.
    for merged in sheet.merged_cells.ranges:
        column = merged.min_col - 1
        if merged.min_col == merged.max_col:
            for below in values[merged.min_row : merged.max_row]:
                below[column] = values[merged.min_row - 1][column]

    grid = Grid(source, [], [], None, options)
    for line, cells in enumerate(values, 1):
        packed = pack(_as_text(value, options.decimal or ".") for value in cells)
        if line > (options.skip_rows or 0) and packed.strip(JOIN):
            grid.rows.append(packed)
            grid.lines.append(line)
    return grid


def _has_formulas(data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sheets = [name for name in archive.namelist() if "worksheets/" in name]
        return any(re.search(rb"[<:]f[ >]", archive.read(name)) for name in sheets)


def _choose(sheets: list[Any], source: str, options: ReadOptions) -> Any:
    named = {sheet.title: sheet for sheet in sheets}
    if options.sheet is not None:
        if options.sheet not in named:
            raise ValueError(f"{source} has no sheet {options.sheet!r}, only {name_some(named)}")
        return named[options.sheet]
    # A sheet of one column or one row holds notes, not data.
    used = [s for s in sheets if s.sheet_state == "visible" and min(s.max_row, s.max_column) > 1]
    if len(used) > 1:
        raise ValueError(
            f"{source} has the sheets {name_some([sheet.title for sheet in used])}; "
            f"choose one with {options.prefix}sheet"
        )
    return (used or sheets)[0]


def _as_text(value: Any, decimal: str) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    return str(value)
