"""One fitted result, read once and never changed."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg

from sm_fdx._base.typing import Bools, Floats
from sm_fdx._study.design.matrix import Design
from sm_fdx._study.design.terms import Hypothesis, resolve_tests
from sm_fdx._study.fitted.design import among_parameters, in_equations, read_design
from sm_fdx._study.fitted.kinds import GLMData, Kind, find_kind
from sm_fdx._study.fitted.refusals import NO_SCORE, check_result, refuse
from sm_fdx._study.fitted.rows import RowKeys

# Where a result does not say whether it converged: how far from the maximum it may be, in
# standard errors.
_NEAR = 0.1


@dataclass(frozen=True)
class FittedModel:
    """What a result holds.

    Attributes
    ----------
    design : Design
        With a column for each parameter.
    equation : Design
        The model's own, which may be there several times among the parameters.
    names, params, cov
        Of all parameters, as the user's fit has them.
    interval_dof : float
        The degrees of freedom of its t intervals, or infinity.
    clusters : list
        The labels of the rows in each way in which the model or its errors are clustered.
    serial : bool
        Whether its errors allow for a dependence over time that no clusters describe.
    """

    label: Any
    kind: Kind
    design: Design
    equation: Design
    keys: RowKeys
    response: str | None
    names: list[Any]
    params: Floats
    cov: Floats
    cov_type: str
    df_resid: float
    interval_dof: float
    converged: bool
    clusters: list[Any]
    serial: bool

    @property
    def n_rows(self) -> int:
        """How many rows the model used."""
        return self.design.columns.shape[2]

    @property
    def is_glm(self) -> bool:
        """Whether it is tested as `MultiGLM` would test it."""
        return isinstance(self.kind.data, GLMData)

    @property
    def nobs(self) -> int:
        """How many observations with any weight those stand for."""
        data = self.kind.data
        return int(data.counts @ (data.weights > 0)) if isinstance(data, GLMData) else self.n_rows

    @property
    def n_informative(self) -> int:
        """How many observations the information rests on."""
        return self.n_rows if self.kind.n_informative is None else self.kind.n_informative

    @property
    def right_side(self) -> str:
        """The terms that vary, as a formula."""
        varies = np.ptp(self.design.columns[0], axis=1) > 0
        terms = (str(term) for term, places in self.design.terms.items() if varies[places].any())
        return "~ " + (" + ".join(terms) or "1")

    def resolve(self, test: Any) -> list[Hypothesis]:
        """Return the hypotheses about the parameters that `test` names."""
        # A term that the rows cannot estimate gets a status later, and stops no other model.
        design = replace(self.design, usable=np.ones((1, self.n_rows), bool))
        if len(self.kind.equations) < 2:
            return resolve_tests(test, design)[0]
        try:
            one = replace(self.equation, usable=design.usable)
            return [self._in_each_equation(h) for h in resolve_tests(test, one)[0]]
        except ValueError:
            return resolve_tests(test, design)[0]

    def _in_each_equation(self, hypothesis: Hypothesis) -> Hypothesis:
        equations = self.kind.equations
        return replace(
            hypothesis,
            names=[f"{name} ({equation})" for equation in equations for name in hypothesis.names],
            contrasts=np.kron(np.eye(len(equations)), hypothesis.contrasts),
            constants=np.tile(hypothesis.constants, len(equations)),
        )

    def scales(self, hypothesis: Hypothesis) -> set[str | None]:
        """Return the scales of the parameters that a hypothesis is about."""
        used = np.flatnonzero(hypothesis.contrasts.any(axis=0))
        return {self.kind.other_scales.get(int(j), self.kind.scale) for j in used}

    def scale(self, hypothesis: Hypothesis) -> str:
        """Return the one scale that describes a hypothesis."""
        first, *others = self.scales(hypothesis)
        return "parameter" if others or first is None else first

    def estimate(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """Return the user's estimates of these contrasts, and their standard errors."""
        variances = [x[x != 0] @ self.cov[np.ix_(x != 0, x != 0)] @ x[x != 0] for x in contrasts]
        with np.errstate(invalid="ignore"):
            return contrasts @ self.params, np.sqrt(variances)

    def mean(self, rows: Bools | None) -> float:
        """Return a GLM's weighted mean response in some rows; else NaN."""
        data = self.kind.data
        if rows is None or not isinstance(data, GLMData) or not data.weights[rows].any():
            return np.nan
        return float(np.average(data.y[rows], weights=data.weights[rows]))


def read_result(label: Any, given: Any) -> FittedModel:
    """Read a statsmodels result, or refuse it with the reason."""
    result = getattr(given, "_results", given)
    check_result(label, result)
    result, model = _copy(result), _copy(result.model)
    result.model, model.data = model, _copy(model.data)
    params, design = np.asarray(result.params, float).ravel("F").copy(), read_design(model)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if (kind := find_kind(model, params, design.names)) is None:
            raise refuse(label, model, NO_SCORE)
        cov, converged = _covariance(result, len(params)), _converged(result, kind, params)
    keys, names = RowKeys.of(model, design), _names(model, kind, design, len(params))
    equation = design
    if len(kind.equations) == 1:
        names = design.names
    elif kind.equations:
        design = in_equations(design, names)
    elif not isinstance(kind.data, GLMData):
        own = range(kind.first, kind.first + len(design.names))
        others = {j: "parameter" for j in range(len(params)) if j not in own}
        kind = replace(kind, other_scales=others | kind.other_scales)
        design = among_parameters(design, names, kind.first)
    options = getattr(result, "cov_kwds", None) or {}
    # A Cox result keeps the groups of its robust errors, and has no cov_type.
    robust = options.get("groups", _cox_groups(result))
    cov_type = str(getattr(result, "cov_type", "nonrobust" if robust is None else "cluster"))
    df_resid = float(getattr(result, "df_resid", np.nan))
    return FittedModel(
        label=label,
        kind=kind,
        design=design,
        equation=equation,
        keys=keys,
        response=response if isinstance(response := model.endog_names, str) else None,
        names=names,
        params=params,
        cov=cov,
        cov_type=cov_type,
        df_resid=df_resid,
        interval_dof=getattr(result, "df_resid_inference", df_resid) if result.use_t else np.inf,
        converged=converged,
        clusters=[*_ways(kind.clusters), *_ways(robust)],
        serial=robust is None and "maxlags" in options,
    )


def _copy(thing: Any) -> Any:
    """Copy what statsmodels writes to as it is read. `copy.copy` would run a formula again."""
    found = object.__new__(type(thing))
    for name, value in vars(thing).items():
        vars(found)[name] = value.copy() if type(value) is dict else value
    return found


def _ways(groups: Any) -> list[Any]:
    if groups is None:
        return []
    labels = np.transpose(groups) if isinstance(groups, tuple) else np.asarray(groups)
    return list(labels.reshape(len(labels), -1).T)


def _names(model: Any, kind: Kind, design: Design, count: int) -> list[Any]:
    """Name every parameter, and each differently."""
    names = list(kind.names or model.exog_names or [])
    if names[kind.first :][: len(design.names)] != design.names and not kind.equations:
        names[kind.first : kind.first + len(design.names)] = design.names
    names = [*names, *(f"par{j}" for j in range(count - len(names)))][:count]
    twice = pd.Index(names, dtype=object, tupleize_cols=False).duplicated()
    return [f"{name} [{j}]" if twice[j] else name for j, name in enumerate(names)]


def _covariance(result: Any, count: int) -> Floats:
    try:
        return np.array(result.cov_params(), float).reshape(count, count)
    except ValueError:
        # statsmodels could not invert its Hessian, or was told not to.
        return np.full((count, count), np.nan)


def _converged(result: Any, kind: Kind, params: Floats) -> bool:
    if not np.isfinite(params).all():
        return False
    told = (getattr(result, "mle_retvals", None) or {}).get("converged")
    told = getattr(result, "converged", None) if told is None else told
    if told is not None or isinstance(kind.data, GLMData):
        return told is None or bool(np.all(told))
    scores = kind.data.scores(kind.data.estimate)
    if not np.isfinite(scores).all():
        return False
    basis = kind.data.whiten(params, scores, np.eye(len(params)))
    return bool(np.linalg.norm(scores.sum(axis=0) @ basis) < _NEAR)


def _cox_groups(result: Any) -> Any:
    model = result.model
    if "groups" in vars(result) or not isinstance(model, PHReg) or model.groups is None:
        return vars(result).get("groups")
    # Before statsmodels 0.15 only the model keeps them, and they may be those of a later fit.
    robust = model.robust_covariance(result.params)
    return model.groups if np.allclose(result.cov_params(), robust, atol=0) else None
