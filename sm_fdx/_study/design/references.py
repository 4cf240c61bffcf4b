"""Leave out the columns of an interaction that would make all its others collinear.

Patsy gives ``C(period):treat`` a column for every period, since it cannot know that the unit
effects span their sum. Without the reference period's column, the others are differences from it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sm_fdx._base.typing import Floats
from sm_fdx._study.design.factors import Factor, Value
from sm_fdx._study.design.makeup import Ingredient, Makeup, marked_levels

#: Tells whether a column lies in the span of the rest of the design.
InSpan = Callable[[Floats], bool]


def choose_columns(
    makeup: dict[int, Makeup], matrix: Floats, in_span: InSpan, values: dict[str, Value]
) -> dict[int, Makeup]:
    """Return those of one term's columns in `matrix` that stay, each with its references."""
    kept = {j: parts for j, parts in makeup.items() if not in_span(matrix[:, j])}
    for code in dict.fromkeys(part.code for parts in makeup.values() for part in parts):
        for siblings in _siblings(kept, code):
            asked = next(iter(siblings.values())).references
            omitted = [j for j, part in siblings.items() if part.level in asked]
            if not asked and in_span(matrix[:, list(siblings)].sum(axis=1)):
                omitted = _usual_reference(siblings, values.get(code))
            if not omitted:
                continue
            references = tuple(siblings[j].level for j in omitted)
            for j, part in siblings.items():
                period = part.period or _is_calendar(part)
                new = replace(part, references=references, period=period)
                kept[j] = tuple(new if old is part else old for old in kept[j])
            kept = {j: parts for j, parts in kept.items() if j not in omitted}
    # A wholly collinear term keeps its columns, and a test of it is refused with the reason.
    return kept or makeup


def mark_periods(makeup: Makeup, absorbed: set[str]) -> Makeup:
    """Find the periods in ``C(period) * treat | unit + period``, from the `absorbed` variables."""
    if len(makeup) < 2:
        return makeup
    return tuple(
        replace(x, period=True)
        if x.references and x.variable in absorbed and _is_calendar(x)
        else x
        for x in makeup
    )


def _is_calendar(part: Ingredient) -> bool:
    return len(part.levels) > 2 and not isinstance(part.levels[0], str)


def _siblings(makeup: dict[int, Makeup], code: str) -> list[dict[int, Ingredient]]:
    """Gather the columns that differ only in which level of a factor they mark."""
    groups: dict[Any, dict[int, Ingredient]] = {}
    for j, parts in makeup.items():
        for part in (x for x in parts if x.code == code and x.place is not None):
            rest = tuple((x.code, x.suffix) for x in parts if x is not part)
            groups.setdefault(rest, {})[j] = part
    return list(groups.values())


def _usual_reference(siblings: dict[int, Ingredient], factor: Value | None) -> list[int]:
    """Return the column of the level that the factor's contrast leaves out, or else the first."""
    if not isinstance(factor, Factor) or factor.contrast is None:
        return list(siblings)[:1]
    marked = marked_levels(factor.reduced_contrast())
    return [j for j, part in siblings.items() if marked and part.place in marked[1]]
