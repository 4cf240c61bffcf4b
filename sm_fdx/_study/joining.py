"""Merge the units within small levels, whose flips would cancel, and detect chains of levels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sm_fdx._base.typing import Bools, Ints
from sm_fdx._glm.groups import distinct

#: A level of a nuisance factor with at most this many units must flip whole.
MATCHED = 3


@dataclass(frozen=True)
class SmallLevels:
    """A `factor`'s small levels, as pairs of a level (`levels`) and a unit in it (`members`)."""

    factor: Any
    levels: Ints
    members: Ints

    @classmethod
    def of(cls, factor: Any, levels: Ints, units: Ints) -> SmallLevels:
        """Find them, given each row's level and unit."""
        size = int(units.max(initial=0)) + 1
        level, unit = np.divmod(distinct(levels * size + units), size)
        sizes = np.bincount(level)[level]
        return cls(factor, level, unit).take((sizes > 1) & (sizes <= MATCHED))

    @property
    def count(self) -> int:
        """How many levels there are."""
        return int(self.levels.max(initial=-1)) + 1

    def take(self, which: Bools) -> SmallLevels:
        """Select members, and number the levels that are left from 0."""
        levels = np.cumsum(np.diff(self.levels[which], prepend=-1) != 0) - 1
        return SmallLevels(self.factor, levels, self.members[which])


def join(sets: list[SmallLevels], n_units: int) -> Ints:
    """Give the same number to the units that these levels connect."""
    if not sets:
        return np.arange(n_units)
    starts = np.cumsum([0, *(x.count for x in sets)])
    # Levels come first among the nodes, so the units are numbered in the order of the levels.
    levels = np.concatenate([start + x.levels for start, x in zip(starts, sets, strict=False)])
    edges = levels, starts[-1] + np.concatenate([x.members for x in sets])
    graph = sparse.coo_matrix((np.ones(len(levels)), edges), shape=(starts[-1] + n_units,) * 2)
    return csgraph.connected_components(graph, directed=False)[1][starts[-1] :].astype(np.intp)


def in_chains(sets: list[SmallLevels], n_units: int) -> Bools:
    """Mark the units that overlapping levels join into more than any one of those levels."""
    joined = join(sets, n_units)
    largest = np.ones(n_units, dtype=np.intp)
    for x in sets:
        np.maximum.at(largest, joined[x.members], np.bincount(x.levels)[x.levels])
    return np.bincount(joined)[joined] > largest[joined]


def without_chains(sets: list[SmallLevels], n_units: int) -> list[SmallLevels]:
    """Drop the levels that form chains. The factors that match the most units are kept first."""
    kept: list[SmallLevels] = []
    for x in sorted(sets, key=lambda x: _n_matched(x, n_units), reverse=True):
        if (unchained := x.take(~in_chains([*kept, x], n_units)[x.members])).count:
            kept.append(unchained)
    return kept


def _n_matched(levels: SmallLevels, n_units: int) -> int:
    """Count the units that one factor matches without chaining them."""
    return len(distinct(levels.members[~in_chains([levels], n_units)[levels.members]]))
