"""Tables of any make, and columns of any storage type, as plain pandas and numpy."""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}


def is_pandas(value: Any) -> bool:
    """Tell whether `value` carries row labels."""
    return isinstance(value, pd.Series | pd.DataFrame)


def is_polars(value: Any) -> bool:
    """Tell whether `value` is a Polars frame or series, without importing Polars."""
    return type(value).__module__.partition(".")[0] == "polars"


def as_frame(data: Any) -> pd.DataFrame | None:
    """Return a table with named columns as a DataFrame, and None for anything else."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame("y" if data.name is None else data.name)
    if is_polars(data):
        data = data.collect() if hasattr(data, "collect") else data
        columns = data.get_columns() if hasattr(data, "get_columns") else [data]
        return pd.DataFrame({column.name: from_polars(column) for column in columns})
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        return pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
    return None


def from_polars(column: Any) -> Any:
    """Convert a Polars series without needing pyarrow. An enum keeps the order of its levels."""
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    if column.dtype.is_integer() and column.null_count():
        return pd.array(column.to_list(), dtype="Int64")
    return column.to_numpy()


def plain(column: pd.Series) -> pd.Series:
    """Return a column without missing values as int64, float64, bool, category or objects."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "mMc":
        return column
    if dtype.kind not in "fiub":
        column = column.astype(object)
    kind = pd.api.types.infer_dtype(column)
    if kind == "mixed" and all(is_number(value) for value in column):
        kind = "floating"
    if kind == "boolean":
        return column.astype(bool)
    if kind == "integer" and len(column) and column.min() > -(2**63) and column.max() < 2**63:
        return column.astype(np.int64)
    return column.astype(float) if kind in _NUMBERS else column


def is_number(value: Any) -> bool:
    """Tell whether an object is a real number or a truth value."""
    return isinstance(value, Real | Decimal | np.bool_)


def numbers(column: pd.Series) -> np.ndarray:
    """Return a column as floats with NaN. Raise ValueError for what is no number."""
    if column.dtype.kind in "mMc":
        raise ValueError(f"it holds {column.dtype} values")
    present = column.notna().to_numpy()
    values = np.full(len(column), np.nan)
    try:
        values[present] = np.asarray(column[present]).astype(float)
    except TypeError as error:
        raise ValueError(str(error)) from None
    return values


def has_plain_numbers(frame: pd.DataFrame) -> np.ndarray:
    """Mark the columns that numpy can take as they are."""
    dtypes = frame.dtypes.tolist()
    good = {t: isinstance(t, np.dtype) and t.kind in "fiu" for t in set(dtypes)}
    return np.array([good[t] for t in dtypes], dtype=bool)


def is_boolean(values: Any) -> bool:
    """Tell whether all values that are present are truth values."""
    values = values if isinstance(values, pd.Series) else pd.Series(np.ravel(values))
    if isinstance(values.dtype, pd.CategoricalDtype):
        return False
    return bool(pd.api.types.infer_dtype(values.dropna()) == "boolean")


def take_rows(value: Any, rows: np.ndarray) -> Any:
    """Select rows by position or by mask, and number them afresh."""
    if is_pandas(value):
        return value.iloc[rows].reset_index(drop=True)
    if isinstance(value, list | tuple):
        return take_rows(pd.Series(value) if np.ndim(value) == 1 else np.asarray(value), rows)
    return value[rows]


def as_levels(column: pd.Series) -> pd.Categorical:
    """Code a column by the levels that it has, in their order. Gaps leave whole numbers whole."""
    present = column.notna().to_numpy()
    coded = pd.Categorical(plain(column[present])).remove_unused_categories()
    levels, codes = coded.categories, np.full(len(column), -1)
    if levels.dtype.kind == "f" and (np.abs(levels) < 2**53).all() and (levels % 1 == 0).all():
        levels = levels.astype(np.int64)
    codes[present] = coded.codes
    return pd.Categorical.from_codes(codes, levels)


def cells(columns: list[pd.Series]) -> pd.Categorical:
    """Return the combination of the columns' levels in each row, named as ``"a^1990"``."""
    codes, names = np.zeros(len(columns[0]), dtype=np.int64), [""]
    for i, coded in enumerate(map(as_levels, columns)):
        # A level's own carets are escaped, so that two cells cannot share a name.
        levels = ["^" * bool(i) + str(x).replace("^", "\\^") for x in coded.categories]
        present = (codes >= 0) & (coded.codes >= 0)
        joint = codes[present] * len(levels) + coded.codes[present]
        used, codes[present] = np.unique(joint, return_inverse=True)
        codes[~present] = -1
        names = [names[cell // len(levels)] + levels[cell % len(levels)] for cell in used]
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype=object))


def without_attrs(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop a frame's `attrs`, which pandas would copy whole at every step."""
    return pd.DataFrame(frame, copy=False) if frame.attrs else frame
