"""Notice the totals and means that people add to a table of counts."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.tallies import is_tally
from sm_fdx._io.options import warn
from sm_fdx._io.summaries import STATISTIC

_DEPTH = re.compile(r"(?i).*(total|(?<![a-z])sums?(?![a-z])|lib\w*[\W_]*size|depth|reads).*")
_SUMMARIES = (np.sum, np.mean, np.median, np.max, np.std, lambda x, axis: x.std(axis, ddof=1))


def find_totals(counts: pd.DataFrame) -> list[Any]:
    """Return the columns that sum up the others.

    One that is the exact sum needs no telling name. MAX is also a gene, so a name such as that
    counts only where the numbers agree.
    """
    if counts.shape[1] < 4 or not _is_dense(counts):
        return []
    names, values = counts.columns, np.nan_to_num(counts.iloc[:200].to_numpy(dtype=float))
    deep = np.array([_DEPTH.fullmatch(str(name)) is not None for name in names])
    named = deep | [STATISTIC.fullmatch(str(name)) is not None for name in names]
    others = ~named & ~is_tally(names)
    if others.sum() < 3:
        return []
    largest = np.flatnonzero(others)[values[:, others].sum(axis=0).argmax()]
    rest = others & (np.arange(len(names)) != largest)
    is_total = np.zeros(len(names), dtype=bool)
    if len(values) > 2 and values[:, rest].any(axis=0).sum() > 1:
        sums = (values[:, part].sum(axis=1) for part in (rest, ~named & (rest | ~others)))
        is_total[largest] = any(np.allclose(values[:, largest], x, 1e-6, 0) for x in sums)
    body = values[:, others & ~is_total]
    summaries = [find(body, axis=1) for find in _SUMMARIES] if named.any() else []
    for place in np.flatnonzero(named & values.any(axis=0)):
        column = values[:, place]
        # The reads of a library exceed the sum of the genes that a filter has left.
        is_total[place] = deep[place] and (column >= 0.999 * summaries[0]).all()
        # The most abundant gene is the maximum of all, but not of the others.
        is_total[place] |= any(
            (np.abs(column - x) <= 0.51).all() and np.ptp(x) > 2 for x in summaries
        )
    return names[is_total].tolist()


def without_totals(counts: pd.DataFrame, keep: str, among: str = "responses") -> pd.DataFrame:
    """Leave out the totals `among` the responses or samples, and say how to `keep` them."""
    axis = int(among == "responses")
    if not _is_dense(counts) or not (totals := find_totals(counts if axis else counts.T)):
        return counts
    warn("totals", f"left out {name_some(totals)}, as a total or mean of the other {among}; {keep}")
    return counts.drop(totals, axis=axis)


def _is_dense(counts: pd.DataFrame) -> bool:
    return all(isinstance(x, np.dtype) and x.kind in "iuf" for x in set(counts.dtypes))
