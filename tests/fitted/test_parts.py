"""Fitted results go the way of a formula, in parts that do not pad each other."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sm_fdx
from sm_fdx._base import memory
from sm_fdx._study.fitted import grouping
from tests.model.literal import random_flips

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
QUICK = {"n_resamples": 99, "rng": 0, "n_jobs": 1}
ROTATED = {"score": "moderated", "resampling": "rotation", **QUICK}


def codes(res):
    return sorted(x.code for x in res.notices if x.is_warning)


@pytest.fixture(scope="module")
def arrays():
    """Eight samples of 24 responses, as a table and as fitted models."""
    rng = np.random.default_rng(0)
    exog = sm.add_constant(pd.DataFrame({"x": np.arange(8) % 2}))
    y = pd.DataFrame(rng.normal(size=(8, 24)) + np.outer(exog["x"], 6 * (np.arange(24) < 6)))
    return sm_fdx.MultiGLM(y, exog), {j: sm.OLS(y[j], exog).fit() for j in y}


@pytest.mark.parametrize(
    "options", [ROTATED | {"method": "residual"}, QUICK | {"method": "residual"}]
)
def test_the_residual_method_serves_fitted_models(arrays, options):
    model, fits = arrays
    expected = model.fit("x", **options)
    # A model that lacks the term comes first, and shifts the others' places.
    other = sm.OLS(pd.Series(np.arange(8.0)), pd.DataFrame({"z": np.ones(8)})).fit()
    res = sm_fdx.from_results({"other": other} | fits).fit("x", **options)
    assert res.status.iloc[0] != "ok"
    assert expected.reject.any()
    assert_allclose(res.statistic.iloc[1:], expected.statistic)
    assert_allclose(res.pvalues_adj.iloc[1:], expected.pvalues_adj)


def test_fitted_models_can_be_adjusted_to_the_residual_method(arrays):
    one, other = (x.fit("x", **ROTATED) for x in (arrays[0], sm_fdx.from_results(arrays[1])))
    assert_allclose(*(res.adjust(method="residual").pvalues_adj for res in (one, other)))


def test_a_moderated_joint_test_of_fitted_models_names_its_f_tail(rng):
    data = pd.DataFrame(rng.normal(size=(9, 20))).add_prefix("g").assign(arm=[*"abc"] * 3)
    fits = [smf.ols(f"g{j} ~ arm", data).fit() for j in range(20)]
    notices = sm_fdx.from_results(fits).fit("arm", **ROTATED).notices
    assert ["F tail" in x.text for x in notices if x.code == "joint-test"] == [True]


@pytest.mark.parametrize("reloaded", [False, True])
def test_both_entries_have_the_same_statistics_and_warnings(rng, reloaded):
    patient = np.repeat(np.arange(60), 4)
    data = pd.DataFrame({"patient": patient, "treat": patient % 2})
    data["a"], data["b"] = rng.normal(size=(2, 60))[:, patient] + rng.normal(0, 0.4, (2, 240))
    data.loc[::7, "b"] = np.nan
    fits = [smf.ols(f"{y} ~ treat", data).fit() for y in "ab"]
    fits = pickle.loads(pickle.dumps(fits)) if reloaded else fits
    res = sm_fdx.from_results(fits).fit("treat", **QUICK)
    expected = sm_fdx.glm("a + b ~ treat", data).fit("treat", **QUICK)
    assert_allclose(res.statistic, expected.statistic)
    assert codes(res) == codes(expected) == ["forgotten-groups"]


def test_short_intervals_of_the_users_own_are_warned_of(frame):
    model = smf.ols("y1 ~ x", frame.iloc[:12])
    (said,) = (
        x
        for x in sm_fdx.from_results([model.fit(cov_type="HC0")]).fit("x", **QUICK).notices
        if x.is_warning
    )
    assert (said.code, said.advice) == ("short-intervals", {})
    assert not sm_fdx.from_results([model.fit()]).fit("x", **QUICK).warnings


@pytest.fixture
def samples(rng):
    """Four samples whose rows are interleaved, with models of three kinds."""
    data = pd.DataFrame({"x": rng.normal(size=320), "y": rng.exponential(size=320)})
    data["pair"], data["copies"] = np.arange(320) // 8 * 4 + np.arange(320) % 4, 1
    data.loc[5, "y"] = np.nan
    own = [data.iloc[k::4] for k in range(4)]
    return data, {
        "linear": smf.ols("y ~ x", own[0]).fit(),
        "gap": smf.ols("y ~ x", own[1]).fit(),
        "cox": smf.phreg("y ~ x", own[2]).fit(),
        "other cox": smf.phreg("y ~ x", own[3]).fit(),
    }


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("given", [False, True])
def test_parts_on_their_own_rows_get_the_signs_of_the_whole(
    samples, rng, monkeypatch, clustered, given
):
    data, fits = samples
    model = sm_fdx.from_results(fits, groups=data["pair"] if clustered else None)
    options = QUICK | ({"flips": random_flips(rng, 49, 160 if clustered else 319)} if given else {})
    monkeypatch.setattr("sm_fdx._study.fitted.family._FEW_ROWS", 0)
    whole = model.fit("x", **options)
    monkeypatch.undo()
    monkeypatch.setattr(grouping, "_FIXED_VALUES", 0)
    split = model.fit("x", **options)
    assert [part.rows is None for part in whole._source.parts] == [True] * 2
    assert [part.rows is None for part in split._source.parts] == [False] * 4
    assert_allclose(split.resampled_statistics(), whole.resampled_statistics(), rtol=1e-8)
    pd.testing.assert_frame_equal(split.score_contributions(), whole.score_contributions())
    assert split.summary().tables[0].as_text() == whole.summary().tables[0].as_text()
    assert split.notes == whole.notes


def peak_memory(fits):
    tracemalloc.start()
    try:
        sm_fdx.from_results(fits).fit("x", **QUICK)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_wide_model_does_not_widen_the_others(rng):
    data = pd.DataFrame(rng.normal(size=(800, 13))).add_prefix("y")
    data = data.assign(x=rng.normal(size=800), site=np.arange(800) % 50)
    narrow = [smf.ols(f"y{j} ~ x", data).fit() for j in range(12)]
    wide = [smf.ols("y12 ~ x + C(site)", data).fit()]
    assert peak_memory(narrow + wide) < 2 * (peak_memory(narrow) + peak_memory(wide))


def test_fitted_models_beyond_the_memory_are_refused_with_advice(rng, monkeypatch):
    counts = np.full(50, 2000)
    fits = [
        sm.GLM(rng.normal(size=50), rng.normal(size=(50, 4)), freq_weights=counts).fit()
        for _ in range(20)
    ]
    monkeypatch.setattr(memory, "available_bytes", lambda: 10**8)
    with pytest.raises(MemoryError, match="var_weights"):
        sm_fdx.from_results(fits).fit("x1", **QUICK)
