"""The values of a formula's factors, made ready for patsy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from patsy import ContrastMatrix, Treatment
from patsy.contrasts import code_contrast_matrix

from sm_fdx._base.checks import name_some
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._study.data.frames import is_number, numbers, plain
from sm_fdx._study.design.levels import select_levels
from sm_fdx._study.formula.declaring import Declared, Interacted
from sm_fdx._study.formula.expression import Expression
from sm_fdx._study.formula.scope import missing_rows
from sm_fdx._study.formula.syntax import interacted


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

    def reduced_contrast(self) -> Floats:
        """Return levels by columns, as patsy codes the factor beside an intercept."""
        return code_contrast_matrix(False, self.levels, self.contrast, Treatment).matrix


@dataclass(frozen=True)
class Dummies:
    """What ``i()`` gives: `parts` has a factor and what multiplies it, by their names.

    For each of them, `omitted` has the levels that the others are compared with.
    """

    parts: dict[str, Factor | Floats]
    omitted: list[tuple[Any, ...]]

    @cached_property
    def _by_row(self) -> tuple[Ints, Floats]:
        """Each row's place in each part, and its value."""
        parts = list(self.parts.values())
        places = [x.codes if isinstance(x, Factor) else np.zeros(len(x), np.intp) for x in parts]
        size = np.ones(len(places[0])) if isinstance(parts[-1], Factor) else parts[-1]
        return np.column_stack(places), size

    @cached_property
    def cells(self) -> Ints:
        """The places in each part of every column. Those that would be all zero are left out."""
        places, size = self._by_row
        return np.unique(places[size != 0] if size.any() else places, axis=0)

    def for_patsy(self) -> Floats:
        """Return rows by columns."""
        places, size = self._by_row
        return (places[:, None] == self.cells).all(axis=2) * size[:, None]


Value = Factor | Dummies | Floats


def plain_values(code: str, value: Value) -> dict[str, Factor | Floats]:
    """Return the variables that one of a formula's factors holds."""
    return value.parts if isinstance(value, Dummies) else {code: value}


def map_rows(value: Any, change: Callable[[np.ndarray], np.ndarray]) -> Any:
    """Apply `change` to each array of a value that has an entry for every row."""
    if isinstance(value, Dummies):
        return replace(value, parts={k: map_rows(v, change) for k, v in value.parts.items()})
    return replace(value, codes=change(value.codes)) if isinstance(value, Factor) else change(value)


def evaluate_factors(expressions: list[Expression], keep: Bools) -> tuple[dict[str, Value], Bools]:
    """Evaluate on the rows within `keep` that all expressions can use, and return those too."""
    while True:
        for expression in expressions:
            keep = expression.complete(keep)
        if not keep.any():
            return {}, keep
        values = [expression.evaluate(keep) for expression in expressions]
        lost = np.any([missing_rows(value) for value in values], axis=0)
        if not lost.any():
            return {
                e.code: _tidy(e.code, v) for e, v in zip(expressions, values, strict=True)
            }, keep
        keep = keep.copy()
        keep[keep] = ~lost


def widen(value: Value, used: Bools) -> Value:
    """Fill the rows that are not `used` with zeros."""

    def fill(data: np.ndarray) -> np.ndarray:
        wide = np.zeros((len(used), *data.shape[1:]), dtype=data.dtype)
        wide[used] = data
        return wide

    return map_rows(value, fill)


def _dummies(code: str, value: Interacted) -> Dummies:
    names = interacted(code)
    if len(set(names)) != len(value.selections):
        raise ValueError(f"cannot read {code!r}: write i(period, ref=2) or i(period, treat, ref=2)")
    parts: dict[str, Factor | Floats] = {}
    omitted: list[tuple[Any, ...]] = []
    for name, column, selection in zip(names, value.data, value.selections, strict=True):
        if selection is None:
            parts[name] = numbers(value.data[column])
            omitted.append(())
        else:
            codes, levels, left_out = select_levels(code, value.data[column], selection)
            parts[name] = Factor(codes, levels)
            omitted.append(left_out)
    return Dummies(parts, omitted)


def _tidy(code: str, value: Any) -> Value:
    if isinstance(value, Interacted):
        return _dummies(code, value)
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
