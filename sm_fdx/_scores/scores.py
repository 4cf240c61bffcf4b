"""The score contributions of one tested term, for a batch of responses."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import Groups, inverse_or_zero
from sm_fdx._glm.linalg import Basis, combine, dot, pick
from sm_fdx._glm.working import Working


@dataclass(frozen=True)
class Scores:
    """What the statistics are made of, scaled so that no size can overflow.

    The one-letter names are those of docs/method.md.

    Attributes
    ----------
    a : ndarray
        The working weights.
    b : ndarray
        Orthonormal columns for the tested term, adjusted for the others; zero if redundant.
    r : ndarray
        Pearson residuals, scaled to length 1 from a sum of squares of `square`.
    basis : Basis
        Of the weighted nuisance design.
    dof, df : ndarray
        The residual degrees of freedom, and the number of columns of `b` that count.
    phi : ndarray
        The dispersion, on the scale of `r`.
    prior : ndarray or None
        Each response's row of what `Score.learn` took from all responses together.
    observed : ndarray or None
        The statistics of the data, where `Score.to_flip` has replaced their residuals.
    """

    a: Floats
    b: Floats
    r: Floats
    square: Floats
    basis: Basis
    dof: Ints
    df: Ints
    phi: Floats
    prior: Floats | None = None
    observed: Floats | None = None

    @classmethod
    def of(cls, work: Working, b: Floats, unit_phi: bool) -> Scores:
        """Pair the residuals of a fit with the directions `b`."""
        square = dot(work.r, work.r)
        r = work.r * inverse_or_zero(np.sqrt(square))[:, None]
        df = np.count_nonzero(dot(b, b), axis=1) + np.zeros(len(r), dtype=int)
        phi = 1 / (square if unit_phi else work.dof)
        return cls(work.a, b, r, square, work.basis, work.dof, df, phi)

    def take(self, which: Ints | slice) -> Scores:
        """Select responses."""
        names = "r", "square", "dof", "df", "phi", "prior", "observed"
        selected = {name: x[which] for name in names if (x := getattr(self, name)) is not None}
        a, b, basis = pick(self.a, which), pick(self.b, which), self.basis.take(which)
        return replace(self, a=a, b=b, basis=basis, **selected)

    def without(self, share: Floats) -> Scores:
        """Take this share of each response's score out of its residuals."""
        r = self.r - combine(dot(self.b, self.r[:, None]) * share[:, None], self.b)
        square = dot(r, r)
        r *= inverse_or_zero(np.sqrt(square))[:, None]
        return replace(self, r=r, square=self.square * square)

    def contributions(self, units: Groups) -> Floats:
        """Return each unit's part of the score."""
        return units.sum(self.b * self.r[:, None])
