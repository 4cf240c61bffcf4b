"""Refit a fixed sample of the responses, to estimate their mean moments with standard errors.

Averaging over responses removes the noise that they do not share. The differences between units of
similar design then estimate the noise that they do share, whatever their correlation.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sm_fdx._base.record import count_subgroups
from sm_fdx._base.status import Status
from sm_fdx._base.threads import checkpoint, single_blas
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import Groups, inverse_or_zero
from sm_fdx._glm.linalg import Basis, dot
from sm_fdx._resampling.base import TermDesign
from sm_fdx._run.blocks import Chunk, cut_chunk
from sm_fdx._run.models import Null
from sm_fdx._run.plan import Plan
from sm_fdx._scores.measures import UnitSums
from sm_fdx._scores.scores import Scores
from sm_fdx._study.data.columns import fetch, load
from sm_fdx._study.study import Study

# The sample is a few runs of neighbours, which stored arrays can read without the rest.
_RUNS, _MOST, _VALUES = 8, 800, 2**21
# Enough for a whole methylation array in a small study.
_MANY_VALUES = 2**23
_SPLITS = 3
# Reading so many padded responses costs about as much as starting a new chunk.
_SKIPPED = 64


@dataclass(frozen=True)
class Estimate:
    """A mean over responses and its standard error."""

    value: float
    error: float

    @property
    def z(self) -> float:
        """How many standard errors the value lies from zero."""
        return self.value / self.error if self.error > 0 else 0.0


class _NullScores(NamedTuple):
    """What a sample keeps of a batch's null models."""

    scores: Scores
    design: TermDesign


def sample_size(n_rows: int, many: bool = False) -> int:
    """Return how many responses a sample holds at most."""
    return max(_MANY_VALUES // n_rows if many else min(_MOST, _VALUES // n_rows), 2 * _RUNS)


def _runs(members: Ints, n_rows: int, many: bool) -> list[Ints]:
    count = sample_size(n_rows, many)
    if len(members) <= count:
        return [members]
    return [part[: count // _RUNS] for part in np.array_split(members, _RUNS)]


def _chunks(study: Study, members: Ints, many: bool = False) -> Iterator[Chunk]:
    """Yield chunks in which only the sample can be fitted."""
    # Tables by subgroup are padded to all rows as they are read, so little else may be read.
    step = count_subgroups(study.responses.labels) if study.stored_by_subgroup else 1
    for run in _runs(members, study.n_rows, many):
        apart = np.diff(run * study.n_rows // (2**24 * step)) > 0
        apart |= (step > 1) & (np.diff(run) > _SKIPPED * step)
        for near in np.split(run, np.flatnonzero(apart) + 1):
            chunk = cut_chunk(
                study, slice(int(near[0]), int(near[-1]) + 1, step if step > 1 else None)
            )
            status = np.full(len(chunk.status), Status.CONSTANT, np.uint8)
            status[(near - near[0]) // step] = Status.OK
            yield replace(chunk, status=status)


def sample_values(study: Study, members: Ints) -> Floats:
    """Return a sample of these responses as they were given, responses by rows."""
    rows = study.responses.values.rows
    pieces = ((chunk.pieces["endog"], chunk.status) for chunk in _chunks(study, members))
    return np.vstack([load(fetch(piece), rows)[status == Status.OK] for piece, status in pieces])


class Sample:
    """Some of the `members`, responses of one family, fitted again for hypothesis `term`.

    A check that keeps no fits can ask for `many`: all the members, unless the table is huge.
    """

    def __init__(
        self, study: Study, plan: Plan, term: int, members: Ints, units: Groups, many: bool = False
    ) -> None:
        self._study, self._plan, self._members, self._units = study, plan, members, units
        self._term, self._many = term, many

    def nulls(self) -> Iterator[Null]:
        """Fit the null models, a batch at a time."""
        return (null for _, null in self.numbered_nulls())

    def numbered_nulls(self) -> Iterator[tuple[Ints, Null]]:
        """Yield those fits, each after the numbers of its responses."""
        for chunk in _chunks(self._study, self._members, self._many):
            unused = np.zeros(len(chunk.status), np.int64)
            for batch in self._plan.reader.batches(chunk, unused, unused):
                checkpoint()
                yield chunk.numbers(batch.places), Null.of(self._plan, batch, self._term)

    @cached_property
    def _fits(self) -> list[_NullScores]:
        return [_NullScores(null.scores, null.design) for null in self.nulls()]

    def table(self, of: Callable[[_NullScores], Floats]) -> Floats:
        """Stack a row for each response, so that no sum depends on how they were batched."""
        with single_blas(), np.errstate(all="ignore"):
            rows = [(of(null), len(null.scores.r)) for null in self._fits]
        table = np.concatenate([np.broadcast_to(x, (m, *x.shape[1:])) for x, m in rows])
        return np.where(np.isfinite(table), table, 0.0)

    def _weight(self, scores: Scores) -> Floats:
        """Return each unit's sum of squares of the tested columns."""
        return self._units.sum((scores.b**2).sum(axis=1))

    @cached_property
    def _ranked_units(self) -> tuple[Ints, Groups]:
        """The units that contribute to the score, sorted by design, and their tied ranks."""
        units = self._units
        b = self.table(lambda null: units.sum(null.scores.b)).mean(axis=0)
        weight = self.table(lambda null: self._weight(null.scores)).mean(axis=0)
        active = np.flatnonzero(weight > 1e-20)
        keys = np.round([weight, *b], 9)[:, active]
        order = np.lexsort(keys)
        steps = np.diff(keys[:, order], prepend=np.nan).any(axis=0)
        return active[order], Groups(np.cumsum(steps) - 1)

    def _mean(self, of: Callable[[Scores, UnitSums], Floats]) -> Estimate:
        """Average over responses a sum over units, whose terms `of` gives.

        The standard error comes from successive differences between the `_ranked_units`.
        """
        table = self.table(lambda null: of(null.scores, UnitSums.of(null.scores, self._units)))
        order, ranks = self._ranked_units
        terms = table.mean(axis=0)[order]
        # The squared steps between neighbours, averaged over all orders of the equal units.
        means = ranks.sum(terms) / ranks.counts
        squares = ranks.sum((terms - ranks.spread(means)) ** 2)
        ends = squares / ranks.counts
        steps = 2 * squares.sum() + (np.diff(means) ** 2 + ends[1:] + ends[:-1]).sum()
        shared = steps / 2 * len(terms) / max(len(terms) - 1, 1)
        return Estimate(float(terms.sum()), float(np.sqrt(shared)))

    def coskew(self, column: int = 0) -> Estimate:
        """Return the mean of a tested column's ``coskew``, made to be 0 for exchangeable errors."""

        def terms(scores: Scores, sums: UnitSums) -> Floats:
            # Fitting takes more of a third moment from the units that weigh more.
            weight = self._weight(scores)
            kept = (1 - np.minimum(weight, 0.25)) ** 3
            scale = sums.coskew_scale * dot(kept, weight) / scores.df
            return _centred(sums.s[:, column], sums.q / kept, weight) * scale[:, None]

        return self._mean(terms)

    def skew(self, column: int = 0) -> Estimate:
        """Return the mean skewness of a tested column's score."""

        def terms(scores: Scores, sums: UnitSums) -> Floats:
            s = _unit_length(sums.s[:, column])
            return _centred(s, s * s, self._weight(scores))

        return self._mean(terms)

    def skew_if_iid(self, column: int = 0) -> Estimate:
        """Return what `skew` would be if every row had the residuals' own skewness.

        All rows inform it, where `skew` rests on those of a small group.
        """

        def terms(scores: Scores, _: UnitSums) -> Floats:
            b, count = scores.b[:, column], np.count_nonzero(scores.a, axis=1)
            e = _unit_length(UnitSums.residuals(scores))
            cubes = _centred(e, e * e, scores.a**2)
            return self._units.sum(cubes) * (dot(b, b * b) * np.sqrt(count))[:, None]

        return self._mean(terms)

    def excess_ratio(self) -> Estimate:
        """Return the relative excess variance of the rows that weigh most in the score.

        The spread may follow any covariate, so here neighbours are no guide to the error.
        """

        def noise(null: _NullScores) -> Floats:
            # The fit follows the rows that weigh most, and would hide their noise.
            variance_factor = np.maximum(UnitSums.one_minus_leverage(null.scores), 0.1)
            return _unit_length(UnitSums.residuals(null.scores) / np.sqrt(variance_factor))

        e = self.table(noise)
        used = self.table(lambda null: null.scores.a != 0)
        weight = self.table(lambda null: (null.scores.b**2).sum(axis=1) / null.scores.df[:, None])
        count, q = used.sum(axis=1, keepdims=True), e * e
        excess, q_less_mean = weight * count - used, q - used / count
        independent_variance = dot(excess, excess) * dot(q_less_mean, q_less_mean) / count[:, 0]
        # The mean squared correlation of two responses is also that of their squares.
        with single_blas():
            products = e.T @ e if len(e) > e.shape[1] else e @ e.T
        shared = ((products * products).sum() - (q.sum(axis=0) ** 2).sum()) / len(e) ** 2
        error = np.sqrt(independent_variance.mean() * max(shared, 1 / len(e)))
        return Estimate(float(dot(excess, q).mean()), float(error))

    def coskew_variance(self) -> Estimate:
        """Return the variance of the true ``coskew`` between responses.

        It is the covariance of the estimates from two halves of the units, which share no noise.
        """
        order, rng = self._ranked_units[0], np.random.default_rng(0)
        products = []
        for _ in range(_SPLITS):
            swapped = np.repeat(rng.integers(0, 2, len(order) // 2 + 1), 2)[: len(order)]
            first = np.arange(self._units.size) % 2 == 0
            first[order] = np.arange(len(order)) % 2 == swapped
            one, other = (self._half_coskew(self._units.spread(x)) for x in (first, ~first))
            products.append(dot(one - one.mean(axis=0), other - other.mean(axis=0)))
        # Coskewness falls with the root of the number of units, so a half's square is double.
        variances = np.mean(products, axis=0) / 2
        return Estimate(float(variances.mean()), float(variances.std() / np.sqrt(len(variances))))

    def _half_coskew(self, rows: Floats) -> Floats:
        """Return each response's ``coskew``, estimated from these `rows` alone."""

        def coskew(null: _NullScores) -> Floats:
            a = null.scores.a * rows
            basis = Basis.of(null.design.others, a, self._plan.levels)
            b = basis.complement(null.design.tested * a[:, None])[0]
            dof = np.count_nonzero(a, axis=1) - basis.rank()
            half = replace(null.scores, b=b, r=basis.residual(null.scores.r * rows), dof=dof)
            sums = UnitSums.of(half, self._units)
            return dot(sums.s, sums.q[:, None]) * sums.coskew_scale[:, None]

        return self.table(coskew)


def _unit_length(values: Floats) -> Floats:
    return values * inverse_or_zero(np.sqrt(dot(values, values)))[:, None]


def _centred(s: Floats, q: Floats, weight: Floats) -> Floats:
    """Return ``s * q`` less a multiple of `s`, which sums to 0 and so would only add noise.

    The multiple is at most that of normal errors, so that one outlier cannot explain itself.
    """
    fitted = dot(s * s, q) / dot(s, s)
    return s * (q - np.minimum(fitted, 3 * dot(weight, q) / weight.sum(axis=1))[:, None])
