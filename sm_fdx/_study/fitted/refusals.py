"""Results that have no valid score here, each with the reason and the nearest thing that works."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.base.elastic_net import RegularizedResults
from statsmodels.discrete.conditional_models import ConditionalPoisson
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.genmod.bayes_mixed_glm import BayesMixedGLMResults
from statsmodels.genmod.cov_struct import Independence
from statsmodels.genmod.generalized_estimating_equations import GEE, NominalGEE, OrdinalGEE
from statsmodels.genmod.qif import QIF
from statsmodels.imputation.mice import MICEResults
from statsmodels.regression.linear_model import GLS, GLSAR, RegressionModel
from statsmodels.regression.mixed_linear_model import MixedLM
from statsmodels.regression.quantile_regression import QuantReg
from statsmodels.regression.rolling import RollingWLS
from statsmodels.robust.robust_linear_model import RLM
from statsmodels.sandbox.regression.gmm import IV2SLS
from statsmodels.tsa.base.tsa_model import TimeSeriesModel

_BAYESIAN = (
    "a Bayesian fit does not set a score to zero. Fit a GEE of the same family, with the random "
    "effect's factor as its groups"
)
_CROSSED = (
    "all its rows are in one group, as they are with crossed random effects, so it has no "
    "independent subjects to flip. Give one factor as its groups; or fit OLS, and pass both "
    "factors to from_results as groups=['subject', 'item']"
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
_UNEVEN = (
    "with weights that vary within its groups, its estimating equations cannot be whitened. Fit it "
    "with cov_struct=Independence()"
)
_IMPUTED = (
    "it pools the fits of several imputed tables, and has no rows of its own. Fit the rows that "
    "are complete; for dropout, a mixed model uses every visit that was observed"
)
_MODELS: tuple[tuple[Any, str], ...] = (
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
    if isinstance(result, MICEResults):
        raise refuse(label, model, _IMPUTED)
    if model is None:
        hint = "; call its fit() first" if hasattr(result, "fit") else ""
        raise TypeError(
            f"{label!r} must be a fitted statsmodels result; got {type(result).__name__}{hint}"
        )
    if (reason := _reason(result, model)) is not None:
        raise refuse(label, model, reason)
    if getattr(model, "endog", None) is None:
        raise ValueError(
            f"the result {label!r} has lost its data to remove_data(); fit the model again"
        )
    if isinstance(model, PHReg) and set(np.unique(model.status)) == {1, 2}:
        raise ValueError(
            f"the status of {label!r} is coded 1 and 2, and statsmodels has taken 1 for the event. "
            "If 2 is the event, as in R, fit it again with status == 2; else with status == 1"
        )


def _reason(result: Any, model: Any) -> str | None:
    for classes, reason in _MODELS:
        if isinstance(model, classes):
            return reason
    if isinstance(result, BayesMixedGLMResults):
        return _BAYESIAN
    # A refit after the lasso is an ordinary result with a mark, and an L1 fit has `trimmed`.
    if isinstance(result, RegularizedResults) or vars(result).keys() & {"regularized", "trimmed"}:
        return _PENALIZED
    if hasattr(result, "constraints") or getattr(model, "constraint", None) is not None:
        return _CONSTRAINED
    if isinstance(model, GEE | MixedLM) and (cause := _grouped_reason(result, model)):
        return cause
    if isinstance(model, RegressionModel) and np.ndim(model.endog) > 1:
        return "it has several responses. Fit one model for each"
    if isinstance(model, GLS) and np.ndim(model.sigma) == 2:
        return "its rows are correlated. Fit OLS or WLS, and give the independent blocks as groups"
    return None if hasattr(model, "data") and hasattr(result, "cov_params") else NO_SCORE


def _grouped_reason(result: Any, model: Any) -> str | None:
    """Return why a mixed model or a GEE cannot be tested, if it cannot."""
    mixed = isinstance(model, MixedLM)
    # fit_regularized leaves no mark on these, but it keeps no history either.
    if ("hist" if mixed else "score_norm") not in vars(result):
        return _PENALIZED
    if mixed:
        return _CROSSED if model.n_groups < 2 else None
    uneven = model.weights is not None and any(map(np.ptp, model.weights_li))
    return _UNEVEN if uneven and not isinstance(model.cov_struct, Independence) else None
