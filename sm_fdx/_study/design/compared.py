"""The arms that tests compare, each with its rows and the levels that define it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from sm_fdx._base.meaning import Level
from sm_fdx._base.typing import Bools
from sm_fdx._study.design.controls import compared_levels, shared_columns, unmoderated_rows
from sm_fdx._study.design.estimands import find_estimands
from sm_fdx._study.design.makeup import Ingredient, Makeup
from sm_fdx._study.design.matrix import Design
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.formula.syntax import variable

Arm = tuple[Level, ...]


def compared_arms(hypotheses: Iterable[Hypothesis], design: Design) -> dict[Arm, Bools]:
    """Return each arm's rows, once. A slope or a difference of effects has no arms.

    Beside an interaction, the arms have only the rows for which the coefficient is the effect.
    """
    arms: dict[bytes, tuple[Arm, Bools]] = {}
    for h in hypotheses:
        within = unmoderated_rows(h.contrasts, design)
        where = () if within.all() else tuple(_conditions(h, design))
        test_arms = [((*levels, *where), rows & within) for levels, rows in _arms(h, design)]
        control = np.zeros_like(within) if h.control is None else h.control
        for levels, rows in sorted(test_arms, key=lambda arm: not (arm[1] & control).any()):
            # Where each arm has a column, the control has neither cash nor training.
            kept = control if (rows & control).any() else rows
            known = arms.get(kept.tobytes(), ((), kept))[0]
            arms[kept.tobytes()] = tuple(dict.fromkeys((*known, *levels))), kept
    return {levels: rows for levels, rows in arms.values() if rows.any()}


def _arms(h: Hypothesis, design: Design) -> Iterator[tuple[Arm, Bools]]:
    used = np.flatnonzero(h.contrasts.any(axis=0))
    if design.instruments is not None:
        if h.control is not None:
            offers, names = design.instruments.columns[0] != 0, design.instruments.names
            yield tuple(Level(str(name), "0") for name in names), ~offers.any(axis=0)
            yield from (((Level(str(x), "1"),), y) for x, y in zip(names, offers, strict=True))
        return
    for code, coding in design.codings.items():
        if set(used) <= set(coding.columns):
            for k in compared_levels(h.contrasts, coding):
                level = Level(variable(code), str(coding.factor.levels[k]))
                yield (level,), coding.factor.codes == k
            return
    parts = [
        design.makeup[j] if design.makeup else (Ingredient(str(design.names[j])),) for j in used
    ]
    columns = shared_columns(design)[used]
    if h.control is not None:
        yield from (
            (_levels(x, True), column != 0) for x, column in zip(parts, columns, strict=True)
        )
        yield tuple(dict.fromkeys(x for makeup in parts for x in _levels(makeup, False))), h.control
    elif len(used) == len(parts[0]) == 1 and not parts[0][0].own:
        values, (part,) = np.unique(columns[0]), parts[0]
        for value in values if len(values) == 2 else ():
            yield (Level(part.variable + part.suffix, f"{value:g}"),), columns[0] == value


def _levels(parts: Makeup, treated: bool) -> Arm:
    """Name the rows in which a 0/1 column is 1, or those that it compares them with."""
    if not treated and sum(x.place is None or bool(x.references) for x in parts) > 1:
        return (Level(":".join(x.variable + x.suffix for x in parts), "0"),)
    return tuple(
        Level(x.variable + x.suffix, str(int(treated)))
        if x.place is None
        else Level(x.variable, str(x.level if treated or not x.references else x.references[0]))
        for x in parts
    )


def _conditions(h: Hypothesis, design: Design) -> Iterator[Level]:
    """Name the levels at which an effect holds. A centred covariate leaves out no row."""
    estimand = find_estimands([h], design.makeup, design.codings.values())[0]
    yield from (Level(name, estimand.references[name][0]) for name in estimand.at_reference)
    for name in estimand.at_zero:
        if np.isin(design.columns[:, design.terms.get(name, [])], (0, 1)).all():
            yield Level(name, "0")
