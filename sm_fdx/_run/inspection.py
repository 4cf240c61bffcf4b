"""Matrices that are built only when the user asks to see them."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.memory import require_memory
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._engine.core.source import Source

_VALUES_A_PASS = 2**24
_BAND_ROWS, _BAND_VALUES = 400, 2**22


class _AllTiles:
    """Keeps every tile."""

    def __init__(self) -> None:
        self.tiles: list[tuple[slice, Ints, Floats]] = []

    def add(self, rows: slice, columns: Ints, tile: Floats) -> None:
        self.tiles.append((rows, columns, tile.copy()))

    def merge(self, other: _AllTiles) -> None:
        self.tiles += other.tiles


def whole_matrix(source: Source) -> Floats:
    """Return resamples by hypotheses, exactly as the engine sees them."""
    shape = source.n_rows, len(source.observed)
    require_memory(
        8 * shape[0] * shape[1],
        f"The {shape[0]:,} by {shape[1]:,} matrix of resampled statistics",
        "Fit fewer responses or lower n_resamples.",
    )
    matrix = np.empty(shape)
    step = max(32, _VALUES_A_PASS // shape[1])
    for start in range(0, shape[0], step):
        rows = np.arange(start, min(start + step, shape[0]))
        for place, columns, tile in source.scan(_AllTiles, rows).tiles:
            matrix[start:][place, columns] = source.ties.snap(tile.T)
    return matrix


def null_band(source: Source) -> Floats:
    """Return ranks, and the 2.5%, 50% and 97.5% points of the resamples' values at those ranks.

    Evenly spread resamples stand in for all, which is exact enough for a figure.
    """
    count = min(source.n_rows - 1, _BAND_ROWS)
    rows = np.unique(np.linspace(1, source.n_rows - 1, count).round().astype(int))
    top = source.top(min(len(source.observed), _BAND_VALUES // 100), rows)
    ranks = np.unique(np.geomspace(1, top.shape[1], 400).round().astype(int))
    return np.vstack([ranks, np.quantile(top[:, ranks - 1], [0.025, 0.5, 0.975], axis=0)])
