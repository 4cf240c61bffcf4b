"""Time and memory of a count model of many cell types, beside a loop over the types.

    python benchmarks/subgroups.py --types 30 --genes 2000

The loop keeps its results, as a user's would. Memory is the peak of what Python allocates.
"""

import argparse
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd

from sm_fdx import counts


def cost(work):
    """Return the processor's seconds, and the peak of the memory in a second run."""
    start = time.process_time()
    work()
    seconds = time.process_time() - start
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--types", type=int, default=30)
    parser.add_argument("--donors", type=int, default=16)
    parser.add_argument("--genes", type=int, default=2000)
    parser.add_argument("--resamples", type=int, default=999)
    parser.add_argument("--models", nargs="+", default=["log", "poisson"])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    kind, donor = np.divmod(np.arange(args.types * args.donors), args.donors)
    samples = pd.DataFrame({"case": donor % 2, "donor": donor, "cell_type": kind})
    means = np.exp(rng.normal(4, 1.5, args.genes))
    table = rng.negative_binomial(10, 10 / (10 + means), (len(kind), args.genes))

    def fit(model, rows=slice(None), **by):
        built = counts.glm("~ case", samples[rows], responses=table[rows], model=model, **by)
        return built.fit("case", n_resamples=args.resamples, rng=0, n_jobs=1, progress=False)

    def loop(model):
        return [fit(model, kind == k) for k in range(args.types)]

    for model in args.models:
        fit(model, kind == 0)
        seconds, memory = cost(partial(fit, model, by="cell_type")) / cost(partial(loop, model))
        print(f"{model}: {seconds:.2f} times the loop's time, and {memory:.2f} times its memory")


if __name__ == "__main__":
    main()
