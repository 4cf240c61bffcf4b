"""Cluster and stratum labels: how they are named, and how they are read."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.typing import Bools
from sm_fdx._glm.groups import Groups
from sm_fdx._study.data.frames import as_frame, cells, from_polars, is_pandas, is_polars, plain
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.data.rows import Rows


def title(name: str, value: Any) -> str:
    """Name an argument, and its column if it has one."""
    column = getattr(value, "name", None)
    return f"{name} {column!r}" if isinstance(column, str) else name


def label_columns(name: str, value: Any, rows: Rows, remarks: Remarks) -> list[pd.Series]:
    """Return a vector of labels, or each column of a table, on the chosen rows."""
    if is_polars(value) and not hasattr(value, "get_columns"):
        value = pd.Series(from_polars(value), name=value.name or None).reset_index(drop=True)
        labelled = False
    else:
        labelled = is_pandas(value)
    if isinstance(value, pd.MultiIndex):
        value, labelled = value.to_frame(index=False), False
    if isinstance(value, str):
        raise TypeError(f"{name}={value!r}: only from_formula can look up a column by name")
    if isinstance(value, list | tuple) and value and all(is_pandas(item) for item in value):
        return [c for item in value for c in label_columns(name, item, rows, remarks)]
    frame = None if isinstance(value, pd.Series) else as_frame(value)
    if frame is None and np.ndim(value) == 2:
        frame = pd.DataFrame(value)
        frame = (
            frame.T if isinstance(value, list | tuple) and len(frame) != len(rows.index) else frame
        )
    if (frame is None and np.ndim(value) != 1) or (frame is not None and not frame.shape[1]):
        raise ValueError(
            f"{name} must be one label for each row, or in from_formula the name of a column"
        )
    columns = [pd.Series(value)] if frame is None else [column for _, column in frame.items()]
    where = rows.locate(value if labelled else np.empty(len(columns[0])), name)
    chosen = (column.iloc[where].reset_index(drop=True) for column in columns)
    return [remarks.without_errors(title(name, column), column) for column in chosen]


def read_labels(name: str, value: Any, rows: Rows, remarks: Remarks) -> pd.Series | None:
    """Return labels on the chosen rows. Several columns give their cells."""
    if value is None:
        return None
    columns = label_columns(name, value, rows, remarks)
    return columns[0] if len(columns) == 1 else crossed(columns)


def coarsest(columns: list[pd.Series], keep: Bools, remarks: Remarks) -> list[pd.Series]:
    """Return the one or two ways to cluster. Clusters that lie within others add nothing."""
    if len(columns) < 2:
        return columns
    ways = [Groups(pd.factorize(column[keep])[0]) for column in columns]
    left = list(range(len(columns)))
    for i in reversed(range(len(ways))):
        if any(ways[i].constants(ways[j].codes) is not None for j in left if j != i):
            left.remove(i)
            remarks.say(
                "two-way",
                f"The clusters of {title('groups', columns[i])} lie within those of another "
                "column, and so add nothing to the clustering.",
            )
    if len(left) > 2:
        names = name_some([columns[i].name for i in left])
        raise ValueError(f"groups has {len(left)} columns that cross ({names}); it can have two")
    return [columns[i] for i in left]


def crossed(columns: list[pd.Series]) -> pd.Series:
    """Return the cells of several columns, under a name made of theirs."""
    names = [column.name for column in columns]
    name = "^".join(map(str, names)) if all(isinstance(name, str) for name in names) else None
    return pd.Series(cells(columns), columns[0].index, name=name)


def code_labels(
    name: str, column: pd.Series | None, keep: Bools, remarks: Remarks
) -> pd.Categorical | None:
    """Return each analysed row's group, numbered in the sorted order of the labels."""
    if column is None:
        return None
    kept = column[keep]
    if isinstance(kept.dtype, pd.CategoricalDtype):
        kept = kept.astype(object)
    coded = pd.Categorical(plain(kept))
    remarks.check_levels(title(name, column), coded.categories.tolist(), coded.codes)
    return coded
