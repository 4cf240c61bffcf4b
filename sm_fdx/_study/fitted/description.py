"""What a table must say of a fitted model: the level that it modelled, and its further inputs."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from sm_fdx._study.fitted.kinds import Kind
from sm_fdx._study.fitted.rows import RowKeys

# An input's column is looked for among so many at each end of a table, which may be very wide.
_MOST_SEARCHED = 50


def read_response(model: Any, kind: Kind) -> tuple[str | None, str | None]:
    """Return the response's name, and the level or column of it that counts as 1 if it has several.

    A formula expands booleans and words into a column for each level, and a binomial model takes
    the first, which is False, for the successes.
    """
    names = model.endog_names
    if isinstance(names, str):
        return names, None
    if not isinstance(names, list) or np.ndim(model.endog) > 1 or kind.equations:
        return None, None
    if hasattr(model.data.orig_endog, "columns"):
        level = re.fullmatch(r".+?\[(?:T\.)?(.*)\]", str(names[0]))
        return None, level[1] if level else str(names[0])
    return None, None


def name_inputs(model: Any, kind: Kind, keys: RowKeys) -> dict[str, str | None]:
    """List the inputs that have an effect, each with the name of a column that holds it."""
    names = {}
    for role, values in kind.inputs.items():
        neutral = 0 if role in ("offset", "exposure", "entry") else 1
        if role == "strata" or (values != neutral).any():
            given = getattr(getattr(model.data, role, None), "name", None)
            held = np.exp(values) if role == "exposure" else values
            names[role] = _find_column(held, keys) or (given if keys.frame is None else None)
    return names


def _find_column(values: Any, keys: RowKeys) -> str | None:
    if (frame := keys.frame) is None:
        return None
    for name in dict.fromkeys([*frame.columns[:_MOST_SEARCHED], *frame.columns[-_MOST_SEARCHED:]]):
        column = np.asarray(frame[name])[keys.positions]
        if column.shape != values.shape:
            continue
        if column.dtype.kind in "iuf" and values.dtype.kind in "iuf":
            if np.allclose(column, values, rtol=1e-12, atol=0):
                return str(name)
        elif np.array_equal(column.astype(str), values.astype(str)):
            return str(name)
    return None
