"""Few samples of many responses: log intensities, and tables of counts."""

from __future__ import annotations

import numpy as np
import pandas as pd

import sm_fdx
from audit.case import Case, named
from audit.dice import Dice
from audit.outcomes import Outcome
from audit.yardstick import Yardstick


def samples(dice: Dice, kind: type[Case], sizes: dict[int, float]) -> Case:
    """Two groups, which may be paired, unequal or spread over batches."""
    each = dice.pick("each", sizes)
    layout = dice.pick("layout", {"groups": 4, "pairs": 2, "unequal": 1.5, "batches": 1.5})
    place = np.arange(each * (4 if layout == "unequal" else 2))
    x = (place % (4 if layout == "unequal" else 2) == 1) * 1.0
    case = kind(pd.DataFrame({"x": x}), x, untreated=x == 0, pooled=True)
    if layout in ("pairs", "batches"):
        case.data["batch"] = named("b", place // 2 if layout == "pairs" else place // 2 % 2)
        case.controls.append("batch")
    case.n_responses = dice.pick("responses", {100: 2, 300: 1})
    return case


class Intensities(Case):
    """Each response has a variance of its own."""

    def responses(self, rng, sizes):
        return 20 + super().responses(rng, sizes) * np.sqrt(6 / rng.chisquare(6, len(sizes)))


def intensities(dice: Dice) -> Case:
    case = samples(dice, Intensities, {3: 3, 4: 2, 6: 2, 10: 1})
    case.options["score"] = dice.pick("score", ["moderated", "half-moderated"])
    case.options["resampling"] = dice.pick("resampling", {"rotation": 4, "sign-flip": 1})
    return case


class CountTable(Case):
    """Genes of many levels, in samples whose ``depth`` the model must find out."""

    def predictor(self, rng, sizes):
        # Effects go both ways, as the size factors assume.
        sizes = sizes * (1 if "alternative" in self.options else (-1) ** np.arange(len(sizes)))
        depth = np.log(self.data[["depth"]].to_numpy())
        eta = super().predictor(rng, sizes) + depth + rng.normal(0, 1.2, len(sizes))
        if self.traits.get("third group"):
            # The last tenth of the genes are read only there.
            eta[(self.data["x"] != "a002").to_numpy(), -len(sizes) // 10 :] -= 20
        return eta

    def model(self, responses):
        data = self.data.drop(columns="depth")
        return sm_fdx.counts.glm(self.formula, data, responses=responses, **self.inputs)

    def expected(self, y, res):
        return None

    def yardstick(self):
        """It is given the true depths, and the donors where there are any."""
        return Yardstick(
            self, "donor" if "donor" in self.data else None, np.log(self.data["depth"].to_numpy())
        )


def count_table(dice: Dice) -> Case:
    case = samples(dice, CountTable, {3: 3, 5: 2, 10: 2, 25: 2})
    level = dice.pick("reads", {300: 3, 30: 2, 2: 1.5})
    case.outcome = Outcome("counts", level=level, sigma=dice.pick("sigma", [0.15, 0.4, 0.9]))
    if dice.chance("third group", 0.2):
        more = case.data[case.untreated].assign(x=2.0)
        case.data = pd.concat([case.data, more], ignore_index=True)
        case.effect, case.test = (case.data["x"] == 1).to_numpy() * 1.0, "x[T.a001]"
        case.data["x"] = named("a", case.data["x"].astype(int))
    follows = dice.pick("depth follows", {1: 3, 2: 1, 4: 0.5}) ** case.effect
    case.data["depth"] = follows * dice.rng("depth").lognormal(0, 0.3, len(case.data))
    case.untreated = None
    if level < 10:
        case.inputs["min_count"] = 0
    return case


class Cells(CountTable):
    """Cells of two types in each donor, which are summed unless they are taken for samples."""

    def model(self, responses):
        if self.traits["cells are"] != "summed":
            return super().model(responses)
        keys = ["donor", "part", "x"]
        samples, counts = sm_fdx.counts.sum_cells(responses, keys, obs=self.data[keys])
        return sm_fdx.counts.glm(self.formula, samples, responses=counts, **self.inputs)


def cells(dice: Dice) -> Case:
    """One type may be absent from some donors, or have a twentieth of the other's reads."""
    donors, each = 2 * dice.pick("each", {3: 2, 5: 2, 10: 1}), 4
    sample = np.arange(2 * donors * each) // each
    second = dice.pick("second type", {"alike": 2, "absent": 1, "shallow": 1})
    sample = sample[~np.isin(sample, [1, 3] if second == "absent" else [])]
    donor, part = np.divmod(sample, 2)
    x = donor % 2 * 1.0
    data = pd.DataFrame({"x": x, "donor": named("d", donor), "part": named("g", part)})
    data["depth"] = dice.rng("depth").lognormal(0, 0.4, len(x))
    data["depth"] /= 20.0 ** (part * (second == "shallow"))
    case = Cells(data, x, pooled=True, shocks=[(donor, 0.3), (sample, 0.3)], n_responses=60)
    case.outcome = Outcome("counts", level=dice.pick("reads", [3, 30]), sigma=0.6)
    way = dice.pick("cells are", {"summed": 4, "clustered": 1, "samples": 1})
    case.inputs = {"summed": {"by": "part"}, "clustered": {"groups": "donor"}}.get(way, {})
    return case
