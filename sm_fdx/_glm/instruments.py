"""Two-stage least squares."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._glm.estimates import Covariance
from sm_fdx._glm.groups import inverse_or_zero
from sm_fdx._glm.irls import Problem
from sm_fdx._glm.levels import Levels
from sm_fdx._glm.linalg import Basis, combine, dot
from sm_fdx._glm.working import Working


@dataclass(frozen=True)
class FirstStage:
    """The regression of a design's column `endogenous` on the instruments and the other columns.

    Attributes
    ----------
    directions : ndarray
        The weighted instruments less the other columns, orthonormal.
    loadings, residuals : ndarray
        The weighted column's part along each of those, and what is left.
    exog : ndarray
        The design with the column's fitted values in its place.
    """

    endogenous: int
    directions: Floats
    loadings: Floats
    residuals: Floats
    exog: Floats

    @classmethod
    def of(
        cls, exog: Floats, column: int, instruments: Floats, weights: Floats, levels: Levels | None
    ) -> FirstStage:
        """Fit it on the rows that each response weights."""
        root = np.sqrt(weights)
        others = Basis.of(np.delete(exog, column, axis=1), root, levels)
        directions = others.complement(instruments * root[:, None])[0]
        partialled = others.residual(others.residual(exog[:, column] * root))
        loadings = (directions @ partialled[:, :, None])[:, :, 0]
        residuals = partialled - combine(loadings, directions)
        fitted = np.array(np.broadcast_to(exog, (len(residuals), *exog.shape[1:])))
        fitted[:, column] -= residuals * inverse_or_zero(root)
        return cls(column, directions, loadings, residuals, fitted)

    def structural(self, second: Working) -> Working:
        """Give the second stage the residuals of the column itself, not of its fitted values."""
        weights = second.basis.estimands(np.eye(self.exog.shape[1])[[self.endogenous]])[0]
        effect = (weights @ (second.basis.dense @ second.fitted[:, :, None]))[:, 0]
        return replace(second, r=second.r - effect * self.residuals)

    def strength(self, problem: Problem, second: Working, covariance: Covariance) -> Floats:
        """Return Montiel Olea and Pflueger's effective F: the usual one for a single instrument."""
        if covariance.cov_type in ("nonrobust", "moderated"):
            count = np.count_nonzero(dot(self.directions, self.directions), axis=1)
            noise = count * dot(self.residuals, self.residuals) / (second.dof + 1 - count)
        else:
            squares = covariance.squares(self.directions * self.residuals[:, None]).sum(axis=1)
            noise = squares * covariance.factor(problem, second)
        signal = dot(self.loadings, self.loadings)
        f_statistic = np.where(noise < 0, np.nan, signal / noise)
        return np.where(np.abs(noise) < 1e-24 * signal, np.inf, f_statistic)
