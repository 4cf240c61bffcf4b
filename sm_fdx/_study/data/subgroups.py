"""The subgroups that `by` names."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.memory import require_memory
from sm_fdx._base.typing import Bools
from sm_fdx._study.data.columns import check_unique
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
