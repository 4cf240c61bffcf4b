"""Read the files that type their columns: Parquet, Stata, SPSS and SAS."""

from __future__ import annotations

import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from sm_fdx._base.memory import require_memory
from sm_fdx._base.optional import require
from sm_fdx._io.grid import JOIN, pack
from sm_fdx._io.options import ReadOptions
from sm_fdx._io.table import FrameTable
from sm_fdx._io.workbook import reading

# Stata's display formats for dates and times.
_CLOCKS = {r"%-?t?d": "D", r"%-?tc": "ms"}


def frame_table(frame: pd.DataFrame, source: str, options: ReadOptions, **about: Any) -> FrameTable:
    """Make a table of a frame's columns; `about` is what else a `FrameTable` knows."""
    names = pack(map(str, frame.columns)).split(JOIN)
    titles = zip(names, about.pop("titles", ()), strict=False)
    about["titles"] = {name: title.strip() for name, title in titles if title and title.strip()}
    return FrameTable(source, names, range(1, len(frame) + 1), "row", options, frame, **about)


def read_parquet(data: bytes, source: str, options: ReadOptions) -> FrameTable:
    """Read a Parquet file, with its index as the first columns."""
    parquet = require("pyarrow.parquet", "parquet")
    with reading(source, "a Parquet file"):
        about = parquet.read_metadata(io.BytesIO(data))
        size = 16 * about.num_rows * about.num_columns
        size += sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        require_memory(size, f"{source}, once it is expanded,", "Save fewer columns.")
        frame = pd.read_parquet(io.BytesIO(data), engine="pyarrow")
        # pyarrow gives a factor of numbers back as plain numbers.
        for column in (about.schema.to_arrow_schema().pandas_metadata or {}).get("columns", ()):
            if column["pandas_type"] == "categorical" and column["name"] in frame:
                frame[column["name"]] = frame[column["name"]].astype("category")
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
        index = frame.index.to_frame(index=False)
        index.columns = ["" if n is None or n in frame.columns else n for n in frame.index.names]
        frame = pd.concat([index, frame.reset_index(drop=True)], axis=1)
    return frame_table(frame, source, options)


def read_stata(data: bytes, source: str, options: ReadOptions) -> FrameTable:
    """Read a Stata file."""
    # Stata computes with the numbers under its value labels and dates, and so must we: a
    # labelled 0/1 treatment would otherwise change sign with the alphabet.
    plain = {"convert_categoricals": False, "convert_dates": False, "iterator": True}
    with (
        reading(source, "a Stata file"),
        warnings.catch_warnings(),
        pd.read_stata(io.BytesIO(data), **plain) as reader,
    ):
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        frame, sets, titles = reader.read(), reader.value_labels(), reader.variable_labels()
        # pandas has no public way to tell which labels and format a column uses.
        used, formats = getattr(reader, "_lbllist", frame.columns), getattr(reader, "_fmtlist", ())
    labels = {c: {float(x): sets[n][x] for x in sets[n]} for c, n in enumerate(used) if n in sets}
    clocks = {c: _CLOCKS[x] for c, form in enumerate(formats) for x in _CLOCKS if re.match(x, form)}
    return frame_table(frame, source, options, labels=labels, titles=titles.values(), clocks=clocks)


def read_readstat(data: bytes, source: str, options: ReadOptions, *, kind: str) -> FrameTable:
    """Read an SPSS or SAS file. Values that it declares missing are missing."""
    read = getattr(require("pyreadstat", "spss"), f"read_{kind}")
    with reading(source, "an SPSS or SAS file"), tempfile.TemporaryDirectory() as folder:
        # The file may have been compressed, and older versions of pyreadstat take only a path.
        (path := Path(folder, "data")).write_bytes(data)
        named = {"encoding": options.encoding} if options.encoding and kind != "por" else {}
        _, about = read(str(path), metadataonly=True, **named)
        size = 16 * (about.number_rows or 0) * about.number_columns
        require_memory(size, f"{source}, once it is expanded,", "Save fewer columns.")
        frame, about = read(str(path), **named)
    coded = about.variable_value_labels
    labels = {place: coded[name] for place, name in enumerate(frame.columns) if name in coded}
    return frame_table(frame, source, options, labels=labels, titles=about.column_labels)
