"""The likelihood of ordered categories, with exact scores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sm_fdx._base.typing import Floats, Ints

# As in statsmodels, this keeps the log of a probability finite.
_LEAST = 1e-20


@dataclass(frozen=True)
class OrderedLikelihood:
    """As in ``OrderedModel``: the slopes, then the first cut, then the logs of the next gaps."""

    exog: Floats
    offset: Floats
    y: Ints
    cdf: Callable[[Floats], Floats]
    pdf: Callable[[Floats], Floats]

    def loglike(self, params: Floats) -> float:
        """Return the log-likelihood."""
        return float(np.log(self._ends(params)[1]).sum())

    def scores(self, params: Floats) -> Floats:
        """Return rows by parameters."""
        (ends, probability), k = self._ends(params), self.exog.shape[1]
        low, high = np.where(np.isfinite(ends), self.pdf(ends), 0.0) / probability
        # Each parameter after the slopes moves its own cut and all later ones.
        cut, rise = np.arange(len(params) - k)[:, None], np.append(1.0, np.exp(params[k + 1 :]))
        moved = high * (self.y >= cut) - low * (self.y > cut)
        return np.hstack([self.exog * (low - high)[:, None], moved.T * rise])

    def _ends(self, params: Floats) -> tuple[Floats, Floats]:
        """Return the limits of each row's latent error, and the probability between them."""
        k = self.exog.shape[1]
        cuts = np.cumsum([params[k], *np.exp(params[k + 1 :])])
        cuts = np.concatenate([[-np.inf], cuts, [np.inf]])
        ends = cuts[self.y + np.arange(2)[:, None]] - (self.exog @ params[:k] + self.offset)
        below = self.cdf(ends)
        return ends, below[1] - below[0] + _LEAST
