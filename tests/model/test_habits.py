"""What a statsmodels user tries first works, or its error shows the call that does."""

import inspect
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import sm_fdx
import sm_fdx.counts

QUICK = {"rng": 0, "n_resamples": 99, "n_jobs": 1}


@pytest.fixture(scope="module")
def names():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 4)), columns=["dose", "age", "a", "b"])
    data["clinic"], genes = np.arange(200) // 5, rng.poisson(50, (200, 30))
    fits = {name: smf.ols(f"{name} ~ dose + age", data).fit() for name in "ab"}
    model = sm_fdx.glm("a + b ~ dose + age", data)
    return globals() | {
        "data": data,
        "fits": fits,
        "model": model,
        "arrays": sm_fdx.MultiGLM(data[["a", "b"]], sm.add_constant(data[["dose", "age"]])),
        "counts": sm_fdx.counts.glm("~ dose + age", data, responses=genes),
        "fitted": sm_fdx.from_results(fits),
        "res": model.fit("dose", **QUICK),
    }


MODELS = {
    "model": "sm_fdx.glm",
    "arrays": "sm_fdx.MultiGLM",
    "counts": "sm_fdx.counts.glm",
    "fitted": "sm_fdx.from_results",
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("call", "shown"),
    [
        ("fit()", "fit('dose'), or a list of them. The terms are 'dose', 'age'."),
        ("fit(cov_type='HC3', disp=0)", "leave it out"),
        ("fit('dose', 'age')", "fit(['a', 'b']"),
        ("fit('dose', seed=1)", "use rng="),
        ("fit('dose', n_resample=9)", "Did you mean 'n_resamples'?"),
        ("fit('dose', groups='clinic')", "MODEL(..., groups=...)"),
        ("fit('dose', cov_type='cluster', cov_kwds={})", "MODEL(..., groups='clinic')"),
        ("fit('dose', method='fdr_bh')", "res.compare()"),
        ("fit('dose', alternative='larger')", "'greater'"),
        ("summary()", "model.fit(term).summary"),
        ("predict()", "smf.glm("),
    ],
)
def test_every_model_shows_the_call_that_works(names, model, call, shown):
    words = re.escape(shown.replace("MODEL", MODELS[model]))
    with pytest.raises((TypeError, ValueError, AttributeError), match=words):
        eval(f"{model}.{call}", names)


@pytest.mark.parametrize(
    ("call", "shown"),
    [
        ("sm_fdx.glm('a ~ dose', data, weights='age')", "var_weights='w'"),
        ("sm_fdx.glm('a ~ dose', data, cov_type='HC3')", ".fit(term, cov_type=...)"),
        ("sm_fdx.glm('a ~ dose', data, seed=1)", ".fit(term, rng=...)"),
        ("sm_fdx.glm('a ~ dose', data, sm.families.Poisson())", "(formula, data, family=...)"),
        ("sm_fdx.glm('a ~ dose')", "missing a required argument: 'data'"),
        ("sm_fdx.glm(data.a, data.dose)", "sm_fdx.MultiGLM(Y, X)"),
        ("sm_fdx.glm('cbind(a, b) ~ dose', data)", "a + b ~ x"),
        ("sm_fdx.MultiGLM('a ~ dose', data)", "sm_fdx.glm("),
        ("sm_fdx.MultiGLM(data.a, data.dose, cluster=data.clinic)", "use groups="),
        ("sm_fdx.counts.glm('~ dose', data, family='negbin')", "use model="),
        ("sm_fdx.counts.glm('~ dose', data, offset='age')", "use normalization="),
        ("sm_fdx.from_results(*fits.values())", "[first, second]"),
        ("sm_fdx.from_results(fits, by='clinic')", "sm_fdx.glm(..., by=...)"),
        ("sm_fdx.ols", "sm_fdx.glm("),
        ("model.fit('dose', cov_type='cluster')", "groups='clinic'"),
        ("model.fit('dose', lfc=1)", "use margin="),
        ("model.fit(np.array([[0, 1, 0]]))", "'a - b'"),
        ("res.predict(data)", ".fit().predict"),
        ("res.t_test('dose')", "model.fit('a - b')"),
        ("res.combine(['a', 'b'])", "{'name': members}"),
    ],
)
def test_other_errors_show_the_call_that_works(names, call, shown):
    with pytest.raises((TypeError, ValueError, AttributeError), match=re.escape(shown)):
        eval(call, names)


def test_cov_type_may_be_in_lower_case(names):
    errors = names["model"].fit("dose", cov_type="hc3", **QUICK).bse["a"]
    right = smf.ols("a ~ dose + age", names["data"]).fit(cov_type="hc3").bse
    np.testing.assert_allclose(errors, right)


def test_a_set_may_be_one_column_of_a_table(names):
    res, members = names["res"], pd.DataFrame({"outcome": ["a", "b"]})
    for given in (members, members.to_numpy()):
        pd.testing.assert_frame_equal(res.combine({"s": given}), res.combine({"s": ["a", "b"]}))
        assert res.max_false(given) == res.max_false(["a", "b"])
    with pytest.raises(TypeError, match="'health'"):
        res.combine({"health": members.assign(more=1)})


def test_signatures_and_pickles_are_as_without_the_explanations(names):
    for function in (sm_fdx.glm, sm_fdx.MultiGLM, sm_fdx.counts.glm, names["model"].fit):
        assert all(x.kind != x.VAR_KEYWORD for x in inspect.signature(function).parameters.values())
    assert not hasattr(names["res"], "predict")
    assert pickle.loads(pickle.dumps(names["res"])).pvalues.equals(names["res"].pvalues)


def test_a_warning_shows_its_code_and_the_users_line(names):
    model = sm_fdx.glm("a + flat ~ dose", names["data"].assign(flat=1.0))
    with pytest.warns(sm_fdx.FDXWarning) as caught:
        res = model.fit("dose", **QUICK)
    assert str(caught[0].message) == f"{res.warnings[0]} [not-tested]"
    assert caught[0].filename == __file__
