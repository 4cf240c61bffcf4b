"""How often the guarantee fails, over the whole pipeline from formula to discoveries.

python benchmarks/calibration.py [--runs 400] [--responses 200] [--data FOLDER]
"""

from __future__ import annotations

import argparse
import re
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from held_out import HELD_OUT
from joblib import Parallel, delayed
from scenarios import SCENARIOS, Scenario, fitted, shuffled

import sm_fdx

ALPHA = GAMMA = 0.1
_RUNS_A_TASK = 20


def exceeds(statistics: np.ndarray, threshold: float, null: np.ndarray) -> bool:
    """Tell whether any threshold at or above this one has too large a share of errors."""
    found = statistics > threshold
    above = statistics[found][:, None] >= statistics[found]
    return bool((10 * above[null[found]].sum(axis=0) > round(10 * GAMMA) * above.sum(axis=0)).any())


def run_once(scenario: Scenario, seed: list[int], share: float, m: int) -> dict:
    """Simulate one study in which a `share` of the `m` responses has an effect."""
    rng, null = np.random.default_rng(seed), np.arange(m) >= share * m
    arguments = scenario(rng, 1.0 * ~null)
    options = {"test": "x", "alpha": ALPHA, "gamma": GAMMA, "n_resamples": 199}
    options |= arguments.pop("fit", {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm_fdx.FDXWarning)
        res = sm_fdx.glm(**arguments).fit(rng=rng, n_jobs=1, progress=False, **options)
    null, statistics = np.repeat(null, len(res.reject) // m), res.statistic.to_numpy()
    sign = {"greater": 1, "less": -1}.get(options.get("alternative"), np.sign(statistics))
    return {
        "error": exceeds(sign * statistics, res.threshold, null),
        "power": res.reject[~null].mean(),
        "corrected": any("corrected for a skew" in line for line in res.notes),
        "warned": any("error rate" in line for line in res.warnings),
    }


def run_some(name: str, scenario: Scenario, runs: range, m: int, share: float) -> list[dict]:
    seeds = ([zlib.crc32(name.encode()), run, int(10 * share)] for run in runs)
    return [{"share": share, **run_once(scenario, seed, share, m)} for seed in seeds]


def summarize(runs: pd.DataFrame) -> dict:
    """Reduce one scenario's runs to a row of the table."""
    means = runs.groupby("share").mean().reindex([0.0, 0.2])
    return {
        "all null": means.loc[0.0, "error"],
        "20% false": means.loc[0.2, "error"],
        "power": means.loc[0.2, "power"],
        "corrected": runs["corrected"].mean(),
        "warned": runs["warned"].mean(),
    }


def markdown(name: str, row: dict) -> str:
    errors = (row["all null"], row["20% false"])
    cells = [f"**{e:.3f}**" if e > ALPHA + 0.03 else f"{e:.3f}" for e in errors]
    cells += [f"{row['power']:.2f}", f"{row['corrected']:.0%}", f"{row['warned']:.0%}"]
    return f"| {name} | {' | '.join(cell.replace('nan', '') for cell in cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400, help="with all nulls true")
    parser.add_argument("--effect-runs", type=int, default=60, help="with 20%% false")
    parser.add_argument("--responses", type=int, default=200)
    parser.add_argument("--only", default="", help="scenarios whose name matches this pattern")
    parser.add_argument("--skip", default="^$", help="but not those that match this one")
    parser.add_argument("--score", help="in place of each scenario's own")
    parser.add_argument("--skew", help="'ignore' shows what the correction does")
    parser.add_argument("--data", type=Path, help="the folder of real studies, for Pickrell")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    scenarios = SCENARIOS | HELD_OUT
    if args.data:
        samples, table = (
            pd.read_csv(args.data / "pickrell" / name, index_col=0)
            for name in ("X.csv", "Y.csv.gz")
        )
        scenarios["Pickrell, shuffled labels"] = partial(
            shuffled, samples=samples, table=table.to_numpy()
        )
    given = {key: value for key in ("score", "skew") if (value := getattr(args, key))}
    plan = [
        (range(count)[start : start + _RUNS_A_TASK], args.responses, share)
        for share, count in ((0.0, args.runs), (0.2, args.effect_runs))
        for start in range(0, count, _RUNS_A_TASK)
    ]
    names = [x for x in scenarios if re.search(args.only, x) and not re.search(args.skip, x)]
    done = Parallel(args.jobs, return_as="generator")(
        delayed(run_some)(name, fitted(scenarios[name], **given), *task)
        for name in names
        for task in plan
    )
    print("| scenario | all null | 20% false | power | corrected | warned |\n" + "|---" * 6 + "|")
    for name in names:
        found = summarize(pd.DataFrame([row for _ in plan for row in next(done)]))
        print(markdown(name, found), flush=True)


if __name__ == "__main__":
    main()
