"""The audit on real noise: assign the samples of real tables to two groups at random.

cd benchmarks
python -m audit.noise run noise.jsonl --runs 30
python -m audit.noise report noise.jsonl

Each run takes up to 1,500 responses and plants no effects, balanced ones or lopsided ones: a fifth
of the responses change by 0.3 to 2 in log2, half or four fifths of them upward. Counts are thinned,
so the noise stays real. Each table is analysed as its guide advises, at alpha 0.05 and gamma 0.1
with 199 resamples. The studies are read from SM_FDX_DATA.
"""

from __future__ import annotations

import argparse
import json
import os
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import sm_fdx

DATA = Path(os.environ.get("SM_FDX_DATA", Path(__file__).parents[3] / "shared" / "data"))
ALPHA, GAMMA, RESPONSES = 0.05, 0.1, 1500
#: The share of the effects that point upward.
EFFECTS = {"none": None, "balanced": 0.5, "lopsided": 0.8}
#: The guides advise the residual method up to so many samples a group.
SMALL = 6


@dataclass(frozen=True)
class Table:
    """A study, the `sizes` of its groups, and how it is `analysed`.

    That is as ``"counts"``, as ``"cells"`` to be summed, as logs that the ``"command"`` or the
    ``"user"`` centres, or as ``"plain"`` responses. Nothing was tuned on a table `held_out`.
    """

    analysed: str
    sizes: tuple[int, ...]
    held_out: bool = False


TABLES = {
    "pickrell": Table("counts", (3, 6, 25)),
    "yeast": Table("counts", (3, 6, 18)),
    "mouseflu": Table("counts", (4, 10)),
    "airway": Table("counts", (4,)),
    "throat": Table("counts", (10, 30)),
    "ups1": Table("command", (3, 6, 12)),
    "methylation": Table("plain", (3, 4, 6, 20)),
    "eeg": Table("plain", (7,)),
    "kang": Table("cells", (3, 6, 12), held_out=True),
    "riboflavin": Table("user", (3, 6, 25), held_out=True),
}


@cache
def load(name: str) -> np.ndarray:
    """Return a study's samples, or its cells, by responses."""
    if name == "riboflavin":
        return pd.read_csv(DATA / name / "riboflavin.csv.gz").drop(columns="production").to_numpy()
    samples = pd.read_csv(DATA / name / "X.csv", index_col=0)
    table = pd.read_csv(next((DATA / name).glob("Y.csv*")), index_col=0).astype(float)
    if name == "ups1":
        spiked = pd.read_csv(DATA / name / "truth.csv", index_col=0)["spiked"]
        return np.log2(table.where(table > 0).loc[:, ~spiked]).to_numpy()
    if name == "methylation":
        return np.log2(table / (1 - table)).to_numpy()
    if name == "eeg":
        means = table.groupby(samples["subject"]).mean()
        return (means / means.std() / 2).to_numpy()
    if name == "yeast":
        table = table[samples["strain"] != "snf2"]
    if name == "kang":
        table = table[samples["cell_type"] == "CD14+ Monocytes"]
    # Genes that the filter would surely drop need not be drawn.
    read = table.mean() > 5 if table.shape[1] > RESPONSES else table.any()
    return table.loc[:, read].to_numpy(dtype=np.int64)


def draw(name: str, each: int, up: float | None, rng: np.random.Generator) -> tuple[Any, ...]:
    """Return the groups, the table and the planted effects."""
    table, analysed, x = load(name), TABLES[name].analysed, np.arange(2 * each) % 2
    table = table[rng.permutation(len(table))][:, rng.permutation(table.shape[1])[:RESPONSES]]
    if analysed == "cells":
        table = np.array([cells.sum(axis=0) for cells in np.array_split(table, len(x))])
    table, effects = table[: len(x)], np.zeros(table.shape[1])
    if up is not None:
        k = len(effects) // 5
        effects[:k] = rng.uniform(0.3, 2, k) * np.where(rng.random(k) < up, 1, -1)
    if table.dtype.kind == "i":
        lower = (x[:, None] == 1) != (effects > 0)
        return x, rng.binomial(table, np.where(lower, 2.0 ** -np.abs(effects), 1)), effects
    table = table + np.outer(x, effects)
    if analysed != "plain":
        whole = table[:, ~np.isnan(table).any(axis=0)]
        table -= np.median(whole - whole.mean(axis=0), axis=1, keepdims=True)
    return x, table, effects


def run(name: str, each: int, kind: str, seed: int) -> dict[str, Any]:
    """Analyse one random assignment, and say which promises failed."""
    rng = np.random.default_rng([seed, zlib.crc32(f"{name} {each} {kind}".encode())])
    x, table, effects = draw(name, each, EFFECTS[kind], rng)
    samples, logs = pd.DataFrame({"x": x}), table
    if table.dtype.kind == "i":
        model = sm_fdx.counts.glm("~ x", samples, responses=table)
        logs = np.log((table + 0.5) / model.size_factors.to_numpy()[:, None])
    else:
        model = sm_fdx.glm("~ x", samples, responses=table)
        # This is all that --center-samples does once it has centred the table.
        model._study = replace(model._study, relative=TABLES[name].analysed == "command")
    method = "residual" if each <= SMALL else "single-step"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        res = model.fit("x", method=method, n_resamples=199, rng=rng, n_jobs=1, progress=False)
        tested = res.statistic.notna().to_numpy()
        null, changed = tested & (effects == 0), tested & (effects != 0)
        members = np.flatnonzero(null)
        sets = np.array_split(members[:800], 8)
        combined = res.combine({k: own.tolist() for k, own in enumerate(sets)}, statistic="mean")
        envelope = res.max_false(null, bound="envelope")
        pvalues = stats.ttest_ind(logs[x == 1], logs[x == 0], nan_policy="propagate").pvalue
    reject = res.reject.to_numpy()
    false = null[reject][np.argsort(-np.abs(res.statistic.to_numpy()[reject]))]
    bonferroni = pvalues * tested.sum() <= ALPHA
    return {
        "table": name,
        "each": each,
        "effects": kind,
        "seed": seed,
        "list": bool((false.cumsum() > GAMMA * np.arange(1, len(false) + 1) + 1e-9).any()),
        "sets": bool((combined["pvalue_adj"] <= ALPHA).any()),
        "envelope": bool(envelope < null.sum()),
        "power": reject[changed].mean() if changed.any() else None,
        "t test": bonferroni[changed].mean() if changed.any() else None,
        "warned": [said.code for said in res.notices if said.kind == "error-rate"],
        "centred": any(said.code == "mode-centred" for said in res.notices),
    }


def lines(runs: pd.DataFrame) -> Iterator[str]:
    """Report by table, by kind of effect and by design. A failure counts only without a warning."""
    runs = runs.assign(warned=runs["warned"].map(bool), error=runs["list"])
    promises = ["list", "sets", "envelope"]
    runs[promises] = runs[promises].mul(~runs["warned"], axis=0)
    runs["table"] += runs["table"].map(lambda name: " (held out)" * TABLES[name].held_out)
    columns = ["error", *promises, "warned", "centred", "power", "t test"]
    yield "error: of the list, warned of or not. list, sets, envelope: failures without a warning."
    for keys in (["table"], ["effects"], ["table", "each"], ["table", "effects"]):
        groups = runs.groupby(keys, sort=False)
        means = groups[columns].mean().astype(float).round(3)
        yield "\n" + means.assign(runs=groups.size()).to_string()
    sound = runs.groupby(["table", "each"])["error"].transform("mean") <= ALPHA + 0.03
    yield f"\nWarned in {runs['warned'][sound].mean():.1%} of the {sound.sum():,} runs"
    yield "of the tables and sizes whose error rate is within 0.03 of alpha."


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("action", choices=["run", "report"])
    parser.add_argument("file", type=Path, help="a run adds to it")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--runs", type=int, default=30, help="of each table, size and effect")
    parser.add_argument("--tables", nargs="+", choices=[*TABLES], default=[*TABLES])
    args = parser.parse_args()
    if args.action == "run":
        designs = [(x, n, kind) for x in args.tables for n in TABLES[x].sizes for kind in EFFECTS]
        with args.file.open("a") as file:
            for seed in range(args.first, args.first + args.runs):
                for design in designs:
                    print(json.dumps(run(*design, seed)), file=file, flush=True)
    print("\n".join(lines(pd.read_json(args.file, lines=True))))


if __name__ == "__main__":
    main()
