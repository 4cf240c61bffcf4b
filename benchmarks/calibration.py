"""How often the guarantee fails, over the whole pipeline from formula to discoveries.

python benchmarks/calibration.py [--runs 1000] [--data FOLDER]
"""

from __future__ import annotations

import argparse
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scenarios import SCENARIOS, Scenario, shuffled
from tqdm import tqdm

import sm_fdx

ALPHA = GAMMA = 0.1
SCORES = ("studentized", "standardized", "effective")


def exceeds(statistics: np.ndarray, threshold: float, null: np.ndarray) -> bool:
    """Tell whether any threshold at or above this one has too large a share of errors."""
    found = statistics > threshold
    above = statistics[found][:, None] >= statistics[found]
    return bool((10 * above[null[found]].sum(axis=0) > round(10 * GAMMA) * above.sum(axis=0)).any())


def run_once(
    scenario: Scenario, seed: list[int], share: float, m: int, scores: tuple[str, ...] = SCORES
) -> list[dict]:
    """Simulate one study in which a `share` of the `m` hypotheses is false."""
    rng, null = np.random.default_rng(seed), np.arange(m) >= share * m
    model, found = sm_fdx.glm(**scenario(rng, 1.0 * ~null)), []
    options = {"alpha": ALPHA, "gamma": GAMMA, "n_resamples": 199, "n_jobs": 1, "progress": False}
    for score in scores:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sm_fdx.FDXWarning)
            res = model.fit("x", score=score, rng=rng, **options)
        found.append(
            {
                "score": score,
                "error": exceeds(res.statistic.abs().to_numpy(), res.threshold, null),
                "power": res.reject[~null].mean(),
                "warned": (any(" alpha" in line or "unreliable" in line for line in res.warnings)),
            }
        )
    return found


def run_some(name: str, scenario: Scenario, runs: range, m: int, scores: tuple) -> list[dict]:
    key = zlib.crc32(name.encode())
    return [
        {"scenario": name, "share": share, **row}
        for run in runs
        for share in (0.0, 0.2)
        for row in run_once(scenario, [key, run, int(10 * share)], share, m, scores)
    ]


def markdown(runs: pd.DataFrame, names: list[str], scores: tuple[str, ...]) -> str:
    means = runs.groupby(["scenario", "score", "share"]).mean()
    lines = [f"| scenario | {' | '.join(scores)} | warned |", "|---" * (len(scores) + 2) + "|"]
    for name in names:
        cells = []
        for score in scores:
            rows = means.loc[name, score]
            errors = [f"**{e:.3f}**" if e > ALPHA + 0.03 else f"{e:.3f}" for e in rows["error"]]
            cells.append(f"{', '.join(errors)} ({rows.loc[0.2, 'power']:.2f})")
        warned = means.loc[name, scores[0]]["warned"].mean()
        lines.append(f"| {name} | {' | '.join(cells)} | {warned:.0%} |")
    return "\n".join(lines)


def plot(runs: pd.DataFrame, names: list[str], scores: tuple[str, ...], path: Path) -> None:
    from matplotlib.figure import Figure

    worst = runs.groupby(["score", "scenario", "share"])["error"].mean().groupby(level=[0, 1]).max()
    figure = Figure((7.5, 1 + 0.22 * len(names)), layout="constrained")
    ax = figure.add_subplot()
    ax.axvspan(0, ALPHA + 0.03, color="0.93")
    ax.axvline(ALPHA, color="black", lw=0.7)
    for score, marker in zip(scores, "ox+", strict=False):
        ax.plot(worst[score][names], names, marker, label=score)
    ax.set(xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
    ax.set_xlabel("Error rate, the worse of 0% and 20% false hypotheses")
    ax.tick_params(axis="y", labelsize="small")
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--responses", type=int, default=200)
    parser.add_argument("--only", default="", help="scenarios whose name holds this text")
    parser.add_argument("--scores", nargs="+", default=SCORES, choices=SCORES)
    parser.add_argument("--data", type=Path, help="the folder of real studies, for Pickrell")
    parser.add_argument("--figure", type=Path)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    scenarios, scores = dict(SCENARIOS), tuple(args.scores)
    if args.data:
        samples, table = (
            pd.read_csv(args.data / "pickrell" / name, index_col=0)
            for name in ("X.csv", "Y.csv.gz")
        )
        scenarios["Pickrell, shuffled labels"] = partial(
            shuffled, samples=samples, table=table.to_numpy()
        )
    names = [name for name in scenarios if args.only in name]
    tasks = [
        delayed(run_some)(
            name, scenarios[name], range(args.runs)[i : i + 25], args.responses, scores
        )
        for name in names
        for i in range(0, args.runs, 25)
    ]
    done = tqdm(Parallel(args.jobs, return_as="generator")(tasks), total=len(tasks))
    runs = pd.DataFrame([row for rows in done for row in rows])
    print(markdown(runs, names, scores))
    if args.figure:
        plot(runs, names, scores, args.figure)


if __name__ == "__main__":
    main()
