"""The values of a formula's factors, made ready for patsy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from patsy import ContrastMatrix

from sm_fdx._base.checks import name_some
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._study.data.frames import is_number, plain
from sm_fdx._study.formula.expression import Expression
from sm_fdx._study.formula.scope import Declared, missing_rows


@dataclass(frozen=True)
class Factor:
    """A categorical variable: each row's place among the `levels`, and patsy's `contrast`."""

    codes: Ints
    levels: list[Any]
    contrast: Any = None

    def for_patsy(self) -> pd.Categorical:
        """Return what patsy codes without looking at every row."""
        values = pd.Categorical.from_codes(self.codes, pd.Index(self.levels, dtype=object))
        values.contrast = self.contrast
        return values


Value = Factor | Floats


def evaluate_factors(expressions: list[Expression], keep: Bools) -> tuple[dict[str, Value], Bools]:
    """Evaluate on the rows within `keep` that all expressions can use, and return those too."""
    while True:
        for expression in expressions:
            keep = expression.complete(keep)
        if not keep.any():
            return {}, keep
        found = [expression.evaluate(keep) for expression in expressions]
        lost = np.any([missing_rows(value) for value in found], axis=0)
        if not lost.any():
            return {e.code: _tidy(e.code, v) for e, v in zip(expressions, found, strict=True)}, keep
        keep = keep.copy()
        keep[keep] = ~lost


def widen(value: Value, used: Bools) -> Value:
    """Fill the rows that are not `used` with zeros."""
    data = value.codes if isinstance(value, Factor) else value
    wide = np.zeros((len(used), *data.shape[1:]), dtype=data.dtype)
    wide[used] = data
    return Factor(wide, value.levels, value.contrast) if isinstance(value, Factor) else wide


def _tidy(code: str, value: Any) -> Value:
    if isinstance(value, Declared):
        return _factor(code, plain(pd.Series(value.data)), value.contrast, value.levels)
    if np.ndim(value) > 1:
        return np.asarray(value, dtype=float)
    column = plain(pd.Series(value))
    if column.dtype.kind in "fi":
        return column.to_numpy(dtype=float)
    if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.PeriodDtype):
        raise ValueError(
            f"{code!r} holds {column.dtype} values: convert them to numbers, or write C({code})"
        )
    if column.dtype == object:
        _check_text(code, column)
    return _factor(code, column, None, None)


def _check_text(code: str, column: pd.Series) -> None:
    """Refuse to turn dates, or numbers spoilt by a word, into a factor unasked."""
    distinct = pd.Series(column.unique())
    if pd.api.types.infer_dtype(distinct) in ("date", "datetime", "time", "timedelta"):
        raise ValueError(f"{code!r} holds dates: convert them to numbers, or write C({code})")
    numeric = pd.to_numeric(distinct.astype(str), errors="coerce").notna()
    if distinct.map(is_number).any() or (len(distinct) > 5 and numeric.mean() > 0.75):
        words = f"beside {name_some(distinct[~numeric])}" if not numeric.all() else "as text"
        raise ValueError(
            f"{code!r} holds numbers {words}: make it numeric, or write C({code}) for a factor"
        )


def _factor(code: str, column: pd.Series, contrast: Any, levels: Any) -> Factor:
    if levels is None:
        coded = pd.Categorical(column)
        codes, levels = coded.codes, coded.categories.tolist()
    else:
        levels = list(levels)
        codes = pd.Index(levels, dtype=object).get_indexer(column.astype(object))
        if (codes < 0).any():
            raise ValueError(f"{code!r} does not list {name_some(column[codes < 0].unique())}")
    # An explicit matrix has a row for every level, used or not.
    if not isinstance(contrast, ContrastMatrix | np.ndarray | list):
        used, codes = np.unique(codes, return_inverse=True)
        levels = [levels[i] for i in used]
    return Factor(codes.astype(np.intp), levels, contrast)
