"""Tables as text for a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator

from sm_fdx._report.tables.grid import Cell, Grid, Row, best_break, plain_mark
from sm_fdx._report.text.width import GAP, WIDTH, one_line, shorten, text_width

# In a paper's table: the space between columns, and where a name and a spanning heading wrap.
_GAP, _STUB, _SPANNER = 3, 44, 24


def to_text(*grids: Grid) -> str:
    """Write tables one beneath the other, with one rule between them."""
    rule = "=" * WIDTH + "\n"
    return "\n".join(line for grid in grids for line in _lines(grid)).replace(2 * rule, rule)


def _lines(grid: Grid) -> Iterator[str]:
    """Write a paper's table as wide as it needs, and any other to fill the page exactly."""
    sides, gap = grid.sides(len), _GAP if grid.paper else GAP

    def show(column: int, cell: Cell) -> str:
        mark = plain_mark(cell.mark)
        if not grid.lines_up(column, cell):
            return "  " * cell.indent + one_line(cell.text) + mark
        (left, right), most = cell.halves, sides[column, cell.span]
        return left.rjust(len(most[0])) + (right + mark).ljust(len(most[1]) + 1)

    widths = _needed(grid, show) if grid.paper else _filling(grid)
    whole = sum(widths) + gap * (len(widths) - 1)

    def room(column: int, cell: Cell) -> int:
        return sum(widths[column : column + cell.span]) + gap * (cell.span - 1)

    def line(row: Row) -> str:
        texts = []
        for column, cell in row.placed():
            text, width = show(column, cell), room(column, cell)
            text = text if grid.paper else shorten(text, width)
            padding = max(width - text_width(text), 0)
            left = {"l": 0, "c": padding // 2, "r": padding}[grid.aligns[column]]
            texts.append(" " * left + text + " " * (padding - left))
        return (" " * gap).join(texts).rstrip()

    def wrap(text: str, width: int, indent: str = "") -> list[str]:
        return _wrap(one_line(text), width, indent) if grid.paper else [text]

    for text in textwrap.wrap(one_line(grid.caption or ""), max(whole, 60)):
        yield text if grid.paper else text.center(whole).rstrip()
    yield "=" * whole
    for row in grid.heads:
        parts = [(wrap(cell.text, room(i, cell)), cell.span) for i, cell in row.placed()]
        for i in range(max(len(texts) for texts, _ in parts), 0, -1):
            yield line(Row([Cell(x[-i] if i <= len(x) else "", span) for x, span in parts]))
        if row is not grid.heads[-1]:
            yield line(
                Row([Cell("-" * room(i, x) * bool(x.text), x.span) for i, x in row.placed()])
            )
    yield from [line(grid.numbering)] * grid.paper + ["-" * whole] * bool(grid.heads)
    for number, panel in enumerate(grid.panels):
        yield from [""] * (number > 0) + [one_line(panel.title)] * bool(panel.title)
        for rows in panel.entries:
            yield from map(line, grid.run_on(rows, lambda i, x: wrap(x, widths[i], "  ")))
    yield "=" * whole
    notes = [one_line(" ".join(["Notes:", *grid.plain_notes]))] if grid.paper else grid.notes
    width, indent = min(max(whole, 60), WIDTH), "" if grid.paper else "  "
    for note in notes:
        yield textwrap.fill(note, width, subsequent_indent=indent, break_on_hyphens=False)


def _filling(grid: Grid) -> list[int]:
    """Share out the page's width, taking from the widest columns if there is too little."""
    columns = zip(*(row.cells for row in (*grid.heads, *grid.body)), strict=True)
    widths = [max(text_width(cell.text) for cell in cells) for cells in columns]
    excess = sum(widths) + GAP * (len(widths) - 1) - WIDTH
    for _ in range(excess):
        widths[widths.index(max(widths))] -= 1
    for i in range(-excess):
        widths[-1 - i % len(widths)] += 1
    return widths


def _needed(grid: Grid, show: Callable[[int, Cell], str]) -> list[int]:
    """Return widths at which numbers and the words of headings stay whole."""
    widths = []
    for cell in grid.heads[-1].cells:
        words = one_line(cell.text).split() + [x for x in best_break(cell.text) if len(x) <= 16]
        words = words if "vs. " in cell.text else one_line(cell.text).split()
        widths.append(max(3, min(text_width(cell.text) // 2 + 1, 16), *map(text_width, words)))
    for column, cell in (x for row in (*grid.body, *grid.heads[:-1]) for x in row.placed()):
        spanned, need = range(column, column + cell.span), text_width(show(column, cell))
        if not column:
            need = min(need, _STUB)
        elif not cell.numeric:
            need = max([min(need, _SPANNER), *map(text_width, cell.text.split())])
        for i in range(need - sum(widths[i] + _GAP for i in spanned) + _GAP):
            widths[spanned[i % cell.span]] += 1
    return widths


def _wrap(text: str, width: int, indent: str) -> list[str]:
    if text_width(text) <= width:
        return [text]
    if all(text_width(indent + part) <= width for part in best_break(text)):
        return best_break(text)
    room = max(width * len(text) // text_width(text), len(indent) + 1)
    lines = textwrap.wrap(text, room, subsequent_indent=indent, break_on_hyphens=False)
    return [line.lstrip() for line in lines] or [""]
