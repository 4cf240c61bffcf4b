"""Look up the columns that options such as `offset` and `groups` name."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import suggest
from sm_fdx._base.typing import Bools
from sm_fdx._study.data.conditions import WORD, as_query, rows_where
from sm_fdx._study.data.frames import cells, is_boolean
from sm_fdx._study.data.labels import crossed
from sm_fdx._study.data.numeric import NumericInput, OwnInput
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.data.subgroups import ALL
from sm_fdx._study.formula.declaring import Declared
from sm_fdx._study.formula.expression import Expression
from sm_fdx._study.formula.mentions import Mentions, response_name
from sm_fdx._study.formula.scope import Scope, UnknownNameError
from sm_fdx._study.formula.syntax import listed_labels, split_outside

#: The options that give labels, not numbers.
LABELS = ("groups", "strata", "by")


def numeric_input(value: Any, kind: NumericInput, scope: Scope) -> Any:
    """Resolve a column's name, or an expression of columns. Other values pass through."""
    if isinstance(value, str | int) and value in scope.frame.columns:
        return scope.column(value)
    try:
        return as_column(Expression(value, scope), scope) if isinstance(value, str) else value
    except ValueError as error:
        raise ValueError(f"{kind.name}={value!r}: {error}{kind.advice}") from None


def is_own(value: Any, scope: Scope) -> bool:
    """Tell whether an option names each response's own column, by ``{y}``."""
    return isinstance(value, str) and "{y}" in value and value not in scope.frame.columns


def own_input(
    code: str, kind: NumericInput, scope: Scope, responses: Mapping[Any, tuple[Any, ...]]
) -> OwnInput:
    """Resolve such an option for the `responses`, each with the names that may stand for it."""
    columns, lacking = [], {}
    for label, names in responses.items():
        for name in names:
            try:
                column = as_column(Expression(code, scope, name), scope)
            except UnknownNameError as error:
                lacking[label], column = str(error), pd.Series(1.0, scope.frame.index)
            except ValueError as error:
                raise ValueError(f"{kind.name}={code!r}: {error}") from None
            else:
                lacking.pop(label, None)
                break
        columns.append(column.array)
    if len(lacking) == len(responses):
        raise ValueError(f"{kind.name}={code!r}: {next(iter(lacking.values()))}")
    frame = pd.DataFrame(dict(enumerate(columns)), scope.frame.index)
    labels = pd.Index(list(responses), tupleize_cols=False)
    return OwnInput(code, frame.set_axis(labels, axis=1), lacking)


def condition_mask(
    condition: str, frame: pd.DataFrame, variables: Mapping[str, Any], remarks: Remarks
) -> Bools:
    """Mark the rows that meet a condition on the columns and the caller's variables."""
    title = f"subset={condition!r}"
    code, used = as_query(condition, title), Mentions(frame.columns)
    quoted = re.sub(r"`([^`]*)`", lambda name: f"Q({name[1]!r})", code)
    try:
        used.add(re.sub(rf"({WORD})|@\w+", lambda word: word[1] or "(0)", quoted))
    except ValueError as error:
        raise ValueError(f"{title}: {error}") from None
    for name in (name for name in used.unknown if name not in variables):
        raise ValueError(f"{title}: {name!r} is not a column.{suggest(name, frame.columns)}")
    columns = frame.loc[:, frame.columns.isin(used.values | used.factors)]
    named = {word: variables[word] for word in re.findall(r"\w+", code) if word in variables}
    return rows_where(columns, code, title, lambda x, text: remarks.say(x, f"{text}."), named)


def named_input(value: Any, what: str, scope: Scope) -> Any:
    """Resolve one of the `LABELS`, which may name several columns or an expression."""
    columns = scope.frame.columns
    if isinstance(value, str | int) and value in columns:
        return scope.column(value)
    if _lists_columns(value, scope):
        return _listed(value, what, scope)
    if not isinstance(value, str):
        return value
    parts, signs = listed_labels(value, columns)
    if signs:
        several = [scope.column(part) for part in parts]
        # A product or ratio may mean both margins as well as the cells, which groups cannot have.
        if set(signs) <= set(":^" if what == "groups" else ":^*/"):
            return crossed(several)
        if what == "groups" and not set(signs) <= set("+,"):
            raise ValueError(
                f"groups={value!r} is ambiguous: write {'^'.join(parts)!r} for their cells, "
                f"or {parts!r} for two-way clustering"
            )
        return several
    try:
        _check_arithmetic(parts[0], scope)
        return as_column(Expression(parts[0], scope), scope)
    except ValueError as error:
        raise ValueError(f"{what}={value!r}: {error}") from None


def as_column(expression: Expression, scope: Scope) -> pd.Series:
    """Return an expression as a column of the data, missing wherever an input is."""
    keep, value = expression.evaluate_all()
    if isinstance(value, Declared):
        value = pd.Categorical(value.data, value.levels)
    if np.ndim(value) != 1:
        raise ValueError(f"{expression.code!r} must give a single column")
    column = pd.Series(pd.Series(value).array, index=scope.rows.positions[keep])
    column = column[~column.index.duplicated()]
    column = column.reindex(range(len(scope.frame))).set_axis(scope.frame.index)
    return column.rename(response_name(expression.code))


def _lists_columns(value: Any, scope: Scope) -> bool:
    """Tell a list of columns from a list with a label for each row."""
    if not isinstance(value, list | tuple | pd.Index):
        return False
    texts = [item for item in value if isinstance(item, str)]
    named = [text in scope.frame.columns for text in texts]
    distinct = len(set(texts)) == len(texts)
    if len(value) in (len(scope.frame), len(scope.rows.positions)):
        return len(texts) == len(value) and distinct and all(named)
    return not len(value) or any(named) or (bool(texts) and distinct)


def _listed(items: Any, what: str, scope: Scope) -> list[Any]:
    """Look up each item of a list. For `by`, None comes back for the whole sample."""
    resolved: list[Any] = []
    for item in items:
        if not isinstance(item, str):
            resolved.append(named_input(item, what, scope))
        elif what == "by" and item == ALL and ALL not in scope.frame.columns:
            resolved.append(None)
        else:
            columns = named_input(item, what, scope)
            resolved += columns if isinstance(columns, list) else [columns]
    if all(item is None for item in resolved):
        raise ValueError(f"{what}={list(items)!r} names no column")
    return resolved


def _check_arithmetic(code: str, scope: Scope) -> None:
    """Refuse labels such as ``"firm + year // 2"``, in which different cells share a sum."""
    for sign in "+-|&":
        parts = split_outside(code, sign)
        if len(parts) < 2 or not all(parts):
            continue
        try:
            pieces = [e for e in (Expression(part, scope) for part in parts) if e.columns]
            sides = [as_column(piece, scope) for piece in pieces]
        except ValueError:
            continue
        if len({name for piece in pieces for name in piece.columns}) < 2 or len(pieces) < 2:
            continue
        if sign in "|&" and all(is_boolean(s) or s.dropna().isin((0, 1)).all() for s in sides):
            continue
        if sign in "+-":
            count = as_column(Expression(code, scope), scope).nunique()
            if count == len(cells(sides).categories):
                continue
        if sign == "-":
            scope.remarks.say(
                "formula-reading", f"The labels {code!r} are the values of that difference."
            )
            continue
        raise ValueError(
            "this is arithmetic on several columns, which gives different cells the same label. "
            "For their cells write a^b, and for two-way clustering a list. If the arithmetic is "
            f"meant, write I({code})"
        )
