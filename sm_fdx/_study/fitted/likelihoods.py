"""Each kind of model that is not a GLM, as a likelihood with a score for every row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.discrete import discrete_model, truncated_model

from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._likelihood.conditional import ConditionalLikelihood
from sm_fdx._likelihood.cox import PartialLikelihood
from sm_fdx._likelihood.newton import Likelihood
from sm_fdx._likelihood.ordered import OrderedLikelihood
from sm_fdx._study.fitted.copying import OwnModel

# Shares by which a dispersion raises the Poisson variance. Below the first, statsmodels' negative
# binomial is mostly rounding. A search starts from at least the second.
_LEAST_EXCESS, _STARTING_EXCESS = 1e-4, 0.1


def numbers(model: Any, name: str, default: float) -> Floats:
    """Return one of a model's vectors, which it may lack or hold as a scalar."""
    value = getattr(model, name, None)
    return np.zeros(len(model.endog)) + (
        default if value is None else np.ravel(value).astype(float)
    )


def own_likelihood(model: Any, params: Floats) -> Likelihood:
    """Return the likelihood that the model's own `loglike` and scores define."""
    return _as_likelihood(OwnModel(model, params), params)


def _as_likelihood(terms: Any, params: Floats) -> Likelihood:
    """Join a `loglike` and `scores` with the user's estimate, which may not be finite."""
    start = params.copy() if np.isfinite(params).all() else np.zeros(len(params))
    return Likelihood(terms.loglike, terms.scores, params, start)


def ordered(model: Any, params: Floats) -> Likelihood:
    """Use exact scores. statsmodels takes two likelihoods for each parameter."""
    cdf, pdf = model.distr.cdf, model.distr.pdf
    # scipy's frozen distributions spend most of their time on checks.
    if type(model.distr) is type(stats.logistic):
        cdf, pdf = special.expit, _logistic_density
    elif type(model.distr) is type(stats.norm):
        cdf, pdf = special.ndtr, _normal_density
    exog, y = np.array(model.exog, float), np.array(model.endog, np.intp)
    return _as_likelihood(
        OrderedLikelihood(exog, numbers(model, "offset", 0.0), y, cdf, pdf), params
    )


def _logistic_density(x: Floats) -> Floats:
    return 0.5 / (1 + np.cosh(x))


def _normal_density(x: Floats) -> Floats:
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def cox(model: Any, params: Floats) -> tuple[Likelihood, int]:
    """Return the partial likelihood, and count the rows that it compares."""
    partial_likelihood = PartialLikelihood(
        np.asarray(model.exog, float),
        numbers(model, "offset", 0.0),
        np.asarray(model.endog, float),
        model.status == 1,
        numbers(model, "entry", 0.0),
        np.zeros(len(model.endog), np.intp) if model.strata is None else codes(model.strata),
        model.ties == "efron",
    )
    return _as_likelihood(partial_likelihood, params), partial_likelihood.count_comparisons()


def conditional_logit(model: Any, params: Floats) -> Likelihood:
    """Return the conditional likelihood."""
    exog, y = np.array(model.exog, float), np.array(model.endog, float)
    offset, sets = numbers(model, "offset", 0.0), codes(model.groups)
    return _as_likelihood(ConditionalLikelihood(exog, offset, y, sets), params)


def codes(labels: Any) -> Ints:
    """Number some labels in the order in which they appear."""
    return pd.factorize(np.asarray(labels), use_na_sentinel=False)[0].astype(np.intp)


def counts(model: Any, params: Floats) -> Likelihood:
    """Return the likelihood of a count model, zero-inflated and truncated ones included."""
    likelihood = _as_likelihood(_copy_count_model(model, params), params)
    # With no excess zeros the estimate lies on a plateau, where the null fit need not.
    likelihood.start[: getattr(model, "k_inflate", 0)] = 0.0
    return _bounded(likelihood, {len(params) - 1: model})


def _copy_count_model(model: Any, params: Floats) -> OwnModel:
    """Copy a count model, and check its scores away from the edge of its dispersion."""
    probe = params.copy()
    if power(model) is not None:
        probe[-1] = np.fmax(probe[-1], _STARTING_EXCESS * _dispersion_unit(model))
    return OwnModel(model, probe)


def _dispersion_unit(model: Any) -> float:
    """Return the dispersion that doubles the Poisson variance at the mean count, or at 1."""
    return max(model.endog.mean(), 1.0) ** (1 - (power(model) or 0))


@dataclass(frozen=True)
class _Hurdle:
    """The two parts of a hurdle model. The `zeros` part has the `first` parameters."""

    zeros: OwnModel
    counts: OwnModel
    first: int
    positive: Bools

    def loglike(self, params: Floats) -> float:
        return self.zeros.loglike(params[: self.first]) + self.counts.loglike(params[self.first :])

    def scores(self, params: Floats) -> Floats:
        """Put the scores into the rows' order, which statsmodels does not."""
        scores, first = np.zeros((len(self.positive), len(params))), self.first
        scores[np.argsort(self.positive, kind="stable"), :first] = self.zeros.scores(params[:first])
        scores[self.positive, first:] = self.counts.scores(params[first:])
        return scores


def hurdle(model: Any, params: Floats) -> Likelihood:
    """Return the likelihood of both parts."""
    first = zero_part(model)
    parts = (
        _copy_count_model(model.model1, params[:first]),
        _copy_count_model(model.model2, params[first:]),
    )
    likelihood = _as_likelihood(_Hurdle(*parts, first, model.endog > 0), params)
    return _bounded(likelihood, {first - 1: model.model1, len(params) - 1: model.model2})


def zero_part(model: Any) -> int:
    """Count the parameters of a hurdle model's first part."""
    return int(model.exog.shape[1]) + (power(model.model1) is not None)


def power(model: Any) -> float | None:
    """Return ``p`` if the variance is ``mu + alpha * mu**p`` with an estimated ``alpha > 0``."""
    model = getattr(model, "model_main", model)
    if isinstance(model, discrete_model.NegativeBinomial):
        return {"nb1": 1, "nb2": 2}.get(model.loglike_method)
    return model.parameterization if isinstance(model, discrete_model.NegativeBinomialP) else None


def used_rows(model: Any) -> Ints:
    """Return which of the rows that statsmodels read the model has kept."""
    y = model.data.endog
    truncated = isinstance(model, truncated_model.TruncatedLFGeneric)
    return np.flatnonzero(y > model.truncation) if truncated else np.arange(len(y))


@dataclass(frozen=True)
class _Logged:
    """A likelihood in which the parameters at `places` are their `floors` plus an exponential.

    Counts that are not overdispersed put the maximum on the edge, and this moves the edge away.
    """

    loglike_of: Callable[[Floats], float]
    scores_of: Callable[[Floats], Floats]
    places: Ints
    floors: Floats

    def _natural(self, params: Floats) -> Floats:
        natural = params.copy()
        natural[self.places] = self.floors + np.exp(params[self.places])
        return natural

    def loglike(self, params: Floats) -> float:
        return self.loglike_of(self._natural(params))

    def scores(self, params: Floats) -> Floats:
        scores = self.scores_of(self._natural(params))
        scores[:, self.places] *= np.exp(params[self.places])
        return scores


def _bounded(likelihood: Likelihood, parts: dict[int, Any]) -> Likelihood:
    """Keep the dispersions positive. Each of the `parts` has its last parameter at its key."""
    places = np.array([j for j, part in parts.items() if power(part) is not None])
    if not len(places):
        return likelihood
    units = np.array([_dispersion_unit(parts[j]) for j in places])
    logged = _Logged(likelihood.loglike, likelihood.scores, places, _LEAST_EXCESS * units)
    estimate, start = likelihood.estimate.copy(), likelihood.start.copy()
    estimate[places] = np.log(np.fmax(estimate[places] - logged.floors, logged.floors))
    start[places] = np.log(np.fmax(start[places], _STARTING_EXCESS * units))
    return Likelihood(logged.loglike, logged.scores, estimate, start, likelihood.value)
