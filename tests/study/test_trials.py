"""Trials, panels and event studies, as economists write them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_fdx

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")


def fit(formula, data, test, model=None, **options):
    options = {"gamma": 0, "rng": 0, "n_jobs": 1, "n_resamples": 199, **options}
    return sm_fdx.glm(formula, data, **(model or {})).fit(test, **options)


def said(res):
    return {x.code: x for x in res.notices}


def grid(firms, years):
    return pd.DataFrame({"firm": np.arange(firms * years) // years}).assign(
        year=lambda x: np.arange(len(x)) % years
    )


@pytest.fixture(scope="module")
def arms():
    rng, n = np.random.default_rng(0), 360
    data = pd.DataFrame({"arm": np.tile(["none", "grant", "loan"], n // 3)})
    data = data.assign(grant=(data.arm == "grant") * 1, loan=(data.arm == "loan") * 1)
    data = data.assign(aid=data.grant + data.loan, woman=np.arange(n) // 3 % 2)
    data = data.assign(age=rng.uniform(20, 60, n), both=data.aid * data.woman, spared=1 - data.aid)
    data["took"] = data.aid * (rng.random(n) < 0.6)
    data["side"] = np.where(data.aid, "aided", "control")
    return data.assign(y=data.grant + 3 * data.loan + 9 * data.woman + rng.normal(size=n))


@pytest.mark.parametrize(
    ("right", "test", "rows"),
    [
        ("grant + loan", "grant", "arm == 'none'"),
        ("C(grant) + C(loan)", "C(loan)", "arm == 'none'"),
        ("grant + loan", "grant - loan", "arm == 'loan'"),
        ("aid + loan", "aid", "arm == 'none'"),
        ("aid + loan", "loan", "arm == 'grant'"),
        ("aid * woman", "aid", "aid == 0 and woman == 0"),
        ("aid + woman + both", "aid", "aid == 0 and woman == 0"),
        ("aid * center(age)", "aid", "aid == 0"),
        ("aid * age", "aid", None),
        ("aid * woman", "aid:woman", None),
        ("aid + woman + both", "both", None),
        ("1 | took ~ arm", "took", "aid == 0"),
        ("1 | took ~ grant + loan", "took", "aid == 0"),
        ("1 | took ~ side", "took", "aid == 0"),
        ("1 | took ~ spared", "took", "aid == 0"),
        ("1 | took ~ age", "took", None),
    ],
)
def test_the_control_mean_is_of_those_compared_with(arms, right, test, rows):
    mean = np.nan if rows is None else arms.query(rows).y.mean()
    found = fit(f"y ~ {right}", arms, test, n_resamples=19).control_mean["y"]
    assert found == pytest.approx(mean, nan_ok=True)


@pytest.mark.parametrize("other", ["C(arm)", "C(arm, Treatment('none'))", "Q('arm')"])
def test_two_spellings_of_the_arms_are_one_term(arms, other):
    res = fit([f"y ~ {other} + woman", "age ~ arm"], arms, "pairwise(arm)")
    means = arms.groupby("arm").age.mean()
    found = res.summary_frame().loc[("age", "arm[none] - arm[loan]"), "coef"]
    assert found == pytest.approx(means["none"] - means["loan"])
    assert (res.status == "ok").all()


@pytest.mark.parametrize("term", ["i(year, joined, ref=1)", "C(year, Treatment(1)):joined"])
def test_leads_and_lags_are_differences_from_the_reference(rng, term):
    data = grid(30, 5).assign(joined=lambda x: x.firm % 2, y=rng.normal(size=150))
    means = data.pivot_table("y", "year", "joined")
    gaps = means[1] - means[0]
    res = fit(f"y ~ {term} | firm + year", data, f"each({term})", {"groups": "firm"})
    np.testing.assert_allclose(res.summary_frame()["coef"], gaps.drop(1) - gaps[1])


def test_a_staggered_study_can_be_permuted(rng):
    data = grid(36, 6)
    data["since"] = np.where(data.firm < 18, data.year - 2 - data.firm % 3, -1).clip(-1, 2)
    data["y"] = 2 * (data.since >= 0) + rng.normal(size=len(data))
    formula, model = "y ~ i(since, ref=-1) | firm + year", {"groups": "firm"}
    assert fit(formula, data, "each(since)", model, resampling="permutation").reject.all()


@pytest.mark.parametrize(("right", "term"), [("on | firm + year", "on"), ("joined", "joined")])
@pytest.mark.parametrize("spread", [1, 3])
def test_permuting_noisier_clusters_is_warned_of(rng, right, term, spread):
    data = grid(36, 4).assign(joined=lambda x: (x.firm < 7) * 1)
    data["on"] = data.joined * (data.year > 1)
    noise = rng.normal(size=(len(data), 12)) * np.where(data.joined, spread, 1)[:, None]
    model = {"groups": "firm", "responses": noise}
    res = fit(f"~ {right}", data, term, model, resampling="permutation", n_resamples=19)
    assert ("noisy-clusters" in said(res)) == (spread > 1)


@pytest.fixture(scope="module")
def workers():
    rng, data = np.random.default_rng(0), grid(900, 4).rename(columns={"firm": "person"})
    home, moved = rng.integers(0, 30, (2, 900))[:, data.person]
    data["state"] = np.where((data.person % 15 == 0) & (data.year > 1), moved, home)
    data["job"], data["cohort"] = rng.zipf(1.5, len(data)) % 250, rng.integers(0, 60, len(data))
    data = data.assign(law=(data.state % 2) * (data.year > 1), few=rng.random(len(data)) < 0.03)
    return data.assign(y=0.7 * data.law + rng.normal(size=len(data)))


@pytest.mark.parametrize("fixed", ["person + year", "state + year + job"])
def test_movers_and_rare_levels_leave_the_power(workers, fixed):
    res = fit(f"y ~ law | {fixed}", workers, "law", {"groups": "state"})
    assert res.tvalues.loc["law", "y"] > 6
    assert res.pvalues["y"] <= 0.01


def test_a_minority_s_small_levels_leave_the_whole_sample_alone(workers):
    formula, model = "y ~ law | state + year + cohort", {"groups": "state"}
    split = fit(formula, workers, "law", model | {"by": ["all", "few"]})
    assert split.statistic["y", "all"] == pytest.approx(
        fit(formula, workers, "law", model).statistic["y"]
    )


def test_subgroups_that_cut_levels_small_blame_no_flips(rng):
    data = grid(40, 6).assign(x=rng.normal(size=240), y=rng.normal(size=240))
    data["trade"] = rng.integers(0, 5, 240)
    res = fit("y ~ x | firm + year", data, "x", {"by": ["all", "trade"]})
    assert not [x for x in res.warnings if "given flips" in x or "'all'" in x]


@pytest.mark.parametrize(
    ("family", "years", "biased"), [("logit", 2, 1), ("probit", 4, 1), ("logit", 30, 0)]
)
def test_binary_outcomes_in_short_panels_are_warned_of(rng, family, years, biased):
    data = grid(600 // years, years).assign(x=rng.normal(size=600))
    data["y"] = rng.logistic(size=600) < 0.7 * data.x + rng.normal(size=600)[data.firm]
    res = fit("y ~ x | firm", data, "x", {"family": family}, n_resamples=19)
    assert ("incidental-bias" in said(res)) == biased


@pytest.mark.parametrize("treated", [1, 3, 29])
def test_intervals_that_rest_on_one_cluster_are_warned_of(rng, treated):
    data = grid(30, 4).assign(law=lambda x: (x.firm < treated) * (x.year > 1) * 1)
    model = {"groups": "firm", "responses": rng.normal(size=(120, 100))}
    res = fit("~ law | firm + year", data, "law", model, cov_type="CR2", n_resamples=19)
    missed = (res.conf_int().prod(axis=1) > 0).mean()
    assert ("lone-unit" in said(res)) == (missed > 0.15) == (treated != 3)


def test_singletons_are_told_of_and_leave_hc2_alone(rng):
    data = pd.DataFrame({"id": np.r_[np.arange(100), 100 + np.arange(120) // 4]})
    data = data.assign(x=rng.normal(size=220), y=rng.normal(size=220))
    assert "100 rows" in said(fit("y ~ x | id", data, "x", cov_type="HC1"))["singletons"].text
    right = smf.ols("y ~ x + C(id)", data[100:]).fit(cov_type="HC2").bse["x"]
    assert fit("y ~ x | id", data, "x", cov_type="HC2").bse.loc["x", "y"] == pytest.approx(right)


@pytest.mark.parametrize(("right", "term"), [("on | firm + year", "on"), ("joined", "joined")])
@pytest.mark.parametrize("lasting", [False, True])
def test_forgotten_clusters_are_named(rng, right, term, lasting):
    data = grid(50, 10).assign(joined=lambda x: x.firm % 2)
    data["on"], shocks = data.joined * (data.year > 4), rng.normal(size=(50, 10))
    data["y"] = (shocks.cumsum(axis=1) if lasting else shocks).ravel()
    told = said(fit(f"y ~ {right}", data, term, n_resamples=19)).get("forgotten-groups")
    assert (told and told.advice) == ({"groups": "firm"} if lasting else None)


@pytest.mark.parametrize(("groups", "advice"), [("home", {"groups": "firm"}), ("firm", None)])
def test_only_coarser_clusters_than_those_given_are_advised(rng, groups, advice):
    data = grid(40, 20).assign(joined=lambda x: x.firm % 2, home=np.arange(800) // 2)
    data["y"] = rng.normal(rng.normal(size=40)[data.firm])
    res = fit("y ~ joined", data, "joined", {"groups": groups}, n_resamples=19)
    told = said(res).get("forgotten-groups")
    assert (told and told.advice) == advice


@pytest.mark.slow
def test_eleven_crossed_controls_are_their_cells(rng):
    data = pd.DataFrame(rng.choice(["a", "b"], (3000, 11))).add_prefix("f")
    names, data = list(data), data.assign(x=rng.normal(size=3000), y=rng.normal(size=3000))
    within = data[["x", "y"]] - data.groupby(names)[["x", "y"]].transform("mean")
    res = fit(f"y ~ x + {' * '.join(names)}", data, "x", n_resamples=19)
    assert res.params.loc["x", "y"] == pytest.approx(within.x @ within.y / (within.x @ within.x))


def test_rates_beside_an_exposure_are_warned_of_and_the_advice_works(rng):
    data = pd.DataFrame({"x": np.arange(80) % 2, "people": rng.lognormal(9, 1, 80)})
    data["deaths"] = rng.poisson(data.people * 0.002 * (1 + data.x))
    data = data.assign(rate=1e5 * data.deaths / data.people, costs=1.37 * data.deaths)
    res = fit("rate + deaths + costs ~ x", data, "x", {"family": "poisson", "exposure": "people"})
    assert "values of 'rate' have" in said(res)["rates"].text
    advised = fit("rate ~ x", data, "x", {"family": "poisson", "var_weights": "people"})
    assert advised.params.loc["x", "rate"] == pytest.approx(res.params.loc["x", "deaths"])


def test_rows_that_a_log_loses_are_counted(arms):
    told = said(fit("np.log(y) + np.log(age) + y.shift() ~ aid", arms, "aid"))["undefined-values"]
    assert told.text.startswith(f"np.log(y) is undefined in {(arms.y < 0).sum()} rows")


@pytest.mark.parametrize("right", ["aid + i.woman", "aid + c.age", "aid##woman"])
def test_stata_s_notation_is_translated(arms, right):
    with pytest.raises(ValueError, match="Stata"):
        sm_fdx.glm(f"y ~ {right}", arms)
