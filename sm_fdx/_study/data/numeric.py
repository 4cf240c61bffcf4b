"""The options that give each row a number, and what each of them allows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.status import Status
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._glm.families import Family


@dataclass(frozen=True)
class NumericInput:
    """An option, which messages call `name`.

    Attributes
    ----------
    status : Status
        Of a response whose own column holds a value that is not `allowed`, as `rule` words it.
    applies : callable
        Whether the option has a meaning in a family, as `needs` words it.
    weighs : bool
        Whether a zero leaves the row out.
    advice : str
        What else may be given, for whoever names a column that does not exist.
    unexposed : float
        The value that makes a log-linear mean 0. A row with it and no count is left out.
    """

    name: str
    status: Status
    allowed: Callable[[Floats], Bools] = lambda values: values >= 0
    rule: str = "finite and not negative"
    applies: Callable[[Family], bool] = lambda family: True
    needs: str = ""
    weighs: bool = False
    advice: str = ""
    unexposed: float = np.nan

    def invalid(self, values: Floats) -> Bools:
        """Mark the values that the option cannot take. A missing one only loses its row."""
        return np.isinf(values) | ~(self.allowed(values) | np.isnan(values))

    def check(self, title: str, values: Floats, rows: pd.Index) -> None:
        """Refuse a vector that has such values."""
        if (bad := self.invalid(values)).any():
            raise ValueError(
                f"{title} must be {self.rule}, but is {values[bad][0]:.12g} in row "
                f"{name_some(rows[bad].unique())}"
            )

    def usable(self, values: Floats) -> Bools:
        """Mark the rows that stay."""
        return ~np.isnan(values) & ((values != 0) | (not self.weighs))


@dataclass(frozen=True)
class OwnInput:
    """An option whose `name` has ``{y}``: a `frame` with a column for each response.

    `lacking` holds the error for each response whose column does not exist.
    """

    name: str
    frame: pd.DataFrame
    lacking: dict[Any, str]


INPUTS = {
    "offset": NumericInput("offset", Status.BAD_OFFSET, np.isfinite, "finite", unexposed=-np.inf),
    "exposure": NumericInput(
        "exposure",
        Status.BAD_EXPOSURE,
        lambda values: values > 0,
        "finite and positive (or 0 where the counts are 0)",
        lambda family: family.log_link,
        "the log link",
        unexposed=0.0,
    ),
    "var_weights": NumericInput("var_weights", Status.BAD_WEIGHTS, weighs=True),
    # The rows are repeated before anything else is read, so no fit needs these numbers.
    "freq_weights": NumericInput(
        "freq_weights",
        Status.BAD_WEIGHTS,
        lambda values: (values >= 0) & np.isclose(values, np.rint(values), rtol=1e-12, atol=1e-9),
        "whole numbers that count observations (other weights are var_weights)",
    ),
    "trials": NumericInput(
        "trials",
        Status.BAD_TRIALS,
        applies=lambda family: family.binomial,
        needs="the binomial family",
    ),
}
