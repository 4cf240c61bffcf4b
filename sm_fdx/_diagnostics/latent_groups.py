"""Groups of rows that no column names, found from what many responses have in common."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.cluster import hierarchy

from sm_fdx._base.threads import single_blas
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._diagnostics.depth import holds_counts
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._glm.groups import Groups, inverse_or_zero
from sm_fdx._glm.levels import Levels
from sm_fdx._glm.linalg import Basis, dot
from sm_fdx._study.data.candidates import LEAST_RESPONSES

# Sets differ if they have this many times the variance that independent rows would give them.
_LEAST_DESIGN_EFFECT, _BY_CHANCE = 1.5, 1e-3
#: Sets are nested in the tested term if their rows agree in it as much as this correlation.
NESTED = 0.8
# A search needs this many responses, and tries at most so many rows and pools.
_ENOUGH_TO_SEARCH, _MOST_ROWS, _MOST_POOLS = 50, 800, 6
# Sets are tried at these distances, and must explain this share of what the responses share.
_CUTS, _DISTINCT = (0.85, 0.7, 0.5, 0.3), 0.75


def inflation(evidence: Evidence, pool: Pool) -> float:
    """Return the median squared statistic over its null value, as genomic control does."""
    return float(np.median(evidence.fitted.statistic[pool.members, pool.term] ** 2) / 0.455)


def latent_groups(evidence: Evidence, pool: Pool) -> Iterator[Ints]:
    """Yield partitions of the rows into sets that are alike and share the tested term."""
    rows = Residuals(evidence, pool)
    return (codes for codes in rows.find_sets() if rows.term_correlation(codes) > NESTED)


def like_cells(evidence: Evidence, pool: Pool) -> bool:
    """Tell whether there are many rows of counts, each with few reads."""
    many = np.median(evidence.fitted.nobs[pool.members]) >= 200
    reads = evidence.measures["mean"][pool.members, pool.term].sum()
    return bool(many and holds_counts(pool.family) and reads < 1e5)


def large_pools(evidence: Evidence) -> list[Pool]:
    """Return the largest groups with enough responses to estimate the rows' correlations."""
    # A filter may leave only a handful of a shallow table's genes.
    least = 5 if evidence.study.filtered is not None else LEAST_RESPONSES
    pools = [x for x in evidence.pools if len(x.members) >= least]
    pools = [x for x in pools if x.mean("one_sample") < 0.5]
    return sorted(pools, key=lambda pool: -len(pool.members))[:_MOST_POOLS]


class Residuals:
    """The full models' residuals, for a sample of a group's responses."""

    def __init__(self, evidence: Evidence, pool: Pool) -> None:
        self._sample, self._levels = pool.plain_sample, evidence.plan.levels

    @cached_property
    def _tested(self) -> Floats:
        """The adjusted tested columns, without the weights."""
        return self._sample.table(lambda null: null.scores.b / null.scores.a[:, None]).mean(axis=0)

    @cached_property
    def _full(self) -> Floats:
        return self._sample.table(lambda null: _project_out(null.scores.r, null.scores.b))

    def term_correlation(self, codes: Ints) -> float:
        """Return the correlation of the tested term within sets; 0 if most rows stand alone."""
        sets, x = Groups(codes[codes >= 0]), self._tested[:, codes >= 0]
        squares, sizes = sets.sum((x * x).sum(axis=0)), sets.sum(np.asarray(x.any(axis=0), float))
        if squares[sizes > 1].sum() <= squares.sum() / 2:
            return 0.0
        return float(((sets.sum(x) ** 2).sum() - squares.sum()) / (squares @ (sizes - 1)))

    def differ(self, codes: Ints) -> bool:
        """Tell whether the sets clearly differ by more than the model explains, in an F test."""
        sets = Groups(codes)
        if self._levels and self._with(sets).iterated:
            return False  # Too slow for a check.
        left, full_dof, dof = self._within(sets)
        between, full = full_dof - dof, self._full
        if dof < 2 or between < 0.5:
            return False
        share = np.mean(dot(left, left) * inverse_or_zero(dot(full, full)))
        # Correlated responses count for fewer, which shows in their mean squared correlation.
        left = _unit_length(left)
        with single_blas():
            products = left.T @ left if len(left) > left.shape[1] else left @ left.T
        count = 1 / max((products**2).sum() / len(left) ** 2 - 1 / dof, 1 / len(left))
        needed = max(_LEAST_DESIGN_EFFECT, stats.f.isf(_BY_CHANCE, count * between, count * dof))
        return bool((1 - share) / between > needed * share / dof)

    def _with(self, sets: Groups) -> Levels:
        factors = [sets, *(self._levels.factors if self._levels else ())]
        return Levels(sorted(factors, key=lambda factor: -factor.size))

    def _within(self, sets: Groups) -> tuple[Floats, float, float]:
        """Return the residuals within the sets, and the degrees of freedom before and after."""
        levels = self._with(sets)

        def within(null: Any) -> Floats:
            s = null.scores
            basis = Basis.of(null.design.others, s.a, levels)
            b = basis.complement(s.b)[0]
            dof = np.count_nonzero(s.a, axis=1) - basis.rank() - b.any(axis=2).sum(axis=1)
            dofs = np.broadcast_arrays(s.dof - s.df, dof)
            return np.column_stack([_project_out(basis.residual(s.r), b), *dofs])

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


def _project_out(r: Floats, b: Floats) -> Floats:
    """Take the orthonormal directions `b` out of the residuals `r`."""
    return r - (dot(b, r[:, None])[:, :, None] * b).sum(axis=1)


def _unit_length(values: Floats) -> Floats:
    return values * inverse_or_zero(np.sqrt(dot(values, values)))[:, None]
