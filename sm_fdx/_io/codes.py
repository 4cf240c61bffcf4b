"""Tell codes that are written in digits, such as site 01, from quantities."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from sm_fdx._base.checks import counted, name_some
from sm_fdx._base.typing import Floats
from sm_fdx._io.grid import JOIN
from sm_fdx._io.numbers import looks_numeric, may_hold_numbers
from sm_fdx._io.options import warn
from sm_fdx._io.stored import FrameTable
from sm_fdx._io.table import FileTable

#: Above this a float no longer tells whole numbers apart.
EXACT = 2**53
# As numbers these would lose their zeros, or their last digits.
_CODE = re.compile(r"(?<![^\0])(?:0\d[\d.]*|-?\d{16,})(?![^\0])")


def has_codes(cells: Sequence[str]) -> bool:
    """Tell whether some cell has leading zeros, or more digits than a float holds."""
    return _CODE.search(JOIN.join(cells)) is not None


def merged(cells: Sequence[str], values: Floats) -> list[str]:
    """Return two spellings of one number, such as 250.1 and 250.10, if there are any."""
    first: dict[float, str] = {}
    for cell, value in dict(zip(cells, values.tolist(), strict=True)).items():
        if not np.isnan(value) and first.setdefault(value, cell) != cell:
            return [first[value], cell]
    return []


def stays_text(table: FileTable, column: int, values: Floats, *, parsed: bool, term: bool) -> bool:
    """Tell whether a column with numbers in it is text, and warn where that is in doubt.

    `parsed` says that each cell gave one of the `values`, and `term` that a model will use the
    column as it stands, where a script would get it in a frame.
    """
    stored = table.is_text(column)
    if not (stored or (term and parsed and not isinstance(table, FrameTable))):
        return False
    cells = table.words([column])[0] if stored else table.take(_top(table)).text([column])[0]
    if not may_hold_numbers(JOIN.join(cells)):
        return False
    name, flag = table.names[column], table.options.flag
    code = name if name.isidentifier() else f"Q({name!r})"
    shown = name_some([*filter(looks_numeric, dict.fromkeys(cells))], 3)
    start = f"{table.source}, column {name!r}: " + "the text " * stored + shown
    as_factor = f"write C({code})" if term else f"give factors=[{name!r}]"
    as_numbers = f"write I({code})" if term else f"give {flag('decimal', '.')}"
    levels, count = len(np.unique(values[~np.isnan(values)])), np.count_nonzero(~np.isnan(values))
    if has_codes(cells):
        if not stored and levels > 2 and (np.abs(values) < EXACT).any():
            warn(
                "column-type", f"{start} look like codes, but get a slope; for a factor {as_factor}"
            )
        return stored
    if not (stored and parsed):
        return False
    collisions = merged(cells, values)
    # A sheet holds text where numbers were pasted in, and a factor needs its levels to recur.
    typed = isinstance(table, FrameTable) and not table.options.decimal
    if (typed or collisions) and not (term and 2 * levels > count):
        if levels > 2 or collisions:
            kept = f"is a factor with {counted(len({*cells} - table.options.missing), 'level')}"
            fix = "convert the column" if collisions and not term else as_numbers
            warn("column-type", f"{start} {kept if term else 'stays text'}; for numbers {fix}")
        return True
    if typed or collisions or (not table.options.decimal and 2 < levels <= count / 4):
        warn("column-type", f"{start} is read as numbers; for a factor {as_factor}")
    return False


def _top(table: FileTable) -> range:
    return range(min(len(table.lines), 2000))
