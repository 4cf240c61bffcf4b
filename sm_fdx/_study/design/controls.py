"""The rows that a tested effect is a difference from, where there is one such group."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._study.design.factors import Factor, plain_values
from sm_fdx._study.design.makeup import Ingredient, Makeup
from sm_fdx._study.design.matrix import Coding, Design, Instruments

#: A variable counts as centred if its mean is within this many standard deviations of 0.
_CENTRED = 0.05


def find_controls(tests: list[Floats], design: Design) -> list[Bools | None]:
    """Mark the control rows of each test's contrasts, if all formulas agree on them."""
    parts = design.recipe.parts if design.recipe else []
    formulas = {tuple(part.terms): j for j, part in enumerate(parts) if part}
    finders = [_ControlFinder(design, design.columns[j]) for j in formulas.values() or [0]]
    controls = []
    for contrasts in tests:
        used = np.flatnonzero(contrasts.any(axis=0))
        rows = [x.control(contrasts, used) for x in finders if x.columns[used].any(axis=1).all()]
        known = [x for x in rows if x is not None]
        agreed = len(known) == len(rows) > 0 and all(np.array_equal(x, known[0]) for x in known)
        controls.append(rows[0] if agreed and np.any(rows[0]) else None)
    return controls


def compared_groups(contrasts: Floats, design: Design) -> Bools:
    """Mark the rows of each group that a test compares. A slope or an interaction has none."""
    used = np.flatnonzero(contrasts.any(axis=0))
    for coding in design.codings.values():
        if set(used) <= set(coding.columns):
            return coding.factor.codes == compared_levels(contrasts, coding)[:, None]
    column = design.columns[:, used[0]].max(axis=0)
    values, plain = np.unique(column), not design.makeup or len(design.makeup[used[0]]) == 1
    return column == values[: 2 if len(used) == 1 and len(values) == 2 and plain else 0, None]


def compared_levels(contrasts: Floats, coding: Coding) -> Ints:
    """Return the places of the levels whose means have a weight in the contrasts."""
    return np.flatnonzero((np.abs(_level_weights(contrasts, coding)) > 1e-9).any(axis=0))


def shared_columns(design: Design) -> Floats:
    """Return columns by rows. A response's own design has 0 in the rows that it cannot use."""
    largest = np.abs(design.columns).argmax(axis=0)
    return np.take_along_axis(design.columns, largest[None], axis=0)[0]


def unmoderated_rows(contrasts: Floats, design: Design) -> Bools:
    """Mark the rows at which the interactions with the tested columns vanish, if it is a group."""
    finder = _ControlFinder(design, shared_columns(design))
    rows = [finder.unmoderated(int(j)) for j in np.flatnonzero(contrasts.any(axis=0))]
    known = [x for x in rows if x is not None]
    return (
        np.all(known, axis=0) if len(known) == len(rows) else np.ones(len(finder.columns[0]), bool)
    )


def _is_dummy(columns: Floats) -> Bools:
    zeros = columns == 0
    return (zeros | (columns == 1)).all(axis=-1) & zeros.any(axis=-1) & ~zeros.all(axis=-1)


class _ControlFinder:
    """Finds control rows for one formula, whose `columns` are zero for the terms that it lacks."""

    def __init__(self, design: Design, columns: Floats) -> None:
        self.columns, self._design = columns, design
        self._makeup = design.makeup or [()] * len(columns)
        self._moderated: dict[int, Bools | None] = {}

    @cached_property
    def _nonzero(self) -> Bools:
        return self.columns != 0

    @cached_property
    def _dummies(self) -> Bools:
        return _is_dummy(self.columns)

    def control(self, contrasts: Floats, used: Ints) -> Bools | None:
        """Mark the untreated rows that the other terms leave in the comparison, or return None."""
        design, treated = self._design, self._nonzero[used].any(axis=0)
        coding = next((x for x in design.codings.values() if set(used) <= set(x.columns)), None)
        if design.instruments is not None:
            rows = self._instrument_control(design.instruments)
            treated = design.instruments.columns[0].any(axis=0)
        elif coding is not None:
            rows = _subtracted_level(contrasts, coding)
        else:
            rows = self._dummy_control(contrasts, used)
        for j in used:
            if rows is None or (plain := self.unmoderated(j)) is None:
                return None
            rows = rows & plain
        if rows is None or (rows & treated).any() or (coding and len(coding.matrix) > 2):
            return rows
        return rows & ~self._other_arms(np.asarray(treated), np.asarray(used))

    def _instrument_control(self, instruments: Instruments) -> Bools | None:
        """Mark the rows with no offer or, among named arms, the arm with the lowest take-up."""
        if not _is_dummy(offers := instruments.columns[0]).all():
            return None
        arms = [~offers.any(axis=0), *(offers == 1)]
        taken, recipe = self.columns[instruments.endogenous], self._design.recipe
        given = [recipe.shared[x] for t in recipe.right.instruments for x in t] if recipe else []
        named = any(isinstance(x, Factor) and isinstance(x.levels[0], str) for x in given)
        # A 0/1 column is an offer, unless nobody who has it takes anything.
        offer = len(offers) == 1 and not named and taken[arms[1]].any()
        if offer or offers.sum(axis=0).max() > 1:
            return arms[0]
        return min(arms, key=lambda rows: taken[rows].mean() if rows.any() else np.inf)

    def _dummy_control(self, contrasts: Floats, used: Ints) -> Bools | None:
        """Mark the control rows of mutually exclusive 0/1 columns; None for other columns."""
        ones, within = self._nonzero[used], [self._compared_within(j) for j in used]
        if not self._dummies[used].all() or ones.sum(axis=0).max() > 1:
            return None
        if any(rows is None for rows in within):
            return None
        below = np.flatnonzero((contrasts[:, used] < 0).any(axis=0))
        if len(used) == 1 or not len(below):
            return np.any(np.array(within), axis=0) & ~ones.any(axis=0)
        # Effects in two subgroups are compared through both of their control groups.
        alike = all(np.array_equal(np.asarray(rows), np.asarray(within[0])) for rows in within)
        return ones[below[0]] if len(below) == 1 and alike else None

    def _compared_within(self, j: int) -> Bools | None:
        """Mark the subgroup and reference that a column has; None for a difference of effects."""
        makeup, rows = self._makeup[j], np.ones(self.columns.shape[1], dtype=bool)
        moving = [x for x in makeup if x.place is None or x.references]
        if makeup and (not moving or any(x.own for x in makeup)):
            return None
        if len(moving) > 1:
            # Without their own terms, treat:post is just a way to write one treatment.
            alone = {x[0].code for x in self._makeup if len(x) == 1}
            if any(x.code in alone or len(x.levels) > 2 for x in moving):
                return None
        for part, value in self._values(j):
            if isinstance(value, Factor) and (part not in moving or len(moving) == 1):
                wanted = [value.levels.index(x) for x in part.references or [part.level]]
                rows &= np.isin(value.codes, wanted)
        return rows

    def _values(self, j: int) -> Iterator[tuple[Ingredient, Factor | Floats]]:
        """Yield the ingredients of a column that all responses share, with their values."""
        if (recipe := self._design.recipe) is not None:
            term = next(
                (t for t in recipe.terms if j in self._design.terms.get(":".join(t), ())), ()
            )
            shared = (plain_values(x, recipe.shared[x]) for x in term if x in recipe.shared)
            values = {code: value for some in shared for code, value in some.items()}
            yield from ((x, values[x.code]) for x in self._makeup[j] if x.code in values)

    def unmoderated(self, j: int) -> Bools | None:
        """Beside ``treat:female``, the coefficient of treat compares only those with female 0."""
        if j not in self._moderated:
            on = self._nonzero[j]
            rows: Bools | None = np.ones(len(on), dtype=bool)
            for k in np.flatnonzero(~(self._nonzero & ~on).any(axis=1) & self._nonzero.any(axis=1)):
                if k == j or rows is None or (other := self._moderator(j, int(k))) is None:
                    continue
                if _is_dummy(other) and not any(x.own for x in self._makeup[k]):
                    rows = rows & (other == 0)
                elif abs(other.mean()) > _CENTRED * other.std():
                    rows = None
            self._moderated[j] = rows
        return self._moderated[j]

    def _moderator(self, j: int, k: int) -> Floats | None:
        """Return what multiplies column `j` to give `k`, if the untreated have it too."""
        on, parts = self._nonzero[j], []
        for part, value in self._values(k):
            parts.append((value.codes == part.place) * 1.0 if isinstance(value, Factor) else value)
        wanted = self.columns[k, on] / self.columns[j, on]
        for other in (*parts, *self.columns):
            if other.ndim == 1 and other[~on].any() and np.allclose(other[on], wanted, 1e-9, 0):
                return other if np.ptp(other) else None
        return None

    def _other_arms(self, treated: Bools, used: Ints) -> Bools:
        """Mark the rows that have a dummy which no treated row has, or lack one that all have."""
        nonzero, kind = self._nonzero, _levels(self._makeup[used[0]])
        meets = (nonzero & treated).any(axis=1)
        # A unit's or period's dummy is no arm: others of its set cover the treated rows.
        other_dummies = nonzero[self._dummies & meets & (nonzero & ~treated).any(axis=1)]
        arms = np.zeros(len(treated), dtype=bool)
        for k in np.flatnonzero(self._dummies & ~meets):
            if _levels(self._makeup[k]) <= kind | {(False, True)}:
                covered = other_dummies[~other_dummies[:, nonzero[k]].any(axis=1)][:, treated].any(
                    axis=0
                )
                arms |= nonzero[k] & (covered.mean() < 0.5)
        wider = nonzero[:, treated].all(axis=1) & nonzero[:, ~treated].any(axis=1)
        for k in np.setdiff1d(np.flatnonzero(self._dummies & wider), used):
            if _levels(self._makeup[k]) <= {(False, True)}:
                arms |= ~nonzero[k]
        return arms


def _levels(makeup: Makeup) -> set[tuple[object, ...]]:
    return {x.levels for x in makeup if x.categorical}


def _level_weights(contrasts: Floats, coding: Coding) -> Floats:
    """Return the weights on the levels' means that give these contrasts."""
    full = len(coding.columns) == len(coding.matrix)
    basis = np.hstack([coding.matrix, np.ones((len(coding.matrix), 0 if full else 1))])
    return contrasts[:, coding.columns] @ np.linalg.pinv(basis)[: len(coding.columns)]


def _subtracted_level(contrasts: Floats, coding: Coding) -> Bools | None:
    """Mark the one level of a factor that the contrasts subtract."""
    weights = _level_weights(contrasts, coding)
    below = np.flatnonzero((weights < -1e-9).any(axis=0))
    plain = not coding.matrix.any(axis=1).all() or np.allclose(np.abs(weights).max(axis=1), 1)
    return coding.factor.codes == below[0] if len(below) == 1 and plain else None
