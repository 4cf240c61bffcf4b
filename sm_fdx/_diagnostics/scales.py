"""Checks of whether the variance that scales the statistics suits these responses."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sm_fdx._base.notices import Notice
from sm_fdx._diagnostics.evidence import DEFAULT_FLIPS, DEFAULT_SCORE, HARM, Evidence
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._diagnostics.spread import understated


def changing_spread(fit: Evidence) -> Notice | None:
    """One variance for all rows misjudges a score that rests on the noisier ones."""
    # Rotation and moderation assume more, and have a stricter check.
    if fit.units.clustered or fit.traits.tolerates_spread or fit.rotated or fit.moderated:
        return None
    method = "permutation" if fit.permuted else f"score={fit.score!r}"
    pools = (
        pool
        for pool in fit.pools
        if _tilted(fit, pool) or (fit.permuted and understated(fit, pool))
    )
    return fit.say(
        "changing-spread",
        fit.within(pools),
        f"The spread of the responses changes with the design{{}}, but {method} assumes one "
        "variance, so the error rate can be far above alpha.",
        DEFAULT_FLIPS._replace(words="use sign flips with the default score"),
    )


def _tilted(fit: Evidence, pool: Pool) -> bool:
    """Tell whether the spread grows or falls with the tested term, whichever it is in each."""
    found, n = pool.measures, pool.mean("active")
    if pool.mean("one_sample") > 0.5 or not (found["bulk"] > 0).all():
        return False
    square = float((found["tilt"] ** 2).mean())
    # Exchangeable rows give `noise` on average. The margin allows for correlated responses.
    noise = float((found["df"] * (1 / found["bulk"] - 1 / fit.study.n_rows)).mean())
    if square < noise * (2 + 7 / np.sqrt(len(found))):
        return False
    # It costs degrees of freedom, and in unequal groups makes the variance too small or too large.
    uneven = (n / pool.mean("support") - 1) / 2 * (pool.mean("ratio") > 0.8)
    # In a joint test the noisiest group's direction rules the tail, however equal the groups are.
    uneven += 0.06 * (pool.mean("df") > 1.5)
    growth = (square - noise) * fit.threshold**4 / 4 * (1 / pool.mean("dof") + uneven)
    return bool(growth > np.log(HARM))


def rare_events(fit: Evidence) -> Notice | None:
    """A small group that happens to have no event looks both different and precise."""
    least_events, lopsided, heavy_tailed = 4 if fit.traits.sandwich_share else 8, 2, 0.25
    if not fit.flipped or fit.traits.tolerates_rare_events:
        return None
    found = fit.measures
    # Normal errors amount to a third as many equal parts, and events to as many as there are.
    share = found["bulk"] / np.maximum(found["active"], 1)
    busy = np.minimum(found["active"], (1 - found["idle"]) * fit.fitted.nobs[:, None])
    sparse = (share < heavy_tailed) & (share * found["support"] < least_events)
    sparse &= busy > lopsided * found["support"]
    pools = (pool for pool in fit.pools if sparse[pool.members, pool.term].mean() > 0.1)
    return fit.say(
        "rare-events",
        sparse & fit.within(pools),
        f"With rare events or heavy tails in a small group{{}}, the error rate of "
        f"score={fit.score!r} can be far above alpha.",
        DEFAULT_SCORE,
    )


def noisy_arms(fit: Evidence) -> Iterator[Notice]:
    """Tell when rows that the test does not use make up most of the default's variance."""
    least_idle, least_support, most_ratio = 0.2, 30, 0.4
    if not (fit.flipped and 0 < fit.traits.sandwich_share < 1):
        return
    found = fit.measures
    costly = (found["idle"] > least_idle) & (found["support"] > least_support)
    # With heavy tails the ratio is often small by chance.
    costly &= (found["ratio"] < most_ratio) & (found["bulk"] > 10)
    pools = (pool for pool in fit.pools if costly[pool.members, pool.term].mean() > 0.05)
    if line := fit.say(
        "noisy-arms",
        costly & fit.within(pools),
        "Arms that are not being compared are much noisier than those that are{}, which costs "
        "the default score power; score='sandwich' ignores them.",
    ):
        yield line
