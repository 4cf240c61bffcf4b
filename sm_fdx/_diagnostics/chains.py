"""Notices about fixed effects that link the units, and about two-way clusters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sm_fdx._base.checks import name_some
from sm_fdx._base.notices import Notice, notice
from sm_fdx._diagnostics.evidence import Evidence, Remedy
from sm_fdx._diagnostics.power import power_advice, power_remedy
from sm_fdx._glm.omission import is_exact
from sm_fdx._study.units import Units

# Below this effective number of clusters, the two-way jackknife loses much power.
_FEW_CLUSTERS = 25


def _say_chained(
    evidence: Evidence, code: str, rest: str, remedy: Remedy | None = None
) -> Notice | None:
    """Give a notice for the responses whose units are linked by small levels of a factor."""
    own = evidence.units.own or (evidence.units,)
    chained = evidence.by_response([bool(x.chained) for x in own])
    names = name_some(list(dict.fromkeys(name for x in own for name in x.chained)))
    start = f"Small levels of {names} chain the {evidence.unit_name} together{{}}"
    return evidence.say(code, chained & evidence.flipped, f"{start}, {rest}", remedy)


def _linked(evidence: Evidence) -> Units:
    """Return the units of a subgroup that fixed effects link, or else the study's."""
    return next((own for own in evidence.units.own if own.chained), evidence.units)


def joined_chains(evidence: Evidence) -> Notice | None:
    """Warn if linked units must flip as one, because the named score ignores leverage."""
    if not evidence.plan.options.joins_chains or any(
        x.split for x in (evidence.units, *evidence.units.own)
    ):
        return None
    rest = f"and score={evidence.score!r} must flip each chain whole, which can leave no power."
    score = (
        replace(evidence.plan.options, named=False)
        .suited(_linked(evidence), evidence.study.design)
        .score
    )
    remedy = Remedy(f"use score={score!r}", {"score": score})
    return _say_chained(evidence, "joined-chains", rest, remedy)


def lone_way(evidence: Evidence) -> Notice | None:
    """Warn if a clustering dimension has a single cluster.

    That cluster holds the whole score, so the statistic is bounded however large the effect.
    """
    return evidence.say(
        "out-of-reach",
        np.asarray((evidence.fitted.clusters < 2).any(axis=1))[:, None]
        & bool(evidence.units.two_ways),
        "One way has a single cluster{}, so the test can miss even a very large effect. If its "
        "shocks move all its rows alike, absorb it and cluster by the other.",
    )


def negative_variance(evidence: Evidence) -> Notice | None:
    """Warn if a two-way variance, which is a difference of estimates, gives no standard error."""
    if evidence.plan.covariance.two_ways is None or evidence.same_errors is not None:
        return None
    first, fitted = len(evidence.study.design.names), evidence.fitted
    undefined = np.isfinite(fitted.values[:, first:]) & np.isnan(fitted.errors[:, first:])
    return evidence.say(
        "negative-variance",
        np.column_stack([table.any(axis=1) for table in evidence.by_term(undefined)]),
        "The two-way variance is negative or rests on one cluster{}, so there is no standard "
        "error or interval. The tests are not affected.",
    )


def _two_way(evidence: Evidence) -> Notice:
    """Say what is flipped, and name the score with more power if a dimension has few clusters."""
    if evidence.traits.projects_flips:
        text = f"The {evidence.units.whole.size:,} clusters of one dimension are flipped, and the "
        return notice("two-way", text + "statistic's variance allows for both.")
    text = (
        "The clusters of both ways are flipped, with the jackknife score. With few clusters "
        "the test is more cautious than the two-way t ratio, which then rejects too often"
    )
    few = (evidence.measures["effective_n"][evidence.tested] < _FEW_CLUSTERS).any()
    if few and (remedy := power_remedy(power_advice(evidence))):
        return notice("two-way", f"{text}; {remedy.words}.", remedy.advice)
    return notice("two-way", f"{text}.")


def notes(evidence: Evidence) -> Iterator[Notice]:
    """Note a score that replaced the default, two-way clusters, and approximate leverage."""
    score = evidence.plan.options.suited(_linked(evidence), evidence.study.design).score
    rest = f"so the {score} score is used, which allows for them without joining those."
    if not evidence.plan.options.named and (note := _say_chained(evidence, "chained-units", rest)):
        yield note
    if evidence.units.two_ways is not None:
        yield _two_way(evidence)
    if evidence.corrected.any() and not is_exact(evidence.plan.levels):
        yield notice(
            "approximate-leverage",
            "The absorbed factors are large, so the score takes the leverage of each by "
            "itself. That changes the tests a little, and the estimates not at all.",
        )
