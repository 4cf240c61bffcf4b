"""What a summary shows."""

from __future__ import annotations

import math
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.record import Record
from sm_fdx._report.findings import Findings
from sm_fdx._report.guarantee import guarantee
from sm_fdx._report.tables import Number, SafeSummary, Table, excess_width, shorten

Items = list[tuple[str, Any]]
_VALUE_WIDTH = 36


def number(value: float) -> Number:
    """Write a number in about nine characters, without rounding it to zero."""
    if math.isnan(value):
        return Number("")
    if value and not 1e-3 <= abs(value) < 1e7:
        return Number(f"{value:.2e}")
    digits = len(str(int(abs(value))))
    return Number(f"{value:.{max(0, min(4, 7 - digits))}f}")


def pvalue(value: float) -> Number:
    """Write a p-value with four decimals, or in powers of ten if that would show none."""
    return number(value) if math.isnan(value) or 0 < value < 1e-4 else Number(f"{value:.4f}")


def summarize_model(found: Findings, record: Record, top: int | None) -> SafeSummary:
    """Summarize a fitted model."""
    setup, n_rows = record.setup, len(found.solution.crossings)
    formulas = [setup.formula] if isinstance(setup.formula, str) else setup.formula or []
    formula = "; ".join(dict.fromkeys("~" + text.split("~", 1)[-1] for text in formulas))
    tests = ", ".join(map(str, record.terms))
    nobs = found.frame["nobs"][found.tested]
    used = f"{nobs.min():,}" + (f" to {nobs.max():,}" if nobs.max() > nobs.min() else "")
    resamples = f"{n_rows - 1:,}"
    if setup.enumerated:
        resamples = f"all {n_rows:,}, enumerated"
    left: Items = [
        ("Formula", shorten(formula or "none", _VALUE_WIDTH)),
        ("Test", shorten(tests, _VALUE_WIDTH)),
        ("Model Family", setup.family),
        ("Link Function", setup.link),
        ("No. Responses", f"{len(record.responses) // record.n_subgroups:,}"),
        ("No. Observations", used),
        ("Covariance Type", setup.cov_type),
        ("Score", setup.score),
        ("Alternative", setup.alternative),
    ]
    right: Items = [
        ("Resampling", setup.resampling),
        ("Unit " + ("Flipped" if setup.resampling == "sign-flip" else "Permuted"), setup.units),
        ("No. Resamples", resamples),
        ("Seed", setup.seed),
        *_procedure(found),
    ]
    notes = guarantee(found.solution)
    notes += [f"Warning: {line}" for line in found.warnings] + found.notes
    for name, text in (("Formula", formula or ""), ("Test", tests)):
        if len(text) > _VALUE_WIDTH:
            notes.append(f"{name}: {text}")
    order = found.strongest(top)
    frame = found.frame.iloc[order]
    estimates = {"coef": "coef", "std err": "std_err", "[0.025": "ci_lower", "0.975]": "ci_upper"}
    columns = {head: list(map(number, frame[name])) for head, name in estimates.items()}
    if not np.isnan(record.dispersion).all():
        columns["dispersion"] = list(map(number, record.flat(record.dispersion)[order]))
    columns = {head: cells for head, cells in columns.items() if any(cells)}
    columns["score z"] = [Number("" if math.isnan(z) else f"{z:.3f}") for z in frame["statistic"]]
    columns["P-value"] = list(map(pvalue, frame["pvalue"]))
    columns |= _verdicts(found, frame)
    if nobs.max() > nobs.min():
        columns["nobs"] = [Number(count) for count in frame["nobs"]]
    title = "Multi-Response GLM Results with FDX Control"
    return _assemble(found, title, left, right, frame.index, columns, notes)


def summarize_matrix(found: Findings, kind: str, top: int | None) -> SafeSummary:
    """Summarize the procedure on a user's matrix."""
    method, n_resamples = found.solution.method, len(found.solution.crossings) - 1
    items: Items = [("Input", kind), ("No. Resamples", f"{n_resamples:,}"), *_procedure(found)]
    if method.name == "approximate":
        items.append(("Seed", method.seed))
    notes = guarantee(found.solution) + [f"Warning: {line}" for line in found.warnings]
    frame = found.frame.iloc[found.strongest(top)]
    columns = {kind: list(map(number, frame[kind])), **_verdicts(found, frame)}
    title = "False Discovery Exceedance Results"
    return _assemble(found, title, items[:4], items[4:], frame.index, columns, notes)


def _procedure(found: Findings) -> Items:
    levels = found.solution.levels
    return [
        ("Method", found.solution.method.name),
        ("Alpha, Gamma", f"{float(levels.alpha):g}, {float(levels.gamma):g}"),
        ("Threshold", number(found.threshold)),
        ("Hypotheses Tested", f"{found.tested.sum():,}"),
        ("Discoveries", f"{found.solution.reject.sum():,}"),
    ]


def _verdicts(found: Findings, frame: pd.DataFrame) -> dict[str, list[Any]]:
    single = found.solution.method.name != "single-step" and found.solution.levels.gamma > 0
    return {
        "1-step P" if single else "adj. P": list(map(pvalue, frame["pvalue_adj"])),
        "reject": ["yes" if reject else "no" for reject in frame["reject"]],
    }


def _assemble(
    found: Findings,
    title: str,
    left: Items,
    right: Items,
    labels: pd.Index,
    columns: dict[str, list[Any]],
    notes: list[str],
) -> SafeSummary:
    def cells(item: tuple[str, Any] | None) -> list[str]:
        if item is None:
            return ["", ""]
        return [f"{item[0]}:", item[1] if isinstance(item[1], str) else str(item[1])]

    header = [cells(a) + cells(b) for a, b in zip_longest(left, right)]
    tables = [Table(header, "lrlr", header=False, title=title)]
    stubs = [
        [name or "", *map(str, labels.get_level_values(i))] for i, name in enumerate(labels.names)
    ]

    def rows(without: tuple[str, ...] = ()) -> list[list[str]]:
        body = ([head, *cells] for head, cells in columns.items() if head not in without)
        return [list(row) for row in zip(*stubs, *body, strict=True)]

    if len(labels):
        # Whole names matter more than intervals, which the standard errors imply.
        body = rows() if excess_width(rows()) <= 0 else rows(("[0.025", "0.975]"))
        tables.append(Table(body, ("l" * len(stubs)).ljust(len(body[0]), "r"), header=True))
    if len(labels) < len(found.frame):
        notes.append(f"The {len(labels):,} strongest of {len(found.frame):,} hypotheses are shown.")
    return SafeSummary(tables, notes)
