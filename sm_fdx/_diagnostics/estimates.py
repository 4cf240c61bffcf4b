"""Checks of the standard errors and intervals. The tests use neither."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_fdx._base.checks import name_some
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._diagnostics.clusters import rests_on_one
from sm_fdx._diagnostics.evidence import Evidence, Remedy
from sm_fdx._glm.estimates import CLUSTERED
from sm_fdx._glm.leverage import count_level_columns
from sm_fdx._study.fitted.family import ModelFamily

# A 95% interval of this share of its due length covers 92%.
LEAST_LENGTH = 0.9
# A pool of so many responses is judged as a whole.
_MANY = 50
# HC2 and CR2 need a column for each absorbed level. Beyond this many values in those columns they
# take seconds for each response, and gigabytes.
_MOST_LEVEL_VALUES = 2**24


def _lengths(fit: Evidence) -> Floats:
    """Return each hypothesis's shortest interval, over the length that would cover."""
    return np.column_stack([np.fmin.reduce(x, axis=1) for x in fit.by_term(fit.fitted.shortfall)])


def too_short(fit: Evidence) -> Bools:
    """Mark the hypotheses whose intervals the design makes too short."""
    short = (_lengths(fit) < LEAST_LENGTH) & fit.tested
    if fit.same_errors is not None:
        short &= fit.same_errors[:, None]
    # In a large table some responses always rest on a few rows, and the design is not to blame.
    large = [pool for pool in fit.pools if len(pool.members) >= _MANY]
    mostly = (pool for pool in large if short[pool.members, pool.term].mean() > 0.5)
    blamed = (short & ~fit.within(large)) | fit.within(mostly)
    # No correction mends those that rest on one unit, and they have a warning of their own.
    return blamed & ~rests_on_one(fit) if blamed.any() else blamed


def short_intervals(fit: Evidence) -> Notice | None:
    """Residuals understate the errors of the rows that weigh most, and a variance is noisy."""
    length, blamed = _lengths(fit), too_short(fit)
    if not (short := blamed & (length < LEAST_LENGTH)).any() or _ignores_groups(fit):
        return None
    missing = 1 - np.median(length[short])
    text = f"The {fit.plan.options.cov_type} intervals are about {missing:.0%} too short "
    text += "in this design{}"
    if fit.units.two_ways is not None:
        text += ", if rows are dependent mostly in the way that has fewer clusters"
    elif fit.same_errors is not None:
        text += "; sm_fdx.glm gives longer ones for the same models"
    elif better := _better_cov_type(fit):
        words = f"use cov_type={better!r}. The tests are not affected"
        return fit.say("short-intervals", blamed, text, Remedy(words, {"cov_type": better}))
    return fit.say("short-intervals", blamed, f"{text}. The tests are not affected.")


def _better_cov_type(fit: Evidence) -> str | None:
    """Name the errors that correct for leverage, or if those cost too much, the next best."""
    clusters, options = fit.units.clusters if fit.units.clustered else None, fit.plan.options
    cost = count_level_columns(fit.plan.levels, clusters) * fit.study.n_rows
    if cost <= _MOST_LEVEL_VALUES:
        return "HC2" if clusters is None else "CR2"
    return "HC1" if options.cov_type == "HC0" else None


def ignored_groups(fit: Evidence) -> Notice | None:
    """The flips respect the clusters whatever the standard errors do."""
    if fit.same_errors is not None or not _ignores_groups(fit):
        return None
    return notice(
        "ignored-groups",
        f"cov_type={fit.plan.options.cov_type!r} ignores groups, so the standard errors and "
        "intervals are not clustered and can be far too small; use 'cluster' or 'CR2'. The tests "
        "are clustered.",
    )


def unclustered_results(family: ModelFamily) -> list[Notice]:
    """The same, for the standard errors that came with fitted results."""
    models = (family.models[j] for j in family.places if family.dependent(j))
    if not (plain := [x for x in models if not x.clusters]):
        return []
    owners: dict[str | None, list[Any]] = {}
    for model in plain:
        owners.setdefault(model.kind.cluster_option, []).append(model.label)
    advice = (
        f"; fit {'those models' if len(owners) == 1 else name_some(names)} with {option}"
        for option, names in owners.items()
        if option
    )
    text = (
        f"The standard errors and intervals of {name_some([x.label for x in plain])} are not "
        f"clustered, and can be far too small{''.join(advice)}. The tests are clustered."
    )
    return [notice("ignored-groups", text)]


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
