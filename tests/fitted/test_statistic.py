"""The statistic of models that are not GLMs, against its definition in docs/models.md."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, special, stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete.conditional_models import ConditionalLogit

import sm_fdx

pytestmark = pytest.mark.filterwarnings("ignore")


class UnitNormal(GenericLikelihoodModel):
    """A regression with a known variance of 1, so that every quantity has a closed form."""

    def loglikeobs(self, params):
        return stats.norm.logpdf(self.endog - self.exog @ params)


def ceiling(nu, deviance):
    """Return the statistic at which the Chernoff bound of the flips is exp(-deviance / 2)."""
    a = nu / np.linalg.norm(nu)

    def exponent(t):
        def loss(s):
            return (special.logsumexp([s * a, -s * a], axis=0) - np.log(2)).sum() - s * t

        return -optimize.minimize_scalar(loss, bounds=(0, 200), options={"xatol": 1e-10}).fun

    reach = np.abs(a).sum()
    if exponent(reach) <= deviance / 2:
        return reach
    return optimize.brentq(lambda t: exponent(t) - deviance / 2, 0, reach)


def literal(data, groups):
    """Return the statistic under each of the rules, of which the least is the one reported."""
    z, n, k = sm.add_constant(data[["z", "w"]]), len(data), 4
    b, r = (sm.OLS(data[name], z).fit().resid for name in ("x", "y"))
    nu, information = b * r, b @ b
    sums = [nu.groupby(data[name]).sum() for name in groups] or [nu]
    robust = sum(x @ x for x in sums)
    if len(groups) == 2:
        cells = nu.groupby([data[name] for name in groups]).sum()
        robust = max(robust - cells @ cells, *(x @ x for x in sums))
    effect, left = robust / (nu @ nu), min(1 - k / n, 1 - 2 / min(map(len, sums)))
    deviance = nu.sum() ** 2 / information / effect * (1 - (k + 2) / n)
    return {
        "sandwich": abs(nu.sum()) / np.sqrt(robust / left),
        "information": abs(nu.sum()) / np.sqrt(min(effect, 1) * information),
        "ratio": ceiling(np.concatenate(sums), deviance),
    }


def study(deviation):
    rng, row = np.random.default_rng(0), np.arange(96)
    data = pd.DataFrame(rng.normal(size=(96, 2)), columns=["z", "w"])
    data["firm"], data["year"] = row // 8, row % 8
    x, noise = (
        rng.normal(size=12)[data.firm] + rng.normal(size=8)[data.year] + rng.normal(size=96)
        for _ in range(2)
    )
    return data.assign(x=x, y=deviation * (0.3 * x + noise))


@pytest.mark.parametrize("groups", [[], ["firm"], ["firm", "year"]])
@pytest.mark.parametrize(("deviation", "rule"), [(3, "sandwich"), (0.2, "ratio")])
def test_the_statistic_is_the_least_of_its_limits(groups, deviation, rule):
    data = study(deviation)
    result = UnitNormal(data.y, sm.add_constant(data[["x", "z", "w"]])).fit(method="bfgs", disp=0)
    model = sm_fdx.from_results([result], groups=data[groups] if groups else None)
    limits = literal(data, groups)
    assert min(limits, key=limits.get) == rule
    statistic = model.fit("x", n_resamples=19, rng=0).statistic.iloc[0]
    assert abs(statistic) == pytest.approx(limits[rule], rel=1e-4)


def trial(control, treated, n=600):
    """A large trial with few events, and covariates that have nothing to do with them."""
    rng, row = np.random.default_rng(0), np.arange(n)
    data = pd.DataFrame({"treat": row % 2, "time": rng.uniform(0.6, 1, n), "event": 0})
    data["age"], data["sex"], data["region"] = rng.normal(size=n), row // 2 % 2, row // 2 % 5
    events = np.r_[np.arange(control) * 2, np.arange(treated) * 2 + 1]
    data.loc[events, "event"], data.loc[events, "time"] = 1, rng.uniform(0, 0.6, len(events))
    return data


def test_the_information_is_a_floor_where_a_small_arm_has_no_events():
    data = trial(40, 0).query("treat == 0 or index < 80")
    result = smf.phreg("time ~ treat", data, status="event").fit()
    statistic = sm_fdx.from_results([result]).fit("treat", rng=0, n_resamples=19).statistic.iloc[0]
    logrank = sm.duration.survdiff(data.time, data.event, data.treat)[0]
    assert statistic == pytest.approx(-np.sqrt(logrank), rel=1e-4)


@pytest.mark.parametrize(("control", "treated"), [(0, 9), (1, 12), (3, 13)])
def test_a_cox_model_with_few_events_is_close_to_the_exact_test(control, treated):
    data, others = trial(control, treated), "age + sex + C(region)"
    full, null = (
        smf.phreg(f"time ~ {x}", data, status="event").fit() for x in (f"treat + {others}", others)
    )
    res = sm_fdx.from_results([full]).fit("treat", rng=0)
    exact = stats.binomtest(control, control + treated).pvalue
    assert exact / 3 < res.pvalues.iloc[0] < 3 * exact
    deviance = 2 * (full.llf - null.llf) * (1 - 8 / 600 - 1 / (control + treated))
    limit = ceiling(res.score_contributions().to_numpy()[:, 0], deviance)
    assert res.statistic.iloc[0] <= limit * (1 + 1e-4)


def test_a_conditional_logit_with_few_cases_finds_that_nearly_all_were_exposed():
    rng, row = np.random.default_rng(0), np.arange(140)
    exog = pd.DataFrame(rng.normal(size=(140, 4))).assign(
        exposed=1.0 * ((row % 10 < 3) ^ (row == 0))
    )
    result = ConditionalLogit(pd.Series(1.0 * (row % 10 == 0)), exog, groups=row // 10).fit()
    assert sm_fdx.from_results([result]).fit("exposed", rng=0).pvalues.iloc[0] < 0.01
