"""statsmodels' summary classes, with users' text escaped in every format."""

from __future__ import annotations

import csv
import io
import textwrap
import unicodedata
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from sm_fdx._report.escape import escape_html, finish_latex, latex, spreadsheet

WIDTH = 100
_GAP = 2


class Number(str):
    """A formatted number, whose minus sign a spreadsheet may read as one."""

    __slots__ = ()


def text_width(text: str) -> int:
    """Return the columns that text takes in a terminal, where Chinese characters take two."""
    if text.isascii():
        return len(text)
    letters = [char for char in text if not unicodedata.combining(char)]
    return len(letters) + sum(unicodedata.east_asian_width(char) in "WF" for char in letters)


def pad(text: str, width: int, align: str) -> str:
    """Fill `width` columns, with the text at the left, centre or right: ``l``, ``c`` or ``r``."""
    spare = max(width - text_width(text), 0)
    left = {"l": 0, "c": spare // 2, "r": spare}[align]
    return " " * left + text + " " * (spare - left)


def one_line(text: str) -> str:
    """Replace line breaks and other control characters by spaces."""
    return "".join(character if character.isprintable() else " " for character in text)


def shorten(text: str, width: int) -> str:
    """Fit text on one line, cutting from the middle since names often differ at the end."""
    short = text = one_line(text)
    keep = min(width - 3, len(text))
    while text_width(short) > width and keep >= 0:
        short = text[: keep - keep // 2] + "..." + text[len(text) - keep // 2 :]
        keep -= 1
    return short


def column_widths(rows: list[list[str]]) -> list[int]:
    """Return the width that each column needs."""
    return [max(map(text_width, column)) for column in zip(*rows, strict=True)]


def excess_width(rows: list[list[str]]) -> int:
    """Return by how much the rows are too wide for the page."""
    return sum(column_widths(rows)) + _GAP * (len(rows[0]) - 1) - WIDTH


class Table(SimpleTable):
    """Rows of text, aligned as `aligns` says with one ``l`` or ``r`` for each column."""

    def __init__(
        self, rows: list[list[str]], aligns: str, *, header: bool, title: str | None = None
    ) -> None:
        super().__init__(rows[header:], headers=rows[0] if header else None, title=title)
        self._rows, self._aligns, self._header = rows, aligns, header

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._rows, self._aligns, self._header, self.title)

    def as_text(self, **options: Any) -> str:
        """Fill the page's width exactly; only here are long names cut."""
        widths = column_widths(self._rows)
        for _ in range(excess_width(self._rows)):
            widths[widths.index(max(widths))] -= 1
        for i in range(-excess_width(self._rows)):
            widths[-1 - i % len(widths)] += 1
        lines = []
        for row in self._rows:
            cells = zip(row, widths, self._aligns, strict=True)
            padded = (pad(shorten(text, width), width, align) for text, width, align in cells)
            lines.append((" " * _GAP).join(padded).rstrip())
        if self._header:
            lines.insert(1, "-" * WIDTH)
        title = [self.title.center(WIDTH).rstrip()] if self.title else []
        return "\n".join([*title, "=" * WIDTH, *lines, "=" * WIDTH])

    def as_html(self, **options: Any) -> str:
        """Return the table in HTML."""
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{escape_html(self.title)}</caption>")
        for i, row in enumerate(self._rows):
            cells = []
            for text, align in zip(row, self._aligns, strict=True):
                tag = "th" if align == "l" or (self._header and not i) else "td"
                side = "left" if align == "l" else "right"
                cells.append(f'<{tag} style="text-align: {side}">{escape_html(text)}</{tag}>')
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        """Return the table in LaTeX that needs no package."""
        return finish_latex(self.unfinished_latex(center))

    def unfinished_latex(self, center: bool = True) -> str:
        """Return the table's part of a document that `finish_latex` has yet to see."""
        lines = [" & ".join(map(latex, row)) + r" \\" for row in self._rows]
        if self._header:
            lines.insert(1, r"\hline")
        lines = [rf"\begin{{tabular}}{{{self._aligns}}}", r"\hline", *lines, r"\hline\end{tabular}"]
        if self.title:
            lines.insert(0, rf"\textbf{{{latex(self.title)}}}\par\smallskip")
        return "\n".join(
            [r"\begin{center}\footnotesize", *lines, r"\end{center}"] if center else lines
        )

    def as_csv(self, **options: Any) -> str:
        """Return the table as CSV that a spreadsheet opens without running anything."""
        return csv_text(([[self.title]] if self.title else []) + self._rows)


def _rebuild(rows: list[list[str]], aligns: str, header: bool, title: str | None) -> Table:
    return Table(rows, aligns, header=header, title=title)


def csv_text(rows: list[list[str]], sep: str = ",") -> str:
    """Write rows so that a spreadsheet runs nothing in them."""
    out = io.StringIO()
    safe = ([c if isinstance(c, Number) else spreadsheet(c) for c in row] for row in rows)
    csv.writer(out, delimiter=sep).writerows(safe)
    return out.getvalue().replace("\r\n", "\n")


class SafeSummary(Summary):
    """Tables, and `notes` beneath them."""

    def __init__(self, tables: list[Table], notes: list[str]) -> None:
        super().__init__()
        self.tables = tables
        self.add_extra_txt([" ".join(note.split()) for note in notes])

    @property
    def _notes(self) -> list[str]:
        return str(self.extra_txt or "").splitlines()

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Return the summary as text."""
        rule = "=" * WIDTH + "\n"
        text = "".join(table.as_text() + "\n" for table in self.tables).replace(2 * rule, rule)
        wrap = textwrap.TextWrapper(WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        return text + "\n".join(map(wrap.fill, self._notes))

    def as_html(self) -> str:
        """Return the summary in HTML."""
        notes = "<br/>\n".join(map(escape_html, self._notes))
        return "\n".join([*(table.as_html() for table in self.tables), f"<p>{notes}</p>"])

    def as_latex(self) -> str:
        """Return the summary in LaTeX."""
        notes = [rf"\noindent {latex(note)}\par" for note in self._notes]
        return finish_latex("\n".join([*(t.unfinished_latex() for t in self.tables), *notes]))

    def as_csv(self) -> str:
        """Return the summary as CSV."""
        return "\n".join([*(t.as_csv() for t in self.tables), csv_text([[n] for n in self._notes])])
