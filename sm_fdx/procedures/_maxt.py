"""Westfall and Young's maxT."""

from __future__ import annotations

from sm_fdx._base.typing import Matrix
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.solution import Method
from sm_fdx._engine.matrix import read_matrix
from sm_fdx._engine.sequential.step_down import step_down_maxt
from sm_fdx._engine.solve import solve
from sm_fdx.procedures._options import check_flag
from sm_fdx.procedures._results import ProcedureResult, labelled


def maxt(
    statistics: Matrix, *, alpha: float = 0.05, step_down: bool = True, kind: str = "statistic"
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

    Notes
    -----
    The threshold is the ``ceil((1 - alpha) * w)``-th smallest of the maxima of the w rows. The
    definition was checked against the supplement of the paper below.

    References
    ----------
    Hemerik, J. Resampling-based multi-resolution false discovery exceedance control.
    arXiv:2509.02376.

    Examples
    --------
    >>> import numpy as np, sm_fdx
    >>> statistics = np.abs(np.random.default_rng(0).normal(size=(200, 50)))
    >>> statistics[0, :20] += 6  # the first 20 hypotheses have an effect
    >>> int(sm_fdx.procedures.maxt(statistics).reject.sum())
    20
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
