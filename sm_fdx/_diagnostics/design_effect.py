"""The design effect of a score: its variance when clustered, over its variance when not.

Everything here works on score contributions, and so serves any kind of model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import special

from sm_fdx._base.threads import single_blas
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import Groups, inverse_or_zero
from sm_fdx._glm.linalg import Basis, dot

# If fitting leaves less than this share of the clustered variance, the clusters are in the model.
_LEAST_LEFT = 0.1
# Screening assumes this many fitted columns that are constant within clusters, and uses this level.
_FITTED_COLUMNS, _SCREENED = 4, 0.05
#: Of a joint test's columns, so many stand for all.
MOST_COLUMNS = 4


@dataclass(frozen=True)
class RowScores:
    """The rows' score contributions at the full model's estimates.

    Attributes
    ----------
    values : ndarray
        Responses by tested columns by rows.
    weights : ndarray
        In the same shape: what each contribution's variance is proportional to.
    expected : callable
        Given a partition of the rows, the expected sum of its squared sums if the rows are
        independent. Fitting makes it smaller for large clusters.
    """

    values: Floats
    weights: Floats
    expected: Callable[[Groups], float]


def summed(parts: list[RowScores]) -> RowScores:
    """Add up several tests of each response with equal weights, as a test of their mean does."""
    values = reduce(np.add, (_unit_length(x.values) for x in parts))
    weights = reduce(np.add, (x.weights for x in parts))
    return RowScores(values, weights, lambda groups: sum(x.expected(groups) for x in parts))


def _unit_length(values: Floats) -> Floats:
    return values * inverse_or_zero(np.sqrt((values**2).sum(axis=(1, 2), keepdims=True)))


def expected_squares(b: Floats, basis: Basis, clusters: Groups) -> float:
    """Return the sum of ``|(I - H) b_c|^2`` over the clusters, for one response.

    ``H`` projects on `b` and `basis`. Of several absorbed factors only the largest counts.
    """
    total = float((b[:MOST_COLUMNS] ** 2).sum())
    for column in b[:MOST_COLUMNS]:
        for fitted in (b, basis.dense[0]):
            total -= float((clusters.sum(fitted * column) ** 2).sum())
        if basis.levels is not None and (indicator := basis.indicator) is not None:
            cells = clusters.crossed(basis.levels.factors[0])
            total -= float((cells.sum(indicator[0] * column) ** 2).sum())
    return total


class UnitScores:
    """The contributions of the `units` that a fit takes to be independent."""

    def __init__(self, rows: RowScores, units: Groups) -> None:
        self.rows, self.units = rows, units
        self.joined = units.size < len(units.codes)
        self.values = self.sum(rows.values)
        self.squares = (self.values**2).sum(axis=1)
        self.fourth = dot(self.squares, self.squares)

    @cached_property
    def expected(self) -> float:
        """The expected sum of the units' squares."""
        return self.rows.expected(self.units)

    def sum(self, values: Floats) -> Floats:
        """Add up each unit's rows."""
        return self.units.sum(values) if self.joined else values


class DesignEffect:
    """What clustering the units would do to each response's variance. No unit may be split."""

    def __init__(self, scores: UnitScores, clusters: Groups) -> None:
        self._scores, self.clusters = scores, clusters
        self._of_units = clusters
        if scores.joined:
            self._of_units = Groups(clusters.codes[scores.units.firsts], clusters.size)
        self._sums = self._of_units.sum(scores.values)
        own = self._of_units.sum(scores.squares)
        total = own.sum(axis=1)
        self._raw = (self._sums**2).sum(axis=(1, 2)) * inverse_or_zero(total)
        # Only the products of two different units make the ratio vary.
        self._raw_df = total**2 * inverse_or_zero(dot(own, own) - scores.fourth)

    def may_exceed(self, ratio: float) -> bool:
        """Tell cheaply whether some response's ratio, or their mean, may clearly exceed this."""
        size = self.clusters.size
        left = max(1 - _FITTED_COLUMNS / size, 2 * _LEAST_LEFT)
        raw, df = self._raw / left, np.maximum(self._raw_df * left, 1)
        raw, df = np.append(raw, raw.mean()), np.append(df, df.sum())
        return bool(((raw > ratio) & (special.chdtrc(df, raw * df) < _SCREENED)).any())

    @cached_property
    def _left(self) -> float:
        """The share of the ratio that fitting leaves; 0 if the clusters are in the model."""
        scores = self._scores
        left = scores.rows.expected(self.clusters) / scores.expected if scores.expected > 0 else 0.0
        return left if left > _LEAST_LEFT else 0.0

    @cached_property
    def ratio(self) -> Floats:
        """Each response's design effect. Its mean is about 1 if the units are independent."""
        return self._raw / self._left if self._left else 0 * self._raw

    @cached_property
    def df(self) -> Floats:
        """The degrees of freedom of the chi-squared that it then follows, after Satterthwaite."""
        return np.maximum(min(self._left, 1) * self._raw_df, 1)

    @property
    def pvalues(self) -> Floats:
        """Each response's p-value for the hypothesis that the units are independent."""
        return special.chdtrc(self.df, self.ratio * self.df)

    @cached_property
    def pooled_pvalue(self) -> float:
        """The p-value of the responses' mean ratio."""
        df = self._effective_responses() / np.mean(1 / self.df)
        return float(special.chdtrc(df, self.ratio.mean() * df))

    @cached_property
    def _weights(self) -> Floats:
        return self._scores.sum(self._scores.rows.weights)

    def _effective_responses(self) -> float:
        """Return one over the responses' mean squared correlation within the clusters."""
        groups, weights, m = self._of_units, self._weights, len(self.ratio)
        means = self._sums * inverse_or_zero(groups.sum(weights))
        within = self._scores.values - weights * groups.spread(means)
        within = (within * inverse_or_zero(np.sqrt(weights))).reshape(m, -1)
        within *= inverse_or_zero(np.sqrt(dot(within, within)))[:, None]
        used = weights.any(axis=0)
        dof = used.sum() - np.count_nonzero(groups.sum(used.astype(float)))
        if dof < 2:
            return 1.0
        with single_blas():
            products = within.T @ within if m > within.shape[1] else within @ within.T
        return 1 / max(float((products**2).sum()) / m**2 - 1 / dof, 1 / m)

    @property
    def n_clusters(self) -> int:
        """How many clusters contribute to the score."""
        weights = self._of_units.sum(self._weights.sum(axis=(0, 1)))
        return int(np.count_nonzero(weights > 1e-12 * weights.max()))

    def autocorrelation(self, which: Ints) -> float:
        """Return the correlation of successive clusters' scores, in the responses `which`."""
        sums = _unit_length(self._sums[which])
        return float((sums[..., 1:] * sums[..., :-1]).sum() / len(sums))
