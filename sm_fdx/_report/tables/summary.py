"""What a summary shows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import zip_longest
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import counted
from sm_fdx._base.notices import note_texts, warning_texts
from sm_fdx._base.record import Record
from sm_fdx._base.status import Status
from sm_fdx._base.typing import Bools, Ints
from sm_fdx._report.findings import Findings
from sm_fdx._report.tables.grid import Cell, Grid, Look, plain_grid
from sm_fdx._report.text.columns import row_facts
from sm_fdx._report.text.guarantee import guarantee, made_by
from sm_fdx._report.text.names import Words, reference_levels, statistic_name
from sm_fdx._report.text.ratios import exponentiated, measures
from sm_fdx._report.text.rounding import fixed, general, probability, significant, span
from sm_fdx._report.text.width import GAP, WIDTH, shorten, text_width

Items = list[tuple[str, Any]]
_VALUE_WIDTH, _NAME_WIDTH = 36, 24
_LIMITS, _NAMES = ("[0.025", "0.975]"), ("name", "scale", "measure", "test")
_STATISTICS = ("score z", "moderated z", "dispersion")
_UNITS = {"symmetry": "Flipped", "exchangeability": "Permuted", "normality": "Rotated"}
_ESTIMATES = {"coef": "coef", "std err": "std_err", "[0.025": "ci_lower", "0.975]": "ci_upper"}
_FOLD_CHANGES = {
    "log2 FC": "log2_fold_change",
    "[0.025": "log2_ci_lower",
    "0.975]": "log2_ci_upper",
}


def summarize_model(
    findings: Findings, record: Record, top: int | None, ratios: Bools
) -> list[Grid]:
    """Summarize a fitted model. `ratios` marks the coefficients to exponentiate."""
    setup, n_rows = record.setup, len(findings.solution.crossings)
    nobs, words = findings.frame["nobs"][findings.tested], Words(record)
    responses = f"{len(record.responses) // record.n_subgroups:,}"
    if record.responses.nlevels > 1:
        responses += f" in {counted(record.n_subgroups, 'subgroup')}"
    model = {
        "Formula": "; ".join(record.meaning.right_sides) or "none",
        "Test": ", ".join(map(str, record.terms)),
        "Reference": words.references(reference_levels(record.estimands)),
        "Absorbed": ", ".join(record.meaning.plain(code).name for code in setup.absorbed),
        "Instruments": ", ".join(setup.instruments),
        "Model Family": setup.family,
        "Link Function": setup.link,
        "No. Responses": responses,
        "No. Observations": span(nobs, "{:,}".format),
        "Covariance Type": setup.cov_type,
        "Score": setup.score,
        "Alternative": setup.alternative,
    }
    left: Items = [(name, shorten(text, _VALUE_WIDTH)) for name, text in model.items() if text]
    right: Items = [
        ("Resampling", setup.resampling),
        (f"Unit {_UNITS[setup.assumes]}", setup.units),
        ("No. Resamples", f"all {n_rows:,}, enumerated" if setup.enumerated else f"{n_rows - 1:,}"),
        ("Seed", setup.seed),
        *_procedure(findings),
    ]
    if filtered := (record.status == Status.FILTERED).all(axis=1).sum():
        right.insert(-2, ("Filtered Out", f"{filtered:,}"))
    if setup.instruments:
        right.append(("Test Type", "Anderson-Rubin"))
        right.append(("First-stage F", span(record.first_stage, significant)))
    notes = [f"{name}: {text}" for name, text in model.items() if len(text) > _VALUE_WIDTH]
    order = findings.strongest(top)
    frame = findings.frame.iloc[order]
    facts = {head: [*values[order]] for head, values in row_facts(record).items()}
    if ratios.any():
        columns, named = _ratios(frame, record, order, ratios)
        facts = named | {head: values for head, values in facts.items() if head != "scale"}
    else:
        shown = _FOLD_CHANGES if record.has_fold_changes else _ESTIMATES
        columns = {head: _numbers(frame[name]) for head, name in shown.items() if name in frame}
    columns = _with_tests(columns, frame, record, order) | _verdicts(findings, frame)
    if nobs.max() > nobs.min():
        columns["nobs"] = _numbers(frame["nobs"], str)
    columns |= facts
    names = words.known(record.response_of(order))
    title = f"Multi-Response{' GLM' * (not record.meaning.own_models)} Results with FDX Control"
    return _assemble(findings, title, left, right, frame.index, columns, notes, names)


def _numbers(values: Any, write: Callable[[float], str] = general) -> list[Cell]:
    return [Cell(text, value=x) if (text := write(x)) else Cell() for x in values]


def _ratios(
    frame: pd.DataFrame, record: Record, order: Ints, ratios: Bools
) -> tuple[dict[str, list[Any]], dict[str, list[Any]]]:
    """Return the estimates with their limits, and a column that names them if they differ."""
    first = np.cumsum(record.sizes) - record.sizes
    every = record.flat(measures(record)[:, first])
    ratio, alike = record.flat(ratios[:, first])[order], (every == every[0]).all()
    names = {every[0] if alike else "estimate": "coef", "[0.025": "ci_lower", "0.975]": "ci_upper"}
    columns = {k: _numbers(exponentiated(frame[x].to_numpy(), ratio)) for k, x in names.items()}
    return columns, {} if alike else {"measure": [*every[order]]}


def _with_tests(
    columns: dict[str, list[Any]], frame: pd.DataFrame, record: Record, order: Ints
) -> dict[str, list[Any]]:
    """Add the columns up to the p-value to the estimates, and drop those that are empty."""
    if "mean_count" in record.extras:
        columns["mean count"] = _numbers(frame["mean_count"], lambda x: fixed(x, 1))
    columns["dispersion"] = _numbers(record.flat(record.dispersion)[order])
    columns = {head: cells for head, cells in columns.items() if any(x.text for x in cells)}
    columns[statistic_name(record)] = _numbers(frame["statistic"], lambda z: fixed(z, 3))
    columns["P-value"] = _numbers(frame["pvalue"], probability)
    return columns


def summarize_matrix(findings: Findings, kind: str, top: int | None) -> list[Grid]:
    """Summarize the procedure on a user's matrix."""
    method, n_resamples = findings.solution.method, len(findings.solution.crossings) - 1
    items: Items = [("Input", kind), ("No. Resamples", f"{n_resamples:,}"), *_procedure(findings)]
    if not findings.solution.guaranteed:
        items.append(("Seed", method.seed))
    frame = findings.frame.iloc[findings.strongest(top)]
    columns = {kind: _numbers(frame[kind]), **_verdicts(findings, frame)}
    title = "False Discovery Exceedance Results"
    return _assemble(findings, title, items[:4], items[4:], frame.index, columns, [])


def _procedure(findings: Findings) -> Items:
    levels = findings.solution.levels
    return [
        ("Method", findings.solution.method.name),
        ("Alpha, Gamma", f"{float(levels.alpha):g}, {float(levels.gamma):g}"),
        ("Threshold", _numbers([findings.threshold])[0]),
        ("Hypotheses Tested", f"{findings.tested.sum():,}"),
        ("Discoveries", f"{findings.solution.reject.sum():,}"),
    ]


def _verdicts(findings: Findings, frame: pd.DataFrame) -> dict[str, list[Any]]:
    single = findings.solution.method.sequential and findings.solution.levels.gamma > 0
    return {
        "1-step P" if single else "adj. P": _numbers(frame["pvalue_adj"], probability),
        "reject": ["yes" if reject else "no" for reject in frame["reject"]],
    }


def _assemble(
    findings: Findings,
    title: str,
    left: Items,
    right: Items,
    labels: pd.Index,
    columns: dict[str, list[Any]],
    notes: list[str],
    names: Sequence[str | None] = (),
) -> list[Grid]:
    def cell(item: Any) -> Cell:
        return item if isinstance(item, Cell) else Cell(str(item))

    pairs = zip_longest(left, right, fillvalue=("", ""))
    header = [
        [x for name, value in pair for x in (Cell(name and f"{name}:"), cell(value))]
        for pair in pairs
    ]
    grids = [replace(plain_grid(Look.SUMMARY, "lrlr", header, headed=False), caption=title)]
    stubs = [[name or "", *labels.get_level_values(i)] for i, name in enumerate(labels.names)]

    def table(without: tuple[str, ...] = ()) -> list[list[Cell]]:
        body = ([head, *cells] for head, cells in columns.items() if head not in without)
        return [[*map(cell, column)] for column in (*stubs, *body)]

    def too_wide(without: tuple[str, ...] = ()) -> bool:
        widths = (max(text_width(x.text) for x in column) + GAP for column in table(without))
        return sum(widths) - GAP > WIDTH

    if any(names):
        columns["name"] = [name or "" for name in names]
        # Labels that are whole sentences are not worth the intervals, and would be cut short.
        if too_wide() and median(len(x) for x in names if x) > _NAME_WIDTH:
            del columns["name"]
    if len(labels):
        # Whole names matter more than intervals, which errors imply, or tests, which notes give.
        ratios = "[0.025" in columns and not {"std err", "log2 FC"} & {*columns}
        least = _STATISTICS if ratios else _LIMITS
        omitted = next((x for x in ((), least) if not too_wide(x)), (*least, "test"))
        rows = [[*row] for row in zip(*table(omitted), strict=True)]
        aligns = ("l" if head.text in _NAMES else "r" for head in rows[0][len(stubs) :])
        grids.append(plain_grid(Look.SUMMARY, "l" * len(stubs) + "".join(aligns), rows))
    doubts = (f"Warning: {line}" for line in warning_texts(findings.notices))
    notes = [*guarantee(findings.solution), *doubts, *note_texts(findings.notices), *notes]
    if len(labels) < len(findings.frame):
        notes.append(
            f"The {len(labels):,} strongest of {len(findings.frame):,} hypotheses are shown."
        )
    return [*grids[:-1], replace(grids[-1], notes=[*notes, made_by(findings.version)])]
