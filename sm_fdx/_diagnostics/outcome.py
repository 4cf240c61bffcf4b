"""Warnings that follow from a record, and so from a saved result too."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.record import Record, Setup
from sm_fdx._base.status import HINTS, TEXT, Status
from sm_fdx._base.typing import Ints


def status_report(status: Ints, labels: pd.Index) -> list[str]:
    """Write one sentence for each status other than ok, with a few names."""
    lines = []
    for code in map(Status, np.unique(status[status != Status.OK])):
        found = labels[status == code]
        verdict = "flagged" if code <= Status.ESTIMATE_FAILED else "not tested"
        hint = f"; {HINTS[code]}" if code in HINTS else ""
        lines.append(f"{len(found):,} {verdict} ({TEXT[code]}{hint}): {name_some(found, 3)}.")
    return lines


def warnings_for(record: Record, alpha: float) -> list[str]:
    """List everything that a fit at this `alpha` should warn of."""
    status = record.flat(record.status)
    # Filtering was asked for, and a note counts what it left out.
    status = np.where(status == Status.FILTERED, Status.OK, status)
    return weaknesses(record.setup, alpha) + status_report(status, record.index())


def notes_for(record: Record) -> list[str]:
    """List everything that helps to read a fit."""
    lines = list(record.setup.notes)
    if record.setup.resampling == "sign-flip":
        lines.insert(0, "Sign-flipped score tests are asymptotic; intervals are pointwise.")
    if record.sizes.max() > 1:
        tail = "F" if record.setup.score.endswith("moderated") else "chi-square"
        lines.append(f"A joint test shows the |z| with its {tail} tail; see conf_int() and params.")
    return lines


def weaknesses(setup: Setup, alpha: float) -> list[str]:
    """List the warnings that are about the design."""
    lines = []
    if setup.least_pvalue > alpha * (1 + 1e-12):
        lines.append(
            f"Too few distinct resamples to reach alpha = {alpha:g}: no p-value can be below "
            f"{setup.least_pvalue:.3g}, so a lack of discoveries says nothing."
        )
    return lines + setup.cautions
