"""Checks of scalar arguments, and the wording that error messages share."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterable
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ModelWarning

from sm_fdx._base.notices import Notice


class FDXWarning(ModelWarning):
    """Some responses were not tested, or the design may not carry the inference.

    Each line ends with the code of its `Notice`, if it has one.
    """

    def __str__(self) -> str:
        return "\n".join(f"{x} [{x.code}]" if isinstance(x, Notice) else str(x) for x in self.args)


def warn_of(*notices: Notice) -> None:
    """Give one warning for all these notices, if any, at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("sm_fdx."):
        frame, level = frame.f_back, level + 1
    if notices:
        warnings.warn(FDXWarning(*notices), stacklevel=level)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {name_some(choices, 20)}; got {value!r}")
    return value


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return `value` if it is a whole number of at least `least`."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}")
    return int(value)


def draw_seed(rng: Any) -> int:
    """Turn `rng` into one integer from which the whole run can be repeated."""
    if isinstance(rng, Integral) and not isinstance(rng, bool):
        return check_count("rng", rng, 0)
    if isinstance(rng, np.random.RandomState):
        return int(rng.randint(2**32, dtype=np.int64))
    kinds = (np.random.Generator, np.random.BitGenerator, np.random.SeedSequence)
    if rng is None or isinstance(rng, kinds):
        return int(np.random.default_rng(rng).integers(2**32))
    raise TypeError(f"rng must be None, an integer or a numpy Generator; got {rng!r}")


def name_some(labels: Collection[Any], most: int = 5) -> str:
    """Quote the first few labels and count the rest."""
    shown = [repr(x.item() if isinstance(x, np.generic) else x) for x in islice(labels, most)]
    rest = len(labels) - len(shown)
    return ", ".join(shown) + (f" and {rest:,} more" if rest else "")


def suggest(word: Any, known: Iterable[Any]) -> str:
    """Return a "did you mean" sentence, or nothing if no name is close."""
    close = difflib.get_close_matches(str(word), [str(name) for name in known], n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """Write a count with its noun."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
