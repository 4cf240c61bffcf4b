"""Moments of each response's score contributions, for the checks and the corrections.

With the full model's residuals ``e``, a unit contributes ``s = b'e`` to the score and has the sum
of squares ``q = e'e``. _corrections/skew.py has the formulas of the third moments. To add a
measure, name it in `MEASURES` and fill it in `measure`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._glm.groups import Groups, inverse_or_zero
from sm_fdx._glm.linalg import combine, dot, pick
from sm_fdx._scores.layout import Cells
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.statistic import VANISHING
from sm_fdx._study.units import MATCHED

MEASURES = np.dtype(
    [
        ("dof", np.int32),  # The null model's residual degrees of freedom.
        ("active", np.int32),  # How many units contribute to the score.
        ("effective_n", np.float32),  # Kish's effective sample size of their weights b'b.
        ("negligible_share", np.float32),  # The share of the rows of negligible weight.
        ("df", np.int32),  # The rank of the tested columns.
        ("split", np.float32),  # The score's share in matched sets that do not flip whole.
        ("one_sample", np.bool_),  # Whether no intercept balances the tested column.
        ("skew", np.float64),  # The score's skewness; NaN in a joint test.
        ("skew_square", np.float32),  # The square of that, summed over the tested columns.
        ("skew_if_iid", np.float32),  # That skewness, if all units' errors are equally skewed.
        ("coskew", np.float64),  # The score's covariance with q: 0 for exchangeable errors.
        ("coskew_square", np.float32),  # The square of that, summed over the tested columns.
        ("coskew_noise", np.float32),  # The sampling variance, which that square includes.
        ("ratio", np.float64),  # The score's sandwich variance over its model-based one.
        # How q grows with b. In two equal groups it is (v1 - v0) / (v1 + v0).
        ("variance_trend", np.float32),
        ("effective_n_squares", np.float32),  # Kish's effective sample size of the q.
        ("leverage", np.float32),  # The mean leverage weighted by s**2, less what b implies.
        ("mean", np.float64),  # The response's weighted mean.
        ("variance", np.float64),  # The null model's Pearson sum of squares over `dof`.
    ]
)

#: A unit contributes to the score if it holds more than this of the tested columns' squares.
ACTIVE_WEIGHT = 1e-20
# A row is negligible if it weighs less than this share of an average row.
_NEGLIGIBLE = 0.05
# The moments need many temporary arrays, which stay in the cache with this many values each.
_CACHED = 2**17


@dataclass(frozen=True)
class UnitSums:
    """Each unit's `s`, responses by tested columns by units, and its `q`, responses by units.

    `t` is a unit's sum of residuals over the root of its size, `total` the sum of `q`, and `model`
    the variance of the score if all rows are alike.
    """

    s: Floats
    q: Floats
    t: Floats
    total: Floats
    model: Floats

    @staticmethod
    def residuals(scores: Scores) -> Floats:
        """Take the tested columns out of the null model's residuals."""
        fitted = combine((scores.b @ scores.r[:, :, None])[:, :, 0], scores.b)
        return np.subtract(scores.r, fitted, out=fitted)

    @staticmethod
    def one_minus_leverage(scores: Scores) -> Floats:
        """Return one less each row's leverage in the full model; 0 if its residual says nothing."""
        basis = scores.basis
        complement = 1 - (scores.b**2).sum(axis=1) - (basis.dense**2).sum(axis=1)
        if basis.indicator is not None:
            complement = complement - basis.indicator**2
        return np.where((complement > 1e-6) & (scores.a > 0), complement, 0.0)

    @classmethod
    def of(cls, scores: Scores, units: Groups) -> UnitSums:
        """Sum over the units."""
        e = cls.residuals(scores)
        total = dot(e, e)
        # What a perfect fit leaves is rounding, whose skew would depend on the order of the rows.
        perfect = total < VANISHING
        e[perfect] = total[perfect] = 0.0
        s = units.sum(scores.b * e[:, None])
        t, q = units.sum(e), units.sum(e * e)
        if units.counts.max() > 1:
            t *= inverse_or_zero(np.sqrt(units.counts))
        return cls(s, q, t, total, total / np.maximum(scores.dof - scores.df, 1))

    @property
    def coskew_scale(self) -> Floats:
        """What turns ``s * q`` into a unit's part of ``coskew``."""
        return inverse_or_zero(self.total * np.sqrt(self.model))


def measure(scores: Scores, units: Groups, factors: list[Cells], mean: Floats) -> Floats:
    """Return one `MEASURES` entry for each response."""
    measures = np.zeros(len(scores.r), MEASURES)
    squares = (scores.b * scores.b).sum(axis=1)
    weight = units.sum(squares)
    measures["dof"], measures["df"] = scores.dof, scores.df
    measures["active"] = np.count_nonzero(weight > ACTIVE_WEIGHT, axis=1)
    measures["effective_n"] = scores.df**2 / dot(weight, weight)
    used = np.count_nonzero(scores.a, axis=1)
    n_weighted = np.count_nonzero(
        squares > (_NEGLIGIBLE * squares.sum(axis=1) / used)[:, None], axis=1
    )
    measures["negligible_share"] = 1 - n_weighted / used
    for cells in factors:
        present = cells.level.sum((cells.sum(np.abs(scores.a)) > 0).astype(float))
        small = ((present > 1) & (present <= MATCHED)).astype(float)
        share = dot(cells.level.sum(cells.sum(squares)), small) / scores.df
        measures["split"] = np.maximum(measures["split"], share)
    measures["one_sample"] = dot(scores.b[:, 0], scores.a) ** 2 > 0.25 * dot(scores.a, scores.a)
    measures["mean"], measures["variance"] = mean, scores.square / scores.dof
    count, step = np.minimum(used, units.size), max(1, _CACHED // scores.r.shape[1])
    for some in (slice(start, start + step) for start in range(0, len(measures), step)):
        _add_moments(
            measures[some], scores.take(some), units, pick(weight, some), pick(count, some)
        )
    return measures


def _leverage(scores: Scores, units: Groups, weight: Floats) -> Floats:
    """Return the share of each unit's score that the null fit takes, less the usual share."""
    b, dense = scores.b, scores.basis.dense
    if units.size == b.shape[2]:
        leverage = units.sum(np.einsum("mpn,mpn->mn", dense, dense))
    else:
        cross_products = (units.sum(dense * column[:, None]) for column in b.swapaxes(0, 1))
        leverage = sum(np.einsum("mpn,mpn->mn", x, x) for x in cross_products) * inverse_or_zero(
            weight
        )
    # Were all units equally noisy, this is how much of the score's square each would keep.
    kept = weight * np.maximum(1 - leverage - weight, 0.0)
    return leverage - (dot(leverage, kept) * inverse_or_zero(kept.sum(axis=1)))[:, None]


def _add_moments(
    measures: Floats, scores: Scores, units: Groups, weight: Floats, count: Floats
) -> None:
    sums, single = UnitSums.of(scores, units), scores.b.shape[1] == 1
    s, q, scale = sums.s, sums.q[:, None], sums.coskew_scale
    squares_by_column, coskew = dot(s, s), dot(s, q) * scale[:, None]
    sandwich = squares_by_column.sum(axis=1)
    per_sandwich, trends = inverse_or_zero(sandwich), dot(units.sum(scores.b), q)
    measures["coskew"], measures["coskew_square"] = (
        coskew[:, 0] if single else np.nan,
        dot(coskew, coskew),
    )
    measures["ratio"] = sandwich * inverse_or_zero(sums.model * scores.df)
    measures["variance_trend"] = np.sqrt(
        dot(trends, trends) * measures["active"]
    ) * inverse_or_zero(sums.total)
    measures["effective_n_squares"] = sums.total**2 * inverse_or_zero(dot(sums.q, sums.q))
    squares, leverage = s * s, _leverage(scores, units, weight)
    skew = dot(squares, s) * inverse_or_zero(squares_by_column) ** 1.5
    measures["skew"], measures["skew_square"] = skew[:, 0] if single else np.nan, dot(skew, skew)
    b = units.sum(scores.b) * inverse_or_zero(np.sqrt(units.counts))
    cubes, t = dot(b * b, b), sums.t
    t_squares = t * t if units.counts.max() > 1 else sums.q
    residual_skew = dot(t_squares, t) * inverse_or_zero(dot(t, t)) ** 1.5 * np.sqrt(count)
    measures["skew_if_iid"] = residual_skew * (
        cubes[:, 0] if single else np.sqrt(dot(cubes, cubes))
    )
    measures["leverage"] = dot(squares, leverage[:, None]).sum(axis=1) * per_sandwich
    measures["coskew_noise"] = dot(np.multiply(s, q, out=s), s).sum(axis=1) * scale**2
