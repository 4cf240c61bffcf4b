"""The contributions and tests of models that are not GLMs, against independent definitions."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import sm_fdx
from sm_fdx._likelihood.efficient import efficient_score
from sm_fdx._scores.likelihood import flip_quantile
from sm_fdx._study.fitted.model import read_result
from tests.fitted.zoo import LIKELIHOODS, fitted, quietly, study

DRAWS = {"rng": 0, "n_resamples": 99}


def row_loglikes(result):
    """Return each row's log-likelihood as a function of the parameters, in the rows' order."""
    model = result.model
    if isinstance(model, sm.MNLogit):
        return lambda p: model.loglikeobs(p.reshape(-1, model.K).T).sum(axis=1)
    if not hasattr(model, "model2"):
        return model.loglikeobs
    y, x = model.endog, model.exog

    def hurdle(p):
        zero, mean = np.exp(-np.exp(x @ p[:3])), np.exp(x @ p[3:6])
        counts = (
            stats.poisson(mean) if len(p) == 6 else stats.nbinom(1 / p[6], 1 / (1 + p[6] * mean))
        )
        return np.where(y == 0, np.log(zero), np.log1p(-zero) + counts.logpmf(y) - counts.logsf(0))

    return hurdle


def literal(rows, params, tested, null):
    """Fit the null model by a general optimizer, and differentiate numerically."""
    free = np.delete(np.arange(len(params)), tested)

    def whole(some):
        found = np.full(len(params), null)
        found[free] = some
        return found

    search = quietly(optimize.minimize, lambda p: -rows(whole(p)).sum(), params[free], tol=1e-7)
    at = whole(search.x)
    scores, information = (
        approx_fprime(at, rows, centered=True),
        -approx_hess(at, lambda p: rows(p).sum()),
    )
    slopes = np.linalg.solve(information[np.ix_(free, free)], information[np.ix_(free, tested)])
    return scores[:, tested] - scores[:, free] @ slopes


@pytest.mark.parametrize(
    "name", [x for x in LIKELIHOODS if x not in ("conditional", "breslow", "efron")]
)
def test_contributions_are_numerical_derivatives_at_the_null_fit(name):
    result = fitted(name)
    res = quietly(sm_fdx.from_results({name: result}).fit, "x = 0.125", **DRAWS)
    tested = np.flatnonzero([str(x).split(" (")[0] == "x" for x in res.params.index])
    params = np.asarray(result.params).ravel("F")
    assert_allclose(res.params[name], params)
    assert_allclose(res.bse[name], np.asarray(result.bse).ravel("F"))
    right = literal(row_loglikes(result), params, tested, 0.125)
    assert_allclose(res.score_contributions(), right, atol=2e-3 * right.std())


def partial_likelihood(data, ties, weights, params):
    """Return the log of Cox's likelihood when rows have `weights`, one event at a time."""
    eta, total = data[["x", "z"]].to_numpy() @ params + data.w.to_numpy(), 0.0
    risk, (time, entry, died, arm) = (
        weights * np.exp(eta),
        data[["time", "entry", "died", "arm"]].to_numpy().T,
    )
    for stratum, t in set(zip(arm[died == 1], time[died == 1], strict=True)):
        at_risk = (arm == stratum) & (entry <= t) & (time >= t)
        dead = at_risk & (time == t) & (died == 1)
        gone = np.arange(dead.sum()) / dead.sum() * (ties == "efron")
        logs = np.log(risk[at_risk].sum() - gone * risk[dead].sum())
        total += weights[dead] @ eta[dead] - weights[dead].mean() * logs.sum()
    return total


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_scores_are_derivatives_of_the_score_by_each_rows_weight(ties):
    data = study(40).assign(entry=lambda d: np.floor(d.time * d.share * 0.8))
    given = {"status": "died", "strata": "arm", "entry": "entry", "offset": "w", "ties": ties}
    result = smf.phreg("time ~ x + z", data, **given).fit()
    likelihood, params = read_result("cox", result).kind.data, np.array([0.2, -0.1])
    assert likelihood.loglike(params) == pytest.approx(result.model.loglike(params))
    assert_allclose(likelihood.scores(params).sum(axis=0), result.model.score(params))
    step, right = 1e-4, np.zeros((40, 2))
    for i, k in np.ndindex(10, 2):
        for a, b in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            moved = 1 + a * step * np.eye(40)[i], params + b * step * np.eye(2)[k]
            right[i, k] += a * b * partial_likelihood(data, ties, *moved) / (4 * step**2)
    if ties == "breslow":
        assert_allclose(likelihood.scores(params)[:10], right[:10], atol=1e-5)
    else:
        # Efron's weighted form shares a tie's weights out in its own way, so only sums agree.
        untied = ~data.duplicated(["arm", "time"], keep=False).to_numpy()[:10]
        assert_allclose(likelihood.scores(params)[:10][untied], right[:10][untied], atol=1e-5)


def test_matched_sets_scores_are_those_of_all_choices_of_cases():
    data, params = study(48), np.array([0.3, -0.4])
    result = quietly(ConditionalLogit(data.yes, data[["x", "z"]], groups=data["set"]).fit, disp=0)
    found = pd.DataFrame(read_result("sets", result).kind.data.scores(params))
    for (_, rows), own in zip(
        data.groupby("set"), found.groupby(data["set"].to_numpy()).sum().to_numpy(), strict=True
    ):
        x = rows[["x", "z"]].to_numpy()
        sums = np.array([x[[*c]].sum(axis=0) for c in combinations(range(4), rows.yes.sum())])
        assert_allclose(own, rows.yes @ x - special.softmax(sums @ params) @ sums, atol=1e-12)


def chi_square(result, test):
    model = read_result("one", result)
    (hypothesis,) = model.resolve(test)
    score = quietly(efficient_score, model.kind.data, hypothesis.contrasts, hypothesis.constants)
    total = score.nu.sum(axis=1)
    return total @ np.linalg.solve(score.information, total), score


def test_one_response_agrees_with_statsmodels_score_test():
    data = study(1500, effect=0.05)
    full, null = (
        sm.NegativeBinomialP.from_formula(f"count ~ {x}", data).fit(disp=0, gtol=1e-6, maxiter=200)
        for x in ("z + x", "z")
    )
    at = np.insert(null.params.to_numpy(), 2, 0.0)
    right = float(np.squeeze(next(iter(full.score_test(params_constrained=at, k_constraints=1)))))
    found, score = chi_square(full, "x")
    assert found == pytest.approx(right, rel=1e-4)
    assert score.deviance == pytest.approx(2 * (full.llf - null.llf), rel=1e-4)
    res = sm_fdx.from_results([full]).fit("x", rng=0)
    assert res.statistic.iloc[0] == pytest.approx(np.sqrt(right), rel=0.05)
    assert res.pvalues.iloc[0] == pytest.approx(stats.chi2.sf(right, 1), abs=0.015)


@pytest.mark.parametrize("z", [0.5, 2.0, 3.0])
def test_the_limit_has_the_normal_tails_exponent_among_all_flips(z):
    nu = np.random.default_rng(0).exponential(size=14)
    signs = 1 - 2 * (np.arange(2**14)[:, None] >> np.arange(14) & 1)
    excess = signs @ nu / np.sqrt(nu @ nu) - flip_quantile(nu, z * z)
    chernoff = optimize.minimize_scalar(lambda t: special.logsumexp(t * excess, b=2.0**-14))
    assert chernoff.fun == pytest.approx(-z * z / 2)


def test_a_binary_ordered_model_is_a_logit():
    data = study()
    ordered = OrderedModel.from_formula("yes ~ x + z", data, distr="logit").fit(
        disp=0, method="bfgs"
    )
    res = sm_fdx.from_results(
        {"ordered": ordered, "glm": smf.logit("yes ~ x + z", data).fit(disp=0)}
    )
    parts = res.fit("x", **DRAWS).score_contributions()
    assert_allclose(parts["ordered"], parts["glm"], atol=1e-4)


@pytest.mark.parametrize("name", ["ordered logit", "nb2", "efron"])
def test_units_and_origin_of_a_covariate_change_nothing(name):
    data = study()
    other = quietly(LIKELIHOODS[name], data.assign(z=data.z * 3 + 20, x=data.x / 8))
    res = sm_fdx.from_results({"old": fitted(name), "new": other}).fit("x", **DRAWS)
    assert res.statistic["new"] == pytest.approx(res.statistic["old"], rel=1e-4)


@pytest.mark.parametrize("name", ["nb2", "zinb"])
def test_counts_without_excess_variance_or_zeros_are_tested_as_poisson(name):
    data = study()
    y = np.random.default_rng(1).binomial(12, 0.25 * np.exp(0.1 * data.x + 0.1 * data.z))
    data = data.assign(count=y, zeros=y, w=1.0)
    model = quietly(LIKELIHOODS[name], data).model
    start = [-6, 0, 1, 0, 0, 0.01][-len(model.exog_names) :]
    result = quietly(model.fit, start, method="nm", maxiter=5000, disp=0)
    poisson = smf.poisson("count ~ x + z", data).fit(disp=0)
    parts = (
        sm_fdx.from_results({"edge": result, "poisson": poisson})
        .fit("x", **DRAWS)
        .score_contributions()
    )
    assert_allclose(parts["edge"], parts["poisson"], atol=0.02)


def test_parts_of_a_model_have_their_own_tests_and_scales():
    fits = {name: fitted(name) for name in ("zip", "hurdle", "multinomial")}
    tests = {"zip": "inflate_z", "hurdle": "zm_x", "multinomial": "x (2 vs 0)"}
    frame = sm_fdx.from_results(fits).fit(tests, **DRAWS).summary_frame()
    assert frame["scale"].tolist() == ["excess zero logit", "hurdle", "category log odds"]
    own = [
        np.asarray(x.params).ravel("F")[k] for x, k in zip(fits.values(), (1, 1, 4), strict=True)
    ]
    assert frame["coef"].tolist() == own
    with pytest.raises(ValueError, match="dispersion of 'count'"):
        sm_fdx.from_results([fitted("nb2")]).fit("alpha")


@pytest.mark.parametrize("kind", ["conditional", "cox"])
def test_matched_pairs_get_the_sign_test(kind):
    """The two rows of a pair have equal contributions, which is no dependence to pay for."""
    data = study(400).assign(x=np.arange(400) % 2, pair=np.arange(400) // 2)
    data["y"] += 0.4 * data.x
    wins = data.groupby("pair").y.rank() - 1
    if kind == "cox":
        result = smf.phreg("I(2 - wins) ~ x", data.assign(wins=wins), strata="pair").fit()
    else:
        result = ConditionalLogit(wins, data[["x"]], groups=data.pair).fit(disp=0)
    right = (wins @ data.x - 100) / np.sqrt(50)
    assert right > 2.5
    found = sm_fdx.from_results([result]).fit("x", **DRAWS).statistic.iloc[0]
    assert found == pytest.approx(right, rel=0.01)


def test_an_effect_that_few_rows_carry_is_warned_of():
    data = study(200).assign(x=lambda d: (np.arange(200) < 12) * 1)
    rng = np.random.default_rng(0)
    data["zeros"] = rng.poisson(3 + 30 * data.x) * (np.arange(200) % 4 == 0)
    others = [smf.ols("y ~ x", data.assign(y=y)).fit() for y in rng.normal(size=(20, 200))]
    fits = [quietly(LIKELIHOODS["hurdle"], data), *others]
    res = quietly(sm_fdx.from_results(fits).fit, "x", **DRAWS)
    assert not res.reject.iloc[0]
    assert "out-of-reach" in [x.code for x in res.notices]
    assert not sm_fdx.from_results([fitted("hurdle"), *others]).fit("x", **DRAWS).warnings
