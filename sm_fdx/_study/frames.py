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
