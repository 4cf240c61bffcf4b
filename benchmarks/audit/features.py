"""What a study may have besides its design. Each function changes a `Case` in place."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import statsmodels.api as sm

from audit.case import Case, named
from audit.dice import Dice
from audit.outcomes import TIED, Outcome

_LOG = sm.families.links.Log()


def family(case: Case, dice: Dice) -> None:
    laws = {"gaussian": 10, "counts": 3, "binary": 2.5, "trials": 1, "amounts": 1, "spending": 0.7}
    law = dice.pick("law", laws)
    if law == "counts":
        level, sigma = dice.pick("reads", [0.5, 5, 100]), dice.pick("sigma", [0.1, 0.5, 0.9])
        case.outcome = Outcome(law, level=level, sigma=sigma)
        case.inputs["family"] = dice.pick("count family", {"poisson": 4, "negbin": 1})
        if dice.chance("exposure", 0.4):
            case.data["depth"] = dice.rng("depth").lognormal(0, 0.5, len(case.data))
            case.inputs["exposure"], case.offset = "depth", np.log(case.data["depth"].to_numpy())
    elif law in ("binary", "trials"):
        case.outcome = Outcome(law, level=dice.pick("rate", {0.4: 2, 0.15: 1, 0.05: 1}), sigma=0.3)
        case.inputs["family"] = "binomial"
        if law == "trials":
            case.data["trials"] = dice.rng("trials").integers(3, 30, len(case.data))
            case.inputs["trials"] = "trials"
    elif law != "gaussian":
        case.outcome = Outcome(law, level=50, sigma=dice.pick("sigma", [0.5, 0.9]))
        case.inputs["family"] = sm.families.Gamma(_LOG) if law == "amounts" else "poisson"


def tails(case: Case, dice: Dice) -> None:
    if case.outcome.linear:
        odd = dict.fromkeys(["heavy", "outliers", "skewed", "lognormal", "tied", "floored"], 1)
        case.outcome = replace(case.outcome, shape=dice.pick("shape", {"normal": 7, **odd}))


def covariates(case: Case, dice: Dice) -> None:
    """Up to a quarter as many as rows. The first may follow the treatment, or have far values."""
    n, rng = len(case.data), dice.rng("covariates")
    count = min(dice.pick("covariates", {0: 4, 1: 4, 3: 2, 10: 1}), n // 4)
    for j in range(count):
        case.data[f"z{j}"] = rng.normal(size=n)
        case.controls.append(f"z{j}")
    if count and dice.chance("skewed covariate", 0.25):
        case.data["z0"] = np.exp(0.8 * case.data["z0"])
    if count and not case.instrument and dice.chance("confounded", 0.4):
        case.data["z0"] += 0.4 * case.effect / case.effect.std()


def fixed_effects(case: Case, dice: Dice) -> None:
    """A factor that crosses the units, lies within them, holds them, or has many rare levels."""
    n, rng, groups = len(case.data), dice.rng("fixed effects"), case.inputs.get("groups")
    ways = {"none": 7, "crossed": 1.5, "rare": 1.2}
    ways |= {"nested": 0.7, "regions": 0.7} if isinstance(groups, str) else {}
    if n < 40 or (way := dice.pick("fixed effects", ways)) == "none":
        return
    if way in ("nested", "regions"):
        cluster = case.data[groups].factorize()[0]
        varies = case.data.assign(e=case.effect).groupby(groups)["e"].nunique().max() > 1
        if way == "nested" and not varies:
            return
        codes = 2 * cluster + rng.integers(0, 2, n) if way == "nested" else cluster // 6
    else:
        codes = rng.integers(0, 5, n) if way == "crossed" else rng.zipf(1.5, n) % (n // 4)
    case.data["site"] = named("s", codes)
    (case.absorbed if dice.chance("absorb site", 0.7) else case.controls).append("site")


def spread(case: Case, dice: Dice) -> None:
    """Noise that grows or falls with the tested term, or differs between units at random."""
    if case.outcome.shape in TIED or case.outcome.law == "binary":
        return
    way = dice.pick("spread", {"even": 6, "grows": 1.5, "falls": 0.8, "by unit": 1})
    if way == "by unit":
        codes = case.shocks[0][0] if case.shocks else np.arange(len(case.data))
        case.spread = dice.rng("spread").lognormal(0, 0.4, codes.max() + 1)[codes]
    elif way != "even" and np.ptp(case.effect):
        place = (case.effect - case.effect.min()) / np.ptp(case.effect)
        ratio = dice.pick("spread ratio", [1.5, 3]) ** (1 if way == "grows" else -1)
        case.spread = ratio ** (place - 0.5)


def weights(case: Case, dice: Dice) -> None:
    """Weights that are the rows' precisions, or a survey's, which have nothing to do with noise."""
    way = dice.pick("weights", {None: 8, "precision": 1, "survey": 1})
    if way and case.outcome.law != "trials":
        case.data["w"] = dice.rng("weights").lognormal(0, 0.7, len(case.data))
        case.inputs["var_weights"] = "w"
        if way == "precision" and case.outcome.shape not in TIED:
            case.spread = case.spread / np.sqrt(case.data["w"].to_numpy())


def gaps(case: Case, dice: Dice) -> None:
    case.gaps = dice.pick("gaps", {0: 8, 0.1: 1, 0.4: 1})


def subgroups(case: Case, dice: Dice) -> None:
    """Halves or a minority, of rows or of whole clusters."""
    n, groups = len(case.data), case.inputs.get("groups")
    if n < 40 or not (way := dice.pick("by", {None: 11, "halves": 1, "all too": 1})):
        return
    units = np.arange(n)
    if isinstance(groups, str) and dice.chance("by cluster", 0.5):
        units = case.data[groups].factorize()[0]
    share = 0.5 if way == "halves" else dice.pick("minority", [0.5, 0.15])
    inside = dice.rng("by").permutation(units.max() + 1)[units] < share * (units.max() + 1)
    case.data["part"] = named("g", inside * 1)
    case.inputs["by"] = "part" if way == "halves" else ["all", "part"]


def outcomes(case: Case, dice: Dice) -> None:
    """How many responses there are: fewer where each costs more, as a study is fitted often."""
    own_fits = case.gaps or not case.outcome.linear
    slow = [
        len(case.data) > 200,
        "by" in case.inputs,
        str(case.test).startswith(("pairwise(", "each(")),
        own_fits,
        own_fits and len(case.absorbed) > 1,
        own_fits and len(case.data.columns) > 10,
        own_fits and any(case.data[x].nunique() > 10 for x in _factors(case, case.controls)),
        case.inputs.get("family") == "negbin",
        case.options.get("resampling") == "permutation" and "groups" in case.inputs,
    ]
    most = [400, 100, 30, 10, 4][min(sum(map(bool, slow)), 4)]
    case.n_responses = min(most, dice.pick("responses", {4: 2, 10: 3, 30: 3, 100: 3, 400: 1}))


def _factors(case: Case, names: list[str]) -> list[str]:
    return [x for x in names if x in case.data and case.data[x].dtype.kind not in "fi"]


def dependence(case: Case, dice: Dice) -> None:
    case.rho = dice.pick("rho", {0: 3, 0.3: 1, 0.7: 0.5})


def effects(case: Case, dice: Dice) -> None:
    case.share = dice.pick("share", {0: 5, 0.25: 1})


def resampling(case: Case, dice: Dice) -> None:
    """A way of resampling and a score, among those that the study is not refused for."""
    clustered = "groups" in case.inputs
    within = clustered and case.traits.get("assigned") == "row"
    movable = np.ptp(case.effect) > 0 and not within and not case.traits.get("movers")
    normal = case.outcome.linear and not clustered
    ways = {"sign-flip": 8, "permutation": 1.5 * movable, "rotation": 1.0 * normal}
    case.options["resampling"] = way = dice.pick("resampling", ways)
    if way == "sign-flip":
        scores = {None: 12, "leverage-adjusted": 2, "jackknife": 2, "sandwich": 1.5}
        scores |= {"standardized": 1, "effective": 0.5}
        if score := dice.pick("score", scores):
            case.options["score"] = score


def side(case: Case, dice: Dice) -> None:
    joint = case.test == case.term and bool(_factors(case, ["x"]))
    if not joint and (way := dice.pick("side", {None: 8, "greater": 1, "less": 1})):
        case.options["alternative"] = way


def errors(case: Case, dice: Dice) -> None:
    others = ["CR2"] if "groups" in case.inputs else ["HC1", "HC2", "HC3", "nonrobust"]
    if dice.chance("other errors", 0.3):
        case.options["cov_type"] = dice.pick("cov_type", others)
