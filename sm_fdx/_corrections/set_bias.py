"""The bias that skew gives each null statistic, which flips do not reproduce.

In one test it is slight. In a sum over many it grows faster than the noise. To first order the
bias of a statistic is minus half the skewness of its score, times the sandwich's share of its
variance. With sign flips, ``combine`` adds that up over a set of ten or more, with a margin, and
takes it off the observed sum where it exceeds a tenth of the sum's standard deviation. The factors
were chosen by simulation; benchmarks/sets.py measures what they achieve.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from sm_fdx._base.typing import Floats
from sm_fdx._corrections.skew import score_variance_cov
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._engine.combine import ORIENT
from sm_fdx._engine.core.source import NullBias

# In standard deviations of a set's sum, a bias too small to matter.
_NEGLIGIBLE = 0.1
# In a smaller set the biases cannot add up.
_LEAST_SIZE = 10
# Sample skewness is biased toward zero, so each estimate of the bias is raised by a margin. That
# from each unit's own skew needs the larger one.
_MARGIN_IID, _MARGIN_OWN, _MARGIN_SQUARES = 1.3, 2, 1.6
# In standard errors, a sum of the responses' own biases that is more than their noise.
_BEYOND_NOISE = 3
# The gain of a squared statistic levels off at about this much.
_MOST_GAIN = 0.15
# What a square is taken to gain, as a multiple of its squared own bias with the margin.
_GAIN_OWN = 4
# The mean of max(z, 0)^2 rises by 2 / sqrt(2 pi) for each unit of bias in a normal z.
_ONE_SIDED_SLOPE = 0.8


def estimate_null_bias(
    evidence: Evidence, places: np.ndarray, bias: Floats | None = None
) -> NullBias | None:
    """Estimate the bias of the hypotheses at `places` of the flattened tables.

    Skew matters only to flips. `bias` is what the normalization leaves, responses by terms.
    """
    raw, none = evidence.fitted.statistic.ravel()[places], np.zeros(len(places))
    shift = none if bias is None else bias.ravel()[places]
    if not evidence.flipped or evidence.plan.options.skew == "ignore":
        return None if bias is None else NullBias(raw, none, none, shift)
    measures, share = (
        evidence.measures.take(places),
        evidence.sandwich_share[places // evidence.tested.shape[1], 0],
    )
    with np.errstate(all="ignore"):
        by_unit = np.nan_to_num(score_variance_cov(measures, share), posinf=0.0, neginf=0.0)
    iid = share * measures["skew_if_iid"].astype(float)
    return NullBias(raw, -iid / 2, -by_unit / 2, shift)


def allowance(
    null_bias: NullBias | None, weights: sparse.csr_array, statistic: str, alternative: str
) -> Callable[[Floats], Floats] | None:
    """Return the `ceiling` of `combine`. The largest statistic of a set needs none."""
    if null_bias is None or statistic == "max":
        return None
    return partial(_without_bias, null_bias, weights, statistic, alternative)


def _without_bias(
    null_bias: NullBias,
    weights: sparse.csr_array,
    statistic: str,
    alternative: str,
    null_sd: Floats,
) -> Floats:
    """Return each set's oriented sum less its estimated bias; inf where that is negligible."""
    orient, side = ORIENT[alternative], {"greater": 1, "less": -1}.get(alternative, 0)
    iid, by_unit, members = (
        _MARGIN_IID * null_bias.iid @ weights,
        null_bias.by_unit @ weights,
        abs(weights),
    )
    by_unit *= _MARGIN_OWN * (by_unit**2 > _BEYOND_NOISE**2 * null_bias.by_unit**2 @ members)
    size = members.sum(axis=0)
    if statistic == "mean":
        total = null_bias.raw @ weights
        toward = side or np.sign(total)
        uncorrected, added = orient(total), np.maximum(toward * iid, toward * by_unit)
        added += np.maximum(toward * (null_bias.shift @ weights), 0)
    else:
        uncorrected = np.maximum(orient(null_bias.raw), 0) ** 2 @ weights
        # To first order a square gains eight times the square of the mean.
        gains = 8 * null_bias.iid**2
        levelled = _MARGIN_SQUARES * gains / (1 + gains / _MOST_GAIN)
        added = (
            np.maximum(levelled @ weights, _GAIN_OWN * by_unit**2 / size)
            + null_bias.shift**2 @ weights
        )
        if side:
            added = added / 2 + _ONE_SIDED_SLOPE * np.maximum(side * iid, side * by_unit)
            added += _ONE_SIDED_SLOPE * np.maximum(side * null_bias.shift @ weights, 0)
    return np.where(
        (added > _NEGLIGIBLE * null_sd) & (size >= _LEAST_SIZE), uncorrected - added, np.inf
    )
