"""The plain record that every summary, table and figure is made from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sm_fdx._base.checks import check_count
from sm_fdx._base.notices import Notice
from sm_fdx._base.typing import Bools, Ints
from sm_fdx._engine.core.solution import Solution


@dataclass(frozen=True)
class Findings:
    """A result as reports see it.

    Attributes
    ----------
    solution : Solution
        Of the hypotheses that were `tested`.
    frame : DataFrame
        The ``summary_frame()``, with a row for every hypothesis.
    threshold : float
        On the scale of the user's statistics.
    notices : list of Notice
    version : str
        Of the sm_fdx that computed the results.
    """

    solution: Solution
    frame: pd.DataFrame
    tested: Bools
    threshold: float
    notices: list[Notice]
    version: str

    def strongest(self, top: int | None) -> Ints:
        """Return the positions of the `top` strongest hypotheses; untested ones come last."""
        tested = np.flatnonzero(self.tested)[np.argsort(-self.solution.observed, kind="stable")]
        order = np.concatenate([tested, np.flatnonzero(~self.tested)])
        return order if top is None else order[: check_count("top", top, 0)]
