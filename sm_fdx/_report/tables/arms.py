"""Each arm's events, mean or rate, as a clinical table shows them."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from sm_fdx._base.arms import Summarized
from sm_fdx._base.meaning import Level
from sm_fdx._report.tables.grid import Cell
from sm_fdx._report.text.names import Words, in_time_order, listed
from sm_fdx._report.text.rounding import decimals_for, fixed, significant, unsigned_zero

_HEADS = {
    Summarized.EVENTS: ("Events/N (%)", "events/N (%)"),
    Summarized.MEAN: ("Mean (SD)", "the mean (standard deviation) and the number of observations"),
    Summarized.RATE: ("Events/exposure (rate)", "events/exposure (rate)"),
}


class ArmCells:
    """The arms' figures as cells, by outcome `j`, subgroup `g` and arm `a`."""

    def __init__(self, words: Words, decimals: list[int | None]) -> None:
        record = self._record = words.record
        assert record.arms is not None
        assert record.arm_figures is not None
        assert record.arm_kinds is not None
        levels, self._given, self._weighted = record.arms.levels, decimals, record.arms.weighted
        shape = -1, record.n_subgroups, *record.arm_figures.shape[1:]
        self._figures = record.arm_figures.reshape(shape)
        self._kinds = record.arm_kinds[:: record.n_subgroups]
        self._shown = [x for x in _HEADS if x in self._kinds]
        several = len({arm[0].variable for arm in levels}) > 1
        self.names = [_name(words, arm, several) for arm in levels]
        self.order = in_time_order([arm[0] for arm in levels])
        self.head = listed((_HEADS[x][0] for x in self._shown), "or") if self._shown else ""
        self.head = self.head.replace(" Mean", " mean").replace(" Events", " events")
        rows = record.arm_figures[:, :, 0].sum(axis=1)
        #: Whether the arms account for all rows, so that N need not be given again.
        self.whole = bool((rows == record.nobs).all())
        self._others = bool(((rows < record.nobs) & (record.arm_kinds > 0)).any())

    def cells(self, j: int, g: int, a: int) -> tuple[Cell, Cell]:
        """Return the figures, and what stands beneath them: the count that a mean is of."""
        if j >= len(self._kinds) or not self._kinds[j] or not self._figures[j, g, a, 0]:
            return Cell(), Cell()
        rows, events, size, mean, deviation = self._figures[j, g, a].tolist()
        count = Cell(f"n = {int(rows):,}", parts=(("N", int(rows)),))
        if self._kinds[j] == Summarized.MEAN:
            decimals = self._decimals(j)
            text = unsigned_zero(fixed(mean, decimals))
            text += f" ({fixed(deviation, decimals)})" * (rows > 1)
            return Cell(text, parts=(("mean", mean), ("standard deviation", deviation))), count
        share = f"{_amount(events)}/{_amount(size)}"
        if self._kinds[j] == Summarized.RATE:
            parts = ("events", _whole(events)), ("exposure", size), ("rate", mean)
            return Cell(f"{share} ({significant(mean)})", parts=parts), count
        parts = ("events", _whole(events)), ("N", _whole(size)), ("percent", 100 * mean)
        percent = significant(100 * mean) if 0 < mean < 0.0005 else fixed(100 * mean, 1)
        return Cell(f"{share} ({percent})", parts=parts), Cell()

    def line(self, j: int, g: int, a: int) -> Cell:
        """Return the `cells` as one."""
        cell, count = self.cells(j, g, a)
        text = ", ".join(filter(None, (cell.text, count.text)))
        return Cell(text, parts=cell.parts + count.parts)

    def _decimals(self, j: int) -> int | None:
        """Show at least two digits of the outcome's smallest standard deviation."""
        if self._given[j] is not None:
            return self._given[j]
        deviations = self._figures[j, :, :, -1]
        least = deviations[deviations > 0].min(initial=np.inf)
        return 1 if 1 <= least < 100 else decimals_for(least)

    def notes(self) -> Iterator[str]:
        """Say what the figures are."""
        if not self._shown:
            return
        kinds, record = listed((_HEADS[x][1] for x in self._shown), "or"), self._record
        yield f"Each arm shows {kinds}, without adjustment, on the rows that the model uses."
        if self._others:
            yield "N also counts rows that are in none of these arms."
        if record.has_fold_changes:
            logged = record.meaning.models[0].kind == "linear"
            values = "natural logs of counts per million" if logged else "normalized counts"
            yield f"Means are of {values}."
        if self._weighted:
            yield "Percentages, means, standard deviations and rates are weighted; counts are not."


def _name(words: Words, levels: list[Level], always: bool) -> str:
    first, *others = levels
    names = [words.level(first.variable, str(first.value), always)]
    return ", ".join(names + [words.level(x.variable, str(x.value), True) for x in others])


def _whole(value: float) -> float:
    """Return a count as an integer, though it was a share times its trials."""
    near = math.isfinite(value) and math.isclose(value, round(value), rel_tol=1e-12)
    return round(value) if near else value


def _amount(value: float) -> str:
    value = _whole(value)
    if isinstance(value, int) or abs(value) >= 1000:
        return f"{value:,.0f}"
    return significant(value)
