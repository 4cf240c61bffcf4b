"""Mixed models and GEEs of repeated measures, with dropout and wrong random effects."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats

import sm_fdx
from audit.case import Case, named
from audit.dice import Dice
from audit.outcomes import Outcome

RANDOM_EFFECTS = {
    "intercepts": {},
    "slopes": {"re_formula": "~ time"},
    "components": {"re_formula": "1", "vc_formula": {"spell": "0 + C(spell)"}},
}
CORRELATIONS = {
    "exchangeable": sm.cov_struct.Exchangeable,
    "autoregressive": lambda: sm.cov_struct.Autoregressive(grid=True),
}
FAMILIES = {
    "gaussian": sm.families.Gaussian,
    "binary": sm.families.Binomial,
    "counts": sm.families.Poisson,
}


class Mixed(Case):
    """Each response has the model that the traits name, whatever its true dependence is."""

    slow = True

    def responses(self, rng: np.random.Generator, sizes: np.ndarray) -> pd.DataFrame:
        m, law, truth = len(sizes), self.traits["mixed law"], self.traits["true effects"]
        subject, visit = pd.factorize(self.data["subject"])[0], self.data["visit"].to_numpy()
        z, eta = self.noise(rng, m), self.predictor(rng, sizes)
        if column := {"slopes": "time", "own responses": "x"}.get(truth):
            slopes = (self.data[column] - self.data[column].mean()).to_numpy()[:, None]
            added = 0.5 * slopes / slopes.std() * rng.normal(size=(subject.max() + 1, m))[subject]
            # A marginal model's null needs the same margins in every row.
            z = (z + added) / (1 if law == "gaussian" else np.hypot(1, 0.5 * slopes / slopes.std()))
        if law == "gaussian":
            y = eta + z
        elif law == "binary":
            y = 1.0 * (special.ndtr(-z) < special.expit(eta - 0.5))
        else:
            y = stats.nbinom.ppf(special.ndtr(z), 3, 3 / (3 + np.exp(1 + eta.clip(max=4))))
        # Subjects leave for good, and with "dropout" more often after a high value.
        after = self.traits["dropout"] == "after high values"
        chance = 0.3 * (np.roll(z, 1, axis=0) > 0) if after else 0.15 * bool(self.traits["dropout"])
        leaves = (rng.random(y.shape) < chance) & (visit > 0)[:, None]
        gone = pd.DataFrame(leaves).groupby(subject).cummax().to_numpy()
        return pd.DataFrame(np.where(gone, np.nan, y), self.data.index).add_prefix("y")

    def result(self, y: pd.Series) -> Any:
        """Fit one response, or fall back on independence where statsmodels cannot."""
        data, formula = self.data.assign(y=y).dropna().sort_index(), f"y {self.formula}"
        # Every fit calls its response y, so only labels of their own show that the rows match.
        data.index = data.index + 1
        name, family = self.traits["dependence"], FAMILIES[self.traits["mixed law"]]()
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            with suppress(ValueError):
                if name in RANDOM_EFFECTS:
                    return smf.mixedlm(
                        formula, data, groups="subject", **RANDOM_EFFECTS[name]
                    ).fit()
                structure = CORRELATIONS[name]()
                return smf.gee(formula, "subject", data, family=family, cov_struct=structure).fit()
            return smf.gee(formula, "subject", data, family=family).fit()

    def model(self, responses: pd.DataFrame) -> Any:
        return sm_fdx.from_results({name: self.result(y) for name, y in responses.items()})

    def yardstick(self) -> Any:
        return OwnTest(self)

    def expected(self, y: pd.Series, res: Any) -> pd.DataFrame | None:
        result = self.result(y)
        return pd.DataFrame({"coef": result.params, "std_err": result.bse}).loc[["x"]]


class OwnTest:
    """The yardstick: the z test that statsmodels prints for each model."""

    cost = 5e6

    def __init__(self, case: Mixed) -> None:
        self._case = case

    def __call__(self, responses: pd.DataFrame) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.array([[self._case.result(y).pvalues["x"]] for _, y in responses.items()])


def mixed(dice: Dice) -> Case:
    count, times = dice.pick("subjects", {10: 1, 16: 2, 24: 2, 40: 1}), dice.pick("visits", [3, 5])
    subject, visit = np.divmod(np.arange(count * times), times)
    data = pd.DataFrame({"subject": named("s", subject), "visit": visit, "spell": visit // 2})
    data["time"] = visit / (times - 1)
    arm = 1.0 * (subject < round(count * dice.pick("treated", {0.5: 3, 0.3: 1})))
    term = dice.pick("contrast", ["arm", "arm by time", "dose"])
    dose = dice.rng("dose").normal(size=len(data))
    data["x"] = {"arm": arm, "arm by time": arm * data["time"], "dose": dose}[term]
    case = Mixed(data, data["x"].to_numpy(), controls=["time"], inputs={"groups": "subject"})
    if term == "arm by time":
        data["arm"] = arm
        case.controls.append("arm")
    law = dice.pick("mixed law", {"gaussian": 4, "binary": 1, "counts": 1})
    models = dict.fromkeys(CORRELATIONS, 1)
    dice.pick(
        "dependence",
        models | {"intercepts": 4, "slopes": 2, "components": 1} if law == "gaussian" else models,
    )
    truths = {"intercepts": 3, "slopes": 2, "spells": 1, "own responses": term == "dose"}
    case.shocks = [(subject, dice.pick("icc", [0.3, 0.6]))]
    if dice.pick("true effects", truths) == "spells":
        case.shocks.append((subject * times + visit // 2, 0.25))
    # The arms leave alike under the null, so that their difference stays 0.
    dice.pick("dropout", {None: 1, "at random": 1, "after high values": term != "dose"})
    case.outcome = Outcome() if law == "gaussian" else Outcome("binary", level=0.4)
    case.n_responses, case.inputs["by"] = 4, None
    case.rho, case.share = dice.pick("rho", {0: 3, 0.5: 1}), dice.pick("share", {0: 5, 0.25: 1})
    return case
