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
# Below this deviance the flips' quantile equals the normal's, and the search would lose its digits.
_NEGLIGIBLE = 1e-6
# A likelihood ratio runs high in small samples, as a regression's does by about (k + 2) / n. Of the
# 2, the first part goes with the k parameters, and the second is there even if every nuisance
# parameter is known (benchmarks/fitted.py rates and cox).
_BESIDE_PARAMETERS, _BESIDE_EVENTS = 1, 1


def ratio_shrinkage(n_params: int, n_events: int, n_compared: int) -> float:
    """Return the factor that corrects a likelihood ratio for its excess in small samples.

    Without events, both counts are the rows. With few events, the nuisance parameters are still
    estimated on all the rows that the events are compared with, and cost that much less.
    """
    parameters = (n_params + _BESIDE_PARAMETERS) * min(n_events / n_compared, 1.0)
    return max(1 - (parameters + _BESIDE_EVENTS) / n_events, 0.0)


def variance_share(score: EfficientScore, n_rows: int, n_units: int) -> float:
    """Return the share of the score's variance that the squared contributions keep after the fit.

    Each parameter takes a degree of freedom from the rows, and the intercept and each tested
    column one from the units.
    """
    taken = 1 + score.df
    return min(1 - score.n_params / n_rows, 1 - taken / max(n_units, taken + 1))


def observed_statistic(
    score: EfficientScore,
    nu: Floats,
    robust: Floats,
    plain: Floats,
    kept_share: float,
    shrinkage: float,
) -> float:
    """Return the signed statistic, given the contributions `nu` of the units that flip.

    `robust` is their estimate of the score's variance, of which the fit leaves `kept_share`.
    `plain` is the same estimate if nothing is dependent but what the model says is. The
    likelihood ratio is multiplied by `shrinkage`.
    """
    total = score.nu.sum(axis=1)
    # The model knows nothing of clusters, and is off by this design effect.
    effect = float(np.trace(_solve(plain, robust))) / score.df
    variance = larger(robust[None] / kept_share, min(effect, 1.0) * score.information[None])
    direction = _solve(variance[0], total[:, None])[:, 0]
    if (square := float(direction @ total)) > 0:
        deviance = score.deviance / effect * shrinkage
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

    if deviance < _NEGLIGIBLE:
        return float(np.sqrt(max(deviance, 0.0)))
    ends = np.log(deviance) / 2 - 1, np.log(_STEEPEST)
    tilt = _STEEPEST if excess(ends[1]) <= 0 else np.exp(optimize.brentq(excess, *ends))
    return float(np.tanh(tilt * size) @ size)
