"""Build the larger frames of a model's results."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.memory import require_memory
from sm_fdx._base.record import Record
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._model.intervals import pointwise
from sm_fdx._report.text.columns import row_facts
from sm_fdx._run.supplied import ModelSource

# The alpha of the limits among a record's extras.
_RECORDED = Fraction(1, 20)


def estimates(record: Record, alpha: Fraction) -> dict[Any, Any]:
    """Return each hypothesis's coefficient, standard error and limits; NaN for a joint test."""
    tables = [x[:, len(record.columns) :] for x in (record.values, record.errors)]
    tables += pointwise(record, alpha)
    names = "coef", "std_err", "ci_lower", "ci_upper"
    return {name: _by_hypothesis(record, x) for name, x in zip(names, tables, strict=True)}


def with_additions(columns: dict[Any, Any], record: Record, alpha: Fraction) -> dict[Any, Any]:
    """Append the columns that only some fits have."""
    added = {"first_stage_f": record.flat(record.first_stage)} if record.setup.instruments else {}
    added |= {name: record.flat(values) for name, values in record.extras.items()}
    if alpha != _RECORDED and "log2_ci_lower" in added:
        usual, middle = estimates(record, _RECORDED), added["log2_fold_change"]
        with np.errstate(all="ignore"):
            for name in ("ci_lower", "ci_upper"):
                stretch = (columns[name] - columns["coef"]) / (usual[name] - usual["coef"])
                added[f"log2_{name}"] = middle + stretch * (added[f"log2_{name}"] - middle)
    columns = columns | added | (row_facts(record) if record.meaning.own_models else {})
    taken = {
        *columns,
        "response",
        "term",
        *record.responses.names[1:],
        *record.meaning.response_levels,
    }
    for name, known in () if record.features is None else record.features.items():
        values = known.array.repeat(len(record.terms) * record.n_subgroups)
        columns[f"feature_{name}" if name in taken else name] = values
    return columns


def contributions(record: Record, source: ModelSource, places: Ints) -> pd.DataFrame:
    """Return ``score_contributions`` for the hypotheses at `places`."""
    sizes, index = record.sizes, source.row_labels
    size = 24 * len(places) * sizes.max() * len(index)
    require_memory(size, "This table of score contributions", "Pass fewer labels.")
    cells = record.flat(np.arange(record.statistic.size).reshape(record.statistic.shape))[places]
    wanted = np.isin(source.places, cells)
    tables = dict(zip(source.places[wanted], source.contributions(wanted), strict=True))
    blocks = [np.empty((0, len(index)))]
    columns: list[int] = []
    coefficients = record.table(np.arange(len(record.responses) * sizes.sum()))
    for j, t in zip(*np.divmod(cells, len(sizes)), strict=True):
        blocks.append(tables.get(j * len(sizes) + t, np.full((sizes[t], len(index)), np.nan)))
        numbers = coefficients[j, sizes[:t].sum() : sizes[: t + 1].sum()]
        # A fitted model may have only some of a term's coefficients, or several in place of one.
        if len(blocks[-1]) < len(numbers):
            numbers = numbers[
                ~np.isnan(record.values[j, len(record.columns) + numbers - coefficients[j, 0]])
            ]
        columns += list(np.resize(numbers, len(blocks[-1])))
    return pd.DataFrame(np.vstack(blocks).T, index, record.coefficient_index()[columns])


def _by_hypothesis(record: Record, table: Floats) -> Floats:
    sizes = record.sizes
    return record.flat(np.where(sizes == 1, table[:, np.cumsum(sizes) - sizes], np.nan))
