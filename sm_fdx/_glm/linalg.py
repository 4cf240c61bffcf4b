"""Group sums and orthonormal bases, for one response at a time but many in one call."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_fdx._base.typing import Bools, Floats, Ints

# A column is redundant if less than this share of its length is new.
_REDUNDANT = 1e-11


def pick(array: Floats, which: Ints | Bools | slice) -> Floats:
    """Select responses from an array that may be shared by all."""
    return array if len(array) == 1 else array[which]


def dot(a: Floats, b: Floats) -> Floats:
    """Return inner products along the last axis."""
    return (a[..., None, :] @ b[..., None])[..., 0, 0]


def inverse_or_zero(values: Floats) -> Floats:
    """Return 1 / values, with 0 for 0."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values != 0)


class Groups:
    """A partition of the last axis into `size` groups, by `codes` from 0."""

    def __init__(self, codes: Ints, size: int | None = None) -> None:
        self.codes = codes
        self.size = int(codes.max(initial=-1)) + 1 if size is None else size
        self.counts = np.bincount(codes, minlength=self.size)
        self._order = None if (np.diff(codes) >= 0).all() else np.argsort(codes, kind="stable")
        self._used = np.flatnonzero(self.counts)
        self._starts = (np.cumsum(self.counts) - self.counts)[self._used]

    @property
    def firsts(self) -> Ints:
        """The position of the first member of each group that has any."""
        return self._starts if self._order is None else self._order[self._starts]

    def sum(self, values: Floats) -> Floats:
        """Add up each group. The result may be `values` itself."""
        if self._order is not None:
            values = values.take(self._order, axis=-1)
        if len(self._used) < len(self.codes):
            values = np.add.reduceat(values, self._starts, axis=-1)
        if len(self._used) == self.size:
            return values
        sums = np.zeros((*values.shape[:-1], self.size))
        sums[..., self._used] = values
        return sums

    def spread(self, values: Floats) -> Floats:
        """Give each member its group's value."""
        return values.take(self.codes, axis=-1)

    def constants(self, values: np.ndarray) -> np.ndarray | None:
        """Return each group's value along the last axis, or None if some group has several."""
        first = values[..., self.firsts]
        return first if (self.spread(first) == values).all() else None


@dataclass(frozen=True)
class Basis:
    """An orthonormal basis of a weighted design.

    Attributes
    ----------
    dense : ndarray
        Responses by columns by rows. A redundant column is all zero.
    triangle : ndarray
        The weighted columns, less their part in the levels, are ``triangle.T @ dense``.
    levels : Groups or None
        An absorbed factor. Its dummy columns are never formed.
    indicator : ndarray or None
        Each row's entry in the unit-length column of its own level.
    """

    dense: Floats
    triangle: Floats
    levels: Groups | None = None
    indicator: Floats | None = None

    @classmethod
    def of(cls, columns: Floats, weights: Floats, levels: Groups | None = None) -> Basis:
        """Orthonormalize ``weights * columns`` together with the weighted `levels`."""
        indicator = None
        if levels is not None:
            norms = np.sqrt(levels.sum(weights * weights))
            indicator = weights * levels.spread(inverse_or_zero(norms))
        empty = cls(columns[:1, :0], np.empty((1, 0, 0)), levels, indicator)
        return cls(*empty.complement(columns * weights[:, None]), levels, indicator)

    @property
    def kept(self) -> Bools:
        """Which dense columns are not redundant."""
        return np.diagonal(self.triangle, axis1=1, axis2=2) > 0

    def rank(self) -> Ints:
        """Count the independent columns, absorbed levels included."""
        rank = self.kept.sum(axis=1)
        if self.levels is None or self.indicator is None:
            return rank
        return rank + np.count_nonzero(self.levels.sum(np.abs(self.indicator)), axis=1)

    def take(self, which: Ints | slice) -> Basis:
        """Select responses."""
        indicator = None if self.indicator is None else pick(self.indicator, which)
        return Basis(pick(self.dense, which), pick(self.triangle, which), self.levels, indicator)

    def residual(self, vector: Floats) -> Floats:
        """Return what the basis leaves of one vector for each response."""
        if self.levels is not None and self.indicator is not None:
            means = self.levels.sum(self.indicator * vector)
            vector = vector - self.indicator * self.levels.spread(means)
        return _remove(self.dense, vector)[0]

    def complement(self, columns: Floats) -> tuple[Floats, Floats]:
        """Orthonormalize what the basis leaves of `columns`, in their order.

        Gram-Schmidt, run twice, judges each column against its own length. So neither the
        scale of a covariate nor a large mean costs accuracy.
        """
        sizes = [
            len(columns),
            len(self.dense),
            1 if self.indicator is None else len(self.indicator),
        ]
        m, (k, n) = max(sizes), columns.shape[1:]
        found, triangle = np.zeros((m, k, n)), np.zeros((m, k, k))
        for j in range(k):
            vector = np.ascontiguousarray(columns[:, j])
            length = np.sqrt(dot(vector, vector))
            for _ in range(2):
                vector, loadings = _remove(found[:, :j], self.residual(vector))
                triangle[:, :j, j] += loadings
            left = np.sqrt(dot(vector, vector))
            triangle[:, j, j] = np.where(left > _REDUNDANT * length, left, 0.0)
            found[:, j] = vector * inverse_or_zero(triangle[:, j, j])[:, None]
        return found, triangle

    def estimands(self, contrasts: Floats) -> tuple[Floats, Bools]:
        """Express combinations of the design's coefficients in this basis.

        Also tell which of them the rows identify.
        """
        lengths = np.sqrt((self.triangle**2).sum(axis=1))
        lengths[lengths == 0] = 1.0
        scaled = self.triangle / lengths[:, None]
        diagonal = np.arange(scaled.shape[1])
        scaled[:, diagonal, diagonal] += ~self.kept
        contrasts = contrasts / lengths[:, None]
        weights = contrasts @ np.linalg.inv(scaled)
        # The inverse's column for a redundant covariate is a direction that no row sees.
        unseen = np.abs(weights * ~self.kept[:, None]).max(axis=2, initial=0.0)
        return weights, unseen <= 1e-7 * np.abs(contrasts).max(axis=2, initial=0.0)


def _remove(dense: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """Take the parts along orthonormal `dense` out of `vector`, and return their sizes too."""
    if not dense.shape[1]:
        return vector, np.zeros((1, 0))
    loadings = (dense @ vector[:, :, None])[:, :, 0]
    return vector - combine(loadings, dense), loadings


def combine(coefficients: Floats, columns: Floats) -> Floats:
    """Return each response's linear combination of its columns."""
    if columns.shape[1] == 1:
        return coefficients * columns[:, 0]
    return (coefficients[:, None] @ columns)[:, 0]
