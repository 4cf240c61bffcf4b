"""Check a user's matrix of resampled statistics or p-values."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import check_choice, name_some
from sm_fdx._engine.core.source import MatrixSource

KINDS = ("statistic", "pvalue")


def read_matrix(statistics: Any, kind: str = "statistic") -> tuple[MatrixSource, pd.Index]:
    """Return the engine's view of the matrix, and the hypotheses' labels."""
    check_choice("kind", kind, KINDS)
    matrix = _as_numbers(statistics)
    if matrix.ndim != 2 or matrix.shape[0] < 2 or matrix.shape[1] < 1:
        raise ValueError(
            "statistics must be a 2-D matrix, resamples by hypotheses, with the observed row "
            f"first and at least one more; got shape {matrix.shape}"
        )
    labelled = isinstance(statistics, pd.DataFrame)
    labels = statistics.columns if labelled else pd.RangeIndex(matrix.shape[1])
    if not labels.is_unique:
        raise ValueError(f"duplicate column names: {name_some(labels[labels.duplicated()])}")
    largest = matrix.max()
    if np.isnan(largest):
        raise ValueError(
            f"statistics holds NaN in column {name_some(labels[np.isnan(matrix.max(axis=0))])}; "
            "leave out the hypotheses that could not be tested"
        )
    if kind == "pvalue" and (largest > 1 or matrix.min() < 0):
        outside = (matrix.max(axis=0) > 1) | (matrix.min(axis=0) < 0)
        raise ValueError(
            f"p-values must lie between 0 and 1, unlike column {name_some(labels[outside])}"
        )
    return MatrixSource(matrix, negate=kind == "pvalue"), labels


def _as_numbers(statistics: Any) -> np.ndarray:
    try:
        if isinstance(statistics, pd.DataFrame):
            if all(isinstance(t, np.dtype) and t.kind in "fiubc" for t in set(statistics.dtypes)):
                statistics = statistics.to_numpy()
            else:
                statistics = statistics.to_numpy(dtype=float, na_value=np.nan)
        elif np.ma.isMaskedArray(statistics):
            statistics = np.ma.filled(statistics.astype(float), np.nan)
        matrix = np.asarray(statistics)
        if matrix.dtype.kind in "cmM":
            raise TypeError(f"its type is {matrix.dtype}")
        return matrix if matrix.dtype.kind in "fiub" else matrix.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"statistics must be a matrix of real numbers: {error}") from None
