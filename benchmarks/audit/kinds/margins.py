"""Tests for effects beyond a margin, in which the null effects lie on it, or within it."""

from __future__ import annotations

import numpy as np

from audit.case import Case
from audit.dice import Dice
from audit.kinds import trials

#: The null effects, in turn and in units of the margin.
PLACES = {"upper": [1], "lower": [-1], "both": [1, -1], "inside": [0], "spread": [1, 0, 0.5, -0.9]}


class Margin(Case):
    """An effect's size counts from the margin, whose trait is in standard errors."""

    @property
    def margin(self) -> float:
        return abs(self.size(self.traits["margin"]))

    def truth(self, sizes: np.ndarray) -> np.ndarray:
        nulls = np.resize(PLACES[self.traits["nulls"]], len(sizes)) * self.margin
        return np.where(sizes == 0, nulls, sizes + np.sign(sizes) * self.margin)

    def responses(self, rng, sizes):
        return super().responses(rng, self.truth(sizes))

    def fit(self, responses, rng=0):
        return Case.fit(self.but(margin=self.margin), responses, rng)

    def covers(self, res, null, *, simultaneous):
        limits = res.conf_int(0.05, simultaneous=simultaneous).dropna()
        truth = null * self.truth(np.zeros(len(null)))
        truth = truth[null][(names := limits.index.get_level_values(0))[null[names]]].to_numpy()
        limits = limits[null[names].to_numpy()]
        return ((limits[0] <= truth) & (truth <= limits[1])).to_numpy()

    def yardstick(self):
        return None if self.outcome.law == "binary" else Treat(self)


class Treat:
    """The usual yardstick's one-sided tests, added up as in limma's ``treat``."""

    def __init__(self, case: Margin) -> None:
        self._case, self._shift = case, case.margin * case.effect
        self.cost = 4 * self._test("greater", 1).cost

    def _test(self, side: str, sign: int):
        plain = Case(**vars(self._case.but(alternative=side)))
        test = plain.yardstick()
        test._offset = test._offset + sign * self._shift
        return test

    def _pvalues(self, responses, side: str, sign: int) -> np.ndarray:
        moved = responses.sub(sign * self._shift * self._case.outcome.linear, axis=0)
        return self._test(side, sign)(moved)

    def __call__(self, responses) -> np.ndarray:
        if side := self._case.options.get("alternative"):
            return self._pvalues(responses, side, self._case.side)
        sums = [sum(self._pvalues(responses, x, k) for k in (1, -1)) for x in ("greater", "less")]
        return np.minimum(*sums)


def margins(dice: Dice) -> Case:
    dice.pick("margin", [0.5, 2, 6])
    dice.pick("nulls", {"upper": 2, "lower": 1, "both": 2, "inside": 0.5, "spread": 1})
    dice.settle("treatment", dice.pick("one coefficient", {"binary": 3, "dose": 1}))
    design = dice.pick("design", {"rows": 3, "clusters": 2, "blocks": 1})
    return Margin(**vars(getattr(trials, design)(dice)))
