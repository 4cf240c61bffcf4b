"""Open a data file of any kind, which its first bytes tell more surely than its name."""

from __future__ import annotations

import gzip
import io
import os
import warnings
import zlib
from pathlib import Path

import pandas as pd

from sm_fdx._base.optional import require
from sm_fdx._io.delimited import read_delimited
from sm_fdx._io.excel import read_excel
from sm_fdx._io.grid import JOIN, Grid, pack
from sm_fdx._io.layout import trim, with_header
from sm_fdx._io.options import ReadOptions
from sm_fdx._io.table import FrameTable, Table


def read_table(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Table:
    """Read a CSV, TSV, Excel, Parquet or Stata file, gzipped or not, that has a header.

    Parameters
    ----------
    path : path
    options : ReadOptions, optional

    Returns
    -------
    Table
    """
    content = open_file(path, options or ReadOptions())
    return content if isinstance(content, Table) else with_header(trim(content)[0])


def open_file(path: str | os.PathLike[str], options: ReadOptions) -> Grid | FrameTable:
    """Return the cells of a text file or sheet, or the table of a file that types its columns."""
    source = str(path)
    data = Path(path).expanduser().read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"{source} is a damaged gzip file: {error}") from None
    name = source.lower().removesuffix(".gz")
    if data.startswith(b"PK\x03\x04"):
        return read_excel(data, source, options)
    if options.sheet is not None:
        raise ValueError(f"{options.prefix}sheet is for Excel workbooks, and {source} is none")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{source} is an old or encrypted workbook; save it as .xlsx or CSV")
    # PAR1 is also a gene, with which a header may begin.
    parquet = name.endswith(".parquet") or data[:4] == data[-4:] == b"PAR1"
    if not (parquet or name.endswith(".dta") or data.startswith(b"<stata_dta>")):
        return read_delimited(data, source, options)
    if options.skip_rows or options.skip_footer:
        raise ValueError(f"{source} has no title or footer to skip")
    if parquet:
        require("pyarrow", "parquet")
    try:
        frame, labels = (_read_parquet if parquet else _read_stata)(data)
    except MemoryError:
        raise
    except Exception as error:
        kind = "Parquet" if parquet else "Stata"
        raise ValueError(f"{source} cannot be read as a {kind} file: {error}") from None
    names = pack(map(str, frame.columns)).split(JOIN)
    return FrameTable(source, names, [*range(1, len(frame) + 1)], "row", options, frame, labels)


def _read_parquet(data: bytes) -> tuple[pd.DataFrame, dict[int, dict[float, str]]]:
    frame = pd.read_parquet(io.BytesIO(data), engine="pyarrow")
    # pyarrow gives a factor of numbers back as plain numbers.
    schema = require("pyarrow.parquet", "parquet").read_schema(io.BytesIO(data))
    for column in (schema.pandas_metadata or {}).get("columns", ()):
        if column["pandas_type"] == "categorical" and column["name"] in frame:
            frame[column["name"]] = frame[column["name"]].astype("category")
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        return frame, {}
    index = frame.index.to_frame(index=False)
    index.columns = ["" if n is None or n in frame.columns else n for n in frame.index.names]
    return pd.concat([index, frame.reset_index(drop=True)], axis=1), {}


def _read_stata(data: bytes) -> tuple[pd.DataFrame, dict[int, dict[float, str]]]:
    # Stata computes with the numbers under its value labels and dates, and so must we: a
    # labelled 0/1 treatment would otherwise change sign with the alphabet.
    with (
        warnings.catch_warnings(),
        pd.read_stata(
            io.BytesIO(data), convert_categoricals=False, convert_dates=False, iterator=True
        ) as reader,
    ):
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        frame, sets = reader.read(), reader.value_labels()
        # pandas has no public way to tell which set of labels a column uses.
        used = getattr(reader, "_lbllist", frame.columns)
    return frame, {
        place: {float(code): label for code, label in sets[name].items()}
        for place, name in enumerate(used)
        if name in sets
    }
