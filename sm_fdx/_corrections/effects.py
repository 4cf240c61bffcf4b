"""The residual method's choice of the effects to take out of the resamples. See docs/rotation.md.

It looks for the longest list that passes once its own effects are out. Trying one list after
another would take a pass each. But at a list's cutoff, a hypothesis counts as it is if the list
ends above it, and without its effect otherwise, so two passes count for all lists at once.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.reducers import Selective
from sm_fdx._engine.core.source import Source

# Each list that is tried is this much longer than the one before.
_GROWTH = 1.02
# A smaller statistic has next to no effect to take out.
_LEAST = 2.0
# Enough resamples to choose a list: this many, and this many above the threshold.
_ROWS, _ROWS_ABOVE = 2000, 100


class _CountsAtCutoffs(Selective):
    """For each resample, how many values reach each of the falling `cutoffs`.

    A hypothesis counts only at the cutoffs from its `first` to before its `end`.
    """

    def __init__(self, n_rows: int, cutoffs: Floats, first: Ints, end: Ints) -> None:
        self._cutoffs, self._first, self._end = cutoffs, first, end
        self._steps = np.zeros((n_rows, len(cutoffs) + 1), dtype=np.int32)

    def least(self, rows: slice, columns: Ints) -> Floats:
        """Return the lowest cutoff at which each hypothesis counts."""
        return self._cutoffs[np.maximum(self._end[columns] - 1, 0), None]

    def add_entries(self, rows: slice, columns: Ints, places: Ints, values: Floats) -> None:
        """Note where each value begins to count, and where it stops."""
        steps, end = self._steps[rows], self._end[columns]
        first = np.clip(np.searchsorted(-self._cutoffs, -values), self._first[columns], end)
        for sign, at in ((1, first), (-1, end)):
            counts = np.bincount(places * steps.shape[1] + at, minlength=steps.size)
            steps += sign * counts.reshape(steps.shape)

    def merge(self, other: _CountsAtCutoffs) -> None:
        """Add another reducer's counts."""
        self._steps += other._steps

    def counts(self) -> Ints:
        """Return resamples by cutoffs."""
        return self._steps.cumsum(axis=1)[:, :-1]


def find_effects(
    original: Source, without_effects: Callable[[Bools], Source], levels: ErrorLevels
) -> Bools:
    """Mark the longest top list whose resamples give an estimated false share of at most gamma.

    `without_effects` gives the resamples of some hypotheses alone, with their effects taken out.
    """
    observed = original.observed
    order = np.argsort(-observed)[: np.count_nonzero(observed >= _LEAST)]
    if not len(order):
        return observed >= _LEAST
    steps = np.arange(math.ceil(math.log(len(order), _GROWTH)) + 1)
    last = order[np.minimum(np.rint(_GROWTH**steps), len(order)).astype(int) - 1]
    cutoffs = np.unique(original.ties.lower[last])[::-1]
    enters = np.searchsorted(-cutoffs, -observed)
    listed, sizes = enters < len(cutoffs), np.bincount(enters).cumsum()[: len(cutoffs)]

    rows = np.arange(1, min(original.n_rows, max(_ROWS, math.ceil(_ROWS_ABOVE / levels.alpha))))
    counter = partial(_CountsAtCutoffs, len(rows), cutoffs)
    before = original.scan(partial(counter, np.zeros_like(enters), enters), rows)
    ends = np.full(listed.sum(), len(cutoffs))
    after = without_effects(listed).scan(partial(counter, enters[listed], ends), rows)
    # The observed data count as one more resample that exceeds the bound.
    failing = (before.counts() + after.counts() > levels.allowed(sizes)).sum(axis=0) + 1
    passing = np.flatnonzero(failing <= levels.max_exceedances(len(rows) + 1))
    return enters <= passing.max(initial=-1)


def floor_by_global_test(crossings: Floats, observed: Floats, n_exceeding: int) -> Floats:
    """Raise crossings, so that no adjusted p-value is below the global test's.

    In that test, `n_exceeding` resamples cross at or above the largest observed statistic.
    """
    crossings, highest = crossings.copy(), np.argsort(-crossings, kind="stable")[:n_exceeding]
    crossings[highest] = np.maximum(crossings[highest], observed.max())
    return crossings
