"""A paper's table as text and as HTML."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

from sm_fdx._report.escape import escape_html
from sm_fdx._report.paper.grid import Cell, Grid, Row, halves, plain_mark, split_number
from sm_fdx._report.tables import WIDTH, one_line, pad, text_width

_GAP, _STUB, _SPANNER = 3, 44, 24
_STYLE = """<style>
.sm-fdx-paper{border-collapse:separate;border-spacing:0;border-top:2px solid;font-family:serif}
.sm-fdx-paper caption{caption-side:top;padding:.4em;color:inherit}
.sm-fdx-paper tr{background:none!important}
.sm-fdx-paper th,.sm-fdx-paper td{padding:.05em .7em;text-align:center;font-weight:normal}
.sm-fdx-paper tbody td{white-space:nowrap;font-variant-numeric:tabular-nums}
.sm-fdx-paper tbody th,.sm-fdx-paper thead tr>:first-child{text-align:left}
.sm-fdx-paper thead th{vertical-align:bottom}
.sm-fdx-paper thead div{border-bottom:1px solid;padding-top:.3em}
.sm-fdx-paper thead tr:last-child th{border-bottom:1px solid;padding-bottom:.3em}
.sm-fdx-paper tbody tr:first-child>*{padding-top:.4em}
.sm-fdx-paper .panel{font-style:italic}
.sm-fdx-paper .under{padding-left:1.7em}
.sm-fdx-paper .pad{visibility:hidden}
.sm-fdx-paper .pad:before{content:attr(data-pad)}
.sm-fdx-paper tbody sup{position:absolute}
.sm-fdx-paper tfoot td{border-top:2px solid;padding:.4em 0;text-align:left;font-size:85%}
.sm-fdx-paper tfoot div{width:0;min-width:100%}
</style>"""


def _sides(grid: Grid) -> dict[tuple[int, int], tuple[str, str]]:
    """Return the longest text on each side of the decimal point, by first column and span."""
    sides: dict[tuple[int, int], tuple[str, str]] = {}
    for row in grid.body:
        for column, cell in row.placed():
            old, new = sides.get((column, cell.span), ("", "")), split_number(cell.text)
            if cell.aligned:
                sides[column, cell.span] = (
                    max(old[0], new[0], key=len),
                    max(old[1], new[1], key=len),
                )
    return sides


def to_text(grid: Grid) -> str:
    """Write the table for a terminal, with decimal points in line."""
    sides = _sides(grid)

    def show(column: int, cell: Cell) -> str:
        mark = plain_mark(cell.mark)
        if not cell.aligned:
            return one_line(cell.text) + mark
        left, right = split_number(cell.text)
        most = sides[column, cell.span]
        return left.rjust(len(most[0])) + (right + mark).ljust(len(most[1]) + 1)

    widths = [0] * grid.n_columns
    for column, cell in grid.heads.placed():
        words = one_line(cell.text).split() or [""]
        words += [part for part in halves(cell.text) if len(part) <= 16 and "vs. " in cell.text]
        widths[column] = max(3, min(text_width(cell.text) // 2 + 1, 16), *map(text_width, words))
    for row in (*grid.body, *grid.spanners):
        for column, cell in row.placed():
            own = range(column, column + cell.span)
            need = text_width(show(column, cell)) + 2 * (not column and not row.what)
            need = min(need, _SPANNER if column else _STUB) if cell.value is None else need
            for i in range(need - sum(widths[i] + _GAP for i in own) + _GAP):
                widths[own[i % cell.span]] += 1
    whole = sum(widths) + _GAP * (len(widths) - 1)

    def room(column: int, cell: Cell) -> int:
        return sum(widths[column : column + cell.span]) + _GAP * (cell.span - 1)

    def line(row: Row) -> str:
        texts = (pad(show(*x), room(*x), "c" if x[0] else "l") for x in row.placed())
        return (" " * _GAP).join(texts).rstrip()

    def heading(row: Row) -> Iterator[str]:
        parts = [(_wrap(cell.text, room(i, cell)), cell.span) for i, cell in row.placed()]
        for i in range(max(len(texts) for texts, _ in parts), 0, -1):
            yield line(Row([Cell(x[-i] if i <= len(x) else "", span) for x, span in parts]))

    lines = [*textwrap.wrap(one_line(grid.caption or ""), max(whole, 60)), "=" * whole]
    for row in grid.spanners:
        rules = [Cell("-" * room(i, cell) * bool(cell.text), cell.span) for i, cell in row.placed()]
        lines += [*heading(row), line(Row(rules))]
    lines += heading(grid.heads)
    lines += [line(grid.numbering), "-" * whole]
    for number, panel in enumerate(grid.panels):
        lines += [""] * (number > 0) + [one_line(panel.title)] * bool(panel.title)
        for rows in panel.outcomes:
            # A long name runs on beside the standard error and the p-values.
            stubs = _wrap(rows[0].cells[0].text, widths[0], "  ")
            for row in rows:
                if row.what:
                    stub = stubs.pop(0) if stubs else ""
                else:
                    lines, stubs, stub = lines + stubs, [], "  " + row.cells[0].text
                lines.append(line(Row([Cell(stub), *row.cells[1:]])))
            lines += stubs
    notes = one_line(" ".join(["Notes:", *grid.plain_notes]))
    wrapped = textwrap.wrap(notes, min(max(whole, 60), WIDTH), break_on_hyphens=False)
    return "\n".join([*lines, "=" * whole, *wrapped])


def _wrap(text: str, width: int, indent: str = "") -> list[str]:
    text = one_line(text)
    if text_width(text) <= width:
        return [text]
    if all(text_width(part) <= width for part in halves(text)):
        return halves(text)
    room = max(width * len(text) // text_width(text), len(indent) + 1)
    return textwrap.wrap(text, room, subsequent_indent=indent, break_on_hyphens=False)


def to_html(grid: Grid) -> str:
    """Write the table as a piece of HTML, with every name escaped."""
    sides = _sides(grid)

    def tag(name: str, cell: Cell, content: str, attributes: str = "") -> str:
        span = f' colspan="{cell.span}"' if cell.span > 1 else ""
        return f"<{name}{span}{attributes}>{content}</{name}>"

    def number(column: int, cell: Cell) -> str:
        text = escape_html(cell.text) + (f"<sup>{cell.mark}</sup>" if cell.mark else "")
        if cell.aligned:
            # Unseen characters, which are not copied with the table, bring the points in line.
            (left, right), most = split_number(cell.text), sides[column, cell.span]
            pads = most[0][: len(most[0]) - len(left)], most[1][len(right) :]
            before, after = (
                x and f'<span class="pad" data-pad="{x.replace("<", "0")}"></span>' for x in pads
            )
            text = before + text + after
        return tag("td", cell, text)

    def head(row: Row, ruled: bool = False) -> str:
        texts = [escape_html(cell.text) for cell in row.cells]
        texts = [f"<div>{text}</div>" if ruled and text else text for text in texts]
        return f"<tr>{''.join(tag('th', c, x) for c, x in zip(row.cells, texts, strict=True))}</tr>"

    anchor = "".join(char if char.isalnum() or char in ":_-" else "-" for char in grid.label or "")
    lines = [_STYLE, '<table class="sm-fdx-paper"' + (f' id="{anchor}">' if anchor else ">")]
    if grid.caption:
        lines.append(f"<caption>{escape_html(grid.caption)}</caption>")
    lines += ["<thead>", *(head(row, True) for row in grid.spanners)]
    lines += [head(grid.heads), head(grid.numbering), "</thead>"]
    whole = Cell(span=grid.n_columns)
    for panel in grid.panels:
        if panel.title:
            title = tag("th", whole, escape_html(panel.title), ' class="panel"')
            lines.append(f"<tbody><tr>{title}</tr></tbody>")
        for rows in panel.outcomes:
            lines.append("<tbody>")
            for row in rows:
                (_, stub), *cells = row.placed()
                first = tag(
                    "th", stub, escape_html(stub.text), "" if row.what else ' class="under"'
                )
                lines.append(f"<tr>{first}{''.join(number(*cell) for cell in cells)}</tr>")
            lines.append("</tbody>")
    legend = (f"<sup>{mark}</sup>{escape_html(text)}" for mark, text in grid.legend.items())
    notes = " ".join(["<i>Notes:</i>", *map(escape_html, grid.notes), *legend])
    lines.append(f"<tfoot><tr>{tag('td', whole, f'<div>{notes}</div>')}</tr></tfoot>")
    return "\n".join([*lines, "</table>"]) + "\n"
