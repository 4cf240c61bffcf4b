"""Fitted linear models and GLMs get the tests of `glm`, and keep their own estimates."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sm_fdx
from tests.fitted.zoo import quietly, study

DRAWS = {"rng": 3, "n_resamples": 199}
PROBIT = sm.families.Binomial(sm.families.links.Probit())
GAMMA = sm.families.Gamma(sm.families.links.Log())


@pytest.fixture(scope="module")
def data():
    found = study(120)
    found["times"] = np.arange(120) % 3 + 1
    return found.assign(fails=found.zeros + 1, trials=found.zeros + 1 + found["count"])


def same(ours, theirs):
    assert_allclose(ours.statistic, theirs.statistic, rtol=1e-7)
    assert_allclose(ours.pvalues, theirs.pvalues)
    assert_allclose(ours.pvalues_adj, theirs.pvalues_adj)


def both(data, fits, formula, test="x", options=None, **inputs):
    options = DRAWS | (options or {})
    ours = quietly(sm_fdx.from_results(fits).fit, test, **options)
    theirs = quietly(sm_fdx.glm(formula, data, **inputs).fit, test, **options)
    same(ours, theirs)
    return ours, theirs


CASES = {
    "ols": (lambda f, d: smf.ols(f, d).fit(cov_type="HC3"), "y", {}),
    "wls": (lambda f, d: smf.wls(f, d, weights=d.w).fit(), "y", {"var_weights": "w"}),
    "gls": (lambda f, d: smf.gls(f, d, sigma=1 / d.w).fit(), "y", {"var_weights": "w"}),
    "logit": (lambda f, d: smf.logit(f, d).fit(disp=0), "yes", {"family": "binomial"}),
    "probit": (lambda f, d: smf.probit(f, d).fit(disp=0), "yes", {"family": PROBIT}),
    "poisson": (
        lambda f, d: smf.poisson(f, d, exposure=d.w, offset=d.share).fit(disp=0),
        "count",
        {"family": "poisson", "exposure": "w", "offset": "share"},
    ),
    "gamma": (
        lambda f, d: smf.glm(f, d, family=GAMMA, var_weights=d.w).fit(),
        "time",
        {"family": GAMMA, "var_weights": "w"},
    ),
    "frequencies": (
        lambda f, d: smf.glm(f, d, family=PROBIT, freq_weights=d.times).fit(),
        "yes",
        {"family": PROBIT, "freq_weights": "times"},
    ),
    "clustered": (
        lambda f, d: smf.ols(f, d).fit(cov_type="cluster", cov_kwds={"groups": d.site}),
        "y",
        {"groups": "site"},
    ),
    "two ways": (
        lambda f, d: smf.ols(f, d).fit(
            cov_type="cluster", cov_kwds={"groups": d[["site", "set"]].to_numpy()}
        ),
        "y",
        {"groups": ["site", "set"]},
    ),
    "gee": (
        lambda f, d: smf.gee(f, "site", d, family=sm.families.Poisson()).fit(),
        "count",
        {"family": "poisson", "groups": "site"},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_model_is_tested_as_glm_does_and_shows_its_own_numbers(data, name):
    fit, response, inputs = CASES[name]
    formula = f"{response} ~ x + z + arm"
    result = quietly(fit, formula, data)
    ours, theirs = both(data, [result], formula, **inputs)
    row = ours.summary_frame().loc[response]
    own = result.params["x"], result.bse["x"], *result.conf_int().loc["x"]
    assert_allclose(row[["coef", "std_err", "ci_lower", "ci_upper"]].astype(float), own)
    assert_allclose(ours.bse[response], result.bse[ours.bse.index])
    assert row["nobs"] == theirs.nobs.iloc[0]
    pd.testing.assert_frame_equal(ours.score_contributions(), theirs.score_contributions())


def test_successes_and_failures_are_trials(data):
    fit = smf.glm("count + fails ~ x + z", data, family=sm.families.Binomial()).fit()
    both(data, {"count": fit}, "count ~ x + z", family="binomial", trials="trials")


@pytest.mark.parametrize(
    ("test", "options"),
    [
        ("arm", {}),
        ("pairwise(arm)", {"method": "sequential"}),
        (["x = 0.2", "arm[T.b] - arm[T.c]"], {"alternative": "less", "score": "jackknife"}),
        ("x", {"score": "standardized", "gamma": 0}),
    ],
)
def test_options_and_gaps_are_those_of_glm(data, test, options):
    gaps = data.assign(y=data.y.mask(data.w > 1.8), share=data.share.mask(data.site == 3))
    fits = [smf.ols(f"{y} ~ x + z + arm", gaps).fit() for y in ("y", "share", "time")]
    ours, theirs = both(gaps, fits, "y + share + time ~ x + z + arm", test, options)
    assert ours.reject.index.equals(theirs.reject.index)
    assert_allclose(ours.control_mean, theirs.control_mean)
    assert_allclose(ours.combine(), theirs.combine())
    assert_allclose(ours.resampled_statistics(), theirs.resampled_statistics(), atol=1e-8)


def test_permutations_take_strata(data):
    fits = [smf.ols(f"{y} ~ died + arm", data).fit() for y in ("y", "share")]
    options = {"resampling": "permutation", **DRAWS}
    ours = quietly(sm_fdx.from_results(fits, strata="arm").fit, "died", **options)
    model = sm_fdx.glm("y + share ~ died + arm", data, strata="arm")
    same(ours, quietly(model.fit, "died", **options))


def test_matched_pairs_flip_whole(data):
    pairs = data.assign(pair=np.arange(120) // 2, treated=np.arange(120) % 2)
    fits = [smf.ols(f"{y} ~ treated + C(pair)", pairs).fit() for y in ("y", "share")]
    both(pairs, fits, "y + share ~ treated + C(pair)", "treated")


def test_other_covariates_and_families_are_those_of_several_formulas(data):
    formulas = ["y ~ x + z", "yes ~ arm + x", "count ~ x + w + z"]
    fits = [
        f(text, data).fit(disp=0)
        for f, text in zip((smf.ols, smf.logit, smf.poisson), formulas, strict=True)
    ]
    family = {"y": "gaussian", "yes": "binomial", "count": "poisson"}
    ours, _ = both(data, fits, formulas, family=family)
    assert np.isnan(ours.params.loc["w", "y"])
    assert ours.params.loc["w", "count"] == fits[2].params["w"]


def test_each_result_has_its_own_test_and_null_value(data):
    fits = {y: smf.ols(f"{y} ~ x + z", data).fit() for y in ("y", "share")}
    tests = {"y": "x = 0.5", "share": "z"}
    res = sm_fdx.from_results(fits).fit(tests, **DRAWS)
    for y, test in tests.items():
        alone = sm_fdx.glm(f"{y} ~ x + z", data).fit(test, **DRAWS)
        assert (res.statistic[y], res.pvalues[y]) == pytest.approx(
            (alone.statistic[y], alone.pvalues[y])
        )
    assert res.summary_frame()["coef"].tolist() == [
        fits["y"].params["x"],
        fits["share"].params["z"],
    ]
    assert "x = 0.5" in str(res.summary())
    assert "x = 0.5" in res.table().to_text()
    lists = sm_fdx.from_results(fits).fit({"y": ["x", "z"], "share": "z"}, **DRAWS)
    assert lists.status.tolist() == ["ok", "ok", "not asked for", "ok"]
    assert not lists.warnings
