"""A table of results as HTML."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from sm_fdx._report.cells import readable_columns
from sm_fdx._report.escape import escape_html

_STYLE = (
    "<style>.sm-fdx{border-collapse:collapse}"
    ".sm-fdx th,.sm-fdx td{padding:.15em .6em;text-align:left}"
    ".sm-fdx thead{border-bottom:1px solid}"
    ".sm-fdx .number{text-align:right;white-space:nowrap}</style>"
)


def to_html(
    frame: pd.DataFrame,
    *,
    caption: str | None = None,
    notes: Sequence[str] = (),
    level: float | None = None,
) -> str:
    """Write a table of results as a piece of HTML, with every name escaped.

    Parameters
    ----------
    frame : DataFrame
        A ``summary_frame()``, or some of its rows or columns.
    caption : str, optional
        Plain text.
    notes : sequence of str
        Plain sentences, set under the table.
    level : float, optional
        The coverage of the frame's intervals, for their header.

    Returns
    -------
    str
    """
    columns = readable_columns(frame, level)

    def row(tag: str, cells: Sequence[str]) -> str:
        opening = (f'<{tag} class="number">' if c.numeric else f"<{tag}>" for c in columns)
        pairs = zip(opening, cells, strict=True)
        return "<tr>" + "".join(f"{o}{escape_html(cell)}</{tag}>" for o, cell in pairs) + "</tr>"

    lines = [_STYLE, '<table class="sm-fdx">']
    if caption:
        lines.append(f"<caption>{escape_html(caption)}</caption>")
    lines += ["<thead>", row("th", [column.header for column in columns]), "</thead>", "<tbody>"]
    lines += [row("td", cells) for cells in zip(*(c.cells for c in columns), strict=True)]
    lines += ["</tbody>", "</table>", *(f"<p>{escape_html(note)}</p>" for note in notes)]
    return "\n".join(lines) + "\n"
