"""Time what must not keep a user waiting: refusals, many sets, and Ctrl-C.

python benchmarks/promptness.py

It needs a POSIX system. Each line gives a time or a ratio, and its limit. The exit status
is 1 if any limit is passed.
"""

from __future__ import annotations

import io
import os
import signal
import sys
import tempfile
import threading
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import sm_fdx

Timing = tuple[str, float, float]


def seconds(call: Callable[[], object], *ends_in: type[BaseException]) -> float:
    """Return the CPU time of a call, which must raise one of `ends_in` if any is given."""
    start = time.process_time()
    try:
        call()
    except ends_in:
        return time.process_time() - start
    if ends_in:
        raise AssertionError(f"expected {ends_in}")
    return time.process_time() - start


def statistics(m: int, rows: int, shift: float) -> np.ndarray:
    """Return permuted absolute correlations of two groups of ten; 40% have an effect."""
    rng = np.random.default_rng(0)
    data = rng.normal(size=(20, m))
    data[:10, : 2 * m // 5] += shift
    labels = np.tile(np.repeat([1.0, -1.0], 10), (rows, 1))
    labels[1:] = rng.permuted(labels[1:], axis=1)
    data -= data.mean(axis=0)
    return np.abs(labels @ data) / np.sqrt(20 * (data**2).sum(axis=0))


def refusals() -> Iterator[Timing]:
    matrix = statistics(5000, 500, 1.5)
    sm_fdx.fdx(matrix[:, :10])  # The first call imports the package.
    taken = seconds(lambda: sm_fdx.fdx(matrix, alpha=0.1, method="sequential"), ValueError)
    yield "seconds to refuse a sequential step that is too large", taken, 1
    claim = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(claim, header)
    saved = Path(__file__).parents[1] / "tests/data/version2.fdx"
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(saved) as whole:
        with zipfile.ZipFile(path := Path(folder, "in.fdx"), "w") as file:
            for name in whole.namelist():
                file.writestr(name, claim.getvalue() if "crossings" in name else whole.read(name))
        taken = seconds(lambda: sm_fdx.load(path), ValueError)
    yield "seconds to refuse a file that claims 10^12 values", taken, 1


def many_sets() -> Iterator[Timing]:
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(20, 10_000))
    matrix[0, :3000] += 6
    res, sets = sm_fdx.fdx(matrix), dict(enumerate(rng.integers(0, 10_000, (10_000, 30)).tolist()))
    each = 10 * seconds(lambda: [res.max_false(sets[name]) for name in range(1000)])
    together = seconds(lambda: res.max_false_sets(sets))
    yield "10,000 sets at once, over a call for each", together / each, 0.5


def interrupts() -> Iterator[Timing]:
    delay, matrix = 3, statistics(500, 1000, 1.3)
    exog = np.column_stack([np.ones(100), np.arange(100) % 2])
    model = sm_fdx.MultiGLM(np.random.default_rng(0).normal(size=(100, 20_000)), exog)
    calls = {
        "a fit": lambda: model.fit("x1", n_resamples=200_000, gamma=0, n_jobs=2),
        "the solver": lambda: sm_fdx.fdx(matrix, alpha=0.1, method="certified", budget=10**9),
    }
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for name, call in calls.items():
        threading.Timer(delay, signal.pthread_kill, [threading.get_ident(), signal.SIGINT]).start()
        start = time.perf_counter()
        seconds(call, KeyboardInterrupt)
        yield f"seconds from Ctrl-C to the end of {name}", time.perf_counter() - start - delay, 3


if __name__ == "__main__":
    timings = [*refusals(), *many_sets(), *interrupts()]
    for name, value, limit in timings:
        print(f"{name}: {value:.3f} (limit {limit})")
    sys.stdout.flush()
    # The interrupted solver's thread may still be at work.
    os._exit(any(value > limit for _, value, limit in timings))
