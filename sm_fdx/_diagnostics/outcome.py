"""Notices that follow from a record, and so from a saved result too."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.record import Record
from sm_fdx._base.status import HINTS, TEXT, Status
from sm_fdx._base.typing import Ints
from sm_fdx._diagnostics.missed import missed_effects
from sm_fdx._engine.core.solution import Solution


def status_report(status: Ints, labels: pd.Index) -> list[Notice]:
    """Give one notice for each status other than ok, with a few names."""
    notices = []
    for code in map(Status, np.unique(status[status != Status.OK])):
        names, tested = labels[status == code], code <= Status.ESTIMATE_FAILED
        outcome = "flagged" if tested else "not tested"
        hint = f"; {HINTS[code]}" if code in HINTS else ""
        text = f"{len(names):,} {outcome} ({TEXT[code]}{hint}): {name_some(names, 3)}."
        notices.append(notice("flagged" if tested else "not-tested", text))
    return notices


def nothing_tested(status: Ints, labels: pd.Index) -> ValueError:
    """Say why no hypothesis has a statistic."""
    report = " ".join(map(str, status_report(status, labels)))
    return ValueError(f"no hypothesis can be tested. {report}")


def weaknesses(notices: list[Notice]) -> list[str]:
    """Return the warnings that a table's column of statuses does not already give."""
    return [x.text for x in notices if x.is_warning and x.kind != "status"]


def notices_for(record: Record, solution: Solution) -> list[Notice]:
    """List everything that is to be said of a fit with this `solution`."""
    setup, notices, alpha = record.setup, [], float(solution.levels.alpha)
    if setup.least_pvalue > alpha * (1 + 1e-12):
        text = (
            f"Too few distinct resamples to reach alpha = {alpha:g}: no p-value can be below "
            f"{setup.least_pvalue:.3g}, so a lack of discoveries says nothing."
        )
        notices.append(notice("few-resamples", text))
    # The jackknife's warning is a forecast, which gives way to one that names missed effects.
    others = [x for x in setup.notices if x.code != "small-jackknife"]
    explained = any(x.kind == "power" for x in (*notices, *others))
    missed = [] if explained else missed_effects(record, solution)
    notices += missed
    if setup.assumes == "symmetry":
        text = "Sign-flipped score tests are asymptotic; intervals are pointwise."
        notices.append(notice("assumptions", text))
    notices += others if missed else setup.notices
    if record.joint.any():
        tail = "F" if setup.moderated else "chi-square"
        text = f"A joint test shows the |z| with its {tail} tail; see conf_int() and params."
        notices.append(notice("joint-test", text))
    status = record.flat(record.status)
    # These are as the user asked.
    status = np.where(np.isin(status, [Status.FILTERED, Status.NOT_ASKED]), Status.OK, status)
    return notices + status_report(status, record.index())
