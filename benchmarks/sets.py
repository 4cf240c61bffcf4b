"""Error rates and power of combine() and the envelope, and the envelope beside sanssouci's."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import sm_fdx

ALPHA = 0.1
NOISE = {
    "normal": lambda z: z,
    "log-normal": lambda z: (np.exp(z) - np.exp(0.5)) / 2.16,
    "binary": lambda z: (z > 1.1) * 1.0,
    "counts": lambda z: stats.nbinom.ppf(stats.norm.cdf(z), 1, 0.3),
}
FAMILIES = {"binary": "binomial", "counts": "poisson"}
# Rows, treated rows, noise, and what else there is to it.
DESIGNS = {
    "10 v 10, normal": (20, 10, "normal", {}),
    "4 v 4, moderated rotation": (8, 4, "normal", {"score": "moderated", "resampling": "rotation"}),
    "25 v 25, correlated, 4 covariates": (50, 25, "normal", {"rho": 0.4, "covariates": 4}),
    "10 v 40, log-normal": (50, 10, "log-normal", {}),
    "10 v 40, log-normal, permuted": (50, 10, "log-normal", {"resampling": "permutation"}),
    "25 v 25, log-normal, unequal spread": (50, 25, "log-normal", {"spread": 2.5}),
    "20 v 60, binary": (80, 20, "binary", {}),
    "20 v 60, binary, one side": (80, 20, "binary", {"alternative": "less"}),
    "15 v 35, counts, 2 covariates": (50, 15, "counts", {"covariates": 2}),
    "8 v 24 clusters, log-normal": (96, 24, "log-normal", {"cluster": 3}),
}
M, SIZE = 400, 100


def one_run(design, seed):
    """Fit four sets of responses, of which the first has small effects."""
    rng = np.random.default_rng(seed)
    n, treated, noise, options = DESIGNS[design]
    options = dict(options)
    rho, p, size = options.pop("rho", 0), options.pop("covariates", 0), options.pop("cluster", 1)
    data = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("z")
    data["x"], data["site"] = 1 * (np.arange(n) < treated), np.arange(n) // size
    x = data[["x"]].to_numpy()
    z = np.sqrt(rho) * rng.normal(size=(n, 1)) + np.sqrt(1 - rho) * rng.normal(size=(n, M))
    if size > 1:
        z = (z + rng.normal(size=(n // size, M))[data["site"]]) / np.sqrt(2)
    sign = -1 if options.get("alternative") == "less" else 1
    z += sign * 1.5 * np.sqrt(1 / treated + 1 / (n - treated)) * x * (np.arange(M) < SIZE)
    y = NOISE[noise](z) * np.where(x, options.pop("spread", 1), 1)
    formula = " + ".join(["~ x", *data.columns[:p]])
    groups = "site" if size > 1 else None
    model = sm_fdx.glm(formula, data, responses=y, family=FAMILIES.get(noise), groups=groups)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        res = model.fit("x", alpha=ALPHA, n_resamples=199, rng=seed, n_jobs=1, **options)
    nulls = np.arange(SIZE, M)
    sets = {"effects": range(SIZE), "all nulls": nulls, **dict(enumerate(nulls.reshape(-1, SIZE)))}
    found = {"warned": any(x.kind == "error-rate" for x in res.notices)}
    for statistic in "squares", "mean", "max":
        rejected = res.combine(sets, statistic=statistic)["pvalue_adj"].to_numpy() <= ALPHA
        found |= {statistic: rejected[1:].any(), f"{statistic} power": rejected[0]}
    return found | {"envelope": res.max_false(nulls, bound="envelope") < len(nulls)}


def rates(runs, first, jobs):
    rows = {}
    for design in DESIGNS:
        seeds = range(first, first + runs)
        rows[design] = pd.DataFrame(
            Parallel(jobs)(delayed(one_run)(design, s) for s in seeds)
        ).mean()
    print(pd.DataFrame(rows).T.round(2).to_string())


def beside_sanssouci(folder):
    """Bound random sets of mouse genes, half of them discoveries, on the same resamples."""
    from sanssouci import get_pivotal_stats, linear_template, min_tp

    samples = pd.read_csv(folder / "X.csv", index_col="sample")
    counts = pd.read_csv(folder / "Y.csv.gz", index_col="sample")
    model = sm_fdx.counts.glm("~ sex + time", samples, responses=counts)
    res = model.fit("time[T.Day8]", n_resamples=999, rng=0)
    p = 2 * stats.norm.sf(res.resampled_statistics())
    m, genes = p.shape[1], res.statistic.dropna().index
    thresholds = linear_template(np.quantile(get_pivotal_stats(p), res.alpha), m, m)
    rng, found = np.random.default_rng(0), res.reject[genes].to_numpy()
    places = [
        np.concatenate([rng.choice(np.flatnonzero(x), 100, replace=False) for x in (found, ~found)])
        for _ in range(200)
    ]
    sets = {i: genes[members] for i, members in enumerate(places)}
    table = pd.DataFrame(
        {x: res.max_false_sets(sets, bound=x)["min_true"] for x in ("fdx", "envelope")}
    )
    table["sanssouci"] = [min_tp(p[0, members], thresholds) for members in places]
    print(table.mean().round(1).to_string())
    print("sets in which sanssouci promises more:", (table["sanssouci"] > table["envelope"]).sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--mice", type=Path, help="the mouseflu study, to compare with sanssouci")
    args = parser.parse_args()
    if args.mice:
        beside_sanssouci(args.mice)
    else:
        rates(args.runs, args.first_seed, args.jobs)
