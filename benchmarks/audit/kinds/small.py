"""The smallest studies, with the residual method: pairs, gaps, subgroups and joint tests."""

from __future__ import annotations

import numpy as np
import pandas as pd

from audit.case import Case, named
from audit.dice import Dice
from audit.kinds.assays import CountTable, Intensities
from audit.outcomes import Outcome


def small_study(dice: Dice) -> Case:
    counted = dice.chance("counted", 0.3)
    each, arms = dice.pick("each", {2: 1, 3: 4, 4: 2, 6: 1}), dice.pick("arms", {2: 5, 3: 1})
    place = np.arange(each * arms * dice.pick("parts", {1: 4, 2: 1}))
    x = (place % arms == 1) * 1.0
    data = pd.DataFrame({"x": x if arms == 2 else named("a", place % arms)})
    case = (CountTable if counted else Intensities)(data, x, pooled=True, n_responses=150)
    if dice.chance("pairs", 0.4):
        data["batch"] = named("b", place // arms)
        case.controls.append("batch")
    if len(place) > each * arms:
        data["part"], case.inputs["by"] = named("g", place // (each * arms)), "part"
    if counted:
        case.outcome = Outcome("counts", level=300, sigma=dice.pick("sigma", [0.15, 0.4]))
        data["depth"] = dice.rng("depth").lognormal(0, 0.3, len(data))
    else:
        case.untreated = place % arms == 0
        case.outcome = Outcome(shape=dice.pick("shape", {"normal": 5, "heavy": 1, "floored": 1}))
        case.options |= {"score": "half-moderated", "resampling": "rotation"}
        case.gaps = dice.pick("gaps", {0: 2, 0.3: 1})
        case.rho = dice.pick("rho", {0: 2, 0.3: 1, 0.7: 1})
    case.options["method"] = dice.pick("method", {"residual": 4, "single-step": 1})
    # The residual method differs from the single step only where there are effects.
    case.share = dice.pick("share", {0: 1, 0.05: 1, 0.25: 2})
    return case
