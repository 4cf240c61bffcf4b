"""The normal equations of very many absorbed levels, solved by conjugate gradients."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from sm_fdx._base.threads import checkpoint
from sm_fdx._base.typing import Bools, Floats, Ints

#: A level is redundant if less than this share of its squared length is new.
REDUNDANT = 1e-10
# Every projection is made twice, which squares this error.
_TOLERANCE = 1e-9
# Three factors can be redundant in ways that no graph shows. The ridge keeps those solvable.
_RIDGE = 1e-13
_MOST_STEPS = 50_000


class Iterated:
    """Solves ``(gram - shares @ cells.T) x = sums`` without forming that matrix.

    `gram` holds the smaller factors' cross-products, `cells` their weights in each level of the
    largest factor, and `shares` those over the level's total. `starts` numbers each smaller
    factor's first level.

    Attributes
    ----------
    rank : int
        Exact for two factors in all. With more it may count redundant levels, as fixest does.
    """

    def __init__(
        self, gram: sparse.sparray, shares: sparse.sparray, cells: sparse.sparray, starts: Ints
    ) -> None:
        shares, cells, totals = sparse.csr_array(shares), sparse.csr_array(cells), gram.diagonal()
        diagonal = totals - (shares * cells).sum(axis=1)
        kept = (diagonal > REDUNDANT * totals) & ~_references(cells, totals, starts)
        self._kept = np.flatnonzero(kept)
        self._scale = 1 / np.sqrt(diagonal[kept])
        scaled = sparse.diags_array(self._scale) @ sparse.eye_array(len(kept), format="csr")[kept]
        self._gram = scaled @ (gram + sparse.diags_array(_RIDGE * totals)) @ scaled.T
        self._shares, self._cells = scaled @ shares, scaled @ cells
        self.rank, self.n_values = len(self._kept), 5 * cells.nnz

    def __call__(self, sums: Floats) -> Floats:
        """Return effects that give these sums. Both are levels by anything."""
        solutions = np.zeros(sums.shape)
        matrix = linalg.LinearOperator((self.rank, self.rank), self._times, dtype=float)
        for column, right in zip(solutions.T, sums[self._kept].T * self._scale, strict=True):
            size = np.abs(right).max(initial=0.0)
            if not 0 < size < np.inf:
                column[:] = size * 0.0
                continue
            effects, failed = linalg.cg(matrix, right / size, rtol=_TOLERANCE, maxiter=_MOST_STEPS)
            if failed:
                raise ValueError(
                    f"the absorbed factors were not fitted in {_MOST_STEPS:,} steps, since too few "
                    "rows connect their levels; use coarser factors"
                )
            column[self._kept] = effects * self._scale * size
        return solutions

    def _times(self, effects: Floats) -> Floats:
        checkpoint()
        return self._gram @ effects - self._shares @ (effects @ self._cells)


def _references(cells: sparse.csr_array, totals: Floats, starts: Ints) -> Bools:
    """Mark the heaviest level in each set of a factor's levels that the largest factor connects."""
    is_reference = np.zeros(len(totals), dtype=bool)
    for start, stop in zip(starts, [*starts[1:], len(totals)], strict=True):
        edges = cells[start:stop] > 0
        graph = sparse.block_array([[None, edges], [sparse.coo_array(edges.T.shape), None]])
        sets = csgraph.connected_components(graph, directed=False)[1][: stop - start]
        order = np.argsort(-totals[start:stop], kind="stable")
        is_reference[start + order[np.unique(sets[order], return_index=True)[1]]] = True
    return is_reference
