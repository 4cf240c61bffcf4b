"""The results' method that makes the table of a paper."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from sm_fdx._base.record import Record
from sm_fdx._model.discoveries import Discoveries

if TYPE_CHECKING:
    from sm_fdx._report.paper.table import PaperTable


class TableMethod(Discoveries):
    """Adds `table`."""

    _record: Record

    def table(
        self,
        *,
        labels: Any = None,
        panels: Mapping[Any, Any] | None = None,
        layout: str = "auto",
        decimals: int | Mapping[Any, int] | None = None,
        stars: bool = True,
        caption: str | None = None,
        label: str | None = None,
        notes: str | Sequence[str] = (),
    ) -> PaperTable:
        r"""Return the table of a paper: a row for each outcome, a column for each arm or subgroup.

        It has estimates, standard errors, plain and adjusted p-values, control means and N, and
        notes that state the model, the guarantee and any warnings.

        Parameters
        ----------
        labels : dict, Series, DataFrame or path, optional
            Text to show for responses, terms, covariates, levels and subgroups; a level can be
            given as ``"sex=1"``. A frame from `read_table`, or a Stata or SPSS file, gives its
            variable labels. Those that came with the model's data are used by default.
        panels : dict, optional
            From each title to its responses, or to a glob. Any others form a last panel.
        layout : {"auto", "wide", "stacked"}
            The p-values beside each estimate, or beneath it. By default beside if there is one.
        decimals : int or dict, optional
            For all estimates, or by response. By default all rows get the same, up to 3, and
            more only where a standard error would read as 0.
        stars : bool
            Mark the discoveries.
        caption : str, optional
            Plain text.
        label : str, optional
            The key for LaTeX's ``\ref``, and the id in HTML.
        notes : str or list of str
            Plain sentences to add to the notes.

        Returns
        -------
        PaperTable
            With ``to_text()``, ``to_latex()``, ``to_html()`` and ``export(path)``.
        """
        from sm_fdx._report.paper.layout import Style, arrange
        from sm_fdx._report.paper.table import PaperTable

        if label is not None and not re.fullmatch(r"[A-Za-z0-9:._+/ -]+", label):
            raise ValueError(f"label may hold only letters, digits and : . _ + / -; got {label!r}")
        sentences = [notes] if isinstance(notes, str) else [*map(str, notes)]
        style = Style(
            _read_labels(labels), panels, layout, decimals, stars, caption, label, sentences
        )
        return PaperTable(arrange(self._findings(), self._record, style))


def _read_labels(labels: Any) -> dict[Any, str]:
    source = "the frame"
    if isinstance(labels, str | os.PathLike):
        from sm_fdx._io.public import read_table

        source, labels = str(labels), read_table(labels)
    if isinstance(labels, pd.DataFrame):
        labels = labels.attrs.get("variable_labels")
        if not labels:
            raise ValueError(
                f"labels: {source} has no variable labels; give a dict, or a Stata or SPSS file"
            )
    if not isinstance(labels, Mapping | pd.Series | None):
        raise TypeError(f"labels must be a dict, a Series, a frame or a path; got {labels!r}")
    pairs = () if labels is None else labels.items()
    return {name: str(text) for name, text in pairs if not pd.isna(text) and str(text).strip()}
