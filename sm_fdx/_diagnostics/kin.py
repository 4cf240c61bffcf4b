"""Checks for rows that belong together, as a donor's do, though the model does not know it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.cluster import hierarchy

from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.threads import single_blas
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._diagnostics.depth import holds_counts
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._glm.groups import Groups, inverse_or_zero
from sm_fdx._glm.levels import Levels
from sm_fdx._glm.linalg import Basis, dot
from sm_fdx._study.data.spare import LEAST_RESPONSES

# Sets matter if they have this many times the variance that independent rows would give them.
_HARMFUL, _BY_CHANCE = 1.5, 1e-3
# Sets are nested if their rows agree in the tested term as much as this correlation.
_NESTED = 0.8
# To find sets that no column names takes more responses, and only so many rows and pools are tried.
_ENOUGH_TO_SEARCH, _MOST_ROWS, _MOST_POOLS = 50, 800, 6
# Such sets are tried at these distances, and must explain this share of what the responses share.
_CUTS, _DISTINCT = (0.85, 0.7, 0.5, 0.3), 0.75

_ALIKE = (
    "{who} resemble each other and share their value of {term!r}, as the cells or lanes of one "
    "donor do. "
)
_REMEDY = (
    "If so they are not independent, and the error rate is far above alpha. Give {how}, or analyse "
    "one row for each: its mean, or its sum of counts from sm_fdx.counts.sum_cells (--sum-by)."
)


def dependent_rows(fit: Evidence) -> Notice | None:
    """Chance differences between a few donors pass for effects if their cells count as samples."""
    groups = fit.study.groups
    clusters = None if groups is None else Groups(np.unique(groups.codes, return_inverse=True)[1])
    clusters = clusters if clusters and clusters.counts.max() > 1 else None
    for pool in _largest(fit) if fit.study.second_groups is None else ():
        # Dependence widens the bulk of the statistics, whose squares have a median of 0.455.
        width = np.median(fit.fitted.statistic[pool.members, pool.term] ** 2) / 0.455
        if width < 1.2:
            continue
        rows, term = _Residuals(fit, pool, clusters), fit.plan.hypotheses[pool.term].name
        for name, codes in fit.study.spare.items():
            if rows.nesting(codes) > _NESTED and rows.differ(codes):
                text = _ALIKE.format(who=f"Rows with the same {name!r}", term=term)
                text += _REMEDY.format(how=f"groups={name!r}")
                return notice("dependent-rows", text, {"groups": name})
        if clusters:
            continue
        remedy = _REMEDY.format(how="the donors as groups")
        if any(rows.nesting(codes) > _NESTED for codes in rows.find_sets()):
            text = _ALIKE.format(who="The rows fall into sets whose members", term=term)
            return notice("dependent-rows", text + remedy)
        if width > 3 and _like_cells(fit, pool):
            text = f"Most responses move with {term!r}, and the rows look like single cells. "
            return notice("dependent-rows", text + remedy)
    return None


def _like_cells(fit: Evidence, pool: Pool) -> bool:
    """Tell whether there are many rows of counts, each with few reads."""
    many = np.median(fit.fitted.nobs[pool.members]) >= 200
    reads = fit.measures["mean"][pool.members, pool.term].sum()
    return bool(many and holds_counts(pool.family) and reads < 1e5)


def numbered_levels(fit: Evidence) -> Notice | None:
    """A slope in the donors' numbers takes out none of their differences, so pairing is lost."""
    design = fit.study.design
    if design.usable is not None or len(fit.tested) < LEAST_RESPONSES:
        return None
    tested = np.asarray(np.vstack([h.contrasts for h in fit.plan.hypotheses]).any(axis=0))
    for name, places in design.terms.items():
        if len(places) != 1 or tested[places[0]]:
            continue
        levels, codes = np.unique(design.columns[0, places[0]], return_inverse=True)
        if (levels % 1).any() or not 3 <= len(levels) <= 0.6 * len(codes):
            continue
        for pool in _largest(fit):
            rows = _Residuals(fit, pool)
            if rows.nesting(codes) < _NESTED / 2 and rows.differ(codes):
                return notice(
                    "numbered-levels",
                    f"{name!r} holds numbers and is fitted as one slope, but its {len(levels):,} "
                    "values differ as labels would. That leaves their differences in the noise, "
                    f"and costs power. If they are labels, write C({name}).",
                )
    return None


def _largest(fit: Evidence) -> list[Pool]:
    # A filter may leave only a handful of a shallow table's genes.
    least = 5 if fit.study.counts else LEAST_RESPONSES
    pools = [x for x in fit.pools if len(x.members) >= least]
    pools = [x for x in pools if x.mean("one_sample") < 0.5]
    return sorted(pools, key=lambda pool: -len(pool.members))[:_MOST_POOLS]


class _Residuals:
    """What the full models leave of a sample of a pool's responses.

    If the rows are in `clusters`, sets are made of those, and are judged against them.
    """

    def __init__(self, fit: Evidence, pool: Pool, clusters: Groups | None = None) -> None:
        self._sample, self._levels, self._clusters = pool.plain_sample, fit.plan.levels, clusters

    @cached_property
    def _tested(self) -> Floats:
        """The adjusted tested columns, without the weights."""
        return self._sample.table(lambda fit: fit.scores.b / fit.scores.a[:, None]).mean(axis=0)

    @cached_property
    def _full(self) -> Floats:
        return self._sample.table(lambda fit: _less(fit.scores.r, fit.scores.b))

    def nesting(self, codes: Ints) -> float:
        """Return the correlation of the tested term within sets; 0 if most rows stand alone."""
        if not self._clusters:
            x = self._tested
        elif (own := self._clusters.constants(codes)) is None or own.max() + 1 == len(own):
            return 0.0
        else:
            codes, x = own, self._clusters.sum(self._tested) / self._clusters.counts
        sets, x = Groups(codes[codes >= 0]), x[:, codes >= 0]
        squares, sizes = sets.sum((x * x).sum(axis=0)), sets.sum(np.asarray(x.any(axis=0), float))
        if squares[sizes > 1].sum() <= squares.sum() / 2:
            return 0.0
        return float(((sets.sum(x) ** 2).sum() - squares.sum()) / (squares @ (sizes - 1)))

    def differ(self, codes: Ints) -> bool:
        """Tell whether the sets clearly differ by more than the model explains, in an F test."""
        # A row or a cluster without a label is a set by itself.
        units = self._clusters.codes if self._clusters else np.arange(len(codes))
        alone = np.where(codes < 0, -1 - units, codes)
        sets = Groups(np.unique(alone, return_inverse=True)[1])
        if self._levels and self._with(self._clusters or sets).iterated:
            return False  # Too slow for a check.
        left, full_dof, dof = self._within(sets)
        between, full = full_dof - dof, self._full
        if self._clusters:
            inner, _, inner_dof = self._within(self._clusters)
            left, full, dof = left - inner, full - inner, dof - inner_dof
        if dof < 2 or between < 0.5:
            return False
        share = np.mean(dot(left, left) * inverse_or_zero(dot(full, full)))
        # Correlated responses count for fewer, which shows in their mean squared correlation.
        left = _unit_length(left)
        with single_blas():
            products = left.T @ left if len(left) > left.shape[1] else left @ left.T
        count = 1 / max((products**2).sum() / len(left) ** 2 - 1 / dof, 1 / len(left))
        needed = max(_HARMFUL, stats.f.isf(_BY_CHANCE, count * between, count * dof))
        return bool((1 - share) / between > needed * share / dof)

    def _with(self, sets: Groups) -> Levels:
        factors = [sets, *(self._levels.factors if self._levels else ())]
        return Levels(sorted(factors, key=lambda factor: -factor.size))

    def _within(self, sets: Groups) -> tuple[Floats, float, float]:
        """Return the residuals within the sets, and the degrees of freedom before and after."""
        levels = self._with(sets)

        def within(fit: Any) -> Floats:
            s = fit.scores
            basis = Basis.of(fit.design.others, s.a, levels)
            b = basis.complement(s.b)[0]
            dof = np.count_nonzero(s.a, axis=1) - basis.rank() - b.any(axis=2).sum(axis=1)
            dofs = np.broadcast_arrays(s.dof - s.df, dof)
            return np.column_stack([_less(basis.residual(s.r), b), *dofs])

        table = self._sample.table(within)
        return table[:, :-2], table[:, -2].mean(), table[:, -1].mean()

    def find_sets(self) -> Iterator[Ints]:
        """Yield ways to sort the rows into distinct sets, by their likeness over the responses."""
        e = _unit_length(self._full)
        used = np.flatnonzero(e.any(axis=0))
        if len(e) < _ENOUGH_TO_SEARCH or len(used) < 8:
            return
        if len(used) > _MOST_ROWS:
            used = np.sort(np.random.default_rng(0).choice(used, _MOST_ROWS, replace=False))
        with single_blas():
            halves = np.array([half.T @ half for half in (e[::2, used], e[1::2, used])])
            points = _strong_directions(halves.sum(axis=0), len(e))
        if points.shape[1] < 2 or not points.any(axis=1).all():
            return
        tree = hierarchy.linkage(points, "average", "cosine")
        for cut in _CUTS:
            sets = Groups(hierarchy.fcluster(tree, cut, "distance").astype(np.intp) - 1)
            if np.mean(sets.spread(sets.counts) > 1) > 0.9 and _explained(halves, sets) > _DISTINCT:
                codes = np.full(e.shape[1], -1)
                codes[used] = sets.codes
                yield codes


def _strong_directions(products: Floats, n_responses: int) -> Floats:
    """Place the rows in the directions that stand out of Marchenko and Pastur's noise."""
    lengths = np.sqrt(np.diag(products))
    sizes, axes = np.linalg.eigh(products / np.outer(lengths, lengths))
    real = sizes[sizes > 1e-6 * sizes[-1]]
    shape = len(real) / max(n_responses, len(sizes))
    strong = sizes > np.median(real) * (1 + np.sqrt(shape)) ** 2 / (1 - shape / 3)
    return axes[:, strong] * np.sqrt(sizes[strong])


def _explained(halves: Floats, sets: Groups) -> float:
    """Return how much of the likeness of two rows follows from their sets.

    Only what both halves of the responses agree on counts. Slices of a smooth factor leave much.
    """
    halves = halves * (1 - np.eye(halves.shape[1]))
    blocks = sets.sum(sets.sum(halves).swapaxes(1, 2))
    pairs = np.outer(sets.counts, sets.counts) - np.diag(sets.counts)
    total = (halves[0] * halves[1]).sum()
    return float((blocks.prod(axis=0) * inverse_or_zero(pairs)).sum() / total) if total > 0 else 0


def _less(r: Floats, b: Floats) -> Floats:
    """Take the orthonormal directions `b` out of the residuals `r`."""
    return r - (dot(b, r[:, None])[:, :, None] * b).sum(axis=1)


def _unit_length(values: Floats) -> Floats:
    return values * inverse_or_zero(np.sqrt(dot(values, values)))[:, None]
