"""Westfall and Young's maxT."""

from __future__ import annotations

from typing import Any

from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.solution import Method
from sm_fdx._engine.matrix import read_matrix
from sm_fdx._engine.sequential.step_down import step_down_maxt
from sm_fdx._engine.solve import solve
from sm_fdx.procedures._options import check_flag
from sm_fdx.procedures._results import ProcedureResult, labelled


def maxt(
    statistics: Any, *, alpha: float = 0.05, step_down: bool = True, kind: str = "statistic"
) -> ProcedureResult:
    """Control the familywise error rate by the resampled maximum.

    Parameters
    ----------
    statistics : array_like or DataFrame
        Resamples by hypotheses, row 0 observed, larger values more significant.
    alpha : float
        The chance of any false discovery.
    step_down : bool
        Take the maximum again over the unrejected hypotheses, until no more are rejected.
    kind : {"statistic", "pvalue"}
        With ``"pvalue"``, smaller values are more significant, which gives minP.

    Returns
    -------
    ProcedureResult
        With adjusted p-values.
    """
    levels = ErrorLevels.of(alpha, 0)
    check_flag("step_down", step_down)
    source, labels = read_matrix(statistics, kind)
    if step_down:
        name, (threshold, adjusted) = "maxT step-down", step_down_maxt(source, levels)
    else:
        solution = solve(source, levels, Method())
        name, threshold, adjusted = "maxT single-step", solution.threshold, solution.pvalues_adj
    return labelled(name, labels, kind, source.observed, threshold, adjusted=adjusted)
