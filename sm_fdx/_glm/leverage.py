"""Leverage-corrected sandwiches, and Bell and McCaffrey's (2002) degrees of freedom.

An estimate's error is ``g'e`` for its influence ``g``. With ``H`` the hat matrix of the weighted
design, a correction replaces each cluster's ``g_c`` by ``(I - H_cc)**-power @ g_c``. If rows are
independent and equally precise, the clusters' ``g_c'r_c`` then have the covariance
``P = diag(g_c'g_c) - LL'``, with ``L_c`` the loadings of ``g_c`` on the design, and their sum of
squares has about ``trace(P)**2 / sum(P**2)`` degrees of freedom.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from sm_fdx._base.memory import require_memory
from sm_fdx._base.typing import Floats
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.levels import Levels
from sm_fdx._glm.linalg import Basis, dot

# A leverage this close to 1 is 1: the residual is 0, and says nothing of the variance.
_FULL = 1e-9


def corrected(
    basis: Basis, influence: Floats, clusters: Groups, power: float, n_tested: int
) -> tuple[Floats, Floats]:
    """Return the corrected `influence`, and the degrees of freedom of its last `n_tested`."""
    adjusted, dof = np.empty(influence.shape), np.empty((len(influence), n_tested))
    for which, columns, indicator in _explicit(basis, clusters, len(influence)):
        if clusters.size == influence.shape[2]:
            leverage = (columns * columns).sum(axis=1) + (0 if indicator is None else indicator**2)
            adjusted[which] = influence[which] * _inflation(leverage, power)[:, None]
        else:
            adjusted[which] = _correct_clusters(columns, influence[which], clusters, power)
        levels = None if indicator is None or basis.levels is None else basis.levels.factors[0]
        for j in range(n_tested):
            tested = adjusted[which, j - n_tested]
            dof[which, j] = moments(tested, clusters, columns, levels, indicator)[1]
    return adjusted, dof


def moments(
    influence: Floats,
    clusters: Groups,
    columns: Floats,
    levels: Groups | None = None,
    indicator: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Return ``trace(P)`` and the degrees of freedom. With `levels`, each row is a cluster."""
    diagonal, loadings = (
        clusters.sum(influence * influence),
        clusters.sum(columns * influence[:, None]),
    )
    narrow = loadings if loadings.shape[1] <= loadings.shape[2] else loadings.swapaxes(1, 2)
    cross = (narrow @ narrow.swapaxes(1, 2)).reshape(len(loadings), -1)
    projected, squares = (loadings * loadings).sum(axis=1), dot(cross, cross)
    if levels is not None and indicator is not None:
        on_level = influence * indicator
        projected = projected + clusters.sum(on_level * on_level)
        mixed = levels.sum(columns * (influence * on_level)[:, None]).reshape(len(diagonal), -1)
        within = levels.sum(on_level * on_level)
        squares = squares + 2 * dot(mixed, mixed) + dot(within, within)
    trace = (diagonal - projected).sum(axis=1)
    return trace, trace**2 / (dot(diagonal, diagonal - 2 * projected) + squares)


def _inflation(leverage: Floats, power: float) -> Floats:
    """Return ``(1 - leverage)**-power``, and 0 for a leverage of 1."""
    return np.where(leverage < 1 - _FULL, np.maximum(1 - leverage, _FULL) ** -power, 0.0)


def _correct_clusters(columns: Floats, influence: Floats, clusters: Groups, power: float) -> Floats:
    """Multiply each cluster's `influence` by ``(I - H_cc)**-power``."""
    adjusted = np.empty(influence.shape)
    for rows in clusters.by_size():
        # H_cc has the squared singular values of the cluster's rows of the basis.
        _, roots, directions = np.linalg.svd(columns[:, :, rows].swapaxes(1, 2), False)
        block = np.ascontiguousarray(influence[:, :, rows].swapaxes(1, 2))
        along = block @ directions.swapaxes(2, 3) * (_inflation(roots**2, power) - 1)[:, :, None]
        adjusted[:, :, rows] = (block + along @ directions).swapaxes(1, 2)
    return adjusted


def count_level_columns(levels: Levels | None, clusters: Groups | None) -> int:
    """Count the absorbed levels that a correction must form as dummy columns.

    The largest factor needs none if each row is a cluster, or if clusters hold its levels whole:
    the influence and all other columns are then orthogonal to it within each cluster.
    """
    if levels is None:
        return 0
    largest = levels.factors[0]
    by_row = clusters is None or clusters.size == len(clusters.codes)
    nested = by_row or (clusters is not None and largest.constants(clusters.codes) is not None)
    return levels.size - nested * largest.size


def _explicit(
    basis: Basis, clusters: Groups, count: int
) -> Iterator[tuple[slice, Floats, Floats | None]]:
    """Yield responses with orthonormal columns for their design, and any indicator that is left."""
    levels, solver, indicator = basis.levels, basis.solver, basis.indicator
    if levels is None or solver is None or indicator is None or basis.weights is None:
        yield slice(None), np.nan_to_num(basis.dense), None
        return
    largest, n_rows = levels.factors[0], indicator.shape[1]
    by_row = clusters.size == n_rows
    n_columns = count_level_columns(levels, clusters)
    all_explicit = n_columns == levels.size
    if not (all_explicit or solver.others):
        yield slice(None), np.nan_to_num(basis.dense), indicator if by_row else None
        return
    require_memory(
        40 * n_columns * n_rows,
        f"Correcting for the leverage of {n_columns:,} absorbed levels",
        "With so many rows, cov_type='HC1' or 'cluster' will do.",
    )
    for i in range(count):
        response = i % len(indicator)
        parts = [basis.dense[i % len(basis.dense)]]
        if all_explicit:
            places = largest.codes, np.arange(n_rows)
            parts.append(sparse.coo_array((indicator[response], places)).toarray())
        if solver.others:
            parts.append(basis.take(slice(i, i + 1)).further()[0])
        columns = np.nan_to_num(np.vstack(parts)[None], copy=False)
        yield slice(i, i + 1), columns, indicator[response][None] if by_row else None
