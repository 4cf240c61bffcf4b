"""A file's named columns, which are parsed only when the analysis asks for them."""

from __future__ import annotations

import csv
import io
import re
import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some, suggest
from sm_fdx._base.memory import require_memory
from sm_fdx._base.threads import map_ahead
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._io.grid import JOIN, CellGrid, pack
from sm_fdx._io.numbers import NumberFormat, looks_numeric, may_hold_numbers
from sm_fdx._io.options import ReadOptions

# What pandas and readr call a column that had no name.
_PLACEHOLDER = re.compile(r"Unnamed: \d+|\.\.\.\d+|__index_level_\d+__")
# Before 3.1 pandas' usual parser is often wrong in the last digit.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT = {"float_precision": "round_trip"} if _OLD_PANDAS else {}
# pandas is slow over many columns, so it is given the cells of a wider table as one column.
_WIDE = 1000
_Self = TypeVar("_Self", bound="FileTable")
#: Rows, places among the chosen columns, and either their numbers or their packed cells.
Piece = tuple[slice, Any, Floats | str]


class Stray(NamedTuple):
    """The first cell of a column that is not a number, and what to tell the user."""

    row: int
    problem: str


@dataclass
class FileTable(ABC):
    """Columns with names, or with none (``""``).

    Attributes
    ----------
    lines : sequence of int
        Each row's place in the file, counted in `unit`.
    remarks : dict
        What to tell whoever uses a column.
    factors : set of int
        Columns of text or numbers that the file calls categorical.
    faults : dict
        Why a column cannot be read.
    """

    source: str
    names: list[str]
    lines: Sequence[int] | Ints
    unit: str
    options: ReadOptions
    remarks: dict[int, str] = field(default_factory=dict, kw_only=True)
    factors: set[int] = field(default_factory=set, kw_only=True)
    faults: dict[int, str] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        self.names = ["" if _PLACEHOLDER.fullmatch(name) else name for name in self.names]
        self._twice = {name: n for name, n in Counter(self.names).items() if name and n > 1}
        if self._twice and not self.options.repeats:
            raise ValueError(f"{self.source} has duplicate column names: {name_some(self._twice)}")
        if not len(self.lines):
            raise ValueError(f"{self.source} has no rows of data")

    @cached_property
    def places(self) -> dict[str, int]:
        """The position of each named column."""
        return {name: place for place, name in enumerate(self.names) if name}

    def find(self, name: str) -> int:
        """Return the position of a column that must exist, once."""
        if name in self._twice:
            raise ValueError(f"{self.source} has duplicate column names: {name!r}")
        if name not in self.places:
            cased = [known for known in self.places if known.casefold() == name.casefold()]
            hint = suggest(cased[0] if cased else name, self.places)
            hint = hint or f" Its columns are {name_some(self.places, 8)}."
            raise ValueError(f"{self.source} has no column {name!r}.{hint}")
        if fault := self.faults.get(self.places[name]):
            raise ValueError(f"{self.source}: column {name!r} cannot be read: {fault}")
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

    def words(self, columns: Sequence[int]) -> list[Sequence[str]]:
        """Return what `text` does, but a missing value may be spelt in any way."""
        return self.text(columns)

    @abstractmethod
    def is_text(self, column: int) -> bool:
        """Tell whether the file itself calls the numbers in a column text."""

    @abstractmethod
    def times(self, column: int) -> pd.Series | None:
        """Return a column that the file stores as dates or durations."""

    @abstractmethod
    def text(self, columns: Sequence[int]) -> list[Sequence[str]]:
        """Return each column's cells as they are written."""

    @abstractmethod
    def numbers(self, columns: Sequence[int]) -> tuple[Floats, dict[int, Stray]]:
        """Return rows by columns, NaN where there is no number, and each column's first stray."""

    @abstractmethod
    def take(self: _Self, rows: Sequence[int]) -> _Self:
        """Return the table of these rows."""

    def _gather(
        self, columns: Sequence[int], pieces: Iterator[Piece], seen: list[str], sep: str | None
    ) -> tuple[Floats, dict[int, Stray], NumberFormat]:
        """Parse the pieces that are still text, in the one format that they and `seen` show."""
        shape = len(self.lines), len(columns)
        require_memory(8 * shape[0] * shape[1], f"reading {self.source}", "Use fewer columns.")
        values, waiting = np.empty(shape, order="F"), []
        for rows, places, content in pieces:
            if isinstance(content, str):
                waiting.append((rows, places, content))
            else:
                values[rows, places] = content
        form = NumberFormat.detect(seen + [piece[2] for piece in waiting], sep, self.options)
        strays: dict[int, Stray] = {}
        for rows, places, content in waiting:
            if len(places) == 1 and columns[places[0]] in strays and not may_hold_numbers(content):
                values[rows, places[0]] = np.nan
                continue
            cells = content.split(JOIN)
            parsed = form.parse_all(cells, words_only=not may_hold_numbers(content))
            values[rows, places], odd = (x.reshape(-1, len(places)) for x in parsed)
            for place in np.flatnonzero(odd.any(axis=0)):
                if (column := columns[places[place]]) not in strays:
                    row = int(odd[:, place].argmax())
                    problem = form.explain(cells[row * len(places) + place])
                    strays[column] = Stray(rows.start + row, problem)
        return values, strays, form


@dataclass
class TextTable(FileTable):
    """A table from a text file or a sheet, whose column 0 is the grid's column `first`."""

    grid: CellGrid
    first: int = 0
    _words: dict[int, list[str]] = field(default_factory=dict, init=False, repr=False)

    def take(self, rows: Sequence[int]) -> TextTable:
        """Return the table of these rows."""
        grid = self.grid[np.asarray(rows, dtype=int)]
        return replace(self, grid=grid, lines=grid.lines)

    def text(self, columns: Sequence[int]) -> list[Sequence[str]]:
        """Return each column's cells as they are written."""
        cells = pack(self._cells(self.grid, columns)).split(JOIN) if len(columns) else []
        return [cells[place :: len(columns)] for place in range(len(columns))]

    def words(self, columns: Sequence[int]) -> list[Sequence[str]]:
        """Use the columns of words that `numbers` met, so as not to read the file again."""
        unmet = [column for column in columns if column not in self._words]
        met = dict(zip(unmet, self.text(unmet), strict=True))
        return [met[c] if c in met else JOIN.join(self._words[c]).split(JOIN) for c in columns]

    def numbers(self, columns: Sequence[int]) -> tuple[Floats, dict[int, Stray]]:
        """Parse the columns in the one number format that they show."""
        if not len(columns):
            return np.empty((len(self.lines), 0)), {}
        top = pack(self._cells(self.grid[: max(2, min(50, 2000 // len(columns)))], columns))
        odd = {x for x in set(top.split(JOIN)) - self.options.missing if not looks_numeric(x)}
        worded = np.zeros(len(columns), dtype=bool)
        worded[[i % len(columns) for i, cell in enumerate(top.split(JOIN)) if cell in odd]] = True
        # pandas takes the mark that the top rows show. If the rest disagree, it takes none.
        for mark in (NumberFormat.detect([top], self.grid.sep, self.options).certain, None):
            pieces = self._pieces(columns, worded, mark)
            values, strays, form = self._gather(columns, pieces, [top], self.grid.sep)
            if mark in (None, form.certain):
                break
        if self.grid.special and not self.options.decimal:
            self._mark_ambiguous_points(columns, values, strays)
        form.blank_codes(values)
        return values, strays

    def is_text(self, column: int) -> bool:
        """Tell whether all the numbers in a sheet's column stand in cells of text."""
        text_cells = self._special(column, str)
        return bool(text_cells) and len(text_cells) == sum(
            map(looks_numeric, self.text([column])[0])
        )

    def times(self, column: int) -> pd.Series | None:
        """Return a sheet's column of durations."""
        if not (durations := self._special(column, timedelta)):
            return None
        count = sum(cell not in self.options.missing for cell in self.text([column])[0])
        rows = range(len(self.lines))
        return (
            pd.Series(pd.to_timedelta([*map(durations.get, rows)]))
            if len(durations) == count
            else None
        )

    def _special(self, column: int, kind: type) -> dict[int, Any]:
        cells = self.grid.special.get(column + self.first)
        by_row = enumerate(map(cells.get, self.lines) if cells else ())
        return {row: value for row, value in by_row if isinstance(value, kind)}

    def _mark_ambiguous_points(
        self, columns: Sequence[int], values: Floats, strays: dict[int, Stray]
    ) -> None:
        """Add to `strays` a sheet's text cells such as 2.500, which may mean 2.5 or 2500."""
        text_cells = [self._special(column, str) for column in columns]
        form = NumberFormat.detect([JOIN.join(x.values()) for x in text_cells], "", self.options)
        for place, cells in enumerate(text_cells if form.certain != "." else ()):
            doubtful = NumberFormat(".", ".", self.options)
            for row in (row for row, x in cells.items() if "." in x and doubtful.parse(x) is None):
                values[row, place] = np.nan
                strays.setdefault(columns[place], Stray(row, doubtful.explain(cells[row])))

    def _cells(self, grid: CellGrid, columns: Sequence[int]) -> Iterator[str]:
        return grid.pick([column + self.first for column in columns])

    def _pieces(self, columns: Sequence[int], worded: Any, mark: str | None) -> Iterator[Piece]:
        inner, width = np.add(columns, self.first), self.grid.widths[0]
        words: dict[int, list[str]] = {place: [] for place in np.flatnonzero(worded).tolist()}
        missing = [word for word in self.options.missing if not looks_numeric(word)]
        # pandas cannot be told that there is no mark, only of one that no number holds.
        options = {"decimal": mark or "\x01", "na_values": missing, "keep_default_na": False}
        spans, blocks = zip(*self.grid.blocks(), strict=True)
        parse = partial(_by_column, columns=inner, worded=worded, options=options)
        # The exact parser of an old pandas takes the interpreter's lock for every number.
        each: Any = map if _OLD_PANDAS else map_ahead
        parsed = each(parse, blocks) if width <= _WIDE else [None] * len(blocks)
        for rows, block, pieces in zip(spans, blocks, parsed, strict=True):
            for places, content in pieces or _as_one_column(block, inner, worded, options):
                if isinstance(content, str) and places[0] in words:
                    words[places[0]].append(content)
                yield rows, places, content
        self._words.update({columns[place]: parts for place, parts in words.items()})


def _by_column(block: CellGrid, columns: Ints, worded: Any, options: dict[str, Any]) -> list[Any]:
    kinds = dict.fromkeys(columns[worded].tolist(), object) or None
    used = columns.tolist() if len(columns) < block.widths[0] else None
    frame = _read_csv(block.raw(), block.delimiter, options | {"usecols": used, "dtype": kinds})
    read = {name: x.to_numpy() for name, x in frame.items()}
    arrays = map(read.__getitem__, columns) if len(frame) == len(block) else ()
    return [
        (place, x) if x.dtype.kind in "iuf" else ([place], _packed(x))
        for place, x in enumerate(arrays)
    ]


def _packed(cells: np.ndarray) -> str:
    try:
        return pack(cells.tolist())
    except TypeError:
        return pack(map(str, np.where(pd.isna(cells), "", cells.astype(object))))


def _as_one_column(
    block: CellGrid, columns: Ints, worded: Any, options: dict[str, Any]
) -> list[Any]:
    others, numeric = np.flatnonzero(~worded), columns[~worded]
    # Most often the numbers are all the cells after a few of words, and need not be split here.
    lead = block.widths[0] - len(numeric)
    tail = np.array_equal(numeric, np.arange(lead, block.widths[0]))
    labels, lines, places, named = [], [], numeric.tolist(), columns[worded].tolist()
    for row in block.rows(lead - 1 if tail else columns.max()):
        labels.append([row[column] for column in named])
        lines.append("\n".join(row[lead:] if tail else map(row.__getitem__, places)))
    pairs = zip(np.flatnonzero(worded).tolist(), zip(*labels, strict=True), strict=True)
    pieces: list[Any] = [([place], pack(cells)) for place, cells in pairs]
    if not places:
        return pieces
    text = "\n".join([*lines, ""]).encode().replace(block.delimiter.encode(), b"\n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        frame = _read_csv(text, "\x02", options | {"quoting": csv.QUOTE_NONE, "low_memory": True})
    if frame.shape == (len(block) * len(places), 1) and frame[0].dtype.kind in "iuf":
        return [*pieces, (others, frame[0].to_numpy().reshape(len(block), -1))]
    return [*pieces, (others, pack(block.pick(places)))]


def _read_csv(text: bytes, sep: str, options: dict[str, Any]) -> pd.DataFrame:
    """Parse rows with pandas. Where it fails the frame is empty, and a slower way is taken."""
    # Skipping spaces makes pandas a third slower, so it is asked for only where there are some.
    spaced = 32 in text and (text[0] == 32 or b"\n " in text or f"{sep} ".encode() in text)
    usual = {"skipinitialspace": spaced, "skip_blank_lines": False, "low_memory": False, **_EXACT}
    # pandas would decode a BytesIO, only to encode it again.
    stream = SimpleNamespace(read=io.BytesIO(text).read, __iter__=None)
    try:
        return pd.read_csv(stream, sep=sep, header=None, **usual | options)
    except (ValueError, OverflowError):
        return pd.DataFrame()
