"""Find the table in a grid: under its title, above its footer, and with rows of one width."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from dataclasses import replace

from sm_fdx._base.checks import FDXWarning, counted
from sm_fdx._io.grid import JOIN, Grid
from sm_fdx._io.numbers import looks_numeric
from sm_fdx._io.table import TextTable

_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_SAMPLE = 30


def trim(grid: Grid) -> tuple[Grid, list[str]]:
    """Return the grid without comments, titles and footer, and the titles that were guessed."""
    end = len(grid.rows) - (grid.options.skip_footer or 0)
    if end <= 0:
        raise ValueError(f"{grid.source} has no rows of data")
    widths = Counter(row.count(JOIN) for row in grid.rows[:end] if not row.startswith("#"))
    width = widths.most_common(1)[0][0] if widths else 0
    # A line that begins with # is a comment, unless it has cells: "#OTU ID", or a sample "#12".
    kept = [
        place
        for place, row in enumerate(grid.rows[:end])
        if not row.startswith("#")
        or (
            JOIN in row.rstrip(JOIN)
            and not (grid.sep == " " and row.startswith("#" + JOIN))
            and (place > 0 or row.count(JOIN) == width)
        )
    ]
    sample = [grid.cells(place) for place in kept[:_SAMPLE]]
    start = _count_titles(sample) if grid.options.skip_rows is None else 0
    titles = [grid.rows[place] for place in kept[:start] if not grid.rows[place].startswith("#")]
    kept = kept[start:]
    if not kept:
        raise ValueError(f"{grid.source} has no rows of data")
    grid = replace(grid, rows=[grid.rows[i] for i in kept], lines=[grid.lines[i] for i in kept])

    marked = [place for place, row in enumerate(grid.rows) if place and row.startswith("#")]
    if 0 < len(marked) < len(grid.rows) - 1:
        message = f"{grid.where(marked[0])} begins with # but has cells, so it is read as data"
        warnings.warn(message, FDXWarning, stacklevel=2)
    _refuse_totals(grid)
    return grid, titles


def _refuse_totals(grid: Grid) -> None:
    last = next(filter(None, grid.cells(-1)))
    column = grid.cells(-1).index(last)
    above = (row.split(JOIN, column + 1)[column : column + 1] for row in grid.rows[:-1])
    if grid.options.skip_footer is None and _TOTAL.fullmatch(last) and [last] not in above:
        flag = f"{grid.options.prefix}skip-footer"
        raise ValueError(
            f"{grid.where(-1)}: {last!r} looks like a row of totals; leave it out with {flag} 1, "
            f"or keep it with {flag} 0"
        )


def _count_titles(sample: list[list[str]]) -> int:
    filled = [[cell for cell in row if cell] for row in sample]
    widest = max(map(len, filled), default=0)
    worded = [not any(map(looks_numeric, row)) for row in filled]
    for place, row in enumerate(filled[:-1]):
        alone = len(row) == 1 and (widest > 2 or (widest == 2 and sample[place][0] != ""))
        comment = row[0].startswith("#") and len(sample[place]) != len(sample[-1])
        header_below = not all(worded) and any(
            worded[below] and len(filled[below]) > len(row) and all(worded[place + 1 : below])
            for below in range(place + 1, min(place + 10, len(filled)))
        )
        sparse = len(row) <= 3 and 2 * len(row) < widest - 1
        if looks_numeric(row[0]) and len(row) > 1:
            return place
        if not (alone or comment or sparse or (header_below and len(row) < widest - 1)):
            return place
    return 0


def with_header(grid: Grid) -> TextTable:
    """Make a table whose names are in the grid's first row."""
    body = replace(grid, rows=grid.rows[1:], lines=grid.lines[1:])
    if not body.rows:
        raise ValueError(f"{grid.source} has a header and no rows of data")
    names = grid.rows[0].rstrip(JOIN).split(JOIN)
    written = len(grid.cells(0))
    width = _common_width(body, written)
    used = max(row.rstrip(JOIN).count(JOIN) for row in body.rows) + 1
    if used == width == written + 1 and (width > 2 or grid.sep != ","):
        first = [row.partition(JOIN)[0] for row in body.rows]
        if all(first) and len(set(first)) == len(first):
            warnings.warn(
                f"{grid.where(0)}: the header has one cell fewer than the rows, so the first "
                f"column ({first[0]!r}, ...) is read as row names, as R writes them",
                FDXWarning,
                stacklevel=2,
            )
            names, written = ["", *names], width
    if len(names) > width or used > written:
        raise ValueError(
            f"{grid.where(0)}: the header has {counted(written, 'cell')} and the rows have "
            f"{width:,}; correct it, or give {grid.options.prefix}skip-rows if it is a title "
            f"or {grid.options.prefix}sep if the separator is not {grid.sep!r}"
        )
    return _table(body, names + [""] * (max(used, len(names)) - len(names)))


def without_header(grid: Grid) -> TextTable:
    """Make a table of all the grid's rows, with unnamed columns."""
    _common_width(grid, None)
    return _table(grid, [""] * (max(row.rstrip(JOIN).count(JOIN) for row in grid.rows) + 1))


def _common_width(grid: Grid, header: int | None) -> int:
    widths = [row.count(JOIN) + 1 for row in grid.rows]
    width = header if header in widths else Counter(widths).most_common(1)[0][0]
    for place, found in enumerate(widths):
        if found != width:
            fix = "quote a value that holds the separator, and write empty cells in full"
            if found < width and all(other != width for other in widths[place:]):
                count = len(widths) - place + (grid.options.skip_footer or 0)
                fix = f"the file is cut short, or needs {grid.options.prefix}skip-footer {count}"
            raise ValueError(
                f"{grid.where(place)} has {counted(found, 'cell')} where {width:,} are "
                f"expected; {fix}"
            )
    return width


def _table(grid: Grid, names: list[str]) -> TextTable:
    rows = grid.rows
    # A sheet's table need not begin in column A.
    while len(names) > 1 and not names[0] and all(row.startswith(JOIN) for row in rows):
        names, rows = names[1:], [row[1:] for row in rows]
    return TextTable(grid.source, names, grid.lines, grid.unit, grid.options, rows, grid.sep)
