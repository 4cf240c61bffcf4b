"""Sign flips that all responses share, made a few at a time."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from sm_fdx._base.typing import Floats, Ints

# The eight signs that each byte stands for; a set bit is -1.
_SIGNS = 1.0 - 2.0 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], 1, bitorder="little")
_UNITS_AT_ONCE = 2048
_KEPT_SIGNS = 2**20
# The most signs that are held as one byte each.
_UNPACKED = 2**22


def random_words(seed: int, rows: Ints, width: int) -> Ints:
    """Return `width` random words for each of the rising `rows`.

    Row g owns a fixed stretch of one stream, so any worker can make any row alone.
    """
    stream, reached = np.random.PCG64(seed), 0
    parts = []
    for run in np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1):
        stream.advance((int(run[0]) - reached) * width)
        parts.append(stream.random_raw(len(run) * width))
        reached = int(run[-1]) + 1
    return np.concatenate(parts).reshape(len(rows), width)


class Flips:
    """`n_rows` flips of `n_units` signs, the identity first.

    They are the given `signs`, if any, all that exist if those are few, and else random.
    """

    def __init__(self, n_units: int, n_resamples: int, seed: int, signs: FlipTile | None = None):
        self.n_units = n_units
        self._seed = seed
        self.enumerated = signs is None and n_units < 62 and 2**n_units <= n_resamples + 1
        self.n_rows = 2**n_units if self.enumerated else n_resamples + 1
        self._given = None
        self._recent: dict[bytes, FlipTile] = {}
        if signs is not None:
            self.n_rows, self._given = signs.size, signs.bits

    def draw(self, rows: Ints) -> FlipTile:
        """Return the flips numbered `rows`."""
        if self.n_rows * self.n_units > _KEPT_SIGNS:
            return self._make(rows)
        # Every batch of a pass asks for the same tiles.
        if (tile := self._recent.get(key := rows.tobytes())) is None:
            if len(self._recent) > self.n_rows // 100 + 4:
                self._recent = {}
            tile = self._recent[key] = self._make(rows)
        return tile

    def split(self, subsets: list[Ints]) -> list[FlipTile]:
        """Return all flips of each subset of the units, in one pass over the random stream."""
        parts = [np.empty((self.n_rows, (len(units) + 7) // 8), np.uint8) for units in subsets]
        step = max(1, _UNPACKED // self.n_units)
        for start in range(0, self.n_rows, step):
            rows = np.arange(start, min(start + step, self.n_rows))
            bits = np.unpackbits(self._make(rows).bits, axis=1, bitorder="little")
            for part, units in zip(parts, subsets, strict=True):
                part[rows] = np.packbits(bits.take(units, axis=1), axis=1, bitorder="little")
        return [FlipTile(part, len(units)) for part, units in zip(parts, subsets, strict=True)]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_recent": {}}

    def _make(self, rows: Ints) -> FlipTile:
        if self._given is not None:
            return FlipTile(self._given[rows], self.n_units)
        if self.enumerated:
            words = rows[:, None].copy()
        else:
            words = random_words(self._seed, rows, (self.n_units + 63) // 64)
            words[rows == 0] = 0
        return FlipTile(words.astype("<u8").view(np.uint8), self.n_units)

    def least_pvalue(self, n_units: int, two_sided: bool) -> float:
        """Return the smallest p-value open to a response that has `n_units` of the units."""
        if self._given is None:
            return max(1 / self.n_rows, (1 + two_sided) * 0.5**n_units)
        negative = np.unpackbits(self._given, axis=1).sum(axis=1)
        return float(np.mean((negative == 0) | (two_sided & (negative == self.n_units))))


class FlipTile:
    """A few flips, held as bits."""

    def __init__(self, bits: Ints, n_units: int) -> None:
        self.bits = bits
        self._n_units = n_units
        self._bytes: Ints | None = None
        self.size = len(bits)

    @classmethod
    def of(cls, signs: Floats) -> FlipTile:
        """Pack flips by units of 1 and -1."""
        return cls(np.packbits(signs < 0, axis=1, bitorder="little"), signs.shape[1])

    def take(self, units: Ints) -> FlipTile:
        """Return these flips of some of the units."""
        bits = np.unpackbits(self.bits, axis=1, bitorder="little").take(units, axis=1)
        return FlipTile(np.packbits(bits, axis=1, bitorder="little"), len(units))

    def of_units(self, units: Ints) -> Floats:
        """Return the signs of an array of units, with the flips on a new last axis."""
        if self._bytes is None:
            # Eight flips of a unit now share a byte, which one look-up turns into their signs.
            bits = np.unpackbits(self.bits.T, axis=0, bitorder="little")
            self._bytes = np.packbits(bits, axis=1, bitorder="little")
        return _SIGNS.take(self._bytes[units], axis=0).reshape(*units.shape, -1)[..., : self.size]

    @cached_property
    def by_flip(self) -> Floats:
        """Flips by units."""
        return np.ascontiguousarray(self._unpack(0, self._n_units))

    @cached_property
    def single(self) -> Floats:
        """Units by flips, in single precision."""
        return self.by_flip.T.astype(np.float32, "C")

    def sums(self, forms: Floats) -> Floats:
        """Return the signed sums along the last axis of `forms`, which becomes the flips'."""
        flat = forms.reshape(-1, self._n_units)
        if self._n_units <= _UNITS_AT_ONCE:
            sums = flat @ self.by_flip.T
        else:
            sums = np.zeros((len(flat), self.size))
            for start in range(0, self._n_units, _UNITS_AT_ONCE):
                stop = min(start + _UNITS_AT_ONCE, self._n_units)
                sums += flat[:, start:stop] @ self._unpack(start, stop).T
        return sums.reshape(*forms.shape[:-1], self.size)

    def _unpack(self, start: int, stop: int) -> Floats:
        signs = _SIGNS.take(self.bits[:, start // 8 : (stop + 7) // 8], axis=0)
        return signs.reshape(self.size, -1)[:, : stop - start]
