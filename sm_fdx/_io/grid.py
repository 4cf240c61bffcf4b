"""The rows of a text file or a sheet, before anything is known of their meaning."""

from __future__ import annotations

import csv
import io
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import IO, Any

import numpy as np

from sm_fdx._base.levels import ERROR_VALUES
from sm_fdx._base.typing import Ints
from sm_fdx._io.numbers import UNCALCULATED
from sm_fdx._io.options import ReadOptions

# Cells that wait to be parsed are kept as one string, in a tenth of the memory of a list.
JOIN = "\0"
MAX_CELL, MAX_COLUMNS = 10**7, 2 * 10**6
_BLOCK_BYTES, _BLOCK_CELLS = 2**24, 10**6
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


def pack(cells: Iterable[str]) -> str:
    """Join cells, without the spaces and invisible marks round them."""
    row = JOIN.join(map(str.strip, cells))
    row = row.replace("\r\n", "\n") if "\r" in row else row
    if row.isascii():
        return row
    row = unicodedata.normalize("NFC", row.translate(_INVISIBLE))
    return JOIN.join(map(str.strip, row.split(JOIN)))


def is_marked(row: str) -> bool:
    """Tell whether a packed row begins as a comment does. An error such as #REF! is a value."""
    return row.startswith("#") and row.partition(JOIN)[0] not in (*ERROR_VALUES, UNCALCULATED)


def records(lines: Iterable[str], sep: str, *, strict: bool = False) -> Iterator[list[str]]:
    """Split lines into cells. The csv module's limit on a cell is global, so it is only raised."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_CELL))
    lines = (line.strip() + "\n" for line in lines) if sep == " " else lines
    return csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=strict)


@dataclass
class CellGrid:
    """Where the rows that hold anything are, in UTF-8 text that is read again when needed.

    Attributes
    ----------
    sep : str or None
        The file's separator; None for a sheet, which has rows and not lines.
    delimiter : str
        The separator in the text that `open` gives.
    spans : ndarray
        For each row: its first byte, its end, its line number, its number of cells, and whether
        it begins with ``#``.
    remarks : dict
        What to tell whoever uses a column.
    special : dict
        By column and line, a sheet's durations and its numbers that are stored as text.
    heading : list of str
        The cells of the comment just above the first row.
    """

    source: str
    options: ReadOptions
    sep: str | None
    delimiter: str
    open: Callable[[], IO[bytes]]
    spans: Ints
    remarks: dict[int, str] = field(default_factory=dict)
    special: dict[int, dict[int, Any]] = field(default_factory=dict)
    heading: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, rows: Iterable[tuple[int, Iterable[str]]], source: str, options: ReadOptions, sep: Any
    ) -> CellGrid:
        """Make a grid of numbered rows of cells."""
        text, spans = io.BytesIO(), []
        for line, cells in rows:
            if (row := pack(cells)).strip(JOIN):
                shape = line, row.count(JOIN) + 1, is_marked(row)
                if any(mark in row for mark in '"\t\r\n'):
                    row = '"' + row.replace('"', '""').replace(JOIN, '"\t"') + '"'
                start = text.tell()
                text.write(row.replace(JOIN, "\t").encode(errors="replace") + b"\n")
                spans.append((start, text.tell(), *shape))
        data, table = text.getvalue(), np.array(spans, dtype=np.int64).reshape(-1, 5)
        return cls(source, options, sep, "\t", lambda: io.BytesIO(data), table)

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, rows: slice | Sequence[int] | Ints) -> CellGrid:
        return replace(self, spans=self.spans[rows])

    @property
    def lines(self) -> Ints:
        """Each row's place in the file, counted in `unit`."""
        return self.spans[:, 2]

    @property
    def widths(self) -> Ints:
        """Each row's number of cells."""
        return self.spans[:, 3]

    @property
    def unit(self) -> str:
        """What the numbers in `lines` count."""
        return "line" if self.sep else "row"

    def where(self, row: int) -> str:
        """Name a row as the user's editor does."""
        return f"{self.source}, {self.unit} {self.lines[row]}"

    def blocks(self) -> Iterator[tuple[slice, CellGrid]]:
        """Cut the rows into runs that take little memory."""
        cost = (self.spans[:, 1] - self.spans[:, 0]) / _BLOCK_BYTES + self.widths / _BLOCK_CELLS
        cuts = [0, *np.flatnonzero(np.diff(np.cumsum(cost) // 1)) + 1, len(self)]
        return ((rows, self[rows]) for rows in map(slice, cuts, cuts[1:]))

    def raw(self) -> bytes:
        """Return the rows as they are written."""
        starts, ends = self.spans[:, 0], self.spans[:, 1]
        apart = starts[1:] != ends[:-1]
        runs = zip(starts[np.r_[True, apart]], ends[np.r_[apart, True]], strict=True)
        return b"".join(self._read(runs))

    def rows(self, last: int = -2) -> Iterator[list[str]]:
        """Give each row's cells, unpacked, and split at least as far as column `last`."""
        for row in map(bytes.decode, self._read(zip(*self.spans.T[:2], strict=True))):
            if '"' in row:
                yield next(records([row], self.delimiter))
            else:
                yield row[:-1].split(self.delimiter, last + 1)

    def pick(self, columns: Sequence[int]) -> Iterator[str]:
        """Give the cells of some columns, row after row."""
        return chain.from_iterable(map(row.__getitem__, columns) for row in self.rows(max(columns)))

    def cells(self, row: int) -> list[str]:
        """Return one row's cells."""
        return pack(next(self[[row]].rows())).split(JOIN)

    def _read(self, spans: Iterable[Any]) -> Iterator[bytes]:
        with self.open() as file:
            for start, end in spans:
                file.seek(start)
                text = file.read(end - start)
                yield text if text.endswith(b"\n") else text + b"\n"
