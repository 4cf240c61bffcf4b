"""Mixed models and GEEs, against dense whitening and against statsmodels' own scores."""

import pickle
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.genmod import cov_struct

import sm_fdx
from tests.fitted.zoo import quietly

pytestmark = pytest.mark.filterwarnings("ignore")
DRAWS = {"rng": 0, "n_resamples": 99, "score": "studentized", "skew": "ignore"}


def visits(n=24, seed=0):
    """Up to six visits of each subject, in no order."""
    rng, subject = np.random.default_rng(seed), np.repeat(np.arange(n), 6)
    data = pd.DataFrame({"subject": subject, "month": np.tile(np.arange(6), n), "arm": subject % 2})
    data["x"], data["period"] = rng.normal(size=6 * n), data.month // 3
    level, slope = rng.normal(size=(2, n))[:, subject]
    spell = rng.normal(size=2 * n)[2 * subject + data.period]
    data["y"] = level + 0.3 * slope * data.month + spell + 0.4 * data.x + rng.normal(size=6 * n)
    data["yes"] = (level + 0.5 * data.x + rng.logistic(size=6 * n) > 0) * 1
    data["count"] = rng.poisson(np.exp(1 + 0.4 * level + 0.2 * data.x))
    data["w"] = 1.0 + subject % 3
    return data[data.month <= rng.integers(2, 9, n)[subject]].sample(frac=1, random_state=0)


RANDOM = {
    "intercepts": {},
    "slopes": {"re_formula": "~ month"},
    "components": {"re_formula": "1", "vc_formula": {"spell": "0 + C(period)"}},
    "components alone": {"vc_formula": {"spell": "0 + C(period)"}},
}


@pytest.mark.parametrize("name", RANDOM)
def test_a_mixed_model_is_the_regression_of_its_whitened_rows(name):
    data = visits()
    result = smf.mixedlm("y ~ x + arm + month", data, groups="subject", **RANDOM[name]).fit()
    z = np.column_stack([np.ones(len(data)), data.month])[:, : len(result.cov_re)]
    same, spell = (np.equal.outer(*[data[k].to_numpy()] * 2) for k in ("subject", "period"))
    v = z @ np.asarray(result.cov_re) @ z.T + result.vcomp.sum() * spell
    root = linalg.inv(linalg.sqrtm(same * v + result.scale * np.eye(len(data))).real)
    white = pd.DataFrame(root @ result.model.exog, data.index, ["one", "x", "arm", "month"])
    white = white.assign(y=root @ data.y.to_numpy(), subject=data.subject)
    tests = ["x", "arm = 0.5", "x, month"]
    right = sm_fdx.glm("y ~ 0 + one + x + arm + month", white, groups="subject").fit(tests, **DRAWS)
    res = sm_fdx.from_results([result]).fit(tests, **DRAWS)
    assert_allclose(res.resampled_statistics(), right.resampled_statistics(), atol=1e-7)
    assert_allclose(res.params["y"], result.fe_params)
    assert_allclose(res.bse["y"], result.bse_fe)
    assert "unreliable-estimates" not in [x.code for x in res.notices]
    # The default's variance is 85% sandwich, and the studentized score's is 50%.
    default = sm_fdx.from_results([result]).fit(tests[:2], **DRAWS | {"score": None})
    sandwich = right.model.fit(tests[:2], **DRAWS | {"score": "sandwich"}).statistic
    assert_allclose(default.statistic**-2, 0.7 / sandwich**2 + 0.3 / right.statistic.iloc[:2] ** 2)


STRUCTURES = {
    "exchangeable": (cov_struct.Exchangeable, {}),
    "weighted": (cov_struct.Exchangeable, {"weights": visits().sort_index().w}),
    "autoregressive": (lambda: cov_struct.Autoregressive(grid=True), {}),
    "stationary": (lambda: cov_struct.Stationary(1, grid=True), {}),
    "unstructured": (cov_struct.Unstructured, {"time": "month"}),
    "nested": (cov_struct.Nested, {"dep_data": "0 + period"}),
}
FAMILIES = {"y": sm.families.Gaussian, "yes": sm.families.Binomial, "count": sm.families.Poisson}


def gee(formula, data, structure, **given):
    family = FAMILIES[formula.split()[0]]()
    return smf.gee(formula, "subject", data, family=family, cov_struct=structure, **given)


@pytest.mark.parametrize(
    ("name", "response"),
    [*((name, "count") for name in STRUCTURES), ("exchangeable", "yes"), ("autoregressive", "y")],
)
def test_a_gees_contributions_are_its_efficient_scores_at_statsmodels_null_fit(name, response):
    data, (structure, given) = visits().sort_index(), STRUCTURES[name]
    result = gee(f"{response} ~ arm + x", data, structure(), **given).fit()
    res = sm_fdx.from_results([result]).fit(["arm", "x = 0.1"], **DRAWS)
    assert not res.warnings
    ours = res.score_contributions().iloc[:, 1].groupby(data.subject).sum()

    # The null fit keeps the correlation, as it does if the structure is not updated.
    fitted, full = result.cov_struct, result.model
    null = gee(
        f"{response} ~ arm", data, structure(), offset=0.1 * data.x, update_dep=False, **given
    )
    null.cov_struct = fitted
    full.update_cached_means(np.append(null.fit(start_params=result.params.values[:2]).params, 0.1))
    scores, information = [], 0
    for k, (mean, eta) in enumerate(full.cached_means):
        d, sd = full.mean_deriv(full.exog_li[k], eta), np.sqrt(full.family.variance(mean))
        solved = fitted.covariance_matrix_solve(mean, k, sd, [d])[0] * (
            1 + k % 3 * (name == "weighted")
        )
        scores.append(solved.T @ (full.endog_li[k] - mean))
        information += d.T @ solved
    right = scores @ np.linalg.inv(information)[2]
    assert_allclose(ours / linalg.norm(ours), right / linalg.norm(right), atol=1e-5)


@pytest.mark.parametrize("name", ["exchangeable", "autoregressive", "nested"])
def test_gees_that_share_a_structure_keep_their_own_correlations(name):
    data, (structure, given) = visits().sort_index(), STRUCTURES[name]
    tables, shared = {"y": data.iloc[9:], "count": data}, structure()
    ours, right = (
        sm_fdx.from_results(
            [gee(f"{y} ~ x", table, make(), **given).fit() for y, table in tables.items()]
        ).fit("x", **DRAWS)
        for make in (lambda: shared, structure)
    )
    assert_allclose(ours.statistic, right.statistic, rtol=1e-5)


def test_they_join_other_models_whose_subjects_then_get_one_sign(tmp_path):
    data = visits()
    fits = {
        "mixed": smf.mixedlm("y ~ x + arm", data, groups="subject").fit(),
        "gee": gee("yes ~ x + arm", data, cov_struct.Exchangeable()).fit(),
        "ols": smf.ols("y ~ x + arm", data).fit(),
        "negbin": smf.negativebinomial("count ~ x + arm", data).fit(disp=0),
    }
    draws = {"rng": 0, "n_resamples": 99}
    res = sm_fdx.from_results(fits).fit(["x", "arm"], **draws)
    for name, result in fits.items():
        alone = sm_fdx.from_results({name: result}, groups="subject").fit(["x", "arm"], **draws)
        assert_allclose(res.pvalues[name], alone.pvalues[name])
        assert_allclose(res.summary_frame().loc[name, "coef"], result.params[["x", "arm"]])
    res.save(tmp_path / "res.fdx")
    for other in (sm_fdx.load(tmp_path / "res.fdx"), pickle.loads(pickle.dumps(res))):
        said = " ".join(str(other.table()).split())
        for fact in ("Linear mixed", "Binomial GEE", "correlation: exchangeable", "24 clusters"):
            assert fact in said
    with pytest.raises(ValueError, match="correlated within groups"):
        sm_fdx.from_results([fits["mixed"]]).fit("x", resampling="permutation")


def test_variances_that_did_not_converge_leave_a_test_and_a_warning():
    data = visits()
    model = smf.mixedlm("y ~ x", data, groups="subject", re_formula="~ month")
    res = sm_fdx.from_results([model.fit(method="nm", maxiter=1)]).fit("x", **DRAWS)
    assert res.status.tolist() == ["ok"]
    assert "did not converge" in res.warnings[0]


def test_memory_grows_with_the_rows_and_not_with_a_groups_square():
    def peak(size):
        rng, site = np.random.default_rng(0), np.arange(8 * size) % 8
        x = sm.add_constant(rng.normal(size=len(site)))
        y = rng.normal(size=8)[site] + rng.normal(size=len(site))
        fits = [
            sm.MixedLM(y, x, site).fit(),
            sm.GEE(y, x, site, cov_struct=cov_struct.Exchangeable()).fit(),
        ]
        tracemalloc.start()
        quietly(sm_fdx.from_results(fits).fit, "x1", **DRAWS)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(2000) < 5 * peak(500)


@pytest.mark.parametrize("term", ["(1 | subject)", "(1 + month|subject)", "(1 || subject)"])
def test_a_random_effect_in_a_formula_gets_two_calls_that_work(term):
    data = visits()
    with pytest.raises(ValueError, match="random effect") as error:
        sm_fdx.glm(f"y ~ x + {term} + arm", data)
    calls = re.findall(r"sm_fdx\.glm\(.*?\)|sm_fdx\.from_results.*", str(error.value))
    assert ("re_formula='~ 1 + month'" in calls[1]) == ("month" in term)
    for call in calls:
        res = eval(call, {"sm_fdx": sm_fdx, "smf": smf, "data": data}).fit("x", **DRAWS)
        assert list(res.params.index) == ["Intercept", "x", "arm"]
        assert "24 clusters" in str(res.summary())


def test_beat_the_blues_has_the_estimates_of_lme4(studies):
    wide = pd.read_csv(studies / "btheb" / "data.csv.gz").rename(columns={"bdi.pre": "pre"})
    data = wide.reset_index().melt(["index", "drug", "length", "treatment", "pre"]).dropna()
    data = data.assign(month=data.variable.str[4].astype(int), treated=data.treatment != "TAU")
    formula = "value ~ pre + month + treated + drug + length"
    result = smf.mixedlm(formula, data, groups="index").fit()
    row = sm_fdx.from_results([result]).fit("treated", rng=0).summary_frame().iloc[0]
    right = pd.read_csv(studies / "btheb" / "reference.csv", index_col=0).loc["treatmentBtheB"]
    assert_allclose(row[["coef", "std_err"]].astype(float), right, rtol=2e-3)
    assert row["nobs"] == 280
    assert row["pvalue"] == pytest.approx(2 * stats.norm.cdf(right.coef / right.se), abs=0.03)
