"""From scores and their variances to one statistic on the normal scale."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import interpolate, special

from sm_fdx._base.typing import Floats, Ints

# A variance below this share of its usual size is rounding, and the score with it: 0/0 is 0.
VANISHING = 1e-12
_KNOTS_PER_UNIT = 256
_TABLE_END = 32


def pairs(k: int) -> list[tuple[int, int]]:
    """List the lower triangle of a k-by-k matrix, in the order that variances are kept."""
    return [(a, b) for a in range(k) for b in range(a + 1)]


def diagonal(k: int) -> Floats:
    """Return the identity matrix's entries, in the order of `pairs`."""
    return np.array([float(a == b) for a, b in pairs(k)])


def standardize(
    score: Floats, variance: Floats, floor: Floats | float, df: Ints, out: Floats
) -> None:
    """Write ``S / sqrt(v)``, or for several columns the ``|z|`` with the tail of ``S'inv(v)S``.

    `score` is columns by responses by resamples, and `variance` likewise by `pairs`. Both are
    overwritten.
    """
    k = len(score)
    if k == 1:
        root = np.maximum(variance[0], floor, out=variance[0])
        np.divide(score[0], np.sqrt(root, out=root), out=out)
        return
    # Gaussian elimination, one whole row of the lower triangle at a time.
    rows = [variance[a * (a + 1) // 2 :][: a + 1] for a in range(k)]
    out[:] = 0.0
    for j in range(k):
        inverse = np.where(rows[j][j] > floor, 1 / rows[j][j], 0.0)
        out += score[j] * score[j] * inverse
        if j + 1 < k:
            column = np.stack([row[j] for row in rows[j + 1 :]])
            ratios = column * inverse
            score[j + 1 :] -= ratios * score[j]
            for count, (row, ratio) in enumerate(zip(rows[j + 1 :], ratios, strict=True), 1):
                row[j + 1 :] -= ratio * column[:count]
    np.sqrt(out, out=out)
    for count in np.unique(df[df > 1]):
        out[df == count] = normal_equivalent(out[df == count], int(count))


def normal_equivalent(root: Floats, df: int) -> Floats:
    """Return the ``|z|`` whose two-sided tail is that of ``root**2`` under chi-square(`df`).

    A spline stands in for the special functions, which would cost more than all else.
    """
    inside = root < _TABLE_END
    scaled = np.where(inside, root, 0.0) * _KNOTS_PER_UNIT
    knot = scaled.astype(np.intp)
    scaled -= knot
    first, *rest = _spline(df)
    z = first.take(knot)
    for coefficients in rest:
        z *= scaled
        z += coefficients.take(knot)
    if not inside.all():
        z[~inside] = _exact(root[~inside], df)
    return np.maximum(z, 0.0, out=z)


@cache
def _spline(df: int) -> Floats:
    knots = np.arange(_TABLE_END * _KNOTS_PER_UNIT + 1)
    values = _exact(knots / _KNOTS_PER_UNIT, df)
    return np.ascontiguousarray(interpolate.CubicSpline(knots, values).c)


def _exact(root: Floats, df: int) -> Floats:
    half = root * root / 2
    with np.errstate(divide="ignore"):
        log_tail = np.log(special.gammaincc(df / 2, half))
    if (far := log_tail < -600).any():
        # The tail underflows, but for whole df it is a finite sum whose logs do not.
        powers = np.arange(df / 2 - 1, -0.25, -1.0)[:, None]
        terms = powers * np.log(half[far]) - special.gammaln(powers + 1) - half[far]
        if df % 2:
            terms = np.vstack([terms, np.log(2) + special.log_ndtr(-root[far])])
        log_tail[far] = special.logsumexp(terms, axis=0)
    return -special.ndtri_exp(log_tail - np.log(2))
