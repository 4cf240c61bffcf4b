"""What rotation can find with few residual degrees of freedom. docs/counts.md has the figures."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sm_fdx._base.notices import Notice, notice
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._engine.core.solution import Method

# The residual method gains with at most these degrees of freedom, and at least so many responses.
_MOST_DOF, _MANY = 6, 200


def _dof(fit: Evidence, pool: Pool) -> float:
    return float(np.median(fit.fitted.df_resid[pool.members]))


def one_degree_of_freedom(fit: Evidence) -> Notice | None:
    """With two pairs the rotations lie on a circle, and too many are close to the data."""
    return fit.say(
        "no-power",
        fit.within(p for p in fit.pools if fit.rotated and _dof(fit, p) <= 1),
        "One residual degree of freedom, as in two pairs, leaves rotation almost no power{}, so a "
        "lack of discoveries says nothing. The estimates still rank the responses; a list needs "
        "more samples.",
    )


def residual_option(fit: Evidence) -> Iterator[Notice]:
    """Name the residual method where it would gain. Only the design decides, not the results."""
    small = (len(p.members) >= _MANY and 1 < _dof(fit, p) <= _MOST_DOF for p in fit.pools)
    if fit.rotated and fit.moderated and any(small):
        text = (
            "With so few samples, method='residual' usually finds more. It has no proof, only "
            "simulations; choose it before looking at the results."
        )
        yield notice("residual-option", text, {"method": "residual"})


def with_method(notices: list[Notice], method: Method, moderated: bool) -> list[Notice]:
    """Say what the residual method did, in place of advising it."""
    if not method.cleans:
        return notices
    text = (
        "The residual method, which has no proof, takes the effects it finds out of the resamples."
    )
    if moderated:
        text += " Its statistic is fully moderated, as limma's is."
    kept = (_without_method(x) for x in notices if x.code != "residual-option")
    return [*kept, notice("residual-method", text)]


def _without_method(found: Notice) -> Notice:
    """Complete advice that leaves rotation, which the residual method cannot follow."""
    if "resampling" not in found.advice:
        return found
    text = f"{found.text} That also needs another method, such as the default."
    return replace(found, text=text, advice=found.advice | {"method": "single-step"})
