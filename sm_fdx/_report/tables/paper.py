"""Lay out the table of a paper: a row for each outcome, a column for each arm or subgroup."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from string import ascii_lowercase, ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import check_choice, check_count, suggest
from sm_fdx._base.patterns import expand
from sm_fdx._base.record import Record
from sm_fdx._base.status import TEXT, Status
from sm_fdx._base.typing import Floats
from sm_fdx._report.findings import Findings
from sm_fdx._report.tables.grid import Cell, Grid, Look, Panel, Row
from sm_fdx._report.text.meaning import row_facts
from sm_fdx._report.text.names import Words
from sm_fdx._report.text.notes import cluster_heads, explain, explain_joint, headings
from sm_fdx._report.text.rounding import fixed, probability, steady_decimals

LAYOUTS = ("auto", "wide", "stacked")

# How the lines of an outcome are told apart: what each is, and its brackets.
_LINES = {
    "estimate": "{}",
    "standard error": "({})",
    "p-value": "[{}]",
    "adjusted p-value": "{{{}}}",
}
_MEAN, _FIRST_STAGE = "Control mean", "First-stage F"
#: Each panel's title, and the places of its outcomes.
Panels = list[tuple[str, list[int]]]


@dataclass(frozen=True)
class TableOptions:
    """The arguments of `table`."""

    labels: Mapping[Any, str]
    panels: Panels
    layout: str
    decimals: int | Mapping[Any, int] | None
    stars: bool
    caption: str | None
    label: str | None
    notes: Sequence[str]


@dataclass(frozen=True)
class PanelTests:
    """The tests of whole panels by a `statistic`, for which some responses' signs were `turned`.

    The p-values are panels by each subgroup's terms.
    """

    statistic: str
    turned: list[Any]
    pvalues: Floats
    adjusted: Floats


@dataclass(frozen=True)
class _Column:
    """A column under `heads`, outermost first.

    `cells` gives, for an outcome, the cell of each line; one that spans is in its first column.
    """

    heads: tuple[str, str, str]
    cells: Callable[[int], dict[str, Cell]]


def arrange(found: Findings, record: Record, style: TableOptions, tests: PanelTests | None) -> Grid:
    """Lay a result out."""
    check_choice("layout", style.layout, LAYOUTS)
    words = Words(record, style.labels)
    numbers = _Numbers(found, words, style, tests)
    single = record.sizes.sum() * record.n_subgroups == 1
    wide = style.layout == "wide" or (style.layout == "auto" and single)
    heads = headings(words)
    blocks = (
        _block(numbers, words, heads, g, top, wide) for g, top in enumerate(words.subgroups())
    )
    facts = [*_own_facts(record)]
    columns = [*(column for block in blocks for column in block), *facts]
    m = len(record.response_labels)
    names, panels = words.responses(np.arange(m)) + ["All together"] * len(style.panels), []
    for joint, (title, members) in enumerate(style.panels, m):
        own = members + [joint] * (tests is not None)
        entries = (_outcome(names[j], [column.cells(j) for column in columns]) for j in own)
        panels.append(Panel(title, [*filter(None, entries)]))
    spanners = [_spanner(columns, depth) for depth in (0, 1)]
    last = Row([Cell("Outcome"), *(Cell(column.heads[2]) for column in columns)])
    legend = {mark: TEXT[code].capitalize() + "." for code, mark in numbers.marks.items()}
    if style.stars and found.solution.reject.any():
        legend = {"*": "Discovery.", **legend}
    about: Iterable[str] = ()
    if tests is not None:
        turned = [words.name(x) for x in tests.turned]
        about = explain_joint(tests.statistic, turned, int(np.isfinite(tests.pvalues).sum()))
    notes = [*explain(found, words, wide, about), *style.notes]
    used = [row for row in spanners if any(cell.text for cell in row.cells)]
    aligns = "l" + "c" * (len(columns) - len(facts)) + "l" * len(facts)
    return Grid(
        Look.PAPER, aligns, [*used, last], panels, notes, legend, style.caption, style.label
    )


class _Numbers:
    """A result's numbers as cells, by outcome `j`, subgroup `g` and term `t` or coefficient `k`.

    The panels' tests follow the outcomes, and have only p-values.
    """

    def __init__(
        self, found: Findings, words: Words, style: TableOptions, tests: PanelTests | None
    ) -> None:
        def cube(table: np.ndarray) -> np.ndarray:
            return table.reshape(len(table) // record.n_subgroups, record.n_subgroups, -1)

        record = self.record = words.record
        self.ways = cluster_heads(words)
        self.coef = cube(record.values[:, len(record.columns) :])
        self.error = cube(record.errors[:, len(record.columns) :])
        self.pvalue, self.status = cube(record.pvalues), cube(record.status)
        self.adjusted = cube(record.table(found.frame["pvalue_adj"].to_numpy()))
        self.joint = cube(record.joint)
        self.starred = cube(record.table(found.frame["reject"].to_numpy())) & style.stars
        if tests is not None:
            shape = -1, *self.pvalue.shape[1:]
            self.pvalue = np.vstack([self.pvalue, tests.pvalues.reshape(shape)])
            self.adjusted = np.vstack([self.adjusted, tests.adjusted.reshape(shape)])
        self.means, self.nobs = cube(record.control_mean), cube(record.nobs)
        self.first_stage = cube(record.first_stage)
        self.order = [k for *_, k in sorted(words.paths())]
        self.decimals = self._decimals(style.decimals)
        codes = np.unique(record.status[record.status != Status.OK])
        self.marks = dict(zip(map(Status, codes), ascii_lowercase, strict=False))

    def _decimals(self, given: int | Mapping[Any, int] | None) -> list[int | None]:
        least = np.where(self.error > 0, self.error, np.inf).min(axis=(1, 2))
        labels = self.record.response_labels
        if not isinstance(given, Mapping):
            given = {} if given is None else dict.fromkeys(labels, given)
        for name in given.keys() - {*labels}:
            raise ValueError(
                f"decimals names {name!r}, which is no response.{suggest(name, labels)}"
            )
        return [
            check_count("decimals", given[label], 0) if label in given else steady
            for label, steady in zip(labels, steady_decimals(least), strict=True)
        ]

    def estimate(self, j: int, g: int, t: int, k: int) -> dict[str, Cell]:
        """Return a coefficient and its standard error, or a dash that points to the status."""
        if j >= len(self.coef):
            return {}
        mark = self.marks.get(self.status[j, g, t], "")
        coef, error = self.coef[j, g, k], self.error[j, g, k]
        # A star on one coefficient would claim more than a joint test shows.
        if self.starred[j, g, t] and not self.joint[j, g, t]:
            mark = f"*,{mark}" if mark else "*"
        if not math.isfinite(coef) or self.status[j, g, t] > Status.ESTIMATE_FAILED:
            whole = self.joint[j, g, t] and self.record.sizes[t] == 1 and not mark
            return {"estimate": Cell("joint test" if whole else "\N{EM DASH}", mark=mark)}
        return {
            "estimate": replace(self._number(coef, self.decimals[j]), mark=mark),
            "standard error": self._number(error, self.decimals[j]),
        }

    def test(self, j: int, g: int, t: int, adjusted: bool, span: int = 1) -> Cell:
        """Return a p-value."""
        value = float((self.adjusted if adjusted else self.pvalue)[j, g, t])
        if math.isnan(value):
            return Cell(span=span)
        star = adjusted and j < len(self.coef) and self.starred[j, g, t] and self.joint[j, g, t]
        return Cell(probability(value, 3), span, value, "*" if star else "")

    def fact(self, name: str, j: int, g: int, t: int | None = None) -> Cell:
        """Return a control mean, of term `t` or of all, or else F or a count."""
        if j >= len(self.coef):
            return Cell()
        if name == _MEAN:
            mean = np.fmax.reduce(self.means[j, g]) if t is None else self.means[j, g, t]
            return self._number(mean, self.decimals[j])
        if name == _FIRST_STAGE:
            return self._number(self.first_stage[j, g, 0], 1)
        count = self.nobs[j, g, 0]
        if name in self.ways:
            count = self.record.clusters[j * self.record.n_subgroups + g, self.ways.index(name)]
        return Cell(f"{count:,}", value=int(count)) if count or name not in self.ways else Cell()

    @staticmethod
    def _number(value: float, decimals: int | None) -> Cell:
        # The mean of a standardized index would otherwise often read -0.000.
        text = re.sub(r"^-(?=[0.]+$)", "", fixed(value, decimals))
        return Cell(text, value=float(value)) if text else Cell()


def _block(
    numbers: _Numbers, words: Words, heads: list[str], g: int, top: str, wide: bool
) -> list[_Column]:
    """Return the columns of one subgroup, or of the whole sample."""
    record = numbers.record
    owners, order = np.repeat(np.arange(len(record.terms)), record.sizes), numbers.order
    terms: dict[int, list[int]] = {}
    for k in order:
        terms.setdefault(owners[k], []).append(k)
    means = numbers.means
    known = not np.isnan(means).all()
    shared = not (np.fmax.reduce(means, axis=2) > np.fmin.reduce(means, axis=2)).any()
    # Beside each subgroup's effects, columns for these would make the table too wide.
    beneath = not wide and record.responses.nlevels > 1
    before = [_MEAN] * (known and shared)
    after = [_FIRST_STAGE] * bool(record.setup.instruments) + ["Observations" if beneath else "N"]
    after += numbers.ways

    def alone(middle: str, head: str, cell: Callable[[int], Cell]) -> _Column:
        return _Column((top, middle, head), lambda j: {"estimate": cell(j)})

    def fact(name: str, t: int | None = None, middle: str = "") -> _Column:
        return alone(middle, name, lambda j: numbers.fact(name, j, g, t))

    def test(t: int, adjusted: bool, middle: str) -> _Column:
        head = "Adjusted p-value" if adjusted else "p-value"
        return alone(middle, head, lambda j: numbers.test(j, g, t, adjusted))

    def effect(k: int, middle: str, head: str) -> _Column:
        t, size = owners[k], int(record.sizes[owners[k]])

        def cells(j: int) -> dict[str, Cell]:
            lines = numbers.estimate(j, g, t, k)
            if not wide and k == terms[t][0]:
                lines["p-value"] = numbers.test(j, g, t, False, size)
                lines["adjusted p-value"] = numbers.test(j, g, t, True, size)
                if not shared:
                    lines[_MEAN] = replace(numbers.fact(_MEAN, j, g, t), span=size)
            if beneath and k == order[0]:
                for name in before + after:
                    lines[name] = replace(numbers.fact(name, j, g), span=len(owners))
            return lines

        if beneath and len(owners) == 1:
            return _Column(("", head, top), cells)
        return _Column((top, middle, head), cells)

    effects = []
    for t, own in terms.items():
        size = len(own)
        if not wide:
            effects += [effect(k, "", heads[k]) for k in own]
            continue
        middle = heads[own[0]] if size == 1 else words.name(record.terms[t])
        effects += [] if shared else [fact(_MEAN, t, middle)]
        effects += [effect(k, middle, "Estimate" if size == 1 else heads[k]) for k in own]
        effects += [test(t, False, middle), test(t, True, middle)]
    return effects if beneath else [*map(fact, before), *effects, *map(fact, after)]


def _own_facts(record: Record) -> Iterator[_Column]:
    """Yield a column for each thing that the user's own models need not share."""

    def column(head: str, texts: list[str]) -> _Column:
        lines = [{"estimate": Cell(text)} for text in texts]
        return _Column(("", "", head), lambda j: lines[j] if j < len(lines) else {})

    for name, facts in row_facts(record).items():
        rows = facts.reshape(len(record.response_labels), -1)
        yield column(name.capitalize(), ["; ".join(dict.fromkeys(row)) for row in rows])


def _outcome(name: str, columns: list[dict[str, Cell]]) -> list[Row]:
    """Set an outcome's columns side by side, and leave out the lines that hold nothing."""
    rows: list[Row] = []
    for what in dict.fromkeys([*_LINES, _MEAN, *(key for lines in columns for key in lines)]):
        stub = Cell(name * (not rows)) if what in _LINES else Cell(what, indent=True)
        cells, width = [], 0
        while width < len(columns):
            cell = columns[width].get(what, Cell())
            brackets = _LINES.get(what, "{}") if cell.text else "{}"
            cells.append(replace(cell, text=brackets.format(cell.text)))
            width += cell.span
        if any(cell.text for cell in cells):
            rows.append(Row([stub, *cells], what if what in _LINES else ""))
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
    found = []
    for title, members in panels.items():
        members = [members] if isinstance(members, str) else members
        places = [*map(labels.get_loc, expand(members, labels, "panels", "response"))]
        if not places:
            raise ValueError(f"the panel {title!r} has no response")
        found.append((str(title), places))
    listed = {j for _, places in found for j in places}
    if rest := [j for j in range(len(labels)) if j not in listed]:
        found.append(("Other outcomes", rest))
    letters = [*ascii_uppercase, *map(str, range(27, len(found) + 1))]
    return [
        (title if re.match(r"Panel |[A-Z][.:)] ", title) else f"Panel {letter}. {title}", places)
        for letter, (title, places) in zip(letters, found, strict=False)
    ]
