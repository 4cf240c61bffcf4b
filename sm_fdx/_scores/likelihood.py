"""The observed statistic of a model that is not a GLM, made fit to be ranked among plain flips.

Flips of a few large contributions have light tails, and skewed contributions give the observed
score one heavy tail. So the model's own information and likelihood ratio each set it a limit.
docs/models.md has the symbols.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize

from sm_fdx._base.typing import Floats
from sm_fdx._glm.groups import inverse_or_zero
from sm_fdx._likelihood.efficient import EfficientScore
from sm_fdx._scores.plain import Contributions, larger
from sm_fdx._scores.statistic import VANISHING

# Far enough along the tilt for every flip's weight to have gone to the most extreme one.
_STEEPEST = 1e8


def observed_statistic(
    score: EfficientScore,
    nu: Floats,
    robust: Floats,
    plain: Floats,
    left: float,
    n_informative: int,
) -> float:
    """Return the signed statistic, given the contributions `nu` of the units that flip.

    `robust` is their estimate of the score's variance, and the fit has `left` this share of it.
    `plain` is the same estimate if nothing is dependent but what the model says is.
    """
    total = score.nu.sum(axis=1)
    # The model knows nothing of clusters, and is off by this design effect.
    effect = float(np.trace(_solve(plain, robust))) / score.df
    variance = larger(robust[None] / left, min(effect, 1.0) * score.information[None])
    direction = _solve(variance[0], total[:, None])[:, 0]
    if (square := float(direction @ total)) > 0:
        # Likelihood ratios run high in small samples, by about this share.
        deviance = score.deviance / effect * max(1 - (score.n_params + 2) / n_informative, 0.0)
        total = total * min(1.0, flip_quantile(direction @ nu, deviance) / np.sqrt(square))
    return float(Contributions(nu[None]).observed(variance, total[None])[0])


def _solve(variance: Floats, right: Floats) -> Floats:
    """Multiply by a pseudo-inverse, whatever the scales of the columns."""
    scale = inverse_or_zero(np.sqrt(np.diagonal(variance)))[:, None]
    return scale * (linalg.pinvh(variance * scale * scale.T, atol=VANISHING) @ (scale * right))


def flip_quantile(nu: Floats, deviance: float) -> float:
    """Return the statistic that flips of `nu` pass as rarely as a normal passes ``sqrt(deviance)``.

    This is the saddlepoint approximation, with ``sum log cosh`` as the flips' cumulants.
    """
    size = np.abs(nu) / np.sqrt(nu @ nu)

    def excess(log_tilt: float) -> float:
        t = np.exp(log_tilt) * size
        tail = np.exp(-2 * t)
        # t tanh(t) - log cosh(t), in a form that keeps its digits at both ends.
        parts = -2 * t * tail / (1 + tail) - np.log1p(np.expm1(-2 * t) / 2)
        return float(2 * parts.sum()) - deviance

    if deviance < 1e-6:
        return float(np.sqrt(max(deviance, 0.0)))
    ends = np.log(deviance) / 2 - 1, np.log(_STEEPEST)
    tilt = _STEEPEST if excess(ends[1]) <= 0 else np.exp(optimize.brentq(excess, *ends))
    return float(np.tanh(tilt * size) @ size)
