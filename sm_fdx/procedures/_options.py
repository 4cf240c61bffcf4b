"""Checks of the options that several procedures share."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from sm_fdx._base.checks import check_count, draw_seed
from sm_fdx._engine.sequential.methods import TooManySetsError, log_sets


def check_flag(name: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def check_number(name: str, value: Any, least: float = -np.inf, most: float = np.inf) -> float:
    """Return `value` if it is a number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}")
    if not least <= float(value) <= most:
        raise ValueError(f"{name} must lie between {least:g} and {most:g}; got {value}")
    return float(value)


class Subsets:
    """How a step chooses its sets: all of them up to `most`, else that many at random.

    `drawn` records whether any step fell back on random sets.
    """

    def __init__(self, most: int | None, rng: Any) -> None:
        self.most = None if most is None else check_count("n_subsets", most)
        self.rng = np.random.default_rng([draw_seed(rng), 1])
        self.drawn = False

    def draws(self, rejected: int, picks: int) -> int:
        """Return how many sets to draw, or 0 to use them all."""
        if self.most is None or log_sets(rejected, picks) < np.log10(self.most + 0.5):
            return 0
        self.drawn = True
        return self.most


def too_many_sets(rejected: int, picks: int) -> TooManySetsError:
    """Return the error for an exact step with too many sets."""
    return TooManySetsError(
        f"n_subsets=None is too much here: one step ranges over about "
        f"10^{log_sets(rejected, picks):.0f} sets. Give n_subsets a number to approximate it."
    )
