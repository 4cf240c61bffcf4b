"""The skew of rare and of binary events, as their frequency determines it.

Rare events are very skewed. Their true effects are too small to be seen one by one, so they pass
for null responses, and many of them in one arm look like a skew that all responses share.
"""

from __future__ import annotations

import numpy as np

from sm_fdx._base.threads import single_blas
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._diagnostics.pools import Pool, make_pool
from sm_fdx._glm.linalg import dot
from sm_fdx._run.models import Null
from sm_fdx._run.sample import sample_size, sample_values

# The skewness of rare events goes with one over the root of their share of the rows. A response
# with this many times the typical share has under 0.6 of the typical skewness.
_MORE_COMMON = 3


def _event_shares(evidence: Evidence, members: Ints) -> Floats:
    """Return the share of each response's rows that differ from a recurring least or most value."""
    shares, size = [], sample_size(evidence.study.n_rows)
    for start in range(0, len(members), size):
        values = sample_values(evidence.study, members[start : start + size])
        ends = np.nanmin(values, axis=1), np.nanmax(values, axis=1)
        tied = np.maximum(*((values == end[:, None]).sum(axis=1) for end in ends))
        # A constant can be tested against an offset or another null value.
        count = np.count_nonzero(~np.isnan(values), axis=1)
        shares.append(np.maximum(count - tied, 1) / count)
    return np.concatenate(shares)


def common_events(evidence: Evidence, pool: Pool) -> Pool | None:
    """Return the members whose events are far more common than those that set the pool's skew."""
    step = -(-len(pool.presumed_null) // sample_size(evidence.study.n_rows))
    typical = np.mean(_event_shares(evidence, pool.presumed_null[::step]) ** -0.5) ** -2
    if _MORE_COMMON * typical > 1:
        return None
    members = pool.members[_event_shares(evidence, pool.members) >= _MORE_COMMON * typical]
    if not len(members):
        return None
    return make_pool(
        evidence.study, evidence.plan, evidence.fitted, pool.term, pool.family, members
    )


def implied_skew(evidence: Evidence, pool: Pool) -> tuple[float, float] | None:
    """Return the mean ``coskew`` and ``skew`` that the null fits imply, or None.

    The fitted means determine them in independent rows that are all 0 or 1.
    """
    study = evidence.study
    if evidence.plan.of(pool.members[0]).resampling.units.size < study.n_rows:
        return None
    values = sample_values(study, pool.members)
    has_trials = "trials" in study.vectors or "trials" in study.matrices
    if has_trials or not (np.isin(values, (0, 1)) | np.isnan(values)).all():
        return None
    with single_blas(), np.errstate(all="ignore"):
        moments = np.vstack([_bernoulli_moments(null) for null in pool.sample.nulls()])
    covariance, skew = np.where(np.isfinite(moments), moments, 0.0).mean(axis=0)
    return float(covariance), float(skew)


def _bernoulli_moments(null: Null) -> Floats:
    """Return each response's ``coskew`` and ``skew``, from its fitted probabilities."""
    family, work, b = null.problem.family, null.work, null.scores.b[:, 0]
    if family.linear:
        mean, scale = null.problem.y - work.r / work.a, work.a
    else:
        mean = family.link.inverse(null.fit.state(null.problem)[0])
        scale = work.a * family.link.deriv(mean)
    # A Pearson residual is the response less its mean, times `scale`.
    used = np.broadcast_to(work.a > 0, mean.shape)
    mean, scale = np.where(used, mean, 0.0).clip(0, 1), np.where(used, scale, 0.0)
    second = scale**2 * mean * (1 - mean)
    third = second * scale * (1 - 2 * mean)
    total = second.sum(axis=1)
    covariance = dot(b, third) / total / np.sqrt(total / used.sum(axis=1))
    return np.column_stack([covariance, dot(b**3, third) / dot(b * b, second) ** 1.5])
