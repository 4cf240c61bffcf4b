"""The model of every table: its cells, whatever the markup."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property


class Look(Enum):
    """The three tables, each with its classes in HTML."""

    PAPER = "sm-fdx-paper"
    LISTING = "sm-fdx"
    SUMMARY = "simpletable sm-fdx"


@dataclass(frozen=True)
class Cell:
    """Text over `span` columns. A number keeps its `value`; `mark` points to a note.

    Text that holds several numbers names each in `parts`. A `remark` is for delimited text, in
    which no cell spans columns.
    """

    text: str = ""
    span: int = 1
    value: float | None = None
    mark: str = ""
    indent: bool = False
    remark: str = ""
    parts: tuple[tuple[str, float], ...] = ()

    @property
    def numeric(self) -> bool:
        """Whether it is set as figures, and never broken."""
        return self.value is not None or bool(self.parts)

    @property
    def halves(self) -> tuple[str, str]:
        """A number, with its brackets, cut where its decimal point is or would be."""
        point = self.text.find(".") if "." in self.text else len(self.text.rstrip(")]}"))
        return self.text[:point], self.text[point:]


@dataclass(frozen=True)
class Row:
    """The cells of one line, the stub first. `what` names the quantity if the stub does not."""

    cells: list[Cell]
    what: str = ""

    def placed(self) -> Iterator[tuple[int, Cell]]:
        """Yield each cell with its first column."""
        column = 0
        for cell in self.cells:
            yield column, cell
            column += cell.span


@dataclass(frozen=True)
class Panel:
    """Entries under a title, which may be empty. An entry's lines stay together."""

    title: str
    entries: list[list[Row]]


@dataclass(frozen=True)
class Grid:
    """A whole table.

    Attributes
    ----------
    aligns : str
        For each column ``l`` for names, ``r``, or ``c``, in which decimal points line up.
    heads : list of Row
        Outermost first. Those before the last may span several columns.
    legend : dict
        What each mark means.
    """

    look: Look
    aligns: str
    heads: list[Row]
    panels: list[Panel]
    notes: list[str] = field(default_factory=list)
    legend: dict[str, str] = field(default_factory=dict)
    caption: str | None = None
    label: str | None = None

    @property
    def paper(self) -> bool:
        """Whether the columns are numbered, the entries set apart and the notes run together."""
        return self.look is Look.PAPER

    @property
    def numbering(self) -> Row:
        """The line that numbers the columns."""
        return Row([Cell(), *(Cell(f"({i})") for i in range(1, len(self.aligns)))])

    @cached_property
    def body(self) -> list[Row]:
        """The lines of all entries."""
        return [row for panel in self.panels for rows in panel.entries for row in rows]

    @property
    def plain_notes(self) -> list[str]:
        """The notes, then the legend."""
        marks = (f"{plain_mark(x)}{' ' * x.isalpha()}{text}" for x, text in self.legend.items())
        return [*self.notes, *marks]

    def lines_up(self, column: int, cell: Cell) -> bool:
        """Tell whether a cell's decimal point is in line with its column's. A count's is not."""
        return self.aligns[column] == "c" and isinstance(cell.value, float) and not cell.parts

    def sides(self, width: Callable[[str], float]) -> dict[tuple[int, int], tuple[str, str]]:
        """Return the widest text on each side of the decimal point, by first column and span."""
        sides: dict[tuple[int, int], tuple[str, str]] = {}
        for column, cell in (x for row in self.body for x in row.placed() if self.lines_up(*x)):
            old, new = sides.get((column, cell.span), ("", "")), cell.halves
            widest = max(old[0], new[0], key=width), max(old[1], new[1], key=width)
            sides[column, cell.span] = widest
        return sides

    def run_on(self, rows: list[Row], wrap: Callable[[int, str], list[str]]) -> Iterator[Row]:
        """Break an entry's names by `wrap`, and let them run on beside the lines that have none."""
        blank = Row([Cell()] * len(self.aligns))
        waiting: dict[int, list[Cell]] = {}

        def filled(row: Row) -> Row:
            return Row([waiting[i].pop(0) if waiting.get(i) else x for i, x in row.placed()])

        for row in (*rows, None):
            names = [x for x in (row or blank).placed() if self.aligns[x[0]] == "l" and x[1].text]
            while (names or row is None) and any(waiting.values()):
                yield filled(blank)
            for column, cell in names:
                first, *rest = wrap(column, cell.text)
                waiting[column] = [replace(cell, text=first), *(Cell(x, indent=True) for x in rest)]
            if row is not None:
                yield filled(row)


def plain_grid(look: Look, aligns: str, rows: list[list[Cell]], *, headed: bool = True) -> Grid:
    """Return a table with one line for each entry, after its headings if it is `headed`."""
    lines = [*map(Row, rows)]
    return Grid(look, aligns, lines[:headed], [Panel("", [[row] for row in lines[headed:]])])


def plain_mark(mark: str) -> str:
    """Write a mark where it cannot be raised."""
    return f"({mark})" if mark.isalpha() else mark


def best_break(heading: str) -> list[str]:
    """Cut the heading of a comparison or an interval where it is best broken."""
    return re.split(r" (?=vs\. |\(95% CI\))", heading, maxsplit=1)
