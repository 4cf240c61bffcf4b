"""The objects that hand a table to users: a paper's table, and statsmodels' summary."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from sm_fdx._report.export import write_grid
from sm_fdx._report.render.delimited import to_delimited
from sm_fdx._report.render.html import to_html
from sm_fdx._report.render.latex import to_latex
from sm_fdx._report.render.plain import to_text
from sm_fdx._report.tables.grid import Grid


class PaperTable:
    """The table of a paper, which prints as text and shows as HTML in a notebook."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def to_text(self) -> str:
        """Return the table as text."""
        return to_text(self._grid)

    def to_latex(self) -> str:
        r"""Return the table as LaTeX, to ``\input`` into a paper.

        It needs no package if it fits on a page of a 10-point article, and ``longtable`` if not.
        The type shrinks to fit the width, and to stay on one page. Past about ten columns the
        table reaches into the margins, so set it in landscape.
        """
        return to_latex(self._grid)

    def to_html(self) -> str:
        """Return the table as a piece of HTML."""
        return to_html(self._grid)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the table to a file. A failure leaves an existing file as it was.

        Parameters
        ----------
        path : path
            Its extension chooses the format. ``.tex``, ``.html`` and ``.txt`` are rounded;
            ``.xlsx`` keeps every digit and shows them rounded; ``.csv`` and ``.tsv`` keep every
            digit and name each line, with the notes in the last rows. In a workbook an interval
            or an arm's figures are text, and a second sheet has their numbers.
        """
        write_grid(self._grid, path)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()


class SafeTable(SimpleTable):
    """A table of a summary, with users' text escaped in every format."""

    def __init__(self, grid: Grid) -> None:
        texts = [[cell.text for cell in row.cells] for row in (*grid.heads, *grid.body)]
        headers = texts.pop(0) if grid.heads else None
        super().__init__(texts, headers=headers, title=grid.caption)
        self._grid = grid

    def __reduce__(self) -> tuple[Any, ...]:
        return SafeTable, (self.grid(),)

    def grid(self, *notes: str) -> Grid:
        """Return the table under its present title, with these notes."""
        return replace(self._grid, caption=self.title, notes=[*notes])

    def as_text(self, **options: Any) -> str:
        """Fill the page's width exactly; only here are long names cut."""
        return to_text(self.grid())

    def as_html(self, **options: Any) -> str:
        """Return the table in HTML."""
        return to_html(self.grid())

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        """Return the table in LaTeX that needs no package."""
        return to_latex(self.grid(), center=center)

    def as_csv(self, **options: Any) -> str:
        """Return the table as CSV that a spreadsheet opens without running anything."""
        return to_delimited(self.grid())


class SafeSummary(Summary):
    """Tables, and the notes of the last beneath them."""

    def __init__(self, grids: list[Grid]) -> None:
        super().__init__()
        self.tables = [*map(SafeTable, grids)]
        self.add_extra_txt([" ".join(note.split()) for note in grids[-1].notes])

    def _grids(self) -> list[Grid]:
        *first, last = self.tables
        return [*(x.grid() for x in first), last.grid(*str(self.extra_txt or "").splitlines())]

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Return the summary as text."""
        return to_text(*self._grids())

    def as_html(self) -> str:
        """Return the summary in HTML."""
        return to_html(*self._grids())

    def as_latex(self) -> str:
        """Return the summary in LaTeX."""
        return to_latex(*self._grids())

    def as_csv(self) -> str:
        """Return the summary as CSV."""
        return "\n".join(map(to_delimited, self._grids()))
