"""The single-step method: where each resample's estimated share of errors last exceeds gamma."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.reducers import first_crossing
from sm_fdx._engine.core.source import Source

# The most values that one pass keeps, over all of its rows.
KEPT_VALUES = 2**24


def cutoffs(observed: Floats, levels: ErrorLevels) -> Floats:
    """Return what a row's k-th largest value must exceed to cross, for k = 1, 2, ...

    The last is minus infinity, so no row needs more values than there are cutoffs.
    """
    if levels.gamma == 0:
        return np.array([-np.inf])
    ranks = levels.needed(np.arange(1, levels.allowed(len(observed)) + 1))
    return np.append(np.sort(observed)[::-1][ranks - 1], -np.inf)


def crossings(source: Source, levels: ErrorLevels) -> Floats:
    """Return the paper's ``s_g`` for every row, exactly.

    Most rows cross within their few largest values. Only the others are read again, deeper.
    """
    cuts = cutoffs(source.observed, levels)
    crossed_at, depth = np.full(source.n_rows, -np.inf), 0
    while depth < len(cuts) and len(pending := np.flatnonzero(crossed_at == -np.inf)):
        deeper = max(8 * depth, KEPT_VALUES // 8 // len(pending))
        depth = min(len(cuts), deeper if depth else source.likely_depth(cuts))
        step = max(1, KEPT_VALUES // depth)
        for start in range(0, len(pending), step):
            rows = pending[start : start + step]
            crossed_at[rows] = first_crossing(source.top(depth, rows, cuts), cuts)
    return crossed_at


def adjusted_pvalues(observed: Floats, row_crossings: Floats) -> Floats:
    """Return the share of rows that cross at or above each observed statistic."""
    return (
        len(row_crossings) - np.searchsorted(np.sort(row_crossings), observed, side="left")
    ) / len(row_crossings)
