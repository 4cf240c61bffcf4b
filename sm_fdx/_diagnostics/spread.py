"""Checks of the one variance that rotation, permutation and the moderated scores assume."""

from __future__ import annotations

from functools import partial

import numpy as np

from sm_fdx._base.notices import Notice
from sm_fdx._base.typing import Floats
from sm_fdx._diagnostics.evidence import (
    DEFAULT_FLIPS,
    HARM,
    LEAST_TO_AVERAGE,
    Evidence,
    surely_above,
)
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._glm.groups import inverse_or_zero
from sm_fdx._glm.linalg import dot
from sm_fdx._scores.measures import UnitSums
from sm_fdx._scores.scores import Scores

# What counts as unequal: this ratio between the groups' variances, or this much more variance in
# the score than equal ones would give. Real samples differ in quality by less.
_BETWEEN_GROUPS, _IN_SCORE = 3.0, 1.3
# The groups that are compared are the two extremes, and a sample's quality is shared by responses.
_surely = partial(surely_above, least_z=3.5)
# With so many degrees of freedom the samples' quality averages out, and only the score matters.
_LARGE = 18
_ENOUGH_TO_FLIP = 8


def unequal_spread(evidence: Evidence) -> Notice | None:
    """Warn if the groups' variances differ, while rotation or moderation assumes one variance."""
    if not (evidence.rotated or evidence.moderated):
        return None
    method = "rotation" if evidence.rotated else "the moderated score"
    pools = [pool for pool in evidence.pools if _unequal(evidence, pool)]
    remedy = DEFAULT_FLIPS._replace(words=f"if there is none, {DEFAULT_FLIPS.words}")
    return evidence.say(
        "unequal-spread",
        evidence.within(pools),
        f"The spread of the responses differs between the groups{{}}, but {method} assumes one "
        "variance, so the error rate can be far above alpha. Look for a bad sample.",
        remedy if all(pool.mean("active") >= _ENOUGH_TO_FLIP for pool in pools) else None,
    )


def understated(evidence: Evidence, pool: Pool) -> bool:
    """Test whether the rows of most weight have the larger variance, on average over responses."""
    # The measure's sandwich has no allowance for the columns that were fitted.
    rows = evidence.fitted.nobs[pool.members].mean()
    ratio = pool.mean("ratio") * rows / max(pool.mean("dof") - pool.mean("df"), 1)
    ratio /= max(1 - pool.mean("df") / pool.mean("effective_n"), 0.5)
    # A tail at t grows by about exp(t**2 / 2) for each unit of excess variance.
    if (ratio - 1) * evidence.threshold**2 / 2 < np.log(HARM):
        return False
    return pool.sample.excess_ratio().z > evidence.clear(pool)


def _unequal(evidence: Evidence, pool: Pool) -> bool:
    """Test whether the variances differ between the groups, or inflate the score's variance."""
    if len(pool.measures) < LEAST_TO_AVERAGE:
        return understated(evidence, pool)
    table = pool.sample.table(lambda null: _variance_profile(null.scores))
    excess, slopes = table[:, 0], table[:, 1:]
    mean = slopes.mean(axis=0)
    contrast = slopes[:, mean.argmax()] - slopes[:, mean.argmin()]
    if pool.mean("dof") >= _LARGE:
        return _surely(excess, (_IN_SCORE - 1) / 2)
    # If the larger group is the noisier, the pooled variance is too large, which is safe.
    between = excess.mean() > 1 - _IN_SCORE and _surely(contrast, np.log(_BETWEEN_GROUPS))
    return between or _surely(excess, _IN_SCORE - 1)


def _variance_profile(scores: Scores) -> Floats:
    """Return each response's excess variance in the score, then its rows' fitted log variances.

    Each squared residual is divided by what it would average with equal variances. The logs of
    those, fitted on the tested columns, differ between rows by the log of the variances' ratio.
    """
    b, left = scores.b, UnitSums.one_minus_leverage(scores)
    weight, known = (b * b).sum(axis=1), left > 0
    e = UnitSums.residuals(scores)
    scale = dot(e, e) / np.maximum(scores.dof - scores.df, 1)
    squares = e * e * inverse_or_zero(left * scale[:, None])
    excess = dot(squares - known, weight) / scores.df
    # Tied values leave residuals of zero, which have no log.
    logs = np.log(np.maximum(squares, 1e-3)) * known
    logs -= (logs.sum(axis=1) / known.sum(axis=1))[:, None] * known
    fitted = ((b @ logs[:, :, None]).swapaxes(1, 2) @ b)[:, 0]
    return np.column_stack([excess, fitted])
