"""Fixed effects that lie within clusters, and so cost a clustered variance no freedom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import Groups


@dataclass(frozen=True)
class Nesting:
    """The nested `factors`, of whose levels `shared` say only what other columns say too."""

    factors: list[Groups]
    shared: int

    @classmethod
    def of(cls, factors: list[Ints], ways: list[Groups]) -> Nesting:
        """Find those of a model's factors that are nested in any of the `ways` to cluster."""
        every = sorted(map(Groups, factors), key=lambda factor: -factor.size)
        nested: list[Groups] = []
        others = []
        for factor in every:
            if all(factor.constants(clusters.codes) is None for clusters in ways):
                others.append(factor)
            elif all(finer.constants(factor.codes) is None for finer in nested):
                nested.append(factor)
        if not nested:
            return cls([], 0)
        # Two factors have one direction in common for each set of levels that they connect.
        shared = sum(_count_connected(nested[0], factor) for factor in nested[1:])
        return cls(nested, 1 + shared + sum(_count_connected(nested[0], f) - 1 for f in others))

    def count(self, used: Floats) -> Ints:
        """Count the coefficients that are nested, on each response's `used` rows."""
        levels = sum(np.count_nonzero(factor.sum(used), axis=1) for factor in self.factors)
        return np.maximum(levels - self.shared + np.zeros(len(used), dtype=int), 0)


def _count_connected(first: Groups, second: Groups) -> int:
    size, edges = first.size + second.size, (first.codes, first.size + second.codes)
    graph = sparse.coo_matrix((np.ones(len(first.codes)), edges), shape=(size, size))
    return int(csgraph.connected_components(graph, directed=False)[0])
