"""Every procedure on the same resamples, side by side."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import multipletests

from sm_fdx._base.memory import TooLargeError
from sm_fdx._base.typing import Floats
from sm_fdx._engine.core.held import Held
from sm_fdx._engine.core.solution import Solution
from sm_fdx._engine.core.source import Source
from sm_fdx._engine.sequential.step import Step, exact_step
from sm_fdx._engine.sequential.step_down import step_down_maxt
from sm_fdx._engine.sequential.tail import Tail
from sm_fdx.procedures._envelope import Envelope, Tuning
from sm_fdx.procedures._fixed import find_bound
from sm_fdx.procedures._options import Subsets
from sm_fdx.procedures._pvalues import KATSEVICH_RAMDAS_ALPHA, katsevich_ramdas, lehmann_romano
from sm_fdx.procedures._romano_wolf import KthLargest, find_threshold

Row = tuple[int | None, str]

_FIXED_PVALUE = 0.01
_EXCHANGEABLE = "resampling keeps the nulls' joint distribution"
_CONDITIONAL = f"{_EXCHANGEABLE}, given the other statistics"


def compare(
    source: Source,
    solution: Solution,
    pvalues: Floats,
    to_pvalue: Callable[[Floats], Floats],
    caveat: str = "",
    residual: Solution | None = None,
) -> pd.DataFrame:
    """Tabulate each procedure's rejections, guarantee and assumptions.

    Parameters
    ----------
    source : Source
    solution : Solution
        Gives our own rows, alpha, gamma, and the number and the seed of random sets.
    pvalues : ndarray
        One per column of `source`, for the procedures that use no resamples.
    to_pvalue : callable
        Maps an array of statistics to p-values, and never rises.
    caveat : str
        What to say of `pvalues` in the rows that use them.
    residual : Solution, optional
        The residual method's, which rests on other resamples.

    Returns
    -------
    DataFrame
        One row per procedure. Where one does not apply or could not be computed,
        ``rejections`` is missing and ``guarantee`` says why.
    """
    valid = f"valid p-values{caveat}"
    run = _Runs(source, solution, np.asarray(pvalues, dtype=float), to_pvalue)
    plan: dict[str, tuple[Callable[[], Row], str]] = {
        "sm_fdx single-step": (run.single_step, _CONDITIONAL)
    }
    if solution.method.name != "single-step":
        plan[f"sm_fdx {solution.method.name}"] = (run.own_method, _CONDITIONAL)
    if residual is not None:
        row = int(residual.reject.sum()), "no proof: the single step's guarantee, in simulations"
        plan[f"sm_fdx {residual.method.name}"] = (lambda: row, _CONDITIONAL)
    plan |= {
        "maxT single-step": (partial(run.maxt, False), _EXCHANGEABLE),
        "maxT step-down": (partial(run.maxt, True), _EXCHANGEABLE),
        "Romano-Wolf fast": (partial(run.romano_wolf, False), _CONDITIONAL),
        "Romano-Wolf step-down": (partial(run.romano_wolf, True), _CONDITIONAL),
        "Hemerik-Solari-Goeman single-step": (partial(run.envelope, False), _EXCHANGEABLE),
        "Hemerik-Solari-Goeman iterative": (partial(run.envelope, True), _EXCHANGEABLE),
        "Hemerik-Goeman": (run.fixed, f"{_EXCHANGEABLE}; the cutoff was fixed in advance"),
        "Lehmann-Romano": (
            run.lehmann_romano,
            f"{valid}; the nulls satisfy Simes' inequality or are independent of the others",
        ),
        "Katsevich-Ramdas": (
            run.katsevich_ramdas,
            f"{valid}; each null independent of all others",
        ),
        "Holm": (run.holm, valid),
        "Benjamini-Hochberg": (run.fdr, f"{valid}; independence or positive dependence (PRDS)"),
    }
    rows = [_attempt(work) for work, _ in plan.values()]
    return pd.DataFrame(
        {
            "rejections": pd.array([count for count, _ in rows], dtype="Int64"),
            "guarantee": [guarantee for _, guarantee in rows],
            "assumptions": [assumptions for _, assumptions in plan.values()],
        },
        index=pd.Index(list(plan), name="procedure"),
    )


def _attempt(work: Callable[[], Row]) -> Row:
    """Return a procedure's row, or the reason that it could not be computed."""
    try:
        return work()
    except Exception as error:  # The other rows are still worth having.
        return None, f"not computed: {str(error) or type(error).__name__}"


class _Runs:
    """Runs the procedures, and shares the passes that several of them need."""

    def __init__(
        self,
        source: Source,
        solution: Solution,
        pvalues: Floats,
        to_pvalue: Callable[[Floats], Floats],
    ) -> None:
        self._floor = _statistic_at(to_pvalue, Tuning().max_pvalue)
        # The envelope needs the most values, and they serve the others too if they fit.
        with suppress(TooLargeError):
            source = Held(source, self._floor)
        self._source, self._solution, self._levels = source, solution, solution.levels
        self._pvalues, self._to_pvalue = pvalues, to_pvalue
        self._alpha, self._gamma = float(self._levels.alpha), float(self._levels.gamma)
        self._tail = Tail(source)
        expected = int(self._levels.allowed(np.count_nonzero(solution.reject)))
        self._kth = KthLargest(source, self._levels, 2 * expected + 32)
        self._fwer = f"P(any false discovery) <= {self._alpha:g}"
        self._fdx = f"P(FDP > {self._gamma:g}) <= {self._alpha:g}"
        self._nested = f"P(FDP > {self._gamma:g} among the top k, for any k) <= {self._alpha:g}"
        self._bounds = f"{self._fdx}, with other bounds for other lists"

    def single_step(self) -> Row:
        return self._tail.rejections(self._levels.quantile(self._solution.crossings)), self._nested

    def own_method(self) -> Row:
        solution, guarantee = self._solution, self._nested
        if not solution.guaranteed:
            guarantee = self._unproven()
        elif not solution.complete:
            guarantee += "; stopped by its budget"
        return int(solution.reject.sum()), guarantee

    def maxt(self, step_down: bool) -> Row:
        if step_down and not isinstance(self._source, Held):
            return self._tail.rejections(step_down_maxt(self._source, self._levels)[0]), self._fwer
        tail, max_exceedances = self._tail, self._levels.max_exceedances(self._source.n_rows)
        done, count = 0, tail.rejections(self._kth(1))
        while step_down and done < count < len(tail.falling):
            step = exact_step(tail, 1, partial(Step, tail, max_exceedances, count, 0, 1))
            done, count = count, tail.rejections(step.least)
        return count, self._fwer

    def romano_wolf(self, step_down: bool) -> Row:
        subsets = self._subsets()
        threshold = find_threshold(
            self._tail, self._levels, self._kth, subsets if step_down else None
        )
        return self._tail.rejections(threshold), self._unproven() if subsets.drawn else self._fdx

    def envelope(self, iterative: bool) -> Row:
        envelope, subsets = self._envelope, self._subsets()
        _, passing = envelope.passing(
            envelope.iterate(subsets) if iterative else envelope.single_step
        )
        count = int(np.flatnonzero(passing).max(initial=-1)) + 1
        return count, self._unproven() if subsets.drawn else self._bounds

    def fixed(self) -> Row:
        threshold = _statistic_at(self._to_pvalue, _FIXED_PVALUE)
        false = find_bound(self._source, self._levels, threshold)
        return self._tail.rejections(threshold), (
            f"P(more than {false:,} false among those with p <= {_FIXED_PVALUE}) <= {self._alpha:g}"
        )

    def lehmann_romano(self) -> Row:
        result = lehmann_romano(self._pvalues, alpha=self._alpha, gamma=self._gamma)
        return int(result.reject.sum()), self._fdx

    def katsevich_ramdas(self) -> Row:
        if self._alpha > KATSEVICH_RAMDAS_ALPHA:
            return None, f"does not apply: it needs alpha <= {KATSEVICH_RAMDAS_ALPHA}"
        result = katsevich_ramdas(self._pvalues, alpha=self._alpha, gamma=self._gamma)
        return int(result.reject.sum()), self._bounds

    def holm(self) -> Row:
        return self._statsmodels("holm"), self._fwer

    def fdr(self) -> Row:
        return self._statsmodels("fdr_bh"), f"mean FDP <= {self._alpha:g}; no bound on this list's"

    @cached_property
    def _envelope(self) -> Envelope:
        return Envelope(Tail(self._source), self._levels, self._to_pvalue, self._floor, Tuning())

    def _statsmodels(self, method: str) -> int:
        if np.isnan(self._pvalues).any():
            raise ValueError("some p-values are NaN")
        return int(multipletests(self._pvalues, self._alpha, method)[0].sum())

    def _subsets(self) -> Subsets:
        return Subsets(self._solution.method.n_subsets, self._solution.method.seed)

    def _unproven(self) -> str:
        return f"none: approximated by {self._solution.method.n_subsets:,} random subsets a step"


def _statistic_at(to_pvalue: Callable[[Floats], Floats], pvalue: float) -> float:
    """Return the largest statistic whose p-value is above `pvalue`, by bisection."""

    def weak(statistic: float) -> bool:
        return bool(to_pvalue(np.array([statistic]))[0] > pvalue)

    steps = [0.0, *(2.0**power for power in range(0, 1024, 4))]
    low = next((-step for step in steps if weak(-step)), -np.inf)
    high = next((step for step in steps if not weak(step)), np.inf)
    while low < (middle := low / 2 + high / 2) < high:
        low, high = (middle, high) if weak(middle) else (low, middle)
    return low if high < np.inf else high
