"""Write results to a file, in the format that its extension names."""

from __future__ import annotations

import gzip
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.atomic import check_writable, replacing
from sm_fdx._base.optional import require
from sm_fdx._report.render import html, latex, plain
from sm_fdx._report.render.delimited import frame_to_delimited, to_delimited
from sm_fdx._report.tables.grid import Grid
from sm_fdx._report.tables.listing import label_names, listing

EXTENSIONS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".xlsx", ".tex", ".html", ".parquet")
PAPER_EXTENSIONS = (".tex", ".html", ".txt", ".xlsx", ".csv", ".tsv")
_HTML_START = '<!DOCTYPE html>\n<meta charset="utf-8">\n<title>Results</title>\n'
_EXTRAS = {".xlsx": ("openpyxl", "excel"), ".parquet": ("pyarrow", "parquet")}
_SEPARATORS = {".csv": ",", ".tsv": "\t"}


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


def write_grid(grid: Grid, path: str | os.PathLike[str]) -> None:
    """Write a table that is laid out. A failure leaves an existing file as it was."""
    extension = check_table_path(path, PAPER_EXTENSIONS)
    writers = {
        ".tex": latex.to_latex,
        ".html": lambda table: _HTML_START + html.to_html(table),
        ".txt": lambda table: plain.to_text(table) + "\n",
    }
    with replacing(path) as temporary:
        if extension in writers:
            temporary.write_text(writers[extension](grid), encoding="utf-8")
        elif extension in _SEPARATORS:
            temporary.write_bytes(_encoded(to_delimited(grid, _SEPARATORS[extension])))
        else:
            from sm_fdx._report.render.excel import to_excel

            to_excel(grid, temporary)


def write_table(
    frame: pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    notes: Sequence[str] = (),
    level: float | None = None,
    facts: Mapping[str, Any] | None = None,
    remarks: Mapping[str, Any] | None = None,
) -> None:
    """Write a frame of results. A failure leaves an existing file as it was.

    The `notes` stand under LaTeX and HTML tables, whose intervals have the coverage `level`; on a
    second sheet in Excel; and in Parquet's metadata. These take the `facts` as last columns. CSV
    and TSV take the `remarks` instead, as they have no place for notes that every reader skips.
    """
    extension = check_table_path(path)
    separator = _SEPARATORS.get(extension.removesuffix(".gz"))
    frame = with_columns(frame, (remarks if separator else facts) or {})
    if extension in (".tex", ".html"):
        write_grid(listing(frame, notes=notes, level=level, narrow=extension == ".tex"), path)
        return
    flat = _flat(frame)
    with replacing(path) as temporary:
        if separator:
            data = _encoded(frame_to_delimited(flat, separator))
            temporary.write_bytes(gzip.compress(data, mtime=0) if ".gz" in extension else data)
        elif extension == ".parquet":
            flat.attrs = {"notes": list(notes)} if notes else {}
            flat.to_parquet(temporary, index=False)
        else:
            from sm_fdx._report.render.excel import frame_to_excel

            frame_to_excel(flat, temporary, notes)


def with_columns(frame: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Add last columns, under other names if theirs are taken by other values."""
    columns = {k: x for k, x in columns.items() if not np.array_equal(frame.get(k, ()), x)}
    taken = pd.Index([*frame.index.names, *frame.columns])
    return frame.assign(**{_unused(name, taken): values for name, values in columns.items()})


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn the labels into named columns, each of one type."""
    # A subgroup's column may be called "status".
    names = [_unused(name, frame.columns) for name in label_names(frame.index)]
    flat = frame.reset_index(names=names)
    for name in names:
        if flat[name].dtype.kind not in "iuf":
            flat[name] = flat[name].astype(object).map(str)
    return flat


def _unused(name: str, taken: pd.Index) -> str:
    return _unused(name + "_", taken) if name in taken else name


def _encoded(text: str) -> bytes:
    """Excel reads UTF-8 as a code page unless the file is marked."""
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
