"""Lower the degrees of freedom of a t or F for tied values. docs/rotation.md has the rule."""

from __future__ import annotations

import numpy as np
from scipy import special

from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._glm.groups import inverse_or_zero
from sm_fdx._scores.measures import UnitSums
from sm_fdx._scores.scores import Scores

# With more residual degrees of freedom, ties no longer make the tails heavy enough to matter.
_MOST_DOF = 12
# Residuals that differ by less than this share of the largest are equal.
_EQUAL = 1e-10


def _distinct(values: Floats, used: Bools) -> Ints:
    """Count each row's different values among those `used`."""
    ordered = np.sort(np.where(used, values, np.nan), axis=1)
    return 1 + np.count_nonzero(np.diff(ordered, axis=1) > _EQUAL, axis=1)


def lost_dof(scores: Scores) -> Floats:
    """Return how many residual degrees of freedom each response loses to tied rows."""
    per_weight = inverse_or_zero(scores.a)
    null, full = scores.r * per_weight, UnitSums.residuals(scores) * per_weight
    scale = inverse_or_zero(np.abs(null).max(axis=1))[:, None]
    null, full = null * scale, full * scale
    # A row that both models must fit exactly, such as half of a pair, repeats nothing.
    used = np.abs(null) + np.abs(full) > _EQUAL
    count = used.sum(axis=1)
    # Two rows repeat each other if both their residuals agree, and then so does any mixture.
    repeats = count - _distinct(null + np.pi * full, used)
    possible = np.maximum(count - _distinct(null - full, used), 1)
    return (scores.dof - scores.df) * np.clip(repeats / possible, 0, 1)


def _small(scores: Scores) -> Ints:
    """Return the responses with so few residual degrees of freedom that ties matter."""
    dof = scores.dof - scores.df
    return np.flatnonzero((dof > 0) & (dof <= _MOST_DOF) & (scores.df > 0))


def has_ties(scores: Scores) -> Bools:
    """Mark the responses whose statistic `allow_for_ties` would lower."""
    tied = np.zeros(len(scores.r), dtype=bool)
    if len(small := _small(scores)):
        tied[small] = lost_dof(scores.take(small)) > 0
    return tied


def allow_for_ties(z: Floats, roots: Floats, scores: Scores) -> None:
    """Recompute `z`, in place, on the degrees of freedom that ties leave.

    `roots` are those of the explained shares, as `NormalScale` takes them.
    """
    dof, small = scores.dof - scores.df, _small(scores)
    if not len(small):
        return
    lost = lost_dof(scores.take(small))
    tied, lost = small[lost > 0], lost[lost > 0]
    total = dof[tied] + (0.0 if scores.prior is None else scores.prior[tied, 0])
    share, df = np.minimum(roots[tied] ** 2, 1 - 1e-16), scores.df[tied]
    tail = special.fdtrc(df, np.maximum(total - lost, 1e-9), share / df * total / (1 - share))
    # With no degrees of freedom left, each tie still halves the p-value, as in a sign test.
    reduced_z = -special.ndtri(np.minimum(tail, 2.0**-lost) / 2)
    z[tied] = np.copysign(np.minimum(np.abs(z[tied]), reduced_z), z[tied])
