"""Responses whose means are exactly those of the model, whatever else is odd about them.

All start from standard normal noise, which holds the dependence between rows and responses.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special, stats


def _lognormal(z, sigma):
    """Return noise of mean 1."""
    return np.exp(sigma * z - sigma**2 / 2)


def _floored(z, floor=-0.25):
    return np.maximum(z, floor) - floor * special.ndtr(floor) - stats.norm.pdf(floor)


#: Errors of mean 0 and variance near 1.
SHAPES = {
    "normal": lambda z, rng: z,
    "heavy": lambda z, rng: z / np.sqrt(rng.chisquare(3, z.shape)),
    "outliers": lambda z, rng: z * np.where(rng.random(z.shape) < 0.03, 6, 1) / 1.43,
    "skewed": lambda z, rng: -special.log_ndtr(z) - 1,
    "lognormal": lambda z, rng: (_lognormal(z, 1.0) - 1) / 1.31,
    "tied": lambda z, rng: np.clip(np.rint(z), -2, 2),
    "floored": lambda z, rng: _floored(z) / 0.67,
}
#: These keep their ties only if nothing else moves the mean or the spread.
TIED = ("tied", "floored")


@dataclass(frozen=True)
class Outcome:
    """A `law` of `draw`, its mean at a linear predictor of 0, and how noisy it is."""

    law: str = "gaussian"
    shape: str = "normal"
    level: float = 0.0
    sigma: float = 1.0

    @property
    def linear(self) -> bool:
        return self.law == "gaussian"

    @property
    def scale(self) -> float:
        """About the noise of one row, on the scale of the link."""
        if self.law in ("binary", "trials"):
            return (self.level * (1 - self.level) * (1 if self.law == "binary" else 6)) ** -0.5
        return np.sqrt(self.sigma**2 + (1 / self.level if self.law == "counts" else 0))

    def draw(self, rng, eta, z, spread, trials=None):
        """Return rows by responses; `spread` multiplies each row's noise where the law allows."""
        sigma = self.sigma * spread
        if self.linear:
            return self.level + eta + sigma * SHAPES[self.shape](z, rng)
        if self.law in ("binary", "trials"):
            cut = special.ndtri(special.expit(eta + special.logit(self.level)))
            if self.law == "binary":
                return (z < cut) * 1.0
            return rng.binomial(trials, special.ndtr(cut * np.sqrt(1 + sigma**2) + sigma * z)) * 1.0
        mean = self.level * np.exp(eta.clip(max=12)) * _lognormal(z, np.minimum(sigma, 1.5))
        if self.law == "counts":
            return rng.poisson(mean) * 1.0
        return mean * (rng.random(z.shape) < 0.6) / 0.6 if self.law == "spending" else mean
