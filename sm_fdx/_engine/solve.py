"""From a source of statistics to a threshold, by any of the methods."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.single_step import adjusted_pvalues, crossings
from sm_fdx._engine.core.solution import Method, Solution
from sm_fdx._engine.core.source import Source
from sm_fdx._engine.sequential.certified import certified
from sm_fdx._engine.sequential.methods import approximate, sequential
from sm_fdx._engine.sequential.step_down import step_down_maxt
from sm_fdx._engine.sequential.tail import Tail


def single_step(
    observed: Floats, known_crossings: Floats, levels: ErrorLevels, method: Method
) -> Solution:
    """Return the single-step solution from known crossings."""
    adjusted = adjusted_pvalues(observed, known_crossings)
    return Solution(
        levels, method, observed, known_crossings, levels.quantile(known_crossings), adjusted
    )


def solve(
    source: Source, levels: ErrorLevels, method: Method, known_crossings: Floats | None = None
) -> Solution:
    """Run `method`. Pass the crossings as `known_crossings` if they are known for this gamma."""
    if method.is_residual:
        raise ValueError(
            "method='residual' resamples the responses again, so a matrix of statistics is not "
            "enough; fit them with sm_fdx.glm and resampling='rotation', or use method='certified'"
        )
    if known_crossings is None:
        known_crossings = crossings(source, levels)
    first = single_step(source.observed, known_crossings, levels, method)
    if method.name == "single-step":
        return first
    if levels.gamma == 0:
        threshold, adjusted = step_down_maxt(source, levels)
        return replace(first, threshold=threshold, pvalues_adj=adjusted)
    tail, complete = Tail(source), True
    if method.name == "sequential":
        threshold = sequential(tail, levels, first.threshold)
    elif method.name == "approximate":
        # The same seed may have drawn the resamples, so take a stream of its own.
        rng = np.random.default_rng([method.seed, 1])
        threshold = approximate(tail, levels, first.threshold, method.n_subsets, rng)
    else:
        threshold, complete = certified(tail, levels, first.threshold, method.budget)
    return replace(first, threshold=threshold, complete=complete)
