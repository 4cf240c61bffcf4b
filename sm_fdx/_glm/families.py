"""statsmodels' families and links, on arrays with one response to a row."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special
from statsmodels.base.model import Model
from statsmodels.genmod import families as sm
from statsmodels.genmod.families import links

from sm_fdx._base.typing import Floats
from sm_fdx._glm.names import BINARY, NAMED, family_name


class Family:
    """Any family and link, through statsmodels' own functions.

    `alpha`, a column of negative binomial dispersions, matters only to `Counts`.
    """

    #: Whether a small Newton step is sure to stay in range and to lower the loss.
    safe_small_steps = False
    estimates_dispersion = False

    def __init__(self, family: sm.Family) -> None:
        self.binomial = isinstance(family, sm.Binomial)
        # A used Binomial remembers the trial counts of its last model.
        self._family = sm.Binomial(family.link, check_link=False) if self.binomial else family
        self.link = family.link
        self.name = type(family).__name__
        self.link_name = type(family.link).__name__
        self.log_link = isinstance(self.link, links.Log)
        self.power_link = isinstance(self.link, links.Power)
        gaussian = isinstance(family, sm.Gaussian)
        self.linear = gaussian and self.power_link and self.link.power == 1
        self.unit_phi = isinstance(family, sm.Poisson | sm.Binomial)
        self.unit_scale = self.unit_phi or isinstance(family, sm.NegativeBinomial)
        power = getattr(family.variance, "power", 0)
        self.nonnegative = self.unit_scale or power > 0
        self.positive = power >= 2
        self._escapes = self._find_escapes()

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for families that fit alike; statsmodels' own objects never compare equal."""
        parts = (self._family, self._family.variance, self.link)
        if not all(type(part).__module__.startswith("statsmodels") for part in parts):
            return (id(self),)
        settings = (
            getattr(part, name, None) for part in parts for name in ("power", "alpha", "dbn")
        )
        return (self.name, self.link_name, self.estimates_dispersion, *settings)

    def _find_escapes(self) -> dict[float, float]:
        """Map each end of the response's range to the sign of the predictor that tends to it."""
        with np.errstate(all="ignore"):
            limits = {sign: self.link.inverse(np.array([sign * 1e30]))[0] for sign in (1.0, -1.0)}
        edges = [0.0, 1.0] if self.binomial else [0.0] if self.nonnegative else []
        return {edge: s for edge in edges for s, mu in limits.items() if abs(mu - edge) < 1e-9}

    def escape(self, y: Floats) -> Floats:
        """Return the direction in which a diverging predictor fits each `y` perfectly, or 0."""
        signs = np.zeros(y.shape, dtype=np.int8)
        for edge, sign in self._escapes.items():
            signs += (y == edge).view(np.int8) * np.int8(sign)
        return signs

    def start(self, y: Floats, mean: Floats) -> Floats:
        """Return a first linear predictor, close to the data."""
        mu = (y + mean) / 2
        if not self.nonnegative and not self.linear:
            mu = np.where(mu * mean > 0, mu, mean)
        return self.link(mu)

    def working(self, y: Floats, eta: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        """Return dmu/deta and y - mu, both over the standard deviation."""
        mu = self.link.inverse(eta)
        sd = np.sqrt(self._family.variance(mu))
        return self._slope(eta) / sd, (y - mu) / sd

    def curvature(self, y: Floats, eta: Floats, alpha: Floats) -> Floats | None:
        """Return observed over expected information, or None where the link makes it 1."""
        if self.linear:
            return None
        mu, variance = self.link.inverse(eta), self._family.variance
        link_curvature = (
            self.link.inverse_deriv2(eta.ravel()).reshape(eta.shape) / self._slope(eta) ** 2
        )
        variance_slope = variance.deriv(mu.ravel()).reshape(mu.shape) / variance(mu)
        ratio = 1 - (y - mu) * (link_curvature - variance_slope)
        # Where the mean has saturated, the row carries no information either way.
        return np.where(np.isfinite(ratio) & (y != mu), ratio, 1.0)

    def newton(self, y: Floats, eta: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        """Return the score and the observed information of each observation."""
        a, r = self.working(y, eta, alpha)
        ratio = self.curvature(y, eta, alpha)
        return a * r, a * a if ratio is None else a * a * ratio

    def loss(self, y: Floats, eta: Floats, alpha: Floats) -> Floats:
        """Return the deviance, up to constants; NaN where the mean is out of range."""
        mu = self.link.inverse(eta)
        valid = np.isfinite(mu)
        if self.nonnegative:
            valid &= (mu >= 0) if 0.0 in self._escapes else (mu > 0)
        if self.binomial:
            valid &= (mu <= 1) if 1.0 in self._escapes else (mu < 1)
        return np.where(valid, self._family.resid_dev(y, mu) ** 2, np.nan)

    def on_edge(self, y: Floats, eta: Floats, mean: Floats) -> Floats:
        """Mark means that are stuck at an end of their range, with no perfect fit there."""
        mu = self.link.inverse(eta)
        # A Gaussian mean under the log link sinks to 0 where the data are negative.
        stuck = (np.abs(mu) < 1e-15 * np.abs(y)) & (not self.nonnegative)
        if self.nonnegative and 0.0 not in self._escapes:
            stuck |= (y == 0) & (mu < 1e-6 * mean)
        if self.binomial and 1.0 not in self._escapes:
            stuck |= (y == 1) & (mu > 1 - 1e-6)
        return stuck

    def _slope(self, eta: Floats) -> Floats:
        slope = self.link.inverse_deriv(eta)
        return np.where(np.isnan(slope) & np.isfinite(eta), 0.0, slope)


class Counts(Family):
    """Poisson and negative binomial with the log link, where speed matters most."""

    safe_small_steps = True

    def __init__(self, family: sm.Family, *, estimate: bool = False) -> None:
        super().__init__(family)
        self.estimates_dispersion = estimate
        if estimate:
            self.name, self.unit_phi = "NegativeBinomial", False

    def working(self, y: Floats, eta: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        """Return dmu/deta and y - mu, both over the standard deviation."""
        mu = np.exp(np.maximum(eta, -700.0))
        sd = np.sqrt(mu + alpha * mu * mu if self.estimates_dispersion else mu)
        return mu / sd, (y - mu) / sd

    def curvature(self, y: Floats, eta: Floats, alpha: Floats) -> Floats | None:
        """Return observed over expected information, or None where it is 1."""
        return (1 + alpha * y) / (1 + alpha * np.exp(eta)) if self.estimates_dispersion else None

    def newton(self, y: Floats, eta: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        """Return the score and the observed information of each observation."""
        mu = np.exp(eta)
        if not alpha.any():
            return y - mu, mu
        shrink = 1 / (1 + alpha * mu)
        return (y - mu) * shrink, mu * shrink * shrink * (1 + alpha * y)

    def loss(self, y: Floats, eta: Floats, alpha: Floats) -> Floats:
        """Return minus the log-likelihood, up to constants."""
        mu = np.exp(eta)
        if alpha.any():
            mu = np.where(alpha > 0, (y + 1 / alpha) * np.log1p(alpha * mu), mu)
        return mu - y * eta


class Logistic(Family):
    """Binomial with the logit link, exact far into both tails."""

    safe_small_steps = True

    def working(self, y: Floats, eta: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        """Return dmu/deta and y - mu, both over the standard deviation."""
        score, information = self.newton(y, eta, alpha)
        sd = np.sqrt(information)
        return sd, score / sd

    def curvature(self, y: Floats, eta: Floats, alpha: Floats) -> None:
        """Return None: the link is canonical."""

    def newton(self, y: Floats, eta: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        """Return the score and the information of each observation."""
        odds = np.exp(np.clip(eta, -700.0, 700.0))
        failure = 1 / (1 + odds)
        success = odds * failure
        return y * failure - (1 - y) * success, success * failure

    def loss(self, y: Floats, eta: Floats, alpha: Floats) -> Floats:
        """Return minus the log-likelihood, up to constants."""
        return np.maximum(eta, 0) - y * eta + special.log1p(np.exp(-np.abs(eta)))


def as_family(family: Any) -> Family:
    """Wrap a statsmodels family, or the name of one."""
    if family is None:
        family = "gaussian"
    if isinstance(family, type) and issubclass(family, sm.Family):
        raise TypeError(f"family must be an instance: write {family.__name__}(), with brackets")
    if isinstance(family, type) and issubclass(family, Model):
        family = family.__name__
    if isinstance(family, str):
        if (name := family_name(family)) == "negbin":
            return Counts(sm.Poisson(), estimate=True)
        family = sm.Binomial(BINARY[name]()) if name in BINARY else NAMED[name]()
    if not isinstance(family, sm.Family):
        raise TypeError(f"family must be a statsmodels family or its name; got {family!r}")
    # Probit and others subclass Logit, so only the exact type will do.
    if type(family) is sm.Binomial and type(family.link) is links.Logit:
        return Logistic(family)
    if type(family) is sm.Poisson and type(family.link) is links.Log:
        return Counts(family)
    return Family(family)
