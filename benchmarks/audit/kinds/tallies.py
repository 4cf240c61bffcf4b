"""Surveys that come as `freq_weights`: a row for each pattern of answers, and its count."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import sm_fdx
from audit.case import Case, named
from audit.dice import Dice
from audit.kinds.trials import assign
from audit.outcomes import Outcome


class Tallied(Case):
    """People are drawn and checked one by one, and only the fit gets them tallied."""

    def model(self, responses: pd.DataFrame) -> Any:
        people = self.data.join(responses)
        table = people.groupby([*people], dropna=False).size().reset_index(name="people")
        return sm_fdx.glm(
            self.formula, table, responses=[*responses], freq_weights="people", **self.inputs
        )


def survey(dice: Dice) -> Case:
    n, size = dice.pick("rows", [80, 200, 400]), dice.pick("cluster size", {1: 2, 10: 1})
    cluster = np.arange(n) // size
    case = Tallied(**vars(assign(dice, cluster, {"binary": 3, "arms": 1})))
    if size > 1:
        case.data["cluster"], case.inputs["groups"] = named("c", cluster), "cluster"
        case.shocks = [(cluster, 0.1)]
    if dice.chance("regions", 0.5):
        case.data["region"] = named("r", dice.rng("regions").integers(0, 3, n))
        (case.absorbed if dice.chance("absorb", 0.5) else case.controls).append("region")
    return case


def few_answers(case: Case, dice: Dice) -> None:
    """Rows repeat only where there are few responses, each with few values."""
    case.n_responses, case.spread = 4, 1.0
    if case.options["resampling"] != "rotation" and dice.chance("yes or no", 0.6):
        case.outcome = Outcome("binary", level=0.4, sigma=0.3)
        case.inputs["family"] = "binomial"
    else:
        case.outcome = Outcome(shape="tied")
