"""Trials and surveys: of single rows, matched sets, clusters and panels."""

from __future__ import annotations

import numpy as np
import pandas as pd

from audit import reference
from audit.case import Case, named
from audit.dice import Dice


def assign(dice: Dice, unit: np.ndarray, ways: dict[str, float]) -> Case:
    """Treat whole units: with one treatment, one of several arms, or a dose."""
    rng, count, way = dice.rng("treatment"), unit.max() + 1, dice.pick("treatment", ways)
    rank = rng.permutation(count)[unit]
    if way == "dose":
        skewed = dice.chance("skewed dose", 0.4)
        x = (rng.lognormal(0, 0.8, count) if skewed else rng.normal(size=count))[unit]
        return Case(pd.DataFrame({"x": x}), x)
    if way == "arms":
        arm = rank % dice.pick("arms", [3, 4] if count >= 16 else [3])
        test = dice.pick("arms test", ["x", "pairwise(x)", "x[T.a001]"])
        untreated = None if test == "pairwise(x)" else arm == 0
        return Case(pd.DataFrame({"x": named("a", arm)}), arm * 1.0, test=test, untreated=untreated)
    share = dice.pick("treated", {0.5: 5, 0.3: 2, 0.15: 1.5, 0.06: 0.7})
    x = (rank < max(2, round(share * count))) * 1.0
    return Case(pd.DataFrame({"x": x}), x, untreated=x == 0)


def rows(dice: Dice) -> Case:
    n = dice.pick("rows", {12: 1, 20: 2, 40: 3, 80: 3, 160: 2, 400: 1})
    return assign(dice, np.arange(n), {"binary": 6, "arms": 2, "dose": 2})


def small_trial(dice: Dice) -> Case:
    """From 12 to 40 units, with unequal weights, doses, blocks, rare levels or few events."""
    count, rng = dice.pick("units", [12, 16, 20, 24, 30, 40]), dice.rng("small trial")
    clustered = dice.chance("clustered", 0.4)
    unit = _members(dice, count) if clustered else np.arange(count)
    case = assign(dice, unit, {"binary": 5, "dose": 3, "arms": 1})
    if clustered:
        case.data["cluster"], case.inputs["groups"] = named("c", unit), "cluster"
        case.shocks = [(unit, dice.pick("icc", [0.05, 0.2, 0.5]))]
    if levels := dice.pick("levels", {None: 3, "blocks": 1, "rare": 1}):
        codes = rng.permutation(count) // 4 if levels == "blocks" else rng.zipf(1.8, count) % 6
        case.data["level"] = named("l", codes[unit])
        case.controls.append("level")
    if dice.chance("unequal weights", 0.3):
        dice.settle("weights", dice.pick("small weights", ["precision", "survey"]))
    if dice.chance("few events", 0.15):
        dice.settle("law", "binary")
        dice.settle("rate", 0.05 if clustered else 0.15)
    return case


def interaction(dice: Dice) -> Case:
    """Whether a treatment's effect changes with a trait."""
    n, rng = dice.pick("rows", [40, 80, 160, 400]), dice.rng("treatment")
    u, v = np.arange(n) % 2 * 1.0, rng.normal(size=n)
    v = (v > 0.5) * 1.0 if dice.chance("binary trait", 0.5) else v
    return Case(pd.DataFrame({"u": u, "v": v}), u * v, "u:v", "u:v", ["u", "v"])


def one_sample(dice: Dice) -> Case:
    x = np.ones(dice.pick("rows", [10, 20, 40, 100]))
    return Case(pd.DataFrame({"x": x}), x, "0 + x")


def blocks(dice: Dice) -> Case:
    """Matched pairs, or larger blocks."""
    size, count = dice.pick("block", {2: 3, 3: 1, 4: 2, 8: 1}), dice.pick("blocks", [6, 12, 25, 50])
    block, place = np.divmod(np.arange(size * count), size)
    x = place % 2 * 1.0
    case = Case(pd.DataFrame({"x": x, "block": named("b", block)}), x, untreated=x == 0)
    (case.absorbed if dice.chance("absorb", 0.5) else case.controls).append("block")
    if dice.chance("strata", 0.7):
        case.inputs["strata"] = "block"
    return case


def _members(dice: Dice, count: int) -> np.ndarray:
    """Return each row's cluster."""
    rng, sizes = dice.rng("sizes"), dice.pick("sizes", {"equal": 2, "uneven": 2, "very uneven": 1})
    sigma = {"equal": 0, "uneven": 0.4, "very uneven": 1.0}[sizes]
    return np.repeat(np.arange(count), np.ceil(rng.lognormal(1.5, sigma, count)).astype(int))


def clusters(dice: Dice) -> Case:
    """Treatment by cluster or by row, perhaps within strata or pairs of clusters."""
    count = dice.pick("clusters", {8: 1, 12: 1.5, 20: 2, 40: 3, 80: 2})
    cluster, by = _members(dice, count), dice.pick("assigned", {"cluster": 5, "row": 2, "pair": 1})
    if by == "pair":
        x = cluster % 2 * 1.0
        case = Case(pd.DataFrame({"x": x, "pair": named("p", cluster // 2)}), x, untreated=x == 0)
        case.controls, case.inputs["strata"] = ["pair"], "pair"
    else:
        unit = cluster if by == "cluster" else np.arange(len(cluster))
        case = assign(dice, unit, {"binary": 6, "arms": 1.5, "dose": 1.5})
    case.data["cluster"], case.inputs["groups"] = named("c", cluster), "cluster"
    case.shocks = [(cluster, dice.pick("icc", [0.05, 0.2, 0.5]))]
    if by == "row" and dice.chance("absorb", 0.5):
        case.absorbed.append("cluster")
    for j in range(dice.pick("cluster covariates", {0: 6, 1: 2, 3: 1}) * (by == "cluster")):
        case.data[f"c{j}"] = dice.rng(f"c{j}").normal(size=count)[cluster]
        case.controls.append(f"c{j}")
    return case


def panel(dice: Dice) -> Case:
    """Units over periods, treated from a date on; the units may be people within states."""
    count, periods = (
        dice.pick("clusters", {10: 1, 20: 2, 40: 3, 70: 1}),
        dice.pick("dates", [2, 4, 6]),
    )
    rng, people = dice.rng("treatment"), dice.pick("people", {1: 3, 3: 1})
    unit, period = np.divmod(np.arange(count * people * periods), periods)
    cluster = unit // people
    if people > 1:
        moves = rng.random(count * people) < dice.pick("movers", [0, 0.05, 0.3])
        later = rng.integers(0, count, count * people)
        cluster = np.where(moves[unit] & (period >= periods // 2), later[unit], cluster)
    way = dice.pick("treatment", {"date": 3, "staggered": 2, "dose": 1})
    start = rng.integers(1, periods, count)[cluster] if way == "staggered" else periods // 2
    treated = max(2, round(count * dice.pick("treated", {0.5: 5, 0.3: 2, 0.15: 1.5, 0.06: 0.7})))
    dose = rng.lognormal(0, 0.6, count) if way == "dose" else np.arange(count) < treated
    x = dose[cluster] * (period >= start) * 1.0
    labels = {
        "unit": named("u", unit),
        "period": named("t", period),
        "cluster": named("c", cluster),
    }
    case = Case(pd.DataFrame({"x": x, **labels}), x, inputs={"groups": "cluster"})
    case.untreated = None if way == "dose" else x == 0
    case.absorbed = ["unit", "period"]
    if dice.chance("dated by dummies", 0.3):
        case.controls.append(case.absorbed.pop())
    # Shocks that last for a few periods, which the units' effects do not remove.
    case.shocks = [(cluster * periods + (period + lag) // 3, 0.25) for lag in (0, 1)]
    return case


class EventStudy(Case):
    """The columns of `term` are the dummies of the levels of ``x``, but for the first."""

    def _with_dummies(self) -> Case:
        return self.but(term="x", data=self.data.assign(period=named("t", self.data["period"])))

    def yardstick(self):
        return Case.yardstick(self._with_dummies())

    def expected(self, y, res):
        found, labels = reference.estimates(self._with_dummies(), y, res), res.params.index
        return None if found is None else found.set_axis(labels[~labels.str.match(r"z\d|site")])


def event_study(dice: Dice) -> Case:
    """Leads and lags around one date or several, each tested by itself or all at once."""
    count, periods = dice.pick("clusters", {12: 1, 24: 2, 50: 2}), dice.pick("dates", [3, 5])
    unit, period = np.divmod(np.arange(count * periods), periods)
    treated = unit < round(count * dice.pick("treated", {0.5: 5, 0.3: 2, 0.15: 1.5}))
    if dice.chance("staggered", 0.4):
        since = np.where(treated, period - 1 - unit % 2, -1)
        term, columns = "i(since, ref=-1)", {"since": since}
    else:
        since = np.where(treated, period - 2, -1)
        term, columns = "i(period, treat, ref=1)", {"treat": treated * 1.0}
    columns |= {"x": named("e", np.where(since == -1, 0, since + 10)), "period": period}
    data = pd.DataFrame({"unit": named("u", unit), "cluster": named("c", unit), **columns})
    test = f"each({term})" if dice.chance("each", 0.7) else term
    case = EventStudy(data, (since != -1) * 1.0, term, test, absorbed=["unit", "period"])
    case.inputs["groups"] = "cluster"
    case.shocks = [(unit * periods + (period + lag) // 3, 0.25) for lag in (0, 1)]
    return case


def instrumented(dice: Dice) -> Case:
    """An offer moves the take-up, strongly or hardly at all."""
    n, rng = dice.pick("rows", [60, 150, 400]), dice.rng("treatment")
    size = dice.pick("cluster size", {1: 2, 5: 1})
    cluster = np.arange(n) // size
    offer = cluster % 2 * 1.0
    x = dice.pick("strength", [0.2, 1.0, 2.0]) * offer + rng.normal(size=n)
    data = pd.DataFrame({"x": x, "offer": offer, "cluster": named("c", cluster)})
    case = Case(data, x, instrument="offer", untreated=offer == 0)
    if size > 1:
        case.inputs["groups"], case.shocks = "cluster", [(cluster, 0.2)]
    return case
