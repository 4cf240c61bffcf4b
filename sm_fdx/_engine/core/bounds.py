"""Bounds on false discoveries that hold together, at the threshold's confidence."""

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


def max_false(solution: Solution, chosen: Ints, size: int) -> int:
    """Bound the true nulls in a set of `size` whose tested members are `chosen`."""
    sizes, weakest = top_sets(solution)
    inside = len(chosen) - np.searchsorted(np.sort(solution.observed[chosen]), weakest)
    return int((size - inside + solution.levels.allowed(sizes)).min(initial=size))
