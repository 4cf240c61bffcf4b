"""Romano and Wolf's FDX procedure: k-FWER tests for k = 1, 2, ..."""

from __future__ import annotations

from functools import partial

import numpy as np

from sm_fdx._base.memory import require_memory
from sm_fdx._base.typing import Matrix, Seed
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.source import Source
from sm_fdx._engine.matrix import read_matrix
from sm_fdx._engine.sequential.methods import (
    exact_search,
    few_sets,
    highest_of_all,
    highest_of_some,
    within_reach,
)
from sm_fdx._engine.sequential.step import Step, exact_step
from sm_fdx._engine.sequential.tail import Tail
from sm_fdx.procedures._options import Subsets, check_flag, too_many_sets
from sm_fdx.procedures._results import ProcedureResult, labelled


class KthLargest:
    """Single-step k-FWER thresholds: the quantiles of the rows' k-th largest values."""

    def __init__(self, source: Source, levels: ErrorLevels, depth: int = 64) -> None:
        self._source, self._levels, self._depth = source, levels, depth
        self._known: list[float] = []

    def __call__(self, k: int) -> float:
        """Return the threshold for `k`, from a deeper pass if need be."""
        size = len(self._source.observed)
        if k > size:
            return -np.inf
        if k > len(self._known):
            depth = min(size, max(self._depth, 4 * k))
            require_memory(32 * depth * self._source.n_rows, "Romano-Wolf", "Use fewer resamples.")
            self._known = [self._levels.quantile(kth) for kth in self._source.top(depth).T]
        return self._known[k - 1]


def find_threshold(
    tail: Tail, levels: ErrorLevels, single: KthLargest, subsets: Subsets | None = None
) -> float:
    """Return the last test's threshold. With `subsets` the tests step down."""
    size, max_exceedances = len(tail.falling), levels.max_exceedances(tail.n_rows)
    search = exact_search(limited=subsets is None or subsets.most is None)

    def lower(rejected: int, k: int, subsets: Subsets) -> float:
        build = partial(Step, tail, max_exceedances, rejected, k - 1, k)
        if draws := subsets.draws(rejected, k - 1):
            return highest_of_some(exact_step(tail, k, build), draws, subsets.rng)
        if within_reach(rejected, k - 1):
            allowance = exact_search(limited=False) if few_sets(rejected, k - 1) else search
            if (highest := highest_of_all(exact_step(tail, k, build), allowance)) is not None:
                return highest
        raise too_many_sets(rejected, k - 1)

    def stops(threshold: float, k: int) -> bool:
        # Fewer than k / gamma - 1 rejections, in integers.
        return levels.allowed(tail.rejections(threshold) + 1) < k

    threshold, k = np.inf, 1
    while True:
        if subsets is None or tail.rejections(single(k)) < k:
            threshold = single(k)
        else:
            # A test rejects all that the one before did, so it can start where that one ended.
            # And unless it is the last, it need only go far enough to show that it is not.
            threshold, done = min(threshold, single(k)), 0
            while stops(threshold, k) and done < (rejected := tail.rejections(threshold)) < size:
                threshold, done = min(threshold, lower(rejected, k, subsets)), rejected
        if stops(threshold, k):
            return threshold
        k += 1


def romano_wolf(
    statistics: Matrix,
    *,
    alpha: float = 0.05,
    gamma: float = 0.1,
    step_down: bool = False,
    kind: str = "statistic",
    n_subsets: int | None = 25,
    rng: Seed = None,
) -> ProcedureResult:
    """Control the false discovery exceedance of one list, by Romano and Wolf's procedure.

    It runs k-FWER tests for k = 1, 2, ... and returns the first that rejects fewer than
    ``k / gamma - 1`` hypotheses. Unlike `sm_fdx.fdx` it says nothing of the top k discoveries.

    Parameters
    ----------
    statistics : array_like or DataFrame
        Resamples by hypotheses, row 0 observed, larger values more significant.
    alpha : float
        The chance that more than a share `gamma` of the discoveries are false.
    gamma : float
        The tolerated share of false discoveries.
    step_down : bool
        Use step-down k-FWER tests, which maximise over which k - 1 of the rejected
        hypotheses join the unrejected. False gives the fast form.
    kind : {"statistic", "pvalue"}
        With ``"pvalue"``, smaller values are more significant.
    n_subsets : int or None
        A step with more sets than this uses this many at random, and the result is marked
        ``approximate``. None uses every set, or refuses if they are too many.
    rng : int or numpy.random.Generator, optional
        Seeds the random sets.

    Returns
    -------
    ProcedureResult

    Notes
    -----
    The fast test rejects above the ``1 - alpha`` quantile of the rows' k-th largest values. The
    step-down test, once it has at least k rejections, repeats that on the unrejected columns plus
    whichever k - 1 rejected ones give the highest threshold. Each test starts from the last one's
    rejections. That changes nothing in the exact form; with random sets it is a slightly different
    approximation from starting each afresh.

    The definition was checked against the outline in Hemerik (arXiv:2509.02376), and third parties'
    accounts of the stopping rule and the k-FWER step-down.

    References
    ----------
    Romano, J. P. and Wolf, M. (2007). Control of generalized error rates in multiple testing.
    Annals of Statistics 35, 1378-1408. Algorithm 4.1.

    Examples
    --------
    >>> import numpy as np, sm_fdx
    >>> statistics = np.abs(np.random.default_rng(0).normal(size=(200, 50)))
    >>> statistics[0, :20] += 6  # the first 20 hypotheses have an effect
    >>> int(sm_fdx.procedures.romano_wolf(statistics).reject.sum())
    20
    """
    levels, subsets = ErrorLevels.of(alpha, gamma), Subsets(n_subsets, rng)
    check_flag("step_down", step_down)
    source, labels = read_matrix(statistics, kind)
    single = KthLargest(source, levels)
    threshold = find_threshold(Tail(source), levels, single, subsets if step_down else None)
    name = "Romano-Wolf step-down" if step_down else "Romano-Wolf fast"
    return labelled(name, labels, kind, source.observed, threshold, approximate=subsets.drawn)
