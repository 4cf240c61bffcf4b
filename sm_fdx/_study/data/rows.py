"""Which rows are analysed, and where each input keeps them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.typing import Ints
from sm_fdx._study.data.frames import is_pandas, is_polars


def first_index(n: int, *inputs: Any) -> pd.Index:
    """Return the labels of the first pandas input with `n` rows, or else positions."""
    labelled = (value.index for value in inputs if is_pandas(value) and len(value) == n)
    return next(labelled, pd.RangeIndex(n))


class Rows:
    """The rows of the data, labelled by `index`, of which `subset` picks the `positions`.

    A row that stands for several observations is among those once for each.
    """

    def __init__(self, index: pd.Index, subset: Any = None) -> None:
        self.index = index
        self.positions = self._picked = self._copies = np.arange(len(index))
        if subset is not None:
            self.positions = self._select(subset)
        if not len(self.positions):
            raise ValueError("the data have no rows" if subset is None else "subset picks no rows")
        self._picked, self._copies = self.positions, np.arange(len(self.positions))

    def repeat(self, counts: Ints) -> None:
        """Take each chosen row this many times."""
        self._copies = self._copies.repeat(counts)
        self.positions = self._picked[self._copies]

    @property
    def repeated(self) -> bool:
        """Whether some row is taken more than once."""
        return bool((np.diff(self._copies) == 0).any())

    @property
    def labels(self) -> pd.Index:
        """The labels of the chosen rows."""
        return self.index[self.positions]

    def locate(self, value: Any, what: str) -> Ints:
        """Return where `value` keeps the chosen rows: by label for pandas, else by position."""
        if is_pandas(value) and not value.index.equals(self.index):
            return self._by_label(value.index, what)
        length = value.shape[0]
        if length == len(self.index):
            return self.positions
        if length == len(self._picked):
            return self._copies
        turned = value.shape[1:] == (len(self.index),)
        raise ValueError(
            f"{what} has {length:,} rows and the data have {len(self.index):,}"
            + ("; rows must be observations, so transpose it" if turned else "")
        )

    def _by_label(self, labels: pd.Index, what: str) -> Ints:
        if labels.equals(self.index[self._picked]):
            return self._copies
        for index, owner in ((labels, what), (self.index, "the data")):
            if not index.is_unique:
                raise ValueError(
                    f"cannot align {what} with the data by row label: duplicate labels "
                    f"{name_some(index[index.duplicated()].unique())} in {owner}"
                )
        positions = labels.get_indexer(self.labels)
        extra = labels[self.index.get_indexer(labels) < 0]
        faults = []
        if (positions < 0).any():
            faults.append(f"it lacks {name_some(self.labels[positions < 0].unique())}")
        if len(extra):
            faults.append(f"the data lack {name_some(extra)}")
        if faults:
            raise ValueError(
                f"the row labels of {what} do not match the data's: {'; '.join(faults)}. Rows "
                "must be observations; pass a numpy array to match them by position"
            )
        return positions

    def _select(self, subset: Any) -> Ints:
        if is_polars(subset):
            subset = subset.to_numpy()
        if not isinstance(subset, slice):
            if not pd.api.types.is_list_like(subset):
                raise TypeError(
                    f"subset must be a boolean mask or row labels; got {subset!r}. A condition "
                    "such as 'age > 30' needs the data's columns, which sm_fdx.glm has"
                )
            if not isinstance(subset, pd.Series | pd.Index | np.ndarray):
                subset = pd.Index(list(subset))
            if pd.api.types.infer_dtype(subset) == "boolean":
                mask = pd.array(subset, dtype="boolean").to_numpy(dtype=bool, na_value=False)
                return np.flatnonzero(mask[self.locate(subset, "subset")])
            if unknown := [label for label in subset if label not in self.index]:
                raise ValueError(f"subset names rows that the data lack: {name_some(unknown)}")
        positions = pd.Series(self.positions, index=self.index).loc[subset].to_numpy()
        if len(np.unique(positions)) < len(positions):
            raise ValueError("subset picks some rows twice, which would pass for independent rows")
        return positions
