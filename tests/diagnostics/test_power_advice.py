"""A warning about power names options that find more in the same study."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sm_fdx
from tests.model.same import assert_identical

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
FIT = {"n_resamples": 299, "rng": 0}


def arrays(rng, treated, others, size, rows=1, m=500, **inputs):
    """A tenth of the responses have an effect of this many standard errors."""
    unit = np.arange((treated + others) * rows) // rows
    data = pd.DataFrame({"x": (unit < treated) * 1.0, "unit": unit})
    effects = size * np.sqrt((1 / treated + 1 / others) / rows) * (np.arange(m) < m // 10)
    y = rng.normal(size=(len(unit), m)) + np.outer(data["x"], effects)
    return sm_fdx.glm("~ x", data, responses=y, **inputs)


@pytest.mark.parametrize(
    ("design", "options", "advice"),
    [
        ({"treated": 4, "others": 44}, {}, {"resampling": "permutation"}),
        (
            {"treated": 4, "others": 30, "rows": 3, "groups": "unit"},
            {},
            {"resampling": "permutation"},
        ),
        ({"treated": 5, "others": 30}, {"score": "jackknife"}, {"score": "leverage-adjusted"}),
        ({"treated": 5, "others": 5}, {}, {"method": "residual"}),
        (
            {"treated": 5, "others": 5},
            {"score": "sandwich"},
            {"method": "residual", "score": "half-moderated", "resampling": "rotation"},
        ),
    ],
)
def test_following_the_advice_finds_far_more(rng, design, options, advice, tmp_path):
    model = arrays(rng, size=5.5, **design)
    res = model.fit("x", **FIT, **options)
    (warning,) = (x for x in res.notices if x.kind == "power")
    assert warning.advice == advice
    assert all(f"{name}={value!r}" in warning.text for name, value in advice.items())
    better = model.fit("x", **FIT, **options | advice)
    assert better.reject[:50].sum() >= res.reject[:50].sum() + 10
    assert better.reject[50:].sum() <= 0.1 * better.reject.sum()
    res.save(tmp_path / "saved.fdx")
    assert warning in sm_fdx.load(tmp_path / "saved.fdx").notices


def test_the_residual_method_brings_its_options_unless_others_are_named(rng):
    model = arrays(rng, 4, 4, 6, m=100)
    residual = FIT | {"method": "residual"}
    whole = residual | {"resampling": "rotation"}
    assert_identical(model.fit("x", **residual), model.fit("x", **whole, score="half-moderated"))
    assert_identical(*(model.fit("x", **x, score="moderated") for x in (residual, whole)))
    assert_identical(model.fit("x", **whole), model.fit("x", **whole, score="studentized"))
    few = arrays(rng, 4, 4, 6, m=5)
    assert_identical(few.fit("x", **residual), few.fit("x", **whole))
    with pytest.raises(ValueError, match="method='residual' needs independent rows"):
        arrays(rng, 4, 4, 6, rows=2, groups="unit").fit("x", **residual)


def test_the_residual_method_works_alone_for_fitted_results_and_counts(rng):
    data, effects = pd.DataFrame({"x": np.arange(24) % 2 * 1.0}), np.arange(40) < 4
    y = rng.normal(size=(24, 40)) + 2 * np.outer(data["x"], effects)
    residual = FIT | {"method": "residual"}
    fits = [sm.OLS(column, sm.add_constant(data)).fit() for column in y.T]
    expected = sm_fdx.glm("~ x", data, responses=y).fit("x", **residual)
    res = sm_fdx.from_results(fits).fit("x", **residual)
    np.testing.assert_allclose(res.statistic, expected.statistic)
    assert res.reject.tolist() == expected.reject.tolist() == effects.tolist()
    model = sm_fdx.counts.glm("~ x", data, responses=rng.poisson(200 * np.exp(0.3 * y)))
    named = model.fit("x", **residual, resampling="rotation", score="half-moderated")
    pd.testing.assert_series_equal(model.fit("x", **residual).pvalues_adj, named.pvalues_adj)


def test_a_named_jackknife_is_warned_of_only_where_it_finds_little(rng):
    small = arrays(rng, 6, 18, 5, m=90)
    res = small.fit("x", score="jackknife", **FIT)
    (warning,) = (x for x in res.notices if x.kind == "power")
    # With no effect to miss, the design alone gives the warning.
    null = arrays(rng, 6, 18, 0, m=90).fit("x", score="jackknife", **FIT)
    assert [x.advice for x in null.notices if x.code == "small-jackknife"] == [warning.advice]
    assert small.fit("x", **warning.advice, **FIT).reject.sum() > 2 * res.reject.sum()
    for sizes in (8, 8), (30, 60):
        res = arrays(rng, *sizes, 7, m=50).fit("x", score="jackknife", **FIT)
        assert not res.warnings
        assert res.reject[:5].sum() >= 4
