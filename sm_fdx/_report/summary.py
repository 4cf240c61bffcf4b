"""What a summary shows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import zip_longest
from statistics import median
from typing import Any

import pandas as pd

from sm_fdx._base.checks import counted
from sm_fdx._base.notices import note_texts, warning_texts
from sm_fdx._base.record import Record
from sm_fdx._base.status import Status
from sm_fdx._base.typing import Ints
from sm_fdx._report.findings import Findings
from sm_fdx._report.guarantee import guarantee
from sm_fdx._report.rounding import fixed, general, probability, significant, span
from sm_fdx._report.tables import Number, SafeSummary, Table, excess_width, shorten
from sm_fdx._report.text.meaning import row_facts
from sm_fdx._report.text.names import Words, reference_levels, statistic_name

Items = list[tuple[str, Any]]
_VALUE_WIDTH, _NAME_WIDTH = 36, 24
_LIMITS = ("[0.025", "0.975]")
_UNITS = {"symmetry": "Flipped", "exchangeability": "Permuted", "normality": "Rotated"}
_ESTIMATES = {"coef": "coef", "std err": "std_err", "[0.025": "ci_lower", "0.975]": "ci_upper"}
_FOLD_CHANGES = {
    "log2 FC": "log2_fold_change",
    "[0.025": "log2_ci_lower",
    "0.975]": "log2_ci_upper",
}


def summarize_model(found: Findings, record: Record, top: int | None) -> SafeSummary:
    """Summarize a fitted model."""
    setup, n_rows = record.setup, len(found.solution.crossings)
    nobs, words = found.frame["nobs"][found.tested], Words(record)
    responses = f"{len(record.responses) // record.n_subgroups:,}"
    if record.responses.nlevels > 1:
        responses += f" in {counted(record.n_subgroups, 'subgroup')}"
    model = {
        "Formula": "; ".join(record.meaning.right_sides) or "none",
        "Test": ", ".join(map(str, record.terms)),
        "Reference": words.references(reference_levels(record.estimands)),
        "Absorbed": ", ".join(record.meaning.plain(code).name for code in setup.absorbed),
        "Instruments": ", ".join(setup.instruments),
    }
    left: Items = [
        *((name, shorten(text, _VALUE_WIDTH)) for name, text in model.items() if text),
        ("Model Family", setup.family),
        ("Link Function", setup.link),
        ("No. Responses", responses),
        ("No. Observations", span(nobs, "{:,}".format)),
        ("Covariance Type", setup.cov_type),
        ("Score", setup.score),
        ("Alternative", setup.alternative),
    ]
    right: Items = [
        ("Resampling", setup.resampling),
        (f"Unit {_UNITS[setup.assumes]}", setup.units),
        ("No. Resamples", f"all {n_rows:,}, enumerated" if setup.enumerated else f"{n_rows - 1:,}"),
        ("Seed", setup.seed),
        *_procedure(found),
    ]
    if filtered := (record.status == Status.FILTERED).all(axis=1).sum():
        right.insert(-2, ("Filtered Out", f"{filtered:,}"))
    if setup.instruments:
        right.append(("Test Type", "Anderson-Rubin"))
        right.append(("First-stage F", span(record.first_stage, significant)))
    notes = guarantee(found.solution)
    notes += [f"Warning: {line}" for line in warning_texts(found.notices)]
    notes += note_texts(found.notices)
    notes += [f"{name}: {text}" for name, text in model.items() if len(text) > _VALUE_WIDTH]
    order = found.strongest(top)
    frame = found.frame.iloc[order]
    columns = _estimates(frame, record, order) | _verdicts(found, frame)
    if nobs.max() > nobs.min():
        columns["nobs"] = [Number(count) for count in frame["nobs"]]
    columns |= {head: [*facts[order]] for head, facts in row_facts(record).items()}
    names = words.known(record.response_of(order))
    title = "Multi-Response GLM Results with FDX Control"
    return _assemble(found, title, left, right, frame.index, columns, notes, names)


def _numbers(values: Any, write: Callable[[float], str] = general) -> list[Any]:
    return [Number(write(value)) for value in values]


def _estimates(frame: pd.DataFrame, record: Record, order: Ints) -> dict[str, list[Any]]:
    """Return the columns up to the p-value, without those that are empty."""
    shown = _FOLD_CHANGES if record.has_fold_changes else _ESTIMATES
    columns = {head: _numbers(frame[name]) for head, name in shown.items() if name in frame}
    if "mean_count" in record.extras:
        columns["mean count"] = _numbers(frame["mean_count"], lambda x: fixed(x, 1))
    columns["dispersion"] = _numbers(record.flat(record.dispersion)[order])
    columns = {head: cells for head, cells in columns.items() if any(cells)}
    columns[statistic_name(record)] = _numbers(frame["statistic"], lambda z: fixed(z, 3))
    columns["P-value"] = _numbers(frame["pvalue"], probability)
    return columns


def summarize_matrix(found: Findings, kind: str, top: int | None) -> SafeSummary:
    """Summarize the procedure on a user's matrix."""
    method, n_resamples = found.solution.method, len(found.solution.crossings) - 1
    items: Items = [("Input", kind), ("No. Resamples", f"{n_resamples:,}"), *_procedure(found)]
    if method.name == "approximate":
        items.append(("Seed", method.seed))
    notes = guarantee(found.solution) + [
        f"Warning: {line}" for line in warning_texts(found.notices)
    ]
    frame = found.frame.iloc[found.strongest(top)]
    columns = {kind: _numbers(frame[kind]), **_verdicts(found, frame)}
    title = "False Discovery Exceedance Results"
    return _assemble(found, title, items[:4], items[4:], frame.index, columns, notes)


def _procedure(found: Findings) -> Items:
    levels = found.solution.levels
    return [
        ("Method", found.solution.method.name),
        ("Alpha, Gamma", f"{float(levels.alpha):g}, {float(levels.gamma):g}"),
        ("Threshold", Number(general(found.threshold))),
        ("Hypotheses Tested", f"{found.tested.sum():,}"),
        ("Discoveries", f"{found.solution.reject.sum():,}"),
    ]


def _verdicts(found: Findings, frame: pd.DataFrame) -> dict[str, list[Any]]:
    single = found.solution.method.name != "single-step" and found.solution.levels.gamma > 0
    return {
        "1-step P" if single else "adj. P": _numbers(frame["pvalue_adj"], probability),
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
    names: Sequence[str | None] = (),
) -> SafeSummary:
    def cells(item: tuple[str, Any] | None) -> list[str]:
        if item is None:
            return ["", ""]
        return [f"{item[0]}:", item[1] if isinstance(item[1], str) else str(item[1])]

    header = [cells(a) + cells(b) for a, b in zip_longest(left, right)]
    tables = [Table(header, "lrlr", header=False, title=title)]
    stubs = [
        [str(name or ""), *map(str, labels.get_level_values(i))]
        for i, name in enumerate(labels.names)
    ]

    def rows(without: tuple[str, ...] = ()) -> list[list[str]]:
        body = ([head, *cells] for head, cells in columns.items() if head not in without)
        return [list(row) for row in zip(*stubs, *body, strict=True)]

    if any(names):
        columns["name"] = [name or "" for name in names]
        # Labels that are whole sentences are not worth the intervals, and would be cut short.
        if excess_width(rows()) > 0 and median(len(x) for x in names if x) > _NAME_WIDTH:
            del columns["name"]
    if len(labels):
        # Whole names matter more than intervals, which the standard errors imply.
        body = rows() if excess_width(rows()) <= 0 else rows(_LIMITS)
        aligns = [
            "l" if head in ("name", "scale", "test") else "r" for head in body[0][len(stubs) :]
        ]
        tables.append(Table(body, "l" * len(stubs) + "".join(aligns), header=True))
    if len(labels) < len(found.frame):
        notes.append(f"The {len(labels):,} strongest of {len(found.frame):,} hypotheses are shown.")
    return SafeSummary(tables, notes)
