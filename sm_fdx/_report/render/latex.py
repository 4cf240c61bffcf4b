"""Tables as LaTeX. They need no package unless they outgrow the page."""

from __future__ import annotations

import re
from collections.abc import Iterator

from sm_fdx._report.render.escape import finish_latex, latex
from sm_fdx._report.render.measure import GAP, Typeset, broken, ems, number_ems, typeset
from sm_fdx._report.tables.grid import Cell, Grid, Look, Row, best_break

_HEAVY = r"\noalign{\hrule height .08em}"
_LIGHT = r"\noalign{\vskip .4ex\hrule height .05em\vskip .3ex}"
_SYMBOLS = {"N": "$N$", "F": "$F$", "p": "$p$", "Adj. p": r"Adj.\ $p$"}


def to_latex(*grids: Grid, center: bool = True) -> str:
    """Write tables for a document. Only a summary's stay where they stand, and may `center`."""
    lines = (line for grid in grids for line in _lines(grid, center))
    return finish_latex("\n".join(filter(None, lines)) + "\n")


def _lines(grid: Grid, center: bool) -> list[str]:
    layout, long = typeset(grid)
    long &= grid.look is not Look.SUMMARY
    top = [_HEAVY, r"\noalign{\vskip .6ex}", *_heads(grid, layout)]
    body, bottom = [*_body(grid, layout, long)], [r"\noalign{\vskip .5ex}", _HEAVY]
    setup = rf"{layout.size}\setlength{{\tabcolsep}}{{{GAP / 2:g}em}}"
    # A paper's table fills the width of the text. One that is wider reaches into both margins.
    fills = grid.paper and layout.slack >= 0
    spec = "@{" + r"\extracolsep{\fill}" * grid.paper + "}" + grid.aligns + "@{}"
    start, end = rf"\begin{{tabular}}{{{spec}}}", r"\end{tabular}"
    if fills:
        start, end = rf"\begin{{tabular*}}{{\linewidth}}{{{spec}}}", r"\end{tabular*}"
    elif layout.slack < 0 and center:
        start, end = r"\makebox[\linewidth]{" + start, end + "}"
    table, caption = [start, *top, *body, *bottom, end], latex(grid.caption or "")
    if grid.look is Look.SUMMARY:
        table = [caption and rf"\textbf{{{caption}}}\par\smallskip", *table]
        table = [r"\begin{center}" + setup, *table, r"\end{center}"] if center else table
        return [*table, *(rf"\noindent {latex(note)}\par" for note in grid.notes)]

    legend = [f"${_raised(mark)}${latex(text)}" for mark, text in grid.legend.items()]
    notes = " ".join([*legend, *map(latex, grid.notes)])
    if grid.paper:
        notes = " ".join([r"\textit{Notes:}", *map(_prose, grid.notes), *legend])
    title = rf"\caption{{{caption}}}" * bool(caption or grid.label)
    title += rf"\label{{{grid.label}}}" * bool(grid.label)
    if not long:
        under = notes and rf"\par\vskip .8ex\parbox{{\linewidth}}{{{layout.small} {notes}}}"
        opening = [r"\begin{table}[htbp]", r"\centering", title and title + r"\medskip", setup]
        return [*opening, *table, under, r"\end{table}"]
    margin = "0pt" if fills else "0pt plus 1fil minus 1fil"
    again = _span(len(grid.aligns), r"\tablename~\thetable{} (continued)")
    return [
        r"% This table runs over several pages: add \usepackage{longtable} to the preamble.",
        r"\begingroup" + setup + r"\setlength{\LTpost}{0pt}\setlength{\LTcapwidth}{\linewidth}",
        rf"\setlength{{\LTleft}}{{{margin}}}\setlength{{\LTright}}{{{margin}}}",
        rf"\begin{{longtable}}{{{spec}}}",
        *([title + r"\\", *top, r"\endfirsthead", again + r"\\[1ex]"] if title else []),
        *(*top, r"\endhead", *bottom, r"\endfoot", *body, r"\end{longtable}"),
        rf"\nopagebreak\vskip .8ex{layout.small}\noindent {notes}\par\endgroup\medskip",
    ]


def _heads(grid: Grid, layout: Typeset) -> Iterator[str]:
    for row in grid.heads:
        last = row is grid.heads[-1]
        extra = 0 if last else max(layout.slack, 0) / len(layout.widths)
        cells = [
            _span(x.span, _head(x.text, layout.room(i, x.span) + extra * x.span))
            for i, x in row.placed()
        ]
        if not last:
            yield from (_line(cells), _rules(row))
        elif grid.paper:
            numbers = (cell.text for cell in grid.numbering.cells[1:])
            yield from (_line(["", *cells[1:]]), _line([cells[0], *numbers]), _LIGHT)
        else:
            yield from (_line(cells), _LIGHT)


def _body(grid: Grid, layout: Typeset, long: bool) -> Iterator[str]:
    sides, width = grid.sides(number_ems), len(grid.aligns)

    def show(column: int, cell: Cell) -> str:
        text = _figure(cell.text) if cell.numeric else latex(cell.text)
        if cell.indent:
            text = r"\hspace*{.7em}" + _prose(cell.text)
        if cell.mark:
            mark = f"${_raised(cell.mark)}$"
            text += mark if grid.aligns[column] == "l" else rf"\rlap{{{mark}}}"
        if grid.lines_up(column, cell):
            # A space on one side brings the decimal points of a centred column in line.
            pairs = zip(sides[column, cell.span], cell.halves, strict=True)
            left, right = (number_ems(most) - number_ems(half) for most, half in pairs)
            space = rf"\hspace*{{{abs(left - right):.2f}em}}" * (abs(left - right) > 0.005)
            text = space + text if left > right else text + space
        return _span(cell.span, text)

    for number, panel in enumerate(grid.panels):
        if panel.title:
            yield rf"\noalign{{\vskip {1.4 if number else 0.4}ex}}"
            for part in broken(panel.title, layout.room(0, width) + max(layout.slack, 0)):
                yield _line([_span(width, rf"\textit{{{latex(part)}}}", "@{}l")], long)
        for place, rows in enumerate(panel.entries):
            if grid.paper:
                glued = r"\nobreak" if long and panel.title and not place else ""
                yield rf"\noalign{{{glued}\vskip .6ex}}"
            lines = [[show(*x) for x in row.placed()] for row in grid.run_on(rows, layout.wrap)]
            yield from (_line(cells, long and cells is not lines[-1]) for cells in lines)


def _line(cells: list[str], keep: bool = False) -> str:
    """Join cells. With `keep`, no page break may follow."""
    return " & ".join(cells) + (r" \\*" if keep else r" \\")


def _span(span: int, text: str, align: str = "c") -> str:
    return text if span == 1 else rf"\multicolumn{{{span}}}{{{align}}}{{{text}}}"


def _head(text: str, width: float) -> str:
    parts = [text] if ems(text) <= width else best_break(text)
    lines = [_prose(line) for part in parts for line in broken(part, width)]
    stack = r"\begin{tabular}[b]{@{}c@{}}" + r"\\".join(lines) + r"\end{tabular}"
    return lines[0] if len(lines) == 1 else stack


def _rules(row: Row) -> str:
    """Underline each heading, a little short of its neighbours."""
    rule = r"\kern\tabcolsep\leaders\hrule height .03em\hfill\kern"
    parts = []
    for cell in row.cells:
        end = "0pt" if cell is row.cells[-1] else r"\tabcolsep"
        parts.append(rf"\multispan{{{cell.span}}}" + (rule + end) * bool(cell.text))
    return r"\noalign{\vskip .3ex}" + "&".join(parts) + r"\cr\noalign{\vskip .5ex}"


def _figure(text: str) -> str:
    """Set a number, with its brackets, as mathematics."""
    text = re.sub(r"<|,(?=\d)", r"{\g<0>}", re.sub("[{}]", r"\\\g<0>", text))
    text = re.sub(r"e([-+]\d+)", lambda power: rf"{{\cdot}}10^{{{int(power[1])}}}", text)
    text = text.replace(" (", r"\ (")
    return "$" + text.replace("inf", r"\infty").replace(", ", r",\,") + "$" if text else "--"


def _raised(mark: str) -> str:
    return "^*" if mark == "*" else "^{" + re.sub("[a-z]", r"\\mathrm{\g<0>}", mark) + "}"


def _prose(text: str) -> str:
    """Escape a heading or a note, and set the symbols of our own phrases as mathematics."""
    written = re.sub(r"\bp-(values?)", r"\\mbox{$p$-\1}", latex(text))
    return _SYMBOLS.get(text) or re.sub(r"(?<=stage )F\b", "$F$", written).replace("vs. ", r"vs.\ ")
