"""A file's named columns, which are typed only when the analysis asks for them."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some, suggest
from sm_fdx._base.typing import Floats
from sm_fdx._io.grid import JOIN, pack
from sm_fdx._io.numbers import NumberFormat
from sm_fdx._io.options import ReadOptions

# What pandas and readr call a column that had no name.
_PLACEHOLDER = re.compile(r"Unnamed: \d+|\.\.\.\d+|__index_level_\d+__")
_Self = TypeVar("_Self", bound="Table")


class Stray(NamedTuple):
    """The first cell of a column that is not a number, and what to tell the user."""

    row: int
    problem: str


@dataclass
class Table(ABC):
    """Columns with distinct names, or with none (``""``).

    Attributes
    ----------
    source : str
        The file's name.
    names : list of str
    lines : list of int
        Each row's place in the file, counted in `unit`.
    """

    source: str
    names: list[str]
    lines: list[int]
    unit: str
    options: ReadOptions

    def __post_init__(self) -> None:
        self.names = ["" if _PLACEHOLDER.fullmatch(name) else name for name in self.names]
        twice = [name for name, count in Counter(self.names).items() if name and count > 1]
        if twice:
            raise ValueError(f"{self.source} has duplicate column names: {name_some(twice)}")
        if not self.lines:
            raise ValueError(f"{self.source} has no rows of data")

    @cached_property
    def places(self) -> dict[str, int]:
        """The position of each named column."""
        return {name: place for place, name in enumerate(self.names) if name}

    def find(self, name: str) -> int:
        """Return the position of a column that must exist."""
        if name not in self.places:
            cased = [known for known in self.places if known.casefold() == name.casefold()]
            hint = suggest(cased[0] if cased else name, self.places)
            hint = hint or f" Its columns are {name_some(self.places, 8)}."
            raise ValueError(f"{self.source} has no column {name!r}.{hint}")
        return self.places[name]

    def where(self, row: int, column: int) -> str:
        """Name a cell as the user's editor does."""
        name = repr(self.names[column]) if self.names[column] else column + 1
        return f"{self.source}, {self.unit} {self.lines[row]}, column {name}"

    def only_numbers(self, columns: Sequence[int]) -> Floats:
        """Return columns that must hold numbers or missing values."""
        values, strays = self.numbers(columns)
        if strays:
            column = min(strays, key=lambda place: strays[place].row)
            raise ValueError(f"{self.where(strays[column].row, column)}: {strays[column].problem}")
        return values

    def text(self, columns: Sequence[int]) -> list[Sequence[str]]:
        """Return each column's cells as they are written."""
        return [*zip(*(row.split(JOIN) for row in self._packed(columns)), strict=True)]

    def factor(self, column: int) -> pd.Categorical | None:
        """Return a column that the file itself declares a factor."""
        return None

    def value_labels(self, column: int) -> dict[float, str]:
        """Return the words that the file attaches to a column's numbers."""
        return {}

    @abstractmethod
    def numbers(self, columns: Sequence[int]) -> tuple[Floats, dict[int, Stray]]:
        """Return rows by columns, NaN where there is no number, and each column's first stray."""

    @abstractmethod
    def take(self: _Self, rows: Sequence[int]) -> _Self:
        """Return the table of these rows."""

    @abstractmethod
    def _packed(self, columns: Sequence[int]) -> Iterator[str]: ...

    def _parse(self, columns: Sequence[int], sep: str | None) -> tuple[Floats, dict[int, Stray]]:
        rows = [*self._packed(columns)]
        form = NumberFormat.detect(rows, sep, self.options)
        values = np.empty((len(self.lines), len(columns)))
        strays: dict[int, Stray] = {}
        for number, row in enumerate(rows):
            values[number], words = form.parse_row(row)
            for place, word in words.items():
                if columns[place] not in strays:
                    strays[columns[place]] = Stray(number, form.explain(word))
        form.blank_codes(values)
        return values, strays


@dataclass
class TextTable(Table):
    """A table from a text file or a sheet, as packed rows."""

    rows: list[str]
    sep: str | None

    def numbers(self, columns: Sequence[int]) -> tuple[Floats, dict[int, Stray]]:
        """Parse the columns in the one number format that they show."""
        return self._parse(columns, self.sep)

    def take(self, rows: Sequence[int]) -> TextTable:
        """Return the table of these rows."""
        return replace(self, rows=[self.rows[i] for i in rows], lines=[self.lines[i] for i in rows])

    def _packed(self, columns: Sequence[int]) -> Iterator[str]:
        if columns:
            last = max(columns)
            for row in self.rows:
                yield JOIN.join(map(row.split(JOIN, last + 1).__getitem__, columns))


@dataclass
class FrameTable(Table):
    """A table from a file that types its columns: Parquet or Stata."""

    frame: pd.DataFrame
    labels: dict[int, dict[float, str]] = field(default_factory=dict)

    def numbers(self, columns: Sequence[int]) -> tuple[Floats, dict[int, Stray]]:
        """Take numeric columns as they are, and parse the others."""
        kinds = [dtype.kind for dtype in self.frame.dtypes]
        places = np.array(columns, dtype=int)
        typed = np.array([kinds[column] in "iuf" for column in columns], dtype=bool)
        values = np.empty((len(self.lines), len(columns)))
        values[:, typed] = self.frame.iloc[:, places[typed]].to_numpy(float, na_value=np.nan)
        NumberFormat(".", "", self.options).blank_codes(values)
        values[:, ~typed], strays = self._parse(places[~typed].tolist(), None)
        return values, strays

    def take(self, rows: Sequence[int]) -> FrameTable:
        """Return the table of these rows."""
        return replace(self, frame=self.frame.iloc[[*rows]], lines=[self.lines[i] for i in rows])

    def factor(self, column: int) -> pd.Categorical | None:
        """Return a categorical column, with its levels in the file's order."""
        values = self.frame.iloc[:, column]
        if not isinstance(values.dtype, pd.CategoricalDtype):
            return None
        codes = [level for level in values.cat.categories if str(level) in self.options.na]
        return pd.Categorical(values.cat.remove_categories(codes))

    def value_labels(self, column: int) -> dict[float, str]:
        """Return Stata's value labels."""
        return self.labels.get(column, {})

    def _packed(self, columns: Sequence[int]) -> Iterator[str]:
        if columns:
            cells = self.frame.iloc[:, [*columns]].astype(object)
            for row, absent in zip(cells.to_numpy(), cells.isna().to_numpy(), strict=True):
                yield pack("" if gone else _as_text(x) for x, gone in zip(row, absent, strict=True))


def _as_text(value: object) -> str:
    # An id stored as 7.0 is the 7 of a text file.
    return (
        str(value).removesuffix(".0") if isinstance(value, float) else str(value).replace(JOIN, "")
    )
