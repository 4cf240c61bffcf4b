"""What a table's numbers show of how they were made."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.typing import Floats

# No log of a count gets this far, and few tables of reads stay under it.
_LARGEST_LOG = 30
# Reads come in every small number, where an instrument's intensities begin far above zero.
_LEAST_INTENSITY = 200
# A placeholder lies this many standard deviations of a typical response below all but a rare few.
_FAR, _RARE = 4, 0.005
# Fewer responses are a study's outcomes, and fewer gaps than this share do little harm.
_LEAST_RESPONSES, _LEAST_SHARE = 20, 0.01


def processing(totals: Floats, largest: float) -> str | None:
    """Say what was plainly done to counts that have fractions, given each row's total."""
    if len(totals) > 1 and np.ptp(totals) < 1e-3 * totals.max():
        return f"normalized: every sample adds up to {totals.mean():,.6g}"
    if largest < _LARGEST_LOG:
        return f"logged or scaled: they have fractions, and none is above {largest:.3g}"
    return None


def placeholder(table: Floats) -> float | None:
    """Return the value that seems to stand for "not measured" in responses by rows, if any.

    It is the lowest, it recurs in many responses, and nothing that was measured comes near it.
    """
    known = np.isfinite(table)
    if len(table) < _LEAST_RESPONSES or not known.any():
        return None
    lowest = float(table[known].min())
    above = known & (table > lowest)
    gaps = (table == lowest).any(axis=1).sum()
    varied = above.sum(axis=1) > 1
    if gaps < max(3, _LEAST_SHARE * len(table)) or not varied.any():
        return None
    rest = table[above]
    # Counts, ratings and yes-or-no answers repeat their next value too.
    if np.count_nonzero(rest == rest.min()) > max(2, _RARE * len(rest)):
        return None
    start = np.quantile(rest, _RARE)
    spread = np.median(table[varied].std(axis=1, where=above[varied]))
    far = start - lowest > _FAR * spread or (lowest == 0 and start > _LEAST_INTENSITY)
    return lowest if far else None
