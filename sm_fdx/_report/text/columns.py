"""The columns that say, row by row, how an estimate is to be read."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from sm_fdx._base.meaning import ResponseModel
from sm_fdx._base.notices import Notice
from sm_fdx._base.record import Record
from sm_fdx._diagnostics.outcome import weaknesses
from sm_fdx._report.text.meaning import MOST_NAMED, scale_of, sign_of
from sm_fdx._report.text.names import Words


def row_facts(record: Record, scaled: bool = False) -> dict[str, np.ndarray]:
    """Return each hypothesis's own test, and its scale if `scaled` or if its model is its own."""
    models, words, facts = record.meaning.models, Words(record), {}
    if scaled or record.meaning.own_models:
        facts["scale"] = record.by_model(
            [[x[0].scale or scale_of(m) for x in record.by_term(m.estimands)] for m in models]
        )
    if not record.shares_tests:
        facts["test"] = record.by_model([words.terms(model.estimands) for model in models])
    return facts


def remarks(record: Record, notices: list[Notice]) -> dict[str, Any]:
    """Return the columns that stand in for a table's notes in delimited text."""
    columns: dict[str, Any] = {}
    if any(x.references or x.comparison or x.at_zero or x.summed for x in record.estimands):
        columns["comparison"] = record.by_model(
            [Words(record).terms()] * len(record.meaning.models)
        )
    # The status column has the other warnings. No cell is empty, or dropna() would lose rows.
    if lines := weaknesses(notices):
        rest = ["see the first row"] * (record.statistic.size - 1)
        columns["warnings"] = [" ".join(lines), *rest]
    codes = {x.code for x in notices}
    columns |= row_facts(record, scaled=not codes.isdisjoint({"direction", "scales"}))
    if "direction" in codes:
        columns["positive_means"] = record.by_model([[sign_of(x)] for x in record.meaning.models])
    if np.nan_to_num(record.nulls).any():
        columns["null_value"] = record.by_model(
            [[*_null_texts(record, x)] for x in record.meaning.models]
        )
    if "one-sided" in codes:
        columns["alternative"] = record.setup.alternative
    return columns


def _null_texts(record: Record, model: ResponseModel) -> Iterator[Any]:
    """Yield each term's null value, or those of a joint test as one text."""
    for estimands in record.by_term(model.estimands):
        yield (
            estimands[0].null if len(estimands) == 1 else "; ".join(str(x.null) for x in estimands)
        )


def further_remarks(record: Record) -> dict[str, Any]:
    """Return the `remarks` that stand last: the level coded 1, joint tests and a margin."""
    columns: dict[str, Any] = {**successes(record)}
    # Older files hold only the sentences.
    if not columns and (
        sentences := [x.text for x in record.setup.notices if x.code == "success-level"]
    ):
        columns["coded_1"] = [
            " ".join(sentences),
            *["see the first row"] * (record.statistic.size - 1),
        ]
    if record.joint.any():
        columns["joint_test"] = record.flat(record.joint)
    if record.setup.margin:
        columns["margin"] = record.setup.margin
    return columns


def successes(record: Record) -> dict[str, np.ndarray]:
    """Return each hypothesis's level that counts as 1, if any response was text."""
    levels = [model.success for model in record.meaning.models]
    if {*levels} <= {None, "True"}:
        return {}
    return {"coded_1": record.by_model([["as given" if x is None else x] for x in levels])}


def unnamed_successes(record: Record) -> dict[str, np.ndarray]:
    """Return `successes` if there are more such responses than a note names."""
    coded = np.array([x.success is not None for x in record.meaning.models])[record.model_codes]
    return successes(record) if coded.sum() > MOST_NAMED * record.n_subgroups else {}
