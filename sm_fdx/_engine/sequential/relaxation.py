"""Lagrangian bounds that prove a program infeasible, and a greedy search for a solution.

Both bounds put prices on what a row needs. Any prices give a valid bound; the rounds only
look for good ones, by subgradient steps. program.py has the symbols.

Row prices. Let ``a_gi = 1 / d`` for the first gate of row g that holds i. If the row crosses,
``sum_i a_gi x_i >= 1``. So for any ``p_g`` in [0, 1], its indicator is at most::

    1 - p_g + p_g sum_i a_gi x_i        (3)

Entry prices. For any ``p_gi >= 0``, let ``b_g`` be the least total price that opens a gate of
row g. Its indicator is at most::

    max(0, 1 - b_g) + sum_i p_gi x_i    (4)

Summed over rows, either bound is a constant plus a linear function of x. The nested limits form a
matroid, so a greedy pass finds that function's exact maximum. If the total is under the target, the
target is impossible. The bounds are computed in floating point and must clear the target by 0.001,
far more than their rounding error.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._engine.sequential.program import Program
from sm_fdx._engine.sequential.tail import firsts

# Far above the rounding error of the sums, and far below the one row that decides.
_MARGIN = 1e-3
# A gate's number, a price and a place share one 63-bit sort key.
_PLACE_BITS, _PRICE_BITS = 22, 19
MAX_GATE_SIZE = 2**_PLACE_BITS


@dataclass(frozen=True)
class Bound:
    """Picks that solve the program have `weights` that sum to at least `needed`.

    The heaviest picks, `picked`, exceed that by `excess`. If it is negative, there is no solution.
    """

    weights: Floats
    needed: float
    picked: Ints
    excess: float

    @classmethod
    def of(cls, program: Program, weights: Floats, unpaid: float) -> Bound:
        """Use that the rows that cross number at most `unpaid` plus the picks' weights."""
        picked = program.heaviest(weights)
        needed = program.target - unpaid - _MARGIN
        return cls(weights, needed, picked, weights[picked].sum() - needed)

    def flags(self) -> Floats:
        """Return 1 for the picked columns and 0 for the others."""
        return np.bincount(self.picked, minlength=len(self.weights)).astype(float)


def row_bounds(program: Program, prices: Floats) -> Iterator[Bound]:
    """Yield bounds (3), from the prices ``p_g`` in [0, 1]. `prices` is improved in place."""
    shares, by_column = program.shares, program.shares.T
    mean_load = np.zeros(program.n_rows)
    for done in range(50):
        bound = Bound.of(program, by_column @ prices, (1 - prices).sum())
        yield bound
        load = shares @ bound.flags()  # sum_i a_gi x_i
        mean_load += (load - mean_load) * 2 / (done + 2)
        slope = np.where(np.where(load > 1, prices > 0, prices < 1), load - 1, 0)
        # If a mixture of picks reaches the target, no prices will rule it out.
        if np.minimum(mean_load, 1).sum() >= program.target or not slope.any():
            return
        prices -= slope * (bound.excess + 0.5) / (slope * slope).sum()
        np.clip(prices, 0, 1, out=prices)


def entry_bounds(program: Program, row_prices: Floats) -> Iterator[Bound]:
    """Yield the tighter and slower bounds (4), from a price ``p_gi`` for each entry of `shares`."""
    shares, gates = program.shares, program.gates()
    n_columns, widths = shares.shape[1], np.diff(gates.indptr)
    entry_row = np.repeat(np.arange(program.n_rows), np.diff(shares.indptr))
    member_gate = np.repeat(np.arange(len(widths), dtype=np.int64), widths)
    member_entry = np.searchsorted(
        entry_row * n_columns + shares.indices,
        program.owners[member_gate] * n_columns + gates.indices,
    )
    unpriced_keys = member_gate << (_PRICE_BITS + _PLACE_BITS) | member_entry
    # Once a gate's members are sorted by price, these are its cheapest way to open.
    place_in_gate = np.arange(len(member_gate)) - gates.indptr[member_gate]
    cheapest = np.flatnonzero(place_in_gate < program.deficits[member_gate])
    cheapest_gate, gate_starts = (
        member_gate[cheapest],
        np.cumsum(program.deficits) - program.deficits,
    )
    row_starts, price_of_one = np.flatnonzero(program.leads), 2 ** (_PRICE_BITS - 1)

    prices, direction = shares.data * row_prices[entry_row], np.zeros(len(entry_row))
    excesses = []
    for done in range(400):
        whole_prices = np.rint(prices * price_of_one).astype(np.int64)
        keys = np.sort(unpriced_keys | (whole_prices << _PLACE_BITS)[member_entry])
        bought = keys[cheapest] & (MAX_GATE_SIZE - 1)
        gate_costs = np.add.reduceat(whole_prices[bought], gate_starts)
        row_costs = np.minimum.reduceat(gate_costs, row_starts)  # b_g
        weights = np.bincount(shares.indices, whole_prices) / price_of_one  # sum_g p_gi
        unpaid = np.maximum(price_of_one - row_costs, 0).sum() / price_of_one
        bound = Bound.of(program, weights, unpaid)
        yield bound
        excesses.append(bound.excess)
        if done >= 60 and done % 30 == 0 and min(excesses) > 0.9 * min(excesses[:-30]):
            return
        best = np.flatnonzero(
            (gate_costs == row_costs[program.owners]) & (gate_costs < price_of_one)
        )
        opens = np.zeros(len(gate_costs), dtype=bool)
        opens[best[firsts(program.owners[best])]] = True
        direction = 0.8 * direction + bound.flags()[shares.indices]
        direction[bought[opens[cheapest_gate]]] -= 1
        direction[(prices <= 0) & (direction > 0)] = 0
        move = direction * shares.data
        if not move.any():
            return
        prices = np.clip(prices - move * (bound.excess + 0.5) / (move * direction).sum(), 0, 1)


def greedy_picks(program: Program) -> Iterator[Ints]:
    """Yield picks within the caps that tend to make more and more rows cross."""
    by_column = program.shares.T
    missing = program.missing(np.zeros(0, dtype=np.intp))
    deficits, weights = missing, np.zeros(len(program.columns))
    for done in range(8):
        # Favour the rows on the edge of crossing, and remember what earlier rounds favoured.
        distance = (missing - 0.5) ** 2 / np.sqrt(deficits)
        gains = by_column @ (deficits / (1 + distance) ** 2)
        weights += (gains / gains.sum() - weights) * 2 / (done + 2)
        picked = program.heaviest(weights)
        yield picked
        missing = program.missing(picked)
