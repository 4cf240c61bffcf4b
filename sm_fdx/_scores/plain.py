"""Flips of plain contributions: one number for each unit, and one product for any model.

"Plain contributions" in docs/method.md has the symbols.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import inverse_or_zero
from sm_fdx._glm.linalg import dot
from sm_fdx._scores.flips import FlipTile
from sm_fdx._scores.screen import MOST_UNITS, Screen, SeparateDesignScreen
from sm_fdx._scores.statistic import VANISHING, normal_equivalent


def gram(parts: Floats) -> Floats:
    """Return ``sum_c nu_c nu_c'`` of responses by columns by units."""
    return parts @ parts.swapaxes(1, 2)


def larger(first: Floats, second: Floats) -> Floats:
    """Return the larger of two variances in every direction, however the columns are coded.

    Both are responses by columns by columns, and positive semidefinite.
    """
    if first.shape[-1] == 1:
        return np.maximum(first, second)
    root = _inverse_root(first + second)[0].swapaxes(1, 2)
    values, vectors = np.linalg.eigh(np.nan_to_num(root.swapaxes(1, 2) @ (second - first) @ root))
    return first + gram((first + second) @ root @ vectors * np.sqrt(values.clip(0))[:, None])


def _inverse_root(variance: Floats) -> tuple[Floats, Ints]:
    """Return matrices that give a vector of this variance the identity's, and their ranks."""
    scale = inverse_or_zero(np.sqrt(np.diagonal(variance, axis1=1, axis2=2)))[:, None]
    if variance.shape[1] == 1:
        return scale, np.count_nonzero(scale[:, 0], axis=1)
    scaled = variance * scale * scale.swapaxes(1, 2)
    sound = np.isfinite(scaled).all(axis=(1, 2), keepdims=True)
    values, vectors = np.linalg.eigh(np.where(sound, scaled, 0.0))
    roots = inverse_or_zero(np.sqrt(np.where(values > VANISHING, values, 0.0)))
    whitening = roots[:, :, None] * vectors.swapaxes(1, 2) * scale
    return np.where(sound, whitening, np.nan), np.count_nonzero(roots, axis=1)


def _combine(sums: Floats, df: Ints) -> Floats:
    """Turn whitened sums, responses by columns by resamples, into statistics."""
    if sums.shape[1] == 1:
        return sums[:, 0]
    statistics = np.sqrt(np.einsum("mkw,mkw->mw", sums, sums))
    for count in np.unique(df[df > 1]):
        statistics[df == count] = normal_equivalent(statistics[df == count], int(count))
    return statistics


@dataclass(frozen=True)
class Contributions:
    """Each unit's part `nu` of a score: responses by tested columns by units.

    A flip ``f`` has the statistic ``sum f nu / sqrt(sum nu**2)``, and a joint test the ``|z|``
    with the chi-square tail of that quadratic form. A column that is all zero does not count.
    Calling the object with a tile of flips writes their statistics, so it is a `Kernel`.
    """

    nu: Floats

    @cached_property
    def variance(self) -> Floats:
        """The variance of the flipped sums, responses by columns by columns."""
        return gram(self.nu)

    @cached_property
    def _whitening(self) -> tuple[Floats, Ints]:
        return _inverse_root(self.variance)

    @cached_property
    def _forms(self) -> Floats:
        root = self._whitening[0]
        return root * self.nu if root.shape[1] == 1 else root @ self.nu

    def observed(self, variance: Floats | None = None, score: Floats | None = None) -> Floats:
        """Return the signed statistic of the data, which is NaN where `nu` is not finite.

        Parameters
        ----------
        variance : ndarray, optional
            Responses by columns by columns; by default that of the flips.
        score : ndarray, optional
            Responses by columns; by default the sum of `nu`.
        """
        score = (self.nu.sum(axis=2) if score is None else score)[:, :, None]
        whitening, df = self._whitening
        root, rank = (whitening, df) if variance is None else _inverse_root(variance)
        statistics = _combine(root @ score, rank)[:, 0]
        # A statistic that no flip can reach would get a p-value that the units cannot support.
        if self.nu.shape[1] == 1:
            reach = dot(np.abs(self.nu[:, 0]), np.ones(self.nu.shape[2])) * whitening[:, 0, 0]
        else:
            signs = np.where(self._forms.swapaxes(1, 2) @ (whitening @ score) < 0, -1.0, 1.0)
            reach = _combine(self._forms @ signs, df)[:, 0]
        return np.clip(statistics, -reach, reach)

    def __call__(self, flips: FlipTile, out: Floats) -> None:
        """Write the signed statistics, responses by flips, to `out`."""
        out[:] = _combine(flips.sums(self._forms), self._whitening[1])

    def screen(self) -> Screen | None:
        """Return a faster way to the same statistics, if there is one."""
        if self.nu.shape[1] > 1 or self.nu.shape[2] > MOST_UNITS:
            return None
        screen = SeparateDesignScreen(self._forms)
        return screen if screen.usable else None
