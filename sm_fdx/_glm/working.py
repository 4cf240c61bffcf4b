"""A fitted GLM seen as a weighted linear model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._glm.irls import Fit, Problem
from sm_fdx._glm.linalg import Basis, dot, pick


@dataclass(frozen=True)
class Working:
    """Weights `a`, Pearson residuals `r`, and a basis of the design weighted by `a`.

    `r` is orthogonal to the basis. `fitted` is the rest of the weighted working response.
    `curvature` is observed over expected information, or None if they are equal.
    `dof` is the number of usable rows less the design's rank on them.
    """

    a: Floats
    r: Floats
    fitted: Floats
    basis: Basis
    curvature: Floats | None
    dof: Ints

    @classmethod
    def of(cls, problem: Problem, fit: Fit, columns: Floats, *, observed: bool = False) -> Working:
        """Linearize `fit`, whose design is `columns`. Only `observed` fills in the curvature."""
        family, curvature = problem.family, None
        eta, weights = fit.state(problem)
        if family.linear:
            a = np.sqrt(weights)
            raw = problem.y - eta if eta.any() else problem.y
            raw = raw if (a == 1).all() else a * raw
        else:
            a, raw = family.working(problem.y, eta, fit.alpha)
            sound = (fit.converged & np.isfinite(dot(a, a) + dot(raw, raw)))[:, None]
            if not (sound.all() and (weights == 1).all()):
                a, raw = (np.where(sound, x * np.sqrt(weights), 0.0) for x in (a, raw))
            if observed and (ratio := family.curvature(problem.y, eta, fit.alpha)) is not None:
                curvature = np.where(sound, ratio, 1.0)
        unweighted = family.linear and (a == (weights > 0)).all()
        basis = problem.basis if unweighted else Basis.of(columns, a, problem.basis.levels)
        # Twice, so that a large mean leaves nothing behind. This is the whole of a linear fit.
        r = basis.residual(basis.residual(raw) if family.linear else raw)
        fitted = raw - r if family.linear else raw - r + a * (eta - problem.offset)
        dof = np.count_nonzero(problem.weights, axis=1) - problem.basis.rank()
        return cls(a, r, fitted, basis, curvature, dof + np.zeros(len(r), dtype=int))

    def perfect(self, problem: Problem) -> Bools:
        """Tell which responses have nothing but rounding left in their residuals."""
        size = dot(self.fitted, self.fitted)
        if not problem.family.linear:
            size = size + dot(self.a, self.a) * (not problem.family.power_link)
        return dot(self.r, self.r) <= 1e-26 * size

    def take(self, which: Ints) -> Working:
        """Select responses."""
        if len(which) == len(self.r):
            return self
        curvature = None if self.curvature is None else self.curvature[which]
        rest = self.fitted[which], self.basis.take(which), curvature, self.dof[which]
        return Working(pick(self.a, which), self.r[which], *rest)
