"""The observed outcome in each of the arms that the tests compare."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sm_fdx._base.meaning import Level
from sm_fdx._base.typing import Bools, Floats, Ints

#: What is known of a response in an arm. `size` is the rows, the trials or the exposure, and the
#: `mean` is `events` over `size`, but for any weights.
FIGURES = ("rows", "events", "size", "mean", "deviation")


class Summarized(IntEnum):
    """Which figures describe a response. Stored files hold these codes."""

    NOT = 0
    EVENTS = 1
    MEAN = 2
    RATE = 3


@dataclass(frozen=True)
class Arms:
    """The `levels` that define each arm, and whether any of the means are `weighted`."""

    levels: list[list[Level]]
    weighted: bool


def describe_arms(
    y: Floats, arms: Bools, weights: Floats, trials: Floats | None, exposure: Floats | None
) -> tuple[Ints, Floats]:
    """Return how each response is summarized, and responses by arms by `FIGURES`.

    `y` is responses by rows, with NaN where a row is not used; with `trials` it counts successes.
    The standard deviation is the weighted one, with the divisor of ``rows - 1``.
    """
    sizes = next((x for x in (trials, exposure) if x is not None), np.ones(1))
    used = ~np.isnan(y) & (weights > 0) & (sizes > 0)
    y, weights, sizes = (np.where(used, x, 0.0) for x in (y, weights, sizes))
    figures = np.empty((len(y), len(arms), len(FIGURES)))
    with np.errstate(all="ignore"):
        for k, arm in enumerate(arms):
            values, w, size, rows = y[:, arm], weights[:, arm], sizes[:, arm], used[:, arm].sum(1)
            mean = (w * values).sum(axis=1) / (w * size).sum(axis=1)
            variance = (w * (values - mean[:, None] * size) ** 2).sum(axis=1) / w.sum(axis=1)
            deviation = np.sqrt(np.where(rows > 1, variance * rows / (rows - 1), np.nan))
            figures[:, k] = np.column_stack([rows, values.sum(1), size.sum(1), mean, deviation])
    binary = ((y == 0) | (y == 1)).all(axis=1) | (trials is not None)
    kinds = np.where(binary, Summarized.EVENTS, Summarized.MEAN)
    return np.where(trials is None and exposure is not None, Summarized.RATE, kinds), figures
