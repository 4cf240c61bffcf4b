"""What statsmodels finds for one response, with a dummy column for every fixed effect."""

from __future__ import annotations

import warnings
from functools import partial

import numpy as np
import pandas as pd
import patsy
import statsmodels.api as sm
from scipy import linalg

FAMILIES = {
    "gaussian": sm.families.Gaussian,
    "poisson": sm.families.Poisson,
    "binomial": sm.families.Binomial,
}


def _independent(columns: np.ndarray) -> np.ndarray:
    if not columns.size:
        return columns
    _, r, order = linalg.qr(columns, mode="economic", pivoting=True)
    return columns[:, order[: (np.abs(np.diag(r)) > 1e-9 * abs(r[0, 0])).sum()]]


def columns(case, data: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the columns of the tested term, and a basis of all the others."""
    design = patsy.dmatrix(
        " + ".join([case.term, *case.controls, *case.absorbed]), case.data, return_type="dataframe"
    )
    own = patsy.ModelDesc.from_formula(case.term).rhs_termlist[-1]
    tested = design.columns[design.design_info.term_slices[own]]
    design = design.loc[data.index]
    return design[tested], _independent(design.drop(columns=tested).to_numpy())


def _nested(case, data: pd.DataFrame, ways: list[str]) -> int:
    """Count the coefficients that fixest leaves out, as their levels lie within clusters."""
    factors = [x for x in (*case.controls, *case.absorbed) if x in data]
    factors = [x for x in factors if data[x].dtype.kind not in "fi"]
    inside = [x for x in factors if any(data.groupby(x)[way].nunique().max() == 1 for way in ways)]
    if not inside:
        return 0
    # What the other factors say too is counted with those.
    every, others = factors, [x for x in factors if x not in inside]
    tables = (pd.get_dummies(data[x].assign(_one="1")).to_numpy(float) for x in (every, others))
    return np.subtract(*map(np.linalg.matrix_rank, tables))


def estimates(case, y: pd.Series, res) -> pd.DataFrame | None:
    """Return the tested term's ``coef`` and ``std_err``; NaN for errors that statsmodels lacks."""
    data, inputs = case.data.loc[y.index], case.inputs
    tested, others = columns(case, data)
    exog, k = np.column_stack([tested, others]), tested.shape[1]
    if np.linalg.matrix_rank(exog) < exog.shape[1] or len(exog) <= exog.shape[1]:
        return None
    given = {key: data[inputs[key]].to_numpy() for key in ("exposure", "offset") if key in inputs}
    weights = data[inputs["var_weights"]].to_numpy() if "var_weights" in inputs else np.ones(len(y))
    endog, family = y.to_numpy(), inputs.get("family", "gaussian")
    if "trials" in inputs:
        endog, weights = endog / data["trials"].to_numpy(), weights * data["trials"].to_numpy()
    if family == "negbin":
        if "by" in inputs:
            return None
        family = sm.families.NegativeBinomial(alpha=max(res.dispersion[y.name], 1e-10))
    family = FAMILIES[family]() if isinstance(family, str) else family
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        used = exog
        if case.instrument:
            first = sm.WLS(exog[:, 0], np.column_stack([data[case.instrument], others]), weights)
            used = np.column_stack([first.fit().fittedvalues, others])
            # With this response, least squares has the two-stage estimates and residuals.
            endog = endog - (exog - used) @ sm.WLS(endog, used, weights).fit().params
        if isinstance(family, sm.families.Gaussian) and not given:
            fit = sm.WLS(endog, used, weights).fit
        else:
            fit = partial(_glm, endog, used, k, family, {"var_weights": weights, **given})
        try:
            coef, errors = _with_errors(case, data, res.cov_type, fit, *exog.shape)
        except ValueError:
            # statsmodels may fail where the data are all but separated, or very skewed.
            return None
    return pd.DataFrame({"coef": coef[:k], "std_err": errors[:k]}, tested.columns)


def _glm(endog, exog, k: int, family, vectors: dict, cov_type="nonrobust", cov_kwds=None):
    """Fit a GLM. Separated rows add only rounding error to a sandwich, and are left out of it."""
    found = sm.GLM(endog, exog, family, **vectors).fit(tol=1e-12, maxiter=200)
    if not found.converged:
        raise ValueError("statsmodels' iterations did not settle")
    if cov_type == "nonrobust":
        return found
    kept = family.variance(found.mu) > 1e-7
    basis = np.column_stack([exog[kept, :k], _independent(exog[kept, k:])])
    model = sm.GLM(endog[kept], basis, family, **{key: x[kept] for key, x in vectors.items()})
    if cov_kwds:
        cov_kwds = cov_kwds | {"groups": pd.factorize(cov_kwds["groups"][kept])[0]}
    return model.fit(tol=1e-12, maxiter=200, cov_type=cov_type, cov_kwds=cov_kwds)


def _with_errors(case, data, cov_type: str, fit, n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    groups = case.inputs.get("groups")
    if cov_type in ("HC0", "HC1"):
        found = fit(cov_type="HC0")
        return found.params, found.bse * np.sqrt(n / (n - p) if cov_type == "HC1" else 1)
    if cov_type == "cluster":
        ways, variance = [groups] if isinstance(groups, str) else groups, 0.0
        # Two ways count their cells twice.
        for by, sign in [(way, 1) for way in ways] + [(ways, -1)] * (len(ways) - 1):
            codes = data.groupby(by).ngroup().to_numpy()
            found = fit(cov_type="cluster", cov_kwds={"groups": codes, "use_correction": False})
            variance += sign * found.bse**2
        counted, count = p - _nested(case, data, ways), data[ways].nunique().min()
        return found.params, np.sqrt(variance * count / (count - 1) * (n - 1) / (n - counted))
    found = fit()
    if cov_type in ("HC2", "HC3") and isinstance(found.model, sm.WLS):
        plain = sm.OLS(found.model.wendog, found.model.wexog).fit(cov_type=cov_type)
        if plain.get_influence().hat_matrix_diag.max() < 1 - 1e-6:
            return found.params, plain.bse
    return found.params, found.bse if cov_type == "nonrobust" else np.full(p, np.nan)
