"""The options that give each row a number, and what each of them allows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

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
    """

    name: str
    status: Status
    allowed: Callable[[Floats], Bools] = lambda values: values >= 0
    rule: str = "finite and not negative"
    applies: Callable[[Family], bool] = lambda family: True
    needs: str = ""
    weighs: bool = False
    advice: str = ""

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


INPUTS = {
    "offset": NumericInput("offset", Status.BAD_OFFSET, np.isfinite, "finite"),
    "exposure": NumericInput(
        "exposure",
        Status.BAD_EXPOSURE,
        lambda values: values > 0,
        "finite and positive",
        lambda family: family.log_link,
        "the log link",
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
