"""A result is tested as it was fitted, or not at all, whatever happens to it later."""

import copy
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFNegativeBinomialP
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import sm_fdx
from tests.fitted.test_likelihoods import literal
from tests.fitted.zoo import LIKELIHOODS, StudentT, fitted, quietly, study

pytestmark = pytest.mark.filterwarnings("ignore")
DRAWS = {"rng": 0, "n_resamples": 99}
BFGS = {"method": "bfgs", "maxiter": 500, "disp": 0}
BINOMIAL = sm.families.Binomial()


def run(fits, test="x", groups=None):
    return sm_fdx.from_results(fits, groups=groups).fit(test, **DRAWS)


def words(res):
    return " ".join(str(res.table()).split())


def codes(res):
    return [x.code for x in res.notices if x.is_warning]


# Each takes the table, and a design whose first column is constant.
ARRAYS = {
    "ols": lambda d, x: sm.OLS(d.y.to_numpy(), x).fit(),
    "wls": lambda d, x: sm.WLS(d.y.to_numpy(), x, d.w.to_numpy()).fit(),
    "glm": lambda d, x: sm.GLM(d.yes.to_numpy(), x, BINOMIAL).fit(),
    "logit": lambda d, x: sm.Logit(d.yes.to_numpy(), x).fit(**BFGS),
    "negbin": lambda d, x: sm.NegativeBinomial(d["count"].to_numpy(), x).fit(**BFGS),
    "beta": lambda d, x: BetaModel(d.share.to_numpy(), x).fit(**BFGS),
    "cox": lambda d, x: sm.PHReg(d.time.to_numpy(), x[:, 1:], missing="none").fit(),
    "gee": lambda d, x: sm.GEE(
        d.y.to_numpy(), x, d.site.to_numpy(), cov_struct=sm.cov_struct.Exchangeable()
    ).fit(),
    "mixed": lambda d, x: sm.MixedLM(d.y.to_numpy(), x, d.site.to_numpy()).fit(),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_a_refilled_design_gets_a_status_and_later_edits_change_nothing(name):
    data, x = study(120), np.ones((120, 2))
    fits = {}
    for column in ("z", "x"):
        x[:, 1] = data[column]
        fits[column] = ARRAYS[name](data, x)
    right = run([ARRAYS[name](data, x.copy())], "x1")
    model = sm_fdx.from_results(fits)
    x[:, 1] = data.w
    res = model.fit("x1", **DRAWS)
    assert res.status.tolist() == ["fit not reproduced", "ok"]
    assert res.statistic["x"] == pytest.approx(right.statistic.iloc[0])
    with pytest.raises(ValueError, match="changed after the fit"):
        sm_fdx.from_results(fits)


@pytest.mark.parametrize(
    ("fit", "response", "keyword"),
    [
        (smf.ols, "y", "weights"),
        (smf.ols, "y", "offset"),
        (smf.wls, "y", "offset"),
        (smf.logit, "yes", "freq_weights"),
        (smf.logit, "yes", "exposure"),
        (smf.poisson, "count", "freq_weights"),
        (smf.glm, "y", "weights"),
    ],
)
def test_keywords_that_a_class_ignores_are_ignored(fit, response, keyword):
    data, formula = study(120), f"{response} ~ x + z"
    given, plain = fit(formula, data, **{keyword: data.grade + 1.0}).fit(), fit(formula, data).fit()
    res = run({"given": given, "plain": plain})
    assert res.statistic["given"] == pytest.approx(res.statistic["plain"])
    assert "model-inputs" not in [x.code for x in res.notices]


def test_a_fit_with_a_penalty_that_nothing_marks_is_not_tested():
    class Ridge(sm.Logit):
        def fit(self):
            result = super().fit(disp=0)
            result._results.params = result._results.params * 0.7
            return result

    data = study(200)
    fits = {"ridge": Ridge(data.yes, data[["x", "z"]]).fit(), "y": smf.ols("y ~ x", data).fit()}
    assert run(fits).status.tolist() == ["fit not reproduced", "ok"]


LOOSE = {"method": "nm", "xtol": 0.03, "ftol": 0.01, "maxiter": 5000, "disp": 0}


@pytest.mark.parametrize(
    "build",
    [
        lambda d: smf.logit("yes ~ x + z + arm", d),
        lambda d: smf.glm("yes ~ x + z + arm", d, family=BINOMIAL),
        lambda d: smf.negativebinomial("count ~ x + z + arm", d),
        lambda d: OrderedModel.from_formula("grade ~ x + z + arm", d),
        lambda d: sm.ZeroInflatedPoisson.from_formula("zeros ~ x + z", d),
    ],
)
def test_a_loosely_converged_fit_has_the_test_of_an_exact_one(build):
    data = study(200)
    model = build(data)
    options = LOOSE | ({"max_start_irls": 0} if isinstance(model, sm.GLM) else {})
    fits = {"loose": model.fit(**options), "exact": build(data).fit(**BFGS)}
    gap = np.abs((fits["loose"].params - fits["exact"].params) / fits["exact"].bse).max()
    res = run(fits)
    assert gap > 0.01
    assert res.statistic["loose"] == pytest.approx(res.statistic["exact"], rel=1e-4)
    assert gap < 1 or "unreliable-estimates" in codes(res)


def test_exact_and_ill_conditioned_least_squares_are_reproduced():
    data = study(60).assign(year=lambda d: 1990 + d.site, exact=lambda d: 1e9 + 2 * d.x)
    formulas = "y ~ x + year + I(year**2) + I(year**3)", "exact ~ x", "I(y * 1e-12) ~ x + I(z*1e9)"
    assert set(run([smf.ols(f, data).fit() for f in formulas]).status) == {"ok"}


@pytest.mark.parametrize("name", ["nb2", "nb1", "zinb", "hurdle nb", "multinomial", "efron"])
def test_reloaded_results_have_the_same_test_and_so_have_ours(name):
    result = fitted(name)
    again = pickle.loads(pickle.dumps(result))
    model = sm_fdx.from_results({"fresh": result, "again": again, "copy": copy.deepcopy(again)})
    res = model.fit("x", **DRAWS)
    assert res.statistic.nunique() == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert pickle.loads(pickle.dumps(model)).fit("x", **DRAWS).statistic.equals(res.statistic)


def test_our_pickles_do_not_run_the_formula_again(tmp_path):
    def halved(x):
        return x / 2

    counts = smf.negativebinomial("count ~ x + halved(z)", study()).fit(disp=0)
    res = run([counts, fitted("ordered logit"), fitted("beta")])
    (tmp_path / "res").write_bytes(pickle.dumps(res))
    script = "import pickle; print(pickle.load(open('res', 'rb')).combine()['pvalue'].iloc[0])"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert float(done.stdout) == res.combine()["pvalue"].iloc[0]


def test_a_reloaded_cox_model_keeps_its_factors():
    result = smf.phreg("time ~ arm + z", study(80), status="died").fit()
    res = run({"fresh": result, "again": pickle.loads(pickle.dumps(result))}, "arm")
    assert res.statistic["again"] == res.statistic["fresh"]


def test_the_warning_filters_are_left_alone(monkeypatch):
    """To change them is not safe in threads."""
    result, callers, enter = fitted("nb2"), [], warnings.catch_warnings.__enter__

    def record(self):
        callers.append(sys._getframe(1).f_globals["__name__"])
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", record)
    run([result])
    assert not [name for name in callers if name.startswith("sm_fdx")]


@pytest.mark.parametrize("formula", ["y ~ died", "np.exp(y) ~ died", "yes ~ C(arm) + died"])
@pytest.mark.parametrize("by", ["z", ["died", "z"]])
def test_groups_are_not_read_from_a_table_that_was_sorted_since(formula, by):
    data = study(120).sort_values("died", ignore_index=True)
    result = smf.ols(formula, data).fit()
    before = run([result], "died")
    data.sort_values(by, inplace=True, ignore_index=True)
    for groups in ("site", data.site):
        with pytest.raises(ValueError, match="sorted or changed in place"):
            run([result], "died", groups)
    assert run([result], "died").statistic.equals(before.statistic)


def test_a_column_that_a_loop_refills_leaves_the_table_usable():
    data, fits = study(120), {}
    for name in ("y", "share"):
        data["outcome"] = data[name]
        fits[name] = smf.ols("outcome ~ died", data).fit()
    right = sm_fdx.glm("y + share ~ died", data, groups="site").fit("died", **DRAWS)
    assert_allclose(run(fits, "died", "site").statistic, right.statistic)


def test_gees_with_missing_values_match_although_the_table_is_indexed_by_subject():
    data = study(120).assign(y=lambda d: d.y.mask(d.w > 1.8))
    ours, right = (
        run([smf.gee(f"{name} ~ x", "site", table).fit() for name in ("y", "z")])
        for table in (data.set_index("site", drop=False), data)
    )
    assert_allclose(ours.resampled_statistics(), right.resampled_statistics())


def test_parameters_keep_the_names_that_the_user_gave_them():
    class Normal(GenericLikelihoodModel):
        def loglikeobs(self, params):
            return stats.norm.logpdf(self.endog, self.exog @ params[1:], np.exp(params[0]))

    data = study(120)
    exog = sm.add_constant(data[["x", "z"]])
    before, renamed, array = Normal(data.y, exog), Normal(data.y, exog), sm.OLS(data.y, exog.values)
    before.exog_names.insert(0, "log_sigma")
    renamed.exog_names[:] = ["log_sigma", "level", "x", "slope"]
    array.exog_names[:] = ["level", "x", "slope"]
    fits = [before.fit(np.zeros(4), **BFGS), renamed.fit(np.zeros(4), **BFGS), array.fit()]
    assert_allclose(run(fits).summary_frame()["coef"], fits[2].params.iloc[1], rtol=1e-3)


class WrongScores(StudentT):
    def score_obs(self, params):
        return super().score_obs(params) * (1 + (self.exog[:, :1] * self.exog[:, 1:2] > 0))


@pytest.mark.parametrize("name", ["truncated", "own"])
def test_scores_that_contradict_their_likelihood_are_replaced(name):
    data = study(200)
    exog = sm.add_constant(data[["x", "z"]])
    if name == "own":
        result = WrongScores(data.y, exog, extra_params_names=["s"]).fit(np.zeros(4), **BFGS)
    else:
        model = TruncatedLFNegativeBinomialP(data["count"], exog, p=1)
        result = model.fit(method="nm", maxiter=3000, disp=0)
    right = literal(result.model.loglikeobs, np.asarray(result.params), [1], 0.0)
    assert_allclose(run([result]).score_contributions(), right, atol=2e-3 * right.std())


def spared(data, formula, kind, **given):
    """Fit a model to a study in which one arm has the lowest value throughout."""
    data = data.assign(x=np.arange(len(data)) % 2)
    for name in ("yes", "count", "zeros", "grade", "died"):
        data[name] *= data.x
    data["choice"] = data.choice.mask((data.x == 0) & (data.choice == 1), 0)
    return kind.from_formula(formula, data=data, **given)


SEPARATED = {
    "logit": lambda d: spared(d, "yes ~ x + z", sm.Logit).fit(disp=0),
    "probit": lambda d: spared(d, "yes ~ x + z", sm.Probit).fit(maxiter=10, disp=0),
    "poisson": lambda d: spared(d, "count ~ x + z", sm.Poisson).fit(disp=0),
    "glm": lambda d: spared(d, "yes ~ x + z", sm.GLM, family=BINOMIAL).fit(),
    "negbin": lambda d: spared(d, "count ~ x + z", sm.NegativeBinomial).fit(disp=0),
    "negbin p": lambda d: spared(d, "count ~ x + z", sm.NegativeBinomialP).fit(disp=0),
    "inflated": lambda d: spared(d, "zeros ~ x + z", sm.ZeroInflatedPoisson).fit(disp=0),
    "ordered": lambda d: spared(d, "grade ~ x + z", OrderedModel, distr="logit").fit(**BFGS),
    "multinomial": lambda d: spared(d, "choice ~ x + z", sm.MNLogit).fit(disp=0),
    "conditional": lambda d: spared(d, "yes ~ 0 + x + z", ConditionalLogit, groups=d["set"]).fit(),
    "cox": lambda d: spared(d, "time ~ x + z", sm.PHReg, status="died").fit(),
    "gee": lambda d: spared(
        d,
        "yes ~ x + z",
        sm.GEE,
        groups="set",
        family=BINOMIAL,
        cov_struct=sm.cov_struct.Exchangeable(),
    ).fit(maxiter=10),
}


@pytest.mark.parametrize("name", SEPARATED)
def test_an_arm_with_no_events_is_tested_and_called_separated(name):
    res = run([SEPARATED[name](study(120))], ["x", "z"])
    assert res.status.tolist() == ["separation", "ok"]
    assert res.pvalues.iloc[0] <= 0.02


@pytest.mark.parametrize("name", ["cox", "negbin p", "logit"])
def test_so_it_is_if_the_search_overflowed(name):
    result = SEPARATED[name](study(120))
    right = run([result])
    getattr(result, "_results", result).params = np.full(len(result.params), np.nan)
    res = run([result])
    assert res.status.tolist() == ["separation"]
    assert res.statistic.iloc[0] == pytest.approx(right.statistic.iloc[0], rel=1e-4)


def test_a_level_with_one_row_is_not_called_separated():
    data = study(120).assign(x=lambda d: 1.0 * (d["count"] == d["count"].max()))
    result = smf.negativebinomial("count ~ x + z", data).fit(**BFGS)
    assert run([result]).status.tolist() == ["ok"]


@pytest.mark.skipif(sm.__version__ < "0.15", reason="older statsmodels cannot fit this model")
def test_a_hurdle_with_no_events_in_one_arm_is_separated_in_its_zero_part():
    result = spared(study(120), "zeros ~ x + z", HurdleCountModel).fit(**BFGS)
    assert run([result], ["zm_x", "x"]).status.tolist() == ["separation", "term not estimable"]


def test_tables_state_the_level_that_was_modelled():
    data = study(120).assign(
        cured=lambda d: d.yes > 0, said=lambda d: d.yes.map({0: "no", 1: "aye"})
    )
    data["pain"] = pd.Categorical.from_codes(data.grade, ["none", "mild", "bad", "worst"], True)
    fits = {y: smf.glm(f"{y} ~ x", data, family=BINOMIAL).fit() for y in ("cured", "said")}
    fits["pain"] = OrderedModel.from_formula("pain ~ x", data).fit(**BFGS)
    res = run(fits)
    assert [x.success for x in res._record.meaning.models] == ["False", "aye", None]
    assert "none < mild < bad < worst, in 'pain'" in words(res)
    for test in ("x", "arm"):
        heads = run([smf.mnlogit("choice ~ x + arm", data).fit(disp=0)], test).table().to_html()
        assert "(1 vs 0)" in heads
        assert "(2 vs 0)" in heads


def test_tables_state_weights_exposures_and_strata(tmp_path):
    data = study(120)
    fits = {
        "y": smf.wls("y ~ x", data, weights=data.w).fit(),
        "count": smf.negativebinomial("count ~ x", data, exposure=data.share).fit(disp=0),
        "time": LIKELIHOODS["efron"](data),
        "z": smf.glm("z ~ x", data, offset=data.w * 2).fit(),
    }
    run(fits).save(tmp_path / "res.fdx")
    said = words(sm_fdx.load(tmp_path / "res.fdx"))
    for fact in ("Weights: w, in 'y'", "Exposure: share, in 'count'", "Strata: arm, in 'time'"):
        assert fact in said
    assert "Offset: as given to the model, in 'z'" in said


def test_a_cox_status_that_is_not_0_and_1_is_refused_or_stated():
    data = study(120)
    with pytest.raises(ValueError, match="coded 1 and 2"):
        run([smf.phreg("time ~ x", data, status=data.died + 1).fit()])
    assert "status 1" in words(run([smf.phreg("time ~ x", data, status="choice").fit()]))


def test_advice_on_standard_errors_is_what_the_model_takes():
    data = study(120)
    model = smf.phreg("time ~ x", data, status="died")
    (text,) = run([model.fit()], groups="site").warnings
    assert "fit(groups=...)" in text
    assert "cov_type" not in text
    assert not run([model.fit(groups=data.site)], groups="site").warnings


def test_missing_standard_errors_are_explained():
    result = smf.logit("yes ~ x", study(120)).fit(skip_hessian=True, **BFGS)
    assert "no standard errors" in quietly(run, [result]).warnings[0]


def test_a_multiply_imputed_result_is_refused():
    data = study(60)[["y", "x", "z"]].reset_index(drop=True).assign(y=lambda d: d.y.mask(d.z > 1))
    with pytest.raises(TypeError, match="imputed"):
        sm_fdx.from_results({"y": sm.MICE("y ~ x + z", sm.OLS, sm.MICEData(data)).fit(1, 2)})
