"""Decide whether a column holds numbers or a factor, and refuse one that holds both."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import FDXWarning, name_some
from sm_fdx._base.typing import Floats
from sm_fdx._io.numbers import looks_numeric
from sm_fdx._io.table import Stray, Table

# 12%, $5, (3.1), 70 kg, 2024-01-31: as a factor, each value would get its own coefficient.
_DRESSED = re.compile(
    r"[-+(']?\s*(?:[$€£¥]|[A-Z]{3}\s)?\s*[-\u2013]?\d[\d.,\s']*[-)]?\s*(?:[%$€£¥°]|[^\W\d]{1,4})?"
    r"|[<>=]\"?[-\d.,]+\"?|\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}(?:[ T].*)?|\d+:\d\d(?::\d\d)?"
)


def typed_frame(
    table: Table,
    columns: Sequence[int],
    *,
    factors: Collection[int] = (),
    responses: Collection[int] = (),
) -> pd.DataFrame:
    """Type some columns of a table. The others are not looked at.

    Parameters
    ----------
    table : Table
    columns : sequence of int
        Positions of named columns.
    factors : collection of int
        Those that the user has called factors or labels, which may mix numbers and words.
    responses : collection of int
        Those that are responses, to which advice about factors does not apply.

    Returns
    -------
    DataFrame
        Floats, booleans and categoricals, on a RangeIndex.
    """
    plain = [column for column in columns if column not in factors]
    values, strays = table.numbers(plain)
    special: dict[int, Any] = {c: _labels(table, c) for c in columns if c in factors}
    for column, cells in zip(strays, table.text([*strays]), strict=True):
        special[column] = _words(table, column, cells, strays[column], column in responses)
    for place, column in enumerate(plain):
        if labels := table.value_labels(column):
            _warn_of_labels(table, column, values[:, place], labels, column in responses)
        if column not in responses and (declared := table.factor(column)) is not None:
            special[column] = declared

    numeric = [place for place, column in enumerate(plain) if column not in special]
    numbers = pd.DataFrame(values[:, numeric], columns=[table.names[plain[i]] for i in numeric])
    others = pd.DataFrame({table.names[c]: x for c, x in special.items()}, index=numbers.index)
    return pd.concat([numbers, others], axis=1)[[table.names[column] for column in columns]]


def _labels(table: Table, column: int) -> Any:
    """Keep numeric levels as numbers, in their order, unless that would merge 1.1 and 1.10."""
    if (declared := table.factor(column)) is not None:
        return declared
    (cells,) = table.text([column])
    values, strays = table.numbers([column])
    if not strays:
        present = ~np.isnan(values[:, 0])
        spellings = {cell for cell, there in zip(cells, present, strict=True) if there}
        if len(spellings) == len(np.unique(values[present])):
            whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
            return values[:, 0].astype(np.int64 if whole else float)
        _warn(f"{table.source}, column {table.names[column]!r}: levels that are equal as "
              "numbers but written differently are kept apart")  # fmt: skip
    return _levels(table, column, cells)


def _words(table: Table, column: int, cells: Sequence[str], stray: Stray, response: bool) -> Any:
    if (declared := table.factor(column)) is not None:
        return declared
    words = set(cells) - table.options.missing
    name = table.names[column]
    term = name if name.isidentifier() else f"Q({name!r})"
    advice = "" if response else f". If the column is a factor, write C({term})"
    if any(map(looks_numeric, words)) or "#UNCALCULATED" in words:
        numbers = [row for row, cell in enumerate(cells) if looks_numeric(cell)]
        if numbers and 4 * len(numbers) < sum(cell in words for cell in cells):
            raise ValueError(
                f"{table.where(numbers[0], column)}: {cells[numbers[0]]!r} is a number in a "
                f"column of words such as {cells[stray.row]!r}{advice}"
            )
        raise ValueError(f"{table.where(stray.row, column)}: {stray.problem}{advice}")
    if 2 * sum(_DRESSED.fullmatch(word) is not None for word in words) > len(words):
        raise ValueError(
            f"{table.where(stray.row, column)}: {cells[stray.row]!r} is not a plain number; "
            f"write quantities and dates as numbers without units{advice}"
        )
    return _levels(table, column, cells)


def _levels(table: Table, column: int, cells: Sequence[str]) -> Any:
    words = set(cells) - table.options.missing
    if {word.lower() for word in words} <= {"true", "false"}:
        truth = [cell.lower() == "true" if cell in words else None for cell in cells]
        return pd.array(truth, dtype="boolean") if None in truth else np.array(truth)
    seen: dict[str, str] = {}
    for word in sorted(words):
        first = seen.setdefault(" ".join(word.casefold().split()), word)
        if first != word:
            _warn(f"{table.where(cells.index(word), column)}: {word!r} and {first!r} are read "
                  "as different levels")  # fmt: skip
            break
    return pd.Categorical([cell if cell in words else None for cell in cells])


def _warn_of_labels(
    table: Table, column: int, values: Floats, labels: dict[float, str], response: bool
) -> None:
    """Warn where Stata's labels suggest that the numbers under them are only codes."""
    seen = np.unique(values[~np.isnan(values)])
    coded = [f"{code:.10g} = {labels[code]}" for code in seen if code in labels]
    name = table.names[column]
    start = f"{table.source}, column {name!r}: the labelled values {name_some(coded, 3)} are used"
    if 0 < len(coded) < len(seen):
        _warn(f"{start} as numbers; give {table.options.prefix}na for any that means missing")
    elif len(coded) > 2:
        _warn(f"{start} as numbers" + ("" if response else f"; for a factor write C({name})"))


def _warn(message: str) -> None:
    warnings.warn(message, FDXWarning, stacklevel=3)
