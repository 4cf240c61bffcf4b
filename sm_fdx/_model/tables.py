"""The results' tables: the one for a paper, and what exported ones carry beside their numbers."""

from __future__ import annotations

import os
import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import check_choice, name_some
from sm_fdx._base.notices import Notice, texts
from sm_fdx._base.record import Record
from sm_fdx._engine.combine import STATISTICS
from sm_fdx._model.combining import CombineMethods, Signs
from sm_fdx._model.discoveries import Labels
from sm_fdx._model.exporting import ExportMethods
from sm_fdx._model.intervals import pointwise
from sm_fdx._model.sets import Membership, match_sets
from sm_fdx._report.tables.numbers import Panels, PanelTests, TableOptions
from sm_fdx._report.tables.paper import arrange, find_panels
from sm_fdx._report.tables.summary import summarize_model
from sm_fdx._report.text.columns import further_remarks, remarks, row_facts, unnamed_successes
from sm_fdx._report.text.meaning import joint_note, scale_note
from sm_fdx._report.text.names import Words
from sm_fdx._report.text.notes import strata_note
from sm_fdx._report.text.ratios import ratio_mask, scale_shown
from sm_fdx._report.views import PaperTable, SafeSummary
from sm_fdx._study.data.features import file_labels

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class TableMethods(CombineMethods, ExportMethods):
    """Adds `summary` and `table`, and a model's notes to the exports."""

    _record: Record

    def summary(self, top: int | None = 20, *, exponentiate: bool = False) -> Summary:
        """Summarize the model and its strongest hypotheses, and state the guarantee.

        Parameters
        ----------
        top : int or None
            How many hypotheses to list; None lists all.
        exponentiate : bool
            Show odds, hazard and rate ratios with their intervals, as in `table`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, shows as HTML in a notebook, and has ``as_html()``, ``as_latex()``
            and ``as_csv()``. The warnings and notes stand beneath its tables.

        See Also
        --------
        summary_frame : All hypotheses, as a DataFrame.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
        >>> res = model.fit("vote", n_resamples=199, rng=0)
        >>> print(res.summary().extra_txt.splitlines()[0])
        With 95% confidence none of these 2 discoveries are false.
        """
        ratios = ratio_mask(self._record, exponentiate)
        notices = self._notices(Words(self._record, scale=scale_shown(ratios)))
        findings = replace(self._findings(), notices=notices)
        return SafeSummary(summarize_model(findings, self._record, top, ratios))

    def table(
        self,
        *,
        labels: Mapping[Any, str] | pd.Series | pd.DataFrame | str | os.PathLike[str] | None = None,
        panels: Mapping[Any, Labels] | None = None,
        layout: str = "auto",
        decimals: int | Mapping[Any, int] | None = None,
        stars: bool = True,
        caption: str | None = None,
        label: str | None = None,
        notes: str | Sequence[str] = (),
        combine: bool | str = False,
        signs: Signs | None = None,
        exponentiate: bool = False,
        intervals: bool | None = None,
        arms: bool = False,
    ) -> PaperTable:
        r"""Return the table of a paper: a row for each outcome, a column for each arm or subgroup.

        It has estimates, standard errors, unadjusted and adjusted p-values, control means and N.
        Its notes state the model, the guarantee and any warnings.

        Parameters
        ----------
        labels : dict, Series, DataFrame or path, optional
            Text to show for responses, terms, covariates, levels and subgroups; a level can be
            given as ``"sex=1"``. A frame from `read_table`, or a Stata or SPSS file, gives its
            variable and value labels. Those that came with the model's data are the default, but
            for a variable label with ``=`` in it, which explains codes.
        panels : dict, optional
            From each title to its responses, or to a glob. Any others form a last panel, so that
            the table shows the whole family.
        layout : {"auto", "wide", "stacked"}
            The p-values beside each estimate, or beneath it. By default beside if there is one.
        decimals : int or dict, optional
            For all estimates, or by response. By default all rows get the same, up to 3, and
            more only where a standard error would read as 0. Ratios get 2, or what their limits
            need. P-values have 3.
        stars : bool
            Mark the discoveries. A star never stands for a level of the unadjusted p-value.
        caption : str, optional
            Plain text.
        label : str, optional
            The key for LaTeX's ``\ref``, and the id in HTML.
        notes : str or list of str
            Plain sentences to add to the notes.
        combine : bool or {"squares", "mean", "max"}
            End each panel, or else the table, with the test by `combine` that none of its
            outcomes has an effect. True is ``"squares"``. Each arm and subgroup has its own test,
            and these are adjusted among themselves, apart from the outcomes. This needs the data.
        signs : dict or Series, optional
            As in `combine`, for ``"mean"``.
        exponentiate : bool
            Show ratios in place of their logs: odds ratios of logit models, hazard ratios of Cox
            models, and under the log link rate, risk or mean ratios, or a count table's fold
            changes. Other estimates stay as they are, and a column then names each row's measure.
        intervals : bool, optional
            Show unadjusted 95% confidence intervals in place of standard errors. By default they
            are shown if any estimate is a ratio. A ratio's standard error is by the delta method.
        arms : bool
            In place of the control mean, show for each compared arm ``events/N (%)`` of a binary,
            binomial or survival outcome, ``events/exposure (rate)`` where a log link has an
            exposure or offset, and else the mean, standard deviation and number of rows.

        Returns
        -------
        PaperTable
            With ``to_text()``, ``to_latex()``, ``to_html()`` and ``export(path)``.

        Raises
        ------
        ValueError
            If `arms` is asked of tests that compare no groups, or of a file that lacks them.

        Notes
        -----
        The control mean and the arms' figures are unadjusted, and use the rows that the outcome's
        model uses. The control is the level that is compared with, or where a 0/1 treatment is 0.
        Beside an interaction with a factor or a 0/1 column, only the rows for which the coefficient
        is the effect count. With weights, the means, percentages and rates are weighted, and the
        counts are not. A cell without an estimate has a dash, and a note gives its status.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> voters["old"] = (voters["age"] > 60).astype(int)
        >>> model = sm_fdx.glm("vote ~ old", voters, family="binomial")
        >>> res = model.fit("old", n_resamples=199, rng=0)
        >>> table = res.table(exponentiate=True, arms=True, labels={"vote": "Dole"})
        >>> print(*table.to_text().splitlines()[7].split())
        Dole 295/727 (40.6) 98/217 (45.2) 1.21 (0.89, 1.64) 0.220 0.220
        """
        if label is not None and not re.fullmatch(r"[A-Za-z0-9:._+/ -]+", label):
            raise ValueError(f"label may hold only letters, digits and : . _ + / -; got {label!r}")
        sentences = [notes] if isinstance(notes, str) else [*map(str, notes)]
        if signs is not None and combine != "mean":
            raise ValueError(f"signs turn responses for combine='mean', not {combine!r}")
        panel_members = find_panels(panels, self._record.response_labels)
        record = self._with_arms() if arms else self._record
        if arms and not (record.arms and record.arms.levels):
            raise ValueError(
                "arms=True needs a test that compares groups, such as a factor's levels or a 0/1 "
                f"column, and not a slope or an interaction; got {name_some(record.terms)}"
            )
        ratios = ratio_mask(record, exponentiate)
        shown = ratios.any() if intervals is None else intervals
        limits = pointwise(record, Fraction(1, 20)) if shown else None
        looks = layout, decimals, stars, caption, label, sentences
        style = TableOptions(_read_labels(labels), panel_members, *looks, ratios, limits, arms)
        tests = self._panel_tests(panel_members, combine, signs) if combine else None
        return PaperTable(arrange(self._findings(), record, style, tests))

    @abstractmethod
    def _notices(self, words: Words) -> list[Notice]:
        """Return the `notices`, in these `words`."""

    @abstractmethod
    def _with_arms(self) -> Record:
        """Return the record with the figures of its arms, or say why there are none."""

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
        words = Words(self._record)
        return [made, *meaning, *joint_note(words), *strata_note(words), *super()._footnotes()]

    def _row_facts(self) -> dict[str, Any]:
        return row_facts(self._record) | unnamed_successes(self._record)

    def _remarks(self) -> dict[str, Any]:
        columns = remarks(self._record, self.notices) | super()._remarks()
        return columns | further_remarks(self._record)

    def _match_sets(self, sets: Any) -> Membership:
        record, symbols = self._record, None
        owners = record.response_of(np.arange(len(self._labels)))
        if record.features is not None and "symbol" in record.features:
            symbols = record.features["symbol"].to_numpy()[owners]
        return match_sets(sets, self._labels, self._tested, symbols, record.response_labels[owners])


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
