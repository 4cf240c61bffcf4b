"""Time sm_fdx and its peers on the same work, in one run. Needs the `bench` extra.

    python benchmarks/speed.py [--data FOLDER] [--only PART ...]

Our times cover all of ``glm(...).fit(...).summary_frame()``. Each is the median of several runs,
after one that warms up imports and compilers for us and the peers alike.
"""

from __future__ import annotations

import argparse
import os
import statistics
import subprocess
import sys
import time
import tracemalloc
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
_IMAGE = "one sample, 200 x 100,000, 4,999 flips"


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


def analyse(formula, data, test, n_resamples, score=None, **options) -> None:
    model = sm_fdx.glm(formula, data, **options)
    model.fit(test, score=score, n_resamples=n_resamples, rng=0, progress=False).summary_frame()


def both_scores(work: str, fit: partial, name: str, peer: partial, repeats: int) -> Iterator[Row]:
    """Race the default score and the jackknife. The peer gets the use of cores that suits it."""
    peers = (partial(peer, n_jobs=jobs) for jobs in (1, -1))
    usual, jackknife, *theirs = race(fit, partial(fit, score="jackknife"), *peers, repeats=repeats)
    yield work, name, usual, min(theirs)
    yield "the same, with the jackknife score", name, jackknife, min(theirs)


def ours(formula, data, test, n_resamples, repeats=5, **options) -> float:
    return seconds(partial(analyse, formula, data, test, n_resamples, **options), repeats)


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
    yield "Pickrell, negbin", "Pickrell, Poisson", fit(family="negbin", repeats=3), poisson
    model = sm_fdx.glm("~ sex", samples, responses=counts, exposure=exposure, family="poisson")
    res = model.fit("sex", rng=0, progress=False)
    yield "`compare()` on Pickrell", "the fit", seconds(res.compare, 3), poisson


def one_sample(folder: Path) -> Iterator[Row]:
    from mne.stats import permutation_t_test

    y = np.random.default_rng(0).normal(size=(200, 20_000))
    peer = partial(permutation_t_test, y, 1000, verbose=False)
    fit = partial(analyse, "~ 1", pd.DataFrame(index=range(200)), "Intercept", 999, responses=y)
    work = "one sample, 200 x 20,000, 999 flips"
    yield from both_scores(work, fit, "MNE permutation_t_test", peer, 9)


def image(folder: Path) -> Iterator[Row]:
    """The bare product is that of all signs with all data, 2,000 responses at a time."""
    y, fit = _image()

    def product(signs: np.ndarray, data: np.ndarray) -> None:
        out = np.empty((len(signs), 2000), signs.dtype)
        for start in range(0, data.shape[1], 2000):
            np.matmul(signs, data[:, start : start + 2000], out=out)

    signs = np.random.default_rng(1).choice([-1.0, 1.0], (5000, 200))
    products = (partial(product, signs.astype(kind), y.astype(kind)) for kind in ("f8", "f4"))
    mine, double, single = race(fit, *products, repeats=3)
    yield _IMAGE, "the bare matrix product", mine, double
    yield "the same", "the product in single precision", mine, single


def image_mne(folder: Path) -> Iterator[Row]:
    """MNE takes a fifth of the responses at a time, as all would need over 12 GB."""
    from mne.stats import permutation_t_test

    y, fit = _image()

    def peer() -> None:
        for part in np.split(y, 5, axis=1):
            permutation_t_test(part, 5000, verbose=False)

    yield _IMAGE, "MNE permutation_t_test", *race(fit, peer, repeats=1)


def _image() -> tuple[np.ndarray, partial]:
    y = np.random.default_rng(0).normal(size=(200, 100_000))
    fit = partial(analyse, "~ 1", pd.DataFrame(index=range(200)), "Intercept", 4999)
    fit(responses=y[:, :100])
    return y, partial(fit, responses=y)


def leverage_adjusted(folder: Path) -> Iterator[Row]:
    """Set the score's time and peak memory beside the studentized score's, in six designs."""
    rng = np.random.default_rng(0)
    for work, formula, n, m, options in (
        ("3 covariates", "~ x + a + b + c", 200, 5000, {}),
        ("3 covariates", "~ x + a + b + c", 16, 20_000, {}),
        ("Poisson", "~ x + a + b", 60, 3000, {"family": "poisson"}),
        ("20 clusters in blocks", "~ x + a | block", 400, 3000, {"groups": "site"}),
        ("the same, Poisson", "~ x + a | block", 400, 500, {"groups": "site", "family": "poisson"}),
        ("two absorbed factors", "~ x | block + other", 400, 100, {"family": "poisson"}),
    ):
        site = np.arange(n) % 20
        data = pd.DataFrame(rng.normal(size=(n, 3)), columns=[*"abc"])
        data = data.assign(x=site % 2, site=site, block=site // 4, other=rng.integers(0, 30, n))
        fit = partial(analyse, formula, data, "x", 1999, responses=rng.poisson(50, (n, m)))
        fits = [partial(fit, score=x, **options) for x in ("leverage-adjusted", "studentized")]
        times, (mine, usual) = race(*fits, repeats=3), map(peak_bytes, fits)
        work = f"leverage-adjusted, {work}, {n} x {m:,}, {mine / usual:.2f} times the memory"
        yield work, "the studentized score", *times


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def covariates(folder: Path, count: int) -> Iterator[Row]:
    from nilearn.mass_univariate import permuted_ols

    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(200, 1 + count)), rng.normal(size=(200, 20_000))
    data = pd.DataFrame(x).add_prefix("x")
    fit = partial(analyse, "~ " + " + ".join(data), data, "x0", 999, responses=y)
    peer = partial(permuted_ols, x[:, :1], y, x[:, 1:], n_perm=999, random_state=0, verbose=0)
    work = f"200 x 20,000, {count} covariates, 999 flips"
    yield from both_scores(work, fit, "nilearn permuted_ols", peer, 1)


def few_covariates(folder: Path) -> Iterator[Row]:
    return covariates(folder, 3)


def many_covariates(folder: Path) -> Iterator[Row]:
    return covariates(folder, 20)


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


def crossed(n: int, levels: tuple[int, int], m: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a design of two factors that meet at random, and its responses."""
    rng = np.random.default_rng(0)
    a, b = (rng.integers(0, count, n) for count in levels)
    y = pd.DataFrame(rng.normal(size=(n, m))).add_prefix("y")
    return pd.DataFrame({"x": rng.normal(size=n), "a": a, "b": b}), y


def feols(data: pd.DataFrame, y: pd.DataFrame, vcov: str | dict = "hetero") -> partial:
    """Return pyfixest's fits of all responses, once a small one has compiled its code."""
    import pyfixest

    data = data.join(y)
    pyfixest.feols("y0 ~ x | a + b", data[:2000].assign(a=data["a"] % 9, b=data["b"] % 7), vcov)
    return partial(pyfixest.feols, " + ".join(y) + " ~ x | a + b", data, vcov, lean=True)


def two_factors(folder: Path) -> Iterator[Row]:
    data, y = crossed(20_000, (600, 400), 20)
    work = "600 and 400 absorbed levels, 20,000 x 20, 999 flips"
    mine = partial(ours, "~ x | a + b", data, "x", 999, 2, responses=y)
    yield work, "pyfixest feols, no resampling", mine(), seconds(feols(data, y), 2)
    theirs = seconds(feols(data, y, {"CRV1": "a"}), 2)
    yield "the same, clustered by the first", "pyfixest feols", mine(groups="a"), theirs


def many_responses(folder: Path) -> Iterator[Row]:
    data, y = crossed(20_000, (600, 400), 1000)
    mine = ours("~ x | a + b", data, "x", 999, 1, responses=y, score="jackknife")
    # A formula of 1,000 responses is too long for pyfixest's parser.
    theirs = sum(seconds(feols(data, part), 1) for part in _hundreds(y))
    work = "600 and 400 absorbed levels, 20,000 x 1,000, jackknife, 999 flips"
    yield work, "pyfixest feols, no resampling", mine, theirs


def _hundreds(y: pd.DataFrame) -> Iterator[pd.DataFrame]:
    for start in range(0, y.shape[1], 100):
        yield y.iloc[:, start : start + 100].set_axis(y.columns[:100], axis=1)


def large_factors(folder: Path) -> Iterator[Row]:
    data, y = crossed(1_000_000, (100_000, 50_000), 1)
    mine = partial(ours, "~ x | a + b", data, "x", 999, 1, responses=y, score="jackknife")
    work = "100,000 and 50,000 absorbed levels, 1,000,000 rows, jackknife, 999 flips"
    yield work, "pyfixest feols, no resampling", mine(), seconds(feols(data, y), 1)
    theirs = seconds(feols(data, y, {"CRV1": "b"}), 1)
    yield "the same, clustered by the second", "pyfixest feols", mine(groups="b"), theirs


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
        image,
        image_mne,
        leverage_adjusted,
        few_covariates,
        many_covariates,
        pickrell,
        illinois,
        two_factors,
        many_responses,
        large_factors,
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
