"""The FDX procedure on a matrix that the user brings."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import draw_seed
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.typing import Matrix, Seed
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.solution import Method, Solution
from sm_fdx._engine.core.source import MatrixSource
from sm_fdx._engine.matrix import read_matrix
from sm_fdx._engine.solve import solve
from sm_fdx._model.exporting import ExportMethods
from sm_fdx._report.tables.summary import summarize_matrix
from sm_fdx._report.text.guarantee import adjusted_below
from sm_fdx._report.views import SafeSummary

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class FDXResult(ExportMethods):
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
        if self._solution.levels.max_exceedances(self.n_resamples + 1):
            given = self.kind == "pvalue" and self.gamma > 0
            return adjusted_below(self.statistic, self.pvalues_adj, self._solution) if given else []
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
    statistics: Matrix,
    *,
    alpha: float = 0.05,
    gamma: float = 0.1,
    method: str = "single-step",
    kind: str = "statistic",
    n_subsets: int = 25,
    budget: int | None = None,
    rng: Seed = None,
) -> FDXResult:
    """Control the false discovery exceedance, given any matrix of resampled statistics.

    With probability ``1 - alpha``, at most a share `gamma` of the discoveries are false. The
    same holds among the top k discoveries, for every k.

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

    Raises
    ------
    ValueError
        If the matrix has missing values, or the problem is too large for ``"sequential"``.

    See Also
    --------
    glm : Fit the models and resample their scores as well.

    Notes
    -----
    Resample all columns in the same way, so that each row keeps their dependence. The guarantee
    holds in any sample size if resampling leaves the joint distribution of the null statistics
    unchanged, given the others, and the statistics do not tie. ``"certified"`` has the same
    guarantee, by a proof that is ours and unpublished.

    References
    ----------
    Hemerik, J. Resampling-based multi-resolution false discovery exceedance control.
    arXiv:2509.02376.

    Examples
    --------
    A one-sample test of 100 responses by sign flips, where the first 20 have an effect:

    >>> import numpy as np, sm_fdx
    >>> rng = np.random.default_rng(0)
    >>> data = rng.normal(size=(30, 100)) + 2 * (np.arange(100) < 20)
    >>> flips = np.vstack([np.ones(30), rng.choice([-1, 1], size=(999, 30))])
    >>> statistics = np.abs(flips @ data) / np.linalg.norm(data, axis=0)
    >>> reject = sm_fdx.fdx(statistics, gamma=0.1).reject
    >>> int(reject[:20].sum()), int(reject[20:].sum())
    (20, 0)
    """
    levels = ErrorLevels.of(alpha, gamma)
    chosen = Method(method, n_subsets, budget, draw_seed(rng))
    source, labels = read_matrix(statistics, kind)
    return FDXResult(solve(source, levels, chosen), labels, kind, source)
