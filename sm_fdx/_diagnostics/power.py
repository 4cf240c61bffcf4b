"""Designs in which the chosen test has little power, and the options that have more."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sm_fdx._base.notices import Notice, notice
from sm_fdx._diagnostics.depth import holds_counts
from sm_fdx._diagnostics.evidence import Evidence, Remedy
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._engine.core.solution import Method
from sm_fdx._glm.omission import is_exact

# The residual method gains with at most these degrees of freedom, and at least so many responses.
_MOST_DOF, _MANY = 6, 200
# A term is unbalanced if its effective sample size is under this share of the units.
_UNBALANCED = 0.45
# Variances can be pooled, and the largest statistic is far out, from this many responses.
_POOLED = 100
# Among this many hypotheses, flips of an unbalanced term miss most of what permutation finds, if
# its effective sample size is under this multiple of the squared threshold.
_VERY_MANY, _REACH = 500, 0.7
# With two-way clusters the leverage-adjusted score flips one dimension. It needs this many
# clusters there to reach a p-value of 0.05.
_LEAST_FLIPPED = 6

_WORDS = {
    "score": "use score='leverage-adjusted', which usually finds far more",
    "resampling": "if the variance does not depend on the tested term, resampling='permutation' "
    "usually finds far more",
    "method": "method='residual' pools the variances and usually finds more, but assumes normal "
    "responses and is supported only by simulation",
}


def power_remedy(advice: dict[str, str]) -> Remedy | None:
    """Put the `power_advice` into words."""
    if not advice:
        return None
    first, *others = advice
    rest = " and ".join(f"{name}={advice[name]!r}" for name in others)
    return Remedy(_WORDS[first] + f" (it needs {rest})" * bool(others), advice)


def power_advice(fit: Evidence) -> dict[str, str]:
    """Return the options with more power in this design, whatever was discovered."""
    options, units = fit.plan.options, fit.units
    if fit.permuted or fit.plan.instruments or not is_exact(fit.plan.levels):
        return {}
    if units.two_ways:
        gains = not fit.traits.projects_flips and units.whole.size >= _LEAST_FLIPPED
        return {"score": "leverage-adjusted"} if gains and "score" not in options.chosen else {}
    linear = not units.clustered and all(pool.family.linear for pool in fit.pools)
    if fit.rotated:
        return {"method": "residual"}
    if options.named and not fit.traits.projects_flips and "score" not in options.chosen:
        return {"score": "leverage-adjusted"}
    if not options.chosen.isdisjoint({"score", "resampling"}):
        return {}
    if not fit.moderated and _unbalanced(fit):
        return {"resampling": "permutation"}
    return _residual(fit) if linear and fit.tested.sum() >= _POOLED else {}


def _residual(fit: Evidence) -> dict[str, str]:
    """The method brings rotation and its score, but not against options that the user named."""
    if fit.flipped and "score" in fit.plan.options.left_open:
        return {"method": "residual"}
    return {"method": "residual", "score": "half-moderated", "resampling": "rotation"}


def _unbalanced(fit: Evidence) -> bool:
    """Tell whether few units have most of the weight, and could be permuted with the others."""
    measures, study = fit.measures[fit.tested], fit.study
    if measures["one_sample"].any() or (study.strata is not None and fit.units.clustered):
        return False
    columns = (x for h in fit.plan.hypotheses for x in h.split(study.design.columns)[0][0])
    if any(fit.units.clusters.constants(x) is None for x in columns):
        return False
    return bool(np.median(measures["support"] / measures["active"]) < _UNBALANCED)


def small_group(fit: Evidence) -> Notice | None:
    """Flips learn the tail from the few units with most of the weight; permutation from all."""
    if not fit.flipped or fit.tested.sum() < _VERY_MANY:
        return None
    pools = [x for x in fit.pools if x.mean("support") < _REACH * fit.threshold**2]
    if not pools or "resampling" not in (advice := power_advice(fit)) or "method" in advice:
        return None
    return fit.say(
        "small-study",
        fit.within(pools),
        f"The tested term depends on a few of the {'clusters' if fit.units.clustered else 'rows'}"
        "{}, which leaves sign flips little power among so many responses.",
        power_remedy(advice),
    )


def small_study(fit: Evidence) -> Notice | None:
    """Among many noisy variances some are tiny, and their resamples hide every effect."""
    least_support, most_rows, most_dof = 11, 30, 16
    if fit.moderated or fit.rotated or fit.units.clustered or fit.study.n_rows > most_rows:
        return None
    pools = [
        pool
        for pool in fit.pools
        if len(pool.members) >= _POOLED
        and pool.mean("support") < least_support
        and pool.mean("dof") < most_dof
        and (pool.family.linear or holds_counts(pool.family))
    ]
    if not pools:
        return None
    text, remedy = "So few samples leave this test little power among so many responses{}", None
    if "resampling" in fit.plan.options.chosen:
        text += "; the counts are too far from normal to pool their variances: add samples"
    elif any(holds_counts(pool.family) for pool in pools):
        text += "; sm_fdx.counts.glm (--counts) pools the variances and finds far more"
    else:
        remedy = power_remedy(_residual(fit))
    return fit.say("small-study", fit.within(pools), f"{text}.", remedy)


def _dof(fit: Evidence, pool: Pool) -> float:
    return float(np.median(fit.fitted.df_resid[pool.members]))


def one_degree_of_freedom(fit: Evidence) -> Notice | None:
    """With two pairs the rotations lie on a circle, and too many are close to the data."""
    return fit.say(
        "no-power",
        fit.within(p for p in fit.pools if fit.rotated and _dof(fit, p) <= 1),
        "One residual degree of freedom, as in two pairs, leaves rotation almost no power{}, so a "
        "lack of discoveries says nothing. The estimates still rank the responses; a list needs "
        "more samples.",
    )


def residual_option(fit: Evidence) -> Iterator[Notice]:
    """Name the residual method where it would gain. Only the design decides, not the results."""
    small = (len(p.members) >= _MANY and 1 < _dof(fit, p) <= _MOST_DOF for p in fit.pools)
    if fit.rotated and fit.moderated and any(small):
        text = (
            "With so few samples, method='residual' usually finds more. It has no proof, only "
            "simulations; choose it before looking at the results."
        )
        yield notice("residual-option", text, {"method": "residual"})


def with_method(notices: list[Notice], method: Method, moderated: bool) -> list[Notice]:
    """Say what the residual method did, in place of advising it."""
    if not method.cleans:
        return notices
    text = (
        "The residual method, which has no proof, takes the effects it finds out of the resamples."
    )
    if moderated:
        text += " Its statistic is fully moderated, as limma's is."
    kept = (_without_method(x) for x in notices if x.code != "residual-option")
    return [*kept, notice("residual-method", text)]


def _without_method(found: Notice) -> Notice:
    """Complete advice that leaves rotation, which the residual method cannot follow."""
    if "resampling" not in found.advice:
        return found
    text = f"{found.text} That also needs another method, such as the default."
    return replace(found, text=text, advice=found.advice | {"method": "single-step"})
