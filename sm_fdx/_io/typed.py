"""Read the files that type their columns: Parquet, Stata, SPSS and SAS."""

from __future__ import annotations

import io
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from sm_fdx._base.memory import require_memory
from sm_fdx._base.optional import require
from sm_fdx._io.codes import EXACT
from sm_fdx._io.options import ReadOptions
from sm_fdx._io.source import decode
from sm_fdx._io.stored import FrameTable
from sm_fdx._io.times import counted_times
from sm_fdx._io.workbook import reading

# Stata's display formats for dates and times.
_CLOCKS = {r"%-?t?d": "D", r"%-?tc": "ms"}
# The formats of days, moments and durations: what the numbers count, and since when.
_SPSS_TIMES = {
    r"[AEJS]?DATE|DATETIME|YMDHMS": ("s", "1582-10-14"),
    r"[DM]?TIME": ("s", None),
}
_SAS_TIMES = {
    r"(WEEK)?DATE|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|(IS|[BE])8601DA": ("D", "1960-01-01"),
    r"DATETIME|(DATE|MDY)AMPM|(IS|[BE])8601D[TN]": ("s", "1960-01-01"),
    r"TIME(AMPM)?|HHMM|TOD|(IS|[BE])8601TM": ("s", None),
}
# With more columns that cannot be read, it is the file that is damaged.
_MOST_FAULTS = 20


def read_parquet(data: bytes, source: str, options: ReadOptions) -> FrameTable:
    """Read a Parquet file, with its index as the first columns."""
    parquet = require("pyarrow.parquet", "parquet")
    options.unused(source, "encoding", "sep")
    with reading(source, "a Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(data))
        about, schema = file.metadata, file.schema_arrow
        size = 16 * about.num_rows * about.num_columns
        size += sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        require_memory(size, f"{source}, once it is expanded,", "Save fewer columns.")

        def read(names: list[str] | None) -> pd.DataFrame:
            if names is None:
                return pd.read_parquet(io.BytesIO(data), engine="pyarrow")
            return file.read(names).to_pandas(ignore_metadata=True, date_as_object=False)

        frame, faults = _salvage(read, schema.names)
        if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
            index = frame.index.to_frame(index=False)
            index.columns = ["" if n is None or n in frame else n for n in frame.index.names]
            frame = pd.concat([index, frame.reset_index(drop=True)], axis=1)
            faults = {place + index.shape[1]: fault for place, fault in faults.items()}
        # One missing value makes floats of a column of integers.
        for name in (x.name for x in schema if str(x.type) in ("int64", "uint64")):
            if name in frame and frame[name].dtype == float and frame[name].abs().max() >= EXACT:
                frame[name] = pd.array(file.read([name])[0].to_pylist())
        # pyarrow gives a factor of numbers back as plain numbers.
        for column in (schema.pandas_metadata or {}).get("columns", ()):
            if column["pandas_type"] == "categorical" and column["name"] in frame:
                frame[column["name"]] = frame[column["name"]].astype("category")
    return FrameTable.of(frame, source, options, faults=faults)


def read_stata(data: bytes, source: str, options: ReadOptions) -> FrameTable:
    """Read a Stata file."""
    options.unused(source, "sep")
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
    if re.match(rb"<stata_dta><header><release>(?!117)", data):
        options.unused(source, "encoding")
    else:
        # Before Stata 14 a file does not say what its bytes mean, and pandas takes Latin-1.
        worded = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
        words = [*frame.columns, *titles.values(), *(x for s in sets.values() for x in s.values())]
        words += [word for name in worded for word in frame[name].unique()]
        if recoded := _recoded(words, source, options):
            for name in worded:
                frame[name] = frame[name].map(lambda word: recoded.get(word, word))
            frame = frame.rename(columns=recoded)
            titles = {name: recoded.get(title, title) for name, title in titles.items()}
            labels = {
                c: {x: recoded.get(w, w) for x, w in texts.items()} for c, texts in labels.items()
            }
    return FrameTable.of(
        frame, source, options, labels=labels, titles=titles.values(), clocks=clocks
    )


def read_readstat(data: bytes, source: str, options: ReadOptions, *, kind: str) -> FrameTable:
    """Read an SPSS or SAS file. Values that it declares missing are missing."""
    reader = getattr(require("pyreadstat", "spss"), f"read_{kind}")
    options.unused(source, "sep")
    with reading(source, "an SPSS or SAS file"), tempfile.TemporaryDirectory() as folder:
        # The file may have been compressed, and older versions of pyreadstat take only a path.
        (path := Path(folder, "data")).write_bytes(data)
        # Its own conversion refuses a far date, and cuts a duration down to a time of day.
        how = {"encoding": options.encoding, "disable_datetime_conversion": True}
        _, about = reader(str(path), metadataonly=True, **how)
        size = 16 * (about.number_rows or 0) * about.number_columns
        require_memory(size, f"{source}, once it is expanded,", "Save fewer columns.")
        frame, faults = _salvage(
            lambda names: reader(str(path), usecols=names, **how)[0], about.column_names
        )
    for name, form in about.original_variable_types.items():
        for pattern, clock in (_SPSS_TIMES if kind == "sav" else _SAS_TIMES).items():
            if re.fullmatch(rf"({pattern})[\d.]*", form or "") and frame[name].dtype.kind == "f":
                times = counted_times(frame[name].to_numpy(), *clock)
                frame[name] = frame[name] if times is None else times
    coded = about.variable_value_labels
    labels = {place: coded[name] for place, name in enumerate(frame.columns) if name in coded}
    return FrameTable.of(
        frame, source, options, labels=labels, titles=about.column_labels, faults=faults
    )


def _salvage(
    read: Callable[[Any], pd.DataFrame], names: list[str]
) -> tuple[pd.DataFrame, dict[int, str]]:
    """Read all columns, or else those that can be read, and say why the others cannot."""
    parts, faults, waiting = [], {}, [range(len(names))]
    try:
        return read(None), {}
    except MemoryError:
        raise
    except Exception as first:
        while waiting:
            run = waiting.pop()
            try:
                parts.append(read([names[place] for place in run]))
            except Exception as error:
                if len(run) > 1:
                    waiting += [run[len(run) // 2 :], run[: len(run) // 2]]
                    continue
                faults[run[0]] = str(error)
                if len(faults) > min(_MOST_FAULTS, len(names) - 1):
                    raise first from None
    return pd.concat(parts, axis=1).reindex(columns=names), faults


def _recoded(words: list[Any], source: str, options: ReadOptions) -> dict[str, str]:
    """Decode again the words that were taken for Latin-1, all in one encoding."""
    odd = [x for x in dict.fromkeys(words) if isinstance(x, str) and not x.isascii()]
    if not odd:
        return {}
    data = "\x1f".join(odd).encode("latin-1", "replace")
    meant = decode(data, options.encoding, source, options, lines=False).split("\x1f")
    return dict(zip(odd, meant, strict=False))
