"""Columns of the data that may name sets of rows, such as donors, whether or not they are used."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from sm_fdx._base.typing import Floats, Ints

#: With fewer responses such sets show only where they share the tested term exactly.
LEAST_RESPONSES = 20
_MOST_COLUMNS, _MOST_VALUES = 100, 2**23


def candidate_groups(frame: pd.DataFrame, rows: Ints, responses: pd.Index) -> dict[str, Ints]:
    """Code the columns whose values recur on these `rows`, those with the fewest levels first.

    Codes follow the order of the values, and a missing value has the code -1. Numbers with
    fractions are measurements, and are left out.
    """
    # pandas would convert many labels one by one, which takes a third as long as the whole fit.
    taken = set(responses.tolist())
    places = np.flatnonzero([name not in taken for name in frame.columns.tolist()])
    numeric = np.array([dtype.kind in "fiuc" for dtype in frame.dtypes.iloc[places]], dtype=bool)
    places = places[np.argsort(numeric, kind="stable")]
    candidates = []
    for j in places[: min(_MOST_COLUMNS, max(_MOST_VALUES // len(rows), 5))]:
        with suppress(TypeError):  # Lists and the like are no labels.
            column = frame.iloc[rows, j]
            if column.dtype.kind == "f" and _has_fractions(column.to_numpy(float, na_value=0.0)):
                continue
            codes, levels = pd.factorize(column, sort=True)
            if isinstance(frame.columns[j], str) and 3 <= len(levels) <= 0.8 * len(rows):
                candidates.append((levels.dtype.kind == "f", len(levels), frame.columns[j], codes))
    return {
        name: codes.astype(np.int32) for *_, name, codes in sorted(candidates, key=lambda x: x[:2])
    }


def _has_fractions(values: Floats) -> bool:
    return bool((values != np.round(values)).any())
