"""Correct the observed statistics for a skew that the responses share, or warn of it.

Flips make every statistic symmetric, but the observed one is not if the errors are skewed and
their spread changes with the tested term. docs/warnings.md has the method and its symbols.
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
    """The observed statistics to go on with, and what to say of them."""

    statistic: Floats
    notices: list[Notice]


def coupling(measures: Floats, share: float | Floats) -> Floats:
    """Return ``c``, the covariance of each score with its variance, on the statistic's scale."""
    ratio = measures["ratio"]
    mixed = share * ratio * measures["skew"] + (1 - share) * measures["coskew"] / np.sqrt(ratio)
    return mixed / (share * ratio + 1 - share)


@dataclass(frozen=True)
class HallTransform:
    """A transformation after Hall (1992), with its coefficients for a study of one unit.

    `a` and `d` shrink with the root of the number of units.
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
        c = coupling(measures, share)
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
        light, bent = _LIGHT * a * t, 2 * heavy * np.abs(a * t)
        # In the heavy tail the cubic levels off, and no effect could be found. A logarithm that
        # starts as it does keeps rising.
        shrink = np.divide(np.log1p(bent), bent, out=np.ones(len(t)), where=bent > 0)
        t *= np.where(light > 0, 1 + light + light * light / 3, shrink)
        t = self.k * (t + self.d / root)
        found = t / np.sqrt(1 + bound * t * t)
        # Past that the way there and back shrinks a statistic, which this undoes.
        return found * np.sqrt(room + bound * statistic**2)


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


def correct_skew(fit: Evidence) -> Corrected:
    """Correct each pool that needs it and can be, and warn of those that cannot."""
    statistic, corrected = fit.fitted.statistic.copy(), []
    warned: dict[tuple[str, str], list[Pool]] = {}
    for pool, verdict in (x for whole in fit.pools for x in _verdicts(fit, whole)):
        if verdict in ("correct", "lower", "forced"):
            statistic[pool.members, pool.term] = _correct(fit, pool, sure=verdict != "lower")
            corrected.append(pool)
        if verdict in (None, "correct", "lower"):
            verdict = "varies" if _varies(fit, pool) else None
        if verdict is not None:
            sentence = _WARNINGS[verdict].format(cause=_CAUSES[pool.mean("one_sample") > 0.5])
            warned.setdefault((verdict, sentence), []).append(pool)
    note = fit.say(
        "skew-corrected",
        fit.within(corrected),
        "The statistics were corrected for a skew that the responses share{}; skew='ignore' "
        "leaves them as they are.",
    )
    cautions = (
        fit.say("skew", fit.within(pools), text, _REMEDIES.get(verdict))
        for (verdict, text), pools in warned.items()
    )
    return Corrected(statistic, [found for found in (*cautions, note) if found])


def _verdicts(fit: Evidence, pool: Pool) -> Iterator[tuple[Pool, str | None]]:
    """Judge a pool. Common events among rare ones are judged again, as a pool of their own."""
    if fit.rotated:
        return
    verdict = _judge(fit, pool)
    if verdict in ("correct", "lower") and (common := common_events(fit, pool)):
        yield replace(pool, members=np.setdiff1d(pool.members, common.members)), verdict
        yield from _verdicts(fit, common)
    else:
        yield pool, verdict


def _judge(fit: Evidence, pool: Pool) -> str | None:
    """Return "correct", "lower", the key of a warning, or None if no common skew does harm."""
    option, enough = fit.plan.options.skew, len(pool.members) >= _LEAST_RESPONSES
    if option == "correct":
        return "correct" if enough else "forced"
    if fit.n_columns[pool.term] > 1:
        return "joint" if _joint_harm(fit, pool) else None
    z = _evidence(fit, pool)
    fixable = fit.flipped and fit.traits.skew_correctable
    fixable = fixable and not (pool.family.unit_phi and not fit.traits.sandwich_share)
    if fixable and enough and option == "auto" and z >= _LIKELY:
        return "correct" if z >= _SURE else "lower"
    # Permutation is exact for exchangeable errors, whose coskew looks clear if they are very
    # skewed. The jackknife is conservative, so it needs stronger evidence too.
    least = _LIKELY if not enough else _SURE if fit.permuted else CLEAR
    cautious = not (fit.plan.of(pool.members[0]).traits.projects_flips or fit.units.two_ways)
    if z < (VERY_CLEAR if cautious else least):
        return None
    if not fixable:
        return "permuted" if fit.permuted else "two-way" if fit.units.two_ways else "score"
    return "ignored" if enough else "few"


def _harmful(fit: Evidence, shift: float) -> bool:
    """Tell whether tails that are off by ``exp(shift)`` and its inverse do harm."""
    side = {"greater": -1, "less": 1}.get(fit.plan.options.alternative)
    return abs(shift) > np.arccosh(_HARM) if side is None else side * shift > np.log(_HARM)


def _evidence(fit: Evidence, pool: Pool) -> float:
    """Return how clear a harmful common skew is, in standard errors; 0 if there is no harm."""
    # This decides on the statistics, which another subgroup must not change.
    share, threshold = fit.sandwich_share[pool.members[0], 0], fit.own_threshold(pool)
    shift = HallTransform.of(pool.measures, share).shift(threshold, pool.mean("active"))
    cubed = threshold**3 / 3
    z, coskew = 0.0, pool.mean("coskew")
    if _harmful(fit, coskew * cubed) and (fit.permuted or _harmful(fit, shift)):
        found = pool.sample.coskew()
        z = abs(found.z) if _harmful(fit, found.value * cubed) else 0.0
        if pool.mean("one_sample") > 0.5 and len(pool.members) < _LEAST_RESPONSES:
            # A few large residuals are weak evidence by themselves, but no normal sample has them.
            noise = max(np.sqrt(6) / pool.mean("active"), pool.measures["coskew"].std())
            z = max(z, CLEAR * (abs(coskew) > _SURE * noise / np.sqrt(len(pool.measures))))
    # Skew without coskew is that of exchangeable errors. Permutation is exact for those, and with a
    # variance that pools the rows, the two tails make up for each other.
    exposed = share == 1 or fit.plan.options.alternative != "two-sided"
    if exposed and z < CLEAR and not fit.permuted and _harmful(fit, shift):
        z = max(z, pool.sample.skew().z * np.sign(shift))
    if z >= _LIKELY and (implied := implied_skew(fit, pool)):
        # What the residuals show beyond that comes from true effects.
        coskew, skew = implied
        alone = HallTransform(skew * (share / 2 - 1 / 6), skew / 6, 1.0, share).shift(threshold, 1)
        if not (_harmful(fit, coskew * cubed) or (exposed and _harmful(fit, alone))):
            return 0.0
    return z


def _may_have_coskew(fit: Evidence, pool: Pool) -> bool:
    """Screen out, at no cost, the pools whose coskews are mere noise or too small to matter."""
    square = pool.mean("coskew_square")
    return square > _ABOVE_NOISE * pool.mean("coskew_noise") and _spread_harms(fit, square)


def _spread_harms(fit: Evidence, variance: float) -> bool:
    """Tell whether coskews of this mean square, in either direction, do harm."""
    return variance * (fit.threshold**3 / 3) ** 2 / 2 > np.log(_HARM)


def _joint_harm(fit: Evidence, pool: Pool) -> bool:
    """Tell whether some column of a joint test has a clear and harmful common coskew."""
    if not _may_have_coskew(fit, pool):
        return False
    coskews = [pool.sample.coskew(column) for column in range(fit.n_columns[pool.term])]
    square = sum(coskew.value**2 for coskew in coskews if abs(coskew.z) > VERY_CLEAR)
    return _spread_harms(fit, square)


def _varies(fit: Evidence, pool: Pool) -> bool:
    """Tell whether the responses' coskews clearly differ, by enough to do harm."""
    if len(pool.measures) < _LEAST_RESPONSES or not _may_have_coskew(fit, pool):
        return False
    variance = pool.sample.coskew_variance()
    return variance.z > VERY_CLEAR and _spread_harms(fit, variance.value)


def _correct(fit: Evidence, pool: Pool, *, sure: bool) -> Floats:
    where, alternative = (pool.members, pool.term), fit.plan.options.alternative
    old, measures = fit.fitted.statistic[where], fit.measures[where]
    new = HallTransform.of(pool.measures, fit.sandwich_share[pool.members[0], 0])(
        old, measures, _HEAVY if sure else _HEAVY_IF_UNSURE
    )
    # Where the flips repeat the data or their mirror image, a raised statistic would escape a
    # tie that bounds its p-value.
    resampling, two_sided = fit.plan.resampling, alternative == "two-sided"
    counts, which = np.unique(measures["active"], return_inverse=True)
    least = np.array([resampling.least_pvalue(int(count), two_sided) for count in counts])
    tied = (least[which] > 1 / resampling.n_rows) | resampling.enumerated
    raised = fit.plan.orient(new.copy()) > fit.plan.orient(old.copy())
    return np.where((tied | (not sure)) & raised, old, new)
