"""The guarantee in plain words."""

from __future__ import annotations

import pandas as pd

from sm_fdx._base.checks import counted
from sm_fdx._base.notices import Notice, notice
from sm_fdx._engine.core.bounds import error_free
from sm_fdx._engine.core.solution import Solution
from sm_fdx._report.text.rounding import percent


def made_by(version: str) -> str:
    """Say which version computed the results."""
    return f"Computed by sm_fdx {version}."


def claims(solution: Solution) -> list[str]:
    """Say what may be claimed of the discoveries."""
    levels = solution.levels
    count, sure = int(solution.reject.sum()), error_free(solution)
    false = int(levels.allowed(count))
    confidence = f"With {percent(1 - levels.alpha)} confidence"
    if solution.method.sequential and not solution.guaranteed:
        lines = [
            f"The approximate method has no guarantee: more than {percent(levels.gamma)} of these "
            f"{counted(count, 'discovery', 'discoveries')} may be false more often than alpha "
            "allows. Use method='certified' for a guarantee."
        ]
    elif not count:
        lines = [f"There are no discoveries at {percent(1 - levels.alpha)} confidence."]
    elif count == 1:
        lines = [f"{confidence} the 1 discovery is true."]
    elif not false:
        lines = [f"{confidence} none of these {count:,} discoveries are false."]
    else:
        verb = "is" if false == 1 else "are"
        top = f", and none of the top {sure:,}" if sure else ""
        lines = [
            f"{confidence} at most {false:,} of these {count:,} discoveries {verb} false{top}.",
            f"At the same time, at most {percent(levels.gamma)} of the top k are false, "
            "for every k.",
        ]
    if solution.method.is_residual and count:
        lines.append("The residual method has no proof: this confidence rests on simulations.")
    return lines


def guarantee(solution: Solution) -> list[str]:
    """Say what may be claimed of the discoveries, and on what terms."""
    levels, method, lines = solution.levels, solution.method, claims(solution)
    lines.append(
        f"Gamma (here {float(levels.gamma):g}) must be chosen before looking at the results."
    )
    if not solution.complete:
        lines.append(
            "The work budget ended, so this is the last proven threshold; a larger budget may "
            "reject more."
        )
    if method.is_residual:
        lines.append("Adjusted p-values are the residual method's, and hold at this alpha only.")
    elif method.sequential:
        kind = "step-down maxT's" if levels.gamma == 0 else "the single-step method's"
        lines.append(f"Adjusted p-values are {kind}.")
    return lines


def adjusted_below(pvalues: pd.Series, adjusted: pd.Series, solution: Solution) -> list[Notice]:
    """Say why some adjusted p-values are below the unadjusted ones, if any are."""
    if not (count := int((adjusted.to_numpy() < pvalues.to_numpy() * (1 - 1e-9)).sum())):
        return []
    reason = "with gamma above 0, a share of the discoveries may be false"
    if solution.method.is_residual:
        reason = "the unadjusted ones come from resamples that still hold the effects found"
    subject = "1 adjusted p-value is" if count == 1 else f"{count:,} adjusted p-values are"
    return [notice("adjusted-below", f"{subject} below the unadjusted, because {reason}.")]
