"""Studies whose promise is about sets: a global test of each, or the envelope's bounds."""

from __future__ import annotations

import numpy as np

from audit.case import Case
from audit.dice import Dice
from audit.kinds import trials


class Sets(Case):
    """The responses with an effect are one set, and the others three more and their union."""

    def errs(self, res, null):
        promise, labels = self.traits["promise"], null.index[null]
        if promise == "envelope":
            # If it holds for the set of all nulls, it holds for every set.
            found = res.max_false_sets({"nulls": labels}, bound="envelope")
            return bool(found["min_true"].any())
        if promise == "mean" and self.test == "x" and self.data["x"].dtype.kind not in "fi":
            promise = "squares"  # A joint test has no direction.
        sets = dict(enumerate([null.index[~null], labels, *np.array_split(labels.to_numpy(), 3)]))
        found = res.combine(sets, statistic=promise)["pvalue_adj"]
        return bool((found.iloc[1:] <= res.alpha).any())


def sets(dice: Dice) -> Case:
    dice.pick("promise", {"envelope": 2, "squares": 2, "mean": 1.5, "max": 0.5})
    design = dice.pick("design", {"rows": 3, "clusters": 2, "blocks": 1})
    return Sets(**vars(getattr(trials, design)(dice)))
