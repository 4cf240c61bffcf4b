"""Count the fixed effects nested in clusters, which a clustered variance does not charge for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import Groups


@dataclass(frozen=True)
class Nesting:
    """A model's `factors`, and the `ways` in which its rows are clustered."""

    factors: list[Ints]
    ways: list[Groups]

    @cached_property
    def _in_all_rows(self) -> int:
        return _count_nested(self.factors, self.ways)

    def count(self, used: Floats) -> Ints:
        """Count the coefficients that are nested, as a fit of each response's `used` rows would."""
        counts, cache = np.full(len(used), self._in_all_rows), {}
        for place in np.flatnonzero(~used.all(axis=1) & used.any(axis=1) & bool(self.factors)):
            rows = used[place] > 0
            if (key := rows.tobytes()) not in cache:
                ways = [Groups(_renumbered(way.codes[rows])) for way in self.ways]
                cache[key] = _count_nested([_renumbered(x[rows]) for x in self.factors], ways)
            counts[place] = cache[key]
        return counts


def _renumbered(codes: Ints) -> Ints:
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def _count_nested(factors: list[Ints], ways: list[Groups]) -> int:
    """Count the levels of the nested factors, less those collinear with other columns."""
    # Most covariates have fewer levels than there are clusters, and cannot lie within them.
    if all(codes.max() + 1 < way.size for codes in factors for way in ways):
        return 0
    nested: list[Groups] = []
    others = []
    for factor in sorted(map(Groups, factors), key=lambda factor: -factor.size):
        if all(factor.constants(clusters.codes) is None for clusters in ways):
            others.append(factor)
        elif all(finer.constants(factor.codes) is None for finer in nested):
            nested.append(factor)
    if not nested:
        return 0
    # Two factors have one direction in common for each set of levels that they connect.
    shared = sum(_count_connected(nested[0], factor) for factor in nested[1:])
    shared += 1 + sum(_count_connected(nested[0], factor) - 1 for factor in others)
    return max(sum(factor.size for factor in nested) - shared, 0)


def _count_connected(first: Groups, second: Groups) -> int:
    """Count the connected components of the graph of two factors' levels."""
    size, edges = first.size + second.size, (first.codes, first.size + second.codes)
    graph = sparse.coo_matrix((np.ones(len(first.codes)), edges), shape=(size, size))
    return int(csgraph.connected_components(graph, directed=False)[0])
