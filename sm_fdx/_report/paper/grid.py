"""A table's cells, whatever the markup."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Cell:
    """Text over `span` columns. A number keeps its `value`; `mark` points to a note."""

    text: str = ""
    span: int = 1
    value: float | None = None
    mark: str = ""

    @property
    def aligned(self) -> bool:
        """Whether its decimal point lines up with its column's. A count is centred instead."""
        return isinstance(self.value, float)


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
    """Outcomes under a title, which may be empty. Each outcome has several lines."""

    title: str
    outcomes: list[list[Row]]


@dataclass(frozen=True)
class Grid:
    """A whole table.

    Attributes
    ----------
    spanners : list of Row
        Headings over several columns, outermost first.
    heads : Row
        A heading for each column.
    legend : dict
        What each mark means.
    """

    spanners: list[Row]
    heads: Row
    panels: list[Panel]
    notes: list[str]
    legend: dict[str, str]
    caption: str | None
    label: str | None

    @property
    def n_columns(self) -> int:
        """The number of columns, the stub included."""
        return len(self.heads.cells)

    @property
    def numbering(self) -> Row:
        """The line that numbers the columns."""
        return Row([Cell(), *(Cell(f"({i})") for i in range(1, self.n_columns))])

    @property
    def body(self) -> list[Row]:
        """The lines of all outcomes."""
        return [row for panel in self.panels for rows in panel.outcomes for row in rows]

    @property
    def plain_notes(self) -> list[str]:
        """The notes, then the legend."""
        marks = (
            f"{plain_mark(mark)}{' ' * mark.isalpha()}{text}" for mark, text in self.legend.items()
        )
        return [*self.notes, *marks]


def plain_mark(mark: str) -> str:
    """Write a mark where it cannot be raised."""
    return f"({mark})" if mark.isalpha() else mark


def halves(text: str) -> list[str]:
    """Cut the heading of a comparison where it is best broken."""
    return re.split(r" (?=vs\. )", text, maxsplit=1)


def split_number(text: str) -> tuple[str, str]:
    """Cut a number, with its brackets, where its decimal point is or would be."""
    point = text.find(".") if "." in text else len(text.rstrip(")]}"))
    return text[:point], text[point:]
