"""Families of statsmodels' own fits: each kind of model alone, and mixed with the others."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special, stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import sm_fdx
from audit.case import Case, named
from audit.dice import Dice
from audit.kinds.trials import assign
from audit.outcomes import Outcome


# Each law turns a linear predictor and uniform noise `u` into a response. The noise `v` is
# independent of all else. About the share `rate` of the rows have an event.
def _linear(eta, u, v, rate):
    return eta + 2 * special.ndtri(u)


def _binary(eta, u, v, rate):
    return (eta + special.logit(u) > -special.logit(rate)) * 1.0


def _ordered(eta, u, v, rate):
    return np.digitize(eta + special.logit(u), -special.logit(rate * np.array([1, 0.6, 0.25])))


def _shares(eta, u, v, rate):
    mean = special.expit(eta + special.logit(0.7 * rate))
    return special.betaincinv(6 * mean, 6 * (1 - mean), u).clip(1e-12, 1 - 1e-12)


def _counts(eta, u, v, rate):
    return stats.nbinom.ppf(u, 1.5, 1.5 / (1.5 + np.exp(eta.clip(max=4)) * rate / (1 - rate)))


def _inflated(eta, u, v, rate):
    return stats.poisson.ppf(u, 3 * np.exp(eta.clip(max=4))) * (v < 0.9 * rate)


def _inflated_counts(eta, u, v, rate):
    return _counts(eta, u, v, 0.85) * (v < 0.9 * rate)


def _choices(eta, u, v, rate):
    return _binary(eta, u, v, rate) * (1 + (v < 0.4))


def _times(eta, u, v, rate):
    """Return days until the event, or minus those until the row was censored."""
    time, end = -np.log(u) / np.exp(eta), 2 * v * rate / (1 - rate)
    return np.ceil(20 * np.minimum(time, end)) * np.where(time < end, 1, -1)


def _converged(result: Any) -> bool:
    told = getattr(result, "mle_retvals", {}).get("converged", True)
    return bool(np.all(told) and np.isfinite(np.asarray(result.params)).all())


#: How each kind of response is drawn, and the class and arguments of its model.
MODELS = {
    "cox": (_times, sm.PHReg, {"ties": "efron"}),
    "ordered": (_ordered, OrderedModel, {"distr": "logit"}),
    "beta": (_shares, BetaModel, {}),
    "negative binomial": (_counts, sm.NegativeBinomial, {}),
    "generalized Poisson": (_counts, sm.GeneralizedPoisson, {"p": 2}),
    "zero-inflated Poisson": (_inflated, sm.ZeroInflatedPoisson, {}),
    "zero-inflated negative binomial": (_inflated_counts, sm.ZeroInflatedNegativeBinomialP, {}),
    "hurdle": (_inflated, HurdleCountModel, {}),
    "multinomial": (_choices, sm.MNLogit, {}),
    "linear": (_linear, sm.OLS, {}),
    "logit": (_binary, sm.GLM, {"family": sm.families.Binomial()}),
    "Poisson": (_counts, sm.GLM, {"family": sm.families.Poisson()}),
    "conditional logit": (_binary, ConditionalLogit, {}),
}


def arguments(kind: str, data: pd.DataFrame) -> tuple[pd.Series, dict[str, Any]]:
    """Return the response and the other arguments of a model of ``data["y"]``."""
    y, given = data["y"], MODELS[kind][2]
    if kind == "cox":
        return y.abs(), given | {"status": y > 0, "strata": data.get("set")}
    return y, {"groups": data["set"]} if kind == "conditional logit" else given


def search(model: Any) -> Any:
    """Fit a model. Newton's steps, the default of several, overshoot where an effect is large."""
    if isinstance(model, sm.OLS | sm.GLM):
        return model.fit()
    return model.fit(method="bfgs", maxiter=200, disp=0)


class Fitted(Case):
    """The responses take the `kinds` of model in turn."""

    kinds: list[str]
    slow = True

    def _kind(self, name: str) -> str:
        return self.kinds[int(name[1:]) % len(self.kinds) if name[1:].isdigit() else 0]

    def responses(self, rng: np.random.Generator, sizes: np.ndarray) -> pd.DataFrame:
        eta, u = self.predictor(rng, sizes), special.ndtr(self.noise(rng, len(sizes)))
        found = pd.DataFrame(rng.random(u.shape), self.data.index).add_prefix("y")
        for j, name in enumerate(found):
            law = MODELS[self._kind(name)][0]
            found[name] = law(eta[:, j], u[:, j], found[name].to_numpy(), self.traits["events"])
        return found.mask(rng.random(u.shape) < self.gaps * rng.random(len(sizes)))

    def result(self, y: pd.Series) -> Any:
        """Fit one response, or fall back on least squares where statsmodels cannot."""
        kind, data = self._kind(y.name), self.data.assign(y=y).dropna()
        formula = f"y {self.formula}" + " - 1" * (kind == "conditional logit")
        response, given = arguments(kind, data)
        with warnings.catch_warnings(), np.errstate(all="ignore"), suppress(ValueError, IndexError):
            warnings.simplefilter("ignore")
            found = search(MODELS[kind][1].from_formula(formula, data.assign(y=response), **given))
            # A family in which nothing converged is refused, so one response makes sure.
            if y.name != "y3" or _converged(found):
                return found
        return sm.OLS.from_formula(formula, data).fit()

    def model(self, responses: pd.DataFrame) -> Any:
        results = {name: self.result(y) for name, y in responses.items()}
        return sm_fdx.from_results(results, groups=self.inputs.get("groups"))

    def yardstick(self) -> Any:
        return None if "groups" in self.inputs or self.test != "x" else LikelihoodRatio(self)

    def expected(self, y: pd.Series, res: Any) -> pd.DataFrame | None:
        result = self.result(y)
        if self._kind(y.name) in ("hurdle", "multinomial"):
            return None  # statsmodels gives their parameters other names.
        own = {"coef": np.asarray(result.params), "std_err": np.asarray(result.bse)}
        return pd.DataFrame(own, result.model.exog_names).filter(regex=r"^x", axis=0)


class LikelihoodRatio:
    """The yardstick of fitted models: each is fitted again without the tested term."""

    cost = 4e6

    def __init__(self, case: Fitted) -> None:
        self._case = case

    def __call__(self, responses: pd.DataFrame) -> np.ndarray:
        return np.array([[self._pvalue(y)] for _, y in responses.items()])

    def _pvalue(self, y: pd.Series) -> float:
        full = self._case.result(y)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            if isinstance(full.model, sm.PHReg | ConditionalLogit) and not self._case.controls:
                null, df = full.model.loglike(0 * np.asarray(full.params)), np.size(full.params)
            else:
                small = self._case.but(term="1").result(y)
                if type(small.model) is not type(full.model):
                    return np.nan
                null, df = small.llf, np.size(full.params) - np.size(small.params)
            return stats.chi2.sf(2 * (full.llf - null), df)


def fitted(dice: Dice) -> Case:
    alone = [name for name in MODELS if name not in ("linear", "logit", "Poisson")]
    model = dice.pick("model", dict.fromkeys(alone, 1) | {"cox": 2, "mixed": 4})
    n = dice.pick("rows", {40: 2, 80: 3, 200: 2})
    matched = model == "conditional logit" or (model == "cox" and dice.chance("matched", 0.25))
    size = 1 if matched or n < 80 else dice.pick("cluster size", {1: 3, 4: 1})
    ways = {"binary": 6, "dose": 2, "arms": 0 if model == "conditional logit" else 1}
    case = Fitted(**vars(assign(dice, np.arange(n) // size, ways)))
    case.kinds = [model] if model != "mixed" else [*dice.rng("mix").permutation([*MODELS][:-1])]
    case.outcome, case.inputs["by"] = Outcome("binary", level=0.4), None
    dice.pick("events", {0.95: 1 + (model == "cox"), 0.6: 3, 0.2: 2})
    if matched:
        codes = np.arange(n) // dice.pick("set size", [2, 4, 10])
        case.data["set"], case.offset = named("s", codes), dice.rng("sets").normal(0, 0.5, n)[codes]
    if size > 1:
        case.data["cluster"], case.inputs["groups"] = named("c", np.arange(n) // size), "cluster"
        case.shocks = [(np.arange(n) // size, 0.2)]
    # statsmodels' searches fail in the units that `exact` gives to a covariate named z0.
    for j in range(dice.pick("covariates", {0: 1, 1: 3, 3: 1})):
        case.data[f"w{j}"] = dice.rng(f"w{j}").normal(size=n) + 0.3 * case.effect * (j == 0)
        case.controls.append(f"w{j}")
    case.n_responses, case.gaps = 4, dice.pick("gaps", {0: 4, 0.3: 1})
    case.rho, case.share = dice.pick("rho", {0: 3, 0.5: 1}), dice.pick("share", {0: 5, 0.25: 1})
    return case
