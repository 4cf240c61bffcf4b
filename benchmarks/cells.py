"""Single cells: a real study, cell types as one family, depth, and the check of dependent rows.

    python benchmarks/cells.py kang       the real cells, beside edgeR's list
    python benchmarks/cells.py types      error and power of cell types as one family
    python benchmarks/cells.py depth      error when the depth follows the design
    python benchmarks/cells.py rows       how often rows are called dependent, rightly or not

The real studies are read from SM_FDX_DATA. A run errs if its top k, for some k, are over a
tenth false, which should happen in at most 5% of the runs.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from counts import DATA, Design, load
from small_studies import erred

from sm_fdx import counts

FIT = {"n_resamples": 199, "n_jobs": 1}
MONOCYTES = "CD14+ Monocytes"


def reads(rng, mean, size):
    return rng.negative_binomial(size, size / (size + mean))


def judge(res, true):
    """Return whether a run erred, its power, and whether it doubted its error rate."""
    found = res.reject.to_numpy()
    wrong = erred(found, res.statistic.abs().to_numpy(), ~true)
    power = found[true].sum() / res.statistic[true].count() if true.any() else np.nan
    return wrong, power, any(x.kind == "error-rate" for x in res.notices)


def report(designs, columns, args):
    print("| design |", " | ".join(columns), "|")
    for number, (name, run) in enumerate(designs.items()):
        runs = [run(np.random.default_rng([args.seed, number, i])) for i in range(args.runs)]
        means = " | ".join(f"{x:.2f}" for x in np.mean(runs, axis=0))
        print(f"| {name} | {means.replace('nan', '')} |", flush=True)


def kang(_):
    obs, cells = load("kang")
    samples, sums = counts.sum_cells(cells, ["library", "cell_type"], obs=obs)
    edger = pd.read_csv(DATA / "kang" / "reference.csv", index_col=0)
    for formula, column in [("~ condition", "fdr"), ("~ donor + condition", "fdr_paired")]:
        model = counts.glm(formula, samples, responses=sums, by="cell_type")
        for method in ("single-step", "residual"):
            frame = model.fit("condition", method=method, rng=0).summary_frame()
            own = frame.xs(MONOCYTES, level="subgroup")
            listed, both = own.index[own["reject"]], own.join(edger, rsuffix="_r").dropna(how="any")
            print(
                f"{formula}, {method}: {frame['reject'].groupby('subgroup').sum().to_dict()}; "
                f"edgeR lists {(edger[column] < 0.05).sum()} in the monocytes, and "
                f"{listed.isin(edger.index[edger[column] < 0.05]).sum()} of our {len(listed)}; "
                f"correlation {both['log2_fold_change'].corr(both['log2_fold_change_r']):.3f}"
            )


def family(donors, share=0.1, paired=False, absent=0.0, tied=0.5, method="single-step"):
    """Four cell types, from common to rare. `tied` of a donor's variance is shared by them."""

    def run(rng, m=300):
        cells = np.array([400, 100, 30, 8])
        grid = [range(donors), range(1 + paired), range(4)]
        s = pd.MultiIndex.from_product(grid, names=["donor", "x", "type"]).to_frame(index=False)
        s["x"] = s["x"] if paired else s["donor"] % 2
        s = s[(s["type"] == 0) | (rng.random(len(s)) >= absent)]
        effects = rng.choice([-1, 1], (4, m)) * rng.uniform(0.7, 2, (4, m))
        effects *= rng.random((4, m)) < share
        library = (2 * s["donor"] + s["x"]).to_numpy()
        noise = np.sqrt(tied) * rng.normal(size=(2 * donors, m))[library]
        noise += np.sqrt(1 - tied) * rng.normal(size=(len(s), m))
        level = rng.normal(-1, 1.3, m) + rng.normal(0, 0.7, (4, m))
        logs = level[s["type"]] + 0.25 * noise + (s[["x"]].to_numpy() - 0.5) * effects[s["type"]]
        logs += paired * rng.normal(0, 0.3, (donors, m))[s["donor"]]
        # Cases have fewer cells of the third type.
        depth = cells[s["type"]] * rng.lognormal(0, 0.5, len(s))
        depth /= np.where((s["type"] == 2) & (s["x"] == 1), 3, 1)
        table = rng.poisson(depth[:, None] * np.exp(logs))
        model = counts.glm("~ x" + " + C(donor)" * paired, s, responses=table, by="type")
        return judge(model.fit("x", method=method, rng=rng, **FIT), effects.T.ravel() != 0)

    return run


def types(args):
    designs = {
        "4 v 4, no effects": family(8, 0),
        "4 v 4": family(8),
        "4 v 4, residual": family(8, method="residual"),
        "4 v 4, residual, types nearly alike": family(8, tied=0.9, method="residual"),
        "6 v 6, a fifth of the sums absent, no effects": family(12, 0, absent=0.2),
        "6 v 6, a fifth of the sums absent": family(12, absent=0.2),
        "5 pairs, residual": family(5, paired=True, method="residual"),
        "20 v 20": family(40),
    }
    report(designs, ["erred", "power", "warned"], args)


def thinned_cells(rng):
    obs, cells = load("kang")
    table, x = cells[obs["cell_type"] == MONOCYTES].to_numpy(), rng.permutation(400) % 2
    table = rng.binomial(table, 1 - x[:, None] / 2)
    res = counts.glm("~ x", pd.DataFrame({"x": x}), responses=table).fit("x", rng=rng, **FIT)
    return judge(res, np.zeros(table.shape[1], dtype=bool))


def deeper(each, level, size, fold, share=0.0, silent=0.0, min_count=0, groups=3, m=500):
    """The second group is read `fold` times as deeply. `silent` genes belong to a third group."""

    def run(rng):
        group = np.repeat(range(3 if silent else 2), each)
        effects = rng.choice([-1.2, 1.2], m) * (np.arange(m) < share * m)
        mean = np.exp(rng.normal(level, 1.5, m) + np.outer(group == 1, effects))
        mean[np.ix_(group < 2, np.arange(m) >= (1 - silent) * m)] *= 0.002
        depth = np.where(group == 1, fold, 1) * rng.lognormal(0, 0.3, len(group))
        table, samples = reads(rng, depth[:, None] * mean, size), pd.DataFrame({"g": group})
        options = {"min_count": min_count, "subset": group < groups}
        model = counts.glm("~ C(g)", samples, responses=table, **options)
        return judge(model.fit("C(g)[T.1]", rng=rng, **FIT), effects != 0)

    return run


def depth(args):
    designs = {
        "real monocytes, one half thinned to 50%": thinned_cells,
        "100 v 100 cells, twice the depth": deeper(100, -0.5, 3, 2),
        "100 v 100 cells, twice the depth, 10% effects": deeper(100, -0.5, 3, 2, share=0.1),
        "50 v 50, sparse taxa, four times the depth": deeper(50, 1, 0.4, 4),
        "6 v 6, about 20 reads, four times the depth": deeper(6, 2.3, 10, 4),
        "12 v 12, about 20 reads, four times the depth": deeper(12, 2.3, 10, 4),
        "three groups of 4, genes of the third only": deeper(4, 5, 10, 3, silent=0.2),
        "the same, with the usual filter": deeper(4, 5, 10, 3, silent=0.2, min_count=10),
        "the same, without the third group": deeper(4, 5, 10, 3, 0, 0.2, min_count=10, groups=2),
    }
    report(designs, ["erred", "power", "warned"], args)


def dependent(samples, table, test="x"):
    res = counts.glm(f"~ {test}", samples, responses=table).fit(test, n_resamples=19, n_jobs=1)
    return [any(x.code == "dependent-rows" for x in res.notices)]


def donors_cells(donors, each, sd, named=False):
    def run(rng, m=600):
        donor = rng.permutation(np.repeat(np.arange(donors), each))
        logs = rng.normal(1, 1.2, m) + rng.normal(0, sd, (donors, m))[donor]
        table = reads(rng, rng.lognormal(0, 0.3, (len(donor), 1)) * np.exp(logs), 3)
        return dependent(pd.DataFrame({"x": donor % 2, "donor": donor * named}), table)

    return run


def real_samples(study, each, lanes=1):
    def run(rng):
        design = Design((each, each), share=0.3 * (lanes == 1), study=study, repeats=lanes)
        _, samples, table, _ = design.draw(rng, 800)
        return dependent(samples[["group"]], table, "group")

    return run


def rows(args):
    designs = {
        "8 donors of 50 cells, named in a column": donors_cells(8, 50, 0.15, named=True),
        "8 donors of 50 cells, not named": donors_cells(8, 50, 0.15),
        "8 donors of 50 cells that differ twice as much, not named": donors_cells(8, 50, 0.3),
        "3 v 3 real samples in two lanes each, not named": real_samples("pickrell", 3, 2),
        "4 v 4 independent real samples": real_samples("pickrell", 4),
        "20 v 20 independent real samples": real_samples("pickrell", 20),
        "6 v 6 independent mice": real_samples("mouseflu", 6),
    }
    report(designs, ["warned"], args)


def main():
    parts = {part.__name__: part for part in (kang, types, depth, rows)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    parts[args.part](args)


if __name__ == "__main__":
    main()
