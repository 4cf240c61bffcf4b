"""The response columns, with truth values and two-level text coded as 0 and 1."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_fdx._base.checks import name_some
from sm_fdx._base.levels import fold, lookalikes
from sm_fdx._base.memory import require_memory
from sm_fdx._base.multiindex import level_names
from sm_fdx._base.status import Status
from sm_fdx._base.tallies import is_tally
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.names import fitted_call
from sm_fdx._study.data.annotated import Annotated
from sm_fdx._study.data.columns import Columns, as_array, check_unique
from sm_fdx._study.data.frames import (
    as_frame,
    has_plain_numbers,
    is_pandas,
    numbers,
    plain,
    without_attrs,
)
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.data.rows import Rows


@dataclass(frozen=True)
class Responses:
    """The responses' `labels` and `values`, and what reading them showed.

    `successes` tells, for each response that was coded, which value counts as 1. If the `labels`
    were a MultiIndex, they are its tuples and `levels` has its names.
    """

    labels: pd.Index
    values: Columns
    status: Ints
    successes: dict[Any, str]
    named: bool
    levels: tuple[str, ...] = ()


def read_responses(endog: Any, rows: Rows, remarks: Remarks, named: Container[Any]) -> Responses:
    """Align the responses with the rows. Arrays on disk stay there.

    A read counter's tally gets a status, unless it was asked for by being `named` in a formula.
    """
    responses = _read(endog, rows, remarks)
    if not len(responses.labels):
        raise ValueError("there are no responses")
    if responses.named and not (tallies := is_tally(responses.labels)).all():
        responses.status[
            [j for j in np.flatnonzero(tallies) if responses.labels[j] not in named]
        ] = Status.TALLY
    return responses


def _read(endog: Any, rows: Rows, remarks: Remarks) -> Responses:
    if isinstance(endog, Annotated):
        labels = endog.var.index
        check_unique(labels, "response names (var_names_make_unique() renames them)")
        values = Columns(as_array(endog.matrix, "responses"), endog.locate(rows))
        return Responses(labels, values, np.zeros(len(labels), np.uint8), {}, True)
    frame = as_frame(endog)
    if isinstance(endog, np.ndarray) and endog.dtype.kind in "OU" and endog.ndim in (1, 2):
        where = rows.locate(endog, "responses")
        return replace(_read_frame(pd.DataFrame(endog), where, remarks), named=False)
    if frame is None:
        matrix = as_array(endog, "responses")
        matrix = matrix[:, None] if len(matrix.shape) == 1 else matrix
        labels = pd.RangeIndex(matrix.shape[1])
        require_memory(100 * len(labels), f"Testing {len(labels):,} responses", "Test fewer.")
        values = Columns(matrix, rows.locate(matrix, "responses"))
        successes = dict.fromkeys(labels, "True") if matrix.dtype == bool else {}
        return Responses(labels, values, np.zeros(len(labels), np.uint8), successes, False)
    where = rows.locate(frame if is_pandas(endog) else np.empty(len(frame)), "responses")
    responses = _read_frame(without_attrs(frame), where, remarks)
    return replace(responses, levels=tuple(level_names(frame.columns)))


def _read_frame(frame: pd.DataFrame, where: Ints, remarks: Remarks) -> Responses:
    labels = frame.columns.to_flat_index()
    check_unique(labels, "response names")
    status = np.zeros(len(labels), dtype=np.uint8)
    ready = has_plain_numbers(frame)
    if ready.all():
        return Responses(labels, Columns(frame.to_numpy(copy=True), where), status, {}, True)
    if all(isinstance(t, pd.SparseDtype) and t.fill_value == 0 for t in set(frame.dtypes)):
        matrix = sparse.csc_matrix(frame.sparse.to_coo())
        return Responses(labels, Columns(matrix, where), status, {}, True)
    frame, successes = frame.iloc[where], {}
    matrix = np.empty(frame.shape, order="F")
    matrix[:, ready] = frame.iloc[:, ready].to_numpy(dtype=float)
    ordered = []
    for j in np.flatnonzero(~ready):
        try:
            matrix[:, j], success = _code(frame.iloc[:, j], repr(labels[j]), remarks)
        except ValueError:
            matrix[:, j], success, status[j] = np.nan, None, Status.NOT_NUMERIC
        if success is not None:
            successes[labels[j]] = success
        if getattr(frame.dtypes.iloc[j], "ordered", False) and frame.iloc[:, j].nunique() > 2:
            ordered.append(int(j))
    _report_ordered(labels, status, ordered, remarks)
    return Responses(labels, Columns(matrix, np.arange(len(frame))), status, successes, True)


def _report_ordered(labels: pd.Index, status: Ints, ordered: list[int], remarks: Remarks) -> None:
    """Say what becomes of responses that are ordered categories."""
    words = [labels[j] for j in ordered if status[j]]
    if scores := [labels[j] for j in ordered if not status[j]]:
        remarks.say(
            "ordered-scores",
            f"The ordered levels of {name_some(scores, 3)} are used as the numbers that they are. "
            "For an ordered logit, fit statsmodels' OrderedModel to each and call "
            "sm_fdx.from_results(fits).",
        )
    if words:
        text = (
            f"The levels of {name_some(words, 3)} are ordered but are not numbers. For a linear "
            "model give their codes, as data[y].cat.codes.where(data[y].notna()). An ordered "
            f"model is not a GLM. {fitted_call('ordinal')}"
        )
        if status.all():
            raise ValueError(text)
        remarks.say("ordered-response", text)


def _code(column: pd.Series, title: str, remarks: Remarks) -> tuple[Floats, str | None]:
    """Return a column as numbers, and the value that became 1 if it had to be coded."""
    if column.dtype.kind in "fiumMc":
        return numbers(column), None
    column = remarks.without_errors(title, column)
    present = column.notna().to_numpy()
    values = plain(column[present])
    if values.dtype == bool:
        return numbers(column), "True"
    coded = pd.Categorical(values).remove_unused_categories()
    if len(coded.categories) > 2:
        coded = _merge_spellings(coded, title, remarks)
    levels = coded.categories
    # One word among numbers is a data entry error, not a level.
    if len(levels) > 2 or pd.to_numeric(pd.Series(levels), errors="coerce").notna().any():
        return numbers(column), None
    remarks.check_levels(title, levels.tolist(), coded.codes)
    codes = np.full(len(column), np.nan)
    codes[present] = coded.codes
    return codes, str(levels[1]) if len(levels) == 2 else None


def _merge_spellings(coded: pd.Categorical, title: str, remarks: Remarks) -> pd.Categorical:
    """Read yes, Yes and YES as one level, if that leaves two."""
    levels = coded.categories.tolist()
    keys = [fold(level) for level in levels if isinstance(level, str)]
    if len(keys) < len(levels) or len(set(keys)) != 2:
        return coded
    # Sorted text would put "YES" before "no"; an order that the user chose is kept.
    order = sorted(set(keys)) if levels == sorted(levels) else list(dict.fromkeys(keys))
    for group in lookalikes(levels):
        remarks.say("merged-levels", f"In {title}, {name_some(group)} are read as one level.")
    codes = np.array([order.index(key) for key in keys])[coded.codes]
    return pd.Categorical.from_codes(codes, order)
