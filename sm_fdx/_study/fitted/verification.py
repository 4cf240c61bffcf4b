"""Check that the model, as it was read, is the one that gave a result's estimates.

Its score must be zero at the estimates. That fails if the data have changed since the fit, if an
input is read that the fit ignored, or if the fit had a penalty or constraint. It also fails if the
optimizer stopped early, which does the test no harm. What the fit recorded tells the two apart.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import RegressionModel

from sm_fdx._base.status import Status
from sm_fdx._base.typing import Floats
from sm_fdx._likelihood.newton import Likelihood, escape, maximize
from sm_fdx._study.fitted.kinds import GLMData, Kind

# In standard errors, distances from the estimates to the zero of the score. Least squares and
# Newton's method come far closer than the first. The second is all that can be asked of a fit that
# recorded nothing else, and changes a t ratio too little to matter.
_EXACT, _NEAR = 1e-3, 0.1
# Residuals below this share of the predictor's terms are rounding.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Verification:
    """A result's `status`, and the `distance` of its estimates from the zero of its score."""

    status: Status
    distance: float


def verify(result: Any, kind: Kind, columns: Floats, params: Floats) -> Verification:
    """Judge a result whose design has these `columns`."""
    reported, data, distance = reported_convergence(result), kind.data, np.nan
    if (finite := bool(np.isfinite(params).all())) and not kind.failed:
        glm = isinstance(data, GLMData)
        distance = _glm_distance(data, columns, params) if glm else _distance(data)
    recorded = _recorded_loglike(result)
    broke_down = kind.failed or not finite or (recorded is not None and not np.isfinite(recorded))
    unchanged = None
    if not (broke_down or distance <= _EXACT):
        unchanged = _unchanged(result, data, params, recorded)
    if reported is None and not isinstance(data, GLMData) and unchanged is not False:
        reported = distance <= _NEAR
    # Whatever variances a mixed model has reached, its coefficients are solved for exactly.
    stopped = broke_down or (reported is False and not kind.random_effects)
    if stopped and not _separated(kind, columns):
        return Verification(Status.RESULT_NOT_CONVERGED, distance)
    if unchanged is None:
        unchanged = stopped or distance <= _NEAR
    return Verification(Status.OK if unchanged else Status.NOT_REPRODUCED, distance)


def reported_convergence(result: Any) -> bool | None:
    """Return whether a result says that it converged; None if it does not say."""
    converged = (getattr(result, "mle_retvals", None) or {}).get("converged")
    converged = getattr(result, "converged", None) if converged is None else converged
    return None if converged is None else bool(np.all(converged))


def _glm_distance(data: Any, columns: Floats, params: Floats) -> float:
    """Return the length of a scoring step from `params`, in standard errors."""
    x, r = data.equations.linearize(columns, params @ columns)
    if not (np.isfinite(x).all() and np.isfinite(r).all()):
        return np.inf
    fitted = np.linalg.lstsq(x.T, r, rcond=None)[0] @ x
    variance = (r - fitted) @ (r - fitted) / max(data.counts.sum() - len(x), 1)
    floor = (
        1.0 if data.family.unit_scale else np.mean((_ROUNDING * np.abs(params) @ np.abs(x)) ** 2)
    )
    return float(np.sqrt(fitted @ fitted / max(variance, floor, np.finfo(float).tiny)))


def _distance(likelihood: Any) -> float:
    """Return the length of a Newton step from the estimate, in standard errors."""
    params = likelihood.estimate
    scores = likelihood.scores(params)
    if not np.isfinite(scores).all():
        return np.inf
    basis, score = likelihood.whiten(params, scores, np.eye(len(params))), scores.sum(axis=0)
    distance = float(np.linalg.norm(score @ basis))
    if (
        distance <= _NEAR
        or not np.isfinite(matrix := likelihood.information(params, basis, score)).all()
    ):
        return distance
    # Where some rows are fitted almost perfectly, their scores understate the information.
    curvatures, axes = np.linalg.eigh(matrix)
    return float(np.linalg.norm(score @ basis @ axes / np.sqrt(np.fmax(np.abs(curvatures), 1.0))))


def _separated(kind: Kind, columns: Floats) -> bool:
    """Tell whether some coefficient has no finite estimate, so that no search could converge."""
    data = kind.data
    if isinstance(data, GLMData):
        return bool(np.isfinite(columns).all() and data.equations.escape(columns).any())
    try:
        top = maximize(data, [data.estimate, data.start], np.eye(len(data.start)))
        moving = np.flatnonzero(escape(data, top))
    except (ValueError, ArithmeticError):
        return False
    return any(kind.other_scales.get(int(j), "hurdle") == "hurdle" for j in moving)


def _recorded_loglike(result: Any) -> float | None:
    """Return the log-likelihood at which the search ended. A hurdle model has made two."""
    two = hasattr(result, "results_zero")
    searches = [result.results_zero, result.results_count] if two else [result]
    if not all("fopt" in (getattr(x, "mle_retvals", None) or {}) for x in searches):
        return None
    return -sum(float(np.squeeze(x.mle_retvals["fopt"])) * len(x.model.endog) for x in searches)


def _unchanged(
    result: Any, data: GLMData | Likelihood, params: Floats, recorded: float | None
) -> bool | None:
    """Tell whether the model's data still give what the fit recorded; None if it has no record."""
    model = result.model
    if hasattr(model, "exog_li"):
        groups = model.group_list if hasattr(model, "group_list") else model.cluster_list
        pairs = (model.endog, model.endog_li), (model.exog, model.exog_li)
        return all(np.array_equal(np.concatenate(groups(x)), np.concatenate(y)) for x, y in pairs)
    if isinstance(model, RegressionModel):
        again = np.linalg.pinv(model.whiten(model.exog), 1e-15) @ model.whiten(model.endog)
        return bool(np.allclose(again, params, rtol=1e-6, atol=0))
    if recorded is not None:
        return _close(_loglike(model, data, params), recorded)
    if isinstance(model, GLM) and "deviance" in getattr(result, "fit_history", {}):
        inputs = model.predict(params), model.var_weights, model.freq_weights, result.scale
        same = _close(
            model.family.deviance(model.endog, *inputs), result.fit_history["deviance"][-1]
        )
        # The record is divided by the scale of the step before, and so can differ a little.
        return same or None
    if isinstance(data, Likelihood) and (hasattr(model, "surv") or hasattr(model, "_exog_grp")):
        # Cox and conditional models have made their own copies of the data.
        return _close(data.value(params), model.loglike(params))
    return None


def _loglike(model: Any, data: GLMData | Likelihood, params: Floats) -> float:
    """Return what the search maximized."""
    if isinstance(data, Likelihood):
        return data.value(data.estimate) if data.natural is None else data.natural(params)
    return model.loglike(params, scale=1.0) if isinstance(model, GLM) else model.loglike(params)


def _close(value: float, recorded: float) -> bool:
    return bool(np.isclose(value, recorded, rtol=1e-7, atol=1e-9))
