"""How time and memory grow. Each case runs in a fresh process; Linux only.

python benchmarks/scale.py
"""

from __future__ import annotations

import argparse
import multiprocessing
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import sm_fdx

BASE = {"n": 100, "m": 10_000, "flips": 999}
CASES = {
    "100 rows, 10,000 responses, 999 flips": BASE,
    "ten times the responses": BASE | {"m": 100_000},
    "ten times the rows": BASE | {"n": 1000},
    "ten times the flips": BASE | {"flips": 9999},
    "1,000,000 responses": BASE | {"m": 1_000_000},
    "1,000,000 responses, 20% with an effect": BASE | {"m": 1_000_000, "share": 0.2},
    "1,000,000 responses, Poisson": BASE | {"m": 1_000_000, "family": "poisson"},
    "200,000 rows, 20 responses, 4,999 flips": {"n": 200_000, "m": 20, "flips": 4999},
    "1,000,000 rows, 50,000 and 2,000 levels, 2 responses": BASE
    | {"n": 1_000_000, "m": 2, "levels": (50_000, 2000)},
    "1,000,000 rows, 100,000 and 50,000 levels, jackknife, 1 response": BASE
    | {"n": 1_000_000, "m": 1, "levels": (100_000, 50_000), "score": "jackknife"},
}


def measure(
    path: Path, n: int, m: int, flips: int, share=0.01, family="gaussian", levels=(), score=None
) -> tuple:
    """Return the seconds, and the peak memory apart from the pages of mapped files."""
    warnings.simplefilter("ignore", sm_fdx.FDXWarning)
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.arange(n) % 2, "z": rng.normal(size=n)})
    factors = {f"f{i}": rng.integers(0, count, n) for i, count in enumerate(levels)}
    data = data.assign(**factors)
    y = np.lib.format.open_memmap(path, "w+", float, (n, m))
    effect = (np.arange(m) % round(1 / share) == 0) * 30 / np.sqrt(n)
    step = max(1, 2**20 // m)
    for start in range(0, n, step):
        y[start : start + step] = rng.poisson(5 + np.outer(data["x"][start : start + step], effect))
    y.flush()
    formula = "~ x + z" + (" | " + " + ".join(factors) if factors else "")
    sm_fdx.glm("~ x + z", data[:50], responses=y[:50, :2], family=family).fit("x", n_resamples=19)
    process, peak, done = psutil.Process(), [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.005):
            memory = process.memory_info()
            peak[0] = max(peak[0], memory.rss - memory.shared)

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    model = sm_fdx.glm(formula, data, responses=y, family=family)
    res = model.fit("x", score=score, n_resamples=flips, rng=0, progress=False)
    done.set()
    return time.perf_counter() - start, peak[0], int(res.reject.sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="cases whose name holds this text")
    only, base = parser.parse_args().only, None
    print("| work | relative time | seconds | peak GB | discoveries |\n|---|---|---|---|---|")
    for name, case in (item for item in CASES.items() if only in item[0]):
        pool = ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))
        with tempfile.TemporaryDirectory() as folder, pool:
            seconds, peak, found = pool.submit(measure, Path(folder) / "y.npy", **case).result()
        base = base or seconds
        cells = f"{seconds / base:.1f} | {seconds:.2f} | {peak / 1e9:.2f} | {found:,}"
        print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
