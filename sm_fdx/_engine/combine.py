"""Global tests of sets of hypotheses, adjusted together by step-down maxT."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from sm_fdx._base.memory import require_memory
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._engine.core.source import Source

STATISTICS = ("squares", "mean", "max")
# Whole multiples of this step add up exactly, so the order of the tiles does not show.
_STEP = 2.0**-30
# In standard deviations over the resamples, what counts as a tie.
_TIED = 1e-7
ORIENT = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}


class _Combined:
    """Sets by resamples: the sums or the largest of the members' statistics."""

    def __init__(self, n_rows: int, weights: sparse.csr_array, statistic: str) -> None:
        self._weights, self._statistic = weights, statistic
        self._join = np.maximum if statistic == "max" else np.add
        self.values = np.full((weights.shape[1], n_rows), -np.inf if statistic == "max" else 0.0)

    def add(self, rows: slice, columns: Ints, tile: Floats) -> None:
        membership = self._weights[columns].T.tocsr()
        sets = np.flatnonzero(np.diff(membership.indptr))
        if not len(sets):
            return
        # A one-sided test gains nothing from a statistic on the other side.
        values = np.square(np.maximum(tile, 0)) if self._statistic == "squares" else tile
        values = np.rint(values / _STEP) * _STEP
        if self._statistic == "max":
            members = np.split(membership.indices, membership.indptr[sets[1:]])
            combined = np.array([values[some].max(axis=0) for some in members])
        else:
            combined = membership[sets] @ values
        self.values[sets, rows] = self._join(self.values[sets, rows], combined)

    def merge(self, other: _Combined) -> None:
        self._join(self.values, other.values, out=self.values)


def combine(
    source: Source,
    weights: sparse.csr_array,
    statistic: str,
    alternative: str,
    ceiling: Callable[[Floats], Floats] | None = None,
) -> tuple[Floats, Floats, Floats]:
    """Return each set's statistic, p-value and adjusted p-value.

    `weights` are hypotheses by sets, none of them empty: 1 for a member, or -1 to reverse its sign.
    For ``"mean"`` the source is signed, and else it has been oriented for the `alternative`.
    From each set's standard deviation over the resamples, `ceiling` gives the most that its
    observed sum may count for.
    """
    n_sets, n_rows = weights.shape[1], source.n_rows
    require_memory(
        32 * n_sets * n_rows, f"Testing {n_sets:,} sets", "Give fewer sets, or lower n_resamples."
    )
    values = source.scan(partial(_Combined, n_rows, weights, statistic)).values
    observed = values[:, 0].copy()
    if statistic == "mean":
        observed /= np.abs(weights).sum(axis=0)
        ORIENT[alternative](values, out=values)
    if ceiling is not None:
        values[:, 0] = np.minimum(ceiling(values[:, 1:].std(axis=1)), values[:, 0])
    values -= values.mean(axis=1, keepdims=True)
    values /= np.maximum(values.std(axis=1, keepdims=True), _STEP / _TIED)
    least = values[:, :1] - _TIED
    pvalues = (values >= least).mean(axis=1)
    # From the weakest set up, each is compared with the largest of itself and those below it.
    order = np.argsort(least[:, 0], kind="stable")
    steps = (np.maximum.accumulate(values[order], axis=0) >= least[order]).mean(axis=1)
    adjusted = np.empty(n_sets)
    adjusted[order] = np.maximum.accumulate(steps[::-1])[::-1]
    return observed, pvalues, adjusted
