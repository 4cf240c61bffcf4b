"""Tables as HTML, with every name escaped."""

from __future__ import annotations

import html
from collections.abc import Iterator

from sm_fdx._report.tables.grid import Cell, Grid, Look, Row

_STYLE = """<style>
.sm-fdx{border-collapse:collapse}
.sm-fdx th,.sm-fdx td{padding:.15em .6em;text-align:left}
.sm-fdx thead{border-bottom:1px solid}
.sm-fdx .number{text-align:right;white-space:nowrap}
</style>"""
_PAPER_STYLE = """<style>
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


def to_html(*grids: Grid) -> str:
    """Write tables as a piece of HTML."""
    style = _PAPER_STYLE if grids[0].paper else _STYLE
    return "\n".join([style, *(line for grid in grids for line in _lines(grid))]) + "\n"


def _escape(text: str) -> str:
    """Escape text, for notebooks too, which set what is between dollars as mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")


def _tag(name: str, content: str, span: int = 1, kind: str = "") -> str:
    attributes = f' colspan="{span}"' * (span > 1) + f' class="{kind}"' * bool(kind)
    return f"<{name}{attributes}>{content}</{name}>"


def _lines(grid: Grid) -> Iterator[str]:
    sides, width = grid.sides(len), len(grid.aligns)

    def show(column: int, cell: Cell, heading: bool, ruled: bool) -> str:
        text = _escape(cell.text) + (f"<sup>{cell.mark}</sup>" if cell.mark else "")
        if grid.lines_up(column, cell):
            # Unseen characters, which are not copied with the table, bring the points in line.
            (left, right), most = cell.halves, sides[column, cell.span]
            pads = most[0][: len(most[0]) - len(left)], most[1][len(right) :]
            before, after = (
                x and f'<span class="pad" data-pad="{x.replace("<", "0")}"></span>' for x in pads
            )
            text = before + text + after
        names = heading or (grid.aligns[column] == "l" and grid.look is not Look.LISTING)
        kind = "number" if grid.aligns[column] == "r" else "under" * cell.indent
        text = _tag("div", text) if ruled and text else text
        return _tag("th" if names else "td", text, cell.span, kind)

    def line(row: Row, heading: bool = False, ruled: bool = False) -> str:
        return _tag("tr", "".join(show(*x, heading, ruled) for x in row.placed()))

    anchor = "".join(char if char.isalnum() or char in ":_-" else "-" for char in grid.label or "")
    yield f'<table class="{grid.look.value}"' + (f' id="{anchor}">' if anchor else ">")
    if grid.caption:
        yield _tag("caption", _escape(grid.caption))
    if grid.heads:
        heads = [line(row, True, row is not grid.heads[-1]) for row in grid.heads]
        yield from ["<thead>", *heads, *[line(grid.numbering, True)] * grid.paper, "</thead>"]
    for panel in grid.panels:
        if panel.title:
            yield _tag("tbody", _tag("tr", _tag("th", _escape(panel.title), width, "panel")))
        for rows in panel.entries if grid.paper else [grid.body]:
            yield from ["<tbody>", *map(line, rows), "</tbody>"]
    legend = (f"<sup>{mark}</sup>{_escape(text)}" for mark, text in grid.legend.items())
    notes = [*map(_escape, grid.notes), *legend]
    if grid.paper:
        text = _tag("div", " ".join(["<i>Notes:</i>", *notes]))
        yield from [_tag("tfoot", _tag("tr", _tag("td", text, width))), "</table>"]
    else:
        yield from ["</table>", *(_tag("p", note) for note in notes)]
