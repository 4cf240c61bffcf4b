"""The columns of a model's ``summary_frame``, beside those of the tests."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from sm_fdx._base.record import Record
from sm_fdx._base.typing import Floats
from sm_fdx._model.intervals import pointwise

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
    columns = columns | added
    taken = {*columns, "response", "term", *record.responses.names[1:]}
    for name, known in () if record.features is None else record.features.items():
        values = known.array.repeat(len(record.terms) * record.n_subgroups)
        columns[f"feature_{name}" if name in taken else name] = values
    return columns


def _by_hypothesis(record: Record, table: Floats) -> Floats:
    sizes = record.sizes
    return record.flat(np.where(sizes == 1, table[:, np.cumsum(sizes) - sizes], np.nan))
