"""Bounds on the false discoveries in any set, all of which hold together."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._engine.core.solution import Solution


def top_sets(solution: Solution) -> tuple[Ints, Floats]:
    """Return the size and the weakest statistic of each top set. Ties enter together."""
    values, counts = np.unique(solution.observed[solution.reject], return_counts=True)
    return np.cumsum(counts[::-1]), values[::-1]


def error_free(solution: Solution) -> int:
    """Return the size of the largest top set that holds no false discovery."""
    sizes, _ = top_sets(solution)
    return int(sizes[solution.levels.allowed(sizes) == 0].max(initial=0))


def fdx_allowances(solution: Solution) -> Ints:
    """Return for each hypothesis the most nulls among those that are at least as significant."""
    sizes, weakest = top_sets(solution)
    allowed = np.append(solution.levels.allowed(sizes), len(solution.observed))
    return allowed[np.searchsorted(-weakest, -solution.observed)]


def least_true(allowances: Ints, owner: Ints, count: int) -> Ints:
    """Return the fewest true effects in `count` sets, from each member's allowance and `owner`.

    Of a set's members with an allowance up to z, at most z are null.
    """
    order = np.lexsort((allowances, owner))
    owner = owner[order]
    inside = np.arange(1, len(owner) + 1) - np.searchsorted(owner, owner)
    true = np.zeros(count, dtype=np.int64)
    np.maximum.at(true, owner, inside - allowances[order])
    return true


def running_false(allowances: Ints) -> Ints:
    """Return the most nulls among the first 1, 2, ... hypotheses, whatever their order.

    This is unit-time scheduling: a hypothesis can be one more null if one of the places from 1 to
    its allowance is still free.
    """
    free, null = list(range(len(allowances) + 1)), []
    for place in np.minimum(allowances, len(allowances)).tolist():
        while free[place] != place:
            free[place] = place = free[free[place]]
        null.append(place > 0)
        free[place] = max(place - 1, 0)
    return np.cumsum(null, dtype=np.int64)
