"""Decide whether a column holds numbers or a factor, and refuse one that holds both."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import groupby, islice
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base import levels
from sm_fdx._base.checks import name_some
from sm_fdx._base.typing import Floats
from sm_fdx._io.codes import EXACT, has_codes, stays_text
from sm_fdx._io.grid import JOIN
from sm_fdx._io.numbers import UNCALCULATED, NumberFormat, looks_numeric, may_hold_numbers
from sm_fdx._io.options import warn
from sm_fdx._io.stored import FrameTable, is_single
from sm_fdx._io.summaries import check_summaries
from sm_fdx._io.table import FileTable, Stray

# 12%, $5, (3.1), 70 kg, 2024-01-31: as a factor, each value would get its own coefficient.
_FORMATTED_NUMBER = re.compile(
    r"[-+(']?\s*(?:[$€£¥]|[A-Z]{3}\s)?\s*[-\u2013]?\d[\d.,\s']*[-)]?\s*(?:[%$€£¥°]|[^\W\d]{1,4})?"
    r"|[<>=]\"?[-\d.,]+\"?|\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}(?:[ T].*)?|\d+:\d\d(?::\d\d)?"
)
_MOST_INSPECTED = 2000
_NO_COPY = {"copy": False} if pd.__version__.startswith("2.") else {}


def type_columns(
    table: FileTable,
    columns: Sequence[int],
    *,
    rows: Sequence[int] | None = None,
    factors: Collection[int] = (),
    responses: Collection[int] = (),
    quantities: Collection[int] = (),
    words: Collection[int] = (),
    remark: bool = True,
    summaries: bool = True,
    doubts: dict[int, str] | None = None,
) -> TypedColumns:
    """Type some columns of a table. The others are not looked at.

    Parameters
    ----------
    table : FileTable
    columns : sequence of int
    rows : sequence of int, optional
        Distinct rows, in order. A doubt in another row does not count.
    factors : collection of int
        Those that the user has called factors or labels, which may mix numbers and words.
    responses : collection of int
        Those that are responses, to which advice about factors does not apply.
    quantities, words : collection of int
        Those that are computed with, and those that are compared with text, whatever the file says.
    remark : bool
        Whether to warn of levels that look like typos. A model does that by itself.
    summaries : bool
        Whether to look for rows of totals.
    doubts : dict, optional
        If given, a column in doubt is left as text, and its error is put here.
    """
    factors = {*factors, *table.factors}
    plain = [column for column in columns if column not in factors]
    values, strays = table.numbers(plain)
    predictors = [c for c in columns if c not in responses] if doubts is None else []
    if summaries:
        check_summaries(table, values, predictors, range(len(values)) if rows is None else rows)
    if rows is not None and len(rows) < len(table.lines):
        table = table.take(rows)
        values, strays = table.numbers(plain)
    special = {c: _labels(table, c, remark) for c in columns if c in factors}
    for place, column in enumerate(plain):
        script, numeric = doubts is not None, column in responses or column in quantities
        if (times := table.times(column)) is not None and (script or times.dtype.kind == "m"):
            special[column] = times.array if script else _seconds(table, column, times)
        elif column in words or (
            not numeric
            and stays_text(
                table, column, values[:, place], parsed=column not in strays, term=not script
            )
        ):
            declared = _declared(table, column)
            special[column] = (
                _levels(table, column, table.words([column])[0], remark)
                if declared is None
                else declared
            )
    _warn_of_missing_words(table, [c for c in columns if c in special or c in strays])
    strays = {column: stray for column, stray in strays.items() if column not in special}
    for column, cells in zip(strays, table.words([*strays]), strict=True):
        declared = _declared(table, column)
        doubt = (
            _ambiguity(table, column, cells, strays[column], responses)
            if declared is None
            else None
        )
        if doubt:
            if doubts is None:
                raise ValueError(doubt)
            doubts[column] = doubt
        # A script takes a column in doubt, or one of ids, as the text that it is.
        if (
            declared is None
            and doubts is not None
            and (doubt or len({*cells[:4000]}) > _MOST_INSPECTED)
        ):
            declared = [None if cell in table.options.missing else cell for cell in cells]
        special[column] = _levels(table, column, cells, remark) if declared is None else declared
    for place, column in enumerate(plain if isinstance(table, FrameTable) else ()):
        if column not in special:
            _warn_of_labels(table, column, values[:, place], column in responses)
        if column not in responses and (declared := _declared(table, column)) is not None:
            special[column] = declared
    for column in sorted(table.remarks.keys() & {*columns})[:5]:
        warn(
            "workbook-cells",
            f"{table.source}, column {table.names[column]!r}: {table.remarks[column]}",
        )

    return TypedColumns(table, columns, plain, values, special)


@dataclass
class TypedColumns:
    """Typed columns: `values` has those that are `plain`, and `special` overrides or adds."""

    table: FileTable
    chosen: Sequence[int]
    plain: list[int]
    values: Floats
    special: dict[int, Any]

    def frame(self, whole: Collection[int] = ()) -> pd.DataFrame:
        """Join the columns, without a copy of `values`; the `whole` ones become integers there."""
        place, parts = {column: i for i, column in enumerate(self.plain)}, []
        index = pd.RangeIndex(len(self.values))
        for kind, group in groupby(
            self.chosen, lambda c: None if c in self.special else c in whole
        ):
            run = [*group]
            if kind is None:
                parts.append(pd.DataFrame({column: self.special[column] for column in run}, index))
                continue
            numbers = self.values[:, place[run[0]] : place[run[-1]] + 1]
            for start in range(0, len(run) if kind else 0, step := 2**16 // len(index) + 1):
                some = numbers[:, start : start + step]
                some.view(np.int64)[:] = some.astype(np.int64)
            parts.append(pd.DataFrame(numbers.view(np.int64) if kind else numbers, copy=False))
        frame = pd.concat(parts, axis=1, **_NO_COPY) if parts else pd.DataFrame(index=index)
        frame.columns = names = [self.table.names[column] for column in self.chosen]
        if titles := getattr(self.table, "titles", None):
            frame.attrs["variable_labels"] = {
                name: titles[name] for name in names if name in titles
            }
        if labels := getattr(self.table, "labels", None):
            frame.attrs["value_labels"] = {
                # Keys of text survive a Parquet file.
                name: {
                    x if isinstance(x, str) else f"{x:.10g}": word for x, word in labels[c].items()
                }
                for name, c in zip(names, self.chosen, strict=True)
                if c in labels
            }
        return frame


def typed_frame(table: FileTable, columns: Sequence[int], **options: Any) -> pd.DataFrame:
    """Return `type_columns` as floats, booleans and categoricals, on a RangeIndex."""
    return type_columns(table, columns, **options).frame()


def as_typed(table: FileTable, frame: pd.DataFrame, names: Collection[str]) -> None:
    """Give float32 columns the decimals that were typed, so that 0.2 is at most 0.2."""
    for name in names:
        if isinstance(table, FrameTable) and is_single(table.dtypes[table.places[name]]):
            values = frame[name].to_numpy(dtype=float)
            shortest = values.astype(np.float32).astype(str).astype(float)
            frame[name] = np.where(values == np.round(values), values, shortest)


def _seconds(table: FileTable, column: int, durations: pd.Series) -> Floats:
    warn(
        "column-type",
        f"{table.source}, column {table.names[column]!r}: durations are read as seconds",
    )
    return durations.dt.total_seconds().to_numpy(dtype=float)


def _warn_of_missing_words(table: FileTable, columns: list[int]) -> None:
    """Tell of text such as NA in a file that has its own mark for a missing value."""
    usual = table.options.missing - {"", *table.options.na}
    for column in filter(table.is_text, columns if isinstance(table, FrameTable) else ()):
        if words := sorted(usual.intersection(table.text([column])[0])):
            warn(
                "column-type",
                f"{table.source}, column {table.names[column]!r}: the text {name_some(words)} is "
                f"read as missing; if it is a level, give {table.options.flag('not_na', words[0])}",
            )


def _declared(table: FileTable, column: int) -> pd.Categorical | None:
    """Return a column that the file stores as a factor, with its levels in the file's order."""
    if not isinstance(table, FrameTable) or table.dtypes[column].name != "category":
        return None
    values = table.frame.iloc[:, column]
    known = values.cat.categories
    gone = np.array([str(level) in table.options.na for level in known], dtype=bool)
    if known.dtype.kind in "iuf":
        numbers = known.to_numpy(dtype=float, copy=True)
        NumberFormat(".", "", table.options).blank_codes(numbers)
        gone |= np.isnan(numbers)
    return pd.Categorical(values.cat.remove_categories(known[gone]))


def _labels(table: FileTable, column: int, remark: bool) -> Any:
    """Keep numeric levels as numbers, in their order, unless that would merge 1.1 and 1.10."""
    if (declared := _declared(table, column)) is not None:
        return declared
    values, strays = table.numbers([column])
    (cells,) = table.words([column])
    if UNCALCULATED in cells and UNCALCULATED not in table.options.missing:
        problem = NumberFormat(".", "", table.options).explain(UNCALCULATED)
        raise ValueError(f"{table.where(cells.index(UNCALCULATED), column)}: {problem}")
    coded = (np.abs(values) >= EXACT).any() or (table.is_text(column) and has_codes(cells))
    if not strays and not coded:
        present = ~np.isnan(values[:, 0])
        spellings = {cell for cell, there in zip(cells, present, strict=True) if there}
        if len(spellings) == len(np.unique(values[present])):
            whole = (values == np.round(values)).all()
            numbers = values[:, 0].astype(np.int64 if whole else float)
            return pd.Categorical(numbers) if column in table.factors else numbers
        warn(
            "column-type",
            f"{table.source}, column {table.names[column]!r}: levels that are equal as "
            "numbers but written differently are kept apart",
        )
    return _levels(table, column, cells, remark)


def _ambiguity(
    table: FileTable, column: int, cells: Sequence[str], stray: Stray, responses: Collection[int]
) -> str | None:
    """Return the error for a column that is neither all numbers nor a clear factor, or None."""
    name, text = table.names[column], JOIN.join(cells)
    # Where nothing is like a number the first rows tell enough, and ids are slow to go through.
    words = dict.fromkeys(cells if may_hold_numbers(text) else cells[stray.row :][:_MOST_INSPECTED])
    for word in table.options.missing:
        words.pop(word, None)
    term = name if name.isidentifier() else f"Q({name!r})"
    fix = f"write C({term})" if table.options.prefix else f"give factors=[{name!r}]"
    advice = "" if column in responses else f". If the column is a factor, {fix}"
    if UNCALCULATED in text and UNCALCULATED in {*cells} - table.options.missing:
        problem = NumberFormat(".", "", table.options).explain(UNCALCULATED)
        return f"{table.where(cells.index(UNCALCULATED), column)}: {problem}"
    if any(map(looks_numeric, words)):
        numbers = [row for row, cell in enumerate(cells) if looks_numeric(cell)]
        if 4 * len(numbers) >= sum(cell in words for cell in cells):
            return f"{table.where(stray.row, column)}: {stray.problem}{advice}"
        return (
            f"{table.where(numbers[0], column)}: {cells[numbers[0]]!r} is a number in a "
            f"column of words such as {cells[stray.row][:80]!r}{advice}"
        )
    if words.keys() <= levels.ERROR_VALUES - {*table.options.not_na}:
        return f"{table.where(stray.row, column)}: {stray.problem}"
    formatted = [
        _FORMATTED_NUMBER.fullmatch(word[:200]) is not None
        for word in islice(words, _MOST_INSPECTED)
    ]
    if 2 * sum(formatted) > len(formatted):
        return (
            f"{table.where(stray.row, column)}: {cells[stray.row]!r} is not a plain number; "
            f"write quantities and dates as numbers without units{advice}"
        )
    return None


def _levels(table: FileTable, column: int, cells: Sequence[str], remark: bool) -> Any:
    codes, distinct = pd.factorize(np.array(cells, dtype=object), sort=True)
    words = set(distinct) - table.options.missing
    if errors := sorted((words & levels.ERROR_VALUES) - {*table.options.not_na}):
        where = table.where(cells.index(errors[0]), column)
        warn(
            "spreadsheet-errors",
            f"{where}: a spreadsheet's error value is read as missing: {name_some(errors)}",
        )
        words -= {*errors}
    if all(word.lower() in ("true", "false") for word in words):
        truth = [cell.lower() == "true" if cell in words else None for cell in cells]
        return pd.array(truth, dtype="boolean") if None in truth else np.array(truth)
    if remark and len(words) <= _MOST_INSPECTED:
        for first, word, *_ in levels.lookalikes(sorted(words))[:1]:
            where = table.where(cells.index(word), column)
            warn(
                "lookalike-levels", f"{where}: {word!r} and {first!r} are read as different levels"
            )
        for word in levels.strays(Counter(filter(words.__contains__, cells)))[:1]:
            where, flag = table.where(cells.index(word), column), table.options.flag("na")
            warn(
                "stray-levels",
                f"{where}: {word[:80]!r} is read as a level; give {flag} if it means missing",
            )
    kept = np.array([word in words for word in distinct], dtype=bool)
    return pd.Categorical.from_codes(
        np.where(kept, kept.cumsum() - 1, -1)[codes], [*distinct[kept]]
    )


def _warn_of_labels(table: Any, column: int, values: Floats, response: bool) -> None:
    """Warn where value labels suggest that the numbers under them are only codes."""
    if not (labels := table.labels.get(column)):
        return
    seen = np.unique(values[~np.isnan(values)])
    coded = [f"{code:.10g} = {labels[code]}" for code in seen if code in labels]
    name = table.names[column]
    start = f"{table.source}, column {name!r}: the labelled values {name_some(coded, 3)} are used"
    if 0 < len(coded) < len(seen):
        warn(
            "value-labels",
            f"{start} as numbers; give {table.options.flag('na')} for any that means missing",
        )
    elif len(coded) > 2:
        warn(
            "value-labels",
            f"{start} as numbers" + ("" if response else f"; for a factor write C({name})"),
        )
