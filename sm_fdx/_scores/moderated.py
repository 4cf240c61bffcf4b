"""The moderated t or F statistic, whose variance borrows from all the responses.

With ``d0`` and ``s0**2`` from the prior, all of it follows from the share of the sum of squares
that the term explains, ``S'S / (d0 * s0**2 + r'r)``. docs/rotation.md has the method.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from sm_fdx._base.checks import counted
from sm_fdx._base.typing import Floats
from sm_fdx._glm.groups import Groups, inverse_or_zero
from sm_fdx._scores.base import Kernel, Score, Traits
from sm_fdx._scores.layout import Layout
from sm_fdx._scores.prior import bounded_prior
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.studentized import Studentized
from sm_fdx._study.study import Study
from sm_fdx._study.units import Units

#: The fewest tested responses from which a prior is fitted.
LEAST_RESPONSES = 10
_KNOTS_PER_UNIT, _TABLE_END = 512, 30


def require_independent_gaussian(study: Study, option: str) -> None:
    """Refuse, on behalf of `option`, all but linear models of independent rows."""
    if not all(family.linear for family in study.families):
        raise ValueError(
            f"{option} needs Gaussian responses with the identity link, and would not hold its "
            "error rate in another family; for counts, sm_fdx.counts.glm takes their logs"
        )
    if study.groups is not None:
        raise ValueError(
            f"{option} needs independent rows, so it cannot take groups; if the tested term varies "
            "within them put their factor in the formula, and else pool each one's rows"
        )


def padded_square(scores: Scores) -> Floats:
    """Return ``d0 * s0**2 + r'r``, on the scale of `scores.r`."""
    if scores.prior is None:
        return np.ones(len(scores.r))
    return 1 + scores.prior[:, 0] * scores.prior[:, 1] * inverse_or_zero(scores.square)


class NormalScale:
    """Turns the signed root of the explained share into the z with the same tail as t or F."""

    def __init__(self, scores: Scores) -> None:
        worth = 0.0 if scores.prior is None else scores.prior[:, 0]
        total = np.maximum(scores.dof + worth, scores.df + 1)
        self._kinds, self._kind = np.unique(
            total + 1j * np.maximum(scores.df, 1), return_inverse=True
        )

    def __call__(self, roots: Floats) -> None:
        """Convert responses by resamples in place."""
        if len(self._kinds) == 1:
            _convert(roots, self._kinds[0].real, self._kinds[0].imag)
            return
        for number, kind in enumerate(self._kinds):
            part = roots[self._kind == number]
            _convert(part, kind.real, kind.imag)
            roots[self._kind == number] = part


def _convert(roots: Floats, total: float, df: float) -> None:
    """Look z up by ``sqrt(-total * log(1 - share))``, in which it is almost a straight line."""
    place = np.square(roots)
    np.subtract(1.0, place, out=place)
    np.log(np.maximum(place, 1e-16, out=place), out=place)
    place *= -total * _KNOTS_PER_UNIT**2
    np.sqrt(place, out=place)
    with np.errstate(invalid="ignore"):
        knot = place.astype(np.intp)
    intercepts, slopes = _lines(total, df)
    place *= slopes.take(knot, mode="clip")
    place += intercepts.take(knot, mode="clip")
    np.copysign(place, roots, out=roots)


@lru_cache(maxsize=256)
def _lines(total: float, df: float) -> tuple[Floats, Floats]:
    """Return the line between each two knots. The last goes on where the tails underflow."""
    knots = np.arange(int(min(_TABLE_END, np.sqrt(37 * total)) * _KNOTS_PER_UNIT) + 1)
    unexplained = np.exp(-((knots / _KNOTS_PER_UNIT) ** 2) / total)
    z = -special.ndtri(special.betainc((total - df) / 2, df / 2, unexplained) / 2)
    slopes = np.diff(z)
    return z[:-1] - slopes * knots[:-1], slopes


# Without a sandwich, this is S over the root of e'e / dof.
_PLAIN = Studentized(sandwich_share=0.0)


def _unmapped(scores: Scores) -> Scores:
    """Keep a joint statistic from being read as a chi-square."""
    return replace(scores, df=np.ones_like(scores.df))


def _shrinkage(scores: Scores) -> Floats:
    """Return what turns the plain statistic into the root of the explained share.

    A flip changes ``e'e``, and the prior changes in proportion. Were it left as it is, the
    flipped statistics would be too small by what the nuisance columns take from ``S``.
    """
    return 1 / np.sqrt(scores.dof * padded_square(scores))[:, None]


@dataclass(frozen=True)
class Moderated(Score):
    """Each variance is shrunk towards a trend in the mean, fitted to the null models.

    The prior counts for `weight` times its degrees of freedom. A true effect swells the null
    model's variance, and full shrinkage then makes that response's resamples large too.
    """

    weight: float
    traits = Traits(tolerates_rare_events=True, pools_variances=True)

    def check(self, study: Study, units: Units) -> None:
        """Refuse, with the reason, a study that this score cannot take."""
        require_independent_gaussian(study, "score='moderated'")
        if units.split:
            raise ValueError(
                f"these flips split the matched sets in {units.split[0]!r}, which would put the "
                "error rate of score='moderated' far above alpha; give each set one sign"
            )

    def learn(self, measures: Floats) -> Floats:
        """Return ``d0`` and ``s0**2`` for each response."""
        if len(measures) < LEAST_RESPONSES:
            raise ValueError(
                f"score='moderated' fits a prior to the variances of at least {LEAST_RESPONSES} "
                f"responses, but only {counted(len(measures), 'response')} can be tested"
            )
        scale, worth = bounded_prior(measures["variance"], measures["dof"], measures["mean"])
        return np.column_stack([np.full(len(scale), self.weight * worth), scale])

    def observed(self, scores: Scores, units: Groups) -> Floats:
        """Return the signed statistic of the data as they are."""
        roots = _PLAIN.observed(_unmapped(scores), units)[:, None] * _shrinkage(scores)
        NormalScale(scores)(roots)
        return roots[:, 0]

    def flipped(self, scores: Scores, layout: Layout) -> Kernel:
        """Prepare these responses for sign flips."""
        plain, convert = _PLAIN.flipped(_unmapped(scores), layout), NormalScale(scores)
        factor = _shrinkage(scores)

        def kernel(flips: Any, out: Floats) -> None:
            plain(flips, out)
            out *= factor
            convert(out)

        return kernel

    def count_linear_forms(self, n_tested: int, n_nuisance: int) -> int:
        """Return how many signed sums a flip takes for each response."""
        return _PLAIN.count_linear_forms(n_tested, n_nuisance)
