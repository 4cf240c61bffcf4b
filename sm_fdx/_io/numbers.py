"""Read numbers as they are written in different countries, and never guess between two."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.typing import Bools, Floats
from sm_fdx._io.options import ReadOptions

#: Stands in a sheet for a formula that has no result.
UNCALCULATED = "#UNCALCULATED"
_BARE = ReadOptions()
_OTHER = {".": ",", ",": "."}
_SPACES = " '\u00a0\u2009\u202f\u2019"
_MINUS = "\N{MINUS SIGN}"
_SIGN = f"[-+{_MINUS}]?"
_POWER = rf"(?:[eE]{_SIGN}\d+)?"
_LOOKS_NUMERIC = re.compile(
    rf"{_SIGN}(?:(?:\d[\d.,{_SPACES}]*|[.,]\d+){_POWER}|inf|infinity)", re.ASCII | re.IGNORECASE
)


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is a number in any country's spelling."""
    return _LOOKS_NUMERIC.fullmatch(cell) is not None


def may_hold_numbers(packed: str) -> bool:
    """Tell, far quicker than `looks_numeric` could, that packed cells are not all words."""
    return re.search(rf"\0(?:[-+{_MINUS}.,0-9]|[iI][nN][fF])", "\0" + packed) is not None


def _either(mark: str) -> str:
    """Match 1.234, where the mark may set off decimals or thousands."""
    return rf"{_SIGN}[1-9]\d{{0,2}}[{mark}]\d{{3}}"


def _decimal(mark: str) -> str:
    """Match a number in which the mark can only be the decimal one."""
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:[{_SPACES}]\d{{3}})+)"
    return rf"(?!{_either(mark)}(?![^\0])){_SIGN}{whole}[{mark}]\d+{_POWER}"


def _grouped(mark: str) -> str:
    """Match a number in which the mark can only set off thousands."""
    return rf"{_either(mark)}(?:(?:[{mark}]\d{{3}})*[{_OTHER[mark]}]\d+|(?:[{mark}]\d{{3}})+)"


def _occurs(pattern: str, mark: str, rows: Sequence[str]) -> bool:
    search = re.compile(rf"(?<![^\0])(?:{pattern})(?![^\0])", re.ASCII).search
    return any(mark in row and search(row) for row in rows)


def _twice_marked(rows: Sequence[str], mark: str) -> list[str]:
    """Find, much faster than `_occurs`, the few rows in which `_grouped` might match."""
    return [*filter(re.compile(rf"{re.escape(mark)}[0-9]{{3}}[.,]").search, rows)]


@dataclass(frozen=True)
class NumberFormat:
    """A decimal mark, and the marks for which 1.234 or 1,234 could be read either way."""

    decimal: str
    doubtful: str
    options: ReadOptions

    @classmethod
    def detect(cls, rows: Sequence[str], sep: str | None, options: ReadOptions) -> NumberFormat:
        """Find the format from the cells that allow one reading only."""
        if options.decimal:
            return cls(options.decimal, "", options)
        if sep is None:
            return cls(".", ",", options)
        groups = {mark: _occurs(_grouped(mark), mark, _twice_marked(rows, mark)) for mark in ".,"}
        shown = [m for m in ".," if groups[_OTHER[m]] or _occurs(_decimal(m), m, rows)]
        if len(shown) != 1:
            # Where commas separate the cells, a point is the decimal mark.
            return cls(".", "," if sep == "," else ".,", options)
        other = _OTHER[shown[0]]
        return cls(shown[0], "" if groups[other] else other, options)

    @cached_property
    def _valid(self) -> re.Pattern[str]:
        grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER[self.decimal]}{_SPACES}]\d{{3}})+"
        number = rf"(?:(?:\d+|{grouped})(?:[{self.decimal}]\d*)?|[{self.decimal}]\d+){_POWER}"
        doubts = "".join(f"(?!{_either(mark)}$)" for mark in self.doubtful)
        return re.compile(rf"{doubts}{_SIGN}(?:{number}|inf|infinity)", re.ASCII | re.IGNORECASE)

    @cached_property
    def _plain(self) -> dict[int, str | None]:
        dropped = dict.fromkeys(_SPACES + _OTHER[self.decimal])
        return str.maketrans({**dropped, self.decimal: ".", _MINUS: "-"})

    @property
    def certain(self) -> str | None:
        """The decimal mark, unless the cells leave it in doubt."""
        return None if self.decimal in self.doubtful else self.decimal

    def parse(self, cell: str) -> float | None:
        """Return a cell's number, NaN if it is missing, or None if it is neither."""
        if cell in self.options.missing:
            return math.nan
        return float(cell.translate(self._plain)) if self._valid.fullmatch(cell) else None

    def parse_all(self, cells: Sequence[str], *, words_only: bool) -> tuple[Floats, Bools]:
        """Return the cells' numbers, and which cells are neither numbers nor missing."""
        if words_only:
            missing = np.fromiter(map(self.options.missing.__contains__, cells), dtype=bool)
            return np.full(len(cells), np.nan), ~missing
        codes, words = pd.factorize(np.array(cells, dtype=object))
        parsed = [*map(self.parse, words)]
        return np.array(parsed, dtype=float)[codes], np.array([x is None for x in parsed])[codes]

    def blank_codes(self, values: Floats, single: Any = False) -> None:
        """Make codes for missing, such as -999, NaN in any spelling or precision.

        `single` marks the columns that were stored as float32.
        """
        forms = [NumberFormat(mark, "", _BARE) for mark in (self.decimal, _OTHER[self.decimal])]
        for word in self.options.na:
            readings = [form.parse(word.strip()) for form in forms]
            if (code := next((x for x in readings if x is not None), None)) is not None:
                with np.errstate(over="ignore"):
                    rounded = float(np.float32(code))
                # Other programs widen a float32 when they convert a file.
                near = (values == rounded) & (single | (not code.is_integer()))
                values[(values == code) | near] = np.nan

    def explain(self, cell: str) -> str:
        """Say what is wrong with a cell that `parse` refused, and how to mend it."""
        flag, other = self.options.flag, _OTHER[self.decimal]
        if any(re.fullmatch(_either(mark), cell) for mark in self.doubtful):
            return (
                f"{cell!r} could hold decimals or thousands; give the file's decimal mark with "
                f"{flag('decimal', '.')} or {flag('decimal', ',')}"
            )
        if looks_numeric(cell) and NumberFormat(other, "", _BARE).parse(cell) is not None:
            return (
                f"{cell!r} is not a number with {self.decimal!r} as the decimal mark; correct "
                f"it, or give {flag('decimal', other)}"
            )
        if cell == UNCALCULATED:
            return "the formula has no saved result; recalculate the workbook and save it again"
        cell = cell[:80]
        fix = f"give {flag('na', cell)} if it means missing"
        return f"{cell!r} is not a number; correct it, or {fix}"
