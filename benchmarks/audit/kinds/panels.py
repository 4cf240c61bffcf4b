"""Panels whose units cross: two-way clusters, pupils who change class, and workers in firms."""

from __future__ import annotations

from unittest import mock

import numpy as np
import pandas as pd

from audit.case import Case, named
from audit.dice import Dice
from audit.kinds.trials import assign
from sm_fdx._glm import levels, omission


class Large(Case):
    """A study that is fitted as if its factors were huge: by iteration, with rough leverages."""

    def fit(self, responses: pd.DataFrame, rng=0):
        with (
            mock.patch.object(levels, "FEW_LEVELS", 0),
            mock.patch.object(omission, "FEW_LEVELS", 0),
        ):
            return super().fit(responses, rng)

    def expected(self, y: pd.Series, res) -> pd.DataFrame | None:
        """With a third factor, iteration may count redundant levels, as fixest does."""
        found = super().expected(y, res)
        return found if found is None or len(self.absorbed) < 3 else found.assign(std_err=np.nan)


def jackknife_only(case: Case, dice: Dice) -> None:
    """Take back the options that two-way clusters and huge factors are refused for."""
    adjusted = not isinstance(case, Large) and dice.chance("one dimension flips", 0.4)
    options = {"resampling": "sign-flip", "score": "leverage-adjusted" if adjusted else "jackknife"}
    case.options |= options
    dice.traits |= options
    if case.options.get("cov_type") in ("CR2", "HC2", "HC3"):
        del case.options["cov_type"], dice.traits["cov_type"]
    if isinstance(case, Large):
        case.n_responses = min(case.n_responses, 4 if case.gaps or "by" in case.inputs else 10)


def two_ways(dice: Dice) -> Case:
    """Firms by years, with shocks in neither, either or both."""
    firms, years = dice.pick("grid", {(50, 10): 2, (20, 20): 2, (30, 15): 1, (60, 5): 1})
    rng = dice.rng("treatment")
    firm, year = np.divmod(np.arange(firms * years), years)
    if dice.chance("unbalanced", 0.5):
        kept = year >= rng.integers(-years // 2, years - 1, firms)[firm]
        firm, year = firm[kept], year[kept]
    way = dice.pick("assigned", {"both": 3, "firm": 1, "year": 1, "date": 2})
    if way in ("firm", "year"):
        plain = assign(dice, firm if way == "firm" else year, {"binary": 2, "dose": 1})
        x, untreated = plain.effect, plain.untreated
    elif way == "date":
        x = firm % 2 * (year >= rng.integers(1, years, firms)[firm]) * 1.0
        untreated = x == 0
    else:
        x = rng.normal(size=firms)[firm] + rng.normal(size=years)[year] + rng.normal(size=len(firm))
        untreated = None
    data = pd.DataFrame({"x": x, "firm": named("f", firm), "year": named("t", year)})
    case = Case(data, x, untreated=untreated, inputs={"groups": ["firm", "year"]})
    shocks = [firm, year]
    if way == "date":
        # Shocks that the two factors do not remove.
        case.absorbed = ["firm", "year"]
        shocks = [firm * years + year // 3, 2 * year + firm % 2]
    elif way == "both" and dice.chance("absorb", 0.4):
        case.absorbed = ["firm"]
    shares = dice.pick("shocks", [(0, 0), (0.3, 0), (0, 0.3), (0.25, 0.25), (0.2, 0.03)])
    case.shocks = list(zip(shocks, shares, strict=True))
    return case


def pupils(dice: Dice) -> Case:
    """Classes are treated, and their pupils are mixed anew each year."""
    classes, years = dice.pick("clusters", [18, 30, 60]), dice.pick("dates", {2: 2, 3: 1})
    pupil, year = np.divmod(np.arange(6 * classes), years)
    rooms = classes // years
    room = (
        year * rooms
        + dice.rng("classes").permuted(pupil.reshape(-1, years) % rooms, axis=0).ravel()
    )
    case = assign(dice, room, {"binary": 3, "arms": 1, "dose": 1})
    case.data = case.data.assign(
        pupil=named("p", pupil), year=named("t", year), room=named("c", room)
    )
    case.absorbed, case.inputs["groups"] = ["pupil", "year"], "room"
    case.shocks = [(room, dice.pick("icc", [0.05, 0.2, 0.5]))]
    dice.pick("movers", [1.0])
    return case


def workers(dice: Dice) -> Case:
    """Workers and firms both have effects, which only the movers tell apart."""
    rng, share = dice.rng("firms"), dice.pick("movers", [0.2, 0.6])
    worker, year = np.divmod(np.arange(400), 4)
    first, second = rng.choice(40, (2, 100), p=rng.dirichlet(np.full(40, 3.0)))
    moved = (rng.random(100) < share)[worker] & (year >= rng.integers(1, 4, 100)[worker])
    firm = np.where(moved, second[worker], first[worker])
    x = rng.normal(size=(40, 4))[firm, year]
    data = pd.DataFrame({"x": x, "worker": named("w", worker), "firm": named("f", firm)})
    case = Large(data, x, absorbed=["worker", "firm"])
    if groups := dice.pick("clustered by", [None, "worker", "firm"]):
        case.inputs["groups"] = groups
        case.shocks = [((worker if groups == "worker" else firm) * 2 + year // 2, 0.3)]
    return case
