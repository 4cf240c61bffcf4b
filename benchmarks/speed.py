"""Time sm_fdx and its peers on the same work, in one run. Needs the `bench` extra.

    python benchmarks/speed.py [--data FOLDER] [--only PART ...]

Our times cover all of ``glm(...).fit(...).summary_frame()`` with the default score. Each is the
median of several runs, after one that warms up imports and compilers for us and the peers alike.
The bare products are the dense score's ``1 + 2p`` matrix products, in single precision.
"""

from __future__ import annotations

import argparse
import os
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from tqdm import tqdm

import sm_fdx

DATA = Path(os.environ.get("SM_FDX_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
#: The work, the peer, our seconds and the peer's.
Row = tuple[str, str, float, float]


def race(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """Time the `works` in turns, so that a machine whose speed drifts treats all alike."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(repeats + (repeats > 1)):
        for work, own in zip(works, times, strict=True):
            start = time.perf_counter()
            work()
            own.append(time.perf_counter() - start)
    return [statistics.median(own[-repeats:]) for own in times]


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    return race(work, repeats=repeats)[0]


def analyse(formula, data, test, n_resamples, **options) -> None:
    model = sm_fdx.glm(formula, data, **options)
    model.fit(test, n_resamples=n_resamples, rng=0, progress=False).summary_frame()


def ours(formula, data, test, n_resamples, repeats=5, **options) -> float:
    return seconds(partial(analyse, formula, data, test, n_resamples, **options), repeats)


def products(work: str, mine: float, y: np.ndarray, n_resamples: int, count: int) -> Row:
    """Time one product, a stretch of responses at a time, and multiply by their `count`."""
    flips = np.random.default_rng(0).choice(np.float32([-1, 1]), (len(y), n_resamples + 1))
    parts = np.array_split(np.ascontiguousarray(y.T, np.float32), -(-y.shape[1] // 2000))
    sums = np.empty((len(parts[0]), n_resamples + 1), np.float32)
    one = seconds(lambda: [np.matmul(part, flips, out=sums[: len(part)]) for part in parts], 3)
    return work, f"its {count} bare product{'s' * (count > 1)}", mine, count * one


def pickrell(folder: Path) -> Iterator[Row]:
    samples = pd.read_csv(folder / "pickrell" / "X.csv", index_col=0)
    counts = pd.read_csv(folder / "pickrell" / "Y.csv.gz", index_col=0)
    exposure = (samples["lib_size"] * samples["norm_factor"]).to_numpy()
    fit = partial(ours, "~ sex", samples, "sex", 4999, responses=counts, exposure=exposure)
    poisson, y = fit(family="poisson"), counts.to_numpy(dtype=float)
    exog = sm.add_constant((samples["sex"] == "male").to_numpy(dtype=float))

    def loop() -> None:
        for column in y.T:
            for design in (exog[:, :1], exog):
                sm.GLM(column, design, family=sm.families.Poisson(), exposure=exposure).fit()

    work = "Pickrell, Poisson, 69 x 17,310, 4,999 flips"
    yield work, "statsmodels null and full fits, no resampling", poisson, seconds(loop, 1)
    yield products(work, poisson, y, 4999, 3)
    yield "Pickrell, negbin", "Pickrell, Poisson", fit(family="negbin", repeats=3), poisson
    model = sm_fdx.glm("~ sex", samples, responses=counts, exposure=exposure, family="poisson")
    res = model.fit("sex", rng=0, progress=False)
    yield "`compare()` on Pickrell", "the fit", seconds(res.compare, 3), poisson


def one_sample(folder: Path) -> Iterator[Row]:
    from mne.stats import permutation_t_test

    y = np.random.default_rng(0).normal(size=(200, 20_000))
    peer = partial(permutation_t_test, y, 1000, verbose=False)
    fit = partial(analyse, "~ 1", pd.DataFrame(index=range(200)), "Intercept", 999, responses=y)
    # A peer gets whichever use of the cores suits it best.
    mine, *theirs = race(fit, partial(peer, n_jobs=1), partial(peer, n_jobs=-1), repeats=15)
    work = "one sample, 200 x 20,000, 999 flips"
    yield work, "MNE permutation_t_test", mine, min(theirs)
    yield products(work, mine, y, 999, 1)


def gaussian(m: int, count: int, n_resamples: int):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 1 + count))).add_prefix("x")
    y = rng.normal(size=(200, m))
    fit = partial(analyse, "~ " + " + ".join(data), data, "x0", n_resamples, responses=y)
    work = f"Gaussian, 200 x {m:,}, {count} covariates, {n_resamples:,} flips"
    return data.to_numpy(), y, work, fit


def covariates(folder: Path) -> Iterator[Row]:
    from nilearn.mass_univariate import permuted_ols

    for count in (3, 10, 20):
        x, y, work, fit = gaussian(20_000, count, 999)
        peer = partial(permuted_ols, x[:, :1], y, x[:, 1:], n_perm=999, random_state=0, verbose=0)
        mine, *theirs = race(fit, partial(peer, n_jobs=1), partial(peer, n_jobs=-1), repeats=3)
        yield work, "nilearn permuted_ols", mine, min(theirs)
        yield products(work, mine, y, 999, 3 + 2 * count)


def brain(folder: Path) -> Iterator[Row]:
    _, y, work, fit = gaussian(200_000, 10, 4999)
    yield products(work, seconds(fit, 1), y, 4999, 23)


def illinois(folder: Path) -> Iterator[Row]:
    import pyfixest

    data = pd.read_csv(folder / "illinois" / "biometrics.csv.gz")
    published = pd.read_csv(folder / "illinois" / "published.csv")
    outcomes = published["outcome"][published["family"] == "behaviors"].tolist()

    def peer() -> None:
        fits = [
            pyfixest.feols(f"{y} ~ treat | Strata_biometrics", data, vcov="hetero")
            for y in outcomes
        ]
        pyfixest.rwolf(fits, "treat", reps=999, seed=0)

    mine = ours("~ treat + C(Strata_biometrics)", data, "treat", 999, responses=outcomes)
    work = "Illinois, 16 behaviours, 69 strata, 999 flips"
    yield work, "pyfixest feols and rwolf", mine, seconds(peer, 2)


def two_factors(folder: Path) -> Iterator[Row]:
    import pyfixest

    rng, n = np.random.default_rng(0), 20_000
    y = pd.DataFrame(rng.normal(size=(n, 20))).add_prefix("y")
    data = y.assign(x=rng.normal(size=n), a=rng.integers(0, 600, n), b=rng.integers(0, 400, n))
    formula = " + ".join(y) + " ~ x | a + b"
    work = "600 and 400 absorbed levels, 20,000 x 20, 999 flips"
    mine, fits = ours(formula, data, "x", 999, 3), partial(pyfixest.feols, formula, data, "hetero")
    yield work, "pyfixest feols alone", mine, seconds(fits, 3)
    # rwolf's time grows with the outcomes, so two of them give a bound from below.
    two = partial(pyfixest.feols, "y0 + y1 ~ x | a + b", data, "hetero")
    peer = seconds(lambda: pyfixest.rwolf(two().to_list(), "x", reps=999, seed=0), 1)
    yield work, "pyfixest feols and rwolf, on 2 of the 20 outcomes", mine, peer
    mine = ours(formula, data, "x", 999, 3, groups="a")
    fits = partial(pyfixest.feols, formula, data, {"CRV1": "a"})
    yield "the same, clustered by the first", "pyfixest feols alone", mine, seconds(fits, 3)


def one_factor(folder: Path) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.integers(0, 2, 20_000), "z": rng.normal(size=20_000)})
    data["level"] = rng.integers(0, 2000, 20_000)
    mean = np.exp(rng.normal(0, 0.5, (2000, 20)))[data["level"]]
    counts = rng.negative_binomial(2, 2 / (2 + mean))
    for family in ("gaussian", "poisson"):
        fit = partial(ours, data=data, test="x", n_resamples=999, responses=counts, family=family)
        work = f"2,000 absorbed levels, {family}, 20,000 x 20, 999 flips"
        yield work, "the same without the factor", fit("~ x + z + C(level)"), fit("~ x + z")


def engine(folder: Path) -> Iterator[Row]:
    matrix = np.abs(np.random.default_rng(0).normal(size=(5000, 17_310)))
    matrix[0, :60] += 4
    times = seconds(lambda: sm_fdx.fdx(matrix)), seconds(lambda: np.sort(matrix, axis=1))
    yield "`sm_fdx.fdx`, 5,000 x 17,310", "numpy.sort of the rows", *times


def command(folder: Path) -> Iterator[Row]:
    def python(*words: str) -> float:
        return seconds(lambda: subprocess.run([sys.executable, *words], capture_output=True))

    times = python("-m", "sm_fdx", "--help"), python("-c", "import pandas")
    yield "`sm-fdx --help`", "importing pandas", *times


def ratio(value: float) -> str:
    return f"{value:.1f} times as fast" if value >= 1 else f"{1 / value:.1f} times as long"


def main() -> None:
    every = (
        one_sample,
        covariates,
        brain,
        pickrell,
        illinois,
        two_factors,
        one_factor,
        engine,
        command,
    )
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of real studies")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| work | against | sm_fdx is | seconds |\n|---|---|---|---|")
    for name in tqdm(args.only, disable=None):
        for work, peer, mine, theirs in parts[name](args.data):
            tqdm.write(f"| {work} | {peer} | {ratio(theirs / mine)} | {mine:.2f}, {theirs:.2f} |")


if __name__ == "__main__":
    main()
