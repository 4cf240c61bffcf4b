"""The numbers of a paper's table, each rounded into its cell."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from string import ascii_lowercase
from typing import Any

import numpy as np

from sm_fdx._base.checks import check_count, suggest
from sm_fdx._base.status import Status
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._report.findings import Findings
from sm_fdx._report.tables.arms import ArmCells
from sm_fdx._report.tables.grid import Cell
from sm_fdx._report.text.names import Words
from sm_fdx._report.text.notes import cluster_heads
from sm_fdx._report.text.ratios import exponentiated, ratio_decimals
from sm_fdx._report.text.rounding import fixed, probability, steady_decimals, unsigned_zero

MEAN, FIRST_STAGE = "Control mean", "First-stage F"
#: Each panel's title, and the places of its outcomes.
Panels = list[tuple[str, list[int]]]


@dataclass(frozen=True)
class TableOptions:
    """The arguments of `table`.

    `ratios` marks the estimates to exponentiate, and `limits` has the intervals to show, if any.
    Both are responses by coefficients.
    """

    labels: Mapping[Any, str]
    panels: Panels
    layout: str
    decimals: int | Mapping[Any, int] | None
    stars: bool
    caption: str | None
    label: str | None
    notes: Sequence[str]
    ratios: Bools
    limits: tuple[Floats, Floats] | None
    arms: bool


@dataclass(frozen=True)
class PanelTests:
    """The tests of whole panels by a `statistic`, for which some responses' signs were `turned`.

    The p-values are panels by each subgroup's terms.
    """

    statistic: str
    turned: list[Any]
    pvalues: Floats
    adjusted: Floats


class Numbers:
    """A result's numbers as cells, by outcome `j`, subgroup `g` and term `t` or coefficient `k`.

    The panels' tests follow the outcomes, and have only p-values.
    """

    def __init__(
        self, findings: Findings, words: Words, style: TableOptions, tests: PanelTests | None
    ) -> None:
        def cube(table: np.ndarray) -> np.ndarray:
            return table.reshape(len(table) // record.n_subgroups, record.n_subgroups, -1)

        record = self.record = words.record
        self.ways = cluster_heads(words)
        coef, error = (x[:, len(record.columns) :] for x in (record.values, record.errors))
        self.ratio, self.finite = cube(style.ratios), cube(np.isfinite(coef))
        self.coef, self.error = cube(exponentiated(coef, style.ratios)), cube(error)
        with np.errstate(all="ignore"):
            near = coef - 2 * error, coef + 2 * error
            # The delta method.
            self.error = self.error * np.where(self.ratio, self.coef, 1)
        self.intervals = style.limits is not None
        self.low, self.high = (cube(exponentiated(x, style.ratios)) for x in style.limits or near)
        self.pvalue, self.status = cube(record.pvalues), cube(record.status)
        self.adjusted = cube(record.table(findings.frame["pvalue_adj"].to_numpy()))
        self.joint = cube(record.joint)
        self.starred = cube(record.table(findings.frame["reject"].to_numpy())) & style.stars
        if tests is not None:
            shape = -1, *self.pvalue.shape[1:]
            self.pvalue = np.vstack([self.pvalue, tests.pvalues.reshape(shape)])
            self.adjusted = np.vstack([self.adjusted, tests.adjusted.reshape(shape)])
        self.means, self.nobs = cube(record.control_mean), cube(record.nobs)
        self.first_stage = cube(record.first_stage)
        self.order = [k for *_, k in sorted(words.paths())]
        self.given = self._given(style.decimals)
        least = np.where((self.error > 0) & ~self.ratio, self.error, np.inf).min(axis=(1, 2))
        pairs = zip(self.given, steady_decimals(least), strict=True)
        self.decimals = [steady if given is None else given for given, steady in pairs]
        self.arms = ArmCells(words, self.given) if style.arms else None
        codes = np.unique(record.status[record.status != Status.OK])
        self.marks = dict(zip(map(Status, codes), ascii_lowercase, strict=False))

    def _given(self, given: int | Mapping[Any, int] | None) -> list[int | None]:
        labels = self.record.response_labels
        if not isinstance(given, Mapping):
            given = {} if given is None else dict.fromkeys(labels, given)
        for name in given.keys() - {*labels}:
            raise ValueError(
                f"decimals names {name!r}, which is no response.{suggest(name, labels)}"
            )
        return [check_count("decimals", given[x], 0) if x in given else None for x in labels]

    def estimate(self, j: int, g: int, t: int, k: int, inline: bool) -> dict[str, Cell]:
        """Return an estimate with its standard error, or its interval, which may be `inline`.

        Where there is no estimate, a dash points to the status.
        """
        if j >= len(self.coef):
            return {}
        mark = self.marks.get(self.status[j, g, t], "")
        coef, error = self.coef[j, g, k], self.error[j, g, k]
        # A star on one coefficient would claim more than a joint test shows.
        if self.starred[j, g, t] and not self.joint[j, g, t]:
            mark = f"*,{mark}" if mark else "*"
        if not self.finite[j, g, k] or self.status[j, g, t] > Status.ESTIMATE_FAILED:
            whole = self.joint[j, g, t] and self.record.sizes[t] == 1 and not mark
            return {"estimate": Cell("joint test" if whole else "\N{EM DASH}", mark=mark)}
        decimals = self.decimals[j]
        if self.ratio[j, g, k] and self.given[j] is None:
            decimals = ratio_decimals(self.low[j][self.ratio[j]], self.high[j][self.ratio[j]])
        estimate = replace(self._number(coef, decimals), mark=mark)
        if not self.intervals:
            return {"estimate": estimate, "standard error": self._number(error, decimals)}
        low, high = float(self.low[j, g, k]), float(self.high[j, g, k])
        if math.isnan(low) or math.isnan(high):
            return {"estimate": estimate}
        # A limit keeps its sign, which says on which side of 0 it lies.
        text = f"({fixed(low, decimals)}, {fixed(high, decimals)})"
        parts = ("lower limit", low), ("upper limit", high)
        if inline:
            return {"estimate": replace(estimate, text=f"{estimate.text} {text}", parts=parts)}
        return {"estimate": estimate, "interval": Cell(text, parts=parts)}

    def test(self, j: int, g: int, t: int, adjusted: bool, span: int = 1) -> Cell:
        """Return a p-value."""
        value = float((self.adjusted if adjusted else self.pvalue)[j, g, t])
        if math.isnan(value):
            return Cell(span=span)
        star = adjusted and j < len(self.coef) and self.starred[j, g, t] and self.joint[j, g, t]
        remark = "joint test" * (adjusted and span > 1)
        return Cell(probability(value, 3), span, value, "*" if star else "", remark=remark)

    def fact(self, name: str, j: int, g: int, t: int | None = None) -> Cell:
        """Return a control mean, of term `t` or of all, or else F or a count."""
        if j >= len(self.coef):
            return Cell()
        if name == MEAN:
            mean = np.fmax.reduce(self.means[j, g]) if t is None else self.means[j, g, t]
            return self._number(mean, self.decimals[j])
        if name == FIRST_STAGE:
            return self._number(self.first_stage[j, g, 0], 1)
        count = self.nobs[j, g, 0]
        if name in self.ways:
            count = self.record.clusters[j * self.record.n_subgroups + g, self.ways.index(name)]
        return Cell(f"{count:,}", value=int(count)) if count or name not in self.ways else Cell()

    @staticmethod
    def _number(value: float, decimals: int | None) -> Cell:
        text = unsigned_zero(fixed(value, decimals))
        return Cell(text, value=float(value)) if text else Cell()
