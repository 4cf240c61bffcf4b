"""Hemerik and Goeman's bound for one threshold, fixed in advance."""

from __future__ import annotations

import pandas as pd

from sm_fdx._base.typing import Matrix
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.source import Source
from sm_fdx._engine.matrix import read_matrix
from sm_fdx.procedures._options import check_number
from sm_fdx.procedures._results import BoundResult


def find_bound(source: Source, levels: ErrorLevels, threshold: float) -> int:
    """Bound the true nulls among the observed statistics above `threshold`."""
    counts = source.exceeding(threshold)
    return int(min(levels.quantile(counts), counts[0]))


def hemerik_goeman(
    statistics: Matrix, *, threshold: float, alpha: float = 0.05, kind: str = "statistic"
) -> BoundResult:
    """Bound the number of false discoveries at a threshold that was chosen before looking.

    The bound is the ``1 - alpha`` quantile of the rows' numbers of rejections, or the observed
    number if that is less.

    Parameters
    ----------
    statistics : array_like or DataFrame
        Resamples by hypotheses, row 0 observed, larger values more significant.
    threshold : float
        Statistics strictly above it, or p-values strictly below it, are rejected.
    alpha : float
        The chance that the bound fails.
    kind : {"statistic", "pvalue"}
        With ``"pvalue"``, smaller values are more significant.

    Returns
    -------
    BoundResult

    Notes
    -----
    This is the basic bound, not the closed-testing one. The definition was checked against
    ``method="simple"`` in the R package confSAM, whose code rounds a fractional rank
    ``(1 - alpha) * w`` down, where this rounds it up.

    References
    ----------
    Hemerik, J. and Goeman, J. J. (2018). False discovery proportion estimation by permutations:
    confidence for significance analysis of microarrays. JRSS B 80, 137-155.

    Examples
    --------
    >>> import numpy as np, sm_fdx
    >>> statistics = np.abs(np.random.default_rng(0).normal(size=(200, 50)))
    >>> statistics[0, :20] += 6  # the first 20 hypotheses have an effect
    >>> bound = sm_fdx.procedures.hemerik_goeman(statistics, threshold=3)
    >>> int(bound.reject.sum()), bound.max_false
    (20, 1)
    """
    levels = ErrorLevels.of(alpha, 0)
    threshold = check_number("threshold", threshold, *((0, 1) if kind == "pvalue" else ()))
    source, labels = read_matrix(statistics, kind)
    cut = -threshold if kind == "pvalue" else threshold
    reject = pd.Series(source.observed > cut, index=labels, name="reject")
    return BoundResult(reject, threshold, find_bound(source, levels, cut))
