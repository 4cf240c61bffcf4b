"""Permutations of units within strata that all responses share, made a few at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from sm_fdx._base.typing import Ints
from sm_fdx._scores.flips import random_words


class Permutations:
    """`n_rows` permutations, the identity first.

    Units of one of the `kinds` are alike in the design, so swapping them changes nothing.
    If few distinct arrangements are left, each is used once.
    """

    def __init__(self, strata: Ints, kinds: Ints, n_resamples: int, seed: int) -> None:
        self.n_units = len(strata)
        self._seed = seed
        self._strata = strata
        self._places = np.argsort(strata, kind="stable")
        distinct = log_arrangements(strata, kinds)
        self.enumerated = distinct < math.log(n_resamples + 1.5)
        self.n_rows = round(math.exp(distinct)) if self.enumerated else n_resamples + 1
        self._orders: list[tuple[Ints, Ints]] = []
        if self.enumerated:
            for units in np.split(self._places, np.cumsum(np.bincount(strata))[:-1]):
                if len(set(kinds[units])) > 1:
                    self._orders.append((units, units[list(_arrangements(kinds[units]))]))

    def draw(self, rows: Ints) -> Ints:
        """Return, for the permutations numbered `rows`, the unit that lands in each place."""
        permutations = np.tile(np.arange(self.n_units), (len(rows), 1))
        if self.enumerated:
            for units, orders in self._orders:
                rows, digit = np.divmod(rows, len(orders))
                permutations[:, units] = orders[digit]
            return permutations
        keys = random_words(self._seed, rows, self.n_units)
        if bits := int(self._strata.max()).bit_length():
            keys >>= np.uint64(bits)
            keys |= self._strata.astype(np.uint64) << np.uint64(64 - bits)
        permutations[:, self._places] = np.argsort(keys, axis=1)
        permutations[rows == 0] = np.arange(self.n_units)
        return permutations


def number_alike(columns: np.ndarray) -> Ints:
    """Give units, on the last axis, the same number if they agree in all of the columns."""
    return np.unique(columns.reshape(-1, columns.shape[-1]), axis=1, return_inverse=True)[1].ravel()


def log_arrangements(strata: Ints, kinds: Ints) -> float:
    """Return the log of the number of distinct ways to arrange `kinds` within `strata`."""
    _, counts = np.unique(strata * (kinds.max() + 1) + kinds, return_counts=True)
    return float(special.gammaln(np.bincount(strata) + 1).sum() - special.gammaln(counts + 1).sum())


def _arrangements(kinds: Ints) -> Iterator[list[int]]:
    """Yield one permutation for each distinct arrangement, the identity first."""
    members = [np.flatnonzero(kinds == kind).tolist() for kind in np.unique(kinds)]
    order = list(range(len(kinds)))
    identity = order.copy()

    def fill(level: int, free: list[int]) -> Iterator[list[int]]:
        if level == len(members):
            yield order.copy()
            return
        for places in itertools.combinations(free, len(members[level])):
            for place, unit in zip(places, members[level], strict=True):
                order[place] = unit
            yield from fill(level + 1, sorted(set(free) - set(places)))

    yield identity
    yield from (arrangement for arrangement in fill(0, identity) if arrangement != identity)
