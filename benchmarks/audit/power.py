"""A study's power, beside that of the yardstick on the same responses."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from audit.case import ALPHA, Case
from audit.yardstick import holm

#: The operations that a study's yardstick may spend on null responses, and the most for one.
_BUDGET, _MOST_COST = 3e8, 1e7
#: The yardstick holds its error rate if its null p-values are at most this much too often small.
_EXCESS = 1.5
#: A study has so many effects planted, in at most so many runs; a suspect has more.
_EFFECTS, _MOST_RUNS = 36, 12


@dataclass
class Planted:
    """Runs in which the first few responses have an effect that is found two times in three."""

    case: Case
    test: Any
    _runs: list[tuple[Any, float, int]] = field(default_factory=list)

    @classmethod
    def of(cls, case: Case) -> Planted | None:
        test = case.yardstick()
        return None if test is None or not 0 < test.cost <= _MOST_COST else cls(case, test)

    @property
    def count(self) -> int:
        """Too few for gamma to allow a false discovery, so that Holm's rule has the same aim."""
        return min(max(self.case.n_responses // 10, 2), 8, self.case.n_responses)

    def _draw(self, stream: int, sizes: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the p-values of independent responses, and Bonferroni's level in this study."""
        rng = np.random.default_rng([self.case.seed, stream])
        pvalues = self.test(self.case.but(rho=0.0).responses(rng, sizes))
        tested = max(np.count_nonzero(~np.isnan(pvalues)) / len(pvalues), 1)
        return pvalues[:, ~np.isnan(pvalues).all(axis=0)], ALPHA / self.case.n_responses / tested

    def holds(self) -> bool:
        """Look as far into the null tail, up to Bonferroni's level, as 20 expected values allow."""
        count = int(np.clip(_BUDGET / self.test.cost, 60, 200 * max(self.case.n_responses, 3)))
        pvalues, level = self._draw(4, np.zeros(count))
        if not (pvalues := pvalues[~np.isnan(pvalues)]).size:
            return False
        level = max(level, min(20 / pvalues.size, 0.1))
        return bool(np.mean(pvalues <= level) <= _EXCESS * level)

    @cached_property
    def size(self) -> float:
        """Try a ladder of sizes. As many rungs lie below the median size as effects are missed."""
        rungs = int(np.clip(_BUDGET / 5 / self.test.cost, 12, 200))
        ladder = np.array([self.case.size(t) for t in (1.5, 20)])
        ladder = np.geomspace(min(ladder[0], ladder[1] / 3, key=abs), ladder[1], rungs)
        pvalues, level = self._draw(5, ladder)
        missed = (1 - (pvalues <= level).mean(axis=1)).sum() if pvalues.size else rungs
        # A t test's power rises from a half to two thirds when the effect grows by an eighth.
        return float(ladder[min(int(missed), rungs - 1)] * 1.125)

    def _run(self, number: int) -> tuple[Any, float, int]:
        """Return a run's responses, the yardstick's true discoveries, and how many there can be."""
        if number == len(self._runs):
            rng = np.random.default_rng([self.case.seed, 3, number])
            sizes = self.size * (np.arange(self.case.n_responses) < self.count)
            y = self.case.responses(rng, sizes)
            # The null responses are almost never rejected, so only their number matters.
            own = self.test(y.iloc[:, : self.count])
            others = np.tile(np.where(np.isnan(own).all(axis=0), np.nan, 1.0), (len(sizes), 1))
            rejected = holm(np.vstack([own, others[self.count :]]), ALPHA)
            self._runs.append((y, rejected.sum(), own.size))
        return self._runs[number]

    def power(self, case: Case) -> tuple[dict[str, Any], list[Any]]:
        """Fit `case` to the runs. Return the counts, and the warnings that most runs got."""
        first = min(-(-_EFFECTS // self.count), _MOST_RUNS // (1 + case.slow))
        counts, codes, warnings = Counter(), Counter(), {}
        for number in range((2 if case.slow else 4) * first):
            if number == first and counts["ours"] >= 0.7 * counts["yardstick"]:
                break
            y, theirs, effects = self._run(number)
            counts.update(yardstick=int(theirs), effects=effects, runs=1, ours=0, warned=0)
            try:
                res = case.but(n_resamples=199).fit(y, number)
            except ValueError:
                # Large effects can separate every response. That finds nothing, but not silently.
                counts.update(warned=1)
                continue
            planted = res.reject.index.get_level_values(0).isin(y.columns[: self.count])
            own = {x.code: x for x in res.notices if x.is_warning}
            counts.update(ours=int(res.reject[planted].sum()))
            counts.update(warned=int(any(x.kind in ("power", "error-rate") for x in own.values())))
            codes.update(own.keys())
            warnings |= own
        usual = [x for code, x in warnings.items() if 2 * codes[code] >= counts["runs"]]
        return {**counts, "codes": [x.code for x in usual]}, usual
