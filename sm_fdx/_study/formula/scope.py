"""Where a formula finds its names: the data's columns, and the caller's variables."""

from __future__ import annotations

import builtins
import inspect
import re
from collections.abc import Mapping
from numbers import Integral
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from sm_fdx._base.checks import suggest
from sm_fdx._base.typing import Bools
from sm_fdx._study.data.frames import is_pandas
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.data.rows import Rows
from sm_fdx._study.formula.declaring import DECLARING, Declared

_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
#: What every formula can use.
FALLBACK = {**vars(builtins), "np": np, "pd": pd, **_PATSY}
_FIXEST = {
    "c": "a list, as in ref=[-1, -1000]",
    "sunab": "i(rel_year, C(cohort), ref=-1), which gives each cohort's effects",
    "cbind": "a + b ~ x for several responses, or give successes their trials=",
    "factor": "C(a)",
    "l": "x.groupby(unit).shift(1)",
    "lag": "x.groupby(unit).shift(1)",
    "log": "np.log(x)",
    **dict.fromkeys(("sw", "sw0", "csw", "csw0"), "a list of formulas"),
}
_STATA = re.compile(r"c|i|i?b\d+|[LFDlfd]\d*")


class UnknownNameError(ValueError):
    """A formula names what is neither a column nor a variable."""


def capture(eval_env: Any, depth: int) -> Mapping[str, Any]:
    """Return the variables that a formula sees; 0 is the caller `depth` frames up."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if eval_env is not None and not isinstance(eval_env, Integral):
        raise TypeError(f"eval_env must be an integer, a dict or an EvalEnvironment: {eval_env!r}")
    if eval_env == -1:
        return {}
    # statsmodels counts from its own frame, so there 1 is the caller; in patsy 0 is. Both work.
    frames, frame = [], inspect.currentframe()
    for level in range(depth + 2 + int(eval_env or 0)):
        if frame is not None and level > depth and level >= depth + int(eval_env or 0):
            frames += [frame.f_locals, frame.f_globals]
        frame = frame and frame.f_back
    return {name: value for names in reversed(frames) for name, value in dict(names).items()}


class Scope:
    """The data with its chosen `rows`, the caller's variables, and the `remarks` made so far."""

    def __init__(self, frame: pd.DataFrame, rows: Rows, variables: Mapping[str, Any]) -> None:
        self.frame = frame
        self.rows = rows
        self.remarks = Remarks()
        self._variables = variables
        self._whole = Rows(rows.index)

    def column(self, name: Any) -> pd.Series:
        """Return one whole column of the data."""
        column = self.frame[name]
        if isinstance(column, pd.DataFrame):
            raise ValueError(f"the data have duplicate columns named {name!r}")
        return column

    def function(self, name: str) -> Any:
        """Look up a name that is called. No column or variable hides patsy's functions."""
        defined = self._variables.get(name)
        if name == "C" or (name in DECLARING and not callable(defined)):
            return DECLARING[name]
        if name in _FIXEST and not callable(defined):
            raise ValueError(f"there is no function {name}(), as in R: write {_FIXEST[name]}")
        return defined if callable(defined) and name != "I" else self._variable(name, FALLBACK)

    def value(self, name: Any, *, dotted: bool = False) -> tuple[Any, bool]:
        """Look up any other name, and tell whether it has one entry per row of the data."""
        module = dotted and isinstance(self._variables.get(name, FALLBACK.get(name)), ModuleType)
        if name in self.frame.columns and not module:
            value = self.column(name)
        elif dotted and name not in self._variables and _STATA.fullmatch(name):
            raise ValueError(
                f"there is no {name}. prefix, as in Stata: write C(x) for i.x, C(x, Treatment(2)) "
                "for ib2.x, x for c.x, and x.groupby(unit).shift(1) for L.x"
            )
        else:
            value = self._variable(name, self._variables, FALLBACK)
            listed = isinstance(value, list | pd.Categorical) and len(value) == len(self.frame)
            value = pd.Series(value, index=self.frame.index) if listed else value
            by_row = is_pandas(value) or isinstance(value, np.ndarray)
            if not by_row or value.shape[:1] != (len(self.frame),):
                return value, False
        where = self._whole.locate(value, f"the variable {name!r}")
        value = value.iloc[where].reset_index(drop=True) if is_pandas(value) else value[where]
        if value.ndim == 1:
            value = self.remarks.without_errors(repr(name), pd.Series(value), self.rows.positions)
        return value, True

    def _variable(self, name: Any, *namespaces: Mapping[str, Any]) -> Any:
        for namespace in namespaces:
            if name in namespace:
                return namespace[name]
        raise UnknownNameError(
            f"{name!r} is not a column of the data.{suggest(name, self.frame.columns)}"
        )


def missing_rows(value: Any) -> Bools:
    """Mark the rows of a value that hold a missing entry."""
    value = value.data if isinstance(value, Declared) else value
    missing = np.asarray(pd.isna(value))
    return np.asarray(missing.any(axis=tuple(range(1, missing.ndim))))
