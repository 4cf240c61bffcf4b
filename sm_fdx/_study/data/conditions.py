"""Choose rows by a condition on the columns, as `pandas.DataFrame.query` takes it."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import counted
from sm_fdx._base.typing import Bools

#: Patterns for a date with the year first, for a quoted word, and for tests of equality.
ISO = r"\d{4}[-/]\d\d?[-/]\d\d?(?:[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?)?"
WORD = r"""(?:'[^']*'|"[^"]*")"""
EQUALS = r"[=!]=|(?:not )?in\b|\.isin"
_WORDS = rf"[\s\[(]*((?:{WORD}[\s,]*)+)"


def as_query(condition: str, title: str) -> str:
    """Write patsy's ``Q()`` in pandas' way. Errors begin with the `title`."""
    code = re.sub(rf"\bQ\(({WORD})\)", lambda quoted: f"`{quoted[1][1:-1]}`", condition)
    # Unquoted, Python would subtract the month and the day from the year.
    if date := re.search(r"(?<![\w.])\d{4}-\d\d?-\d\d?\b", re.sub(rf"{WORD}|`.*?`", "", code)):
        raise ValueError(f"{title}: put a date in quotes, as in '{date[0]}'")
    return code


def rows_where(
    frame: pd.DataFrame,
    code: str,
    title: str,
    say: Callable[[str, str], Any],
    variables: Mapping[str, Any] | None = None,
) -> Bools:
    """Evaluate a query on a `frame` of the columns that it uses, and `say` if it looks wrong."""
    # pandas knows log, abs and the like by their bare names.
    code = re.sub(r"(?<![\w.])np\.(?=\w+\()", "", code)
    # pandas takes text for a date under < and >, but under == and "in" it finds none equal.
    names = dict(variables or {})
    try:
        for name in frame.select_dtypes("datetime"):
            code = _bind_dates(name, code, names)
        unhidden = {name: value for name, value in names.items() if name not in frame.columns}
        mask = frame.eval(
            code, engine="python", local_dict=names, global_dict={}, resolvers=[unhidden]
        )
    except Exception as error:
        raise ValueError(f"{title} cannot be evaluated: {error}") from None
    if not isinstance(mask, pd.Series) or not pd.api.types.is_bool_dtype(mask):
        raise ValueError(f"{title} must be a condition, such as 'age >= 18'")
    if not mask.index.equals(frame.index):
        raise ValueError(f"{title} uses a variable whose rows are not the data's")
    kept = np.array(mask.fillna(False), dtype=bool)
    if not kept.any():
        raise ValueError(f"{title} keeps no row")
    if kept.all():
        say("subset", f"{title} keeps every row")
    elif blank := int(frame[kept].isna().any(axis=1).sum()):
        say("subset", f"{title} keeps {counted(blank, 'row')} where a value in it is missing")
    return kept


def _comparisons(name: str, operator: str) -> re.Pattern[str]:
    """Match a column and the quoted words, on either side, that it is compared with."""
    name = rf"`?(?<!\w){re.escape(name)}(?!\w)`?"
    return re.compile(rf"{name}\s*(?:{operator}){_WORDS}|({WORD})\s*(?:{operator})\s*(?={name})")


def compared_words(name: str, operator: str, code: str) -> set[str]:
    """Return the quoted words that a column is compared with."""
    lists = " ".join(map("".join, _comparisons(name, operator).findall(code)))
    return {word[1:-1] for word in re.findall(WORD, lists)}


def _bind_dates(name: str, code: str, dates: dict[str, Any]) -> str:
    def bind(word: re.Match[str]) -> str:
        dates[alias := f"_date_{len(dates)}"] = pd.Timestamp(word[0][1:-1])
        return alias

    return _comparisons(name, EQUALS).sub(lambda x: re.sub(f".{ISO}['\"]", bind, x[0]), code)
