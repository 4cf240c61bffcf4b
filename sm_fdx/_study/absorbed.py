"""The factors of a design that have no columns."""

from __future__ import annotations

from sm_fdx._glm.linalg import Groups
from sm_fdx._study.design import Design


def absorbed_levels(design: Design) -> Groups | None:
    """Return the rows' levels in the absorbed factor, if there is one."""
    return Groups(design.factors[design.absorbed[0]]) if design.absorbed else None
