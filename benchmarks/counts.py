"""Count studies: real ones, real noise with known effects, and the time beside edgeR's.

    python benchmarks/counts.py studies     airway and mouseflu
    python benchmarks/counts.py thinning    the six designs on which the defaults were chosen
    python benchmarks/counts.py others      designs on which they were not
    python benchmarks/counts.py rule        each model on both sides of the rule
    python benchmarks/counts.py time        airway, beside edgeR and PyDESeq2 if installed

The real studies are read from SM_FDX_DATA. A cell is the power, and in brackets the share of
the runs in which over a tenth of the top k discoveries were false, for some k.
"""

import argparse
import gzip
import importlib.util
import os
import shutil
import subprocess
import time
import warnings
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
from scipy import stats
from small_studies import cell, erred, until_known

from sm_fdx import counts
from sm_fdx._scores.prior import squeeze

DATA = Path(os.environ.get("SM_FDX_DATA", Path(__file__).parents[2] / "shared" / "data"))
ALPHA, GAMMA = 0.05, 0.1


@cache
def load(name, folder=DATA):
    """Return a study's samples and counts. pandas is slow on so many columns."""
    path = next((folder / name).glob("Y.csv*"))
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        header, *rows = (line.replace('"', "").rstrip().split(",") for line in file)
    samples = pd.read_csv(folder / name / "X.csv", index_col=0)
    assert [row[0] for row in rows] == list(samples.index.astype(str))
    values = np.array([row[1:] for row in rows], dtype=float).astype(np.int64)
    return samples, pd.DataFrame(values, samples.index, header[1:])


def real_studies(folder=DATA):
    """Return each study's model and test."""
    samples, table = load("airway", folder)
    found = {"airway": (counts.glm("~ dex + celltype", samples, responses=table), "dex")}
    mice, table = load("mouseflu", folder)
    six = mice[(mice["sex"] == "Female") & (mice["time"] != "Day4")].groupby("time").head(3).index
    found["mice, 3 v 3"] = counts.glm("~ time", mice, responses=table, subset=six), "time"
    found["mice, all 22"] = counts.glm("~ sex + time", mice, responses=table), "time[T.Day8]"
    return found


def edger_day8(folder=DATA):
    """Return edgeR's list for all 22 mice, at a false discovery rate of 0.05."""
    pvalues = pd.read_csv(folder / "mouseflu" / "reference.csv.gz", index_col=0)["pvalue_day8"]
    return pvalues.index[stats.false_discovery_control(pvalues) <= 0.05]


@dataclass(frozen=True)
class Design:
    """Samples of a real study, dealt at random into groups of these `sizes`.

    A `share` of the genes is thinned in one group, by a factor from 2 to 8. `depth` thins all of
    the last group, and `noise` is the sd of log-normal noise that keeps its means. With `repeats`
    each sample is split into that many rows of a cluster.
    """

    sizes: tuple
    paired: bool = False
    share: float = 0.1
    study: str = "pickrell"
    depth: float = 1.0
    noise: float = 0.0
    covariates: int = 0
    repeats: int = 1

    def draw(self, rng, n_genes, folder=DATA):
        """Return the formula, the samples, their counts, and each gene's log2 fold change."""
        real = load(self.study, folder)[1].to_numpy()
        group = np.repeat(np.arange(len(self.sizes)), self.sizes)
        real = real[rng.choice(len(real), len(group), replace=False)]
        real = real[:, rng.permutation(np.flatnonzero(real.any(axis=0)))[:n_genes]]
        m, last = real.shape[1], (group == group.max())[:, None]
        effects = rng.choice([-1, 1], m) * rng.uniform(1, 3, m) * (np.arange(m) < self.share * m)
        kept = np.exp2(last * effects - np.maximum(effects, 0)) * np.where(last, self.depth, 1)
        if self.noise:
            factor = np.exp(last * rng.normal(-(self.noise**2) / 2, self.noise, real.shape))
            real = np.floor(real * factor + rng.random(real.shape)).astype(np.int64)
        samples = pd.DataFrame({"group": group, "pair": np.arange(len(group)) % self.sizes[0]})
        formula = "~ C(group)" + " + C(pair)" * self.paired
        for j in range(self.covariates):
            samples[f"z{j}"], formula = rng.normal(size=len(group)), f"{formula} + z{j}"
        rows = np.repeat(np.arange(len(group)), self.repeats)
        table = rng.binomial(real[rows], kept[rows] / self.repeats)
        return formula, samples.iloc[rows].reset_index(names="donor"), table, effects


TUNED = {
    "3 v 3": Design((3, 3)),
    "4 v 4": Design((4, 4)),
    "4 pairs": Design((4, 4), paired=True),
    "6 v 6": Design((6, 6)),
    "4 v 12": Design((4, 12)),
    "10 v 10": Design((10, 10)),
}
OTHERS = {
    "3 v 3, no effects": Design((3, 3), share=0),
    "5 v 5, no effects": Design((5, 5), share=0),
    "2 v 4": Design((2, 4)),
    "3 v 3 v 3, joint test": Design((3, 3, 3)),
    "8 pairs": Design((8, 8), paired=True),
    "5 v 5, two covariates": Design((5, 5), covariates=2),
    "5 v 5, 40% effects": Design((5, 5), share=0.4),
    "5 v 5, one group at a fifth of the depth": Design((5, 5), depth=0.2),
    "5 v 5, one group noisier": Design((5, 5), noise=0.7),
    "12 v 4, the 4 noisier": Design((12, 4), noise=0.7),
}
RULE = {
    "15 v 15": Design((15, 15)),
    "3 v 25, no effects": Design((3, 25), share=0),
    "3 v 25": Design((3, 25)),
    "4 v 40": Design((4, 40)),
    "25 v 25": Design((25, 25)),
    "25 v 25, one group noisier": Design((25, 25), noise=0.7),
    "8 v 8 donors, 3 rows each": Design((8, 8), repeats=3),
    "throat, 10 v 10": Design((10, 10), study="throat"),
    "throat, 20 v 6 at a quarter of the depth": Design((20, 6), study="throat", depth=0.25),
}


def moderated_bh(formula, samples, table):
    """limma-trend's list for the groups, at a false discovery rate of 0.05, and its ranking."""
    design = patsy.dmatrix(formula, samples, return_type="dataframe")
    logs, tested = counts.log_cpm(table).to_numpy(), design.columns.str.startswith("C(group)")
    full, null = (
        ((logs - x @ np.linalg.lstsq(x, logs, rcond=None)[0]) ** 2).sum(axis=0)
        for x in (design.to_numpy(), design.to_numpy()[:, ~tested])
    )
    dof = np.full(len(full), len(design) - design.shape[1])
    variance, total = squeeze(full / dof, dof, logs.mean(axis=0))
    pvalues = stats.f.sf((null - full) / tested.sum() / variance, tested.sum(), total)
    return stats.false_discovery_control(pvalues) <= ALPHA, -pvalues


def one_run(design, rng, methods, n_genes=2000, n_resamples=499, folder=DATA):
    """Return each method's power and whether it erred, and how the first one's intervals cover."""
    formula, samples, table, effects = design.draw(rng, n_genes, folder)
    groups = "donor" if design.repeats > 1 else None
    options = {"rng": int(rng.integers(2**32)), "n_resamples": n_resamples, "n_jobs": 1}

    def fit(model="auto", **chosen):
        built = counts.glm(formula, samples, responses=table, groups=groups, model=model)
        return built.fit("group", alpha=ALPHA, gamma=GAMMA, **options, **chosen)

    def either(model, resampling):
        return default if setup.resampling == resampling else fit(model, resampling=resampling)

    default = fit()
    setup = default._record.setup
    fits = {
        "default": lambda: default,
        "residual": lambda: either("log", "rotation").adjust(method="residual"),
        "certified": lambda: default.adjust(method="certified", budget=100),
        "moderated": lambda: fit(score="moderated"),
        "poisson": lambda: either("poisson", "sign-flip"),
    }
    found = {}
    for name in methods:
        if name == "residual" and groups:
            continue
        if name in fits:
            res = fits[name]()
            reject, strength = res.reject.to_numpy(), res.statistic.abs().to_numpy()
        else:
            reject, strength = moderated_bh(formula, samples, table)
        found[name, "power"] = reject[effects != 0].mean() if effects.any() else np.nan
        found[name, "erred"] = erred(reject, strength, effects == 0)
    frame = default.summary_frame()
    covers = (frame["log2_ci_lower"] <= effects) & (effects <= frame["log2_ci_upper"])
    known = frame["log2_ci_lower"].notna()
    found["cover", "all"] = covers[known].mean()
    found["cover", "effects"] = covers[known & (effects != 0)].mean()
    found["warned", ""] = any(x.kind == "error-rate" for x in default.notices)
    return found


def simulate(designs, methods, args):
    print("| design |", " | ".join(methods), "| intervals cover (with an effect) | warned | runs |")
    for number, (name, design) in enumerate(designs.items()):
        if args.only and not any(word in name for word in args.only):
            continue

        def run(count, number=number, design=design):
            rng = np.random.default_rng([args.seed, number, count])
            return one_run(design, rng, methods, args.genes, args.resamples)

        mean, n = until_known(run, ("residual", "erred"), args.least, args.most)
        cells = [
            cell(mean[m, "power"], mean[m, "erred"]) if (m, "erred") in mean else ""
            for m in methods
        ]
        cells.append(f"{mean['cover', 'all']:.2f} ({mean['cover', 'effects']:.2f})")
        print(f"| {name} | {' | '.join(cells)} | {mean['warned', '']:.0%} | {n} |", flush=True)


def studies(args):
    for name, (model, test) in real_studies().items():
        fits = [model.fit(test, rng=seed) for seed in range(args.seeds)]
        for method in ["single-step", "residual", *({"certified"} & set(args.also))]:
            lists = [res.adjust(method=method).reject for res in fits]
            line = f"{name}, {method}: {[int(x.sum()) for x in lists]} of {model.expressed.sum():,}"
            if name == "mice, all 22":
                shared = [x[x].index.isin(edger_day8()).mean() for x in lists]
                line += f"; at least {min(shared):.1%} in edgeR's list"
            print(line, flush=True)
        z = fits[0].adjust(method="residual").statistic.dropna().abs()
        rate = stats.false_discovery_control(2 * stats.norm.sf(z))
        print(f"{name}, moderated t with Benjamini-Hochberg: {(rate <= ALPHA).sum()}", flush=True)


EDGER = """
suppressMessages(library(edgeR))
folder <- commandArgs(TRUE)
samples <- read.csv(file.path(folder, "X.csv"))
lines <- strsplit(readLines(file.path(folder, "Y.csv.gz"))[-1], ",")
table <- sapply(lines, function(line) as.numeric(line[-1]))
design <- model.matrix(~ celltype + dex, samples)
cat(system.time({
  y <- DGEList(table)
  y <- calcNormFactors(y[filterByExpr(y, design), , keep.lib.sizes = FALSE])
  topTags(glmQLFTest(glmQLFit(estimateDisp(y, design), design)), n = Inf)
})[["elapsed"]])
"""


def timing(args):
    """Time each tool from counts in memory to its table."""
    samples, table = load("airway")

    def ours(method="single-step"):
        model = counts.glm("~ dex + celltype", samples, responses=table)
        model.fit("dex", method=method, rng=0).summary_frame()

    def deseq():
        from pydeseq2.dds import DeseqDataSet
        from pydeseq2.ds import DeseqStats

        kept = table.loc[:, counts.expressed(table, samples[["dex", "celltype"]])]
        data = DeseqDataSet(counts=kept, metadata=samples, design="~ celltype + dex", quiet=True)
        data.deseq2()
        DeseqStats(data, contrast=["dex", "treated", "control"], quiet=True).summary()

    def seconds(work):
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    # No tool's time includes its imports.
    counts.glm("~ dex", samples, responses=table.iloc[:, :200]).fit("dex", n_resamples=19)
    times = {"sm_fdx": seconds(ours), "method='residual'": seconds(lambda: ours("residual"))}
    model, test = real_studies()["mice, 3 v 3"]
    mice = [seconds(partial(model.fit, test, method=x, rng=0)) for x in ("single-step", "residual")]
    print(f"mice, 3 v 3: method='residual' takes {mice[1] / mice[0]:.1f} times the single step")
    if shutil.which("Rscript"):
        command = ["Rscript", "-", str(DATA / "airway")]
        done = subprocess.run(command, input=EDGER, capture_output=True, check=True, text=True)
        times["edgeR"] = float(done.stdout)
    if importlib.util.find_spec("pydeseq2"):
        importlib.import_module("pydeseq2.ds")
        times["PyDESeq2"] = seconds(deseq)
    for name, taken in times.items():
        print(f"{name}: {taken:.1f} s, {taken / times['sm_fdx']:.1f} times ours")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=["studies", "thinning", "others", "rule", "time"])
    parser.add_argument("--least", type=int, default=200, help="runs of a design")
    parser.add_argument("--most", type=int, default=1000, help="runs of a design")
    parser.add_argument("--genes", type=int, default=1000)
    parser.add_argument("--resamples", type=int, default=199)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=3, help="how many, for the real studies")
    parser.add_argument("--only", nargs="+", help="words in the names of the designs to run")
    slow = ["certified", "moderated"]
    parser.add_argument("--also", nargs="+", default=[], choices=slow, help="more methods")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    parts = {
        "thinning": (TUNED, ["default", "residual", *args.also, "limma BH"]),
        "others": (OTHERS, ["default", "residual", *args.also, "limma BH"]),
        "rule": (RULE, ["default", "residual", "poisson"]),
    }
    if args.part in parts:
        simulate(*parts[args.part], args)
    else:
        {"studies": studies, "time": timing}[args.part](args)


if __name__ == "__main__":
    main()
