"""``--subset``: a condition on the columns, as `pandas.DataFrame.query` takes it."""

from __future__ import annotations

import re
import warnings

import numpy as np
import pandas as pd

from sm_fdx._base.checks import FDXWarning, counted, name_some
from sm_fdx._cli.names import Mentions
from sm_fdx._io.columns import typed_frame
from sm_fdx._io.table import Table

_WORD = r"""(?:'[^']*'|"[^"]*")"""
_EQUALS_WORDS = rf"`?\s*(?:[=!]=|(?:not )?in\b)[\s\[(]*((?:{_WORD}[\s,]*)+)"


def select_rows(table: Table, condition: str) -> list[int]:
    """Return the rows where `condition` is true."""
    code = re.sub(rf"\bQ\(({_WORD})\)", lambda quoted: f"`{quoted[1][1:-1]}`", condition)
    frame = _columns(table, code)
    # pandas knows log, abs and the like by their bare names.
    code = re.sub(r"(?<![\w.])np\.(?=\w+\()", "", code)
    try:
        mask = frame.eval(code, engine="python", local_dict={}, global_dict={})
    except Exception as error:
        raise ValueError(f"--subset {condition!r} cannot be evaluated: {error}") from None
    if not isinstance(mask, pd.Series) or not pd.api.types.is_bool_dtype(mask):
        raise ValueError(f"--subset must be a condition, such as 'age >= 18'; got {condition!r}")
    rows = np.flatnonzero(mask.fillna(False).to_numpy(dtype=bool))
    if not len(rows):
        raise ValueError(f"--subset {condition!r} keeps no row")
    if len(rows) == len(frame):
        _warn(f"{condition!r} keeps every row")
    elif blank := int(frame.iloc[rows].isna().any(axis=1).sum()):
        _warn(f"{condition!r} keeps {counted(blank, 'row')} where a value in it is missing")
    return rows.tolist()


def _columns(table: Table, code: str) -> pd.DataFrame:
    used = Mentions(table.places)
    used.add(code)
    for name in used.unknown:
        table.find(name)
    # A column that is compared with quoted words may hold any mix, such as 1, 2, X.
    worded, typed = {}, []
    for name in sorted(used.values | used.factors):
        if lists := re.findall(rf"(?<!\w){re.escape(name)}{_EQUALS_WORDS}", code):
            (cells,) = table.text([table.places[name]])
            worded[name] = [None if cell in table.options.missing else cell for cell in cells]
            words = {word[1:-1] for word in re.findall(_WORD, " ".join(lists))}
            if absent := sorted(words - {*worded[name]}):
                _warn(f"names {name_some(absent)}, which column {name!r} does not hold")
        else:
            typed.append(table.places[name])
    frame = typed_frame(table, typed, responses=set(typed))
    return pd.concat([frame, pd.DataFrame(worded, index=frame.index)], axis=1)


def _warn(message: str) -> None:
    warnings.warn(f"--subset {message}", FDXWarning, stacklevel=3)
