"""Flipped statistics in single precision, with a proven bound on their error.

Nearly all resampled statistics matter only by lying above or below some value, and single
precision settles that at half the cost. The few that it cannot settle are computed again in
double precision. This applies to flips of a single column, with no absorbed factor across the
units and at most 1,500 units.

The bound. Scale the observed variance to 1. Let ``u = 2**-24``, ``n`` be the number of units, and
``N`` the sum of the absolute terms of a signed sum. In any order of summation, and wherever
``v >= L = 1/4``, the errors are at most::

    a sum                         g N,  where g = 1.01 (n + 4) u
    v, with q products of sums    E = (2 g + 1.01 (q + 4) u) (1 + sum of N N')
    T = S / sqrt(v)               g N_S / sqrt(L - E) + |T| (E / (2 (L - E)) + 4 u)

The last line follows from ``|sqrt(1 + x) - 1| <= x / 2`` for ``x >= 0``, applied to whichever of
the two variances is larger. A statistic is computed again if its variance is below ``L``, or if the
bound leaves open whether it is among its resample's largest, or on which side of its observed value
it lies. If that happens to more than a few in a hundred, as with heavily tied data, the whole block
goes to double precision.

With a design that all responses share, the ``C'G`` of studentized.py is one quadratic form in
``f r``. Its eigenvectors turn it into a signed sum of squares, so that two balanced groups need two
matrix products instead of three.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from sm_fdx._base.threads import checkpoint
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.linalg import dot
from sm_fdx._scores.flips import FlipTile
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.statistic import VANISHING

_ROUNDOFF = 2.0**-24
# Below this share of its observed value a variance is not trusted to single precision.
_LEAST_VARIANCE = 1 / 4
# The bound grows with the number of units, and beyond this many it would settle too little.
MOST_UNITS = 1500
# Values in the arrays that one step works on, which should stay in the cache.
_SUMS, _GATHERED = 2**18, 2**15
# Beside a single matrix product the comparisons matter, and they are faster along longer rows.
_WIDE_FLIPS, _WIDE_VALUES = 1024, 2**21


@dataclass(frozen=True)
class RatioOfSums:
    """A flipped statistic ``S / sqrt(1 + C'G)``.

    ``S``, ``C`` and ``G`` are signed sums of the rows of `design` times `residuals`, in that
    order. `design` has a first axis of length 1 if all responses share it.
    """

    design: Floats
    residuals: Floats


class Screen(ABC):
    """Gives a batch's statistics roughly, or a few of them exactly.

    Attributes
    ----------
    absolute, relative : float
        A rough value ``t`` is within ``absolute + relative * abs(t)`` of the exact one.
    most_exact : float
        The share of a tile beyond which computing all of it exactly is faster.
    least_flips : int
        How many flips to take at once, if more than the usual tile's are faster.
    """

    most_exact: float
    least_flips = 0

    def _bound(self, n_units: int, n_terms: int, score_size: float, change_size: float) -> None:
        """Bound the error, given what the absolute terms of ``S`` and ``v - 1`` add up to."""
        each_sum = 1.01 * (n_units + 4) * _ROUNDOFF
        variance = (2 * each_sum + 1.01 * (n_terms + 4) * _ROUNDOFF) * (1 + change_size)
        self.absolute = self.relative = np.inf
        if variance < _LEAST_VARIANCE / 4:
            least = _LEAST_VARIANCE - variance if n_terms else 1.0
            self.absolute = each_sum * score_size / np.sqrt(least) + 1e-30
            self.relative = (variance / (2 * least) if n_terms else 0.0) + 4 * _ROUNDOFF

    @property
    def usable(self) -> bool:
        """Whether the bound is small enough to rule out overflow, and to be of use."""
        return bool(self.absolute < 1 and self.relative < 0.1)

    def margin(self, values: Floats) -> Floats:
        """Return how far rough values must be from `values` to lie on the same side as exact."""
        # A little more allows for rounding the margin, and the value that it is added to.
        widen = 1.001 / (1 - float(self.relative))
        slope = widen * float(self.relative) + 4 * _ROUNDOFF
        return np.minimum(np.abs(values), 1e30) * slope + widen * float(self.absolute)

    @abstractmethod
    def rough(self, flips: FlipTile, out: Floats) -> None:
        """Write responses by flips to `out`: NaN where the bound does not hold."""

    def exact(self, flips: FlipTile, responses: Ints, places: Ints) -> Floats:
        """Return the statistics of these responses under the flips in these places."""
        statistics, signs = np.empty(len(responses)), flips.by_flip
        step = max(16, _GATHERED // signs.shape[1])
        for start in range(0, len(statistics), step):
            some = slice(start, start + step)
            score, change = self._exact(responses[some], signs.take(places[some], axis=0))
            statistics[some] = score / np.sqrt(np.maximum(1 + change, VANISHING))
        return statistics

    @abstractmethod
    def _exact(self, responses: Ints, signs: Floats) -> tuple[Floats, Floats | float]:
        """Return ``S`` and ``v - 1``, for one response under each row of `signs`."""


def _divide(score: Floats, variance: Floats, out: Floats) -> None:
    if not variance.min() >= _LEAST_VARIANCE:
        variance[variance < _LEAST_VARIANCE] = np.nan
    np.divide(score, np.sqrt(variance, out=variance), out=out)


class SharedDesignScreen(Screen):
    """With one design, the flips go into the design and the residuals are used as they are.

    ``C'G`` is then a quadratic form in the flipped residuals. Its eigenvectors make it a signed
    sum of squares, of which a balanced design needs far fewer than it has linear forms.
    """

    most_exact = 0.1

    def __init__(self, ratio: RatioOfSums) -> None:
        design, n_nuisance = ratio.design[0], ratio.design.shape[1] // 2
        self._residuals, self._single = ratio.residuals, ratio.residuals.astype(np.float32)
        span, triangle = np.linalg.qr(design[1:].T)
        product = triangle[:, :n_nuisance] @ triangle[:, n_nuisance:].T
        values, vectors = np.linalg.eigh((product + product.T) / 2)
        square = float(dot(ratio.residuals, ratio.residuals).max())
        # What is left out here is rounding: under 1e-15 of the form.
        kept = np.abs(values) > 1e-15 * np.abs(values).max(initial=0.0)
        self._signs = np.sign(values[kept])
        self._design = np.vstack(
            [design[0], (span @ (vectors * np.sqrt(np.abs(values)))[:, kept]).T]
        )
        self._single_design = self._design.astype(np.float32)
        if not len(self._signs):
            self.least_flips = min(_WIDE_FLIPS, _WIDE_VALUES // len(self._single) // 8 * 8)
        score_size = float(np.sqrt(dot(design[0], design[0]) * square))
        self._bound(design.shape[1], len(self._signs), score_size, np.abs(values).sum() * square)

    def rough(self, flips: FlipTile, out: Floats) -> None:
        """Write responses by flips to `out`: NaN where the bound does not hold."""
        signs, designs = flips.single, self._single_design[:, :, None]
        if len(designs) == 1:
            np.matmul(self._single, designs[0] * signs, out=out)
            return
        # Three arrays stay in the cache, unless packing the linear forms anew would cost more.
        forms, least = designs * signs, max(_SUMS // 4 // flips.size, 2 * len(signs))
        step = -(-len(out) // max(1, len(out) // least))
        both = np.empty((2, step, flips.size), np.float32)
        for start in range(0, len(out), step):
            residuals, score = self._single[start : start + step], out[start : start + step]
            variance, sums = both[:, : len(score)]
            for i, sign in enumerate(self._signs):
                checkpoint()
                np.square(np.matmul(residuals, forms[1 + i], out=sums), out=sums)
                (np.add if sign > 0 else np.subtract)(variance if i else 1, sums, out=variance)
            _divide(np.matmul(residuals, forms[0], out=score), variance, score)

    def _exact(self, responses: Ints, signs: Floats) -> tuple[Floats, Floats | float]:
        signs *= self._residuals.take(responses, axis=0)
        sums = signs @ self._design.T
        return sums[:, 0], sums[:, 1:] ** 2 @ self._signs


class SeparateDesignScreen(Screen):
    """Each response has `forms` of its own: ``S``, ``C`` and ``G`` by units."""

    most_exact = 0.06

    def __init__(self, forms: Floats) -> None:
        self._forms = forms
        n_responses, n_forms, n_units = forms.shape
        self._half = half = n_forms // 2
        step = max(1, _SUMS // (256 * n_forms))
        self._spans = [slice(start, start + step) for start in range(0, n_responses, step)]
        self._single = [forms[x].swapaxes(0, 1).astype(np.float32, "C") for x in self._spans]
        sizes = np.abs(forms) @ np.ones(n_units)
        change_size = dot(sizes[:, 1 : 1 + half], sizes[:, 1 + half :]).max()
        self._bound(n_units, half, sizes[:, 0].max(), change_size + 1e-30 * sizes.max() ** 2)

    def rough(self, flips: FlipTile, out: Floats) -> None:
        """Write responses by flips to `out`: NaN where the bound does not hold."""
        half, signs = self._half, flips.single
        for span, forms in zip(self._spans, self._single, strict=True):
            checkpoint()
            if not half:
                np.matmul(forms[0], signs, out=out[span])
                continue
            sums = (forms.reshape(-1, len(signs)) @ signs).reshape(len(forms), -1, flips.size)
            if half == 1:
                variance = np.multiply(sums[1], sums[2], out=sums[1])
            else:
                variance = np.einsum("jmw,jmw->mw", sums[1 : 1 + half], sums[1 + half :])
            variance += 1
            _divide(sums[0], variance, out[span])

    def _exact(self, responses: Ints, signs: Floats) -> tuple[Floats, Floats | float]:
        sums = np.einsum("epu,eu->pe", self._forms.take(responses, axis=0), signs)
        return sums[0], (sums[1 : 1 + self._half] * sums[1 + self._half :]).sum(axis=0)


def share_design(scores: Scores) -> Scores:
    """Keep one design if all agree to rounding, as where a null model has only an intercept."""
    if len(scores.b) == 1 or (scores.dof != scores.dof[0]).any():
        return scores
    for columns in (scores.b, scores.basis.dense):
        tolerance = 1e-14 * np.abs(columns[0]).max(axis=1, keepdims=True, initial=0.0)
        if not all((np.ptp(some, axis=0) <= tolerance).all() for some in (columns[:2], columns)):
            return scores
    return replace(scores, b=scores.b[:1], basis=scores.basis.take(slice(1)))


def make_screen(ratio: RatioOfSums, units: Groups) -> Screen | None:
    """Return the screen that suits a batch, or None if its bound would be too wide."""
    if not (np.isfinite(ratio.design).all() and np.isfinite(ratio.residuals[:, 0]).all()):
        return None
    by_row = units.size == len(units.codes) and (units.firsts == np.arange(units.size)).all()
    screen: Screen
    if by_row and len(ratio.design) == 1:
        screen = SharedDesignScreen(ratio)
    else:
        screen = SeparateDesignScreen(units.sum(ratio.design * ratio.residuals[:, None]))
    return screen if screen.usable else None
