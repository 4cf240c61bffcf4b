"""Choose the size of type and the widths at which a table fits on a LaTeX page."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import lru_cache

from anyascii import anyascii

from sm_fdx._report.tables.grid import Grid, best_break

#: The text block of a 10-point article, the smallest in common use, in points.
PAGE_WIDTH, PAGE_HEIGHT = 345, 530
#: The least space between columns, in ems.
GAP = 0.9
# Command, width of an em, distance between lines, and the command for the notes.
_SIZES = (
    (r"\small", 9.25, 11, r"\footnotesize"),
    (r"\footnotesize", 8.5, 9.5, r"\scriptsize"),
    (r"\scriptsize", 7.97, 8, r"\scriptsize"),
)
# In ems: the narrowest column of names that is worth larger type, and the narrowest of all.
_ROOMY, _LEAST = 11.0, 7.0
_LETTERS = {
    char: width
    for chars, width in {
        "il.,:;'[]!": 0.28,
        "fj -": 0.34,
        "rst()_I": 0.4,
        "cez": 0.445,
        "0123456789ago/": 0.5,
        "mw%&#<>=+@^~": 0.84,
        'MW"': 1.05,
    }.items()
    for char in chars
}
_FIGURES = {**dict.fromkeys(".,[] ", 0.278), **dict.fromkeys("()", 0.389), "e": 1.7}
_FIGURES |= dict.fromkeys("-<=", 0.778)


def ems(text: str) -> float:
    """Estimate, on the wide side, the width of plain text in Computer Modern."""
    return sum(_LETTERS.get(c, 0.8 if c.isupper() else 0.556) for c in anyascii(text))


@lru_cache(maxsize=4096)
def number_ems(text: str) -> float:
    """Return the width of a number that is set as mathematics."""
    return sum(_FIGURES.get(char, 0.5) for char in text)


def broken(text: str, width: float) -> list[str]:
    """Break text into lines between words, and within a word that is too long."""
    if ems(text) <= width:
        return [text]
    lines = [""]
    for word in re.findall(r"\(?[^\s_/(]*[\s_/]?", text):
        for piece in word if ems(word.strip()) > width else [word]:
            if lines[-1] and ems((lines[-1] + piece).strip()) > width:
                lines.append("")
            lines[-1] += piece
    return [line.strip() for line in lines if line.strip()] or [""]


@dataclass(frozen=True)
class Typeset:
    """A size of type, each column's width in its ems, and the columns whose names must wrap."""

    size: str
    em: float
    leading: float
    small: str
    widths: list[float]
    wrapped: set[int]

    def room(self, column: int, span: int) -> float:
        """Return the width of some columns with the spaces between them."""
        return sum(self.widths[column : column + span]) + GAP * (span - 1)

    @property
    def slack(self) -> float:
        """How much narrower the table is than the page; negative if it is wider."""
        return PAGE_WIDTH / self.em - self.room(0, len(self.widths))

    def wrap(self, column: int, text: str) -> list[str]:
        """Break a name into the lines of its column, leaving room to indent them."""
        return broken(text, self.widths[column] - 0.7) if column in self.wrapped else [text]


def typeset(grid: Grid) -> tuple[Typeset, bool]:
    """Return how to set a table, and whether it still runs over several pages."""
    needs = [1.5] * len(grid.aligns)
    for (column, span), sides in grid.sides(number_ems).items():
        needs[column] = max(needs[column], sum(map(number_ems, sides)) * (span == 1))
    for column, cell in (x for row in grid.body for x in row.placed() if x[1].span == 1):
        if not cell.numeric:
            width = ems(cell.text) + cell.indent + 0.4 * len(cell.mark)
        else:
            width = number_ems(cell.text)
        needs[column] = max(needs[column], width)
    # Smaller type is better than a second page.
    layouts = [_choose_size(grid, needs, start) for start in range(len(_SIZES))]
    return next(
        ((layout, False) for layout in layouts if not _is_long(grid, layout)), (layouts[0], True)
    )


def _choose_size(grid: Grid, needs: list[float], start: int) -> Typeset:
    """Choose the largest type from `start` that is narrow enough.

    A paper's headings and names wrap before its type shrinks, and another table's only after.
    """
    names = sorted((i for i, x in enumerate(grid.aligns) if x == "l"), key=needs.__getitem__)
    heads = [cell.text for cell in grid.heads[-1].cells] if grid.heads else [""] * len(needs)
    tries = [(x, lines) for x in _SIZES[start:] for lines in ((1, 2, 3) if grid.paper else (1,))]
    for (size, em, leading, small), lines in tries:  # noqa: B007
        widths = [max(x, _heading(head, lines)) for x, head in zip(needs, heads, strict=True)]
        rigid = sum(widths) - sum(widths[i] for i in names) + GAP * (len(widths) - 1)
        room = PAGE_WIDTH / em - rigid - 0.5
        if room >= sum(widths[i] if lines == 1 else min(widths[i], _ROOMY) for i in names):
            break
    wrapped = set()
    for done, i in enumerate(names):
        if widths[i] > (share := max(room / (len(names) - done), _LEAST)):
            widths[i] = share
            wrapped.add(i)
        room -= widths[i]
    return Typeset(size, em, leading, small, widths, wrapped)


def _heading(text: str, lines: int) -> float:
    """Return the width of a heading that may take so many lines."""
    whole = ems(text) if lines == 1 else 1.15 * ems(text) / lines
    if lines > 1 and len(best_break(text)) > 1:
        whole = max(map(ems, best_break(text)))
    return max(min(max(map(ems, text.split()), default=0), 9), min(whole, 12))


def _is_long(grid: Grid, layout: Typeset) -> bool:
    if len(grid.body) * layout.leading > PAGE_HEIGHT:
        return True
    entries = [rows for panel in grid.panels for rows in panel.entries]
    lines = 2.0 + sum(len([*grid.run_on(rows, layout.wrap)]) for rows in entries)
    if grid.paper:
        lines += 0.3 * len(entries) + sum(1 + 0.45 * bool(x.title) for x in grid.panels)
        lines += 1.5 * len(grid.heads) + 1.5
    lines += 0.85 * math.ceil(ems(" ".join(grid.plain_notes)) * 0.85 * layout.em / PAGE_WIDTH)
    return lines * layout.leading + 14 * math.ceil(len(grid.caption or "") / 65) + 20 > PAGE_HEIGHT
