"""Frequency weights give what the repeated rows give."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import sm_fdx

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")


@pytest.fixture(scope="module")
def tally():
    rng, n = np.random.default_rng(0), 96
    data = pd.DataFrame({"town": np.arange(n) // 6, "wave": np.arange(n) % 3})
    data = data.assign(offer=data.town % 2, age=rng.normal(size=n), w=rng.uniform(1, 3, n))
    data = data.assign(took=data.offer + rng.normal(size=n), sex=rng.choice(["f", "m"], n))
    data["a"], data["b"] = data.took + rng.normal(size=n), rng.poisson(3, n).astype(float)
    data.loc[::7, "b"] = np.nan
    data["n"] = rng.integers(0, 5, n)
    return data.set_axis([f"r{i}" for i in range(n)])


def repeated(data):
    return data.loc[data.index.repeat(data.n)].reset_index(drop=True)


@pytest.mark.parametrize(
    ("formula", "model", "options"),
    [
        ("a + b ~ offer + age", {}, {"cov_type": "HC2"}),
        ("a + b ~ offer + bs(age, 4) + pd.qcut(w, 3)", {"missing": "listwise"}, {}),
        ("standardize(a) + I(b > b.mean()) ~ offer", {"var_weights": "w"}, {}),
        ("a + b ~ offer | wave", {"groups": "town", "by": ["all", "sex"]}, {"cov_type": "CR2"}),
        ("a + b ~ age | wave | took ~ offer", {"groups": "town"}, {}),
        ("a + b ~ took", {"groups": ["town", "wave"]}, {}),
        ("b ~ offer", {"family": "poisson", "strata": "wave"}, {"resampling": "permutation"}),
        ("a + b ~ offer", {}, {"resampling": "rotation", "cov_type": "nonrobust"}),
        (["a ~ took | town", "b ~ took + age"], {}, {"score": "jackknife"}),
    ],
)
def test_results_are_those_of_the_repeated_rows(tally, formula, model, options):
    term, options = "took" if "took" in str(formula) else "offer", {"n_resamples": 99, **options}
    found = sm_fdx.glm(formula, tally, freq_weights="n", **model).fit(term, rng=0, **options)
    right = sm_fdx.glm(formula, repeated(tally), **model).fit(term, rng=0, **options)
    pd.testing.assert_frame_equal(found.summary_frame(), right.summary_frame())
    pd.testing.assert_series_equal(found.control_mean, right.control_mean)


def test_estimates_equal_statsmodels_and_survive_saving(tally, tmp_path):
    data = tally.dropna().query("n > 0")
    right = smf.glm(
        "b ~ offer + age", data, family=sm.families.Poisson(), freq_weights=data.n
    ).fit()
    model = sm_fdx.glm("b ~ offer + age", tally, family="poisson", freq_weights="n")
    model.fit("offer", cov_type="nonrobust", n_resamples=99).save(tmp_path / "fit.fdx")
    res = sm_fdx.load(tmp_path / "fit.fdx")
    np.testing.assert_allclose(res.params["b"], right.params, rtol=1e-6)
    np.testing.assert_allclose(res.bse["b"], right.bse, rtol=1e-5)
    assert res.nobs["b"] == data.n.sum()
    assert "copies" in [x.code for x in res.notices]


def test_arrays_subsets_and_labels_line_up(tally):
    chosen = tally.wave > 0
    exog, part = sm.add_constant(tally[["offer"]]), tally[chosen]
    right = sm_fdx.glm("a ~ offer", repeated(part), var_weights="w").fit("offer", rng=0)
    for counts, weights in [(tally.n[::-1], part.w), (part.n.to_numpy(), part.w.to_numpy())]:
        model = sm_fdx.MultiGLM(
            tally[["a"]], exog, freq_weights=counts, var_weights=weights, subset=chosen
        )
        pd.testing.assert_frame_equal(
            model.fit("offer", rng=0).summary_frame(), right.summary_frame()
        )


def test_a_row_without_a_count_is_missing(tally):
    data = tally.assign(n=tally.n.mask(tally.wave == 0))
    assert sm_fdx.glm("a ~ offer", data, freq_weights="n").nobs == data.n.sum()
    with pytest.raises(ValueError, match="missing values in freq_weights 'n'"):
        sm_fdx.glm("a ~ offer", data, freq_weights="n", missing="raise")


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ("w", "whole numbers .*var_weights"),
        ("n - 1", "but is -1"),
        ("n * 0", "zero or missing in every row"),
        ("sex", "must hold numbers"),
        ("n * 10**12", "observations .* give them as var_weights"),
        (np.ones((96, 2)), "one number for each row"),
    ],
)
def test_other_weights_are_refused(tally, counts, message):
    with pytest.raises(ValueError, match=message):
        sm_fdx.glm("a + b ~ offer", tally, freq_weights=counts)


def test_given_flips_cannot_tie_the_copies_together(tally):
    flips = np.vstack([np.ones(96), np.random.default_rng(0).choice([-1, 1], (20, 96))])
    with pytest.raises(ValueError, match="each copy of a row flips by itself"):
        sm_fdx.glm("a ~ offer", tally, freq_weights="n").fit("offer", flips=flips)


def test_with_clusters_var_weights_come_close_as_the_refusal_says(tally):
    one, other = (
        sm_fdx.glm("a ~ offer + age", tally, groups="town", **{name: "n"}).fit("offer", rng=0)
        for name in ("freq_weights", "var_weights")
    )
    pd.testing.assert_frame_equal(one.params, other.params)
    np.testing.assert_allclose(one.bse, other.bse, rtol=0.02)
