"""The results' tables: the one for a paper, and what exported ones carry beside their numbers."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import check_choice
from sm_fdx._base.notices import texts
from sm_fdx._base.record import Record
from sm_fdx._engine.combine import STATISTICS
from sm_fdx._model.combining import CombineMethods
from sm_fdx._report.tables.paper import Panels, PanelTests, TableOptions, arrange, find_panels
from sm_fdx._report.text.meaning import remarks, row_facts, scale_note
from sm_fdx._report.views import PaperTable
from sm_fdx._study.data.features import file_labels


class TableMethods(CombineMethods):
    """Adds `table`, and a model's notes to the exports."""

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
        combine: bool | str = False,
        signs: Any = None,
    ) -> PaperTable:
        r"""Return the table of a paper: a row for each outcome, a column for each arm or subgroup.

        It has estimates, standard errors, plain and adjusted p-values, control means and N, and
        notes that state the model, the guarantee and any warnings.

        Parameters
        ----------
        labels : dict, Series, DataFrame or path, optional
            Text to show for responses, terms, covariates, levels and subgroups; a level can be
            given as ``"sex=1"``. A frame from `read_table`, or a Stata or SPSS file, gives its
            variable and value labels. Those that came with the model's data are used by default.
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
        combine : bool or {"squares", "mean", "max"}
            End each panel, or else the table, with the test by `combine` that none of its
            outcomes has an effect. True is ``"squares"``. Each arm and subgroup has its own test,
            and all are adjusted together. This needs the data.
        signs : dict or Series, optional
            As in `combine`, for ``"mean"``.

        Returns
        -------
        PaperTable
            With ``to_text()``, ``to_latex()``, ``to_html()`` and ``export(path)``.
        """
        if label is not None and not re.fullmatch(r"[A-Za-z0-9:._+/ -]+", label):
            raise ValueError(f"label may hold only letters, digits and : . _ + / -; got {label!r}")
        sentences = [notes] if isinstance(notes, str) else [*map(str, notes)]
        if signs is not None and combine != "mean":
            raise ValueError(f"signs turn responses for combine='mean', not {combine!r}")
        parts = find_panels(panels, self._record.response_labels)
        style = TableOptions(
            _read_labels(labels), parts, layout, decimals, stars, caption, label, sentences
        )
        tests = self._panel_tests(parts, combine, signs) if combine else None
        return PaperTable(arrange(self._findings(), self._record, style, tests))

    def _panel_tests(self, panels: Panels, statistic: bool | str, signs: Any) -> PanelTests:
        record = self._record
        name = check_choice("combine", "squares" if statistic is True else statistic, STATISTICS)
        shape = -1, record.n_subgroups * len(record.terms)
        places = record.table(np.arange(len(self._labels))).reshape(shape)
        sets = (self._labels[column] for _, members in panels for column in places[members].T)
        tests = self.combine(dict(enumerate(sets)), statistic=name, signs=signs)
        plain, adjusted = (tests[x].to_numpy().reshape(shape) for x in ("pvalue", "pvalue_adj"))
        turned = [] if signs is None else [x for x, sign in signs.items() if sign < 0]
        return PanelTests(name, turned, plain, adjusted)

    def _footnotes(self) -> list[str]:
        setup = self._record.setup
        kind = "models" if self._record.meaning.own_models else "family"
        made = (
            f"Test of {', '.join(map(str, self._record.terms))}; {setup.family} {kind}; "
            f"{setup.cov_type} standard errors; {self.n_resamples:,} {setup.resampling} resamples "
            f"of {setup.units}, seed {setup.seed}; {self.method} method."
        )
        meaning = [*scale_note(self._record), *texts(self.notices, "meaning")]
        return [made, *meaning, *super()._footnotes()]

    def _row_facts(self) -> dict[str, Any]:
        return row_facts(self._record)

    def _remarks(self) -> dict[str, Any]:
        return remarks(self._record, self.notices) | super()._remarks()

    def _symbols(self) -> Any:
        record = self._record
        if record.features is None or "symbol" not in record.features:
            return None
        return record.features["symbol"].to_numpy()[
            record.response_of(np.arange(len(self._labels)))
        ]


def _read_labels(labels: Any) -> dict[Any, str]:
    source = "the frame"
    if isinstance(labels, str | os.PathLike):
        from sm_fdx._io.public import read_table

        source, labels = str(labels), read_table(labels)
    if isinstance(labels, pd.DataFrame):
        labels = file_labels(labels)
        if not labels:
            raise ValueError(
                f"labels: {source} has no variable labels; give a dict, or a Stata or SPSS file"
            )
    if not isinstance(labels, Mapping | pd.Series | None):
        raise TypeError(f"labels must be a dict, a Series, a frame or a path; got {labels!r}")
    pairs = () if labels is None else labels.items()
    return {name: str(text) for name, text in pairs if not pd.isna(text) and str(text).strip()}
