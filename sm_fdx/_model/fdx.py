"""The FDX procedure on a matrix that the user brings."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import draw_seed
from sm_fdx._base.notices import Notice, notice
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.solution import Method, Solution
from sm_fdx._engine.core.source import MatrixSource
from sm_fdx._engine.matrix import read_matrix
from sm_fdx._engine.solve import solve
from sm_fdx._model.discoveries import Discoveries
from sm_fdx._report.tables.summary import summarize_matrix
from sm_fdx._report.views import SafeSummary

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class FDXResult(Discoveries):
    """What `fdx` found.

    Attributes
    ----------
    threshold : float
    statistic, reject, pvalues_adj : Series
        One entry per column of the matrix, under a DataFrame's labels or else 0, 1, ...
    kind : {"statistic", "pvalue"}
    seed : int
        Repeats a run of ``"approximate"``. The other methods draw nothing.
    """

    def __init__(
        self, solution: Solution, labels: pd.Index, kind: str, source: MatrixSource | None = None
    ) -> None:
        sign = -1 if kind == "pvalue" else 1
        super().__init__(solution, labels, np.ones(len(labels), dtype=bool), sign)
        self.kind = kind
        self.seed = solution.method.seed
        self._source, self._fingerprint = source, source and source.fingerprint()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_source": None}

    def _data(self, what: str) -> MatrixSource:
        if self._source is None or self._source.fingerprint() != self._fingerprint:
            raise ValueError(
                f"{what} needs the matrix, which is gone or has changed; call fdx again"
            )
        return self._source

    @cached_property
    def statistic(self) -> pd.Series:
        """The observed row."""
        return self._spread(self._sign * self._solution.observed, np.nan, self.kind)

    @property
    def notices(self) -> list[Notice]:
        """The warnings, each with a ``code``, a ``kind`` and a ``text``."""
        if self._solution.levels.spare(self.n_resamples + 1):
            return []
        return [notice("few-resamples", f"Too few resamples to reach alpha = {self.alpha:g}.")]

    def summary_frame(self) -> pd.DataFrame:
        """Return every hypothesis's observed value, ``pvalue_adj`` and ``reject``."""
        return pd.concat([self.statistic, self.pvalues_adj, self.reject], axis=1)

    def summary(self, top: int | None = 20) -> Summary:
        """Summarize the strongest hypotheses and state the guarantee.

        Parameters
        ----------
        top : int or None
            How many hypotheses to list; None lists all.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return SafeSummary(summarize_matrix(self._findings(), self.kind, top))


def fdx(
    statistics: Any,
    *,
    alpha: float = 0.05,
    gamma: float = 0.1,
    method: str = "single-step",
    kind: str = "statistic",
    n_subsets: int = 25,
    budget: int | None = None,
    rng: Any = None,
) -> FDXResult:
    """Control the false discovery exceedance, given any matrix of resampled statistics.

    With probability ``1 - alpha``, at most a share `gamma` of the discoveries are false, in
    the whole list and in every top part of it.

    Parameters
    ----------
    statistics : array_like or DataFrame
        Resamples by hypotheses, row 0 observed. Larger values are more significant, so take
        absolute values for two-sided tests. The result refers to it, for ``bound="envelope"``,
        which is tightest for z-values or p-values.
    alpha : float
        The chance that the guarantee fails.
    gamma : float
        The tolerated share of false discoveries; 0 gives maxT. Choose it before looking.
    method : {"single-step", "sequential", "approximate", "certified"}
        The last three can reject more. ``"sequential"`` suits only small problems, and
        ``"approximate"`` has no guarantee.
    kind : {"statistic", "pvalue"}
        With ``"pvalue"``, smaller values are more significant.
    n_subsets : int
        Random sets a step for ``"approximate"``.
    budget : int, optional
        The work that ``"certified"`` may spend.
    rng : int or numpy.random.Generator, optional
        Seeds ``"approximate"``.

    Returns
    -------
    FDXResult

    References
    ----------
    Hemerik, J. Resampling-based multi-resolution false discovery exceedance control.
    arXiv:2509.02376.

    Examples
    --------
    >>> import sm_fdx
    >>> matrix = [[5, 4, 1], [2, 1, 2], [1, 3, 1], [2, 2, 1]]
    >>> sm_fdx.fdx(matrix, alpha=0.25).reject.tolist()
    [True, True, False]
    """
    levels = ErrorLevels.of(alpha, gamma)
    chosen = Method(method, n_subsets, budget, draw_seed(rng))
    source, labels = read_matrix(statistics, kind)
    return FDXResult(solve(source, levels, chosen), labels, kind, source)
