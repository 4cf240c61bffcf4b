"""Join the right sides of several formulas into one family's."""

from __future__ import annotations

from dataclasses import replace

from sm_fdx._base.checks import name_some
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.formula.expansion import Term
from sm_fdx._study.formula.syntax import RightSide


def merge(sides: list[RightSide], remarks: Remarks) -> tuple[RightSide, list[RightSide]]:
    """Return all terms together, and each formula in the same spelling.

    Only the factors that every formula has after its bar stay there. The others become terms.
    """
    first = sides[0]
    stages = {
        (frozenset(s.endogenous or ()), frozenset(map(frozenset, s.instruments))) for s in sides
    }
    if len(stages) > 1:
        raise ValueError(
            "all formulas must have the same endogenous column and instruments, or none"
        )
    fixed = {
        name: term
        for name, term in first.fixed.items()
        if all(set(term) in map(set, side.fixed.values()) for side in sides)
    }
    spelt: dict[frozenset[str], Term] = {}
    moved: dict[str, Term] = {}
    merged = []
    for side in sides:
        unshared = {k: t for k, t in side.fixed.items() if set(t) not in map(set, fixed.values())}
        terms = [(), *side.terms, *unshared.values()] if unshared else side.terms
        terms = list(dict.fromkeys(spelt.setdefault(frozenset(term), term) for term in terms))
        merged.append(replace(first, terms=terms, fixed=fixed))
        moved |= unshared
    if moved:
        remarks.say(
            "formula-reading",
            f"Not all formulas have {name_some(moved)} after the bar, so those that do get dummy "
            "columns.",
        )
    return replace(first, terms=list(spelt.values()), fixed=fixed), merged
