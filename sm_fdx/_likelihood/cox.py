"""Cox's partial likelihood and its score residuals, with strata, ties and delayed entry.

statsmodels' own residuals take quadratic time, and are Breslow's whatever the model's ties.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._glm.groups import Groups


class PartialLikelihood:
    """As in ``PHReg``, a row is at risk from its `entry` to its `time`, both included.

    A *slot* is one time at which a stratum has events. Arrays have the rows on their last axis.
    """

    def __init__(
        self,
        exog: Floats,
        offset: Floats,
        time: Floats,
        event: Bools,
        entry: Floats,
        strata: Ints,
        efron: bool,
    ) -> None:
        ranks = np.unique(np.concatenate([entry, time]), return_inverse=True)[1].reshape(2, -1)
        width = int(ranks.max()) + 1
        first, last = strata * width + ranks
        slots = np.unique(last[event])
        self._strata, self._stratum_of_slot = Groups(strata), slots // width
        self._event, self._offset = event, offset
        self._x = exog.T - self._strata.spread(self._strata.sum(exog.T) / self._strata.counts)
        # Each row's last slot, and the last before it enters. One more slot stands for none.
        last, before = np.searchsorted(slots, last, "right") - 1, np.searchsorted(slots, first) - 1
        self._at_risk = last > before
        slot_strata = np.append(self._stratum_of_slot, -1)
        self._last, self._before = (
            Groups(
                np.where(self._at_risk & (slot_strata[x] == strata), x, len(slots)), len(slots) + 1
            )
            for x in (last, before)
        )
        self._deaths = deaths = Groups(last[event], len(slots))
        # Efron takes a growing share of the tied events out of the risk set.
        place = pd.Series(deaths.codes).groupby(deaths.codes).cumcount().to_numpy()
        self._efron_share = efron * place / deaths.spread(deaths.counts)

    def count_comparisons(self) -> int:
        """Count the rows of each stratum's largest risk set, less one for each further stratum."""
        sizes = self._risk(1.0 * self._at_risk[None])[0]
        largest = pd.Series(sizes).groupby(self._strata.codes[self._event]).max()
        return round(largest.sum()) - len(largest) + 1

    def loglike(self, params: Floats) -> float:
        """Return the log of the partial likelihood."""
        eta = self._predictor(params)
        return float((eta[self._event] - np.log(self._risk(np.exp(eta)[None])[0])).sum())

    def scores(self, params: Floats) -> Floats:
        """Return the score residuals, rows by parameters."""
        x, event, deaths = self._x, self._event, self._deaths
        w = np.exp(self._predictor(params))
        sums = self._risk(np.vstack([w, w * x]))
        # For each event: the increment of the hazard, then that times the risk set's mean of x.
        increments = sums / sums[0] / sums[0]
        total = np.pad(self._cumulate(deaths.sum(increments), 1), [(0, 0), (0, 1)])
        hazard = self._last.spread(total) - self._before.spread(total)
        hazard[:, event] -= deaths.spread(deaths.sum(increments * self._efron_share))
        residuals = w * (hazard[1:] - x * hazard[0])
        means = deaths.sum(sums[1:] / sums[0]) / deaths.counts
        residuals[:, event] += x[:, event] - deaths.spread(means)
        return residuals.T

    def _predictor(self, params: Floats) -> Floats:
        """Return the linear predictor less its stratum's maximum, so that exp cannot overflow."""
        eta = np.where(self._at_risk, params @ self._x + self._offset, -np.inf)
        top = np.full(self._strata.size, -1e300)
        np.maximum.at(top, self._strata.codes, eta)
        return eta - self._strata.spread(top)

    def _risk(self, values: Floats) -> Floats:
        """Sum over the risk set of each event."""
        changes = self._last.sum(values) - self._before.sum(values)
        tied = self._deaths.sum(values[:, self._event])
        sums = self._cumulate(changes[:, :-1], -1)
        return self._deaths.spread(sums) - self._efron_share * self._deaths.spread(tied)

    def _cumulate(self, values: Floats, way: int) -> Floats:
        """Sum along each stratum's slots by themselves, so that small sums keep their digits."""
        values = values[:, ::way]
        if self._strata.size == 1:
            return values.cumsum(axis=1)[:, ::way]
        by_stratum = pd.DataFrame(values.T).groupby(self._stratum_of_slot[::way], sort=False)
        return by_stratum.cumsum().to_numpy().T[:, ::way]
