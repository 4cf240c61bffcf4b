"""Frequency weights: rows that stand for several identical observations."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_fdx._base.checks import counted
from sm_fdx._base.memory import require_memory
from sm_fdx._study.data.frames import is_number, numbers
from sm_fdx._study.data.labels import label_columns, title
from sm_fdx._study.data.numeric import INPUTS
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.data.rows import Rows

# What a fit of a small design holds for each observation, whatever the number of responses.
_BYTES = 600


def repeat_rows(rows: Rows, freq_weights: Any, remarks: Remarks) -> None:
    """Take each row as often as it counts. Only its place is repeated, and no data are copied."""
    if freq_weights is None:
        return
    name = title("freq_weights", freq_weights)
    given = np.full(len(rows.index), freq_weights) if is_number(freq_weights) else freq_weights
    column, *others = label_columns("freq_weights", given, rows, remarks)
    if others:
        raise ValueError("freq_weights must be one number for each row, the same in all responses")
    try:
        counts = numbers(column)
    except ValueError as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    INPUTS["freq_weights"].check(name, counts, rows.labels)
    if not (total := np.nansum(np.rint(counts))):
        raise ValueError(f"{name} is zero or missing in every row")
    require_memory(
        _BYTES * total,
        f"Resampling each of the {total:,.0f} observations that {name} counts",
        "If these are sampling weights or populations, give them as var_weights. With groups, "
        "var_weights give the same estimates and nearly the same standard errors in any case.",
    )
    remarks.say(
        "copies",
        f"By {name}, {counted(int((counts > 0).sum()), 'row')} stand for {total:,.0f} "
        "observations, and every count of rows is of those. Sampling weights would be var_weights.",
    )
    # A row without a count stays for now, to be dropped or refused like any with a gap.
    rows.repeat(np.rint(np.nan_to_num(counts, nan=1)).astype(np.intp))
