"""How often 95% intervals cover: simultaneous ones every true coefficient, pointwise ones each.

python benchmarks/intervals.py [--runs 400]
"""

from __future__ import annotations

import argparse
import warnings
import zlib
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scenarios import SCENARIOS, blocks, clusters, normal

import sm_fdx

# In these the true coefficient of a response with an effect is the scenario's size.
CASES = (
    "normal, 20 (10)",
    "normal, 60 (12)",
    "normal, small group 3 sd, 60 (12)",
    "log-normal errors, 60 (12)",
    "correlated responses (0.5), 40 (20)",
    "missing in different rows, 60 (30)",
    "overdispersed as Poisson, 40 (20)",
    "negbin, 40 (20)",
    "binary, 100 (50)",
    "30 clusters (15)",
    "15 matched pairs, normal",
    "15 blocks of 4",
    "12 covariates, 60 (30)",
    "exponential, one group 2 sd, 60 (30)",
    "exponential, one sample, 30",
)
POINTWISE = {
    "normal, 8 (4)": partial(normal, n=8, small=4, size=1.0),
    "4 matched pairs": partial(blocks, count=4, rows=2, size=1.0),
    **{
        name: SCENARIOS[name]
        for name in (
            "15 matched pairs, normal",
            "normal, 20 (10)",
            "normal, small group 3 sd, 60 (12)",
            "overdispersed as Poisson, 40 (20)",
            "binary, 100 (50)",
            "30 clusters (15)",
            "12 clusters (6)",
            "two-way panel, 40 units (3)",
        )
    },
    "20 clusters (3)": partial(clusters, count=20, treated=3, size=1.0),
}


def covered(name: str, run: int, m: int = 20) -> tuple[bool, bool]:
    """Tell whether our intervals, and Bonferroni's, cover all `m` coefficients."""
    rng, effects = np.random.default_rng([zlib.crc32(name.encode()), run]), np.arange(m) % 2.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm_fdx.FDXWarning)
        model = sm_fdx.glm(**SCENARIOS[name](rng, effects))
        res = model.fit("x", n_resamples=499, rng=rng, n_jobs=1, progress=False)
    truth = SCENARIOS[name].keywords["size"] * effects
    ours, bonferroni = res.conf_int(simultaneous=True), res.conf_int(0.05 / m)
    return tuple(not ((x[0] > truth) | (x[1] < truth)).any() for x in (ours, bonferroni))


def pointwise(name: str, run: int, m: int = 200) -> list[float]:
    """Return the share covered by default, whether that warned, and by HC2, HC3 and CR2."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), run])
    arguments = POINTWISE[name](rng, np.zeros(m))
    model, found = sm_fdx.glm(**arguments), []
    for cov_type in (None, "HC2", "HC3", "CR2"):
        if cov_type and ("groups" in arguments) != (cov_type == "CR2"):
            found.append(np.nan)
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sm_fdx.FDXWarning)
            res = model.fit("x", n_resamples=19, cov_type=cov_type, rng=0, n_jobs=1, progress=False)
        limits = res.conf_int().dropna()
        found.append(((limits[0] <= 0) & (limits[1] >= 0)).mean())
        if cov_type is None:
            found.append(any("too short" in line for line in res.warnings))
    return found


def show(heads: list[str], task: Callable, names: Iterable[str], runs: int, jobs: int) -> None:
    print(f"| scenario | {' | '.join(heads)} |\n" + "|---" * (len(heads) + 1) + "|")
    for name in names:
        rates = np.mean(Parallel(jobs)(delayed(task)(name, run) for run in range(runs)), axis=0)
        cells = " | ".join(f"{rate:.3f}" for rate in rates).replace("nan", "")
        print(f"| {name} | {cells} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400, help="for simultaneous intervals")
    parser.add_argument("--pointwise-runs", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    heads = ["default", "warned", "HC2", "HC3", "CR2"]
    show(heads, pointwise, POINTWISE, args.pointwise_runs, args.jobs)
    print()
    show(["simultaneous", "Bonferroni"], covered, CASES, args.runs, args.jobs)


if __name__ == "__main__":
    main()
