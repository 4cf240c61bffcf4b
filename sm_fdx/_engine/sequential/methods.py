"""The paper's sequential method and its approximation by random sets."""

from __future__ import annotations

import math

import numpy as np

from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.sequential.search import Effort, OutOfWorkError, Search
from sm_fdx._engine.sequential.step import Step, fdx_step
from sm_fdx._engine.sequential.tail import Tail

# A step with more sets than this is refused unseen. Bounds rule out most of a smaller one's.
_MOST_SETS = 1e9
_FEW_SETS = 2.5e5
_WORK = 5e7


class TooManySetsError(ValueError):
    """The exact method would take too long."""


def log_sets(rejected: int, picks: int) -> float:
    """Return the base-10 logarithm of the number of ways to pick among the rejected."""
    ways = math.lgamma(rejected + 1) - math.lgamma(picks + 1) - math.lgamma(rejected - picks + 1)
    return ways / math.log(10)


def exact_search(*, limited: bool) -> Search:
    """Return a search that is `limited` to a fraction of a second's work, or unlimited."""
    return Search(_WORK, _WORK) if limited else Search(np.inf, np.inf)


def few_sets(rejected: int, picks: int) -> bool:
    """Say whether a step has so few sets that it is solved without a limit on the work."""
    return log_sets(rejected, picks) <= math.log10(_FEW_SETS)


def within_reach(rejected: int, picks: int) -> bool:
    """Say whether a step has few enough sets to be worth a try."""
    return log_sets(rejected, picks) <= math.log10(_MOST_SETS)


def highest_of_all(step: Step, search: Search) -> float | None:
    """Return the highest threshold over all sets of picks, or None if that is too much work."""
    try:
        caps = np.full(step.rejected, step.picks)
        return search.highest(step, caps, Effort.ENTRY_BOUND, step.least)
    except OutOfWorkError:
        return None


def highest_of_some(step: Step, n_subsets: int, rng: np.random.Generator) -> float:
    """Return the highest threshold over `n_subsets` sets of picks, drawn with replacement."""
    draws = range(n_subsets if 0 < step.picks < step.rejected else 1)
    return max(step.threshold(rng.choice(step.rejected, step.picks, replace=False)) for _ in draws)


def sequential(tail: Tail, levels: ErrorLevels, threshold: float) -> float:
    """Step down from the single-step `threshold` over every one of the paper's sets."""
    columns, done = len(tail.falling), 0
    search = exact_search(limited=True)
    while (rejected := tail.rejections(threshold)) > done:
        picks, lower = int(levels.allowed(rejected)), None
        if within_reach(rejected, picks):
            step = fdx_step(tail, levels, rejected)
            lower = highest_of_all(step, search)
            if lower is None and _stays_small(tail, levels, rejected):
                search = exact_search(limited=False)
                lower = highest_of_all(step, search)
        if lower is None and rejected == columns:
            break  # A lower threshold would change no decision.
        if lower is None:
            raise TooManySetsError(
                f"method='sequential' is too large here: one step ranges over about "
                f"10^{log_sets(rejected, picks):.0f} sets, every {picks:,} of {rejected:,} "
                "discoveries. Use method='certified', which keeps the guarantee."
            )
        threshold, done = min(threshold, lower), rejected
    return threshold


def _stays_small(tail: Tail, levels: ErrorLevels, rejected: int) -> bool:
    """Say whether the descent is sure to end before any step has many sets."""
    columns = len(tail.falling)
    counts = range(rejected, columns + 1)
    large = next((r for r in counts if not few_sets(r, levels.allowed(r))), None)
    if large is None or large == rejected:
        return large is None
    # One set within the nested caps that keeps the next hypothesis unrejected bars the way.
    level = tail.falling[large - 1]
    step = fdx_step(tail, levels, tail.rejections(level))
    if step.least >= level:
        return True
    caps = levels.allowed(tail.reaching(tail.falling[: step.rejected]))
    verdict = exact_search(limited=False).decide(step, level, caps, Effort.ROW_BOUND)
    return verdict.picked is not None


def approximate(
    tail: Tail, levels: ErrorLevels, threshold: float, n_subsets: int, rng: np.random.Generator
) -> float:
    """Step down from the single-step `threshold` over a few random sets a step."""
    step = None
    while rejected := tail.rejections(threshold):
        if step is None or step.rejected != rejected:
            step = fdx_step(tail, levels, rejected)
        lower = highest_of_some(step, n_subsets, rng)
        if lower >= threshold:
            break
        threshold = lower
    return threshold
