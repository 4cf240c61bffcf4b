"""Time and memory of families of fitted models, against the sum of their parts.

python benchmarks/families.py [case ...]
"""

from __future__ import annotations

import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import sm_fdx


def table(n, m, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, m))).add_prefix("y")
    return data.assign(x=rng.normal(size=n), site=rng.integers(0, 80, n))


def narrow_and_wide():
    data = table(2000, 101)
    narrow = [smf.ols(f"y{j} ~ x", data).fit() for j in range(100)]
    return [narrow, [smf.ols("y100 ~ x + C(site)", data).fit()]]


def mixed_kinds():
    data = table(2000, 60)
    linear = [smf.ols(f"y{j} ~ x + y59", data).fit() for j in range(30)]
    binary = [smf.logit(f"I(1 * (y{j} > 0)) ~ x", data).fit(disp=0) for j in range(30, 50)]
    cox = [smf.phreg(f"np.exp(y{j}) ~ x", data).fit() for j in range(50, 55)]
    return [linear, binary, cox, [smf.ols("y55 ~ x + C(site)", data).fit()]]


def separate_samples(n=100, model=smf.ols, response="y0", count=200):
    data = table(count * n, 1).drop(columns="site")
    samples = data.groupby(np.arange(len(data)) % count)
    return [[model(f"{response} ~ x", own).fit()] for _, own in samples]


CASES = {
    "wide": narrow_and_wide,
    "mixed": mixed_kinds,
    "samples": separate_samples,
    "large-samples": lambda: separate_samples(1000),
    "cox-samples": lambda: separate_samples(100, smf.phreg, "np.exp(y0)"),
}


def cost(fits):
    """Return the CPU seconds of one run, and the peak bytes of another."""
    start = time.process_time()
    sm_fdx.from_results(dict(enumerate(fits))).fit("x", rng=0, n_jobs=1)
    seconds = time.process_time() - start
    tracemalloc.start()
    sm_fdx.from_results(dict(enumerate(fits))).fit("x", rng=0, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def main():
    warnings.simplefilter("ignore")
    print("| family | time over the parts' | memory over the parts' |\n|---|---|---|")
    for name in sys.argv[1:] or CASES:
        parts = CASES[name]()
        cost(parts[0][:1])
        # Many parts are all alike, so a tenth of them gives their sum.
        some = parts[:: 10 if len(parts) > 50 else 1]
        apart = sum(map(cost, some)) * len(parts) / len(some)
        seconds, peak = cost([fit for part in parts for fit in part]) / apart
        print(f"| {name} | {seconds:.2f} | {peak:.2f} |", flush=True)


if __name__ == "__main__":
    main()
