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
# Under this multiple, the jackknife had less than half of the reference test's power in the audit.
# It loses little if the effective sample size is nearly all the units, as in two equal groups.
_JACKKNIFE_REACH, _NEARLY_EQUAL = 2.5, 0.95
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


def power_advice(evidence: Evidence) -> dict[str, str]:
    """Return the options with more power in this design, whatever was discovered."""
    options, units = evidence.plan.options, evidence.units
    if evidence.permuted or evidence.plan.instruments or not is_exact(evidence.plan.levels):
        return {}
    if units.two_ways:
        gains = not evidence.traits.projects_flips and units.whole.size >= _LEAST_FLIPPED
        return {"score": "leverage-adjusted"} if gains and "score" not in options.chosen else {}
    linear = not units.clustered and all(pool.family.linear for pool in evidence.pools)
    if evidence.rotated:
        return {"method": "residual"}
    if options.named and not evidence.traits.projects_flips and "score" not in options.chosen:
        return {"score": "leverage-adjusted"}
    if not options.chosen.isdisjoint({"score", "resampling"}):
        return {}
    if not evidence.moderated and _unbalanced(evidence):
        return {"resampling": "permutation"}
    return _residual(evidence) if linear and evidence.tested.sum() >= _POOLED else {}


def _residual(evidence: Evidence) -> dict[str, str]:
    """Advise the residual method, with the score and resampling that it would not set itself."""
    if evidence.flipped and not evidence.plan.options.named:
        return {"method": "residual"}
    return {"method": "residual", "score": "half-moderated", "resampling": "rotation"}


def _unbalanced(evidence: Evidence) -> bool:
    """Tell whether few units have most of the weight, and could be permuted with the others."""
    measures, study = evidence.measures[evidence.tested], evidence.study
    if measures["one_sample"].any() or (study.strata is not None and evidence.units.clustered):
        return False
    columns = (x for h in evidence.plan.hypotheses for x in h.split(study.design.columns)[0][0])
    if any(evidence.units.clusters.constants(x) is None for x in columns):
        return False
    return bool(np.median(measures["effective_n"] / measures["active"]) < _UNBALANCED)


def small_group(evidence: Evidence) -> Notice | None:
    """Warn if an unbalanced term leaves sign flips far less power than permutation has."""
    if not evidence.flipped or evidence.tested.sum() < _VERY_MANY:
        return None
    pools = [x for x in evidence.pools if x.mean("effective_n") < _REACH * evidence.threshold**2]
    if not pools or "resampling" not in (advice := power_advice(evidence)) or "method" in advice:
        return None
    return evidence.say(
        "small-study",
        evidence.within(pools),
        f"The tested term depends on a few of the {evidence.unit_name}"
        "{}, which leaves sign flips little power among so many responses.",
        power_remedy(advice),
    )


def small_study(evidence: Evidence) -> Notice | None:
    """Warn of low power with few rows and many responses, if the variances are not moderated.

    Some estimated variances are then tiny, and their resamples raise the threshold.
    """
    least_effective_n, most_rows, most_dof = 11, 30, 16
    if (
        evidence.moderated
        or evidence.rotated
        or evidence.units.clustered
        or evidence.study.n_rows > most_rows
    ):
        return None
    pools = [
        pool
        for pool in evidence.pools
        if len(pool.members) >= _POOLED
        and pool.mean("effective_n") < least_effective_n
        and pool.mean("dof") < most_dof
        and (pool.family.linear or holds_counts(pool.family))
    ]
    if not pools:
        return None
    text, remedy = "So few samples leave this test little power among so many responses{}", None
    if "resampling" in evidence.plan.options.chosen:
        text += "; the counts are too far from normal to pool their variances: add samples"
    elif any(holds_counts(pool.family) for pool in pools):
        text += "; sm_fdx.counts.glm (--counts) pools the variances and finds far more"
    else:
        remedy = power_remedy(_residual(evidence))
    return evidence.say("small-study", evidence.within(pools), f"{text}.", remedy)


def small_jackknife(evidence: Evidence) -> Notice | None:
    """Warn if the jackknife was named in a study so small that its statistic is bounded."""
    if not evidence.plan.options.named or evidence.traits.projects_flips or evidence.units.two_ways:
        return None
    least = _JACKKNIFE_REACH * evidence.threshold**2
    pools = [
        pool
        for pool in evidence.pools
        if pool.mean("effective_n") < min(least, _NEARLY_EQUAL * pool.mean("active"))
    ]
    if not (pools and evidence.flipped) or "score" not in (advice := power_advice(evidence)):
        return None
    return evidence.say(
        "small-jackknife",
        evidence.within(pools),
        f"With so few {evidence.unit_name} the jackknife score has little power{{}}.",
        power_remedy(advice),
    )


def _dof(evidence: Evidence, pool: Pool) -> float:
    return float(np.median(evidence.fitted.df_resid[pool.members]))


def one_degree_of_freedom(evidence: Evidence) -> Notice | None:
    """Warn if rotation has one residual degree of freedom.

    The rotations then lie on a circle, and too many are close to the data.
    """
    return evidence.say(
        "no-power",
        evidence.within(p for p in evidence.pools if evidence.rotated and _dof(evidence, p) <= 1),
        "One residual degree of freedom, as in two pairs, leaves rotation almost no power{}, so a "
        "lack of discoveries says nothing. The estimates still rank the responses; a list needs "
        "more samples.",
    )


def residual_option(evidence: Evidence) -> Iterator[Notice]:
    """Name the residual method where it would gain. Only the design decides, not the results."""
    small = (len(p.members) >= _MANY and 1 < _dof(evidence, p) <= _MOST_DOF for p in evidence.pools)
    if evidence.rotated and evidence.moderated and any(small):
        text = (
            "With so few samples, method='residual' usually finds more. It has no proof, only "
            "simulations; choose it before looking at the results."
        )
        yield notice("residual-option", text, {"method": "residual"})


def with_method(notices: list[Notice], method: Method, moderated: bool) -> list[Notice]:
    """Say what the residual method did, in place of advising it."""
    if not method.is_residual:
        return notices
    text = (
        "The residual method, which has no proof, takes the effects it finds out of the resamples."
    )
    if moderated:
        text += " Its statistic is fully moderated, as limma's is."
    kept = (_without_method(x) for x in notices if x.code != "residual-option")
    return [*kept, notice("residual-method", text)]


def _without_method(warning: Notice) -> Notice:
    """Complete advice that leaves rotation, which the residual method cannot follow."""
    if "resampling" not in warning.advice:
        return warning
    text = f"{warning.text} That also needs another method, such as the default."
    return replace(warning, text=text, advice=warning.advice | {"method": "single-step"})
