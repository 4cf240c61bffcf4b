"""Check a formula's data against the fitted model, since the user may have changed them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sm_fdx._base.typing import Ints
from sm_fdx._study.design.matrix import Design

# A column in which this share of the values is distinct shows by itself that no row has moved.
_DISTINCT = 0.9
_NAMES = patsy.EvalEnvironment([{"np": np, "numpy": np, "I": patsy.builtins.I}])


def complete_rows(frame: pd.DataFrame, formula: Any) -> Ints:
    """Return the rows in which none of the columns that a formula names is missing."""
    words = re.findall(r"\w+", str(formula)) + re.findall(r"""["'](.+?)["']""", str(formula))
    return np.flatnonzero(frame.loc[:, frame.columns.isin(words)].notna().all(axis=1))


def rows_moved(frame: pd.DataFrame, rows: Ints, response: Any, y: Any, design: Design) -> bool:
    """Tell whether these `rows` of the table are other observations than the model's.

    A column with new values proves nothing, since loops refill one. Its old values in another
    order do, and so does a table in which no column agrees with the model.
    """
    agrees = differs = permuted = False
    for current, used in _pairs(frame, rows, response, y, design):
        if np.array_equal(current, used):
            if len(pd.unique(used)) >= _DISTINCT * len(used):
                return False
            agrees |= bool(np.ptp(used) > 0)
        else:
            differs, permuted = True, permuted or np.array_equal(np.sort(current), np.sort(used))
    return permuted or (differs and not agrees)


def _pairs(
    frame: pd.DataFrame, rows: Ints, response: Any, y: Any, design: Design
) -> Iterator[tuple[Any, Any]]:
    """Yield each variable as the table holds it now, and as the model used it."""
    for code, used in ((response, y), *zip(design.names, design.columns[0], strict=True)):
        # A column of a factor, such as arm[T.b], is no variable.
        if isinstance(code, str) and not code.endswith("]") and np.ndim(used) == 1:
            current = _evaluate(code, frame)
            if current is not None and current.dtype.kind in "biuf":
                yield current[rows].astype(float), used
    for code, coding in design.codings.items():
        if (current := _evaluate(code, frame)) is not None:
            levels = pd.Index(coding.factor.levels, dtype=object, tupleize_cols=False)
            yield levels.get_indexer(current[rows].astype(object)), coding.factor.codes


def _evaluate(code: str, frame: pd.DataFrame) -> Any:
    """Return a variable that needs only the table and numpy, or else None."""
    code = match[1] if (match := re.match(r"C\((\w+)[,)]", code)) else code
    code = match[1] if (match := re.fullmatch(r"""Q\(["'](.*)["']\)""", code)) else code
    with suppress(Exception):  # The formula's code may fail in any way.
        called = code not in frame and code.startswith(("np.", "numpy.", "I("))
        values = np.asarray(_NAMES.eval(code, inner_namespace=frame) if called else frame[code])
        return values if values.shape == (len(frame),) else None
    return None
