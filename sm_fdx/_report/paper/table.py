"""What `MultiGLMResults.table` returns."""

from __future__ import annotations

import os

from sm_fdx._base.atomic import replacing
from sm_fdx._report.export import HTML_START, PAPER_EXTENSIONS, check_table_path, encode_text
from sm_fdx._report.paper import plain, sheets, tex
from sm_fdx._report.paper.grid import Grid


class PaperTable:
    """The table of a paper, which prints as text and shows as HTML in a notebook."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def to_text(self) -> str:
        """Return the table as text."""
        return plain.to_text(self._grid)

    def to_latex(self) -> str:
        r"""Return the table as LaTeX, to ``\input`` into a paper.

        It needs no package if it fits on a page, and ``longtable`` if not.
        """
        return tex.to_latex(self._grid)

    def to_html(self) -> str:
        """Return the table as a piece of HTML."""
        return plain.to_html(self._grid)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the table to a file. A failure leaves an existing file as it was.

        Parameters
        ----------
        path : path
            Its extension chooses the format. ``.tex``, ``.html`` and ``.txt`` are rounded;
            ``.xlsx`` keeps every digit and shows them rounded; ``.csv`` and ``.tsv`` keep every
            digit and name each line.
        """
        extension = check_table_path(path, PAPER_EXTENSIONS)
        texts = {
            ".tex": self.to_latex,
            ".html": lambda: HTML_START + self.to_html(),
            ".txt": lambda: self.to_text() + "\n",
        }
        with replacing(path) as temporary:
            if extension in texts:
                temporary.write_text(texts[extension](), encoding="utf-8")
            elif extension == ".xlsx":
                sheets.write_excel(self._grid, temporary)
            else:
                text = sheets.to_delimited(self._grid, "\t" if extension == ".tsv" else ",")
                temporary.write_bytes(encode_text(text))

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()
