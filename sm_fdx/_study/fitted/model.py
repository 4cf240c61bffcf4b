"""One fitted result, read once and never changed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.status import Status
from sm_fdx._base.typing import Floats
from sm_fdx._likelihood.newton import moves
from sm_fdx._study.design.matrix import Design
from sm_fdx._study.design.terms import Hypothesis, resolve_tests
from sm_fdx._study.fitted.copying import shallow
from sm_fdx._study.fitted.description import name_inputs, read_response
from sm_fdx._study.fitted.design import among_parameters, in_equations, plain_design, read_design
from sm_fdx._study.fitted.kinds import GLMData, Kind, find_kind
from sm_fdx._study.fitted.refusals import NO_SCORE, check_result, refuse
from sm_fdx._study.fitted.rows import RowKeys
from sm_fdx._study.fitted.verification import reported_convergence, verify


@dataclass(frozen=True)
class FittedModel:
    """What a result holds.

    Attributes
    ----------
    design : Design
        With a column for each parameter.
    equation : Design
        The model's own, which may be there several times among the parameters.
    success : str or None
        The level of the response that counts as 1, where statsmodels has chosen one.
    input_names : dict
        For the weights, offsets and the like that it has, their columns' names if known.
    names, params, cov
        Of all parameters, as the user's fit has them.
    interval_dof : float
        The degrees of freedom of its t intervals, or infinity.
    status, distance
        As in `Verification`.
    unsettled : bool
        Whether the search for a mixed model's variances did not converge.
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
    success: str | None
    input_names: dict[str, str | None]
    names: list[Any]
    params: Floats
    cov: Floats
    cov_type: str
    df_resid: float
    interval_dof: float
    status: Status
    distance: float
    unsettled: bool
    clusters: list[Any]
    serial: bool

    @property
    def converged(self) -> bool:
        """Whether the result can be tested."""
        return self.status == Status.OK

    @property
    def n_rows(self) -> int:
        """How many rows the model used."""
        return self.design.columns.shape[2]

    @property
    def is_glm(self) -> bool:
        """Whether it is tested as `MultiGLM` would test it."""
        return isinstance(self.kind.data, GLMData)

    @property
    def whitened(self) -> bool:
        """Whether it is tested by least squares on rows from which its correlation is removed."""
        return isinstance(data := self.kind.data, GLMData) and data.whitening is not None

    @property
    def linearized(self) -> bool:
        """Whether it is whitened and not linear, and so must be fitted under each null first."""
        return (
            isinstance(data := self.kind.data, GLMData) and self.whitened and not data.family.linear
        )

    @property
    def nobs(self) -> int:
        """How many observations with any weight those stand for."""
        data = self.kind.data
        return int(data.counts @ (data.weights > 0)) if isinstance(data, GLMData) else self.n_rows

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

    def separates(self, hypothesis: Hypothesis) -> bool:
        """Tell whether separation leaves a contrast of a GLM without a finite estimate."""
        assert isinstance(self.kind.data, GLMData)
        with np.errstate(all="ignore"):
            return moves(
                hypothesis.contrasts, self.kind.data.equations.escape(self.design.columns[0])
            )


def read_result(label: Any, given: Any) -> FittedModel:
    """Read a statsmodels result, or refuse it with the reason."""
    result = getattr(given, "_results", given)
    check_result(label, result)
    result, model = shallow(result), shallow(result.model)
    result.model, model.data = model, shallow(model.data)
    # A mixed model's variances are no parameters that can be tested.
    every = np.asarray(result.params, float).ravel("F")
    params, design = every[: getattr(result, "k_fe", None)].copy(), read_design(model)
    with np.errstate(all="ignore"):
        if (kind := find_kind(result, params, design.names)) is None:
            raise refuse(label, model, NO_SCORE)
        cov = _covariance(result, len(every))[: len(params), : len(params)]
        verdict = verify(result, kind, design.columns[0], params)
        keys = RowKeys.of(model, design)
    names, equation = _names(model, kind, design, len(params)), design
    if len(kind.equations) == 1:
        names = design.names
    elif kind.equations:
        design = in_equations(design, names)
    elif not isinstance(kind.data, GLMData):
        span = range(kind.first, kind.first + len(design.names))
        if names[span.start : span.stop] != design.names:
            design = plain_design(names[span.start : span.stop], design.columns[0, : len(names)])
        others = {j: "parameter" for j in range(len(params)) if j not in span}
        kind = replace(kind, other_scales=others | kind.other_scales)
        design = among_parameters(design, names, kind.first)
    options = getattr(result, "cov_kwds", None) or {}
    robust = options.get("groups")
    # A Cox result keeps the groups of its robust errors, and has no cov_type.
    clustered = kind.status is not None and kind.clusters is not None
    cov_type = str(getattr(result, "cov_type", "cluster" if clustered else "nonrobust"))
    df_resid = float(getattr(result, "df_resid", np.nan))
    response, success = read_response(model, kind)
    return FittedModel(
        label=label,
        kind=kind,
        design=design,
        equation=equation,
        keys=keys,
        response=response,
        success=success,
        input_names=name_inputs(model, kind, keys),
        names=names,
        params=params,
        cov=cov,
        cov_type=cov_type,
        df_resid=df_resid,
        interval_dof=getattr(result, "df_resid_inference", df_resid) if result.use_t else np.inf,
        status=verdict.status,
        distance=verdict.distance,
        unsettled=bool(kind.random_effects) and reported_convergence(result) is False,
        clusters=[*_ways(kind.clusters), *_ways(robust)],
        serial=robust is None and "maxlags" in options,
    )


def _ways(groups: Any) -> list[Any]:
    if groups is None:
        return []
    labels = np.transpose(groups) if isinstance(groups, tuple) else np.array(groups)
    return list(labels.reshape(len(labels), -1).T)


def _names(model: Any, kind: Kind, design: Design, count: int) -> list[Any]:
    """Name every parameter, and each differently."""
    names = list(kind.names or model.exog_names or [])
    # A user's likelihood may order and name its parameters as it likes.
    if (kind.scale != "parameter" and not kind.equations) or len(names) < count:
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
