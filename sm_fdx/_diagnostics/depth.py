"""A check of count tables, in which a sample's depth moves every response at once."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.typing import Floats
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._glm.families import Family
from sm_fdx._run.sample import sample_values

# Fewer responses are outcomes of a study rather than features of a table.
_LEAST_RESPONSES = 50
# The share of the coefficients that must agree in sign, before the allowance for chance.
_AGREEING = 0.68
# A coefficient says little if the response is mostly zero.
_LEAST_MEAN = 2.0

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
}


def holds_counts(family: Family) -> bool:
    """Tell whether a family is one for counts or amounts, whose depth an exposure would give."""
    return family.log_link and family.nonnegative and not family.binomial


def unequal_depth(fit: Evidence) -> Notice | None:
    """Most features of a table do not change, so a shift in nearly all of them is depth."""
    if fit.study.counts:
        return None
    values = fit.by_term(fit.fitted.values[:, len(fit.study.design.names) :])
    for pool in fit.pools:
        hypothesis = fit.plan.hypotheses[pool.term]
        if pool.mean("one_sample") > 0.5 or not (holds_counts(pool.family) or pool.family.linear):
            continue
        found = values[pool.term][pool.members] - hypothesis.constants
        if not pool.family.linear:
            found = found[fit.measures["mean"][pool.members, pool.term] >= _LEAST_MEAN]
        if len(found) < _LEAST_RESPONSES:
            continue
        shares = np.maximum((found > 0).mean(axis=0), (found < 0).mean(axis=0))
        if shares.max() > _AGREEING + 1 / np.sqrt(len(found)) and (cause := _cause(fit, pool)):
            name = hypothesis.names[shares.argmax()]
            shifted = _SHIFTED.format(share=shares.max(), name=name)
            return notice("common-shift", shifted + _ADVICE[cause])
    return None


def _cause(fit: Evidence, pool: Pool) -> str | None:
    study = fit.study
    scaled = not {"exposure", "offset"}.isdisjoint([*study.vectors, *study.matrices])
    if not (scaled or pool.family.linear):
        return "none"
    table = sample_values(study, pool.members)
    if pool.family.linear:
        return "gaussian" if not scaled and _from_counts(table) else None
    return "given" if _whole(table) and not _level(table, study.vectors) else "twice"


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
