"""Rotation and the residual method with a few samples of many intensities.

    python benchmarks/small_studies.py factors    strong factors that the responses share
    python benchmarks/small_studies.py options    gaps, subgroups, joint and one-sided tests
    python benchmarks/small_studies.py floors     values that are tied at a floor, or rounded
    python benchmarks/small_studies.py ups1       spiked proteins, beside limma

A cell is the power, and in brackets the share of the runs in which the top k discoveries, for some
k, were over a tenth false. The real study is read from SM_FDX_DATA.
"""

import argparse
import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import sm_fdx

DATA = Path(os.environ.get("SM_FDX_DATA", Path(__file__).parents[2] / "shared" / "data"))
ALPHA, GAMMA, LIMIT = 0.05, 0.1, 0.08
ROTATED = {"score": "half-moderated", "resampling": "rotation"}
#: The share of the responses with an effect, and the range of those effects' t-ratios.
EFFECTS = {"no": (0, 0, 0), "few": (0.03, 5, 12), "many": (0.3, 2, 10), "weak": (0.4, 0, 3.5)}


def erred(reject, strength, null):
    """Tell whether over gamma of the top k discoveries are false, for some k."""
    false = null[reject][np.argsort(-strength[reject])]
    return bool((np.cumsum(false) > GAMMA * np.arange(1, len(false) + 1) + 1e-9).any())


def until_known(run, key, least, most):
    """Average runs, 100 at a time, until the rate `key` lies clearly on one side of the limit.

    Clearly means by a one-sided exact binomial test at 0.05.
    """
    runs = []
    while len(runs) < most:
        runs += [run(number) for number in range(len(runs), min(len(runs) + 100, most))]
        count, n = sum(found.get(key, 0) for found in runs), len(runs)
        tails = stats.binom.cdf(count, n, LIMIT), stats.binom.sf(count - 1, n, LIMIT)
        if n >= least and min(tails) < 0.05:
            break
    return pd.DataFrame(runs).astype(float).mean().to_dict(), len(runs)


def cell(first, second):
    return f"{first:.2f} ({second:.3f})".replace("nan ", "")


@dataclass(frozen=True)
class Assay:
    """Groups of `each` samples, in which some `factors` make up a `share` of the variance.

    Values are missing at random with the chance `gaps`. Those under the quantile `floor` of all
    values are raised to it, and all are rounded to multiples of `step` standard deviations. With
    `beyond`, the test is of a rise of more than that, which half of the nulls have exactly.
    """

    each: int
    effects: str
    paired: bool = False
    factors: int = 1
    share: float = 0.6
    groups: int = 2
    subgroups: int = 1
    gaps: float = 0.0
    floor: float = 0.0
    step: float = 0.0
    beyond: float | None = None
    score: str | None = "half-moderated"

    def draw(self, rng, m):
        """Return the samples, their values, and which responses are null."""
        place = np.arange(self.each * self.groups * self.subgroups)
        samples = pd.DataFrame({"group": place % self.groups, "pair": place // self.groups})
        samples["part"] = samples["pair"] // self.each
        share, low, high = EFFECTS[self.effects]
        null = np.arange(m) >= round(share * m)
        sizes = rng.uniform(low, high, m) * np.sqrt(2 / self.each) * ~null
        # A few strong effects let the residual method start, and the weak ones then tempt it.
        sizes[: m // 100] *= 4 if self.effects == "weak" else 1
        sd = np.sqrt(5 / rng.chisquare(5, m))
        if self.beyond is None:
            sizes *= rng.choice([-1, 1], m) * sd
        else:
            sizes = sizes * sd + self.beyond * (~null | (np.arange(m) % 2 == 0))
        shared = rng.normal(size=(len(place), self.factors)) @ rng.normal(size=(self.factors, m))
        noise = np.sqrt(self.share / self.factors) * shared
        noise += np.sqrt(1 - self.share) * rng.normal(size=shared.shape)
        y = rng.normal(25, 2, m) + sd * noise + np.outer(samples["group"] == 1, sizes)
        y = np.maximum(y, np.quantile(y, self.floor))
        y = np.round(y / self.step) * self.step if self.step else y
        return samples, np.where(rng.random(y.shape) < self.gaps, np.nan, y), null

    def run(self, rng, m, n_resamples):
        """Return each method's power, whether it erred, and whether the fit doubted that."""
        samples, y, null = self.draw(rng, m)
        by = "part" if self.subgroups > 1 else None
        model = sm_fdx.glm("~ C(group)" + " + C(pair)" * self.paired, samples, responses=y, by=by)
        test, side = "C(group)", "two-sided"
        if self.beyond is not None:
            test, side = f"C(group)[T.1] = {self.beyond}", "greater"
        options = {"score": self.score, "resampling": "rotation", "alternative": side, "n_jobs": 1}
        res = model.fit(test, method="residual", n_resamples=n_resamples, rng=rng, **options)
        null = null[pd.Index(model.endog_names).get_indexer(res.reject.index.get_level_values(0))]
        found = {"warned": any(x.kind == "error-rate" for x in res.notices)}
        for own in (res, res.adjust(method="single-step")):
            reject = own.reject.to_numpy()
            found[own.method, "power"] = reject[~null].mean() if not null.all() else np.nan
            found[own.method, "erred"] = erred(reject, own.statistic.abs().to_numpy(), null)
        return found


FACTORS = {
    f"{layout}, {noise}, {effects} effects": Assay(each, effects, paired, factors, share)
    for layout, each, paired in [("3 pairs", 3, True), ("4 pairs", 4, True), ("3 v 3", 3, False)]
    for noise, factors, share in [("one factor", 1, 0.6), ("three factors", 3, 0.8)]
    for effects in EFFECTS
}
OPTIONS = {
    "3 v 3, 15% missing, no effects": Assay(3, "no", share=0.8, gaps=0.15),
    "4 v 4, 30% missing, no effects": Assay(4, "no", share=0.8, gaps=0.3),
    "3 v 3, 15% missing, many effects": Assay(3, "many", gaps=0.15),
    "4 v 4, 30% missing, many effects": Assay(4, "many", gaps=0.3),
    "3 v 3 in two subgroups, many effects": Assay(3, "many", subgroups=2),
    "2 v 2 v 2, joint test, many effects": Assay(2, "many", groups=3),
    "3 v 3, one-sided beyond 2, few effects": Assay(3, "few", beyond=2.0),
    "3 v 3, one-sided beyond 2, many effects": Assay(3, "many", beyond=2.0),
    "4 v 4, ordinary t, many effects": Assay(4, "many", score=None),
    "8 v 8, many effects": Assay(8, "many"),
    "2 pairs, many effects": Assay(2, "many", paired=True),
    "3 v 3, one-sided beyond 2, no effects": Assay(3, "no", beyond=2.0),
    "3 pairs, one-sided beyond 4, no effects": Assay(3, "no", paired=True, beyond=4.0),
    "3 v 3, one-sided beyond 4, weak effects": Assay(3, "weak", beyond=4.0),
}
FLOORS = {
    f"{each} v {each}, {name}, {effects} effects": Assay(each, effects, share=0, **more)
    for name, each, effects, more in [
        ("10% at a floor", 3, "no", {"floor": 0.1}),
        ("40% at a floor", 3, "no", {"floor": 0.4}),
        ("40% at a floor", 3, "many", {"floor": 0.4}),
        ("40% at a floor", 5, "no", {"floor": 0.4}),
        ("40% at a floor, ordinary t", 3, "no", {"floor": 0.4, "score": None}),
        ("40% at a floor, ordinary t", 8, "no", {"floor": 0.4, "score": None}),
        ("pairs, 40% at a floor", 4, "no", {"floor": 0.4, "paired": True}),
        ("rounded to one sd", 3, "no", {"step": 1.0}),
        ("rounded to one sd, ordinary t", 3, "no", {"step": 1.0, "score": None}),
    ]
}


def simulate(designs, args):
    print("| design | single step | residual | warned | runs |")
    for number, (name, design) in enumerate(designs.items()):
        if args.only and not any(word in name for word in args.only):
            continue

        def run(count, number=number, design=design):
            rng = np.random.default_rng([args.seed, number, count])
            return design.run(rng, args.responses, args.resamples)

        mean, n = until_known(run, ("residual", "erred"), args.least, args.most)
        cells = [cell(mean[m, "power"], mean[m, "erred"]) for m in ("single-step", "residual")]
        print(f"| {name} | {' | '.join(cells)} | {mean['warned']:.0%} | {n} |", flush=True)


def ups1():
    """Count spiked proteins and others, on the logs that limma was given."""
    folder = DATA / "ups1"
    samples, table = (pd.read_csv(folder / name, index_col=0) for name in ("X.csv", "Y.csv.gz"))
    spiked = pd.read_csv(folder / "truth.csv", index_col=0)["spiked"]
    logs = np.log2(table.where(table > 0))
    print("| amol | single step | residual | limma | in one group only |")
    for (low, high), limma in pd.read_csv(folder / "reference.csv.gz").groupby(["low", "high"]):
        limma, rows = limma.set_index("response"), samples["amol"].isin([low, high])
        model = sm_fdx.glm("~ C(amol)", samples[rows], responses=logs[rows])
        res = model.fit("C(amol)", method="residual", rng=0, **ROTATED)
        alone = logs[rows].groupby(samples["amol"]).count().gt(0).sum() == 1
        lists = res.adjust(method="single-step").reject, res.reject, limma["fdr"] <= ALPHA, alone
        cells = [f"{(x & spiked).sum()} + {(x & ~spiked).sum()}" for x in lists]
        print(f"| {low:,} v {high:,} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parts = {"factors": FACTORS, "options": OPTIONS, "floors": FLOORS}
    parser.add_argument("part", choices=[*parts, "ups1"])
    parser.add_argument("--least", type=int, default=200, help="runs of a design")
    parser.add_argument("--most", type=int, default=1000, help="runs of a design")
    parser.add_argument("--responses", type=int, default=400)
    parser.add_argument("--resamples", type=int, default=199)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", help="words in the names of the designs to run")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.part in parts:
        simulate(parts[args.part], args)
    else:
        ups1()


if __name__ == "__main__":
    main()
