"""Rows that belong to subjects or sites, with their `groups` given, forgotten, or not needed.

The data also hold columns that are no subjects: the visit, a measurement and an arbitrary label.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from audit.case import Case, named
from audit.dice import Dice


def _drifting(dice: Dice, subject: np.ndarray, visit: np.ndarray) -> np.ndarray:
    """A term such as age, which differs more between subjects than it changes within them."""
    start = dice.rng("start").normal(size=subject.max() + 1)
    return start[subject] + dice.pick("drift", [0.1, 0.5]) * visit / visit.std()


def repeated(dice: Dice) -> Case:
    layouts = {"drifting": 1, "sites": 1, "conditions": 1, "visits": 1, "crossover": 0.5}
    layout = dice.pick("layout", layouts)
    counts = {"sites": [8, 12], "conditions": [10, 15, 30], "crossover": [16, 30]}
    sizes = {"sites": [10, 30], "conditions": [8, 20], "crossover": [8]}
    count = dice.pick("subjects", counts.get(layout, [30, 60, 120]))
    each = dice.pick("each", sizes.get(layout, [3, 6]))
    subject, visit = np.divmod(np.arange(count * each), each)
    if layout != "crossover" and dice.chance("dropout", 0.4):
        stays = visit < dice.rng("dropout").integers(each // 2 + 1, each + 1, count)[subject]
        subject, visit = subject[stays], visit[stays]
    x = {
        "drifting": lambda: _drifting(dice, subject, visit),
        "sites": lambda: dice.rng("trait").normal(size=count)[subject],
        "visits": lambda: subject % 2 * 1.0,
    }.get(layout, lambda: visit % 2 * 1.0)()
    rng = dice.rng("other columns")
    data = pd.DataFrame({"x": x, "subject": named("s", subject), "visit": visit})
    data["age"] = rng.normal(50, 8, len(x)).round()
    data["box"] = named("b", rng.integers(0, 10, len(x)))
    case = Case(data, x, untreated=None if layout in ("drifting", "sites") else x == 0)
    case.n_responses = dice.pick("responses", {1: 1, 4: 2, 30: 2, 100: 1})
    # In a subject's own response to the condition, or else in its level.
    shared = 2 * subject + visit % 2 if layout in ("conditions", "crossover") else subject
    if share := dice.pick("dependence", {0: 2, 0.2: 1, 0.6: 2}):
        case.shocks = [(shared, share)]
    if layout == "conditions":
        (case.absorbed if dice.chance("absorb", 0.5) else case.controls).append("subject")
    if layout == "crossover":
        data["site"] = named("c", subject // 2)
        case.shocks.append((subject // 2, 0.3))
    if layout == "crossover" or dice.chance("groups given", 0.15):
        case.inputs["groups"] = "subject"
    if layout == "visits":
        case.inputs["by"], case.n_responses = "visit", min(case.n_responses, 4)
        dice.pick("promise", {"mean": 2, "squares": 1})
        return Visits(**vars(case))
    return case


class Visits(Case):
    """Each visit is a subgroup, and each response is tested over all its visits together."""

    def errs(self, res, null):
        sets = {name: [name] for name in null.index[null]}
        tests = res.combine(sets, statistic=self.traits["promise"])
        return bool((tests["pvalue_adj"] <= res.alpha).any())
