"""Error and power of the jackknife score: chained units, large factors and two-way clusters.

    python benchmarks/jackknife.py [--only PART ...] [--designs 8] [--seed 1000]

Each design is drawn several times, with 50 families of 20 null responses each time. The error is
the share of families with a discovery at alpha 0.1. The power is that of one more response, whose
effect is six times the true standard deviation of its estimate. Many families are fitted at once
and then cut apart, so the skew correction, which would pool them, is off.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import sm_fdx
from sm_fdx._glm import omission

ALPHA, T_RATIO, FAMILIES, SIZE = 0.1, 6, 50, 20


@dataclass
class Design:
    """`shocks` pairs each row's code with the factor by which that code's noise reaches the row."""

    data: pd.DataFrame
    absorbed: str
    groups: Any
    shocks: list[tuple[Any, Any]] = field(default_factory=list)
    spread: Any = 1.0
    skewed: bool = False

    def noise(self, rng: np.random.Generator, m: int) -> np.ndarray:
        draw = rng.standard_exponential if self.skewed else rng.standard_normal
        found = np.zeros((len(self.data), m))
        for codes, size in [(np.arange(len(found)), self.spread), *self.shocks]:
            drawn = draw((np.max(codes) + 1, m)) - self.skewed
            found += drawn[np.asarray(codes)] * np.reshape(np.asarray(size), (-1, 1))
        return found

    def fit(self, y: np.ndarray, seed: int) -> Any:
        formula = "~ x" + (self.absorbed and f" | {self.absorbed}")
        model = sm_fdx.glm(formula, self.data, responses=y, groups=self.groups)
        options = {"n_resamples": 199, "skew": "ignore", "n_jobs": 1, "progress": False}
        return model.fit("x", score="jackknife", rng=seed, **options)


def panel(units: int, periods: int) -> tuple[np.ndarray, np.ndarray]:
    return np.divmod(np.arange(units * periods), periods)


def movers(rng, states: int, share: float, shock: float, skewed: bool = False) -> Design:
    person, year = panel(400, 4)
    first, second = rng.choice(states, (2, 400), p=rng.dirichlet(np.full(states, 4.0)))
    moved = (rng.random(400) < share)[person] & (year >= rng.integers(1, 4, 400)[person])
    state = np.where(moved, second[person], first[person])
    x = (state % 2) * (year >= 2)
    data = pd.DataFrame({"person": person, "year": year, "state": state, "x": x})
    shocks = [(state * 4 + year, shock), (state, shock * year / 3)]
    return Design(data, "person + year", "state", shocks, skewed=skewed)


def rare_jobs(rng, states: int, shock: float) -> Design:
    state, year = rng.integers(0, states, 1500), rng.integers(0, 5, 1500)
    data = pd.DataFrame({"state": state, "year": year, "job": rng.zipf(1.4, 1500) % 200})
    data["x"] = (state % 3 == 0) * (year >= 2) * 1
    return Design(data, "state + year + job", "state", [(state * 5 + year, shock)])


def pupils(rng, classes: int, years: int, shock: float) -> Design:
    pupil, year = panel(15 * classes // years, years)
    room = year * (classes // years) + rng.integers(0, classes // years, len(year))
    data = pd.DataFrame({"pupil": pupil, "year": year, "room": room})
    data["x"] = rng.normal(size=classes)[room]
    return Design(data, "pupil + year", "room", [(room, shock)])


def workers(rng, share: float, groups: str | None, shock: float, noisy: float = 1.0) -> Design:
    """Workers in firms of very unequal sizes. The tested column varies by firm and year."""
    worker, year = panel(500, 4)
    first, second = rng.choice(150, (2, 500), p=rng.dirichlet(np.ones(150)))
    mover = (rng.random(500) < share)[worker]
    firm = np.where(
        mover & (year >= rng.integers(1, 4, 500)[worker]), second[worker], first[worker]
    )
    data = pd.DataFrame(
        {"worker": worker, "firm": firm, "x": rng.normal(size=(150, 4))[firm, year]}
    )
    shocks = [(firm * 4 + year if groups == "firm" else worker, shock * (1 + year) / 2)]
    return Design(data, "worker + firm", groups, shocks, np.where(mover, noisy, 1.0))


def sparse_cells(rng, rows_a_level: int, groups: str | None, shock: float) -> Design:
    """Two factors that meet at random, and rows that are noisier the larger the tested column."""
    a, b = (rng.integers(0, 2000 // size, 2000) for size in (rows_a_level, 2 * rows_a_level))
    data = pd.DataFrame({"a": a, "b": b, "c": np.arange(2000) % 60})
    data["x"] = rng.normal(size=2000) + rng.normal(size=60)[data["c"]]
    return Design(data, "a + b", groups, [(data["c"], shock)], 0.5 + np.abs(data["x"]) / 2)


def two_ways(
    rng, firms: int, years: int, shocks: tuple[float, float], x: str, skewed: bool = False
) -> Design:
    """With ``x="law"`` both ways are absorbed, and the shocks are trends and loadings."""
    firm, year = panel(firms, years)
    kept = rng.random(len(firm)) < 0.85
    firm, year = firm[kept], year[kept]
    by_firm, by_year = rng.normal(size=firms)[firm], rng.normal(size=years)[year]
    columns = {
        "firm": firm % 2,
        "year": by_year,
        "both": by_firm + by_year + rng.normal(size=len(firm)),
        "law": (firm % 2) * (year >= years // 2),
    }
    data = pd.DataFrame({"firm": firm, "year": year, "x": columns[x]})
    reach = (2 * year / years, 1.5 * (firm % 2)) if x == "law" else (1.0, 1.0)
    both = [(firm, shocks[0] * reach[0]), (year, shocks[1] * reach[1])]
    return Design(data, "firm + year" * (x == "law"), ["firm", "year"], both, skewed=skewed)


def run(make: Callable[..., Design], approximate: bool, seed: int) -> list[float]:
    """Return our error and power, those of the t-ratio under Šidák's rule, and the warnings."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    design = make(rng)
    with mock.patch.object(omission, "FEW_LEVELS", 0 if approximate else omission.FEW_LEVELS):
        null = design.fit(design.noise(rng, FAMILIES * SIZE), seed)
        effect = T_RATIO * null.params.loc["x"].std() * design.data[["x"]].to_numpy()
        true = design.fit(design.noise(rng, FAMILIES) + effect, seed)
        largest = null.resampled_statistics().reshape(-1, FAMILIES, SIZE).max(axis=2)
        own = true.resampled_statistics()
    found = [
        ((largest >= largest[0]).mean(axis=0) <= ALPHA).mean(),
        ((np.maximum(largest, own) >= own[0]).mean(axis=0) <= ALPHA).mean(),
    ]
    ways = [design.data[way].nunique() for way in np.atleast_1d(design.groups) if way]
    limit = stats.t.isf((1 - (1 - ALPHA) ** (1 / SIZE)) / 2, min(ways, default=10**6) - 1)
    beyond = [(x.params.loc["x"] / x.bse.loc["x"]).abs().to_numpy() > limit for x in (null, true)]
    found += [beyond[0].reshape(FAMILIES, SIZE).any(axis=1).mean(), beyond[1].mean()]
    return [*found, any(x.kind == "power" for x in true.notices)]


def chained() -> Iterator[tuple[str, Callable[..., Design]]]:
    for states, share in (40, 0.05), (16, 0.05), (40, 0.3), (16, 0.5):
        for shock in 0, 0.5:
            name = f"{share:.0%} movers, {states} states, shocks {shock}"
            yield name, partial(movers, states=states, share=share, shock=shock)
    yield "the same, skewed", partial(movers, states=16, share=0.5, shock=0.5, skewed=True)
    for states, shock in (45, 0), (45, 0.5), (15, 0.5):
        yield (
            f"rare jobs, {states} states, shocks {shock}",
            partial(rare_jobs, states=states, shock=shock),
        )
    for classes, years, shock in (80, 2, 0), (80, 2, 0.5), (24, 2, 0.5), (60, 3, 0.5):
        name = f"pupils, {classes} classes, {years} years, shocks {shock}"
        yield name, partial(pupils, classes=classes, years=years, shock=shock)


def large() -> Iterator[tuple[str, Callable[..., Design]]]:
    for share, groups, shock, noisy in (
        (0.1, None, 0, 3),
        (0.1, "firm", 0.7, 1),
        (0.6, "firm", 0.7, 3),
        (0.6, "worker", 0.7, 1),
    ):
        name = f"workers in firms, {share:.0%} movers, by {groups or 'row'}"
        yield name, partial(workers, share=share, groups=groups, shock=shock, noisy=noisy)
    for size, groups in (2, None), (2, "c"), (5, None), (5, "c"):
        name = f"{size} and {2 * size} rows a level, by {'cluster' if groups else 'row'}"
        yield name, partial(sparse_cells, rows_a_level=size, groups=groups, shock=bool(groups))


def crossed() -> Iterator[tuple[str, Callable[..., Design]]]:
    shocks = {"neither": (0, 0), "firms": (0.7, 0), "years": (0, 0.7), "both": (0.7, 0.7)}
    shocks["years, weakly"] = 0, 0.2
    for firms, years, x, names in (
        (50, 10, "both", shocks),
        (50, 10, "firm", ["both"]),
        (50, 10, "year", ["years", "years, weakly"]),
        (50, 10, "law", ["firms", "both"]),
        (100, 5, "both", ["firms", "both"]),
        (30, 30, "both", ["neither", "years", "both"]),
        (60, 25, "law", ["both"]),
    ):
        for name in names:
            make = partial(two_ways, firms=firms, years=years, shocks=shocks[name], x=x)
            yield f"{firms} by {years}, x by {x}, shocks in {name}", make
    yield "the same, skewed", partial(make, skewed=True)


def main() -> None:
    parts = {part.__name__: part for part in (chained, large, crossed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--designs", type=int, default=8, help="draws of each design")
    parser.add_argument("--seed", type=int, default=1000)
    args = parser.parse_args()
    print("| design | error | power | the t-ratio's error | its power | warned of power |")
    print("|---|---|---|---|---|---|")
    for part in args.only:
        for name, make in parts[part]():
            for approximate in (False, True) if part == "large" else (False,):
                seeds = range(args.seed, args.seed + args.designs)
                found = np.mean([run(make, approximate, seed) for seed in seeds], axis=0)
                cells = " | ".join(f"{x:.2f}" for x in found)
                print(f"| {name}{', approximate' * approximate} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
