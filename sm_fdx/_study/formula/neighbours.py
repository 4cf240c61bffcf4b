"""Tell the parts of an expression that look at other rows, such as lags, from the rest."""

from __future__ import annotations

import ast
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.typing import Ints
from sm_fdx._study.data.frames import is_pandas, take_rows

_METHODS = frozenset(
    {"shift", "roll", "diff", "pct_change", "rolling", "expanding", "ewm", "groupby", "rank"}
    | {"cumsum", "cumprod", "cummax", "cummin", "ffill", "bfill", "interpolate", "duplicated"}
)


def names_other_rows(node: ast.AST) -> bool:
    """Tell whether the code calls a method that is known to look at other rows."""
    calls = (n.func for n in ast.walk(node) if isinstance(n, ast.Call))
    return any(isinstance(call, ast.Attribute) and call.attr in _METHODS for call in calls)


def has_rows(value: Any, n: int) -> bool:
    """Tell whether a value has one entry for each of `n` rows."""
    if isinstance(value, list):
        return len(value) == n
    kinds = pd.Series | pd.DataFrame | np.ndarray | pd.api.extensions.ExtensionArray
    return isinstance(value, kinds) and value.shape[:1] == (n,)


def depends_on_order(run: Callable[[Ints], Any], rows: Ints) -> bool:
    """Find out by shuffling `rows` whether other code, a user's own lag say, minds their order."""
    order = np.random.default_rng(0).permutation(len(rows))
    first = run(rows)
    if not has_rows(first, len(rows)):
        return False
    a, b = np.asarray(take_rows(first, order)), np.asarray(run(rows[order]))
    if a.shape != b.shape:
        return False
    if a.dtype.kind == b.dtype.kind == "f":
        size = np.abs(a[np.isfinite(a)]).max(initial=0.0)
        return not np.allclose(a, b, rtol=1e-6, atol=1e-9 * size, equal_nan=True)
    gaps = pd.isna(a)
    return bool((gaps != pd.isna(b)).any() or (a[~gaps] != b[~gaps]).any())


def in_order(value: Any) -> bool:
    """Tell whether a result's rows stand as the data's do."""
    return not is_pandas(value) or value.index.equals(pd.RangeIndex(len(value)))


def restore_order(value: Any) -> Any:
    """Put back rows that ``groupby().rolling()`` or a sort has moved."""
    if not is_pandas(value):
        return pd.Series(value) if np.ndim(value) == 1 else np.asarray(value)
    places = value.index.get_level_values(-1)
    if places.dtype.kind == "i" and np.array_equal(np.sort(places), np.arange(len(value))):
        value = value.iloc[np.argsort(places)]
    return value.reset_index(drop=True)
