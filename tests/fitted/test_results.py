"""What a family of fitted results refuses, and that its results work as any others do."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.othermod.betareg import BetaModel

import sm_fdx
from tests.fitted.zoo import LIKELIHOODS, fitted, quietly, study

DRAWS = {"rng": 0, "n_resamples": 199}
SCALES = {
    "ordered logit": "ordered log odds",
    "efron": "log hazard",
    "nb2": "log",
    "ols": "identity",
}


@pytest.fixture(scope="module")
def fits():
    others = {name: fitted(name) for name in SCALES if name != "ols"}
    return others | {"ols": smf.ols("y ~ x + z", study()).fit()}


@pytest.fixture(scope="module")
def res(fits):
    return sm_fdx.from_results(fits | {"choice": fitted("multinomial")}).fit("x", **DRAWS)


REFUSED = {
    "crossed random effects": lambda d: smf.mixedlm(
        "y ~ x", d, groups=np.ones(len(d)), vc_formula={"a": "0 + arm", "g": "0 + C(grade)"}
    ).fit(),
    "MixedLM.*penalized": lambda d: sm.MixedLM(d.y.values, d.x.values, d.site).fit_regularized(),
    "GEE.*penalized": lambda d: smf.gee("y ~ x + z", "site", d).fit_regularized(0.5),
    "penalized.*plain fit": lambda d: smf.ols("y ~ x", d).fit_regularized(alpha=0.1),
    "penalized fit": lambda d: smf.logit("yes ~ x", d).fit_regularized(alpha=0.1, disp=0),
    "a penalized": lambda d: smf.glm("y ~ x + z", d).fit_regularized(alpha=0.01, refit=True),
    "constrained": lambda d: smf.glm("y ~ x + z", d).fit_constrained("z = 1"),
    "time series": lambda d: sm.tsa.AutoReg(d.y.to_numpy(), 1, exog=d.x.to_numpy()).fit(),
    "QuantReg.*ranks": lambda d: smf.quantreg("y ~ x", d).fit(),
    "RLM.*ranks": lambda d: smf.rlm("y ~ x", d).fit(),
    "correlated": lambda d: smf.gls("y ~ x", d, sigma=np.eye(len(d)) + 0.1).fit(),
    "weights that vary.*Independence": lambda d: smf.gee(
        "y ~ x", "site", d, cov_struct=sm.cov_struct.Exchangeable(), weights=d.w
    ).fit(),
    "several responses": lambda d: sm.OLS(d[["y", "w"]], d.x).fit(),
    "call its fit": lambda d: smf.ols("y ~ x", d),
    "got str": lambda d: "y ~ x",
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_has_no_valid_score_is_refused_with_the_reason(message):
    with pytest.raises(TypeError, match=f"'bad'.*{message}"):
        sm_fdx.from_results({"bad": quietly(REFUSED[message], study(60))})


def test_slips_are_named(fits):
    emptied = smf.ols("y ~ x", study(60)).fit()
    emptied.remove_data()
    with pytest.raises(ValueError, match="remove_data"):
        sm_fdx.from_results([emptied])
    model = sm_fdx.from_results(fits)
    for test, options, message in [
        ("xx", {}, "no term"),
        ({"ols": "x"}, {}, "no entry for 'ordered logit'"),
        (dict.fromkeys([*fits, "other"], "x"), {}, "names 'other'"),
        (dict.fromkeys(fits, "Intercept"), {}, "in the result 'ordered logit'"),
        ("x", {"resampling": "permutation"}, "no GLM"),
        ("x", {"cov_type": "HC3"}, "results' own"),
        ("x, z", {"alternative": "less"}, "joint test"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(test, **options)


def test_a_result_that_did_not_converge_changes_nothing_else(fits):
    more = study(330)
    stopped = quietly(smf.negativebinomial("count ~ x + w", more).fit, maxiter=1, disp=0)
    with pytest.warns(sm_fdx.FDXWarning, match="fit not converged.*'stopped'"):
        res = sm_fdx.from_results({"stopped": stopped} | fits).fit("x", **DRAWS)
    assert np.isnan(res.statistic["stopped"])
    assert not res.reject["stopped"]
    alone = sm_fdx.from_results(fits).fit("x", **DRAWS)
    pd.testing.assert_frame_equal(res.summary_frame().drop("stopped"), alone.summary_frame())


def test_a_term_that_a_model_lacks_or_cannot_estimate_gets_a_status(fits):
    data = study().assign(twice=lambda d: 2 * d.x)
    more = {"lacks": "y ~ z", "collinear": "y ~ x + twice"}
    more = {name: quietly(smf.ols(formula, data).fit) for name, formula in more.items()}
    more["beta"] = quietly(BetaModel.from_formula("share ~ x + twice", data).fit, disp=0)
    res = quietly(sm_fdx.from_results(fits | more).fit, "x", **DRAWS)
    assert (
        res.status.tolist() == ["ok"] * 4 + ["term not in the model"] + ["term not estimable"] * 2
    )


def test_the_results_are_left_as_they_were():
    result = quietly(LIKELIHOODS["nb2"], study(80))
    before = {name: repr(value) for name, value in vars(result.model).items()}
    sm_fdx.from_results([result]).fit("x", **DRAWS)
    assert before == {name: repr(value) for name, value in vars(result.model).items()}


@pytest.mark.parametrize("method", ["single-step", "sequential", "approximate", "certified"])
def test_every_method_is_that_of_the_resampled_matrix(res, method):
    ours = res.adjust(method=method, gamma=0.3)
    right = sm_fdx.fdx(res.resampled_statistics(), gamma=0.3, method=method, rng=0)
    assert ours.reject.tolist() == right.reject.tolist()
    assert ours.reject.sum() >= 3
    assert ours.threshold == pytest.approx(right.threshold)


def test_all_models_share_their_flips(fits):
    signs = np.random.default_rng(0).choice([-1, 1], (50, 300))
    signs[0] = 1
    res = sm_fdx.from_results(fits).fit("x", flips=signs, alternative="less")
    nu, matrix = res.score_contributions().to_numpy()[:, :3], res.resampled_statistics()
    assert_allclose(matrix[1:, :3], -signs[1:] @ nu / np.linalg.norm(nu, axis=0), atol=1e-8)
    assert_allclose(res.pvalues, (matrix >= matrix[0]).mean(axis=0))
    assert res.combine(statistic="mean")["statistic"].iloc[0] == pytest.approx(res.statistic.mean())
    glm = sm_fdx.glm("y ~ x + z", study()).fit("x", flips=signs, alternative="less")
    assert_allclose(matrix[:, 3], glm.resampled_statistics()[:, 0])


def test_reports_name_each_rows_scale_and_survive_saving(res, tmp_path):
    res.save(tmp_path / "saved.fdx")
    res.export(tmp_path / "table.csv")
    assert pd.read_csv(tmp_path / "table.csv")["scale"].tolist()[:4] == [*SCALES.values()]
    for other in (sm_fdx.load(tmp_path / "saved.fdx"), pickle.loads(pickle.dumps(res))):
        assert str(other.summary()) == str(res.summary())
        assert other.table().to_latex() == res.table().to_latex()
        assert other.summary_frame()["scale"].tolist()[:4] == [*SCALES.values()]
    assert all(scale in str(res.summary()) for scale in SCALES.values())
    for plot in (res.plot_forest, res.plot_volcano, res.plot_null, res.plot_resolutions):
        plt.close(plot())


def test_sets_competitors_and_intervals(res):
    squares = (res.resampled_statistics() ** 2).sum(axis=1)
    assert res.combine()["pvalue"].iloc[0] == pytest.approx(np.mean(squares >= squares[0]))
    with pytest.raises(ValueError, match="joint test has no direction"):
        res.combine(statistic="mean")
    assert res.max_false(bound="envelope") <= 1
    assert res.compare()["rejections"].max() >= 3
    assert_allclose(res.conf_int(simultaneous=True), res.conf_int(0.05 / 4))
    assert res.score_contributions("choice").shape == (300, 2)


def test_joint_tests_of_factors_keep_every_coefficient():
    data = study()
    fits = [
        smf.ols("y ~ C(arm) + z", data).fit(),
        smf.mnlogit("choice ~ C(arm) + z", data).fit(disp=0),
    ]
    res = sm_fdx.from_results(fits).fit("arm", **DRAWS)
    limits = res.conf_int().dropna()
    assert_allclose(limits.loc["y"], fits[0].conf_int().iloc[1:3])
    assert_allclose(limits.loc["choice"], fits[1].conf_int().iloc[[1, 2, 5, 6]])
    assert res.score_contributions().columns.equals(limits.index)
    assert res.references == {"C(arm)": "a"}
