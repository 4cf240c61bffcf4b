"""Checks of tables of counts or intensities, where one slip moves every response at once."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.typing import Floats
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._glm.families import Family
from sm_fdx._glm.linalg import dot
from sm_fdx._run.sample import sample_values
from sm_fdx._study.data.amounts import placeholder

# Fewer responses are outcomes of a study rather than features of a table.
_LEAST_RESPONSES = 50
# The share of the coefficients that must agree in sign, before the allowance for chance.
_AGREEING = 0.68
# Ratios and centred logs look like any outcomes, so nearly all of very many must agree.
_NEARLY_ALL, _VERY_MANY = 0.93, 200
# A coefficient says little if the response is mostly zero.
_LEAST_MEAN = 2.0
_BY_CHANCE = 0.02

_SHIFTED = "{share:.0%} of the responses move the same way with {name!r}. "
_HARMED = "the error rate can be far above alpha"
_ADVICE = {
    "none": f"If that is the samples' depth, {_HARMED}: give it as exposure, or use "
    "sm_fdx.counts.glm (--counts).",
    "twice": f"They look normalized already, so exposure normalizes them twice and {_HARMED}: "
    "give raw counts, or no exposure.",
    "given": f"If exposure or offset misses the samples' depth, {_HARMED}: use "
    "sm_fdx.counts.size_factors on raw counts.",
    "gaussian": f"They look like counts or their logs. If the depth differs, {_HARMED}: use "
    "sm_fdx.counts.glm (--counts), or a count family with exposure.",
    "loading": f"If they are intensities and that is the samples' loading, {_HARMED}: normalize "
    "them, by subtracting from each sample's logs their median difference from the responses' "
    "means (--center-samples).",
}


def holds_counts(family: Family) -> bool:
    """Tell whether a family is one for counts or amounts, whose depth an exposure would give."""
    return family.log_link and family.nonnegative and not family.binomial


def unequal_depth(evidence: Evidence) -> Notice | None:
    """Most features of a table do not change, so a shift in nearly all of them is depth."""
    for pool, share, name in _shifts(evidence):
        if not _is_mean(pool) and (cause := _cause(evidence, pool, share)):
            return notice("common-shift", _SHIFTED.format(share=share, name=name) + _ADVICE[cause])
    return None


def tested_mean(evidence: Evidence) -> Notice | None:
    """Without an intercept a group's column is its mean, and no comparison with another."""
    for pool, _, name in _shifts(evidence):
        hypothesis = evidence.plan.hypotheses[pool.term]
        columns = evidence.study.design.columns[0, hypothesis.contrasts.any(axis=0)]
        # Whoever tests the intercept itself, or names a value, asks for a mean.
        meant = hypothesis.constants.any() or not np.ptp(columns, axis=1).any()
        if not meant and _is_mean(pool) and (holds_counts(pool.family) or _intense(evidence, pool)):
            return notice(
                "tested-mean",
                f"{name!r} is a mean and not a difference, and is far from zero in most "
                "responses. To compare groups, test a contrast whose weights add up to 0, such as "
                "'group[b] - group[a]'.",
            )
    return None


def _is_mean(pool: Pool) -> bool:
    """Tell whether adding a constant to every row would move the tested coefficients."""
    moved = pool.plain_sample.table(
        lambda own: (
            (dot(own.scores.b, own.scores.a[:, None]) ** 2).sum(axis=1)
            / dot(own.scores.a, own.scores.a)
        )
    )
    return bool(np.median(moved) > 1e-6)


def placeholders(evidence: Evidence) -> Notice | None:
    """A zero that stands for "not measured" is an outlier larger than any effect."""
    for pool in (
        x for x in evidence.pools[:1] if not (evidence.study.discrete or x.family.binomial)
    ):
        if (value := placeholder(sample_values(evidence.study, pool.members))) is not None:
            return notice(
                "placeholder",
                f"Many responses hold the value {value:g}, far below all their others. If it "
                "means not measured, it ruins the estimates and the power: make it missing "
                f"({'--zero-missing, or ' if value == 0 else ''}the frame's mask method).",
            )
    return None


def _shifts(evidence: Evidence) -> Iterator[tuple[Pool, float, Any]]:
    """Yield the pools in which a coefficient has one sign in too large a share, and its name."""
    values = evidence.by_term(evidence.fitted.values[:, len(evidence.study.design.names) :])
    for pool in () if evidence.study.normalized else evidence.pools:
        hypothesis = evidence.plan.hypotheses[pool.term]
        if not (holds_counts(pool.family) or pool.family.linear):
            continue
        estimates = values[pool.term][pool.members]
        if not pool.family.linear:
            estimates = estimates[evidence.measures["mean"][pool.members, pool.term] >= _LEAST_MEAN]
        if len(estimates) < _LEAST_RESPONSES:
            continue
        # Whoever tests against the value at which the coefficients lie has allowed for the shift.
        sides = np.sign([estimates, estimates - hypothesis.constants])
        shares = np.maximum((sides > 0).mean(axis=1), (sides < 0).mean(axis=1)).min(axis=0)
        if shares.max() > _AGREEING + 1 / np.sqrt(len(estimates)):
            yield pool, float(shares.max()), hypothesis.names[shares.argmax()]


def _cause(evidence: Evidence, pool: Pool, share: float) -> str | None:
    study = evidence.study
    scaled = not {"exposure", "offset"}.isdisjoint([*study.vectors, *study.matrices])
    if not (scaled or pool.family.linear):
        return "none"
    table = sample_values(study, pool.members)
    if pool.family.linear:
        if scaled or _from_counts(table):
            return None if scaled else "gaussian"
        plain = share > _NEARLY_ALL and len(pool.members) >= _VERY_MANY and _centred(table)
        return "loading" if (plain or _intense(evidence, pool)) and _beyond_chance(pool) else None
    return "given" if _whole(table) and not _level(table, study.vectors) else "twice"


def _centred(table: Floats) -> bool:
    """Tell whether the responses lie round zero, as logs of ratios to a common reference do."""
    return bool(4 * abs(np.median(np.nanmean(table, axis=1))) < np.median(np.nanstd(table, axis=1)))


def _intense(evidence: Evidence, pool: Pool) -> bool:
    """Tell whether the responses lie where intensities or their logs do, and far from zero."""
    table = sample_values(evidence.study, pool.members)
    level = np.median(np.nanmean(table, axis=1))
    noise = np.sqrt(np.nanmedian(evidence.fitted.scale[pool.members]))
    return bool(level > 4 * noise and (4 < level < 45 or level > 1000))


def _beyond_chance(pool: Pool) -> bool:
    """Tell whether the samples' overall levels follow the term more than their scatter explains.

    Resampling allows for a loading that is merely random.
    """
    level = pool.plain_sample.table(lambda own: own.scores.r).mean(axis=0)
    b = pool.plain_sample.table(lambda own: own.scores.b).mean(axis=0)
    b = b[b.any(axis=1)]
    share = ((b @ level) ** 2 / (b * b).sum(axis=1)).sum() / (level @ level)
    return bool(stats.beta.sf(share, len(b) / 2, (pool.mean("dof") - len(b)) / 2) < _BY_CHANCE)


def _whole(table: Floats, tolerance: float = 1e-9) -> bool:
    known = table[np.isfinite(table)]
    return bool(len(known) and (np.abs(known - np.rint(known)) <= tolerance).all())


def _level(table: Floats, vectors: dict[str, Floats]) -> bool:
    """Tell whether the samples' totals vary far less than the depth that was given for them."""
    given = np.log(vectors.get("exposure", 1.0)) + vectors.get("offset", 0.0)
    return bool(np.log1p(np.nansum(table, axis=0)).std() < np.nanstd(given) / 2)


def _from_counts(table: Floats) -> bool:
    """Tell counts, and their logs after adding 0, 1/2 or 1, from measurements and ratings."""
    known = table[np.isfinite(table)]
    if _whole(known):
        return bool(known.min() >= 0 and known.max() > 100)
    small = (known[known * np.log(base) < np.log(1e4)] * np.log(base) for base in (2, np.e, 10))
    return any(len(x) > 50 and x.min() > -1 and _whole(2 * np.exp(x), 0.02) for x in small)
