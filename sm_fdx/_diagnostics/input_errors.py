"""Inputs that are probably not what was meant: labels fitted as numbers, and rates as counts."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from sm_fdx._base.checks import name_some
from sm_fdx._base.notices import Notice, notice
from sm_fdx._diagnostics.depth import holds_counts
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._diagnostics.latent_groups import NESTED, Residuals, large_pools
from sm_fdx._run.sample import sample_values
from sm_fdx._study.data.candidates import LEAST_RESPONSES


def numbered_levels(evidence: Evidence) -> Notice | None:
    """Warn if a covariate of integers is fitted as a slope, but its values behave as labels."""
    design = evidence.study.design
    if design.usable is not None or len(evidence.tested) < LEAST_RESPONSES:
        return None
    tested = np.asarray(np.vstack([h.contrasts for h in evidence.plan.hypotheses]).any(axis=0))
    for name, places in design.terms.items():
        if len(places) != 1 or tested[places[0]]:
            continue
        levels, codes = np.unique(design.columns[0, places[0]], return_inverse=True)
        if (levels % 1).any() or not 3 <= len(levels) <= 0.6 * len(codes):
            continue
        for pool in large_pools(evidence):
            rows = Residuals(evidence, pool)
            if rows.term_correlation(codes) < NESTED / 2 and rows.differ(codes):
                return notice(
                    "numbered-levels",
                    f"{name!r} holds numbers and is fitted as one slope, but its {len(levels):,} "
                    "values differ as labels would. That leaves their differences in the noise, "
                    f"and costs power. If they are labels, write C({name}).",
                )
    return None


def rates_with_exposure(evidence: Evidence) -> Notice | None:
    """Warn if a response has fractions and does not grow with its exposure, as a rate does."""
    if (exposure := evidence.study.vectors.get("exposure")) is None or evidence.study.normalized:
        return None
    labels = evidence.study.responses.labels
    rates: dict[Any, Any] = {}
    high = exposure > np.nanmedian(exposure)
    for pool in (x for x in evidence.pools if holds_counts(x.family) and len(x.members) < 50):
        table = sample_values(evidence.study, pool.members)
        for j, y in (
            zip(pool.members, table, strict=True) if len(table) == len(pool.members) else ()
        ):
            halves = [rows & np.isfinite(y) & (exposure > 0) for rows in (high, ~high)]
            if min(np.count_nonzero(y[x]) for x in halves) < 5 or not np.nanmax(y % 1):
                continue
            grown, given = (
                np.log(x[halves[0]].mean() / x[halves[1]].mean()) for x in (y, exposure)
            )
            error = np.sqrt(sum(stats.variation(y[x]) ** 2 / x.sum() for x in halves))
            if grown < given / 2 and given - grown > 5 * error:
                rates[labels[j]] = None
    if not rates:
        return None
    return notice(
        "rates",
        f"The values of {name_some(rates, 3)} have fractions and do not grow with the exposure. If "
        "they are rates, the model divides them by it a second time: give the counts, or keep the "
        "rates and give the exposure as var_weights instead.",
    )
