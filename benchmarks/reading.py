"""Time and peak memory of ``sm_fdx.read_table`` against ``pandas.read_csv``.

Run ``python benchmarks/reading.py``, or name some of the tables. Each reading has a process of its
own, and is measured after the imports. Times are the least of five: elapsed, and of the CPU.
Memory needs Linux, where the peak can be reset.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

# Rows, columns, and how the values are written.
TABLES = {
    "small": (5_000, 100, "every digit"),
    "long": (50_000, 100, "every digit"),
    "rounded": (50_000, 100, "four decimals"),
    "counts": (50_000, 100, "counts"),
    "from-r": (50_000, 100, "quoted labels"),
    "wide-small": (100, 2_000, "every digit"),
    "wide": (100, 20_000, "every digit"),
    "wide-counts": (100, 20_000, "counts"),
}
REPEATS = 5


def write(path, rows, columns, style):
    rng = np.random.default_rng(0)
    quote = '"' if style == "quoted labels" else ""
    with path.open("w") as file:
        names = ["id", "arm", *(f"y{j}" for j in range(columns - 2))]
        print(*(quote + name + quote for name in names), sep=",", file=file)
        for row in range(rows):
            values = (
                rng.poisson(50, columns - 2) if style == "counts" else rng.normal(size=columns - 2)
            )
            values = values.round(4) if style == "four decimals" else values
            labels = [quote + x + quote for x in (f"s{row}", ("control", "drug")[row % 2])]
            print(",".join([*labels, *map(repr, values.tolist())]), file=file)


def resident(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure(reader, path):
    """Print the least time of a reading, and the memory that the first one adds at its peak."""
    from sm_fdx._io.public import read_table

    read = {"pandas": pd.read_csv, "sm_fdx": read_table}[reader]
    # A small file first, so that neither pays for what it imports late.
    (small := Path(path).with_name("warm.csv")).write_text("id,y\na,1.5\nb,2\n")
    read(small)
    linux, times, peak = sys.platform == "linux", [], float("nan")
    if linux:
        Path("/proc/self/clear_refs").write_text("5")
        before = resident("VmRSS")
    for repeat in range(REPEATS):
        start = time.perf_counter(), time.process_time()
        read(path)
        times.append((time.perf_counter() - start[0], time.process_time() - start[1]))
        if linux and not repeat:
            peak = resident("VmHWM") - before
    print(json.dumps([*np.min(times, axis=0), peak / 1e6]))


def main(names):
    print(f"pandas {pd.__version__}")
    print("| table | seconds, ours and pandas' | elapsed | CPU | memory |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in names or TABLES:
            write(path := Path(folder, "table.csv"), *TABLES[name])
            ours, theirs = (
                json.loads(subprocess.check_output([sys.executable, __file__, "--one", x, path]))
                for x in ("sm_fdx", "pandas")
            )
            title = "{:,} by {:,}, {}".format(*TABLES[name])
            ratios = " | ".join(f"{ratio:.1f}" for ratio in np.divide(ours, theirs))
            print(f"| {title} | {ours[0]:.2f}, {theirs[0]:.2f} | {ratios} |", flush=True)


if __name__ == "__main__":
    measure(*sys.argv[2:]) if sys.argv[1:2] == ["--one"] else main(sys.argv[1:])
