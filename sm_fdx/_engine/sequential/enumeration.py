"""Settle a program by trying every set of picks that a bound leaves open."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sm_fdx._base.typing import Ints
from sm_fdx._engine.sequential.program import Program
from sm_fdx._engine.sequential.relaxation import Bound
from sm_fdx._engine.sequential.step import spans

_BATCH_VALUES = 2**18


def open_sets(program: Program, bound: Bound, most: int) -> Ints | None:
    """List the full sets of picks that are heavy enough, or None if there are over `most`.

    A further pick never stops a row from crossing, and under nested caps every set extends to
    one of the same, full size. So no smaller set needs a look.
    """
    order = np.argsort(-bound.weights, kind="stable")
    weights = bound.weights[order]
    total = np.append(0, np.cumsum(weights))
    sets, sums, after = np.zeros((1, 0), dtype=np.int32), np.zeros(1), np.zeros(1, dtype=np.intp)
    for left in range(len(bound.picked), 0, -1):
        # The most that `left` more picks can add, by the first of them. Rounding may not sort it.
        gains = np.maximum.accumulate((total[left:] - total[:-left])[::-1])
        choices = np.maximum(len(gains) - np.searchsorted(gains, bound.needed - sums) - after, 0)
        if choices.sum() > most:
            return None
        added = spans(after, choices)
        sets = np.column_stack([np.repeat(sets, choices, axis=0), order[added].astype(np.int32)])
        sums, after = np.repeat(sums, choices) + weights[added], added + 1
    return sets[np.all(np.sort(program.caps[sets], axis=1) > np.arange(sets.shape[1]), axis=1)]


def best_set(program: Program, sets: Ints) -> Ints | None:
    """Return one of `sets` that solves the program, or None if none does."""
    gates = program.gates()
    n_gates, n_columns = gates.shape
    owners = sparse.csr_array((np.ones(n_gates, np.float32), (program.owners, np.arange(n_gates))))
    deficits = program.deficits.astype(np.float32)[:, None]
    step = max(16, _BATCH_VALUES // max(n_gates, n_columns))
    for start in range(0, len(sets), step):
        batch = sets[start : start + step]
        flags = np.zeros((n_columns, len(batch)), dtype=np.float32)
        flags[batch, np.arange(len(batch))[:, None]] = 1
        opened = (gates @ flags >= deficits).astype(np.float32)
        crossing = np.count_nonzero(owners @ opened, axis=0)
        if crossing.max() >= program.target:
            return batch[crossing.argmax()]
    return None
