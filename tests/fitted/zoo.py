"""One simulated study with a response for every kind of model, and each kind's fit."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel


def study(n=300, effect=0.3, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n)}, np.arange(n) * 3 + 7)
    data["arm"], data["site"] = rng.choice([*"abc"], n), np.arange(n) % 30
    data["set"], data["w"] = np.arange(n) // 4, rng.uniform(0.5, 2, n)
    eta = (effect * data.x + 0.4 * data.z).to_numpy()
    data["y"] = eta + rng.standard_t(6, n)
    data["yes"] = (eta + rng.logistic(size=n) > 0) * 1
    data["grade"] = np.digitize(eta + rng.logistic(size=n), [-1, 0, 1.5])
    data["share"] = rng.beta(8 * special.expit(eta), 8 * special.expit(-eta))
    data["count"] = rng.poisson(np.exp(1 + eta) * rng.gamma(3, 1 / 3, n))
    data["zeros"] = data["count"] * (rng.random(n) < 0.7)
    data["choice"] = (np.outer(eta, [0, 1, -1]) + rng.gumbel(size=(n, 3))).argmax(axis=1)
    data["time"] = np.ceil(10 * rng.exponential(np.exp(-eta)))
    data["died"] = (rng.random(n) < 0.7) * 1
    return data


class StudentT(GenericLikelihoodModel):
    """A user's own model: a regression with t errors, whose last parameter is the log scale."""

    def loglikeobs(self, params):
        return stats.t.logpdf(self.endog, 5, self.exog @ params[:-1], np.exp(params[-1]))


def _own(data):
    model = StudentT(data.y, sm.add_constant(data[["x", "z"]]), extra_params_names=["log scale"])
    return model.fit(np.zeros(4), method="bfgs", disp=0)


def _formula(kind, response, right="x + z", **given):
    return lambda data: kind.from_formula(f"{response} ~ {right}", data, **given).fit(
        method="bfgs", maxiter=500, disp=0
    )


def _inflated(kind):
    def fit(data):
        exog = sm.add_constant(data[["x", "z"]])
        model = kind(data.zeros, exog, exog_infl=exog[["const", "z"]], exposure=data.w)
        return model.fit(maxiter=500, disp=0)

    return fit


def _cox(ties):
    return lambda data: smf.phreg(
        "time ~ x + z", data, status="died", strata="arm", ties=ties
    ).fit()


LIKELIHOODS = {
    "ordered logit": _formula(OrderedModel, "grade", distr="logit"),
    "ordered probit": _formula(OrderedModel, "grade"),
    "beta": _formula(BetaModel, "share"),
    "nb2": _formula(sm.NegativeBinomial, "count"),
    "nb1": _formula(sm.NegativeBinomial, "count", loglike_method="nb1"),
    "nbp": _formula(sm.NegativeBinomialP, "count"),
    "generalized": _formula(sm.GeneralizedPoisson, "count"),
    "zip": _inflated(sm.ZeroInflatedPoisson),
    "zinb": _inflated(sm.ZeroInflatedNegativeBinomialP),
    "zigp": _inflated(sm.ZeroInflatedGeneralizedPoisson),
    "truncated": _formula(TruncatedLFPoisson, "zeros"),
    "hurdle": _formula(HurdleCountModel, "zeros"),
    "hurdle nb": _formula(HurdleCountModel, "zeros", dist="negbin"),
    "multinomial": _formula(sm.MNLogit, "choice"),
    "conditional": lambda d: ConditionalLogit(d.yes, d[["x", "z"]], groups=d["set"]).fit(disp=0),
    "breslow": _cox("breslow"),
    "efron": _cox("efron"),
    "own": _own,
}


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments, **options)


@cache
def fitted(name):
    return quietly(LIKELIHOODS[name], study())
