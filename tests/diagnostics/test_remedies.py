"""Warnings that the audit called for: each fires on its design, and its advice mends that."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sm_fdx

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
QUICK = {"n_resamples": 99, "alpha": 0.1, "n_jobs": 1}
PLAIN = {"score": "studentized"}


def said(res):
    return {x.code: x for x in res.notices if x.is_warning}


def groups(n, small):
    return pd.DataFrame({"x": (np.arange(n) < small) * 1})


def skewed_sample(rng):
    y = rng.exponential(size=(20, 60)) - 1
    return sm_fdx.glm("~ 0 + x", groups(20, 20), responses=y), {"resampling": "rotation"}


def outliers_in_two_of_twelve(rng):
    y = rng.standard_t(2, (12, 200))
    return sm_fdx.glm("~ x", groups(12, 2), responses=y), {"resampling": "rotation"}


def three_noisy_rows(rng):
    data = groups(30, 3)
    return sm_fdx.glm(
        "~ x", data, responses=rng.normal(size=(30, 50)) * (1 + 4 * data.values)
    ), PLAIN


def survey_weights(rng):
    data = groups(30, 12).assign(w=np.geomspace(1, 60, 30)[np.arange(30) * 7 % 30])
    data[[*"abcdef"]] = np.random.default_rng(0).normal(size=(30, 6))
    y = rng.normal(size=(30, 60))
    return sm_fdx.glm("~ x + a + b + c + d + e + f", data, responses=y, var_weights="w"), PLAIN


def permuted_arms(rng):
    arm = np.arange(200) % 4
    y = rng.normal(size=(200, 60)) * 1.6 ** arm[:, None]
    data = pd.DataFrame({"x": pd.Categorical(arm)})
    return sm_fdx.glm("~ x", data, responses=y), {"resampling": "permutation"}


def gamma_in_blocks(rng, size=4, noisy=0.6):
    data = pd.DataFrame({"x": np.arange(400) % 2, "block": np.arange(400) // size})
    variance = np.where(data[["x"]], noisy, 0.2)
    y = rng.gamma(1 / variance, variance, (400, 10))
    family = sm.families.Gamma(sm.families.links.Log())
    return sm_fdx.glm("~ x | block", data, responses=y, family=family)


@pytest.mark.parametrize("size", [2, 4])
def test_a_gamma_model_of_small_levels_takes_spread_for_an_effect(rng, size):
    res = gamma_in_blocks(rng, size).fit("x", rng=rng, **QUICK)
    # The means are equal, and ten statistics would average 0 with a standard error of 0.32.
    assert res.statistic.mean() < -0.7
    assert said(res)["spread-in-levels"].advice == {"family": "poisson"}


def test_equal_spreads_in_small_levels_draw_no_doubt(rng):
    fits = [gamma_in_blocks(rng, noisy=0.2).fit("x", rng=rng, **QUICK) for _ in range(10)]
    assert sum("spread-in-levels" in said(res) for res in fits) <= 2


@pytest.mark.parametrize(
    ("draw", "code"),
    [
        (skewed_sample, "skew"),
        (outliers_in_two_of_twelve, "lopsided-rotation"),
        (three_noisy_rows, "few-units"),
        (survey_weights, "noisy-leverage"),
        (permuted_arms, "changing-spread"),
    ],
)
def test_the_advice_lowers_the_error_rate(rng, draw, code):
    before = after = warned = 0
    for _ in range(30):
        model, options = draw(rng)
        res = model.fit("x", rng=rng, **QUICK, **options)
        if found := said(res).get(code):
            warned, before = warned + 1, before + res.reject.any()
            after += model.fit("x", rng=rng, **QUICK, **options | found.advice).reject.any()
    assert warned >= 24
    # A rate of 0.1 passes 8 in 30 runs once in 500 times.
    assert after <= min(8, before)


def test_advice_to_leave_rotation_also_leaves_the_residual_method(rng):
    model, options = skewed_sample(rng)
    options |= QUICK | {"method": "residual"}
    advice = said(model.fit("x", **options))["skew"].advice
    assert model.fit("x", **options | advice).method == "single-step"


def test_one_permuted_row_is_doubted_though_its_noise_cannot_show(rng):
    data = groups(20, 1)
    y = rng.normal(size=(20, 100)) * (1 + 2 * data.values)
    res = sm_fdx.glm("~ x", data, responses=y).fit("x", resampling="permutation", **QUICK)
    assert "at random" in said(res)["few-units"].text


def test_a_few_rows_that_are_like_the_others_draw_no_doubt(rng):
    res = sm_fdx.glm("~ x", groups(30, 3), responses=rng.normal(size=(30, 50))).fit("x", **QUICK)
    assert not [x for x in res.notices if x.kind == "error-rate"]


def test_a_doubt_names_its_subgroup(rng):
    data = groups(80, 3).assign(part=np.repeat(["few", "even"], 40))
    data.loc[60:, "x"] = 1
    model = sm_fdx.glm(
        "~ x", data, responses=rng.normal(size=(80, 2)), by="part", groups=data.index
    )
    text = said(model.fit("x", **QUICK, **PLAIN))["few-units"].text
    assert "in the subgroup 'few'" in text
    assert "even" not in text


def test_an_added_subgroup_does_not_switch_the_skew_correction_on(rng):
    data = groups(60, 20).assign(part=np.arange(60) % 10)
    noise = rng.gamma(4, size=(60, 30)) - 4
    corrected = set()
    for ratio in np.geomspace(1, 4, 12):
        y = noise * ratio ** data[["x"]].values
        alone, beside = (
            sm_fdx.glm("~ x", data, responses=y, by=by).fit("x", **QUICK)
            for by in (None, ["all", "part < 5", "part % 2", "part % 3"])
        )
        assert beside.statistic.xs("all", level=-1).values == pytest.approx(alone.statistic.values)
        corrected.add("skew-corrected" in [x.code for x in alone.notices])
    assert corrected == {False, True}


def test_the_count_model_does_not_advise_against_its_own_choice(rng):
    samples = groups(12, 3)
    sparse = rng.poisson(rng.lognormal(0.3, 1, 300) * rng.lognormal(0, 0.4, (12, 300)))
    noisy = rng.poisson(200 * rng.lognormal(0, 0.1 + 0.8 * samples.values, (12, 300)))
    for table, code in (sparse, "small-study"), (noisy, "unequal-spread"):
        model = sm_fdx.counts.glm("~ x", samples, responses=table, min_count=0)
        found = said(model.fit("x", **QUICK))[code]
        assert not found.advice
        assert "counts.glm" not in found.text
    assert said(model.fit("x", score="moderated", resampling="rotation", **QUICK))[code].advice


def test_a_plain_effect_that_few_clusters_hide_is_named(rng):
    data = pd.DataFrame({"site": np.arange(160) // 4}).assign(x=lambda d: (d.site < 3) * 1)
    y = rng.normal(size=(160, 40))
    y[:, 7] += 8 * data.x
    res = sm_fdx.glm("~ x", data, responses=y, groups="site").fit(
        "x", score="jackknife", rng=0, **QUICK
    )
    assert not res.reject.iloc[7]
    assert "7" in said(res)["out-of-reach"].text
    rows = sm_fdx.glm(
        "~ x", data.assign(x=data.site % 2), responses=y + 8 * (data[["site"]].values % 2)
    )
    assert "out-of-reach" not in said(rows.fit("x", rng=0, **QUICK))


def test_successes_that_never_pass_one_beside_shared_trials(rng):
    data = groups(40, 20).assign(n=5)
    y = rng.binomial(5, [0.4, 0.4, 0.0], (40, 3))
    y[[3, 30], 2] = 1
    res = sm_fdx.glm("~ x", data, responses=y, family="binomial", trials="n").fit("x", **QUICK)
    assert (res.status == "ok").all()


def test_logs_of_mostly_zeros_are_doubted(rng):
    model = sm_fdx.counts.glm(
        "~ x", groups(20, 10), responses=rng.poisson(1, (20, 80)), min_count=0
    )
    assert "counts are zero" in said(model.fit("x", resampling="rotation", **QUICK))["skew"].text
    assert "skew" not in said(model.fit("x", rng=0, **QUICK))
