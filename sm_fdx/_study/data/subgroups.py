"""The subgroups that `by` names."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_fdx._base.memory import require_memory
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._study.data.columns import Columns, check_unique
from sm_fdx._study.data.frames import as_levels
from sm_fdx._study.data.labels import label_columns, title
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.data.rows import Rows

#: In a list, and as a label: the whole sample.
ALL = "all"
MOST_SUBGROUPS = 1_000


@dataclass(frozen=True)
class Subgroup:
    """The rows with a `level` of a `column`, which may have no name; or the `whole` sample."""

    column: str | None = None
    level: Any = None
    whole: bool = False


@dataclass(frozen=True)
class Subgroups:
    """The `members`, their `labels` in a result's index, and their `masks` over the rows."""

    members: list[Subgroup]
    labels: pd.Index
    masks: Bools

    @property
    def columns(self) -> list[str]:
        """The names of the columns that were given."""
        return list(dict.fromkeys(x.column for x in self.members if x.column is not None))

    @property
    def name(self) -> str | None:
        """What to call the columns together."""
        return ", ".join(self.columns) or None

    def occupied(self) -> Subgroups:
        """Leave out the subgroups that have lost all their rows."""
        used = np.flatnonzero(self.masks.any(axis=1))
        return Subgroups([self.members[i] for i in used], self.labels[used], self.masks[used])


@dataclass(frozen=True)
class Interleaved:
    """The `width` columns of each subgroup's table in turn, with NaN outside its rows.

    A table has only the subgroup's rows, and may be one vector for all columns. The whole is read
    like an array on disk, so that only a block at a time has all those gaps.
    """

    tables: list[Any]
    masks: Bools
    width: int
    stays_here = True

    @property
    def shape(self) -> tuple[int, int]:
        """All rows, by the columns of all subgroups."""
        return self.masks.shape[1], self.width * len(self.tables)

    @property
    def chunks(self) -> tuple[int, int]:
        """Any columns can be read alone."""
        return self.shape[0], 1

    def __getitem__(self, key: tuple[slice, slice]) -> Floats:
        columns, subgroups = np.divmod(np.arange(*key[1].indices(self.shape[1])), len(self.tables))
        block = np.full((self.shape[0], len(columns)), np.nan)
        for subgroup in np.unique(subgroups):
            table = self.tables[subgroup]
            values = table[:, None] if table.ndim == 1 else table[:, columns[subgroups == subgroup]]
            values = values.toarray() if sparse.issparse(values) else values
            block[np.ix_(self.masks[subgroup], subgroups == subgroup)] = values
        return block


def by_subgroup(tables: list[Any], masks: Bools, width: int) -> Columns:
    """Join one table for each subgroup, in the order of a split study's responses."""
    return Columns(Interleaved(tables, masks, width), np.arange(masks.shape[1]))


def read_by(by: Any, rows: Rows, remarks: Remarks) -> Subgroups | None:
    """Read a vector of labels, a table of them, or a list of such vectors and ``"all"``."""
    if by is None:
        return None
    listed = isinstance(by, list | tuple) and any(np.ndim(item) for item in by)
    columns: list[pd.Series | None] = []
    for item in by if listed else [by]:
        whole = listed and (item is None or (isinstance(item, str) and item == ALL))
        columns += [None] if whole else label_columns("by", item, rows, remarks)
    labels: list[Any] = []
    members, masks, n = [], [], len(rows.positions)
    for place, column in enumerate(columns):
        if column is None:
            labels.append(ALL)
            members.append(Subgroup(whole=True))
            masks.append(np.ones((1, n), dtype=bool))
            continue
        coded = as_levels(column)
        levels = coded.categories.tolist()
        if not levels or len(labels) + len(levels) > MOST_SUBGROUPS:
            raise ValueError(
                f"{title('by', column)} has {len(levels):,} levels, and there can be from 1 to "
                f"{MOST_SUBGROUPS:,} subgroups"
            )
        require_memory(3 * n * len(levels), f"Forming {len(levels):,} subgroups", "Use fewer.")
        remarks.check_levels(title("by", column), levels, coded.codes)
        name = f"by{place + 1}" if column.name is None else column.name
        labels += levels if len(columns) == 1 else [f"{name}={level}" for level in levels]
        named = column.name if isinstance(column.name, str) else None
        members += [Subgroup(named, level) for level in levels]
        masks.append(coded.codes == np.arange(len(levels))[:, None])
    index = pd.Index(labels, name="subgroup", tupleize_cols=False)
    check_unique(index, "subgroups in by")
    return Subgroups(members, index, np.vstack(masks))
