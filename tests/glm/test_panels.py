"""Several absorbed factors, nested fixed effects and instruments."""

import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.sandbox.regression.gmm import IV2SLS

import sm_fdx
from tests.model import literal
from tests.model.same import assert_identical, fit

F = sm.families
FAMILIES = {"normal": F.Gaussian(), "count": F.Poisson(), "binary": F.Binomial()}
FAMILIES |= {"positive": F.Gamma(F.links.Log())}


@pytest.fixture
def crossed(rng):
    """Three factors, of which two fall apart into halves that share no level."""
    n = 300
    half = np.arange(n) % 2
    data = pd.DataFrame({"x": rng.normal(size=n), "arm": rng.choice(list("abc"), n)})
    data = data.assign(f=2 * rng.integers(0, 6, n) + half, g=2 * rng.integers(0, 4, n) + half)
    data = data.assign(h=rng.integers(0, 3, n), w=rng.uniform(0.5, 2, n), site=np.arange(n) % 23)
    y = {"normal": rng.normal(size=n), "count": rng.poisson(5, n), "binary": rng.integers(0, 2, n)}
    y = pd.DataFrame(y | {"positive": rng.gamma(3, size=n)}, dtype=float)
    return data.join(y.mask(rng.random(y.shape) < 0.1))


@pytest.mark.parametrize("score", ["studentized", "standardized", "effective", "sandwich"])
@pytest.mark.parametrize("groups", [None, "site", "f"])
@pytest.mark.parametrize(("factors", "test"), [("fg", "x"), ("fgh", "arm")])
def test_absorbed_factors_equal_their_dummies(crossed, factors, test, groups, score):
    options = {"responses": list(FAMILIES), "family": FAMILIES, "groups": groups}
    absorbed, dummies = (
        fit(formula, crossed, test, {"score": score, "n_resamples": 19}, var_weights="w", **options)
        for formula in (
            f"~ x + arm | {' + '.join(factors)}",
            "~ x + arm" + "".join(f" + C({name})" for name in factors),
        )
    )
    assert_allclose(absorbed.resampled_statistics(), dummies.resampled_statistics(), atol=1e-7)
    assert_allclose(absorbed.params, dummies.params.loc[absorbed.params.index], rtol=1e-7)
    assert_allclose(absorbed.bse, dummies.bse.loc[absorbed.params.index], rtol=1e-7)
    assert_allclose(absorbed.df_resid, dummies.df_resid)
    assert_allclose(*(x.conf_int(0.1, simultaneous=True) for x in (absorbed, dummies)), rtol=1e-6)


def test_the_literal_definition_with_two_factors(crossed, rng):
    flips, nuisance = literal.random_flips(rng, 19, 300), patsy.dmatrix("C(f) + C(g)", crossed)
    res = fit("count ~ x | f + g", crossed, fit={"flips": flips}, family="poisson")
    expected = literal.flipped(crossed["count"], crossed["x"], nuisance, flips, F.Poisson())
    assert_allclose(res.resampled_statistics()[:, 0], np.abs(expected), atol=1e-8)


def test_two_factors_under_permutation_and_in_any_block(crossed):
    options = {"resampling": "permutation", "n_resamples": 39}
    both = [
        fit(f"normal + count ~ x {x}", crossed, fit=options) for x in ("| f + g", "+ C(f) + C(g)")
    ]
    assert_allclose(*(res.resampled_statistics() for res in both), atol=1e-8)
    data = crossed.assign(whole=crossed["w"] ** 2)
    sizes = [{"block_size": 1}, {"block_size": 3}]
    assert_identical(*(fit("normal + whole + count ~ x | f + g", data, fit=size) for size in sizes))


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_levels_of_either_factor_that_hold_only_zeros_do_no_harm(crossed, family):
    empty = (crossed["f"] == 3) | (crossed["g"] == 2)
    data = crossed.assign(y=crossed["binary"].mask(empty, 0))
    whole, rest = (fit("y ~ x | f + g", rows, family=family) for rows in (data, data[~empty]))
    assert whole.status["y"] == "ok"
    assert_allclose(whole.params, rest.params, rtol=1e-7)
    assert_allclose(whole.bse, rest.bse, rtol=1e-7)


def test_a_factor_within_another_adds_nothing(crossed):
    both, finer = (fit(f"normal ~ x | {effects}", crossed) for effects in ("h + f^h", "f^h"))
    assert_allclose(both.resampled_statistics(), finer.resampled_statistics())


def test_two_large_factors_cost_no_dummy_matrix(rng):
    n = 40_000
    data = pd.DataFrame({"a": rng.integers(0, 2000, n), "b": rng.integers(0, 500, n)})
    data = data.assign(x=rng.normal(size=n), y=rng.normal(size=n))
    tracemalloc.start()
    try:
        fit("y ~ x + C(a) + C(b)", data, fit={"n_resamples": 31})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * n * 500 / 2


def panel(firms, years):
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(firms * years), years)
    data = pd.DataFrame({"firm": firm, "year": year, "sector": firm % 4})
    shock = rng.normal(size=firms)[firm] + 0.5 * rng.normal(size=(4, years))[firm % 4, year]
    data["x"] = shock + rng.normal(size=len(data))
    return data.assign(y=0.5 * data.x + 2 * shock + rng.normal(size=len(data)))


@pytest.mark.parametrize("effects", ["+ C(firm) + C(year)", "| firm + year"])
def test_effects_nested_in_clusters_cost_no_degrees_of_freedom(effects):
    res = fit(f"y ~ x {effects}", panel(100, 2), groups="firm")
    # pyfixest 0.60.0: feols("y ~ x | firm + year", panel(100, 2), vcov={"CRV1": "firm"}).se()
    assert res.bse.loc["x", "y"] == pytest.approx(0.114929, rel=1e-5)


@pytest.mark.parametrize("firms", [12, 40])
def test_the_other_effects_count_in_full(firms):
    data, formula = panel(firms, 5), "y ~ x + C(firm) + C(sector):C(year)"
    plain = {"groups": data["firm"], "use_correction": False}
    error = smf.ols(formula, data).fit(cov_type="cluster", cov_kwds=plain).bse["x"]
    factor = firms / (firms - 1) * (len(data) - 1) / (len(data) - 1 - 4 * 5)
    res = fit("y ~ x | firm + sector^year", data, fit={"cov_type": "cluster"}, groups="firm")
    assert res.bse.loc["x", "y"] == pytest.approx(error * np.sqrt(factor))


@pytest.fixture
def offered(frame, rng):
    hidden = rng.normal(size=60)
    taken = frame["x"] + (frame["arm"] == "b") + 0.5 * frame["z"] + hidden / 2
    return frame.assign(
        d=taken, y=2 * taken + hidden + rng.normal(size=60), withheld=1 - frame["x"]
    )


@pytest.mark.parametrize("instruments", ["x", "x + arm"])
def test_two_stage_estimates_equal_statsmodels(offered, instruments):
    res = fit(f"y ~ z | d ~ {instruments}", offered, "d", {"cov_type": "nonrobust"})
    exog, given = (
        patsy.dmatrix(f"z + {x}", offered, return_type="dataframe") for x in ("d", instruments)
    )
    expected = IV2SLS(offered["y"], exog, given).fit()
    assert_allclose(res.params["y"][exog.columns], expected.params)
    assert_allclose(res.bse["y"][exog.columns], expected.bse)
    first = smf.ols(f"d ~ z + {instruments}", offered).fit()
    strength = first.compare_f_test(smf.ols("d ~ z", offered).fit())[0]
    assert res.summary_frame()["first_stage_f"].iloc[0] == pytest.approx(strength)


@pytest.mark.parametrize("resampling", ["sign-flip", "permutation"])
@pytest.mark.parametrize("instrument", ["x", "withheld"])
def test_the_test_is_the_reduced_forms_with_the_effects_sign(offered, instrument, resampling):
    data, options = offered.assign(y2=offered["y"].mask(offered["site"] == 1)), {"var_weights": "w"}
    how = {"alternative": "greater", "resampling": resampling}
    res = fit(f"y + y2 ~ z | d ~ {instrument}", data, "d", how, **options)
    reduced = fit("y + y2 ~ z + x", data, "x", how, **options)
    assert_allclose(res.resampled_statistics(), reduced.resampled_statistics(), atol=1e-9)


def test_a_value_other_than_zero_is_tested_by_taking_its_effect_away(offered):
    res = fit("y ~ z | d ~ x + arm", offered, "d = 2")
    shifted = fit("I(y - 2 * d) ~ z + x + arm", offered, "x, arm[T.b], arm[T.c]")
    assert_allclose(res.resampled_statistics(), shifted.resampled_statistics(), atol=1e-9)
    with pytest.raises(ValueError, match="two-sided"):
        fit("y ~ z | d ~ x + arm", offered, "d", {"alternative": "less"})


def reference(studies, path, **equal):
    table = pd.read_csv(studies / path)
    return table[(table[list(equal)] == pd.Series(equal)).all(axis=1)] if equal else table


def assert_matches(res, table, labels):
    found = res.summary_frame().loc[labels]
    assert_allclose(found["coef"], table["coef"], rtol=1e-6)
    assert_allclose(found["std_err"], table["se"], rtol=1e-6)
    assert found["nobs"].tolist() == table["n"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("effects", ["+ C(sid) + C(year)", "| sid + year"])
@pytest.mark.parametrize("weights", ["none", "popwt"])
def test_castle(studies, weights, effects):
    table = reference(studies, "castle/reference.csv", weights=weights, cluster="sid")
    data, options = pd.read_csv(studies / "castle" / "data.csv.gz"), {"groups": "sid"}
    options |= {} if weights == "none" else {"var_weights": weights}
    res = fit(f"{' + '.join(table['outcome'])} ~ post {effects}", data, "post", **options)
    assert_matches(res, table, table["outcome"])


@pytest.mark.slow
@pytest.mark.parametrize("cluster", ["school_id", "pair"])
def test_awards_by_sex(studies, cluster):
    data = pd.read_csv(studies / "awards" / "data.csv.gz")
    table = reference(studies, "awards/reference.csv", cluster=cluster, covariates="lagscore")
    options = {"responses": list(table["outcome"].unique()), "groups": cluster}
    # These designs would get CR2 errors, and the reference has the plain clustered ones.
    options["fit"] = {"cov_type": "cluster"}
    every, split = table[table["sex"] == "all"], table[table["sex"] != "all"]
    formula = "~ treated + lagscore + C(pair)"
    assert_matches(fit(formula, data, "treated", **options), every, every["outcome"])
    labels = list(zip(split["outcome"], split["sex"], strict=True))
    assert_matches(fit(formula, data, "treated", by="sex", **options), split, labels)


@pytest.mark.slow
def test_illinois_effects_on_those_who_were_screened(studies):
    table = reference(studies, "illinois/reference_iv.csv")
    data, taken = pd.read_csv(studies / table["data"][0]), table["term"][0]
    model = sm_fdx.glm(
        f"~ 1 | Strata_biometrics | {taken} ~ treat", data, responses=table["outcome"]
    )
    assert_matches(model.fit(taken, cov_type="HC1", n_resamples=99, rng=0), table, table["outcome"])
