"""What is said of chained units, of two-way clusters, and of the scores that serve them."""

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
    fit: Evidence, code: str, rest: str, remedy: Remedy | None = None
) -> Notice | None:
    own = fit.units.own or (fit.units,)
    chained = fit.by_response([bool(x.chained) for x in own])
    names = name_some(list(dict.fromkeys(name for x in own for name in x.chained)))
    noun = "clusters" if fit.units.clustered else "rows"
    start = f"Small levels of {names} chain the {noun} together{{}}"
    return fit.say(code, chained & fit.flipped, f"{start}, {rest}", remedy)


def _linked(fit: Evidence) -> Units:
    """Return the units of a subgroup that fixed effects link, or else the study's."""
    return next((own for own in fit.units.own if own.chained), fit.units)


def joined_chains(fit: Evidence) -> Notice | None:
    """A score that does not allow for small levels must flip each chain of them whole."""
    if not fit.plan.options.joins_chains or any(x.split for x in (fit.units, *fit.units.own)):
        return None
    rest = f"and score={fit.score!r} must flip each chain whole, which can leave no power."
    score = replace(fit.plan.options, named=False).suited(_linked(fit), fit.study.design).score
    remedy = Remedy(f"use score={score!r}", {"score": score})
    return _say_chained(fit, "joined-chains", rest, remedy)


def lone_way(fit: Evidence) -> Notice | None:
    """The one cluster of a way holds the whole score, which so cannot exceed its own variance."""
    return fit.say(
        "out-of-reach",
        np.asarray((fit.fitted.clusters < 2).any(axis=1))[:, None] & bool(fit.units.two_ways),
        "One way has a single cluster{}, so the test can miss even a very large effect. If its "
        "shocks move all its rows alike, absorb it and cluster by the other.",
    )


def negative_variance(fit: Evidence) -> Notice | None:
    """The two-way variance subtracts one estimate from two others."""
    if fit.plan.covariance.two_ways is None or fit.same_errors is not None:
        return None
    first, fitted = len(fit.study.design.names), fit.fitted
    lost = np.isfinite(fitted.values[:, first:]) & np.isnan(fitted.errors[:, first:])
    return fit.say(
        "negative-variance",
        np.column_stack([table.any(axis=1) for table in fit.by_term(lost)]),
        "The two-way variance is negative or rests on one cluster{}, so there is no standard "
        "error or interval. The tests are not affected.",
    )


def _two_way(fit: Evidence) -> Notice:
    """Say what is flipped, and name the score with more power if a dimension has few clusters."""
    if fit.traits.projects_flips:
        text = f"The {fit.units.whole.size:,} clusters of one dimension are flipped, and the "
        return notice("two-way", text + "statistic's variance allows for both.")
    text = (
        "The clusters of both ways are flipped, with the jackknife score. With few clusters "
        "the test is more cautious than the two-way t ratio, which then rejects too often"
    )
    few = (fit.measures["support"][fit.tested] < _FEW_CLUSTERS).any()
    if few and (remedy := power_remedy(power_advice(fit))):
        return notice("two-way", f"{text}; {remedy.words}.", remedy.advice)
    return notice("two-way", f"{text}.")


def notes(fit: Evidence) -> Iterator[Notice]:
    """Say where another score took the default's place, and what it approximates."""
    score = fit.plan.options.suited(_linked(fit), fit.study.design).score
    rest = f"so the {score} score is used, which allows for them without joining those."
    if not fit.plan.options.named and (found := _say_chained(fit, "chained-units", rest)):
        yield found
    if fit.units.two_ways is not None:
        yield _two_way(fit)
    if fit.corrected.any() and not is_exact(fit.plan.levels):
        yield notice(
            "approximate-leverage",
            "The absorbed factors are large, so the score takes the leverage of each by "
            "itself. That changes the tests a little, and the estimates not at all.",
        )
