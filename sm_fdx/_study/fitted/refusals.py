"""Results that have no valid score here, each with the reason and the nearest thing that works."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.base.elastic_net import RegularizedResults
from statsmodels.discrete.conditional_models import ConditionalPoisson
from statsmodels.genmod.bayes_mixed_glm import BayesMixedGLMResults
from statsmodels.genmod.cov_struct import Independence
from statsmodels.genmod.generalized_estimating_equations import GEE, NominalGEE, OrdinalGEE
from statsmodels.genmod.qif import QIF
from statsmodels.regression.linear_model import GLS, GLSAR, RegressionModel
from statsmodels.regression.mixed_linear_model import MixedLM
from statsmodels.regression.quantile_regression import QuantReg
from statsmodels.regression.rolling import RollingWLS
from statsmodels.robust.robust_linear_model import RLM
from statsmodels.sandbox.regression.gmm import IV2SLS
from statsmodels.tsa.base.tsa_model import TimeSeriesModel

_MIXED = (
    "a mixed model has no score for each row. Fit its fixed part by OLS or a GLM, and give "
    "the random effect's factor as groups"
)
_PENALIZED = (
    "a penalized fit does not set its score to zero, so no test of it is valid. Pass the model's "
    "plain fit(), with covariates that were chosen in advance; for a smooth term use bs() or cr()"
)
_CONSTRAINED = (
    "a constrained fit is not the model's own maximum. Build the constraint into the design or "
    "an offset, and pass the plain fit()"
)
_SERIES = (
    "the rows of a time series are not independent, so their signs cannot be flipped. For many "
    "independent series, fit OLS or a GLM and give the series as groups"
)
_NO_LIKELIHOOD = (
    "it has no smooth likelihood to take a score from. Fit OLS to the response's ranks, or an "
    "OrderedModel, which resist outliers too"
)
_WORKING = (
    "statsmodels' scores of a GEE ignore its working correlation, and so would test another "
    "estimate than the one shown. Fit it with cov_struct=Independence(), or a GLM with its groups"
)
_MODELS: tuple[tuple[Any, str], ...] = (
    (MixedLM, _MIXED),
    (PenalizedMixin, _PENALIZED),
    ((TimeSeriesModel, GLSAR, RollingWLS), _SERIES),
    (ConditionalPoisson, "it has no score for each row. Fit Poisson with its groups as a factor"),
    (IV2SLS, "two-stage least squares has no likelihood. Use sm_fdx.glm('y ~ z | x ~ instrument')"),
    ((QuantReg, RLM), _NO_LIKELIHOOD),
    (QIF, "it has no score for each row. Fit a GLM, and give the same groups"),
    (
        (OrdinalGEE, NominalGEE),
        "it makes several rows of each observation. Fit OrderedModel or MNLogit, and give groups",
    ),
)
NO_SCORE = (
    "its model needs loglike(params), and score_obs(params) with a row for each observation. A "
    "GenericLikelihoodModel has both once it defines loglikeobs. Or fit OLS or a GLM"
)


def refuse(label: Any, model: Any, reason: str) -> TypeError:
    """Say that a result cannot be used, and why."""
    return TypeError(f"the result {label!r} ({type(model).__name__}) cannot be tested: {reason}")


def check_result(label: Any, result: Any) -> None:
    """Raise for what is no fitted result, or one whose score would give a wrong test."""
    model = getattr(result, "model", None)
    if model is None:
        hint = "; call its fit() first" if hasattr(result, "fit") else ""
        raise TypeError(
            f"{label!r} must be a fitted statsmodels result; got {type(result).__name__}{hint}"
        )
    if (reason := _reason(result, model)) is not None:
        raise refuse(label, model, reason)
    if model.endog is None:
        raise ValueError(
            f"the result {label!r} has lost its data to remove_data(); fit the model again"
        )


def _reason(result: Any, model: Any) -> str | None:
    for classes, reason in _MODELS:
        if isinstance(model, classes):
            return reason
    if isinstance(result, BayesMixedGLMResults):
        return _MIXED
    # A refit after the lasso is an ordinary result with a mark, and an L1 fit has `trimmed`.
    if isinstance(result, RegularizedResults) or vars(result).keys() & {"regularized", "trimmed"}:
        return _PENALIZED
    if hasattr(result, "constraints") or getattr(model, "constraint", None) is not None:
        return _CONSTRAINED
    if isinstance(model, GEE) and not isinstance(model.cov_struct, Independence):
        return _WORKING
    if isinstance(model, RegressionModel) and np.ndim(model.endog) > 1:
        return "it has several responses. Fit one model for each"
    if isinstance(model, GLS) and np.ndim(model.sigma) == 2:
        return "its rows are correlated. Fit OLS or WLS, and give the independent blocks as groups"
    return None if hasattr(model, "data") and hasattr(result, "cov_params") else NO_SCORE
