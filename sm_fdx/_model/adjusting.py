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

    The residual method also keeps the `first` step's, and the resamples that it `residual_source`.
    """

    record: Record
    solution: Solution
    first: Solved | None = None
    residual_source: Source | None = None


def solve_again(
    old: Solved, data: Callable[[str], Source], levels: ErrorLevels, method: Method
) -> Solved:
    """Go on from `old`. `data` gives the resamples, or says what cannot be done without them."""
    if (levels, method) == (old.solution.levels, old.solution.method):
        return old
    if old.solution.method.is_residual and old.first is None:
        data("adjust() of the residual method's results")
    old = old.first or old
    known = old.solution
    found = known.crossings if levels.gamma == known.levels.gamma else None
    if method.is_residual:
        require_rotation(old.record.setup.assumes, old.record.setup.resampling)
        source = data("method='residual'")
        assert isinstance(source, StreamSource)
        first = solve_again(old, data, levels, replace(method, name="single-step"))
        residual_source, solution = step_down(source, first.solution, method)
        statistic = old.record.statistic.copy()
        statistic.flat[residual_source.places] = np.copysign(
            residual_source.observed, residual_source.statistic.flat[residual_source.places]
        )
        return Solved(replace(old.record, statistic=statistic), solution, first, residual_source)
    if found is not None and method.name == "single-step":
        return Solved(old.record, single_step(known.observed, found, levels, method))
    source = data("adjust() with another gamma or a sequential method")
    return Solved(old.record, solve(source, levels, method, found))
