"""Checks of the standard errors and intervals. The tests use neither."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.notices import Notice, notice
from sm_fdx._diagnostics.clusters import rests_on_one
from sm_fdx._diagnostics.evidence import Evidence, Remedy
from sm_fdx._glm.estimates import CLUSTERED


def short_intervals(fit: Evidence) -> Notice | None:
    """Residuals understate the errors of the rows that weigh most, and a variance is noisy."""
    least_length, many = 0.9, 50
    tables = fit.by_term(fit.fitted.shortfall)
    length = np.column_stack([np.fmin.reduce(table, axis=1) for table in tables])
    short = (length < least_length) & fit.tested
    # In a large table some responses always rest on a few rows, and the design is not to blame.
    large = [pool for pool in fit.pools if len(pool.members) >= many]
    mostly = (pool for pool in large if short[pool.members, pool.term].mean() > 0.5)
    blamed = (short & ~fit.within(large)) | fit.within(mostly)
    if blamed.any():
        # No correction mends those, and they have a warning of their own.
        blamed &= ~rests_on_one(fit)
    if not (blamed & short).any() or _ignores_groups(fit):
        return None
    missing = 1 - np.median(length[blamed & short])
    text = f"The {fit.plan.options.cov_type} intervals are about {missing:.0%} too short "
    text, better = text + "in this design{}", "HC2" if fit.study.groups is None else "CR2"
    remedy = Remedy(f"use cov_type={better!r}. The tests are not affected", {"cov_type": better})
    if fit.units.two_ways is None:
        return fit.say("short-intervals", blamed, text, remedy)
    text += ", if rows are dependent mostly in the way that has fewer clusters"
    return fit.say("short-intervals", blamed, f"{text}. The tests are not affected.")


def ignored_groups(fit: Evidence) -> Notice | None:
    """The flips respect the clusters whatever the standard errors do."""
    if not _ignores_groups(fit):
        return None
    return notice(
        "ignored-groups",
        f"cov_type={fit.plan.options.cov_type!r} ignores groups, so the standard errors and "
        "intervals are not clustered and can be far too small; use 'cluster' or 'CR2'. The tests "
        "are clustered.",
    )


def weak_instruments(fit: Evidence) -> Notice | None:
    """Two-stage estimates lean toward least squares, and are far from normal."""
    least_f = 10
    strength = fit.fitted.first_stage
    weak = (strength < least_f)[:, None] & fit.tested
    if not weak.any():
        return None
    return fit.say(
        "weak-instrument",
        weak,
        f"The first stage is weak (F = {strength[weak.any(axis=1)].min():.3g}, under "
        f"{least_f}){{}}, so the estimates and their intervals are unreliable. The tests hold.",
    )


def _ignores_groups(fit: Evidence) -> bool:
    return fit.study.groups is not None and fit.plan.options.cov_type not in CLUSTERED
