"""Write a table of results to a file, in the format that its extension names."""

from __future__ import annotations

import csv
import gzip
import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sm_fdx._base.atomic import check_writable, replacing
from sm_fdx._base.optional import require
from sm_fdx._report.escape import spreadsheet
from sm_fdx._report.html_table import to_html
from sm_fdx._report.latex_table import to_latex

__all__ = ["check_table_path", "to_html", "to_latex", "write_table"]

EXTENSIONS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".xlsx", ".tex", ".html", ".parquet")
PAPER_EXTENSIONS = (".tex", ".html", ".txt", ".xlsx", ".csv", ".tsv")
HTML_START = '<!DOCTYPE html>\n<meta charset="utf-8">\n<title>Results</title>\n'
_EXTRAS = {".xlsx": ("openpyxl", "excel"), ".parquet": ("pyarrow", "parquet")}
_EXCEL_ROWS = 1_048_576


def check_table_path(path: str | os.PathLike[str], extensions: Sequence[str] = EXTENSIONS) -> str:
    """Return the extension of `path`, or say why no table can be written there."""
    name = Path(path).name.lower()
    extension = next((known for known in extensions if name.endswith(known)), None)
    if extension is None:
        raise ValueError(f"cannot write {path}: a table's name ends in {', '.join(extensions)}")
    check_writable(path)
    if extension in _EXTRAS:
        require(*_EXTRAS[extension])
    return extension


def write_table(
    frame: pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    notes: Sequence[str] = (),
    level: float | None = None,
    facts: Mapping[str, Any] | None = None,
    remarks: Mapping[str, Any] | None = None,
) -> None:
    """Write a table of results. A failure leaves an existing file as it was.

    Parameters
    ----------
    frame : DataFrame
        A ``summary_frame()``.
    path : path
        ``.csv``, ``.tsv`` (each also with ``.gz``), ``.xlsx`` and ``.parquet`` keep every
        digit; ``.tex`` and ``.html`` are rounded for reading.
    notes : sequence of str
        Plain sentences, set under LaTeX and HTML tables, on a second sheet in Excel, and in
        Parquet's metadata.
    level : float, optional
        The coverage of the frame's intervals, for their header.
    facts, remarks : dict, optional
        Last columns. CSV and TSV take the `remarks`, as they have no place for notes that every
        reader would skip.
    """
    extension = check_table_path(path)
    frame = with_columns(
        frame, (remarks if extension.startswith((".csv", ".tsv")) else facts) or {}
    )
    with replacing(path) as temporary:
        if extension == ".tex":
            temporary.write_text(to_latex(frame, notes=notes, level=level), encoding="utf-8")
        elif extension == ".html":
            temporary.write_text(
                HTML_START + to_html(frame, notes=notes, level=level), encoding="utf-8"
            )
        elif extension == ".parquet":
            flat = _flat(frame)
            flat.attrs = {"notes": list(notes)} if notes else {}
            flat.to_parquet(temporary, index=False)
        elif extension == ".xlsx":
            _write_excel(_flat(frame), temporary, notes)
        else:
            data = _delimited(_flat(frame), "\t" if ".tsv" in extension else ",")
            temporary.write_bytes(gzip.compress(data, mtime=0) if ".gz" in extension else data)


def with_columns(frame: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Add last columns, under other names if theirs are taken."""
    taken = pd.Index([*frame.index.names, *frame.columns])
    return frame.assign(**{_unused(name, taken): values for name, values in columns.items()})


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn the labels into named columns, each of one type."""
    default = ["hypothesis"] if frame.index.nlevels == 1 else ["response", "term"]
    names = [
        name or (default[level] if level < len(default) else f"level_{level}")
        for level, name in enumerate(frame.index.names)
    ]
    # A subgroup's column may be called "status".
    names = [_unused(str(name), frame.columns) for name in names]
    flat = frame.reset_index(names=names)
    for name in names:
        if flat[name].dtype.kind not in "iuf":
            flat[name] = flat[name].astype(object).map(str)
    return flat


def _unused(name: str, taken: pd.Index) -> str:
    return _unused(name + "_", taken) if name in taken else name


def encode_text(text: str) -> bytes:
    """Encode delimited text. Excel reads UTF-8 as a code page unless the file is marked."""
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _delimited(flat: pd.DataFrame, sep: str) -> bytes:
    safe = flat.rename(columns=spreadsheet)
    quoting: Any = csv.QUOTE_MINIMAL
    for name, values in safe.items():
        if values.dtype.kind not in "biuf":
            safe[name] = values.map(lambda x: spreadsheet(x) if isinstance(x, str) else x)
            # The csv module leaves a bare carriage return unquoted before Python 3.13.
            if any("\r" in str(value) for value in values):
                quoting = csv.QUOTE_NONNUMERIC
    text = safe.to_csv(sep=sep, index=False, lineterminator="\n", quoting=quoting)
    return encode_text(text)


def _write_excel(flat: pd.DataFrame, path: Path, notes: Sequence[str]) -> None:
    if len(flat) >= _EXCEL_ROWS:
        raise ValueError(f"{len(flat):,} rows do not fit on an Excel sheet; write .csv or .parquet")
    openpyxl = require("openpyxl", "excel")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"
    sheet.column_dimensions["A"].width = 24
    for row in (flat.columns, *flat.itertuples(index=False, name=None)):
        sheet.append([excel_cell(openpyxl, sheet, value) for value in row])
    if notes:
        sheet = book.create_sheet("notes")
        for note in notes:
            sheet.append([excel_cell(openpyxl, sheet, note)])
    book.save(path)


def excel_cell(openpyxl: Any, sheet: Any, value: Any) -> Any:
    """Return what holds `value` exactly in a sheet that is only written."""
    if pd.isna(value):
        return None
    if not isinstance(value, str | float):
        return value
    # XML cannot hold control characters; this is Excel's own spelling of them.
    text = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", lambda c: f"_x{ord(c[0]):04X}_", str(value))
    cell = openpyxl.cell.WriteOnlyCell(sheet, text)
    # Left to itself, openpyxl makes a formula of "=A1" and rounds a float to 16 digits.
    cell.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
    return cell
