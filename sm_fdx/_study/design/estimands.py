"""What each tested coefficient estimates, and what the other terms adjust for."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache, reduce
from itertools import chain
from numbers import Real
from operator import or_
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.meaning import Difference, Estimand, Level, Period, Variable
from sm_fdx._base.periods import time_order
from sm_fdx._glm.linalg import Basis
from sm_fdx._study.design.absorbed import absorbed_levels
from sm_fdx._study.design.makeup import Ingredient, Makeup, column_name
from sm_fdx._study.design.matrix import Coding, Design
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.formula.syntax import split_outside, variable

# Each of a factor's columns asks for the order of the same levels.
_in_time = lru_cache(maxsize=8)(time_order)


def find_estimands(
    hypotheses: Iterable[Hypothesis], makeup: Sequence[Makeup], codings: Iterable[Coding] = ()
) -> list[Estimand]:
    """Describe each tested coefficient. Without a `makeup` only its name and null are known."""
    crossed = [parts for parts in map(_multiplied, makeup) if len(parts) > 1]
    means = {j: x for coding in codings for j, x in _level_means(coding, makeup).items()}
    estimands = []
    for h in hypotheses:
        for name, contrast, null in zip(h.names, h.contrasts, h.constants, strict=True):
            used = {int(j): contrast[j] for j in np.flatnonzero(contrast)} if makeup else {}
            columns = [makeup[j] for j in used]
            others = _crossed_with(columns, crossed)
            parts = [*chain(*columns), *others]
            plain = len(used) < 2 and not null
            estimand = Estimand(
                str(name),
                None if np.isnan(null) else float(null) + 0.0,
                _comparison(used, makeup, means),
                {x.variable: [_text(x, y) for y in x.references] for x in parts if x.references},
                _period(columns[0], h.each) if [*used.values()] == [1] else None,
                at_zero=[*dict.fromkeys(x.variable for x in others if not x.categorical)],
                at_reference=[*dict.fromkeys(x.variable for x in others if x.references)],
                weights={} if plain else {column_name(makeup[j]): float(used[j]) for j in used},
                differences=_differences(used, makeup),
            )
            estimands.append(estimand)
    return estimands


def _level_means(coding: Coding, makeup: Sequence[Makeup]) -> dict[int, dict[str, float]]:
    """Write each coefficient of a factor that is not coded by dummies in its levels' means."""
    part = makeup[coding.columns[0]][0] if coding.columns else None
    if part is None or part.place is not None:
        return {}
    rows = np.linalg.pinv(np.column_stack([coding.matrix, np.ones(len(coding.matrix))]))
    names = [_text(part, level) for level in coding.factor.levels]
    return {j: dict(zip(names, x, strict=True)) for j, x in zip(coding.columns, rows, strict=False)}


def _comparison(
    used: dict[int, float], makeup: Sequence[Makeup], means: dict[int, dict[str, float]]
) -> Difference | None:
    """Return the two levels whose difference a combination of columns is, if it is one."""
    if any(len(makeup[j]) != 1 for j in used) or len({makeup[j][0].code for j in used}) != 1:
        return None
    weights: dict[str, float] = {}
    for j, weight in used.items():
        (part,) = makeup[j]
        level_weights = means.get(j)
        if part.place is not None and len(part.references) < 2:
            level_weights = {_text(part, part.level): 1.0} | {
                _text(part, x): -1.0 for x in part.references
            }
        if level_weights is None:
            return None
        for level, share in level_weights.items():
            weights[level] = weights.get(level, 0.0) + weight * share
    sides = sorted((round(x, 9), level) for level, x in weights.items() if round(x, 9))
    if [x for x, _ in sides] != [-1, 1]:
        return None
    return Difference(part.variable, sides[1][1], sides[0][1])


def _differences(used: dict[int, float], makeup: Sequence[Makeup]) -> int:
    """Count how often a combination of columns takes a difference of means, up to twice."""
    moving = [[x for x in makeup[j] if x.place is None or x.references] for j in used]
    means = [used[j] for j, parts in zip(used, moving, strict=True) if not parts]
    if abs(sum(means)) > 1e-9:
        return 0
    # Without their own terms, treat:post is just a way to write one treatment.
    alone = {parts[0].code for parts in makeup if len(parts) == 1}
    crossed = [len(parts) > 1 and all(x.code in alone for x in parts) for parts in moving]
    return 2 if crossed and all(crossed) else 1


def _multiplied(parts: Makeup) -> Makeup:
    """Write ``I(a * b)`` and ``I(a ** 2)`` as the interactions that they are."""
    factors: list[Ingredient] = []
    for part in parts:
        code = re.sub(r"(\w+)\*\*[2-9]\b", r"\1*\1", part.code.replace(" ", ""))
        product = re.fullmatch(r"I\(([^\W\d]\w*(\*[^\W\d]\w*)+)\)", code)
        factors += map(Ingredient, product[1].split("*")) if product else [part]
    return tuple(factors)


def _crossed_with(columns: list[Makeup], crossed: list[Makeup]) -> list[Ingredient]:
    """Return the variables that interact with `columns`, whose effect holds where those are 0.

    For a factor that means its reference level. It is matched however it is coded, since a nested
    term has a column for every level.
    """

    def count(parts: Iterable[Ingredient]) -> Counter[tuple[str, str | None]]:
        return Counter((x.variable, None if x.categorical else x.suffix) for x in parts)

    tested = [count(_multiplied(parts)) for parts in columns if parts]
    in_tested: Counter[tuple[str, str | None]] = reduce(or_, tested, Counter())
    others = []
    for parts in crossed:
        if any(x <= count(parts) for x in tested):
            beyond = count(parts) - in_tested
            others += [x for x in parts if count([x]) & beyond]
    return others


def _period(parts: Makeup, each: bool) -> Period | None:
    """Find the one factor of a column that runs through time, or through other numbered steps."""
    many = [x for x in parts if x.place is not None and len(x.levels) > 2]
    ordered = [
        x
        for x in many
        if isinstance(x.level, Real | pd.Timestamp | pd.Period) or _in_time(x.levels).temporal
    ]
    candidates = [x for x in parts if x.period and x.place is not None]
    if len(parts) > 1:
        candidates = candidates or ordered or many * each
    elif each:
        candidates = candidates or ordered
    if len(candidates) != 1:
        return None
    (time,) = candidates
    order, ambiguous = _in_time(time.levels).levels, _in_time(time.levels).ambiguous
    # Numbers that were read as text, or listed out of turn, still have their order.
    with suppress(TypeError, ValueError):
        order, ambiguous = sorted(order, key=float), False
    others = [
        Level(x.variable + x.suffix) if x.place is None else Level(x.variable, _text(x, x.level))
        for x in parts
        if x is not time
    ]
    omitted = {_text(time, level): order.index(level) for level in time.references}
    level, place = _text(time, time.level), order.index(time.level)
    return Period(time.variable, level, place, omitted, others, ambiguous)


def _text(part: Ingredient, level: Any) -> str:
    if isinstance(level, pd.Timestamp) and level == level.normalize():
        return str(level.date())
    whole = part.period and isinstance(level, float) and level.is_integer()
    return str(int(level) if whole else level)


def plain_names(codes: Iterable[Any], columns: Iterable[tuple[Any, Makeup]]) -> dict[str, Variable]:
    """Return the plain name of each of these terms, inputs and columns that has another."""
    variables = {
        str(name): Variable(":".join(x.variable + x.suffix for x in parts))
        for name, parts in columns
        if parts
    }
    for code in map(str, codes):
        name = variable(code) if len(split_outside(code, ":^")) == 1 else code
        templated = re.fullmatch(r"(\w*)\{y\}(\w*)", name)
        variables[code] = (
            Variable(templated[1] + templated[2], True) if templated else Variable(name)
        )
    return {code: plain for code, plain in variables.items() if plain != Variable(code)}


def sort_terms(terms: Iterable[Any], absorbed: Iterable[str]) -> tuple[list[str], list[str]]:
    """Divide untested terms into controls and fixed effects, and name each of those once."""
    fixed = {frozenset(map(variable, split_outside(name, ":^"))): name for name in absorbed}
    controls = []
    for term in map(str, terms):
        key = frozenset(map(variable, factors := split_outside(term, ":^")))
        if len(factors) == 1 and re.fullmatch(r"C\(.*\)", term):
            fixed.setdefault(key, term)
        elif key not in fixed:
            controls.append(term)
    return controls, [*fixed.values()]


def adjusted_for(design: Design, tested: Any, unknown: Any) -> tuple[list[str], list[str]]:
    """Return the controls, without those that add nothing, and the fixed effects.

    `tested` marks the columns of the hypotheses, and `unknown` those with no estimate at all.
    """
    terms = {str(term): span for term, span in design.terms.items() if not tested[span].any()}
    controls, fixed = sort_terms(terms, design.absorbed)
    controls = [x for x in controls if np.ptp(design.columns[:, terms[x]], axis=2).any()]
    if fixed and (suspects := [x for x in controls if unknown[terms[x]].all()]):
        ones = np.ones((1, design.columns.shape[2]))
        dummies = design.columns[:1, [j for term in fixed for j in terms.get(term, [])]]
        basis = Basis.of(np.hstack([ones[None], dummies]), ones, absorbed_levels(design))
        gone = [x for x in suspects if not basis.complement(design.columns[:, terms[x]])[0].any()]
        controls = [x for x in controls if x not in gone]
    return controls, fixed
