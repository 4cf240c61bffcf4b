"""Clusters, matched sets, and the warnings about designs that cannot carry the inference."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import sm_fdx
from tests.model.literal import random_flips
from tests.model.same import assert_same, fit

PLAIN = {"score": "studentized"}


def matched(rng, sets, size, rows=1):
    unit = rng.permutation(np.repeat(np.arange(sets * size), rows))
    data = pd.DataFrame({"unit": unit, "pair": unit // size, "x": (unit % size == 0) * 1})
    return data.assign(y1=rng.normal(size=len(unit)), y2=rng.normal(size=len(unit)))


def test_clusters_as_name_series_or_array(frame):
    frame["site"] = "site " + frame["site"].astype(str)
    expected = fit("y1 + y2 ~ x", frame, groups="site")
    site = frame["site"]
    for groups in (site.iloc[::-1], site.to_numpy(), site.tolist(), site.astype("category")):
        assert_same(fit("y1 + y2 ~ x", frame, groups=groups), expected)
    assert_same(fit("y1 + y2 ~ x", frame.iloc[::-1], groups="site"), expected)
    assert "12 clusters" in str(expected.summary())


def test_flips_by_cluster_or_by_row(frame, rng):
    flips = random_flips(rng, 99, 12)
    expected = fit("y1 ~ x", frame, fit={"flips": flips}, groups="site")
    assert_same(
        fit("y1 ~ x", frame, fit={"flips": flips[:, frame["site"]]}, groups="site"), expected
    )
    with pytest.raises(ValueError, match="one sign to each whole cluster"):
        fit("y1 ~ x", frame, fit={"flips": random_flips(rng, 99, 60)}, groups="site")


@pytest.mark.parametrize("sets", [10, 40])
@pytest.mark.parametrize(("size", "rows"), [(2, 1), (3, 1), (2, 5)])
def test_matched_sets_flip_whole_unasked(rng, sets, size, rows):
    data = matched(rng, sets, size, rows)
    res = fit("y1 + y2 ~ x + C(pair)", data, groups="unit" if rows > 1 else None)
    asked = fit("y1 + y2 ~ x + C(pair)", data, groups="pair")
    assert_allclose(res.resampled_statistics(), asked.resampled_statistics())
    assert f"{sets} matched" in str(res.summary())
    assert "flipped whole" in str(res.summary())


def test_blocks_of_four_and_tested_factors_flip_by_row(rng):
    assert "40 rows" in str(fit("y1 ~ x + C(pair)", matched(rng, 10, 4)).summary())
    with pytest.warns(sm_fdx.FDXWarning, match="Many covariates|degrees"):
        fit("y1 ~ x + pair * y2", matched(rng, 3, 3), fit=PLAIN)
    assert "30 rows" in str(fit("y1 ~ x + C(pair)", matched(rng, 10, 3), "C(pair)").summary())


def test_pairs_are_found_in_the_users_own_dummies(rng):
    data = matched(rng, 8, 2)
    dummies = pd.get_dummies(data["pair"], drop_first=True, prefix="pair")
    exog = sm.add_constant(data[["x"]]).join(dummies)
    res = sm_fdx.MultiGLM(data[["y1", "y2"]], exog).fit("x")
    assert res.n_resamples == 2**8 - 1
    assert_allclose(
        res.pvalues, fit("y1 + y2 ~ x + C(pair)", data, fit={"n_resamples": 999}).pvalues
    )


def test_pairs_that_cannot_flip_whole_warn(rng):
    with pytest.warns(sm_fdx.FDXWarning, match="pairs or triples that do not flip whole,"):
        res = fit(
            "y1 ~ x + C(pair)",
            matched(rng, 10, 2),
            fit={"flips": random_flips(rng, 99, 20)} | PLAIN,
        )
    assert "20 rows" in str(res.summary())
    data = matched(rng, 15, 4)
    data.loc[data["unit"] % 4 > 1, "y2"] = np.nan
    with pytest.warns(sm_fdx.FDXWarning, match=r"flip whole for 1 of the hypotheses \('y2'\)"):
        fit("y1 + y2 ~ x + C(pair)", data, fit=PLAIN)
    assert not fit("y1 + y2 ~ x + C(pair)", data, fit={"cov_type": "CR2"}, groups="pair").warnings


def test_many_covariates_of_few_clusters_warn(frame, rng):
    data = frame.assign(**{name: rng.normal(size=12)[frame["site"]] for name in "abcd"})
    with pytest.warns(sm_fdx.FDXWarning, match="Few clusters"):
        fit("y1 ~ a + b + c + d", data, "a", PLAIN, groups="site")
    assert not fit("y1 ~ x + a + b + c + d", data, fit={"cov_type": "CR2"}, groups="site").warnings


def test_a_paired_design_is_the_one_sample_test_of_its_differences(rng):
    data = matched(rng, 9, 2)
    wide = data.pivot(index="pair", columns="x", values="y1")
    wide.columns = ["before", "after"]
    options = {"n_resamples": 999}
    paired = fit("y1 ~ x + C(pair)", data, fit=options)
    assert_allclose(
        paired.pvalues, fit("I(after - before) ~ 1", wide, "Intercept", options).pvalues
    )


def test_a_large_factor_gets_columns_when_it_is_tested(rng):
    data = matched(rng, 32, 6)
    expected = sm.OLS.from_formula("y1 ~ x + C(pair)", data).fit().params
    for test in ("C(pair)", "C(pair)[T.3]", "Intercept"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sm_fdx.FDXWarning)
            res = fit("y1 ~ x + C(pair)", data, test, {"n_resamples": 19})
        assert_allclose(res.params["y1"], expected[res.params.index], atol=1e-10)
        assert len(res.params) == 33


def test_few_clusters_are_enumerated_with_a_warning(frame):
    with pytest.warns(sm_fdx.FDXWarning, match="reach alpha = 0.05.*below 0.125"):
        res = fit("y1 ~ x", frame, groups=frame["site"] % 4)
    assert res.n_resamples == 15
    assert res.pvalues["y1"] == 0.125
    assert not res.reject.any()
    assert "Too few" not in str(res.adjust(alpha=0.125).summary())
    assert res.adjust(alpha=0.125).reject["y1"]


@pytest.mark.parametrize(
    ("formula", "rows", "options", "message"),
    [
        ("x", 60, {"n_resamples": 9}, "Too few distinct resamples"),
        ("rare", 60, {}, "rests on very few rows"),
        ("x + z + w + off", 8, {}, "Almost no residual degrees"),
        ("x + bs(z, 9) + bs(w, 9)", 60, PLAIN, "Many covariates"),
    ],
)
def test_weak_designs_warn(frame, formula, rows, options, message):
    data = frame.assign(rare=np.arange(60) < 2).iloc[:rows]
    with pytest.warns(sm_fdx.FDXWarning, match=message) as caught:
        res = fit(f"y1 + y2 ~ {formula}", data, formula.split()[0], options)
    assert len(caught) == 1
    assert message in str(res.summary())


def test_one_treated_cluster_warns(frame):
    with pytest.warns(sm_fdx.FDXWarning, match="very few clusters"):
        fit("y1 ~ x", frame.assign(x=frame["site"] == 0), groups="site")


def test_sound_designs_are_silent(frame, rng):
    exact = {"cov_type": "HC2"}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit("y1 + y2 ~ x + z + arm", frame, ["x", "z", "arm"], exact).reject.any()
        assert len(fit("y1 + y2 ~ x + C(pair)", matched(rng, 15, 2), fit=exact).reject) == 2
        assert len(fit("y1 + y2 ~ x", frame.iloc[:12], fit=exact).reject) == 2
