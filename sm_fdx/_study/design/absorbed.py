"""The factors of a design that have no columns."""

from __future__ import annotations

from sm_fdx._glm.groups import Groups
from sm_fdx._glm.levels import Levels
from sm_fdx._study.design.matrix import Design


def absorbed_levels(design: Design, *, factorise: bool = False) -> Levels | None:
    """Return the rows' levels in the absorbed factors, if there are any."""
    factors: list[Groups] = []
    for factor in sorted(
        (Groups(design.factors[n]) for n in design.absorbed), key=lambda f: -f.size
    ):
        # Beside firm^year, year adds nothing.
        if all(finer.constants(factor.codes) is None for finer in factors):
            factors.append(factor)
    return Levels(factors, factorise=factorise) if factors else None
