"""Give a tested variable one spelling, where the formulas of a list have several."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sm_fdx._study.design.factors import Factor, Value
from sm_fdx._study.design.matrix import Recipe
from sm_fdx._study.formula.expansion import Term
from sm_fdx._study.formula.syntax import variable


def respell(recipe: Recipe, tested: Callable[[Term], bool], named: Callable[[str], bool]) -> Recipe:
    """Replace ``arm`` by ``C(arm)`` or the like, so that all responses have the tested columns.

    A spelling that the test has `named` wins, and after that a factor's. Other terms keep theirs.
    """
    if recipe.usable is None:
        return recipe
    codes = {code: None for term in recipe.terms if tested(term) for code in term}
    values = {code: recipe.shared[code] for code in codes if code in recipe.shared}
    ranked = sorted(values, key=lambda x: (not named(x), not isinstance(values[x], Factor)))
    formulas = {tuple(part.terms) for part in recipe.parts if part}
    new: dict[str, str] = {}
    for code in ranked:
        # Another reference would change what the other variables of an interaction estimate.
        crossed = any(code in term and len(term) > 1 for term in recipe.terms)
        for other in (x for x in dict.fromkeys(new.values()) if variable(x) == variable(code)):
            together = any({code, other} <= {x for t in terms for x in t} for terms in formulas)
            if not together and _alike(values[code], values[other], crossed):
                new[code] = other
        new.setdefault(code, code)
    if all(code == other for code, other in new.items()):
        return recipe
    spelt: dict[frozenset[str], Term] = {}

    def change(terms: list[Term]) -> list[Term]:
        changed = (tuple(new.get(code, code) for code in term) for term in terms)
        return list(dict.fromkeys(spelt.setdefault(frozenset(term), term) for term in changed))

    right = replace(recipe.right, terms=change(recipe.terms))
    parts = {id(x): x and replace(x, terms=change(x.terms)) for x in recipe.parts}
    return replace(recipe, right=right, parts=[parts[id(x)] for x in recipe.parts])


def _alike(first: Value, second: Value, coded_alike: bool) -> bool:
    """Tell whether two values give the same model. A 0/1 number is as good as its factor."""
    if isinstance(first, Factor) and isinstance(second, Factor):
        if coded_alike:
            same = np.array_equal(first.reduced_contrast(), second.reduced_contrast())
            return same and first.levels == second.levels
        return set(first.levels) == set(second.levels)
    one, other = (
        x.codes if isinstance(x, Factor) and x.levels == [0, 1] and x.contrast is None else x
        for x in (first, second)
    )
    return isinstance(one, np.ndarray) and np.array_equal(one, np.asarray(other))
