"""Checks of whether the variance that scales the statistics suits these responses."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sm_fdx._base.notices import Notice
from sm_fdx._diagnostics.evidence import DEFAULT_FLIPS, DEFAULT_SCORE, HARM, Evidence
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._diagnostics.spread import understated


def changing_spread(evidence: Evidence) -> Notice | None:
    """Warn of heteroscedasticity, if the score or permutation assumes one variance."""
    # Rotation and moderation assume more, and have a stricter check.
    if (
        evidence.units.clustered
        or evidence.traits.tolerates_spread
        or evidence.rotated
        or evidence.moderated
    ):
        return None
    method = "permutation" if evidence.permuted else f"score={evidence.score!r}"
    pools = (
        pool
        for pool in evidence.pools
        if _has_variance_trend(evidence, pool)
        or (evidence.permuted and understated(evidence, pool))
    )
    return evidence.say(
        "changing-spread",
        evidence.within(pools),
        f"The spread of the responses changes with the design{{}}, but {method} assumes one "
        "variance, so the error rate can be far above alpha.",
        DEFAULT_FLIPS._replace(words="use sign flips with the default score"),
    )


def _has_variance_trend(evidence: Evidence, pool: Pool) -> bool:
    """Tell whether the variance rises or falls with the tested term, in either direction."""
    measures, n = pool.measures, pool.mean("active")
    if pool.mean("one_sample") > 0.5 or not (measures["effective_n_squares"] > 0).all():
        return False
    square = float((measures["variance_trend"] ** 2).mean())
    # Exchangeable rows give `noise` on average. The margin allows for correlated responses.
    noise = float(
        (measures["df"] * (1 / measures["effective_n_squares"] - 1 / evidence.study.n_rows)).mean()
    )
    if square < noise * (2 + 7 / np.sqrt(len(measures))):
        return False
    # It costs degrees of freedom, and in unequal groups makes the variance too small or too large.
    uneven = (n / pool.mean("effective_n") - 1) / 2 * (pool.mean("ratio") > 0.8)
    # In a joint test the group of largest variance dominates the tail, even if the sizes are equal.
    uneven += 0.06 * (pool.mean("df") > 1.5)
    growth = (square - noise) * evidence.threshold**4 / 4 * (1 / pool.mean("dof") + uneven)
    return bool(growth > np.log(HARM))


def rare_events(evidence: Evidence) -> Notice | None:
    """Warn of rare events in a small group, if the score's variance has no floor for them.

    A small group with no event then has both a large score and a small variance.
    """
    least_events, unbalanced, heavy_tailed = 4 if evidence.traits.sandwich_share else 8, 2, 0.25
    if not evidence.flipped or evidence.traits.tolerates_rare_events:
        return None
    measures = evidence.measures
    # The effective sample size of the squares is a third of the rows for normal errors, and the
    # number of events for rare events.
    share = measures["effective_n_squares"] / np.maximum(measures["active"], 1)
    n_weighted = np.minimum(
        measures["active"], (1 - measures["negligible_share"]) * evidence.fitted.nobs[:, None]
    )
    sparse = (share < heavy_tailed) & (share * measures["effective_n"] < least_events)
    sparse &= n_weighted > unbalanced * measures["effective_n"]
    pools = (pool for pool in evidence.pools if sparse[pool.members, pool.term].mean() > 0.1)
    return evidence.say(
        "rare-events",
        sparse & evidence.within(pools),
        f"With rare events or heavy tails in a small group{{}}, the error rate of "
        f"score={evidence.score!r} can be far above alpha.",
        DEFAULT_SCORE,
    )


def noisy_arms(evidence: Evidence) -> Iterator[Notice]:
    """Note when rows that the test does not use make up most of the default score's variance."""
    least_negligible, least_effective_n, most_ratio = 0.2, 30, 0.4
    if not (evidence.flipped and 0 < evidence.traits.sandwich_share < 1):
        return
    measures = evidence.measures
    costly = (measures["negligible_share"] > least_negligible) & (
        measures["effective_n"] > least_effective_n
    )
    # With heavy tails the ratio is often small by chance.
    costly &= (measures["ratio"] < most_ratio) & (measures["effective_n_squares"] > 10)
    pools = (pool for pool in evidence.pools if costly[pool.members, pool.term].mean() > 0.05)
    if note := evidence.say(
        "noisy-arms",
        costly & evidence.within(pools),
        "Arms that are not being compared are much noisier than those that are{}, which costs "
        "the default score power; score='sandwich' ignores them.",
    ):
        yield note
