"""Turn a formula's left side, and names of columns, into the model's array arguments."""

from __future__ import annotations

import fnmatch
from collections.abc import KeysView
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some, suggest
from sm_fdx._study.columns import check_unique
from sm_fdx._study.exog import FormulaExog
from sm_fdx._study.scope import Declared, Scope
from sm_fdx._study.syntax import split_outside


def named_input(value: Any, what: str, scope: Scope) -> Any:
    """Resolve a column's name, or an expression of columns. Other values pass through."""
    if isinstance(value, str | int) and value in scope.frame.columns:
        return scope.column(value)
    if not isinstance(value, str):
        return value
    try:
        return _evaluate(value, scope)
    except ValueError as error:
        raise ValueError(f"{what}={value!r}: {error}") from None


def find_responses(
    left: list[str], responses: Any, scope: Scope, exog: FormulaExog, inputs: list[Any]
) -> Any:
    """Return the responses as a table. A glob skips covariates and what `inputs` name."""
    if left and responses is not None:
        raise ValueError("give the responses on the formula's left side or in responses, not both")
    if left:
        return _left_side(left, scope)
    if responses is None:
        raise ValueError("no responses: name them left of '~' in the formula, or pass responses")
    if isinstance(responses, str):
        responses = [responses]
    if not _holds_names(responses, scope.frame):
        return responses
    columns, names, unknown = scope.frame.columns, [], []
    for item in responses:
        if item in columns:
            names.append(item)
        elif isinstance(item, str) and set(item) & set("*?["):
            matches = [name for name in columns if fnmatch.fnmatchcase(str(name), item)]
            used = exog.columns_used(matches) | _columns_named(inputs, scope)
            names += [name for name in matches if name not in used]
            if used.issuperset(matches):
                raise ValueError(f"responses={item!r} matches no column that is not a covariate")
        else:
            unknown.append(item)
    if unknown:
        raise ValueError(
            f"responses names columns that the data lack: {name_some(unknown)}."
            + suggest(unknown[0], columns)
        )
    return scope.frame[names]


def _holds_names(responses: Any, frame: pd.DataFrame) -> bool:
    if isinstance(responses, pd.Series | np.ndarray):
        # Text with one entry for each row is a response itself, unless it names columns.
        text = responses.ndim == 1 and responses.dtype.kind in "OU"
        return text and (len(responses) != len(frame) or set(responses) <= set(frame.columns))
    kinds = list | tuple | range | pd.Index | KeysView
    return isinstance(responses, kinds) and not any(
        isinstance(item, list | np.ndarray) for item in responses
    )


def _columns_named(inputs: list[Any], scope: Scope) -> set[Any]:
    texts = {value for value in inputs if isinstance(value, str)}
    codes = (text for text in texts if text not in scope.frame.columns)
    return texts.union(*(scope.compile(code).columns for code in codes))


def _left_side(parts: list[str], scope: Scope) -> pd.DataFrame:
    columns = scope.frame.columns
    if all(part in columns for part in parts):
        return scope.frame[parts]
    found = []
    for part in parts:
        if part not in columns and any(len(split_outside(part, sign)) > 1 for sign in "-*/:"):
            raise ValueError(
                f"the response {part!r} is not a column.{suggest(part, columns)} "
                f"For arithmetic write I({part})"
            )
        found.append(scope.column(part) if part in columns else _evaluate(part, scope))
    names = pd.Index([column.name for column in found])
    check_unique(names, "response names")
    frame = pd.DataFrame({j: column.array for j, column in enumerate(found)}, scope.frame.index)
    return frame.set_axis(names, axis=1)


def _evaluate(code: str, scope: Scope) -> pd.Series:
    """Return an expression as a column of the data, missing wherever an input is."""
    expression = scope.compile(code)
    keep = expression.complete(np.ones(len(scope.rows.positions), dtype=bool))
    value = expression.evaluate(keep) if keep.any() else np.empty(0)
    if isinstance(value, Declared):
        value = pd.Categorical(value.data, value.levels)
    if np.ndim(value) != 1:
        raise ValueError(f"{code!r} must give a single column")
    column = pd.Series(pd.Series(value).array, index=scope.rows.positions[keep])
    quoted = code.startswith("Q(") and code.endswith(")") and len(split_outside(code, ".")) == 1
    name = expression.columns[0] if quoted and len(expression.columns) == 1 else code
    return column.reindex(range(len(scope.frame))).set_axis(scope.frame.index).rename(name)
