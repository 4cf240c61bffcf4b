"""The functions that declare factors in a formula: patsy's ``C()`` and fixest's ``i()``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Declared:
    """What ``C()`` returns: values declared to be a factor."""

    data: Any
    contrast: Any = None
    levels: Any = None


@dataclass(frozen=True)
class Selection:
    """The levels of a factor to `bin` together, to leave out as `ref`, and to `keep`."""

    ref: Any = None
    keep: Any = None
    bin: Any = None


@dataclass(frozen=True)
class Interacted(Declared):
    """What ``i()`` returns: `data` has the factor, and the variable that multiplies its dummies.

    Each has its `selections`. That of a number is None.
    """

    selections: tuple[Selection | None, ...] = ()


def i(
    factor_var: Any,
    var: Any = None,
    ref: Any = None,
    keep: Any = None,
    bin: Any = None,
    ref2: Any = None,
    keep2: Any = None,
    bin2: Any = None,
) -> Interacted:
    """Take fixest's arguments. Python's errors name this function, hence its name."""
    if isinstance(factor_var, Declared):
        if factor_var.contrast is not None:
            raise ValueError("i() takes no contrast: give the reference level as ref=")
        factor_var = _levelled(factor_var)
    if not isinstance(var, Declared) and var is not None and np.ndim(var) == 0:
        if ref is not None:
            raise ValueError("the second argument of i() must be a column, without quotes")
        var, ref = None, var
    if np.ndim(factor_var) != 1:
        raise ValueError("the first argument of i() must be one column, without quotes")
    columns = [pd.Series(factor_var).array]
    selections: list[Selection | None] = [Selection(ref, keep, bin)]
    second = Selection(ref2, keep2, bin2)
    chosen = any(x is not None for x in (ref2, keep2, bin2))
    if var is not None:
        column = pd.Series(_levelled(var) if isinstance(var, Declared) else var)
        columns.append(column.array)
        selections.append(second if chosen or column.dtype.kind not in "fiub" else None)
    elif chosen:
        raise ValueError("ref2, keep2 and bin2 need a second column")
    return Interacted(pd.DataFrame(dict(enumerate(columns))), selections=tuple(selections))


def _levelled(value: Declared) -> Any:
    return pd.Categorical(value.data, value.levels)


DECLARING = {"C": Declared, "i": i}


def declares(function: Any) -> bool:
    """Tell whether a called object is one of these."""
    return any(function is known for known in DECLARING.values())
