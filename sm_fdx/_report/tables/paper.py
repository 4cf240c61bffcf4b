"""Lay out the table of a paper: a row for each outcome, a column for each arm or subgroup."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_fdx._base.checks import check_choice
from sm_fdx._base.patterns import expand
from sm_fdx._base.record import Record
from sm_fdx._base.status import TEXT
from sm_fdx._report.findings import Findings
from sm_fdx._report.tables.grid import Cell, Grid, Look, Panel, Row
from sm_fdx._report.tables.numbers import (
    FIRST_STAGE,
    MEAN,
    Numbers,
    Panels,
    PanelTests,
    TableOptions,
)
from sm_fdx._report.text.columns import row_facts
from sm_fdx._report.text.names import Words
from sm_fdx._report.text.notes import explain, explain_joint, headings
from sm_fdx._report.text.ratios import measures, scale_shown

LAYOUTS = ("auto", "wide", "stacked")

# How the lines of an outcome are told apart: what each is, and its brackets.
_LINES = {
    "estimate": "{}",
    "standard error": "({})",
    "interval": "{}",
    "p-value": "[{}]",
    "adjusted p-value": "{{{}}}",
}
_TESTS = ("p-value", "adjusted p-value")


class _Named(NamedTuple):
    """A line that is headed by its `name`, though that be one of the `_LINES`."""

    name: str


_Lines = dict[Any, Cell]


@dataclass(frozen=True)
class _Column:
    """A column under `heads`, outermost first.

    `cells` gives, for an outcome, the cell of each line; one that spans is in its first column.
    """

    heads: tuple[str, str, str]
    cells: Callable[[int], _Lines]


def arrange(
    findings: Findings, record: Record, style: TableOptions, tests: PanelTests | None
) -> Grid:
    """Lay a result out."""
    check_choice("layout", style.layout, LAYOUTS)
    words = Words(record, style.labels, scale_shown(style.ratios))
    numbers = Numbers(findings, words, style, tests)
    single = record.sizes.sum() * record.n_subgroups == 1
    wide = style.layout == "wide" or (style.layout == "auto" and single)
    heads, facts = headings(words, whole=style.arms), row_facts(record)
    measure = "Estimate"
    if style.ratios.any():
        facts.pop("scale", None)
        names = measures(record)
        if (names == names[0, 0]).all():
            measure = names[0, 0].capitalize()
        else:
            facts = {"measure": np.vectorize(str.capitalize)(record.flat(names))} | facts
    measure += " (95% CI)" * numbers.intervals
    tops = words.subgroups()
    blocks = (
        _block(numbers, words, heads, measure, g, tops[g], wide) for g in words.subgroup_order()
    )
    columns = [*(column for block in blocks for column in block), *_own_facts(record, facts)]
    m = len(record.response_labels)
    stubs, panels = words.responses(np.arange(m)) + ["All together"] * len(style.panels), []
    for joint, (title, members) in enumerate(style.panels, m):
        outcomes = members + [joint] * (tests is not None)
        entries = (_outcome(stubs[j], [column.cells(j) for column in columns]) for j in outcomes)
        panels.append(Panel(title, [*filter(None, entries)]))
    spanners = [_spanner(columns, depth) for depth in (0, 1)]
    last = Row([Cell("Outcome"), *(Cell(column.heads[2]) for column in columns)])
    legend = {mark: TEXT[code].capitalize() + "." for code, mark in numbers.marks.items()}
    if style.stars and findings.solution.reject.any():
        legend = {"*": "Discovery.", **legend}
    about: Iterable[str] = ()
    if tests is not None:
        turned = [words.name(x) for x in tests.turned]
        about = explain_joint(tests.statistic, turned, int(np.isfinite(tests.pvalues).sum()))
    arms = [*numbers.arms.notes()] if numbers.arms else None
    notes = [
        *explain(findings, words, wide or numbers.intervals, about, numbers.intervals, arms),
        *style.notes,
    ]
    used = [row for row in spanners if any(cell.text for cell in row.cells)]
    aligns = "l" + "c" * (len(columns) - len(facts)) + "l" * len(facts)
    return Grid(
        Look.PAPER, aligns, [*used, last], panels, notes, legend, style.caption, style.label
    )


def _block(
    numbers: Numbers, words: Words, heads: list[str], measure: str, g: int, top: str, wide: bool
) -> list[_Column]:
    """Return the columns of one subgroup, or of the whole sample."""
    record, arms = numbers.record, numbers.arms
    # The plain estimates of the stacked layout are named only in the notes.
    over = measure * (measure != "Estimate" or arms is not None)
    owners, order = np.repeat(np.arange(len(record.terms)), record.sizes), numbers.order
    terms: dict[int, list[int]] = {}
    for k in order:
        terms.setdefault(owners[k], []).append(k)
    means = numbers.means
    known = not np.isnan(means).all() and not arms
    shared = not known or not (np.fmax.reduce(means, axis=2) > np.fmin.reduce(means, axis=2)).any()
    # Beside each subgroup's effects, columns for these would make the table too wide.
    beneath = not wide and record.responses.nlevels > 1
    before = [MEAN] * (known and shared)
    after = [FIRST_STAGE] * bool(record.setup.instruments)
    after += ["Observations" if beneath else "N"] * (not (arms and arms.whole)) + numbers.ways

    def alone(middle: str, head: str, cell: Callable[[int], Cell]) -> _Column:
        return _Column((top, middle, head), lambda j: {"estimate": cell(j)})

    def fact(name: str, t: int | None = None, middle: str = "") -> _Column:
        return alone(middle, name, lambda j: numbers.fact(name, j, g, t))

    def test(t: int, adjusted: bool, middle: str) -> _Column:
        head = "Adjusted p-value" if adjusted else "p-value"
        head = "Joint p-value" if record.sizes[t] > 1 and not adjusted else head
        return alone(middle, head, lambda j: numbers.test(j, g, t, adjusted))

    def arm(a: int) -> _Column:
        assert arms is not None
        lines = "estimate", "interval" if numbers.intervals else "standard error"
        heads = top, arms.head, arms.names[a]
        return _Column(heads, lambda j: dict(zip(lines, arms.cells(j, g, a), strict=True)))

    def effect(k: int, middle: str, head: str) -> _Column:
        t, size = owners[k], int(record.sizes[owners[k]])

        def cells(j: int) -> _Lines:
            inline = wide and len(owners) * record.n_subgroups == 1
            lines: _Lines = {**numbers.estimate(j, g, t, k, inline)}
            if not wide and k == terms[t][0]:
                for adjusted, name in enumerate(_TESTS):
                    # A clinical table names these lines, where an economist's has brackets.
                    line = _Named(name) if numbers.intervals else name
                    lines[line] = numbers.test(j, g, t, bool(adjusted), size)
                if not shared:
                    lines[MEAN] = replace(numbers.fact(MEAN, j, g, t), span=size)
            if beneath and k == order[0]:
                for a in arms.order if arms else ():
                    assert arms is not None
                    lines[_Named(arms.names[a])] = replace(arms.line(j, g, a), span=len(owners))
                for name in before + after:
                    lines[name] = replace(numbers.fact(name, j, g), span=len(owners))
            return lines

        if beneath and len(owners) == 1:
            return _Column((middle, head, top), cells)
        return _Column((top, middle, head), cells)

    effects = []
    for t, coefficients in terms.items():
        size = len(coefficients)
        if not wide:
            effects += [effect(k, over, heads[k]) for k in coefficients]
            continue
        middle = heads[coefficients[0]] if size == 1 else words.name(record.terms[t])
        effects += [] if shared else [fact(MEAN, t, middle)]
        middle += f": {over}" * bool(over and size > 1)
        effects += [effect(k, middle, measure if size == 1 else heads[k]) for k in coefficients]
        effects += [test(t, False, middle), test(t, True, middle)]
    if beneath:
        return effects
    return [*map(arm, arms.order if arms else ()), *map(fact, before), *effects, *map(fact, after)]


def _own_facts(record: Record, facts: dict[str, np.ndarray]) -> Iterator[_Column]:
    """Yield a column for each of the `facts` that the responses' models do not share."""

    def column(head: str, texts: list[str]) -> _Column:
        lines = [{"estimate": Cell(text)} for text in texts]
        return _Column(("", "", head), lambda j: lines[j] if j < len(lines) else {})

    for name, values in facts.items():
        rows = values.reshape(len(record.response_labels), -1)
        yield column(name.capitalize(), ["; ".join(dict.fromkeys(row)) for row in rows])


def _outcome(name: str, columns: list[_Lines]) -> list[Row]:
    """Set an outcome's columns side by side, and leave out the lines that hold nothing."""
    rows: list[Row] = []
    known: tuple[Any, ...] = *_LINES, *map(_Named, _TESTS), MEAN
    for what in dict.fromkeys([*known, *(key for lines in columns for key in lines)]):
        head = what.name if isinstance(what, _Named) else str(what)
        stub = Cell(name * (not rows)) if what in _LINES else Cell(head, indent=True)
        cells, width = [], 0
        while width < len(columns):
            cell = columns[width].get(what, Cell())
            brackets = _LINES.get(what, "{}") if cell.text and not cell.parts else "{}"
            cells.append(replace(cell, text=brackets.format(cell.text)))
            width += cell.span
        if any(cell.text for cell in cells):
            # A panel's test has no estimate, so its name needs a line.
            if what not in _LINES and not rows:
                rows.append(Row([Cell(name), *[Cell()] * len(columns)], "estimate"))
            rows.append(Row([stub, *cells], head if what in _LINES else ""))
    return rows


def _spanner(columns: list[_Column], depth: int) -> Row:
    runs = groupby(column.heads[: depth + 1] for column in columns)
    return Row([Cell(), *(Cell(heads[depth], len(list(run))) for heads, run in runs)])


def find_panels(panels: Mapping[Any, Any] | None, labels: pd.Index) -> Panels:
    """Return each panel's title and outcomes. No outcome of the family is left out."""
    if panels is not None and not isinstance(panels, Mapping):
        raise TypeError("panels must be a dict from each title to its responses")
    if not panels:
        return [("", list(range(len(labels))))]
    titled = []
    for title, members in panels.items():
        members = [members] if isinstance(members, str) else members
        places = [*map(labels.get_loc, expand(members, labels, "panels", "response"))]
        if not places:
            raise ValueError(f"the panel {title!r} has no response")
        titled.append((str(title), places))
    listed = {j for _, places in titled for j in places}
    if rest := [j for j in range(len(labels)) if j not in listed]:
        titled.append(("Other outcomes", rest))
    letters = [*ascii_uppercase, *map(str, range(27, len(titled) + 1))]
    return [
        (title if re.match(r"Panel |[A-Z][.:)] ", title) else f"Panel {letter}. {title}", places)
        for letter, (title, places) in zip(letters, titled, strict=False)
    ]
