"""Permute a term that changes over time within clusters, by exchanging whole paths."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.linalg import Basis
from sm_fdx._resampling.base import Setting
from sm_fdx._resampling.permutations import number_alike
from sm_fdx._study.design.factors import Factor, plain_values
from sm_fdx._study.design.matrix import Design
from sm_fdx._study.design.terms import Hypothesis


@dataclass(frozen=True)
class Paths:
    """The tested columns' `values`, columns by clusters by periods, and each row's place there.

    Only clusters with the same number in `comparable` are observed in the same periods.
    """

    values: Floats
    clusters: Ints
    periods: Ints
    comparable: Ints

    def __call__(self, orders: Ints) -> Floats:
        """Return the permuted columns: columns by rows by permutations."""
        return self.values[:, orders.T[self.clusters], self.periods[:, None]]

    def kinds(self) -> Ints:
        """Give clusters the same number if they have the same path."""
        return number_alike(self.values.swapaxes(1, 2))


def find_paths(setting: Setting, hypothesis: Hypothesis, tested: Floats) -> Paths | None:
    """Find periods within which the `tested` columns describe whole clusters.

    Times since an event do so too, but leave nothing to permute, so a calendar is preferred.
    """
    clusters, immovable = setting.units.clusters, None
    for arms, periods in _candidates(setting, hypothesis):
        n_periods = int(periods.max()) + 1
        cells = arms[clusters.codes] * n_periods + periods
        seen, numbers = np.unique(cells, return_inverse=True)
        size = (int(arms.max()) + 1) * n_periods
        # A table that is mostly empty shows a covariate, not a calendar.
        if size > 4 * len(seen) or Groups(numbers).constants(tested) is None:
            continue
        values = np.zeros((len(tested), size // n_periods, n_periods))
        adjusted = _less_other_lags(tested, Groups(numbers), setting, hypothesis)
        values.reshape(len(tested), size)[:, cells] = adjusted
        observed = np.isin(np.arange(size), seen).reshape(-1, n_periods)
        paths = Paths(values[:, arms], clusters.codes, periods, number_alike(observed[arms].T))
        if Groups(paths.comparable).constants(paths.kinds()) is not None:
            immovable = immovable or paths
            continue
        _centre(paths, observed[arms], setting, hypothesis)
        return paths
    return immovable


def _candidates(setting: Setting, hypothesis: Hypothesis) -> Iterator[tuple[Ints, Ints]]:
    """Yield the clusters' arms with the rows' periods, the most plausible first."""
    clusters, design = setting.units.clusters, setting.study.design
    variables = _variables(design, hypothesis)
    fixed = [values for x in variables if (values := clusters.constants(x)) is not None]
    moving = [x for x in variables if clusters.constants(x) is None]
    if fixed and moving:
        # In treat:post the arm gives a cluster's path even for periods in which it was not seen.
        yield number_alike(np.vstack(fixed)), number_alike(np.vstack(moving))
    factors = [f for f in setting.units.factors.values() if clusters.constants(f) is None]
    nuisance = design.columns[0, ~hypothesis.contrasts.any(axis=0)]
    for periods in [*sorted(factors, key=np.max), *map(number_alike, nuisance)]:
        yield np.arange(clusters.size), periods


def _variables(design: Design, hypothesis: Hypothesis) -> list[np.ndarray]:
    """Return the values of the variables that the tested columns are made of."""
    if design.recipe is None:
        return []
    names = {name for name, places in design.terms.items() if hypothesis.contrasts[:, places].any()}
    terms, shared = (t for t in design.recipe.terms if ":".join(t) in names), design.recipe.shared
    codes = dict.fromkeys(code for term in terms for code in term if code in shared)
    values = [x for code in codes for x in plain_values(code, shared[code]).values()]
    return [np.atleast_2d(v.codes if isinstance(v, Factor) else v.T) for v in values]


def _less_other_lags(
    tested: Floats, cells: Groups, setting: Setting, hypothesis: Hypothesis
) -> Floats:
    """Adjust a lag for its event's other leads and lags, which must be permuted with it.

    They stay among the nuisance columns, so the observed score is the same.
    """
    others, clusters = hypothesis.split(setting.study.design.columns)[1], setting.units.clusters
    on = tested.any(axis=0)
    # Other leads and lags mark other rows of the same clusters. A period's dummy marks all.
    on = np.asarray(on)
    treated = clusters.sum(on * 1.0) > 0
    lags = [
        j
        for j, column in enumerate(others[0])
        if not column[on].any()
        and (others[:, j] == column).all()
        and cells.constants(column) is not None
        and (having := clusters.sum(np.abs(column)) > 0)[treated].any()
        and not having.all()
    ]
    if not lags:
        return tested
    basis = Basis.of(others[:1], np.ones((1, len(on))), setting.levels)
    weights = basis.estimands(np.eye(others.shape[1])[lags])[0][0]
    slopes = weights @ (basis.dense[0] @ tested.T)
    # No matrix product, whose rounding could tell equal paths apart.
    return tested - (slopes[:, :, None] * others[0, lags, None]).sum(axis=0)


def _centre(paths: Paths, observed: np.ndarray, setting: Setting, hypothesis: Hypothesis) -> None:
    """Take out each path's level if the model adjusts for it, as ``treat * post`` does.

    The nuisance columns stay in place, so they would not adjust a permuted path for its level.
    """
    weights = observed * np.bincount(paths.periods)
    levels = (paths.values * weights).sum(axis=2) / weights.sum(axis=1)
    others = hypothesis.split(setting.study.design.columns[:1])[1]
    basis = Basis.of(others, np.ones((1, len(paths.periods))), setting.levels)
    if not basis.complement(levels[None, :, paths.clusters])[0].any():
        paths.values[:] -= levels[:, :, None] * observed
