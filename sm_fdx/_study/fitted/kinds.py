"""What each of statsmodels' model classes is. A new kind of model is a function and a line here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.discrete import conditional_models, count_model, discrete_model, truncated_model
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.genmod import families
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.regression.linear_model import GLS, OLS, WLS
from statsmodels.regression.mixed_linear_model import MixedLM

from sm_fdx._base.meaning import link_scale
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.correlated import Equations, Whitening
from sm_fdx._glm.families import Family, as_family
from sm_fdx._glm.groups import Groups
from sm_fdx._likelihood.newton import Likelihood
from sm_fdx._study.fitted import dependence, likelihoods
from sm_fdx._study.fitted.copying import copy_family
from sm_fdx._study.fitted.design import find_run
from sm_fdx._study.fitted.likelihoods import codes, numbers

# Matched sets that are fewer and larger than this leave too little to flip, so their rows flip.
_FEW_SETS, _LARGE_SET = 30, 10
# With fewer cases for each parameter, to count only the cases would halve the likelihood ratio.
_CASES_PER_PARAMETER = 2
# A subclass that has its own version of one of these is another model.
_DEFINING = ("loglike", "loglikeobs", "score", "score_obs", "whiten", "cdf", "pdf")


@dataclass(frozen=True)
class GLMData:
    """What a GLM needs beside its design. `inputs` are named as `MultiGLM` names them.

    `counts` are the frequency weights. A mixed model, or a GEE with a working correlation, has a
    `whitening`.
    """

    family: Family
    y: Floats
    inputs: dict[str, Floats]
    counts: Floats
    whitening: Whitening | None = None

    @property
    def weights(self) -> Floats:
        """How much each row counts."""
        return self.inputs["var_weights"] * self.counts

    @property
    def equations(self) -> Equations:
        """The estimating equations, but for the design."""
        return Equations(self.family, self.y, self.weights, self.inputs["offset"], self.whitening)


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
    n_events, n_compared : int or None
        For a likelihood that compares events with other rows: how many events there are, and on
        how many rows its nuisance parameters are estimated.
    dispersion : float
        The ``alpha`` of a variance ``mu + alpha * mu**2``.
    inputs : dict
        The weights, offsets and the like that the class uses, as statsmodels holds them.
    levels : list
        The response's categories, from the lowest, if they are ordered.
    status : ndarray or None
        Of a survival model's rows, in which 1 is an event.
    random_effects : list
        Their names.
    correlation : str or None
        The name of the working correlation, unless that is independence.
    cluster_option : str or None
        The argument of the model's ``fit`` that clusters its standard errors, if it has one.
    failed : bool
        Whether the fit gave no usable covariance of the rows.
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
    n_events: int | None = None
    n_compared: int | None = None
    dispersion: float = np.nan
    inputs: dict[str, Any] = field(default_factory=dict)
    levels: list[Any] = field(default_factory=list)
    status: Floats | None = None
    random_effects: list[str] = field(default_factory=list)
    correlation: str | None = None
    cluster_option: str | None = "cov_type='cluster'"
    failed: bool = False


def _glm(model: Any, family: Any, **inputs: Floats) -> Kind:
    """Describe a GLM with the `inputs` that its class uses. It ignores its other keywords."""
    ones, wrapped = np.ones(len(model.endog)), as_family(family)
    counts = inputs.get("freq_weights", ones)
    weights = inputs.get("var_weights", ones) * inputs.get("trials", ones) * (counts > 0)
    # statsmodels holds the log of the exposure.
    offset = inputs.get("offset", 0 * ones) + inputs.get("exposure", 0.0)
    y = np.array(model.endog, float)
    data = GLMData(wrapped, y, {"offset": offset, "var_weights": weights}, counts)
    return Kind(wrapped.name, data, link_scale(wrapped.link_name), inputs=inputs)


def _offsets(model: Any, *names: str) -> dict[str, Floats]:
    return {name: numbers(model, name, 0.0) for name in names or ("offset", "exposure")}


def _least_squares(result: Any, params: Floats, columns: list[Any]) -> Kind:
    model = result.model
    if isinstance(model, OLS):
        return _glm(model, None)
    if isinstance(model, WLS):
        return _glm(model, None, var_weights=numbers(model, "weights", 1.0))
    return _glm(model, None, var_weights=1 / numbers(model, "sigma", 1.0))


def _generalized(result: Any, params: Floats, columns: list[Any]) -> Kind:
    model = result.model
    weights = {name: numbers(model, name, 1.0) for name in ("var_weights", "freq_weights")}
    trials = numbers(model, "n_trials", 1.0)
    return _glm(model, copy_family(model.family), trials=trials, **weights, **_offsets(model))


def _gee(result: Any, params: Floats, columns: list[Any]) -> Kind:
    model, weights = result.model, numbers(result.model, "weights", 1.0)
    kind = _glm(model, copy_family(model.family), var_weights=weights, **_offsets(model))
    return _whitened(kind, result, dependence.gee_whitening, type(model.cov_struct).__name__)


def _mixed(result: Any, params: Floats, columns: list[Any]) -> Kind:
    model = result.model
    effects = [*map(str, model.data.exog_re_names if model.k_re else []), *model.exog_vc.names]
    kind = _whitened(_glm(model, None), result, dependence.mixed_whitening, None)
    return replace(kind, name="Linear mixed", random_effects=effects)


def _whitened(
    kind: Kind, result: Any, whiten: Callable[[Any], Whitening | None], correlation: str | None
) -> Kind:
    """Add a model's groups, and the covariance that it has estimated within them."""
    data = kind.data
    assert isinstance(data, GLMData)
    labels = pd.Index(result.model.group_labels, tupleize_cols=False)
    kind = replace(kind, clusters=labels[dependence.group_codes(result.model)].to_numpy())
    try:
        whitening = whiten(result)
    except (np.linalg.LinAlgError, ValueError):
        return replace(kind, failed=True)
    if whitening is None:
        return kind
    return replace(
        kind,
        name=f"{kind.name} GEE",
        data=replace(data, whitening=whitening),
        correlation=correlation,
    )


def _discrete(family: Any, *offsets: str) -> Callable[[Any, Floats, list[Any]], Kind]:
    return lambda result, *_: _glm(result.model, family, **_offsets(result.model, *offsets))


def _ordered(result: Any, params: Floats, columns: list[Any]) -> Kind:
    model = result.model
    name, scale = {
        "logistic": ("Ordered logit", "ordered log odds"),
        "norm": ("Ordered probit", "ordered probit"),
    }.get(getattr(model.distr, "name", ""), ("Ordered", "latent"))
    likelihood, inputs = likelihoods.ordered(model, params), _offsets(model, "offset")
    return Kind(name, likelihood, scale, inputs=inputs, levels=[*model.labels])


def _beta(result: Any, params: Floats, columns: list[Any]) -> Kind:
    model = result.model
    link = link_scale(type(model.link).__name__)
    scale = "logit of the mean" if link == "logit" else link
    return Kind("Beta", likelihoods.own_likelihood(model, params), scale)


def _counts(name: str, scale: str) -> Callable[[Any, Floats, list[Any]], Kind]:
    def read(result: Any, params: Floats, columns: list[Any]) -> Kind:
        model = result.model
        first = getattr(model, "k_inflate", 0)
        others: dict[int, str | None] = dict.fromkeys(range(first + len(columns), len(params)))
        if first:
            others |= dict.fromkeys(range(first), f"excess zero {model.inflation}")
        alpha = max(params[-1], 0.0) if likelihoods.power(model) == 2 else np.nan
        likelihood, inputs = likelihoods.counts(model, params), _offsets(model)
        return Kind(name, likelihood, scale, first, others, dispersion=alpha, inputs=inputs)

    return read


def _hurdle(result: Any, params: Floats, columns: list[Any]) -> Kind:
    model = result.model
    first, k = likelihoods.zero_part(model), len(columns)
    others: dict[int, str | None] = dict.fromkeys(
        [*range(k, first), *range(first + k, len(params))]
    )
    others |= dict.fromkeys(range(k), "hurdle")
    # statsmodels calls a hurdle model's columns x1, x2 and so on, whatever they were called.
    names = [f"zm_{name}" for name in [*columns, "alpha"][:first]] + [*columns, "alpha"]
    likelihood = likelihoods.hurdle(model, params)
    return Kind("Hurdle", likelihood, "count part", first, others, names=names[: len(params)])


def _multinomial(result: Any, params: Floats, columns: list[Any]) -> Kind:
    model = result.model
    base, *others = model._ynames_map.values()
    equations = [f"{level} vs {base}" for level in others]
    names = [f"{column} ({equation})" for equation in equations for column in columns]
    likelihood = likelihoods.own_likelihood(model, params)
    return Kind(
        "Multinomial logit", likelihood, "category log odds", equations=equations, names=names
    )


def _conditional_logit(result: Any, params: Floats, columns: list[Any]) -> Kind:
    model = result.model
    sets = Groups(codes(model.groups))
    cases = sets.sum(np.asarray(model.endog, float))
    fewer = np.minimum(cases, sets.counts - cases)
    scarce = fewer.sum() < _CASES_PER_PARAMETER * (len(params) + 2)
    whole = sets.size >= _FEW_SETS or sets.counts.mean() <= _LARGE_SET
    return Kind(
        "Conditional logit",
        likelihoods.conditional_logit(model, params),
        "logit",
        clusters=np.array(model.groups) if whole else None,
        strata=sets.codes,
        n_events=int(fewer.sum()),
        n_compared=int((sets.counts - 1) @ (fewer > 0)) if scarce else None,
        inputs=_offsets(model, "offset") | {"strata": np.array(model.groups)},
        cluster_option=None,
    )


def _cox(result: Any, params: Floats, columns: list[Any]) -> Kind:
    model = result.model
    strata = {} if model.strata is None else {"strata": np.array(model.strata)}
    likelihood, n_compared = likelihoods.cox(model, params)
    return Kind(
        "Cox",
        likelihood,
        "log hazard",
        strata=None if model.strata is None else codes(model.strata),
        n_events=int((model.status == 1).sum()),
        n_compared=n_compared,
        clusters=_cox_groups(result),
        inputs=_offsets(model, "offset", "entry") | strata,
        status=np.array(model.status, float),
        cluster_option="fit(groups=...)",
    )


def _cox_groups(result: Any) -> Any:
    """Return the groups of a Cox result's robust errors, if it has such errors."""
    model = result.model
    if "groups" in vars(result) or model.groups is None:
        return vars(result).get("groups")
    # Before statsmodels 0.15 only the model keeps them, and they may be those of a later fit.
    robust = model.robust_covariance(result.params)
    same = np.allclose(result.cov_params(), robust, atol=0, equal_nan=True)
    return model.groups if same else None


_NEGBIN = "Negative binomial"
_KINDS: dict[type, Callable[[Any, Floats, list[Any]], Kind]] = {
    OLS: _least_squares,
    WLS: _least_squares,
    GLS: _least_squares,
    GLM: _generalized,
    GEE: _gee,
    MixedLM: _mixed,
    discrete_model.Logit: _discrete("binomial", "offset"),
    discrete_model.Probit: _discrete(families.Binomial(families.links.Probit()), "offset"),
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


def find_kind(result: Any, params: Floats, columns: list[Any]) -> Kind | None:
    """Return what a model with these design `columns` is, or None if it has no scores for rows."""
    model, model_class = result.model, type(result.model)
    for known in (parent for parent in model_class.__mro__ if parent in _KINDS):
        if all(
            getattr(model_class, name, None) is getattr(known, name, None) for name in _DEFINING
        ):
            return _KINDS[known](result, params, columns)
    try:
        model.loglike(params)
        shape = np.shape(model.score_obs(params))
    except (AttributeError, NotImplementedError, TypeError):
        return None
    # statsmodels' differences of a single parameter come as a vector.
    if shape not in ((len(model.endog), len(params)), (len(model.endog) * len(params),)):
        return None
    # A user's model may have put parameters of its own before the coefficients.
    first = find_run(columns, list(model.exog_names or [])[: len(params)]) or 0
    return Kind(model_class.__name__, likelihoods.own_likelihood(model, params), first=first)
