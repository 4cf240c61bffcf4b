"""Correct the observed statistics for a skew that the responses share, or warn of it.

Flips make every statistic symmetric, but the observed one is not if the errors are skewed and
their spread changes with the tested term. The transformation is Hall's (1992). Estimating its
coefficients from many responses is ours and unpublished, and rests on simulation.

The symbols are those of docs/method.md. Let ``b`` have unit length, and let ``e = r - b b'r`` be
the full model's residuals. Each of the ``G`` units contributes ``s = b_c'e_c`` to the score, and
has the sum of squares ``q = e_c'e_c``. With ``h`` for the sandwich's share of the score's
variance, one half by default, and sums over the units::

    sigma^2 = sum(s^2)                      the sandwich variance
    m = e'e / (n - p - 1)                   the model-based variance
    V = h sigma^2 + (1 - h) m
    g = sum(s^3) / sigma^3                  the skewness of the score
    l = sum(s q) / (e'e sqrt(m))            its coskewness with the residuals
    c = (h sigma^2 g + (1 - h) l m^(3/2) / sigma) / V

In `MEASURES`, ``g`` is ``skew``, ``l`` is ``coskew`` and ``sigma^2 / m`` is ``ratio``. The
coskewness is the score's covariance with the model-based variance, and is 0 for exchangeable
errors, however skewed they are. True effects change these moments too, so in each `Pool` they are
averaged over the responses that are presumed null.

`_decide` says when to correct, and `HallTransform` how. Only observed statistics are corrected,
never resampled ones.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sm_fdx._base.notices import Notice
from sm_fdx._base.typing import Floats
from sm_fdx._corrections.events import common_events, implied_skew
from sm_fdx._diagnostics.evidence import CLEAR, VERY_CLEAR, Evidence, Remedy, count_columns
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._run.plan import Plan
from sm_fdx._scores.statistic import VANISHING

# These constants were set by simulation. The audit measures what they achieve.
# Skew is corrected if it would multiply the error rate by this much. That is less than `HARM`,
# since a correction costs the user less than a warning.
_HARM = 1.2
# From the first of these a skew lowers statistics, and from the second it raises others too.
_LIKELY, _SURE = 2.0, 4.0
# With fewer responses, each one's own noise would steer its correction.
_LEAST_RESPONSES = 20
# Sample skewness is biased toward zero, and the expansion overshoots in the light tail.
_HEAVY, _LIGHT = 1.4, 0.7
# A skew that is not sure may well be larger than it looks.
_HEAVY_IF_UNSURE = 1.8
# A statistic next to its bound would be stretched without limit.
_LEAST_ROOM = 0.05
# The mean squared coskew over `coskew_noise` that is worth a second look. Symmetric errors give
# about 0.4, as residuals have less skew than errors.
_ABOVE_NOISE = 0.55

_TRANSFORM = "transform the responses, by logs or ranks, say"
_HARMED = "so the error rate can be far above alpha"
_SKEWED = "The responses are skewed, and {cause}{{}}, " + _HARMED
_AUTO = Remedy("use skew='auto'", {"skew": "auto"})
_WARNINGS = {
    "ignored": _SKEWED + ".",
    "score": _SKEWED + f"; use the default score, which can be corrected, or {_TRANSFORM}.",
    "permuted": _SKEWED + ".",
    "two-way": _SKEWED + f"; two-way clusters cannot be corrected: {_TRANSFORM}.",
    "joint": _SKEWED + f"; a joint test cannot be corrected: test its columns, or {_TRANSFORM}.",
    "few": _SKEWED + f"; they are too few to correct it: {_TRANSFORM}.",
    "forced": "skew='correct' has too few responses to estimate their skew{{}}, " + f"{_HARMED}.",
    "varies": "The responses are skewed, and {cause}, but not alike in all{{}}. No common "
    f"correction fits, {_HARMED}; {_TRANSFORM}.",
}
_REMEDIES = {
    "ignored": _AUTO,
    "forced": _AUTO,
    "permuted": Remedy(
        f"use sign flips, which can be corrected, or {_TRANSFORM}", {"resampling": "sign-flip"}
    ),
}
_CAUSES = {
    False: "their spread changes with the tested term",
    True: "a one-sample test has no second group to balance that",
}


@dataclass(frozen=True)
class Corrected:
    """The observed statistics after any correction, and the notices about it."""

    statistic: Floats
    notices: list[Notice]


def score_variance_cov(measures: Floats, share: float | Floats) -> Floats:
    """Return ``c``, the covariance of each score with its variance, on the statistic's scale."""
    ratio = measures["ratio"]
    mixed = share * ratio * measures["skew"] + (1 - share) * measures["coskew"] / np.sqrt(ratio)
    return mixed / (share * ratio + 1 - share)


@dataclass(frozen=True)
class HallTransform:
    """A monotone transformation that makes a skewed null statistic nearly symmetric.

    The coefficients are a pool's means of ``a = c/2 - g/6``, ``d = g/6`` and
    ``k = sigma / sqrt(V)``, and `share` is ``h``. The first two fall with ``sqrt(G)``, so they are
    multiplied by it before averaging, and divided by each response's own before use.

    With ``B = h / G + (1 - h) / (n - p)``, a statistic ``T`` becomes ``T'``::

        t = T / (k sqrt(1 - B T^2))
        t' = k (t R + d)
        T' = t' / sqrt(1 + B t'^2)

        R = 1 + x + x^2 / 3,  x = _LIGHT a t           in the light tail, where a t > 0
        R = log(1 + x) / x,   x = 2 _HEAVY |a t|       in the heavy tail

    The light tail has Hall's cubic. In the heavy tail that cubic levels off, so that no effect of
    any size could be found; the logarithm starts as it does and keeps rising.
    """

    a: float
    d: float
    k: float
    share: float

    @classmethod
    def of(cls, measures: Floats, share: float) -> HallTransform:
        """Average the responses' own coefficients."""
        # A response with one cluster has a sandwich variance of mere rounding.
        measures = measures.compress(measures["ratio"] > VANISHING)
        if not len(measures):
            return cls(0.0, 0.0, 1.0, share)
        g, ratio, root = measures["skew"], measures["ratio"], np.sqrt(measures["active"])
        variance = share * ratio + 1 - share
        c = score_variance_cov(measures, share)
        a, d, k = (c / 2 - g / 6) * root, g / 6 * root, np.sqrt(ratio / variance)
        return cls(float(a.mean()), float(d.mean()), float(k.mean()), share)

    def shift(self, t: float, n_units: float) -> float:
        """Return the log of the factor by which the tail below ``-t`` is too heavy."""
        return (self.a * t**3 + self.d * t) / np.sqrt(n_units)

    def __call__(self, statistic: Floats, measures: Floats, heavy: float = _HEAVY) -> Floats:
        """Return the corrected statistics. Those of equally many rows keep their order."""
        root = np.sqrt(measures["active"])
        # The variance holds this much of the squared score, which bounds the statistic.
        bound = self.share / measures["active"] + (1 - self.share) / measures["dof"]
        room = np.maximum(1 - bound * statistic**2, _LEAST_ROOM)
        t = statistic / np.sqrt(room) / self.k
        a = self.a / root
        light, log_argument = _LIGHT * a * t, 2 * heavy * np.abs(a * t)
        shrink = np.divide(
            np.log1p(log_argument), log_argument, out=np.ones(len(t)), where=log_argument > 0
        )
        t *= np.where(light > 0, 1 + light + light * light / 3, shrink)
        t = self.k * (t + self.d / root)
        corrected = t / np.sqrt(1 + bound * t * t)
        # The factor is 1 unless `_LEAST_ROOM` applied, and then undoes the shrinkage it caused.
        return corrected * np.sqrt(room + bound * statistic**2)


def check_option(plan: Plan) -> None:
    """Refuse ``skew="correct"`` where nothing could be corrected."""
    options = plan.options
    if options.skew != "correct":
        return
    if plan.resampling.assumes != "symmetry":
        raise ValueError(f"skew='correct' is for sign flips, not resampling={options.resampling!r}")
    if not plan.traits.skew_correctable:
        two_ways = plan.covariance.two_ways
        what = "a test with two-way clusters" if two_ways else f"score={options.score!r}"
        raise ValueError(f"skew='correct' cannot correct {what}")
    if joint := [
        h.name for h, k in zip(plan.hypotheses, count_columns(plan), strict=True) if k > 1
    ]:
        raise ValueError(
            f"skew='correct' cannot correct the joint test of {joint[0]!r}; test its columns"
        )
    fixed = [family.name for family in plan.reader.families if family.unit_phi]
    if fixed and not plan.traits.sandwich_share:
        raise ValueError(
            f"skew='correct' needs an estimated variance, which score={options.score!r} lacks in "
            f"the {fixed[0]} family; use the default score"
        )


def correct_skew(evidence: Evidence) -> Corrected:
    """Correct each pool that needs it and can be, and warn of those that cannot."""
    statistic, corrected = evidence.fitted.statistic.copy(), []
    warned: dict[tuple[str, str], list[Pool]] = {}
    for pool, decision in (x for whole in evidence.pools for x in _decisions(evidence, whole)):
        if decision in ("correct", "lower", "forced"):
            statistic[pool.members, pool.term] = _correct(evidence, pool, sure=decision != "lower")
            corrected.append(pool)
        if decision in (None, "correct", "lower"):
            decision = "varies" if _varies(evidence, pool) else None
        if decision is not None:
            sentence = _WARNINGS[decision].format(cause=_CAUSES[pool.mean("one_sample") > 0.5])
            warned.setdefault((decision, sentence), []).append(pool)
    note = evidence.say(
        "skew-corrected",
        evidence.within(corrected),
        "The statistics were corrected for a skew that the responses share{}; skew='ignore' "
        "leaves them as they are.",
    )
    warnings = (
        evidence.say("skew", evidence.within(pools), text, _REMEDIES.get(decision))
        for (decision, text), pools in warned.items()
    )
    return Corrected(statistic, [notice for notice in (*warnings, note) if notice])


def _decisions(evidence: Evidence, pool: Pool) -> Iterator[tuple[Pool, str | None]]:
    """Yield a pool and `_decide`'s result. Common events among rare ones get their own pool."""
    if evidence.rotated:
        return
    decision = _decide(evidence, pool)
    if decision in ("correct", "lower") and (common := common_events(evidence, pool)):
        yield replace(pool, members=np.setdiff1d(pool.members, common.members)), decision
        yield from _decisions(evidence, common)
    else:
        yield pool, decision


def _decide(evidence: Evidence, pool: Pool) -> str | None:
    """Return "correct", "lower", the key of a warning, or None if no common skew does harm.

    Under ``skew="auto"`` a pool of at least `_LEAST_RESPONSES` is corrected if its skew would
    multiply the error rate by `_HARM`, and according to the z value of that skew:

    - below `_LIKELY`, nothing changes;
    - below `_SURE`, statistics in the heavy tail are lowered, by `_HEAVY_IF_UNSURE` in place of
      `_HEAVY`, and none is raised;
    - otherwise the whole correction applies.

    A warning takes its place in a smaller pool, in a joint test, under permutation, and with a
    score for which the correction was not derived, such as one that takes the variance as known.
    """
    option, enough = evidence.plan.options.skew, len(pool.members) >= _LEAST_RESPONSES
    if option == "correct":
        return "correct" if enough else "forced"
    if evidence.n_columns[pool.term] > 1:
        return "joint" if _joint_harm(evidence, pool) else None
    z = _skew_z(evidence, pool)
    correctable = evidence.flipped and evidence.traits.skew_correctable
    correctable = correctable and not (pool.family.unit_phi and not evidence.traits.sandwich_share)
    if correctable and enough and option == "auto" and z >= _LIKELY:
        return "correct" if z >= _SURE else "lower"
    # Permutation is exact for exchangeable errors, whose coskewness looks significant if they are
    # very skewed. The jackknife is conservative, so it needs stronger evidence too.
    least_z = _LIKELY if not enough else _SURE if evidence.permuted else CLEAR
    conservative = not (
        evidence.plan.of(pool.members[0]).traits.projects_flips or evidence.units.two_ways
    )
    if z < (VERY_CLEAR if conservative else least_z):
        return None
    if not correctable:
        return (
            "permuted" if evidence.permuted else "two-way" if evidence.units.two_ways else "score"
        )
    return "ignored" if enough else "few"


def _harmful(evidence: Evidence, shift: float) -> bool:
    """Tell whether tails that are off by ``exp(shift)`` and its inverse raise the error rate."""
    side = {"greater": -1, "less": 1}.get(evidence.plan.options.alternative)
    return abs(shift) > np.arccosh(_HARM) if side is None else side * shift > np.log(_HARM)


def _skew_z(evidence: Evidence, pool: Pool) -> float:
    """Return the z value of a pool's skew, or 0 if that skew is too small to raise the error rate.

    It is that of the mean coskewness ``l``. One-sided tests and the sandwich score suffer from
    ``g`` alone, so for them its z value counts too. The standard errors are those of `Sample`, and
    allow for any correlation between the responses. Independent binary rows give 0 unless the
    skew that their fitted means imply would do harm too.
    """
    # This decides on the statistics, which another subgroup must not change.
    share, threshold = evidence.sandwich_share[pool.members[0], 0], evidence.own_threshold(pool)
    shift = HallTransform.of(pool.measures, share).shift(threshold, pool.mean("active"))
    cubed = threshold**3 / 3
    z, coskew = 0.0, pool.mean("coskew")
    if _harmful(evidence, coskew * cubed) and (evidence.permuted or _harmful(evidence, shift)):
        estimate = pool.sample.coskew()
        z = abs(estimate.z) if _harmful(evidence, estimate.value * cubed) else 0.0
        if pool.mean("one_sample") > 0.5 and len(pool.members) < _LEAST_RESPONSES:
            # A few large residuals are weak evidence by themselves, but no normal sample has them.
            noise = max(np.sqrt(6) / pool.mean("active"), pool.measures["coskew"].std())
            z = max(z, CLEAR * (abs(coskew) > _SURE * noise / np.sqrt(len(pool.measures))))
    # Exchangeable errors have skew but no coskewness. Permutation is exact for those, and with a
    # variance that pools the rows, the two tails make up for each other.
    skew_matters = share == 1 or evidence.plan.options.alternative != "two-sided"
    if skew_matters and z < CLEAR and not evidence.permuted and _harmful(evidence, shift):
        z = max(z, pool.sample.skew().z * np.sign(shift))
    if z >= _LIKELY and (implied := implied_skew(evidence, pool)):
        # What the residuals show beyond that comes from true effects.
        coskew, skew = implied
        implied_shift = HallTransform(skew * (share / 2 - 1 / 6), skew / 6, 1.0, share).shift(
            threshold, 1
        )
        if not (
            _harmful(evidence, coskew * cubed)
            or (skew_matters and _harmful(evidence, implied_shift))
        ):
            return 0.0
    return z


def _may_have_coskew(evidence: Evidence, pool: Pool) -> bool:
    """Tell from the measures alone whether the coskewness exceeds its noise, and could do harm."""
    square = pool.mean("coskew_square")
    return square > _ABOVE_NOISE * pool.mean("coskew_noise") and _spread_harms(evidence, square)


def _spread_harms(evidence: Evidence, variance: float) -> bool:
    """Tell whether coskewness of this mean square, in either direction, raises the error rate."""
    return variance * (evidence.threshold**3 / 3) ** 2 / 2 > np.log(_HARM)


def _joint_harm(evidence: Evidence, pool: Pool) -> bool:
    """Tell whether some column of a joint test has a clear and harmful mean coskewness."""
    if not _may_have_coskew(evidence, pool):
        return False
    coskews = [pool.sample.coskew(column) for column in range(evidence.n_columns[pool.term])]
    square = sum(coskew.value**2 for coskew in coskews if abs(coskew.z) > VERY_CLEAR)
    return _spread_harms(evidence, square)


def _varies(evidence: Evidence, pool: Pool) -> bool:
    """Tell whether the coskewness clearly differs between responses, by enough to do harm."""
    if len(pool.measures) < _LEAST_RESPONSES or not _may_have_coskew(evidence, pool):
        return False
    variance = pool.sample.coskew_variance()
    return variance.z > VERY_CLEAR and _spread_harms(evidence, variance.value)


def _correct(evidence: Evidence, pool: Pool, *, sure: bool) -> Floats:
    """Return a pool's corrected statistics. Unless the skew is `sure`, none is raised."""
    where, alternative = (pool.members, pool.term), evidence.plan.options.alternative
    old, measures = evidence.fitted.statistic[where], evidence.measures[where]
    new = HallTransform.of(pool.measures, evidence.sandwich_share[pool.members[0], 0])(
        old, measures, _HEAVY if sure else _HEAVY_IF_UNSURE
    )
    # Where the flips repeat the data or their mirror image, a raised statistic would escape a
    # tie that bounds its p-value.
    resampling, two_sided = evidence.plan.resampling, alternative == "two-sided"
    counts, which = np.unique(measures["active"], return_inverse=True)
    least_pvalues = np.array([resampling.least_pvalue(int(count), two_sided) for count in counts])
    tied = (least_pvalues[which] > 1 / resampling.n_rows) | resampling.enumerated
    raised = evidence.plan.orient(new.copy()) > evidence.plan.orient(old.copy())
    return np.where((tied | (not sure)) & raised, old, new)
