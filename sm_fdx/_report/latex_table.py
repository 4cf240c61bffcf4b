"""A table of results as LaTeX for a paper."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import pandas as pd
from anyascii import anyascii

from sm_fdx._report.cells import Column, readable_columns
from sm_fdx._report.escape import finish_latex, latex
from sm_fdx._report.text.names import NAMING

#: The text block of a 10-point article, the smallest in common use, in points.
PAGE_WIDTH, PAGE_HEIGHT = 345, 530
_GAP = 8
#: Command, width of an em, distance between lines.
SIZES = ((r"\small", 9.25, 11), (r"\footnotesize", 8.5, 9.5), (r"\scriptsize", 7.97, 8))
_WIDTHS = {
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
_HEADERS = {"pvalue": "$p$", "pvalue_adj": "Adj.\\ $p$", "nobs": "$N$"}
_ADDED = ("log2_fold_change", "log2_ci_lower", "mean_count", "first_stage_f", "scale", "test")


def to_latex(
    frame: pd.DataFrame,
    *,
    caption: str | None = None,
    notes: Sequence[str] = (),
    level: float | None = None,
) -> str:
    r"""Write a table of results as LaTeX, to ``\input`` into a paper.

    A table that fits on a page needs no package; a longer one needs ``longtable``.
    Discoveries are starred, a status becomes a footnote, and the test statistic is shown
    only if some test has no estimate.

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
    columns, marks, legend = _select(frame, level)
    size, em, leading, widths = _fit(columns)
    body = [_set(column, width) for column, width in zip(columns, widths, strict=True)]
    for place, mark in marks:
        body[place] = [cell + sign for cell, sign in zip(body[place], mark, strict=True)]
    spec = "".join(
        f"p{{{width:.1f}em}}" if width else "r" if column.numeric else "l"
        for column, width in zip(columns, widths, strict=True)
    )
    head = [_HEADERS.get(column.key or "") or latex(column.header) for column in columns]
    top = [r"\hline\noalign{\smallskip}", _row(head), r"\noalign{\smallskip}\hline"]
    top.append(r"\noalign{\smallskip}")
    rows = [_row(cells) for cells in zip(*body, strict=True)]
    bottom = r"\noalign{\smallskip}\hline"
    note = " ".join([*legend, *map(latex, notes)])
    under = [rf"\par\smallskip\noindent\parbox{{\linewidth}}{{{note}}}"] if note else []
    setup = rf"{size}\setlength{{\tabcolsep}}{{{_GAP / 2:g}pt}}"
    title = rf"\caption{{{latex(caption)}}}" if caption else ""

    lines = _count_lines(columns, widths) + 2 + math.ceil(ems(note) * em / PAGE_WIDTH)
    if lines * leading + 14 * math.ceil(len(title) / 65) + 20 <= PAGE_HEIGHT:
        text = [r"\begin{table}[htbp]", r"\centering", title and title + r"\smallskip", setup]
        text += [rf"\begin{{tabular}}{{@{{}}{spec}@{{}}}}", *top, *rows, bottom, r"\end{tabular}"]
        text += [*under, r"\end{table}"]
    else:
        text = [
            r"% This table runs over several pages: add \usepackage{longtable} to the preamble."
        ]
        text += [r"\begingroup", setup, r"\setlength{\LTpost}{0pt}"]
        text += [rf"\begin{{longtable}}{{@{{}}{spec}@{{}}}}"]
        if title:
            text += [title + r"\\", *top, r"\endfirsthead"]
        text += [*top, r"\endhead", bottom, r"\endfoot", *rows, r"\end{longtable}"]
        text += [*under, r"\par\endgroup"]
    return finish_latex("\n".join(filter(None, text)) + "\n")


def _select(
    frame: pd.DataFrame, level: float | None
) -> tuple[list[Column], list[tuple[int, list[str]]], list[str]]:
    """Return the columns to print, the marks to add to some of them, and what those mean."""
    hidden = {"status"}
    if "pvalue_adj" in frame:
        hidden.add("reject")
    if {"coef", "statistic"} <= set(frame.columns) and not (
        frame["coef"].isna() & frame["statistic"].notna()
    ).any():
        hidden.add("statistic")
    if "status" in frame:
        # A page has room for one name of a response, and for one scale of its estimate.
        added = frame.columns[list(frame.columns).index("status") + 1 :]
        name = [key for key in NAMING if key in frame][:1]
        hidden |= {key for key in added if key not in (*name, *_ADDED)}
    if "log2_fold_change" in frame:
        hidden |= {"coef", "std_err", "ci_lower", "nobs"}
    columns = [column for column in readable_columns(frame, level) if column.key not in hidden]
    # Fold changes take the place of the coefficient.
    columns.sort(key=lambda column: column.key not in (None, *_ADDED[:3]))
    marks, legend = [], []
    if "reject" in hidden and "reject" in frame and frame["reject"].any():
        place = [column.key for column in columns].index("pvalue_adj")
        marks.append((place, [r"\rlap{$^*$}" if found else "" for found in frame["reject"]]))
        legend.append("$^*$Discovery.")
    if "status" in frame:
        reasons = [reason for reason in frame["status"].dropna().unique() if reason != "ok"]
        signs = {reason: f"$^{{({number})}}$" for number, reason in enumerate(reasons, 1)}
        marks.append((frame.index.nlevels - 1, [signs.get(s, "") for s in frame["status"]]))
        legend += [f"{signs[r]}{latex(r[:1].upper() + r[1:]).rstrip('.')}." for r in reasons]
    return columns, marks, legend


def ems(text: str, numeric: bool = False) -> float:
    """Estimate, on the wide side, the width of plain text in Computer Modern."""
    if numeric:
        narrow = sum(map(text.count, ".,[] "))
        return 0.5 * len(text) - 0.2 * narrow + 0.28 * text.count("-") + 1.2 * text.count("e")
    return sum(_WIDTHS.get(c, 0.8 if c.isupper() else 0.556) for c in anyascii(text))


def _fit(columns: list[Column]) -> tuple[str, float, float, list[float | None]]:
    """Choose the largest type that fits the page, and a width for each column that must wrap."""
    natural = [
        max([ems(column.header), *(ems(cell, column.numeric) for cell in column.cells)])
        for column in columns
    ]
    # The slack is for a footnote mark.
    room = PAGE_WIDTH - _GAP * (len(columns) - 1) - 10
    widths: list[float | None] = [None] * len(columns)
    for size, em, leading in SIZES:
        if sum(natural) * em <= room:
            return size, em, leading, widths
    text = sorted((i for i, c in enumerate(columns) if not c.numeric), key=natural.__getitem__)
    spare = room / em - sum(w for w, c in zip(natural, columns, strict=True) if c.numeric)
    for done, place in enumerate(text):
        share = max(spare / (len(text) - done), 5.0)
        if natural[place] > share:
            widths[place] = share
        spare -= min(natural[place], share)
    return size, em, leading, widths


def _count_lines(columns: list[Column], widths: list[float | None]) -> int:
    heights = [
        [math.ceil(1.2 * ems(cell) / width) if width else 1 for cell in column.cells]
        for column, width in zip(columns, widths, strict=True)
    ]
    return sum(max(1, *row) for row in zip(*heights, strict=True))


def _set(column: Column, width: float | None) -> list[str]:
    if column.numeric:
        return [*map(_number, column.cells)]
    if width is None:
        return [*map(latex, column.cells)]
    return [r"\raggedright\hangindent=0.7em\relax " + _breakable(c, width) for c in column.cells]


def _breakable(name: str, width: float) -> str:
    """Allow a line break after punctuation, and anywhere in a word too long for the column."""
    pieces = []
    for piece in re.findall(r"[^ _.:/,-]*[ _.:/,-]?", name):
        pieces += [*piece] if ems(piece) > width - 0.7 else [piece]
    return r"\hspace{0pt}".join(latex(piece) for piece in pieces if piece)


def _number(cell: str) -> str:
    if not cell:
        return "--"
    cell = re.sub(r"e([-+]\d+)", lambda power: rf"{{\cdot}}10^{{{int(power[1])}}}", cell)
    return "$" + cell.replace("inf", r"\infty").replace(", ", r",\,") + "$"


def _row(cells: Sequence[str]) -> str:
    # \raggedright redefines \\ within a cell.
    return " & ".join(cells) + (r" \tabularnewline" if "raggedright" in cells[-1] else r" \\")
