"""Collect the notices raised while the data are read."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import counted, name_some
from sm_fdx._base.levels import ERROR_VALUES, loners, lookalikes, strays
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.typing import Ints


class Remarks:
    """The `notices` for the results, without duplicates."""

    def __init__(self) -> None:
        self.notices: dict[Notice, None] = {}

    def say(self, code: str, sentence: str) -> None:
        """Add a notice: the analysis may not be the one that was meant, or a choice was made."""
        self.notices[notice(code, sentence)] = None

    def without_errors(self, title: str, column: pd.Series, chosen: Any = ...) -> pd.Series:
        """Read a spreadsheet's error values as missing, and say so if `chosen` rows have any."""
        if column.dtype.kind not in "OU":
            return column
        failed = column.isin(ERROR_VALUES).to_numpy(dtype=bool, na_value=False)
        if count := int(failed[chosen].sum()):
            self.say(
                "spreadsheet-errors",
                f"{title} holds the spreadsheet error {name_some(column[failed].unique())} in "
                f"{counted(count, 'row')}, which is read as missing.",
            )
        return column.mask(failed) if failed.any() else column

    def check_levels(self, title: str, levels: list[Any], codes: Ints) -> None:
        """Warn of levels that are probably typos. They are kept: AA and Aa may be two genotypes."""
        sizes = np.bincount(codes[codes >= 0], minlength=len(levels))
        counts = {level: int(n) for level, n in zip(levels, sizes, strict=True) if n}
        if alike := lookalikes(counts):
            more = f" (and {len(alike) - 1:,} more such sets)" if len(alike) > 1 else ""
            self.say(
                "lookalike-levels",
                f"In {title}, {name_some(alike[0])}{more} differ only in case or spaces and are "
                "read as different levels; if they are one, spell them alike.",
            )
        if suspects := strays(counts):
            rows = counted(sum(counts[level] for level in suspects), "row")
            self.say(
                "stray-levels",
                f"In {title}, {name_some(suspects)} ({rows}) counts as a level, but looks like a "
                "remark or a missing value; if so, make it missing.",
            )
        elif suspects := loners(counts):
            self.say(
                "lone-levels",
                f"In {title}, only one row has the level {' or '.join(map(repr, suspects))}.",
            )
