"""Another method, alpha or gamma for the same fits and resamples."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sm_fdx._base.record import Record
from sm_fdx._corrections.residual import require_rotation, step_down
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.solution import Method, Solution
from sm_fdx._engine.core.source import Source
from sm_fdx._engine.solve import single_step, solve
from sm_fdx._run.stream import StreamSource


@dataclass(frozen=True)
class Solved:
    """A solution, and the record with its statistics.

    The residual method also keeps the `first` step's, and its resamples with the effects removed.
    """

    record: Record
    solution: Solution
    first: Solved | None = None
    residual_source: Source | None = None


def solve_again(
    old: Solved, get_source: Callable[[str], Source], levels: ErrorLevels, method: Method
) -> Solved:
    """Solve for other `levels` or another `method`, reusing the `old` crossings if possible.

    `get_source` returns the resamples, or raises an error that names what needed them.
    """
    if (levels, method) == (old.solution.levels, old.solution.method):
        return old
    if old.solution.method.is_residual and old.first is None:
        get_source("adjust() of the residual method's results")
    old = old.first or old
    previous = old.solution
    crossings = previous.crossings if levels.gamma == previous.levels.gamma else None
    if method.is_residual:
        require_rotation(old.record.setup.assumes, old.record.setup.resampling)
        source = get_source("method='residual'")
        assert isinstance(source, StreamSource)
        first = solve_again(old, get_source, levels, replace(method, name="single-step"))
        residual_source, solution = step_down(source, first.solution, method)
        statistic = old.record.statistic.copy()
        statistic.flat[residual_source.places] = np.copysign(
            residual_source.observed, residual_source.statistic.flat[residual_source.places]
        )
        return Solved(replace(old.record, statistic=statistic), solution, first, residual_source)
    if crossings is not None and method.name == "single-step":
        return Solved(old.record, single_step(previous.observed, crossings, levels, method))
    source = get_source("adjust() with another gamma or a sequential method")
    return Solved(old.record, solve(source, levels, method, crossings))
