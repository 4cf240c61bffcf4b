"""A paper's table as LaTeX. It needs no package unless it outgrows the page."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from sm_fdx._report.escape import finish_latex, latex
from sm_fdx._report.latex_table import PAGE_HEIGHT, PAGE_WIDTH, SIZES, ems
from sm_fdx._report.paper.grid import Cell, Grid, Row, halves, split_number

# In ems: the least space between columns, and the narrowest stub worth keeping larger type for.
_GAP, _LEAST_STUB = 0.9, 11.0
# The widths of Computer Modern's characters in numbers; a digit has half an em.
_WIDTHS = {**dict.fromkeys(".,[]", 0.278), **dict.fromkeys("()", 0.389), "-": 0.778, "<": 0.778}
_HEAVY = r"\noalign{\hrule height .08em}"
_LIGHT = r"\noalign{\vskip .4ex\hrule height .05em\vskip .3ex}"


@dataclass(frozen=True)
class _Fit:
    """A size of type, and the widths in its ems: of each column, and of the stub if it wraps."""

    size: str
    em: float
    leading: float
    widths: list[float]
    stub: float | None

    @property
    def total(self) -> float:
        return sum(self.widths) + _GAP * (len(self.widths) - 1)


def to_latex(grid: Grid) -> str:
    """Write the table to fill the width of the text, over several pages if it must."""
    sides = _sides(grid)
    # Smaller type is better than a second page.
    fits = [_fit(grid, sides, start) for start in range(len(SIZES))]
    fit = next((fit for fit in fits if not _is_long(grid, fit)), fits[0])
    top = [_HEAVY, r"\noalign{\vskip .6ex}"]
    for row in grid.spanners:
        top += [_spanner(row, fit), _rules(row)]
    heads = zip(grid.heads.cells[1:], fit.widths[1:], strict=True)
    top.append(_line(["", *(_head(cell.text, width) for cell, width in heads)]))
    top += [
        _line([latex(grid.heads.cells[0].text), *(c.text for c in grid.numbering.cells[1:])]),
        _LIGHT,
    ]
    bottom = [r"\noalign{\vskip .5ex}", _HEAVY]
    legend = (f"$^{{{_mark(mark)}}}${latex(text)}" for mark, text in grid.legend.items())
    notes = " ".join([r"\textit{Notes:}", *map(_prose, grid.notes), *legend])
    small = r"\footnotesize" if fit.size == SIZES[0][0] else r"\scriptsize"
    title = rf"\caption{{{latex(grid.caption)}}}" if grid.caption else ""
    if grid.label:
        title = (title or r"\caption{}") + rf"\label{{{grid.label}}}"
    setup = rf"{fit.size}\setlength{{\tabcolsep}}{{{_GAP / 2:g}em}}"
    spec = r"@{\extracolsep{\fill}}l" + "c" * (grid.n_columns - 1) + "@{}"

    long = _is_long(grid, fit)
    body = _body(grid, sides, fit, long)
    # A table that is too wide even in the smallest type reaches equally into both margins.
    overhang = fit.total * fit.em > PAGE_WIDTH
    if long:
        margin = "0pt plus 1fil minus 1fil" if overhang else "0pt"
        text = [
            r"% This table runs over several pages: add \usepackage{longtable} to the preamble."
        ]
        text += [
            r"\begingroup",
            setup,
            r"\setlength{\LTpost}{0pt}\setlength{\LTcapwidth}{\linewidth}",
        ]
        text += [rf"\setlength{{\LTleft}}{{{margin}}}\setlength{{\LTright}}{{{margin}}}"]
        text += [rf"\begin{{longtable}}{{{spec}}}"]
        if title:
            again = _span(Cell(span=grid.n_columns), r"\tablename~\thetable{} (continued)")
            text += [title + r"\\", *top, r"\endfirsthead", again + r"\\[1ex]"]
        text += [*top, r"\endhead", *bottom, r"\endfoot", *body, r"\end{longtable}"]
        text += [rf"\nopagebreak\vskip .8ex{small}\noindent {notes}\par", r"\endgroup\medskip"]
    else:
        start, end = rf"\begin{{tabular*}}{{\linewidth}}{{{spec}}}", r"\end{tabular*}"
        if overhang:
            start = rf"\makebox[\linewidth]{{\begin{{tabular}}{{{spec}}}"
            end = r"\end{tabular}}"
        text = [r"\begin{table}[htbp]", r"\centering", title and title + r"\medskip", setup]
        text += [start, *top, *body, *bottom, end]
        text += [rf"\par\vskip .8ex\parbox{{\linewidth}}{{{small} {notes}}}", r"\end{table}"]
    return finish_latex("\n".join(filter(None, text)) + "\n")


def _is_long(grid: Grid, fit: _Fit) -> bool:
    outcomes = sum(len(panel.outcomes) + 1.5 * bool(panel.title) for panel in grid.panels)
    lines: float = sum(_height(rows, fit) for panel in grid.panels for rows in panel.outcomes)
    lines += 0.3 * outcomes + len(grid.panels) + 1.5 * len(grid.spanners) + 5
    lines += 0.85 * math.ceil(ems(" ".join(grid.plain_notes)) * 0.85 * fit.em / PAGE_WIDTH)
    return lines * fit.leading + 14 * math.ceil(len(grid.caption or "") / 65) + 20 > PAGE_HEIGHT


Sides = dict[tuple[int, int], tuple[float, float]]


def _measure(cell: Cell) -> tuple[float, float]:
    left, right = (sum(_WIDTHS.get(c, 0.5) for c in part) for part in split_number(cell.text))
    return left, right + 1.2 * cell.text.count("e")


def _sides(grid: Grid) -> Sides:
    """Return the widest part on each side of the decimal point, by first column and span."""
    sides: Sides = {}
    for row in grid.body:
        for column, cell in row.placed():
            if cell.aligned:
                old, new = sides.get((column, cell.span), (0.0, 0.0)), _measure(cell)
                sides[column, cell.span] = max(old[0], new[0]), max(old[1], new[1])
    return sides


def _fit(grid: Grid, sides: Sides, start: int) -> _Fit:
    """Choose the largest type from `start` that is narrow enough. Headings and names wrap."""
    stub = max(ems(row.cells[0].text) + (not row.what) for row in grid.body)
    counts = [0.0] * grid.n_columns
    for column, cell in (
        x for row in grid.body for x in row.placed() if x[1].value and x[1].span == 1
    ):
        counts[column] = max(counts[column], sum(_measure(cell)))
    least = min(stub, _LEAST_STUB)
    for size, em, leading in SIZES[start:]:
        for lines in (1, 2, 3):
            widths = [0.0]
            for column, cell in list(grid.heads.placed())[1:]:
                numbers = max(sum(sides.get((column, 1), ())), counts[column], 1.5)
                words = min(max(map(ems, cell.text.split()), default=0), 9)
                whole = ems(cell.text) if lines == 1 else 1.15 * ems(cell.text) / lines
                if lines > 1 and len(halves(cell.text)) > 1:
                    whole = max(map(ems, halves(cell.text)))
                widths.append(max(numbers, words, min(whole, 12)))
            room = PAGE_WIDTH / em - sum(widths) - _GAP * (len(widths) - 1) - 0.5
            if room >= (stub if lines == 1 else least):
                wraps = room < stub
                return _Fit(
                    size, em, leading, [min(stub, room), *widths[1:]], room if wraps else None
                )
    room = max(room, min(stub, 7.0))
    return _Fit(size, em, leading, [room, *widths[1:]], room if room < stub else None)


def _height(rows: list[Row], fit: _Fit) -> int:
    """Return the lines that an outcome takes: its name may run on beside those without a stub."""
    free = sum(bool(row.what) for row in rows)
    return len(rows) - free + max(free, len(_break(rows[0].cells[0].text, fit.stub)))


def _break(text: str, width: float | None) -> list[str]:
    """Break text into lines between words, and within a word that is too long."""
    if width is None or ems(text) <= width:
        return [text]
    lines = [""]
    for word in re.findall(r"[^\s_/]*[\s_/]?", text):
        for piece in word if ems(word.strip()) > width else [word]:
            if lines[-1] and ems((lines[-1] + piece).strip()) > width:
                lines.append("")
            lines[-1] += piece
    return [line.strip() for line in lines if line.strip()] or [""]


def _body(grid: Grid, sides: Sides, fit: _Fit, long: bool) -> list[str]:
    lines = []
    for number, panel in enumerate(grid.panels):
        if panel.title:
            parts = _break(panel.title, max(fit.total, PAGE_WIDTH / fit.em))
            lines.append(rf"\noalign{{\vskip {1.4 if number else 0.4}ex}}")
            for part in parts:
                title = rf"\multicolumn{{{grid.n_columns}}}{{@{{}}l}}{{\textit{{{latex(part)}}}}}"
                lines.append(_line([title], long))
        for place, rows in enumerate(panel.outcomes):
            glued = r"\nobreak" if long and panel.title and not place else ""
            names = _break(rows[0].cells[0].text, fit.stub and fit.stub - 0.7)
            stubs = [latex(names[0]), *(r"\hspace*{.7em}" + latex(name) for name in names[1:])]
            table: list[list[str]] = []
            for row in rows:
                if row.what:
                    stub = stubs.pop(0) if stubs else ""
                else:
                    table, stubs = table + [[stub] for stub in stubs], []
                    stub = r"\hspace*{1em}" + _prose(row.cells[0].text)
                table.append([stub, *(_number(*x, sides) for x in list(row.placed())[1:])])
            table += [[stub] for stub in stubs]
            lines.append(rf"\noalign{{{glued}\vskip .6ex}}")
            lines += [_line(cells, long and cells is not table[-1]) for cells in table]
    return lines


def _line(cells: list[str], keep: bool = False) -> str:
    """Join cells. With `keep`, no page break may follow."""
    return " & ".join(cells) + (r" \\*" if keep else r" \\")


def _span(cell: Cell, text: str) -> str:
    return text if cell.span == 1 else rf"\multicolumn{{{cell.span}}}{{c}}{{{text}}}"


def _head(text: str, width: float) -> str:
    parts = [text] if ems(text) <= width else halves(text)
    lines = [_prose(line) for part in parts for line in _break(part, width)]
    stack = r"\\".join(lines)
    return (
        lines[0]
        if len(lines) == 1
        else rf"\begin{{tabular}}[b]{{@{{}}c@{{}}}}{stack}\end{{tabular}}"
    )


def _spanner(row: Row, fit: _Fit) -> str:
    cells = []
    for column, cell in row.placed():
        width = sum(fit.widths[column : column + cell.span]) + _GAP * (cell.span - 1)
        cells.append(
            _span(
                cell,
                _head(
                    cell.text,
                    width + max(PAGE_WIDTH / fit.em - fit.total, 0) * cell.span / len(fit.widths),
                ),
            )
        )
    return _line(cells)


def _rules(row: Row) -> str:
    """Underline each heading, a little short of its neighbours."""
    rule = r"\kern\tabcolsep\leaders\hrule height .03em\hfill"
    parts = []
    for column, cell in row.placed():
        last = cell is row.cells[-1]
        drawn = rule + (r"\kern0pt" if last else r"\kern\tabcolsep") if cell.text and column else ""
        parts.append(rf"\multispan{{{cell.span}}}{drawn}")
    return r"\noalign{\vskip .3ex}" + "&".join(parts) + r"\cr\noalign{\vskip .5ex}"


def _number(column: int, cell: Cell, sides: Sides) -> str:
    mark = rf"\rlap{{$^{{{_mark(cell.mark)}}}$}}" if cell.mark else ""
    if cell.value is None:
        return _span(cell, latex(cell.text) + mark)
    text = cell.text.replace("{", r"\{").replace("}", r"\}").replace(",", "{,}").replace("<", "{<}")
    text = re.sub(r"e([-+]\d+)", lambda power: rf"{{\cdot}}10^{{{int(power[1])}}}", text)
    text = "$" + text.replace("inf", r"\infty") + "$" + mark
    if not cell.aligned:
        return _span(cell, text)
    # A space on one side brings the decimal points of a centred column in line.
    (left, right), most = _measure(cell), sides[column, cell.span]
    shift = (most[0] - left) - (most[1] - right)
    space = rf"\hspace*{{{abs(shift):.2f}em}}" if abs(shift) > 0.005 else ""
    return _span(cell, space + text if shift > 0 else text + space)


def _mark(mark: str) -> str:
    return re.sub("[a-z]", lambda letter: rf"\mathrm{{{letter[0]}}}", mark)


def _prose(text: str) -> str:
    """Escape a heading or a note, and set the symbols of our own phrases as mathematics."""
    if text in ("N", "F"):
        return f"${text}$"
    text = re.sub(r"\bp-(values?)", r"\\mbox{$p$-\1}", latex(text))
    return re.sub(r"(?<=stage )F\b", "$F$", text).replace("vs. ", r"vs.\ ")
