"""What each of statsmodels' model classes is. A new kind of model is a function and a line here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from statsmodels.discrete import conditional_models, count_model, discrete_model, truncated_model
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.genmod import families
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.regression.linear_model import GLS, OLS, WLS

from sm_fdx._base.meaning import link_scale
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.families import Family, as_family
from sm_fdx._glm.groups import Groups
from sm_fdx._likelihood.newton import Likelihood
from sm_fdx._study.fitted import likelihoods
from sm_fdx._study.fitted.likelihoods import codes, numbers

# Matched sets that are fewer and larger than this leave too little to flip, so their rows flip.
_FEW_SETS, _LARGE_SET = 30, 10
# A subclass that has its own version of one of these is another model.
_DEFINING = ("loglike", "loglikeobs", "score", "score_obs", "whiten")


@dataclass(frozen=True)
class GLMData:
    """What a GLM needs beside its design. `inputs` are named as `MultiGLM` names them.

    `counts` are the frequency weights.
    """

    family: Family
    y: Floats
    inputs: dict[str, Floats]
    counts: Floats

    @property
    def weights(self) -> Floats:
        """How much each row counts."""
        return self.inputs["var_weights"] * self.counts


@dataclass(frozen=True)
class Kind:
    """A model as the tests see it: the `data` of a GLM, or else a likelihood.

    Attributes
    ----------
    scale : str
        Of the coefficients of the design's columns; one of the `SCALES`.
    first : int
        The place of the first of those among the parameters.
    other_scales : dict
        By place, those of the other parameters that are known. None marks one that has no test.
    equations : list
        If the design's columns are there several times, the name of each time.
    names : list or None
        The parameters' names, where statsmodels' own will not do.
    clusters : ndarray or None
        The labels of the rows that the model itself takes to be dependent.
    strata : ndarray or None
        The levels whose effects the likelihood conditions away.
    n_informative : int or None
        How many observations the information rests on, if that is not the number of rows.
    dispersion : float
        The ``alpha`` of a variance ``mu + alpha * mu**2``.
    """

    name: str
    data: GLMData | Likelihood
    scale: str = "parameter"
    first: int = 0
    other_scales: dict[int, str | None] = field(default_factory=dict)
    equations: list[str] = field(default_factory=list)
    names: list[str] | None = None
    clusters: Any = None
    strata: Ints | None = None
    n_informative: int | None = None
    dispersion: float = np.nan


def _glm(model: Any, family: Any, weights: Floats) -> Kind:
    # statsmodels holds the log of the exposure.
    inputs = {"offset": numbers(model, "offset", 0.0) + numbers(model, "exposure", 0.0)}
    counts, found = numbers(model, "freq_weights", 1.0), as_family(family)
    inputs["var_weights"] = weights * (counts > 0)
    data = GLMData(found, np.asarray(model.endog, float), inputs, counts)
    return Kind(found.name, data, link_scale(found.link_name))


def _least_squares(model: Any, params: Floats, columns: list[Any]) -> Kind:
    return _glm(model, None, numbers(model, "weights", 1.0) / numbers(model, "sigma", 1.0))


def _generalized(model: Any, params: Floats, columns: list[Any]) -> Kind:
    weights = numbers(model, "var_weights", 1.0) * numbers(model, "n_trials", 1.0)
    return _glm(model, model.family, weights)


def _gee(model: Any, params: Floats, columns: list[Any]) -> Kind:
    return replace(_glm(model, model.family, numbers(model, "weights", 1.0)), clusters=model.groups)


def _discrete(family: Any) -> Callable[[Any, Floats, list[Any]], Kind]:
    return lambda model, params, columns: _glm(model, family, np.ones(len(model.endog)))


def _ordered(model: Any, params: Floats, columns: list[Any]) -> Kind:
    name, scale = {
        "logistic": ("Ordered logit", "ordered log odds"),
        "norm": ("Ordered probit", "ordered probit"),
    }.get(getattr(model.distr, "name", ""), ("Ordered", "latent"))
    return Kind(name, likelihoods.ordered(model, params), scale)


def _beta(model: Any, params: Floats, columns: list[Any]) -> Kind:
    link = link_scale(type(model.link).__name__)
    scale = "logit of the mean" if link == "logit" else link
    return Kind("Beta", likelihoods.own_likelihood(model, params), scale)


def _counts(name: str, scale: str) -> Callable[[Any, Floats, list[Any]], Kind]:
    def read(model: Any, params: Floats, columns: list[Any]) -> Kind:
        first = getattr(model, "k_inflate", 0)
        others: dict[int, str | None] = dict.fromkeys(range(first + len(columns), len(params)))
        if first:
            others |= dict.fromkeys(range(first), f"excess zero {model.inflation}")
        alpha = max(params[-1], 0.0) if likelihoods.power(model) == 2 else np.nan
        return Kind(name, likelihoods.counts(model, params), scale, first, others, dispersion=alpha)

    return read


def _hurdle(model: Any, params: Floats, columns: list[Any]) -> Kind:
    first, k = likelihoods.zero_part(model), len(columns)
    others: dict[int, str | None] = dict.fromkeys(
        [*range(k, first), *range(first + k, len(params))]
    )
    others |= dict.fromkeys(range(k), "hurdle")
    # statsmodels calls a hurdle model's columns x1, x2 and so on, whatever they were called.
    names = [f"zm_{name}" for name in [*columns, "alpha"][:first]] + [*columns, "alpha"]
    found = likelihoods.hurdle(model, params)
    return Kind("Hurdle", found, "count part", first, others, names=names[: len(params)])


def _multinomial(model: Any, params: Floats, columns: list[Any]) -> Kind:
    base, *others = model._ynames_map.values()
    equations = [f"{level} vs {base}" for level in others]
    names = [f"{column} ({equation})" for equation in equations for column in columns]
    found = likelihoods.own_likelihood(model, params)
    return Kind("Multinomial logit", found, "category log odds", equations=equations, names=names)


def _conditional_logit(model: Any, params: Floats, columns: list[Any]) -> Kind:
    sets = Groups(codes(model.groups))
    cases = sets.sum(np.asarray(model.endog, float))
    whole = sets.size >= _FEW_SETS or sets.counts.mean() <= _LARGE_SET
    return Kind(
        "Conditional logit",
        likelihoods.conditional_logit(model, params),
        "logit",
        clusters=model.groups if whole else None,
        strata=sets.codes,
        n_informative=int(np.minimum(cases, sets.counts - cases).sum()),
    )


def _cox(model: Any, params: Floats, columns: list[Any]) -> Kind:
    return Kind(
        "Cox",
        likelihoods.cox(model, params),
        "log hazard",
        strata=None if model.strata is None else codes(model.strata),
        n_informative=int((model.status == 1).sum()),
    )


_NEGBIN = "Negative binomial"
_KINDS: dict[type, Callable[[Any, Floats, list[Any]], Kind]] = {
    OLS: _least_squares,
    WLS: _least_squares,
    GLS: _least_squares,
    GLM: _generalized,
    GEE: _gee,
    discrete_model.Logit: _discrete("binomial"),
    discrete_model.Probit: _discrete(families.Binomial(families.links.Probit())),
    discrete_model.Poisson: _discrete("poisson"),
    discrete_model.NegativeBinomial: _counts(_NEGBIN, "log"),
    discrete_model.NegativeBinomialP: _counts(_NEGBIN, "log"),
    discrete_model.GeneralizedPoisson: _counts("Generalized Poisson", "log"),
    discrete_model.MNLogit: _multinomial,
    count_model.ZeroInflatedPoisson: _counts("Zero-inflated Poisson", "count part"),
    count_model.ZeroInflatedNegativeBinomialP: _counts(
        "Zero-inflated negative binomial", "count part"
    ),
    count_model.ZeroInflatedGeneralizedPoisson: _counts(
        "Zero-inflated generalized Poisson", "count part"
    ),
    truncated_model.TruncatedLFPoisson: _counts("Truncated Poisson", "count part"),
    truncated_model.TruncatedLFNegativeBinomialP: _counts(
        "Truncated negative binomial", "count part"
    ),
    truncated_model.HurdleCountModel: _hurdle,
    conditional_models.ConditionalLogit: _conditional_logit,
    OrderedModel: _ordered,
    BetaModel: _beta,
    PHReg: _cox,
}


def find_kind(model: Any, params: Floats, columns: list[Any]) -> Kind | None:
    """Return what a model with these design `columns` is, or None if it has no scores for rows."""
    own = type(model)
    for known in (parent for parent in own.__mro__ if parent in _KINDS):
        if all(getattr(own, name, None) is getattr(known, name, None) for name in _DEFINING):
            return _KINDS[known](model, params, columns)
    try:
        model.loglike(params)
        shape = np.shape(model.score_obs(params))
    except (AttributeError, NotImplementedError, TypeError):
        return None
    # statsmodels' differences of a single parameter come as a vector.
    if shape not in ((len(model.endog), len(params)), (len(model.endog) * len(params),)):
        return None
    return Kind(own.__name__, likelihoods.own_likelihood(model, params))
