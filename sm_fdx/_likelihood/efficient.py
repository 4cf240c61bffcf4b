"""A likelihood's efficient score at a null fit. docs/models.md has the symbols."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sm_fdx._base.typing import Bools, Floats
from sm_fdx._glm.groups import inverse_or_zero
from sm_fdx._likelihood.newton import FLAT, Likelihood, escape, maximize

# A whitened direction whose scores have a smaller sum of squares is collinear with earlier ones.
_COLLINEAR = 1e-6


@dataclass(frozen=True)
class EfficientScore:
    """What a test of ``contrasts @ params == constants`` needs.

    Attributes
    ----------
    nu : ndarray
        Contrasts by rows: the contributions to the score, adjusted for the other parameters.
    information : ndarray
        The score's variance if the model is right.
    deviance : float
        Twice the log of the likelihood ratio.
    df, n_params : int
        How many of the contrasts, and how many of all parameters, the data identify.
    escape : ndarray
        The direction in which separation sends the parameters; zeros without it.
    """

    nu: Floats
    information: Floats
    deviance: float
    df: int
    n_params: int
    escape: Floats


def efficient_score(
    likelihood: Likelihood, contrasts: Floats, constants: Floats
) -> EfficientScore | None:
    """Fit the null model, and return its score; None if the fit fails.

    A contrast that the other parameters can stand in for gets contributions of 0.
    """
    tested, free = _split(contrasts)
    starts = _starts(likelihood, contrasts, constants, tested, free)
    null = maximize(likelihood, starts, free)
    if not null.converged:
        return None
    scores, z = likelihood.scores(null.params), free.shape[1]
    basis = likelihood.whiten(null.params, scores, np.hstack([free, tested]))
    information, scores = likelihood.information(null.params, basis), scores @ basis
    if not (np.isfinite(information).all() and np.isfinite(scores).all()):
        return None
    identified = _identified(scores)
    values, axes = np.linalg.eigh(information[:z, :z])
    slopes = information[z:, :z] @ axes * inverse_or_zero(values * (np.abs(values) > FLAT)) @ axes.T
    # From the whitened directions back to the contrasts' own scale.
    back = np.linalg.inv(contrasts @ basis[:, z:]).T * identified[z:]
    nu = back @ (scores[:, z:].T - slopes @ scores[:, :z].T)
    efficient_information = information[z:, z:] - slopes @ information[:z, z:]
    # Far from the estimate the curvature can have the wrong sign, and is then no variance.
    values, axes = np.linalg.eigh(efficient_information)
    root = back @ axes * np.sqrt(values.clip(0))
    full = maximize(likelihood, [likelihood.estimate, null.params], np.eye(len(basis)))
    deviance = 2 * (full.value - null.value)
    counts = int(identified[z:].sum()), int(identified.sum())
    return EfficientScore(nu, root @ root.T, deviance, *counts, escape(likelihood, full))


def _identified(scores: Floats) -> Bools:
    """Mark the whitened directions whose scores add something to those before them."""
    gram, identified = scores.T @ scores, np.zeros(scores.shape[1], bool)
    for j in range(len(identified)):
        identified[j] = gram[j, j] > _COLLINEAR
        if identified[j]:
            gram -= np.outer(gram[j], gram[j] / gram[j, j])
    return identified


def _split(contrasts: Floats) -> tuple[Floats, Floats]:
    """Return directions that each move one contrast by 1, and those that move none."""
    k, p = contrasts.shape
    pivots = linalg.qr(contrasts, mode="r", pivoting=True)[1][:k]
    tested = np.zeros((p, k))
    tested[pivots] = np.linalg.inv(contrasts[:, pivots])
    return tested, np.delete(np.eye(p) - tested @ contrasts, pivots, axis=1)


def _starts(
    likelihood: Likelihood, contrasts: Floats, constants: Floats, tested: Floats, free: Floats
) -> list[Floats]:
    """Return a few starting values that satisfy the null hypothesis."""
    start = likelihood.start
    move = tested @ (constants - contrasts @ start)
    starts, scores = [start + move, tested @ constants], likelihood.scores(start)
    if free.shape[1] and np.isfinite(scores).all():
        # The other parameters make up for the move, as an intercept must for a slope.
        basis = likelihood.whiten(start, scores, free)
        starts.append(start + move - basis @ ((scores @ basis).T @ (scores @ move)))
    return starts
