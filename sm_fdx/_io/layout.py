"""Find the table in a grid: under its title, above its footer, and with rows of one width."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from sm_fdx._base.checks import counted, name_some
from sm_fdx._base.typing import Bools
from sm_fdx._io.grid import JOIN, CellGrid, pack
from sm_fdx._io.numbers import looks_numeric
from sm_fdx._io.options import warn
from sm_fdx._io.summaries import TOTAL
from sm_fdx._io.table import TextTable

_SAMPLE = 30
_PROSE = ("# ", "##", "#!")


def trim(grid: CellGrid) -> tuple[CellGrid, bool]:
    """Return the grid without comments, titles and footer, and whether a title was guessed."""
    grid = grid[: max(len(grid) - (grid.options.skip_footer or 0), 0)]
    marked = grid.spans[:, 4] > 0
    # A preamble may have more lines than the table, whose last rows then show its width.
    widths = grid.widths[~marked]
    width = max(int(np.bincount(x, minlength=2)[1:].argmax()) + 1 for x in (widths, widths[-5:]))
    kept = _without_comments(grid, marked, width)
    above = int(kept.argmax()) - 1 if len(kept) else -1
    heading = grid.cells(above) if above >= 0 else []
    grid, marked = replace(grid[kept], heading=heading), marked[kept]
    if not len(grid):
        raise ValueError(f"{grid.source} has no rows of data")
    start = 0
    if grid.options.skip_rows is None:
        # However long a preamble is, the last of it lies just above the first wide row.
        start = max(int((grid.widths >= width - 1).argmax()) - _SAMPLE // 2, 0)
        start += _count_titles(grid[start : start + _SAMPLE])
    return grid[start:], not marked[:start].all()


def _without_comments(grid: CellGrid, marked: Bools, width: int) -> Bools:
    """Mark the rows of the table. A few begin with #, as "#OTU ID" and the sample "#12" do."""
    kept, candidates = ~marked, np.flatnonzero(marked & (grid.widths > 1))
    first, begun = int(kept.argmax()) if len(kept) else 0, False
    for place, cells in zip(candidates, grid[candidates].rows(), strict=True):
        if (grid.sep == " " and cells[0] == "#") or not pack(cells[1:]).strip(JOIN):
            continue
        full, last = len(cells) == width, place == first - 1
        if cells[0].startswith(_PROSE):
            kept[place] = full and (
                place > first or begun or (last and not _is_header(grid[first:]))
            )
        else:
            kept[place] = full or begun or (place > 0 and place >= first - 1)
        begun |= bool(kept[place])
    return kept


def _is_header(grid: CellGrid) -> bool:
    """Tell whether the first row is all words, above one that is not."""
    numbers = [any(looks_numeric(cell.strip()) for cell in row) for row in grid[:2].rows()]
    return numbers == [False, True]


def named(grid: CellGrid) -> TextTable:
    """Make a table whose names are in the first row, or in the comment that numpy puts above it."""
    top, below = grid.cells(0), grid.cells(min(len(grid) - 1, 1))
    numeric = [*map(looks_numeric, top)]
    if top[0].startswith("# ") and all(map(looks_numeric, below)) and " " not in top[0][2:]:
        return with_header(grid, [top[0][2:], *top[1:]])
    comment = " ".join(grid.heading).lstrip("#")
    names = re.findall(r"[^\s,;]+", comment) if all(numeric) or grid.sep == " " else []
    fractions = any(looks_numeric(cell) and not cell.isdigit() for cell in top)
    if any(numeric) and len(names) == len(top) and numeric == [*map(looks_numeric, below)]:
        if not fractions:
            skip = grid.options.flag("skip_rows", int(grid.lines[0]) - 1)
            warn(
                "file-layout",
                f"{grid.source}: the names {name_some(names, 3)} are taken from the comment; if "
                f"the header is under it, give {skip}",
            )
        return _table(grid, names[: _common_width(grid, len(names))])
    if all(numeric) and (fractions or grid.heading):
        warn(
            "file-layout",
            f"{grid.where(0)} is all numbers ({name_some(top, 3)}), but is read as the header; if "
            "it is data, put a row of names above it",
        )
    return with_header(grid)


def _count_titles(grid: CellGrid) -> int:
    top = grid.cells(0)
    # Nearly every file begins with a full row, and a wide one is slow to look through.
    if len(top) >= max(grid.widths.max() - 1, 4) and all(top[1:]) and top[0][:1] != "#":
        return 0
    sample = [grid.cells(row) for row in range(len(grid))]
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


def with_header(grid: CellGrid, names: list[str] | None = None) -> TextTable:
    """Make a table whose names are in the grid's first row."""
    names, body, flag = names or grid.cells(0), grid[1:], grid.options.flag
    # QIIME 2 declares the types of its metadata under the header.
    types = body.cells(0) if len(body) else [""]
    if declared := types[0].lower() == "#q2:types":
        body = body[1:]
    if not len(body):
        raise ValueError(f"{grid.source} has a header and no rows of data")
    written, width = len(names), _common_width(body, len(names))
    named = len(JOIN.join(names).rstrip(JOIN).split(JOIN))
    used = _used_width(body, named)
    if used == width == written + 1 and (width > 2 or grid.sep != ","):
        first = [row[0].strip() for row in body.rows(0)]
        if all(first) and len(set(first)) == len(first):
            warn(
                "file-layout",
                f"{grid.where(0)}: the header has one cell fewer than the rows, so the first "
                f"column ({first[0]!r}, ...) is read as row names, as R writes them",
            )
            names, written = ["", *names], width
    if named > width or used > written:
        raise ValueError(
            f"{grid.where(0)}: the header has {counted(written, 'cell')} and the rows have "
            f"{width:,}; correct it, or give {flag('skip_rows')} if it is a title "
            f"or {flag('sep')} if the separator is not {grid.sep!r}"
        )
    table = _table(body, names[:used])
    if declared:
        table.factors = {c for c, kind in enumerate(types) if kind.lower() == "categorical"}
    return table


def without_header(grid: CellGrid) -> TextTable:
    """Make a table of all the grid's rows, with unnamed columns."""
    width, used = _common_width(grid, 0), _used_width(grid, 1)
    if used < width and grid.sep:
        warn(
            "file-layout",
            f"{grid.source}: nothing follows column {used:,} but separators, so the matrix is "
            "taken to end there; if a hypothesis has no values, it is not counted",
        )
    return _table(grid, [""] * used)


def _common_width(grid: CellGrid, header: int) -> int:
    width = header if header in grid.widths else int(np.bincount(grid.widths).argmax())
    if (odd := grid.widths != width).any():
        place = int(odd.argmax())
        fix = "quote a value that holds the separator, and write empty cells in full"
        if grid.widths[place] < width and odd[place:].all():
            count = len(grid) - place + (grid.options.skip_footer or 0)
            fix = f"the file is cut short, or needs {grid.options.flag('skip_footer', count)}"
        if odd[place:].all() and len(grid) - place > 5:
            skip = grid.options.flag("skip_rows", int(grid.lines[place]) - 1)
            fix += f"; if the table begins on this line, give {skip}"
        raise ValueError(
            f"{grid.where(place)} has {counted(int(grid.widths[place]), 'cell')} where {width:,} "
            f"are expected; {fix}"
        )
    return width


def _used_width(grid: CellGrid, used: int) -> int:
    """Count the columns up to the last that holds anything, and at least `used`."""
    for row in grid.rows():
        if used >= len(row):
            break
        if rest := pack(row[used:]).rstrip(JOIN):
            used += rest.count(JOIN) + 1
    return used


def _table(grid: CellGrid, names: list[str]) -> TextTable:
    # A sheet's table need not begin in column A.
    first = next((place for place, name in enumerate(names) if name), len(names) - 1)
    for row in grid.rows(first):
        if not (first := next((place for place in range(first) if row[place].strip()), first)):
            break
    marked = np.flatnonzero(grid.spans[:, 4])
    if 0 < len(marked) < len(grid):
        warn(
            "file-layout",
            f"{grid.where(marked[0])} begins with # but has cells, so it is read as data",
        )
    _refuse_totals(grid)
    remarks = {column - first: remark for column, remark in grid.remarks.items()}
    options = grid.options
    return TextTable(
        grid.source, names[first:], grid.lines, grid.unit, options, grid, first, remarks=remarks
    )


def _refuse_totals(grid: CellGrid) -> None:
    column, last = next(pair for pair in enumerate(grid.cells(-1)) if pair[1])
    above = (row[column].strip() for row in grid[:-1].rows(column))
    if grid.options.skip_footer is None and TOTAL.fullmatch(last) and last not in above:
        raise ValueError(
            f"{grid.where(-1)}: {last!r} looks like a row of totals; leave it out with "
            f"{grid.options.flag('skip_footer', 1)}, or keep it with "
            f"{grid.options.flag('skip_footer', 0)}"
        )
