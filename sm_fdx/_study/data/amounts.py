"""Detect shares, normalized or logged counts, and placeholders for missing values."""

from __future__ import annotations

import numpy as np
from scipy import special

from sm_fdx._base.typing import Bools, Floats

# No log of a count gets this far, and few tables of reads stay under it.
_LARGEST_LOG = 30
# Reads come in every small number, where an instrument's intensities begin far above zero.
_LEAST_INTENSITY = 200
# A placeholder lies this many standard deviations of a typical response below all but a rare few.
_FAR, _RARE = 4, 0.005
# Fewer responses are a study's outcomes, and fewer gaps than this share do little harm.
_LEAST_RESPONSES, _LEAST_SHARE = 20, 0.01
# Counts are taken for shares if they would so seldom stay under 2.
_IMPROBABLE = 1e-6


def are_shares(y: Floats, trials: Floats) -> Bools:
    """Mark the responses that are shares or percentages of their `trials`, and so no counts.

    Counts may have fractions too, where reads were divided among several places.
    """
    fractions, top = (np.abs(y - np.rint(y)) > 1e-6).any(axis=1), y.max(axis=1)
    is_share = np.zeros(len(y), dtype=bool)
    for j in np.flatnonzero((fractions | (top == 1)) & (top <= 100) & (trials.max(axis=1) > 1)):
        values, sizes = y[j], trials[j % len(trials)]
        if top[j] > 1:
            # A percentage with one decimal gives back its whole number of successes.
            implied = values * sizes / 100
            near = np.abs(implied - np.rint(implied)) <= np.minimum(0.00051 * sizes, 0.1)
            is_share[j] = near.all() and (implied[values > 0] > 0.5).all()
        elif fractions[j]:
            is_share[j] = True
        elif (many := sizes >= 3).any():
            rate, n = values[many].sum() / sizes[many].sum(), sizes[many]
            chance = special.xlog1py(n - 1, -rate) + np.log1p((n - 1) * rate)
            is_share[j] = chance.sum() < np.log(_IMPROBABLE)
    return is_share


def processing(totals: Floats, largest: float) -> str | None:
    """Describe how fractional counts were normalized or logged, given each row's total."""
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
