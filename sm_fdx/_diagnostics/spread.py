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
from sm_fdx._scores.measures import Parts
from sm_fdx._scores.scores import Scores

# What counts as unequal: this ratio between the groups' variances, or this much more variance in
# the score than equal ones would give. Real samples differ in quality by less.
_BETWEEN_GROUPS, _IN_SCORE = 3.0, 1.3
# The groups that are compared are the two extremes, and a sample's quality is shared by responses.
_surely = partial(surely_above, clear=3.5)
# With so many degrees of freedom the samples' quality averages out, and only the score matters.
_LARGE = 18
_ENOUGH_TO_FLIP = 8


def unequal_spread(fit: Evidence) -> Notice | None:
    """A noisy group makes the score vary more than the pooled variance says."""
    if not (fit.rotated or fit.moderated):
        return None
    method = "rotation" if fit.rotated else "the moderated score"
    pools = [pool for pool in fit.pools if _unequal(fit, pool)]
    remedy = DEFAULT_FLIPS._replace(words=f"if there is none, {DEFAULT_FLIPS.words}")
    return fit.say(
        "unequal-spread",
        fit.within(pools),
        f"The spread of the responses differs between the groups{{}}, but {method} assumes one "
        "variance, so the error rate can be far above alpha. Look for a bad sample.",
        remedy if all(pool.mean("active") >= _ENOUGH_TO_FLIP for pool in pools) else None,
    )


def understated(fit: Evidence, pool: Pool) -> bool:
    """Tell whether the rows that weigh most are clearly the noisier ones in most responses."""
    # The measure's sandwich has no allowance for the columns that were fitted.
    rows = fit.fitted.nobs[pool.members].mean()
    ratio = pool.mean("ratio") * rows / max(pool.mean("dof") - pool.mean("df"), 1)
    ratio /= max(1 - pool.mean("df") / pool.mean("support"), 0.5)
    # A tail at t grows by about exp(t**2 / 2) for each unit of excess variance.
    if (ratio - 1) * fit.threshold**2 / 2 < np.log(HARM):
        return False
    return pool.sample.excess_ratio().z > fit.clear(pool)


def _unequal(fit: Evidence, pool: Pool) -> bool:
    if len(pool.measures) < LEAST_TO_AVERAGE:
        return understated(fit, pool)
    table = pool.sample.table(lambda null: _spread(null.scores))
    excess, slopes = table[:, 0], table[:, 1:]
    mean = slopes.mean(axis=0)
    contrast = slopes[:, mean.argmax()] - slopes[:, mean.argmin()]
    if pool.mean("dof") >= _LARGE:
        return _surely(excess, (_IN_SCORE - 1) / 2)
    # If the larger group is the noisier, the pooled variance is too large, which is safe.
    between = excess.mean() > 1 - _IN_SCORE and _surely(contrast, np.log(_BETWEEN_GROUPS))
    return between or _surely(excess, _IN_SCORE - 1)


def _spread(scores: Scores) -> Floats:
    """Return each response's excess variance in the score, then its rows' fitted log variances.

    Each squared residual is divided by what it would average with equal variances. The logs of
    those, fitted on the tested columns, differ between rows by the log of the variances' ratio.
    """
    b, left = scores.b, Parts.freedom(scores)
    weight, known = (b * b).sum(axis=1), left > 0
    e = Parts.residuals(scores)
    scale = dot(e, e) / np.maximum(scores.dof - scores.df, 1)
    squares = e * e * inverse_or_zero(left * scale[:, None])
    excess = dot(squares - known, weight) / scores.df
    # Tied values leave residuals of zero, which have no log.
    logs = np.log(np.maximum(squares, 1e-3)) * known
    logs -= (logs.sum(axis=1) / known.sum(axis=1))[:, None] * known
    fitted = ((b @ logs[:, :, None]).swapaxes(1, 2) @ b)[:, 0]
    return np.column_stack([excess, fitted])
