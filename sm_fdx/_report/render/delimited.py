"""CSV and TSV, in which a spreadsheet runs nothing."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from sm_fdx._report.tables.grid import Cell, Grid, Row


def spreadsheet(text: object) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Examples
    --------
    >>> spreadsheet("=A1"), spreadsheet("SEPT2")
    ("'=A1", 'SEPT2')
    """
    text = str(text)
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if risky else text


def frame_to_delimited(flat: pd.DataFrame, sep: str) -> str:
    """Write a frame's columns with every digit."""
    safe = flat.rename(columns=spreadsheet)
    quoting: Any = csv.QUOTE_MINIMAL
    for name, values in safe.items():
        if values.dtype.kind not in "biuf":
            safe[name] = values.map(lambda x: spreadsheet(x) if isinstance(x, str) else x)
            # The csv module leaves a bare carriage return unquoted before Python 3.13.
            if any("\r" in str(value) for value in values):
                quoting = csv.QUOTE_NONNUMERIC
    return safe.to_csv(sep=sep, index=False, lineterminator="\n", quoting=quoting)


def to_delimited(grid: Grid, sep: str = ",") -> str:
    """Write a table as it reads, or a paper's with every digit."""
    out, rows = io.StringIO(), [row.cells for row in (*grid.heads, *grid.body)]
    rows = [*[[Cell(grid.caption or "")]] * bool(grid.caption), *rows]
    if grid.notes:
        rows += [[], *([Cell(note)] for note in grid.notes)]
    csv.writer(out, delimiter=sep).writerows(
        [spreadsheet(cell.text) if cell.value is None else cell.text for cell in cells]
        for cells in (named_lines(grid) if grid.paper else rows)
    )
    return out.getvalue().replace("\r\n", "\n")


def named_lines(grid: Grid) -> Iterator[list[Cell]]:
    """Name each line in place of its brackets, since a spreadsheet reads (0.1) as minus 0.1."""

    def line(*texts: str) -> list[Cell]:
        return [*map(Cell, texts), *[Cell()] * (len(grid.aligns) + 2 - len(texts))]

    def spread(row: Row) -> list[str]:
        return [cell.text for cell in row.cells[1:] for _ in range(cell.span)]

    paths = zip(*map(spread, grid.heads), strict=True)
    yield line("panel", "outcome", "line", *(": ".join(filter(None, path)) for path in paths))
    for title, rows in ((x.title, rows) for x in grid.panels for rows in x.entries):
        start, marks = (title, rows[0].cells[0].text), [""] * len(grid.aligns)
        lines: dict[str, list[Cell]] = {}
        for row in rows:
            what = row.what or row.cells[0].text
            for column, cell in [*row.placed()][1:]:
                for name, number in _numbers(what, cell, bool(row.what)):
                    lines.setdefault(name, line(*start, name))[column + 2] = number
                meanings = (grid.legend[x][:-1].lower() for x in cell.mark.split(",") if x)
                if remark := "; ".join(filter(None, [cell.remark, *meanings])):
                    marks[column : column + cell.span] = [remark] * cell.span
        yield from lines.values()
        yield from [line(*start, "remark", *marks[1:])] * any(marks)
    yield from (line("", "", "note", note) for note in (grid.caption, *grid.notes) if note)


def _numbers(what: str, cell: Cell, alone: bool) -> Iterator[tuple[str, Cell]]:
    """Yield each number of a cell with its name, which is `alone` or after that of its line."""
    if cell.value is not None:
        yield what, Cell(str(cell.value), value=cell.value)
    elif cell.text and not cell.parts:
        yield what, Cell() if cell.mark else cell
    for name, value in cell.parts:
        if not math.isnan(value):
            yield name if alone else f"{what}: {name}", Cell(str(value), value=value)
