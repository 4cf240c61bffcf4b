"""Statistics under permutations of the tested term."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.linalg import Basis
from sm_fdx._scores.kernel import add_products
from sm_fdx._scores.layout import Layout, LevelForms
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.statistic import VANISHING, pairs, standardize


class Shuffler:
    """Permutes the tested columns, less their least-squares fit on the others.

    Clusters trade their means. What covariates add within a cluster stays in its rows, so
    clusters may differ in size and the identity gives back the data. It returns the given `rows`.
    """

    def __init__(
        self, tested: Floats, others: Basis, units: Groups, rows: Ints | slice = slice(None)
    ) -> None:
        columns = others.complement(tested)[0][0]
        self._codes = units.codes[rows]
        self._means = units.sum(columns) / units.counts
        self._rest = (columns - units.spread(self._means))[:, rows]

    def __call__(self, orders: Ints) -> Floats:
        """Return the permuted columns: columns by rows by permutations."""
        permuted = self._means[:, orders.T[self._codes]]
        return np.ascontiguousarray(permuted + self._rest[:, :, None])


class Permuted:
    """The score of a permuted term, adjusted anew for the others. `layout` is by row."""

    def __init__(self, scores: Scores, layout: Layout) -> None:
        a, basis = scores.a, scores.basis
        self._df = scores.df
        self._scores = a * scores.r * np.sqrt(scores.dof)[:, None]
        self._squares = a * a
        self._loadings = np.multiply(basis.dense.swapaxes(0, 1), a, order="C")
        self._levels = None
        if (cells := layout.cells) is not None and basis.indicator is not None:
            # A level of one row is in no cell, yet it takes that row out of every fit.
            self._squares = self._squares * (cells.unit.counts > 0)
            self._levels = LevelForms(cells, cells.sum(a * basis.indicator)[:, None])

    def __call__(self, columns: Floats, out: Floats) -> None:
        """Write the signed statistics, responses by permutations, to `out`."""
        k, n, w = columns.shape
        p, m = self._loadings.shape[:2]
        variance = np.stack([self._squares @ (columns[a] * columns[b]) for a, b in pairs(k)])
        floor = VANISHING * sum(variance[i] for i, (a, b) in enumerate(pairs(k)) if a == b)
        add_products(variance, (self._loadings.reshape(p * m, n) @ columns).reshape(k, p, m, w), -1)
        if self._levels is not None:
            parts = (self._levels.sums(column.__getitem__, w) for column in columns)
            for level_sums in zip(*parts, strict=True):
                add_products(variance, np.concatenate(level_sums), -1)
        standardize(self._scores @ columns, variance, floor + 1e-300, self._df, out)
