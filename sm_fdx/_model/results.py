"""The results of a fit."""

from __future__ import annotations

import os
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import warn_of
from sm_fdx._base.notices import Notice
from sm_fdx._base.record import Record
from sm_fdx._base.typing import Floats
from sm_fdx._diagnostics.outcome import notices_for
from sm_fdx._diagnostics.power import with_method
from sm_fdx._engine.core.levels import ErrorLevels, as_share
from sm_fdx._engine.core.solution import Method, Solution
from sm_fdx._model.adjusting import Solved, solve_again
from sm_fdx._model.arms import MOST_SAVED, with_arms
from sm_fdx._model.estimates import EstimateAttributes
from sm_fdx._model.frames import estimates, with_additions
from sm_fdx._model.habits import OF_RESULTS, Explaining
from sm_fdx._model.intervals import Simultaneous, pointwise
from sm_fdx._model.plots import PlotMethods
from sm_fdx._model.resamples import ResampleMethods
from sm_fdx._model.tables import TableMethods
from sm_fdx._report.text.guarantee import adjusted_below
from sm_fdx._report.text.meaning import meaning_notices
from sm_fdx._report.text.names import Words
from sm_fdx._run import inspection
from sm_fdx._run.supplied import ModelSource
from sm_fdx._study.parts import HypothesisFamily


class MultiGLMResults(EstimateAttributes, PlotMethods, TableMethods, ResampleMethods, Explaining):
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

    _habits = OF_RESULTS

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

    @property
    def notices(self) -> list[Notice]:
        """The warnings, then the notes, each with a ``code``, a ``kind`` and a ``text``."""
        return self._notices(Words(self._record))

    def _notices(self, words: Words) -> list[Notice]:
        notices = [*meaning_notices(words), *notices_for(self._record, self._solution)]
        notices += adjusted_below(self.pvalues, self.pvalues_adj, self._solution)
        notices = with_method(notices, self._solution.method, self._record.setup.moderated)
        return sorted(notices, key=lambda x: not x.is_warning)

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

        Notes
        -----
        A pointwise interval is adjusted neither for the many responses nor for selection. It is a
        t interval for ``"HC2"``, ``"HC3"``, ``"CR2"``, two-way and moderated standard errors, as in
        the user's own model for fitted results, and otherwise a normal one. Simultaneous intervals
        of fitted results that were tested apart, and under two-way clusters, are Bonferroni's.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
        >>> res = model.fit("vote", n_resamples=199, rng=0)
        >>> res.conf_int().loc["ClinLR"].round(2).tolist()
        [-1.46, -1.16]
        >>> res.conf_int(simultaneous=True).loc["ClinLR"].round(2).tolist()
        [-1.5, -1.12]
        """
        share, record = as_share("alpha", alpha), self._record
        if simultaneous and self._simultaneous is None:
            self._simultaneous = Simultaneous(record, self._data("conf_int(simultaneous=True)"))
        joint = self._simultaneous if simultaneous else None
        sides = pointwise(record, share) if joint is None else joint.limits(share)
        limits = np.column_stack([record.flat(side) for side in sides])
        return pd.DataFrame(limits, index=record.coefficient_index())

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimate, the test and the verdict for every hypothesis.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the pointwise intervals. It does not change the discoveries.

        Returns
        -------
        DataFrame
            Indexed by response, then by term if a list was tested, then by subgroup. The
            columns are ``coef, std_err, ci_lower, ci_upper, statistic, pvalue, pvalue_adj, reject,
            nobs, status``. A joint test has no single coefficient, so NaN in the first four.

        Notes
        -----
        Some fits add columns. An instrument adds ``first_stage_f``. A count table adds
        ``log2_fold_change``, ``log2_ci_lower``, ``log2_ci_upper`` and ``mean_count``, and its
        ``coef`` is the natural log of the fold change. Fitted results add ``scale``, and ``test``
        if that differs between them. Last comes what is known of each response, such as its
        ``symbol``, with ``feature_`` before a name that is taken.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
        >>> res = model.fit("vote", n_resamples=199, rng=0)
        >>> res.summary_frame()["coef"].round(2).to_dict()
        {'TVnews': -0.2, 'selfLR': 1.69, 'ClinLR': -1.31}
        """
        share = as_share("alpha", alpha)
        tests = self.statistic, self.pvalues, self.pvalues_adj, self.reject, self.nobs, self.status
        columns = estimates(self._record, share) | {x.name: x.array for x in tests}
        return pd.DataFrame(with_additions(columns, self._record, share), index=self._labels)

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
        alpha : float, optional
            The chance that the guarantee fails. Whatever is not given stays as it was.
        gamma : float, optional
            The tolerated share of false discoveries.
        method : {"single-step", "sequential", "approximate", "certified", "residual"}, optional
            As in `MultiGLM.fit`.
        n_subsets, budget : int, optional
            The tuning of ``"approximate"`` and of ``"certified"``, as in `fdx`.

        Returns
        -------
        MultiGLMResults

        Raises
        ------
        ValueError
            After `load`, for anything but another alpha of the single-step method, and for the
            residual method's results.

        References
        ----------
        Hemerik, J. Resampling-based multi-resolution false discovery exceedance control.
        arXiv:2509.02376.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
        >>> res = model.fit("vote", n_resamples=199, rng=0)
        >>> res.adjust(gamma=0, method="sequential")
        <MultiGLMResults: 2 of 3 rejected, alpha=0.05, gamma=0, sequential>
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
        band = self._band if new.residual_source is self._solved.residual_source else None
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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results, without the data, to one file that `load` reads.

        Parameters
        ----------
        path : path
            An existing file is replaced only once the new one is complete.

        Notes
        -----
        The file is a zip archive of JSON and NumPy arrays, in format 4, and every later release
        will open it. For up to 1,000 responses it also holds each arm's events, mean and standard
        deviation, for ``table(arms=True)``.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
        >>> res = model.fit("vote", n_resamples=199, rng=0)
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(f"{folder}/results.fdx")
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
            self._band = inspection.null_band(
                self._solved.residual_source or self._data("plot_null()")
            )
        return self._band

    def _data(self, what: str) -> ModelSource:
        if self._source is None:
            raise ValueError(
                f"{what} needs the raw data, which saved results do not hold; "
                f"fit the model again with rng={self.seed}"
            )
        return self._source

    def _warn(self, known: Collection[Notice] = ()) -> None:
        warn_of(*(x for x in self.notices if x.is_warning and x not in known))


def load(path: str | os.PathLike[str]) -> MultiGLMResults:
    """Read results that `MultiGLMResults.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : path
        A file of this release or of any earlier one.

    Returns
    -------
    MultiGLMResults
        With the same summary, tables, exports, figures and default bounds. What needs the data
        raises a ValueError that gives the seed with which to fit again.

    Raises
    ------
    ValueError
        If the file is damaged, is of a newer format, or would expand too far. Each array's shape
        and type are checked before it is read, and then its values.

    Examples
    --------
    >>> import sm_fdx, statsmodels.api as sm
    >>> voters = sm.datasets.anes96.load_pandas().data
    >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
    >>> res = model.fit("vote", n_resamples=199, rng=0)
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(f"{folder}/results.fdx")
    ...     again = sm_fdx.load(f"{folder}/results.fdx")
    >>> again.summary_frame().equals(res.summary_frame())
    True
    """
    from sm_fdx._storage.archive import read_results

    record, solution, band = read_results(path)
    return MultiGLMResults(record, solution, band=band)
