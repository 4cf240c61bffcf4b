"""The designs on which benchmarks/scores.py compares the scores."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import sm_fdx

#: How many null responses make a family.
SIZE = 30


@dataclass
class Design:
    """`shocks` pairs each row's code with the factor by which that code's noise reaches the row.

    The tested term is `x`. `mean` is that of a Poisson or binomial response without noise. The
    rows' own noise, but no shock, has this `correlation` within each family of `SIZE` responses.
    """

    data: pd.DataFrame
    absorbed: str
    groups: Any
    shocks: list[tuple[Any, Any]] = field(default_factory=list)
    spread: Any = 1.0
    skewed: bool = False
    weights: Any = None
    family: str = "gaussian"
    mean: float = 0.0
    missing: float = 0.0
    correlation: float = 0.0

    def noise(self, rng: np.random.Generator, m: int) -> np.ndarray:
        draw = rng.standard_exponential if self.skewed else rng.standard_normal
        total = np.zeros((len(self.data), m))
        for i, (codes, size) in enumerate([(np.arange(len(total)), self.spread), *self.shocks]):
            drawn = draw((np.max(codes) + 1, m)) - self.skewed
            if i == 0 and (rho := self.correlation):
                common = rng.standard_normal(drawn.shape)[:, np.arange(m) // SIZE]
                drawn = np.sqrt(1 - rho) * drawn + np.sqrt(rho) * common
            total += drawn[np.asarray(codes)] * np.reshape(np.asarray(size), (-1, 1))
        return total

    def responses(self, rng: np.random.Generator, m: int, coefficient: float = 0.0) -> np.ndarray:
        """Draw `m` responses. The effect on a factor is that of its last level."""
        x = self.data["x"]
        x = (x == x.max() if x.dtype.kind not in "biuf" else x).to_numpy(float)[:, None]
        y, effect = self.noise(rng, m), coefficient * (x - x.mean())
        if self.family == "gaussian":
            y += effect
        elif self.family == "binomial":
            y = rng.binomial(1, special.expit(special.logit(self.mean) + y / 2 + effect)) * 1.0
        else:
            y = self.mean * np.exp(y / 2 + effect.clip(-9, 9))
            y = y if self.family == "gamma" else rng.poisson(y) * 1.0
        return np.where(rng.random(y.shape) < self.missing, np.nan, y) if self.missing else y

    def fit(self, y: np.ndarray, seed: int, **options: Any) -> Any:
        columns = [name for name in self.data if name == "x" or name.startswith("z")]
        formula = "~ " + " + ".join(columns) + (self.absorbed and f" | {self.absorbed}")
        inputs = {"groups": self.groups, "var_weights": self.weights, "family": self.family}
        model = sm_fdx.glm(formula, self.data, responses=y, **inputs)
        options |= {"n_resamples": 199, "n_jobs": 1, "progress": False}
        return model.fit("x", rng=seed, **options)


Designs = Iterator[tuple[str, Callable[..., Design]]]


def rows(rng, n: int, x: str, covariates: int = 0, unequal: float = 0.0) -> Design:
    """Independent rows. With `unequal`, the log of their spread rises with the tested column."""
    order = rng.permutation(n)
    columns = {
        "halves": order % 2,
        "a fifth": (order < n // 5) * 1,
        "three": (order < 3) * 1,
        "dose": np.array([0, 0, 1, 2, 4, 12])[order % 6],
        "lognormal": rng.lognormal(size=n),
        "three arms": np.array(list("abc"))[order % 3],
        "four unequal arms": np.array(list("aaabbcd"))[order % 7],
    }
    data = pd.DataFrame(rng.standard_t(5, size=(n, covariates))).add_prefix("z")
    ranks = np.unique(columns[x], return_inverse=True)[1]
    spread = np.exp(unequal * (ranks / ranks.max() - 0.5))
    return Design(data.assign(x=columns[x]), "", None, spread=spread)


def clusters(rng, count: int, x: str, covariates: int = 0, block: int = 0, **more: Any) -> Design:
    """Clusters of unequal sizes that are assigned whole, in blocks of `block` if that is given."""
    whole = rows(rng, count, x, covariates, **more)
    if block:
        whole.data = whole.data.sort_values("x").assign(block=np.arange(count) % (count // block))
    cluster = np.repeat(np.arange(count), 2 + rng.lognormal(1.3, 0.7, count).astype(int))
    data = whole.data.iloc[cluster].assign(cluster=cluster).reset_index(drop=True)
    spread = whole.spread[whole.data.index][cluster]
    return Design(data, "block" * bool(block), "cluster", [(cluster, 0.6 * spread)], spread)


def staggered(rng, states: int, treated: int) -> Design:
    """A law that some states adopt in different years, with a trend of each state's own."""
    state, year = panel(states, 8)
    x = (state < treated) & (year >= rng.integers(2, 7, states)[state])
    data = pd.DataFrame({"state": state, "year": year, "x": x * 1})
    return Design(data, "state + year", "state", [(state, year / 4)])


def changed(make: Callable[..., Design], **fields: Any) -> Callable[..., Design]:
    return lambda rng: replace(make(rng), **fields)


def weighted(make: Callable[..., Design], precision: bool) -> Callable[..., Design]:
    """Give lognormal weights, which are the rows' precisions or else sampling weights."""

    def draw(rng) -> Design:
        design = make(rng)
        weights = rng.lognormal(0, 0.9, len(design.data))
        return replace(design, weights=weights, spread=design.spread / weights ** (precision / 2))

    return draw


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


def small() -> Designs:
    crowded = partial(rows, n=24, x="halves", covariates=7)
    blocks = partial(clusters, count=16, x="halves", block=4)
    dose = partial(rows, n=24, x="dose", covariates=3)
    yield "12 rows, 3 covariates", partial(rows, n=12, x="halves", covariates=3)
    yield "24 rows, 7 covariates", crowded
    yield "30 rows, 17 covariates", partial(rows, n=30, x="halves", covariates=17)
    yield "24 rows, a dose", dose
    yield "the same, variance rising with it", partial(dose, unequal=1)
    yield "30 rows, a lognormal column", partial(rows, n=30, x="lognormal", covariates=2)
    for unequal, words in (0, ""), (0.7, ", the few more variable"):
        for x in "a fifth", "three":
            make = partial(rows, n=30, x=x, covariates=2, unequal=unequal)
            yield f"30 rows, {x} treated{words}", make
    yield "24 rows, precision weights", weighted(partial(crowded, covariates=4), True)
    yield "24 rows, sampling weights", weighted(partial(crowded, covariates=4), False)
    yield "24 rows, 7 covariates, skewed", changed(crowded, skewed=True)
    yield "24 rows, a dose, skewed", changed(dose, skewed=True)
    yield "24 rows, 7 covariates, 15% missing", changed(crowded, missing=0.15)
    yield "24 rows, three arms", partial(crowded, x="three arms", covariates=5)
    yield "35 rows, four unequal arms", partial(rows, n=35, x="four unequal arms", covariates=6)
    yield "10 clusters, 2 covariates", partial(clusters, count=10, x="halves", covariates=2)
    yield "16 clusters in blocks of 4", blocks
    yield "the same, skewed", changed(blocks, skewed=True)
    yield "the same, sampling weights", weighted(blocks, False)
    yield "24 clusters, three arms, blocks of 6", partial(blocks, count=24, x="three arms", block=6)
    yield "18 clusters, a dose", partial(clusters, count=18, x="dose", covariates=2)
    for x in "a fifth", "three":
        yield f"25 clusters, {x} treated", partial(clusters, count=25, x=x, covariates=2)
    yield "the same, the few more variable", partial(clusters, count=25, x=x, unequal=0.7)
    for states, treated in (12, 6), (30, 4):
        make = partial(staggered, states=states, treated=treated)
        yield f"{treated} of {states} states adopt a law", make


def families() -> Designs:
    shapes = {
        "40 rows, 8 covariates": partial(rows, n=40, x="halves", covariates=8),
        "48 rows, a dose": partial(rows, n=48, x="dose", covariates=4),
        "45 rows, three arms": partial(rows, n=45, x="three arms", covariates=6),
        "16 clusters in blocks of 4": partial(clusters, count=16, x="halves", block=4),
    }
    kinds = ("poisson", 8), ("poisson", 0.7), ("negbin", 8), ("gamma", 1), ("binomial", 0.4)
    for family, mean in kinds:
        for name, make in shapes.items():
            yield f"{family} of mean {mean}, {name}", changed(make, family=family, mean=mean)


def chained() -> Designs:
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
    for classes, years, shock in (80, 2, 0), (80, 2, 0.5), (24, 2, 0.5), (60, 3, 0.5), (48, 4, 0.5):
        name = f"pupils, {classes} classes, {years} years, shocks {shock}"
        yield name, partial(pupils, classes=classes, years=years, shock=shock)


def large() -> Designs:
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


def crossed() -> Designs:
    shocks = {"neither": (0, 0), "firms": (0.7, 0), "years": (0, 0.7), "both": (0.7, 0.7)}
    shocks["years, weakly"] = 0, 0.2
    for firms, years, x, names in (
        (50, 10, "both", shocks),
        (50, 10, "firm", ["both"]),
        (50, 10, "year", ["years", "years, weakly"]),
        (50, 10, "law", ["firms", "both"]),
        (100, 5, "both", ["firms", "both"]),
        (100, 5, "firm", ["firms"]),
        (12, 12, "both", ["firms", "years", "both"]),
        (20, 8, "firm", ["firms"]),
        (20, 8, "law", ["both"]),
        (30, 30, "both", ["neither", "years", "both"]),
        (40, 15, "law", ["both"]),
    ):
        for name in names:
            make = partial(two_ways, firms=firms, years=years, shocks=shocks[name], x=x)
            yield f"{firms} by {years}, x by {x}, shocks in {name}", make
    yield "the same, skewed", partial(make, skewed=True)
    by_firm = partial(two_ways, firms=50, years=10, shocks=(0.7, 0), x="firm")
    both = partial(two_ways, firms=20, years=20, shocks=(0.7, 0.7), x="both")
    for name, base in ("50 by 10, x by firm", by_firm), ("20 by 20, x by both", both):
        for rho in 0.6, 0.9:
            yield f"{name}, with row noise correlated by {rho}", changed(base, correlation=rho)
        yield f"{name}, with rare events", changed(base, family="binomial", mean=0.05)
