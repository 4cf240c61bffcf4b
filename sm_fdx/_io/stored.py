"""The table of a file that types its columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.typing import Floats
from sm_fdx._io.grid import JOIN, pack
from sm_fdx._io.options import ReadOptions
from sm_fdx._io.table import FileTable, Piece, Stray


@dataclass
class FrameTable(FileTable):
    """A table from Parquet, Stata, SPSS, SAS or the ``obs`` of an .h5ad file.

    Attributes
    ----------
    labels : dict
        The words that the file attaches to a column's numbers.
    titles : dict
        The label of each column that has one, by name.
    clocks : dict
        The unit in which a column of Stata's dates counts from 1960.
    """

    frame: pd.DataFrame
    labels: dict[int, dict[float, str]] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)
    clocks: dict[int, str] = field(default_factory=dict)

    @classmethod
    def of(cls, frame: pd.DataFrame, source: str, options: ReadOptions, **about: Any) -> FrameTable:
        """Make a table of a frame's columns; `about` is what else is known of them."""
        names = pack(map(str, frame.columns)).split(JOIN)
        titles = zip(names, about.pop("titles", ()), strict=False)
        about["titles"] = {name: title.strip() for name, title in titles if title and title.strip()}
        return cls(source, names, range(1, len(frame) + 1), "row", options, frame, **about)

    @cached_property
    def dtypes(self) -> list[Any]:
        """The type in which each column is stored."""
        return [*self.frame.dtypes]

    def take(self, rows: Sequence[int]) -> FrameTable:
        """Return the table of these rows."""
        return replace(self, frame=self.frame.iloc[[*rows]], lines=[self.lines[i] for i in rows])

    def text(self, columns: Sequence[int]) -> list[Sequence[str]]:
        """Return each column's values as a text file would hold them."""
        values = (self.frame.iloc[:, c].astype(object).to_numpy(na_value="") for c in columns)
        return [pack(map(as_text, cells)).split(JOIN) for cells in values]

    def numbers(self, columns: Sequence[int]) -> tuple[Floats, dict[int, Stray]]:
        """Take numeric columns as they are, whatever the decimal mark, and parse the others."""
        typed = np.array([self._is_numeric(column) for column in columns], dtype=bool)
        chosen, rows = np.array(columns, dtype=int), slice(0, len(self.lines))
        numeric = self.frame.iloc[:, chosen[typed]].astype(float).to_numpy()
        pieces: list[Piece] = [(rows, typed, numeric)]
        for place, cells in zip(np.flatnonzero(~typed), self.text([*chosen[~typed]]), strict=True):
            pieces.append((rows, [place], JOIN.join(cells)))
        values, strays, form = self._gather(columns, iter(pieces), [], "")
        single = np.array([is_single(self.dtypes[column]) for column in columns], dtype=bool)
        # A code is spelt for the text, or with a point for the stored numbers.
        for reading in (form, replace(form, decimal=".")):
            reading.blank_codes(values, single)
        return values, strays

    def is_text(self, column: int) -> bool:
        """Tell whether the file stores a column as text."""
        worded = self.dtypes[column].kind in "OU" and self.dtypes[column].name != "category"
        return worded and pd.api.types.infer_dtype(self.frame.iloc[:, column]) == "string"

    def times(self, column: int) -> pd.Series | None:
        """Return a column that the file stores as dates or durations."""
        if self.dtypes[column].kind not in "mM":
            return None
        return self.frame.iloc[:, column].reset_index(drop=True)

    def _is_numeric(self, column: int) -> bool:
        dtype = getattr(self.dtypes[column], "categories", self.dtypes[column])
        if (kind := getattr(dtype, "dtype", dtype).kind) != "O":
            return kind in "iuf"
        return pd.api.types.infer_dtype(self.frame.iloc[:, column]) in ("decimal", "floating")


def is_single(dtype: Any) -> bool:
    """Tell whether a type is a float of less than double precision."""
    return bool(dtype.kind == "f" and dtype.itemsize < 8)


def as_text(value: object, decimal: str = ".") -> str:
    """Write a stored value as a text file would: an id stored as 7.0 is 7."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return str(int(value))
    if isinstance(value, float | Decimal):
        return str(value).removesuffix(".0").replace(".", decimal)
    return str(value).replace(JOIN, "")
