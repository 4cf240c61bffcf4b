"""What real tables do to small studies: responses with two states, and effects in one direction."""

from __future__ import annotations

import numpy as np

from audit.case import Case
from audit.dice import Dice
from audit.kinds.assays import CountTable, Intensities, samples
from audit.outcomes import Outcome


def _states(case: Case, rng: np.random.Generator, m: int) -> np.ndarray:
    """Return rows by responses: 1 where one of those that have two states is in the rarer one."""
    chances = rng.uniform(0.2, 0.5, m) * (rng.random(m) < case.traits["two-state share"])
    return 1.0 * (rng.random((len(case.data), m)) < chances)


class Genotyped(Intensities):
    """Some probes follow a genotype."""

    def predictor(self, rng, sizes):
        # The levels differ so much that a probe's mean does not tell its variance.
        levels = rng.normal(0, 20, len(sizes))
        return super().predictor(rng, sizes) + levels + 15 * _states(self, rng, len(sizes))


class Switched(CountTable):
    """Some transcripts are off in some samples."""

    def predictor(self, rng, sizes):
        return super().predictor(rng, sizes) - 4 * _states(self, rng, len(sizes))


def two_states(dice: Dice) -> Case:
    counted = dice.chance("counted", 0.5)
    case = samples(dice, Switched if counted else Genotyped, {3: 2, 4: 2, 6: 1})
    dice.pick("two-state share", [0.03, 0.2])
    case.n_responses = 500
    if counted:
        _as_counts(case, dice)
    else:
        case.options |= {"score": "half-moderated", "resampling": "rotation"}
    case.share = dice.pick("share", {0: 2, 0.1: 1})
    return case


class OneWay(CountTable):
    """Most effects are upward. The promise is that of the list, or of sets without an effect."""

    def predictor(self, rng, sizes):
        # The table's own signs alternate, which this undoes.
        signs = np.where(rng.random(len(sizes)) < self.traits["upward"], 1, -1)
        return super().predictor(rng, sizes * signs * (-1) ** np.arange(len(sizes)))

    def errs(self, res, null):
        if self.traits["promise"] == "list":
            return super().errs(res, null)
        members = null.index[null & res.statistic.notna()]
        sets = {k: members[k::4].tolist() for k in range(4)}
        return bool((res.combine(sets, statistic="mean")["pvalue_adj"] <= res.alpha).any())


def one_way(dice: Dice) -> Case:
    case = samples(dice, OneWay, {4: 1, 10: 2, 25: 2})
    dice.pick("upward", [0.8, 1.0])
    dice.pick("promise", ["list", "sets"])
    case.n_responses, case.share = 500, dice.pick("share", [0.1, 0.2])
    _as_counts(case, dice)
    return case


def _as_counts(case: Case, dice: Dice) -> None:
    case.outcome = Outcome("counts", level=300, sigma=dice.pick("sigma", [0.15, 0.4]))
    case.data["depth"] = dice.rng("depth").lognormal(0, 0.3, len(case.data))
    case.untreated = None
