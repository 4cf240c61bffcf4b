"""The results' frame as a file, as LaTeX and as HTML."""

from __future__ import annotations

import os
from typing import Any

from sm_fdx._model.discoveries import Discoveries
from sm_fdx._report.export import with_columns, write_table
from sm_fdx._report.render.html import to_html
from sm_fdx._report.render.latex import to_latex
from sm_fdx._report.tables.grid import Grid
from sm_fdx._report.tables.listing import listing
from sm_fdx._report.text.guarantee import guarantee, made_by

# The coverage of the intervals in summary_frame() by default.
_LEVEL = 0.95


class ExportMethods(Discoveries):
    """Adds `export`, `to_latex` and `to_html`."""

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write ``summary_frame()`` to a file. A spreadsheet runs no name in it as a formula.

        Parameters
        ----------
        path : path
            Its extension chooses the format: ``.csv`` or ``.tsv`` (also with ``.gz``),
            ``.xlsx``, ``.parquet``, ``.tex`` or ``.html``. The last two round to two digits of each
            row's standard error, and the others keep every digit.

        Notes
        -----
        The notes, the warnings and the version stand beneath a LaTeX or HTML table, on a second
        sheet in Excel, and in ``attrs["notes"]`` of a Parquet file. CSV and TSV have last columns
        instead: ``sm_fdx_version`` always, and each of these where it applies.

        - ``comparison``: the levels compared, and where beside an interaction the effect holds.
        - ``warnings``: in full in the first row.
        - ``scale``, ``positive_means``: if the scales differ, or a positive coefficient does not
          mean a higher mean.
        - ``test``: if each response has its own test.
        - ``null_value``, ``alternative``: if that is not 0, and if the tests are one-sided.
        - ``unproven_method``: if the method has no proof.
        - ``coded_1``: the level of a text response that counts as 1.
        - ``joint_test``: whether the row tests several coefficients at once.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
        >>> res = model.fit("vote", n_resamples=199, rng=0)
        >>> import pandas as pd, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.export(f"{folder}/results.csv")
        ...     pd.read_csv(f"{folder}/results.csv")["reject"].tolist()
        [False, True, True]
        """
        frame, notes = self.summary_frame(), self._footnotes()
        write_table(
            frame, path, notes=notes, level=_LEVEL, facts=self._row_facts(), remarks=self._remarks()
        )

    def to_latex(self, top: int | None = None, *, caption: str | None = None) -> str:
        r"""Return a LaTeX table with the guarantee beneath it.

        Parameters
        ----------
        top : int, optional
            List only this many hypotheses, strongest first; by default all, in their order.
        caption : str, optional
            Plain text.

        Returns
        -------
        str

        Notes
        -----
        Greek and most accented Latin letters need no package. XeLaTeX and LuaLaTeX set a word in
        another script if the font has it. Otherwise it is set in Latin letters, with a number where
        two names would read alike. If your preamble lets pdfLaTeX set the script, add
        ``\newcommand{\fdxname}[3]{#1}``.
        """
        return to_latex(self._listing(top, caption, narrow=True))

    def to_html(self, top: int | None = None, *, caption: str | None = None) -> str:
        """Return an HTML table, as `to_latex` does for LaTeX."""
        return to_html(self._listing(top, caption, narrow=False))

    def _footnotes(self) -> list[str]:
        """Return an exported table's notes: the guarantee, the warnings and the version."""
        doubts = (f"Warning: {line}" for line in self.warnings)
        return [*guarantee(self._solution), *doubts, made_by(self.version)]

    def _row_facts(self) -> dict[str, Any]:
        """Return the columns that say what differs between the rows' models."""
        return {}

    def _remarks(self) -> dict[str, Any]:
        """Return the columns that stand in for the footnotes in delimited text."""
        unproven = {} if self._solution.guaranteed else {"unproven_method": self.method}
        return unproven | {"sm_fdx_version": self.version}

    def _listing(self, top: int | None, caption: str | None, narrow: bool) -> Grid:
        findings = self._findings()
        frame = with_columns(findings.frame, self._row_facts())
        frame = frame if top is None else frame.iloc[findings.strongest(top)]
        return listing(frame, caption=caption, notes=self._footnotes(), level=_LEVEL, narrow=narrow)
