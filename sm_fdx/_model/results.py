"""The results of a fit."""

from __future__ import annotations

import os
import warnings
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from sm_fdx._base.checks import FDXWarning, check_choice
from sm_fdx._base.notices import Notice, warning_texts
from sm_fdx._base.record import Record
from sm_fdx._base.status import TEXT, Status
from sm_fdx._base.typing import Floats
from sm_fdx._diagnostics.outcome import notices_for
from sm_fdx._diagnostics.power import with_method
from sm_fdx._engine.core.levels import ErrorLevels, as_share
from sm_fdx._engine.core.solution import Method, Solution
from sm_fdx._model.adjusting import Solved, solve_again
from sm_fdx._model.arms import MOST_SAVED, with_arms
from sm_fdx._model.frames import contributions, estimates, with_additions
from sm_fdx._model.intervals import Simultaneous, pointwise
from sm_fdx._model.plots import PlotMethods
from sm_fdx._model.tables import TableMethods
from sm_fdx._report.tables.summary import summarize_model
from sm_fdx._report.text.guarantee import adjusted_below
from sm_fdx._report.text.meaning import meaning_notices
from sm_fdx._report.text.names import Words
from sm_fdx._report.text.ratios import ratio_mask, scale_shown
from sm_fdx._report.views import SafeSummary
from sm_fdx._run import inspection
from sm_fdx._run.supplied import ModelSource
from sm_fdx._study.parts import HypothesisFamily
from sm_fdx.procedures._compare import compare

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class MultiGLMResults(PlotMethods, TableMethods):
    """Estimates, tests and discoveries, as returned by `MultiGLM.fit` and `load`.

    A hypothesis that cannot be tested has a `status` that says why. Its statistic and p-values
    are NaN, it is not rejected, and it is no part of the family.

    Attributes
    ----------
    model : MultiGLM or None
        None after `load`.
    seed : int
        Pass it as `rng` to repeat the fit.
    """

    def __init__(
        self,
        record: Record,
        solution: Solution,
        *,
        model: Any = None,
        source: ModelSource | None = None,
        band: Floats | None = None,
        family: HypothesisFamily | None = None,
    ) -> None:
        super().__init__(solution, record.index(), ~np.isnan(record.flat(record.statistic)))
        self._record, self._source, self._band = record, source, band
        self._family = family
        self._simultaneous: Simultaneous | None = None
        self._solved = Solved(record, solution)
        self.model = model
        self.seed = record.setup.seed

    @cached_property
    def params(self) -> pd.DataFrame:
        """The full models' coefficients, design columns by responses.

        A coefficient is NaN if the rows do not identify it, and infinite under separation.
        """
        return self._by_column(self._record.values)

    @cached_property
    def bse(self) -> pd.DataFrame:
        """The standard errors of `params`."""
        return self._by_column(self._record.errors)

    @cached_property
    def tvalues(self) -> pd.DataFrame:
        """`params` over `bse`. The tests use `statistic` instead."""
        return self.params / self.bse

    @cached_property
    def dispersion(self) -> pd.Series:
        """The full model's ``alpha`` in the variance ``mu + alpha * mu**2``, for ``"negbin"``.

        It is 0 for a response that is not overdispersed, and NaN in other families.
        """
        return self._by_response(self._record.dispersion, "dispersion")

    @property
    def cov_type(self) -> str:
        """How the standard errors were computed."""
        return self._record.setup.cov_type

    @cached_property
    def df_resid(self) -> pd.Series:
        """The residual degrees of freedom of each response's full model."""
        return self._by_response(self._record.df_resid, "df_resid")

    @cached_property
    def first_stage(self) -> pd.Series:
        """The instruments' F statistic on each response's rows; NaN without instruments."""
        return self._by_response(self._record.first_stage, "first_stage_f")

    @cached_property
    def control_mean(self) -> pd.Series:
        """The response's mean in the arm that is compared with; NaN if there is no such arm."""
        return self._by_hypothesis(self._record.control_mean, "control_mean")

    @property
    def references(self) -> dict[str, str]:
        """The reference level of each factor, which the other levels are compared with."""
        return dict(self._record.setup.references)

    @cached_property
    def statistic(self) -> pd.Series:
        """The score statistic, signed unless the test is joint."""
        return self._by_hypothesis(self._record.statistic, "statistic")

    @cached_property
    def pvalues(self) -> pd.Series:
        """The unadjusted resampling p-values."""
        return self._by_hypothesis(self._record.pvalues, "pvalue")

    @cached_property
    def nobs(self) -> pd.Series:
        """The number of rows that each hypothesis's response has."""
        return self._by_hypothesis(self._record.nobs, "nobs")

    @cached_property
    def status(self) -> pd.Series:
        """``"ok"``, or why there is no test or no finite estimate."""
        texts = np.array([TEXT[code] for code in Status], dtype=object)
        return self._by_hypothesis(texts[self._record.status], "status")

    @property
    def notices(self) -> list[Notice]:
        """The warnings, then the notes, each with a ``code``, a ``kind`` and a ``text``."""
        return self._notices(Words(self._record))

    def _notices(self, words: Words) -> list[Notice]:
        found = [*meaning_notices(words), *notices_for(self._record, self._solution)]
        found += adjusted_below(self.pvalues, self.pvalues_adj, self._solution)
        found = with_method(found, self._solution.method, self._record.setup.moderated)
        return sorted(found, key=lambda x: not x.is_warning)

    @property
    def version(self) -> str:
        """The version of sm_fdx that made the fit."""
        return self._record.setup.version

    def conf_int(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """Return confidence intervals for the tested coefficients.

        Parameters
        ----------
        alpha : float
            The chance that an interval misses, or with `simultaneous` that any does.
        simultaneous : bool
            Widen the intervals to cover all tested coefficients at once, by flipping the full
            models' residuals. This needs the data, and holds in large samples.

        Returns
        -------
        DataFrame
            Lower and upper limits in columns 0 and 1. A joint test has a row for each of its
            coefficients.
        """
        share, record = as_share("alpha", alpha), self._record
        if simultaneous and self._simultaneous is None:
            self._simultaneous = Simultaneous(record, self._data("conf_int(simultaneous=True)"))
        joint = self._simultaneous if simultaneous else None
        found = pointwise(record, share) if joint is None else joint.limits(share)
        limits = np.column_stack([record.flat(side) for side in found])
        return pd.DataFrame(limits, index=record.coefficient_index())

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a row for every hypothesis.

        Parameters
        ----------
        alpha : float
            For the pointwise intervals only.

        Returns
        -------
        DataFrame
            With columns ``coef, std_err, ci_lower, ci_upper, statistic, pvalue, pvalue_adj,
            reject, nobs, status``. A joint test has no single coefficient, so NaN in the
            first four. Then come, where they apply, ``first_stage_f``, a count model's fold
            changes and mean counts, and what is known of each response, such as its ``symbol``.
        """
        share = as_share("alpha", alpha)
        tests = self.statistic, self.pvalues, self.pvalues_adj, self.reject, self.nobs, self.status
        columns = estimates(self._record, share) | {x.name: x.array for x in tests}
        return pd.DataFrame(with_additions(columns, self._record, share), index=self._labels)

    def summary(self, top: int | None = 20, *, exponentiate: bool = False) -> Summary:
        """Summarize the model and its strongest hypotheses, and state the guarantee.

        Parameters
        ----------
        top : int or None
            How many hypotheses to list; None lists all.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        ratios = ratio_mask(self._record, exponentiate)
        notices = self._notices(Words(self._record, scale=scale_shown(ratios)))
        findings = replace(self._findings(), notices=notices)
        return SafeSummary(summarize_model(findings, self._record, top, ratios))

    def adjust(
        self,
        *,
        alpha: float | None = None,
        gamma: float | None = None,
        method: str | None = None,
        n_subsets: int | None = None,
        budget: int | None = None,
    ) -> MultiGLMResults:
        """Return new results from the same fits and resamples.

        The guarantee holds only for settings that were chosen without looking at the data.

        Parameters
        ----------
        alpha, gamma, method, n_subsets, budget : optional
            As in `MultiGLM.fit`; by default unchanged. After `load`, only the single-step
            method at the saved gamma is available, and not from the residual method's results.

        Returns
        -------
        MultiGLMResults
        """
        old = self._solution
        levels = ErrorLevels.of(
            old.levels.alpha if alpha is None else alpha,
            old.levels.gamma if gamma is None else gamma,
        )
        changes: dict[str, Any] = {"name": method, "n_subsets": n_subsets, "budget": budget}
        chosen = replace(old.method, **{k: v for k, v in changes.items() if v is not None})
        results = self._solved_again(levels, chosen)
        results._warn(known=self.notices)
        return results

    def _solved_again(self, levels: ErrorLevels, method: Method) -> MultiGLMResults:
        new = solve_again(self._solved, self._data, levels, method)
        band = self._band if new.cleaned is self._solved.cleaned else None
        results = MultiGLMResults(
            new.record,
            new.solution,
            model=self.model,
            source=self._source,
            band=band,
            family=self._family,
        )
        results._solved = new
        return results

    def compare(self, *, pvalues: str = "resampling") -> pd.DataFrame:
        """Run competing procedures on the same resamples.

        Parameters
        ----------
        pvalues : {"resampling", "normal"}
            What the procedures that take p-values get. With many hypotheses, resampling
            p-values are too coarse for them; ``"normal"`` uses the statistic's normal tail.

        Returns
        -------
        DataFrame
            Each procedure's ``rejections``, ``guarantee`` and ``assumptions``.
        """
        check_choice("pvalues", pvalues, ("resampling", "normal"))
        sides = 2 if self._record.setup.alternative == "two-sided" else 1

        def tail(statistics: Floats) -> Floats:
            return sides * special.ndtr(-statistics)

        given, caveat = self._record.flat(self._record.pvalues)[self._tested], ""
        if pvalues == "normal":
            given, caveat = tail(self._solution.observed), " from the normal tail"
        elif len(given) > self.alpha * (self.n_resamples + 1):
            caveat = " (these are too coarse for so many hypotheses; try pvalues='normal')"
        source, first = self._data("compare()"), self._solved.first
        if first is None:
            return compare(source, self._solution, given, tail, caveat)
        return compare(source, first.solution, given, tail, caveat, self._solution)

    def score_contributions(self, labels: Any = None) -> pd.DataFrame:
        """Return each observation's part in the effective score, at the null fit.

        Parameters
        ----------
        labels : label or list of labels, optional
            The hypotheses; by default all.

        Returns
        -------
        DataFrame
            Observations by hypotheses: 0 in a row that a response lacks, NaN if there was no
            test. A joint test has a column for each of its coefficients.
        """
        source = self._data("score_contributions()")
        places = np.arange(len(self._labels)) if labels is None else self._locate(labels)
        return contributions(self._record, source, places)

    def resampled_statistics(self) -> Floats:
        """Compute the matrix that the engine saw.

        Returns
        -------
        ndarray
            Resamples by tested hypotheses, row 0 observed. Larger values are more significant,
            so they are absolute for a two-sided alternative and negated for ``"less"``.
            Under the residual method the effects that it found are out of the other rows.
        """
        return inspection.whole_matrix(self._solved.cleaned or self._data("resampled_statistics()"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results, without the data, to one file that `load` reads.

        Parameters
        ----------
        path : path
            An existing file is replaced only once the new one is complete.
        """
        from sm_fdx._storage.archive import write_results

        few = self._family is not None and len(self._record.response_labels) <= MOST_SAVED
        record = self._with_arms() if few else self._record
        write_results(path, record, self._solution, self._null_band())

    def _with_arms(self) -> Record:
        if self._family is not None:
            return with_arms(self._record, self._family)
        if self._record.arms is None:
            raise ValueError(
                "arms=True needs each arm's figures, which a file holds only from format 4 on, "
                f"for up to {MOST_SAVED:,} responses; fit the model again with rng={self.seed}"
            )
        return self._record

    def _null_band(self) -> Floats:
        if self._band is None:
            self._band = inspection.null_band(self._solved.cleaned or self._data("plot_null()"))
        return self._band

    def _data(self, what: str) -> ModelSource:
        if self._source is None:
            raise ValueError(
                f"{what} needs the raw data, which saved results do not hold; "
                f"fit the model again with rng={self.seed}"
            )
        return self._source

    def _warn(self, known: Collection[Notice] = ()) -> None:
        lines = warning_texts(x for x in self.notices if x not in known)
        if lines:
            warnings.warn("\n".join(lines), FDXWarning, stacklevel=3)

    def _by_column(self, values: Floats) -> pd.DataFrame:
        names, responses = self._record.columns, self._record.with_levels(self._record.responses)
        return pd.DataFrame(values[:, : len(names)].T, names, responses, copy=True)

    def _by_hypothesis(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(self._record.flat(values), self._labels, name=name, copy=True)

    def _by_response(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, self._record.response_index(), name=name, copy=True)


def load(path: str | os.PathLike[str]) -> MultiGLMResults:
    """Read results that `MultiGLMResults.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : path

    Returns
    -------
    MultiGLMResults
        With the same tables, bounds and plots. What needs the raw data raises ValueError.
    """
    from sm_fdx._storage.archive import read_results

    record, solution, band = read_results(path)
    return MultiGLMResults(record, solution, band=band)
