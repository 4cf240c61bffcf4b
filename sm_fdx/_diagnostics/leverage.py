"""The check of units whose residuals the null fit shrinks, and with them the flipped scores."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from sm_fdx._base.notices import Notice
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._diagnostics.design import count_covariates
from sm_fdx._diagnostics.evidence import (
    HARM,
    LEAST_TO_AVERAGE,
    LEVERAGE_ADJUSTED,
    Evidence,
    surely_above,
)
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._glm.groups import Groups, inverse_or_zero
from sm_fdx._glm.linalg import dot
from sm_fdx._glm.omission import inflate
from sm_fdx._scores.measures import UnitSums

# The second look is for designs with this many columns for each unit, and takes so many responses.
_CROWDED, _MOST = 0.15, 40


def noisy_leverage(evidence: Evidence) -> Notice | None:
    """Warn if the units of high leverage have the larger variance.

    The null fit shrinks their residuals, and so the flipped scores are too small.
    """
    if not evidence.flipped or evidence.corrected.all():
        return None
    covariates = count_covariates(evidence)
    # The error rate grows by about exp(leverage * threshold**2). Valid designs stay under 0.02.
    least = max(0.02, np.log(HARM) / evidence.threshold**2)
    pools = (pool for pool in evidence.pools if not evidence.corrected[pool.members[0], 0])
    return evidence.say(
        "noisy-leverage",
        evidence.within(
            p
            for p in pools
            if surely_above(p.measures["leverage"], least) or _shrunk(evidence, p, covariates)
        ),
        f"The noisiest {evidence.unit_name} are those that the "
        "covariates fit most closely{}, so the error rate can exceed alpha.",
        LEVERAGE_ADJUSTED._replace(
            words="use score='leverage-adjusted', or a family that evens out the spread, such as "
            "'negbin'"
        ),
    )


def _shrunk(evidence: Evidence, pool: Pool, covariates: Ints) -> bool:
    """Estimate the variance that the flips lose, where leverages are too large to linearize."""
    columns = covariates[pool.members, pool.term].mean()
    if columns < _CROWDED * pool.mean("active") or len(pool.measures) < LEAST_TO_AVERAGE:
        return False
    losses = evidence.sample(pool, _MOST).table(partial(_loss, evidence.units.clusters))
    excess, leverage = losses.mean(axis=0)
    return bool(leverage > 0.2 and excess * evidence.threshold**2 > 2 * np.log(HARM))


def _loss(units: Groups, null: Any) -> Floats:
    """Return the log of the score's variance that is lost beyond the usual, and the leverage."""
    scores, b = null.scores, null.scores.b
    weight = units.sum((b * b).sum(axis=1))
    free = weight * inverse_or_zero(units.sum((inflate(scores.basis, b, units) * b).sum(axis=1)))
    left = np.maximum(free - weight, 0.0)
    # The first are the units' squared parts in the score, the second what equal noise would give.
    squares = (UnitSums.of(scores, units).s ** 2).sum(axis=1), weight * left
    seen, usual = (dot(x, 1 / np.maximum(left, 0.05)) / x.sum(axis=1) for x in squares)
    leverage = 1 - dot(weight, free) / scores.df
    return np.column_stack(np.broadcast_arrays(np.log(seen / usual), leverage))
