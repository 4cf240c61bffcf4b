"""The procedures that need only one p-value per hypothesis."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.typing import Bools, Floats, Vector
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx.procedures._results import ProcedureResult, labelled

KATSEVICH_RAMDAS_ALPHA = 0.31


def lehmann_romano(pvalues: Vector, *, alpha: float = 0.05, gamma: float = 0.1) -> ProcedureResult:
    """Control the false discovery exceedance by Lehmann and Romano's step-down procedure.

    The i-th smallest of m p-values is compared with ``a * alpha / (m - i + a)``, where
    ``a = floor(gamma * i) + 1``. The guarantee needs null p-values that satisfy Simes'
    inequality, or that are independent of the others.

    Parameters
    ----------
    pvalues : array_like or Series
        One p-value per hypothesis.
    alpha : float
        The chance that more than a share `gamma` of the discoveries are false.
    gamma : float
        The tolerated share of false discoveries; 0 gives Holm's procedure.

    Returns
    -------
    ProcedureResult
        With adjusted p-values.

    Notes
    -----
    The critical values were checked against those in the R package FDX.

    References
    ----------
    Lehmann, E. L. and Romano, J. P. (2005). Generalizations of the familywise error rate.
    Annals of Statistics 33, 1138-1154.

    Examples
    --------
    >>> import sm_fdx
    >>> sm_fdx.procedures.lehmann_romano([0.001, 0.02, 0.4]).reject.tolist()
    [True, True, False]
    """
    levels = ErrorLevels.of(alpha, gamma)
    values, labels = _read(pvalues)
    order, ranks = np.argsort(values), np.arange(1, len(values) + 1)
    false, level = levels.allowed(ranks) + 1, float(levels.alpha)
    scaled = values[order] * (len(values) - ranks + false) / false
    # A p-value that equals its critical value is rejected, however the product rounds.
    scaled[np.abs(scaled - level) <= 2 * np.spacing(level)] = level
    adjusted = np.empty(len(values))
    adjusted[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    threshold = through_largest(values, adjusted <= level)
    return labelled("Lehmann-Romano", labels, "pvalue", -values, threshold, adjusted=adjusted)


def katsevich_ramdas(
    pvalues: Vector, *, alpha: float = 0.05, gamma: float = 0.1
) -> ProcedureResult:
    """Reject the longest top list that Katsevich and Ramdas' bound holds to a share `gamma`.

    For all t at once, at most ``floor(c * (1 + m * t))`` true nulls have a p-value of t or
    less, with ``c = log(1 / alpha) / log(1 + log(1 / alpha))``. Each null p-value must be
    independent of all the others.

    Parameters
    ----------
    pvalues : array_like or Series
        One p-value per hypothesis.
    alpha : float
        The chance that the bound fails. It is proven only up to 0.31.
    gamma : float
        The tolerated share of false discoveries.

    Returns
    -------
    ProcedureResult

    Notes
    -----
    The bound was checked against the authors' code for their figures. The limit of 0.31 on
    `alpha` is unchecked.

    References
    ----------
    Katsevich, E. and Ramdas, A. (2020). Simultaneous high-probability bounds on the false
    discovery proportion in structured, regression and online settings. Theorem 1.

    Examples
    --------
    >>> import numpy as np, sm_fdx
    >>> pvalues = np.r_[np.full(30, 1e-5), np.linspace(0.1, 1, 70)]
    >>> int(sm_fdx.procedures.katsevich_ramdas(pvalues).reject.sum())
    30
    """
    levels = ErrorLevels.of(alpha, gamma)
    if float(levels.alpha) > KATSEVICH_RAMDAS_ALPHA:
        raise ValueError(
            f"the Katsevich-Ramdas bound needs alpha of at most {KATSEVICH_RAMDAS_ALPHA}; "
            f"got {alpha}"
        )
    values, labels = _read(pvalues)
    surprise = -math.log(levels.alpha)
    false = np.floor(surprise / math.log1p(surprise) * (1 + len(values) * values))
    threshold = through_largest(values, false <= levels.allowed(at_most(values)))
    return labelled("Katsevich-Ramdas", labels, "pvalue", -values, threshold)


def at_most(pvalues: Floats) -> np.ndarray:
    """Count, for each p-value, those that are no larger."""
    return np.searchsorted(np.sort(pvalues), pvalues, side="right")


def through_largest(pvalues: Floats, passing: Bools) -> float:
    """Return the engine's threshold that rejects up to the largest passing p-value."""
    return -float(np.nextafter(pvalues[passing].max(), np.inf)) if passing.any() else -0.0


def _read(pvalues: Any) -> tuple[Floats, pd.Index]:
    if np.ndim(pvalues) != 1 or len(pvalues) == 0:
        raise ValueError(
            f"pvalues must be a vector with one entry per hypothesis; got shape {np.shape(pvalues)}"
        )
    series = pd.Series(pvalues)
    try:
        if series.dtype.kind in "cmM":
            raise TypeError(f"its type is {series.dtype}")
        values = series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"pvalues must be real numbers: {error}") from None
    if np.isnan(values).any():
        raise ValueError(
            f"pvalues holds NaN at {name_some(series.index[np.isnan(values)])}; "
            "leave out the hypotheses that could not be tested"
        )
    outside = (values < 0) | (values > 1)
    if outside.any():
        raise ValueError(
            f"p-values must lie between 0 and 1, unlike entry {name_some(series.index[outside])}"
        )
    return values, series.index
