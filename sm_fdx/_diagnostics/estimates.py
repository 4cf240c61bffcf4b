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
# A group with at least this many responses is judged as a whole.
_MANY = 50
# HC2 and CR2 need a column for each absorbed level. Beyond this many values in those columns they
# take seconds for each response, and gigabytes.
_MOST_LEVEL_VALUES = 2**24


def _lengths(evidence: Evidence) -> Floats:
    """Return each hypothesis's shortest interval, over the length that would cover."""
    return np.column_stack(
        [np.fmin.reduce(x, axis=1) for x in evidence.by_term(evidence.fitted.shortfall)]
    )


def too_short(evidence: Evidence) -> Bools:
    """Mark the hypotheses whose intervals the design makes too short."""
    short = (_lengths(evidence) < LEAST_LENGTH) & evidence.tested
    if evidence.same_errors is not None:
        short &= evidence.same_errors[:, None]
    # In a large table some responses always depend on a few rows, whatever the design.
    large = [pool for pool in evidence.pools if len(pool.members) >= _MANY]
    mostly = (pool for pool in large if short[pool.members, pool.term].mean() > 0.5)
    by_design = (short & ~evidence.within(large)) | evidence.within(mostly)
    # No correction helps an estimate that needs one unit, which has a warning of its own.
    return by_design & ~rests_on_one(evidence) if by_design.any() else by_design


def short_intervals(evidence: Evidence) -> Notice | None:
    """Warn if leverage or few degrees of freedom make the intervals too short to cover."""
    length, marked = _lengths(evidence), too_short(evidence)
    if not (short := marked & (length < LEAST_LENGTH)).any() or _ignores_groups(evidence):
        return None
    missing = 1 - np.median(length[short])
    text = f"The {evidence.plan.options.cov_type} intervals are about {missing:.0%} too short "
    text += "in this design{}"
    if evidence.units.two_ways is not None:
        text += ", if rows are dependent mostly in the way that has fewer clusters"
    elif evidence.same_errors is not None:
        text += "; sm_fdx.glm gives longer ones for the same models"
    elif better := _better_cov_type(evidence):
        words = f"use cov_type={better!r}. The tests are not affected"
        return evidence.say("short-intervals", marked, text, Remedy(words, {"cov_type": better}))
    return evidence.say("short-intervals", marked, f"{text}. The tests are not affected.")


def _better_cov_type(evidence: Evidence) -> str | None:
    """Name the errors that correct for leverage, or if those cost too much, the next best."""
    clusters, options = (
        evidence.units.clusters if evidence.units.clustered else None,
        evidence.plan.options,
    )
    cost = count_level_columns(evidence.plan.levels, clusters) * evidence.study.n_rows
    if cost <= _MOST_LEVEL_VALUES:
        return "HC2" if clusters is None else "CR2"
    return "HC1" if options.cov_type == "HC0" else None


def ignored_groups(evidence: Evidence) -> Notice | None:
    """Warn if the study has `groups`, but `cov_type` is not clustered."""
    if evidence.same_errors is not None or not _ignores_groups(evidence):
        return None
    return notice(
        "ignored-groups",
        f"cov_type={evidence.plan.options.cov_type!r} ignores groups, so the standard errors and "
        "intervals are not clustered and can be far too small; use 'cluster' or 'CR2'. The tests "
        "are clustered.",
    )


def unclustered_results(family: ModelFamily) -> list[Notice]:
    """Warn of fitted results whose rows are dependent, but whose errors are not clustered."""
    models = (family.models[j] for j in family.places if family.dependent(j))
    if not (unclustered := [x for x in models if not x.clusters]):
        return []
    owners: dict[str | None, list[Any]] = {}
    for model in unclustered:
        owners.setdefault(model.kind.cluster_option, []).append(model.label)
    advice = (
        f"; fit {'those models' if len(owners) == 1 else name_some(names)} with {option}"
        for option, names in owners.items()
        if option
    )
    text = (
        f"The standard errors and intervals of {name_some([x.label for x in unclustered])} are not "
        f"clustered, and can be far too small{''.join(advice)}. The tests are clustered."
    )
    return [notice("ignored-groups", text)]


def weak_instruments(evidence: Evidence) -> Notice | None:
    """Warn if the first-stage F is under 10, so that estimates are biased and far from normal."""
    least_f = 10
    strength = evidence.fitted.first_stage
    weak = (strength < least_f)[:, None] & evidence.tested
    if not weak.any():
        return None
    return evidence.say(
        "weak-instrument",
        weak,
        f"The first stage is weak (F = {strength[weak.any(axis=1)].min():.3g}, under "
        f"{least_f}){{}}, so the estimates and their intervals are unreliable. The tests hold.",
    )


def _ignores_groups(evidence: Evidence) -> bool:
    return evidence.study.groups is not None and evidence.plan.options.cov_type not in CLUSTERED
