"""HC2, HC3 and CR2 against statsmodels, R's clubSandwich and their literal definitions."""

from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from tests.model import literal
from tests.model.same import fit

DATA = Path(__file__).parents[1] / "data"
STORED = pd.read_csv(DATA / "clubsandwich.csv")
FACTORS = {"nested": ["cluster"], "crossed": ["period"], "both": ["cluster", "period"]}


@pytest.mark.parametrize("cov_type", ["HC2", "HC3"])
def test_every_coefficient_equals_statsmodels(frame, cov_type):
    data = frame.assign(y2=frame["y2"].mask(frame["site"] == 3))
    res = fit("y1 + y2 ~ x + z + arm", data, fit={"cov_type": cov_type}, var_weights="w")
    for name in ("y1", "y2"):
        rows = data.dropna(subset=name)
        expected = smf.wls(f"{name} ~ x + z + arm", rows, weights=rows["w"]).fit(cov_type=cov_type)
        assert_allclose(res.bse[name], expected.bse, rtol=1e-10)
        assert res.df_resid[name] == expected.df_resid
    assert res.cov_type == cov_type


@pytest.mark.parametrize("absorb", [False, True])
@pytest.mark.parametrize("stored", STORED.itertuples(), ids=lambda row: f"{row.model}-{row.type}")
def test_errors_and_intervals_equal_clubsandwich(stored, absorb):
    data = pd.read_csv(DATA / "study.csv")
    data = data.assign(cluster=np.sqrt(2 * data.index).astype(int), period=data.index % 3)
    factors = FACTORS.get(stored.model, [])
    effects = " | " + " + ".join(factors) if absorb and factors else ""
    effects = effects or "".join(f" + C({name})" for name in factors)
    options = {"groups": "cluster"} if stored.type == "CR2" else {}
    options |= {"var_weights": 1 + data["cluster"] % 4} if stored.model == "weighted" else {}
    res = fit(f"gaussian ~ x + z{effects}", data, fit={"cov_type": stored.type}, **options)
    found = res.summary_frame().loc["gaussian", ["std_err", "ci_lower", "ci_upper"]].astype(float)
    assert_allclose(found, [stored.se, stored.lower, stored.upper], rtol=1e-7)
    assert_allclose(res.conf_int().loc["gaussian"], [stored.lower, stored.upper], rtol=1e-7)


@pytest.mark.parametrize("groups", [None, "site"])
@pytest.mark.parametrize("effects", ["+ C(arm)", "| arm", "| arm + half"])
def test_a_poisson_model_is_corrected_as_its_weighted_least_squares(frame, counts, groups, effects):
    data = frame.assign(y=counts["g0"], half=np.arange(60) // 30)
    design = np.asarray(patsy.dmatrix("0 + x + arm" + " + half" * ("half" in effects), data))
    model = literal.fit_glm(data["y"].to_numpy(), design, sm.families.Poisson())
    weighted, residuals = np.sqrt(model.mu)[:, None] * design, model.resid_pearson
    maker, influence = np.eye(60) - weighted @ np.linalg.pinv(weighted), np.linalg.pinv(weighted)[3]
    codes, columns = data[groups].to_numpy() if groups else np.arange(60), []
    for rows in codes == np.unique(codes)[:, None]:
        values, vectors = np.linalg.eigh(maker[np.ix_(rows, rows)])
        columns.append(maker[:, rows] @ (vectors / np.sqrt(values)) @ vectors.T @ influence[rows])
    error, gram = np.linalg.norm(np.array(columns) @ residuals), np.inner(columns, columns)
    half = stats.t.isf(0.025, np.trace(gram) ** 2 / (gram**2).sum()) * error
    options = {"cov_type": "CR2" if groups else "HC2"}
    res = fit(f"y ~ x {effects}", data, fit=options, family="poisson", groups=groups)
    assert_allclose(res.conf_int().loc["y"], model.params[3] + np.array([-half, half]), rtol=1e-7)


def test_cr2_needs_groups(frame):
    with pytest.raises(ValueError, match="'CR2' needs groups"):
        fit("y1 ~ x", frame, fit={"cov_type": "CR2"})


@pytest.mark.parametrize(("n", "corrected"), [(12, True), (400, False)])
def test_simultaneous_intervals_take_the_corrected_errors_in_small_studies(rng, n, corrected):
    data, y = pd.DataFrame({"x": np.arange(n) % 2}), rng.normal(size=(n, 30))
    fits = [fit("~ x", data, responses=y, fit={"cov_type": name}) for name in ("HC0", "HC2")]
    plain, longer = (res.conf_int(simultaneous=True).diff(axis=1)[1] for res in fits)
    # Every row has the leverage 2 / n.
    assert_allclose(longer / plain, (1 - 2 / n) ** -0.5 if corrected else 1)
