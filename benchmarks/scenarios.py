"""Simulated studies for checking the error rate of the whole pipeline.

A scenario takes a random generator and each response's effect, 0 or 1, and returns the
arguments of `sm_fdx.glm`, with those of `fit` under ``"fit"``. The tested term is ``x`` unless
those name another.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, log_ndtr

Scenario = Callable[[np.random.Generator, np.ndarray], dict[str, Any]]


def two_groups(rng: np.random.Generator, n: int, small: int) -> pd.DataFrame:
    """Return a group indicator, and a nuisance covariate that is correlated with it."""
    x = (np.arange(n) < small).astype(float)
    return pd.DataFrame({"x": x, "z": 0.5 * x + rng.normal(size=n)})


def predictor(data: pd.DataFrame, effects: np.ndarray, size: float) -> np.ndarray:
    return size * np.outer(data["x"], effects) + 0.5 * data[["z"]].to_numpy()


def study(data: pd.DataFrame, y: np.ndarray, formula: str = "~ x + z", **options: Any) -> dict:
    return {"formula": formula, "data": data, "responses": y, **options}


def fitted(scenario: Scenario, **options: Any) -> Scenario:
    """Return the scenario with these arguments of `fit`."""
    return partial(_with_options, scenario=scenario, options=options)


def _with_options(rng, effects, *, scenario, options):
    found = scenario(rng, effects)
    return {**found, "fit": {**found.get("fit", {}), **options}}


def correlated(rng: np.random.Generator, n: int, m: int, rho: float) -> np.ndarray:
    return np.sqrt(1 - rho) * rng.normal(size=(n, m)) + np.sqrt(rho) * rng.normal(size=(n, 1))


def normal(rng, effects, *, n, small, size, sd=(1, 1), skewed=False, rho=0.0, missing=0.0):
    data, noise = two_groups(rng, n, small), correlated(rng, n, len(effects), rho)
    noise = np.exp(noise) if skewed else noise
    y = predictor(data, effects, size) + noise * np.where(data[["x"]] == 1, *sd)
    y[rng.random(y.shape) < missing * rng.random(len(effects))] = np.nan
    return study(data, y)


def draw_counts(rng: np.random.Generator, mean: np.ndarray, dispersion: float) -> np.ndarray:
    return rng.poisson(mean * rng.gamma(1 / dispersion, dispersion, mean.shape))


def counts(rng, effects, *, n, small, size, means, dispersions, family="poisson"):
    data, m = two_groups(rng, n, small), len(effects)
    mean = np.exp(predictor(data, effects, size) + rng.uniform(*np.log(means), m))
    return study(data, draw_counts(rng, mean, rng.uniform(*dispersions, m)), family=family)


def unequal_counts(rng, effects, *, n, size, dispersions, share=1.0, swapped=0.0, **model):
    """A `share` of the responses have one dispersion in each group; some have them `swapped`."""
    data, m = two_groups(rng, n, n // 2), len(effects)
    first = (data[["x"]].to_numpy() == 1) != (rng.random(m) < swapped)
    dispersion = np.where(first & (rng.random(m) < share), *dispersions)
    mean = np.exp(size * np.outer(data["x"], effects) + rng.uniform(*np.log([20, 200]), m))
    return study(data, draw_counts(rng, mean, dispersion), "~ x", **{"family": "poisson", **model})


def exponential(rng, effects, *, n, small, size, sd=(1, 1), rho=0.0, formula="~ x"):
    data, noise = two_groups(rng, n, small), correlated(rng, n, len(effects), rho)
    noise = (-log_ndtr(noise) - 1) * np.where(data[["x"]] == 1, *sd)
    y = predictor(data, effects, size) if "z" in formula else size * np.outer(data["x"], effects)
    return study(data, y + noise, formula)


def interaction(rng, effects, *, n, size, family="poisson"):
    """The product `x` of a group and a covariate that both raise the mean, and so the spread."""
    data = pd.DataFrame({"u": np.arange(n) % 2, "z": rng.normal(size=n)})
    data["x"] = data["u"] * data["z"]
    eta = size * np.outer(data["x"], effects) + (2 + data["u"] + data["z"]).to_numpy()[:, None]
    return study(data, draw_counts(rng, np.exp(eta), 0.5), "~ u + z + x", family=family)


def binary(rng, effects, *, n, small, size, rates):
    data, rate = two_groups(rng, n, small), rng.uniform(*rates, len(effects))
    chance = expit(predictor(data, effects, size) + np.log(rate / (1 - rate)))
    return study(data, rng.binomial(1, chance), family="binomial")


def clusters(rng, effects, *, count, treated, size, paired=False, described=0):
    cluster = np.repeat(np.arange(count), rng.integers(3, 16, count))
    x = cluster % 2 == 0 if paired else cluster < treated
    data = pd.DataFrame({"x": x * 1.0, "z": rng.normal(size=len(x)), "cluster": cluster})
    y = predictor(data, effects, size) + rng.normal(size=(len(x), len(effects)))
    y += 0.6 * rng.normal(size=(count, len(effects)))[cluster]
    formula = "~ x + z + C(cluster // 2)" if paired else "~ x + z"
    for j in range(described):
        data[f"c{j}"], formula = rng.normal(size=count)[cluster], f"{formula} + c{j}"
    return study(data, y, formula, groups="cluster")


def blocks(rng, effects, *, count, rows, size, family="gaussian", observed=None):
    block = np.repeat(np.arange(count), rows)
    data = pd.DataFrame({"x": np.arange(len(block)) % 2 * 1.0, "block": block})
    eta = size * np.outer(data["x"], effects) + 0.5 * rng.normal(size=(count, len(effects)))[block]
    y = (
        eta + rng.normal(size=eta.shape)
        if family == "gaussian"
        else draw_counts(rng, 20 * np.exp(eta), 0.1)
    )
    if observed:
        y[np.arange(len(block)) % rows >= observed] = np.nan
    return study(data, y, "~ x + C(block)", family=family)


def covariates(rng, effects, *, n, count, size):
    data = two_groups(rng, n, n // 2)
    data[[f"z{j}" for j in range(count - 1)]] = rng.normal(size=(n, count - 1))
    y = predictor(data, effects, size) + rng.normal(size=(n, len(effects)))
    return study(data, y, "~ " + " + ".join(data))


def four_arms(rng, effects, *, n, size):
    data = two_groups(rng, n, n // 4)
    y = predictor(data, effects, size) + rng.normal(size=(n, len(effects)))
    return study(data.assign(x=pd.Categorical(np.arange(n) * 4 // n)), y)


def one_sample(rng, effects, *, n, size, skewed=False):
    noise = rng.normal(size=(n, len(effects)))
    noise = (np.exp(noise / 2) - np.exp(1 / 8)) / 0.6 if skewed else noise
    return study(pd.DataFrame({"x": np.ones(n)}), size * effects + noise, "~ 0 + x")


def panel(rng, effects, *, units, treated, size, family="gaussian", staggered=False):
    """Eight periods, with errors that follow each unit from one to the next."""
    periods, m = 8, len(effects)
    unit, period = np.divmod(np.arange(units * periods), periods)
    start = rng.integers(2, 7, units)[unit] if staggered else 4
    x = (unit < treated) & (period >= start)
    data = pd.DataFrame({"x": x * 1.0, "unit": unit, "period": period})
    noise = rng.normal(size=(units, periods, m))
    for t in range(1, periods):
        noise[:, t] = 0.7 * noise[:, t - 1] + np.sqrt(0.51) * noise[:, t]
    eta = size * np.outer(x, effects) + noise.reshape(-1, m)
    eta += rng.normal(size=(units, m))[unit] + rng.normal(size=(periods, m))[period]
    y = eta if family == "gaussian" else rng.poisson(10 * np.exp(0.4 * eta))
    return study(data, y, "~ x | unit + period", groups="unit", family=family)


def instrumented(rng, effects, *, n, strength, size):
    data, confounder = two_groups(rng, n, n // 2).rename(columns={"x": "offer"}), rng.normal(size=n)
    data["x"] = strength * data["offer"] + confounder
    y = predictor(data, effects, size) + 0.6 * confounder[:, None]
    return study(data, y + 0.8 * rng.normal(size=y.shape), "~ z | x ~ offer")


def subgroups(rng, effects, *, n, size):
    """All rows, and their halves by each of two traits."""
    found = normal(rng, effects, n=n, small=n // 2, size=size)
    found["data"][["sex", "old"]] = rng.integers(0, 2, (n, 2))
    return {**found, "by": ["all", "sex", "old"]}


def own_controls(rng, effects, *, n, size):
    """A list of formulas, of which each has one of three controls."""
    data, m = two_groups(rng, n, n // 2), len(effects)
    controls = rng.normal(size=(n, 3)) + 0.5 * data[["x"]].to_numpy()
    y = predictor(data, effects, size) + controls[:, np.arange(m) % 3] + rng.normal(size=(n, m))
    data = data.join([pd.DataFrame(controls).add_prefix("c"), pd.DataFrame(y).add_prefix("y")])
    return {"formula": [f"y{j} ~ x + z + c{j % 3}" for j in range(m)], "data": data}


def arms(rng, effects, *, n, size, test, sd=(1, 1, 1, 1)):
    """Four equal arms, each of which lies `size` above the last where there is an effect.

    The first quarter of the responses have the arms' `sd`.
    """
    arm = np.arange(n) % 4
    noise = rng.normal(size=(n, len(effects)))
    noise[:, : len(effects) // 4] *= np.take(sd, arm)[:, None]
    data = pd.DataFrame({"x": pd.Categorical(np.take(list("abcd"), arm))})
    return study(data, size * np.outer(arm, effects) + noise, "~ x", fit={"test": test})


def noisy_interaction(rng, effects, *, n, size):
    data = pd.DataFrame({"u": np.arange(n) % 2, "z": rng.normal(size=n)})
    data["x"], u, z = data["u"] * data["z"], *data.to_numpy().T[:, :, None]
    y = size * np.outer(data["x"], effects) + 3 * (u + z)
    return study(data, y + np.exp(z / 2) * rng.normal(size=y.shape), "~ u + z + x")


def shuffled(rng, effects, *, samples, table):
    """Real counts under random labels. Thinning one group's counts makes an effect."""
    y = table[:, rng.choice(table.shape[1], len(effects), replace=False)]
    data = samples.assign(x=rng.permutation(samples["sex"].to_numpy() == "male") * 1.0)
    y = rng.binomial(y, 0.55 ** np.outer(data["x"], effects))
    return study(data, y, "~ x", family="poisson", exposure="lib_size * norm_factor")


_COUNTS = {"n": 40, "small": 20, "size": 0.9, "means": (5, 200), "dispersions": (0.1, 0.6)}
_UNEQUAL = {"n": 40, "size": 1.0, "dispersions": (1.0, 0.1)}
_TWICE = {"n": 60, "small": 30, "size": 1.5, "sd": (2, 1)}

BASIC: dict[str, Scenario] = {
    "normal, 20 (10)": partial(normal, n=20, small=10, size=1.8),
    "normal, 60 (12)": partial(normal, n=60, small=12, size=1.2),
    "normal, one group 3 sd, 60 (30)": partial(normal, n=60, small=30, size=2.1, sd=(3, 1)),
    "normal, small group 3 sd, 60 (12)": partial(normal, n=60, small=12, size=3.2, sd=(3, 1)),
    "normal, large group 3 sd, 60 (12)": partial(normal, n=60, small=12, size=2.1, sd=(1, 3)),
    "log-normal errors, 60 (12)": partial(normal, n=60, small=12, size=2.2, skewed=True),
    "overdispersed as Poisson, 40 (20)": partial(counts, **_COUNTS),
    "sparse overdispersed as Poisson, 100 (20)": partial(
        counts, n=100, small=20, size=1.4, means=(0.2, 1), dispersions=(0.5, 2)
    ),
    "binary, 100 (50)": partial(binary, n=100, small=50, size=1.5, rates=(0.2, 0.5)),
    "binary, rare, 200 (20)": partial(binary, n=200, small=20, size=1.8, rates=(0.05, 0.15)),
    "correlated responses (0.5), 40 (20)": partial(normal, n=40, small=20, size=1.0, rho=0.5),
    "missing in different rows, 60 (30)": partial(normal, n=60, small=30, size=1.0, missing=0.5),
    "negbin, 40 (20)": partial(counts, **_COUNTS, family="negbin"),
    "joint test of 4 arms, 60 (15)": partial(four_arms, n=60, size=1.2),
    "30 clusters (15)": partial(clusters, count=30, treated=15, size=1.0),
    "12 clusters (6)": partial(clusters, count=12, treated=6, size=2.1),
    "30 clusters (15), 2 cluster covariates": partial(
        clusters, count=30, treated=15, size=1.0, described=2
    ),
    "20 clusters (10), 4 cluster covariates": partial(
        clusters, count=20, treated=10, size=1.4, described=4
    ),
    "40 clusters (3)": partial(clusters, count=40, treated=3, size=2.0),
    "12 matched pairs of clusters": partial(clusters, count=24, treated=12, size=1.3, paired=True),
    "15 matched pairs, normal": partial(blocks, count=15, rows=2, size=1.4),
    "15 matched pairs, counts": partial(blocks, count=15, rows=2, size=0.6, family="poisson"),
    "15 blocks of 4": partial(blocks, count=15, rows=4, size=0.9),
    "15 blocks of 4, 2 rows observed": partial(blocks, count=15, rows=4, size=1.4, observed=2),
    "12 covariates, 60 (30)": partial(covariates, n=60, count=12, size=1.0),
    "24 covariates, 60 (30)": partial(covariates, n=60, count=24, size=1.2),
    "one sample, 20": partial(one_sample, n=20, size=0.9),
}
SKEWED: dict[str, Scenario] = {
    "one sample, skewed, 20": partial(one_sample, n=20, size=0.9, skewed=True),
    "dispersion 1 against 0.1, 40 (20)": partial(unequal_counts, **_UNEQUAL),
    "dispersion 0.3 against 0.1, 40 (20)": partial(
        unequal_counts, n=40, size=0.7, dispersions=(0.3, 0.1)
    ),
    "exponential, small group 3 sd, 120 (30)": partial(
        exponential, n=120, small=30, size=2.0, sd=(3, 1)
    ),
    "exponential, one group 2 sd, 60 (30)": partial(exponential, **_TWICE),
    "exponential, one group 2 sd, correlated (0.5), 60 (30)": partial(
        exponential, **_TWICE, rho=0.5
    ),
    "exponential, one sample, 30": partial(
        exponential, n=30, small=30, size=0.6, formula="~ 0 + x"
    ),
    "equal dispersion, 40 (20)": partial(unequal_counts, n=40, size=0.8, dispersions=(0.3, 0.3)),
    "exponential, correlated (0.5), 60 (12)": partial(
        exponential, n=60, small=12, size=1.4, rho=0.5
    ),
    "dispersion 1 against 0.1 in half, 40 (20)": partial(unequal_counts, **_UNEQUAL, share=0.5),
    "dispersion 1 against 0.1, either way, 40 (20)": partial(
        unequal_counts, **_UNEQUAL, swapped=0.5
    ),
    "interaction in overdispersed counts, 60": partial(interaction, n=60, size=1.0),
    "interaction in overdispersed counts, 40": partial(interaction, n=40, size=1.2),
    "interaction in negbin counts, 60": partial(interaction, n=60, size=1.0, family="negbin"),
}
_PANEL = partial(panel, units=40, treated=20, size=1.1)
_NOISY_ARMS = partial(arms, n=160, size=0.9, test="x[T.b]", sd=(1, 1, 4, 4))
_PERMUTED = partial(fitted, resampling="permutation")
DESIGNS: dict[str, Scenario] = {
    "two-way panel, 40 units (20)": _PANEL,
    "two-way panel, staggered, 40 units (20)": partial(_PANEL, staggered=True),
    "two-way panel, 40 units (3)": partial(_PANEL, treated=3, size=2.5),
    "two-way panel, Poisson, 24 units (12)": partial(
        _PANEL, units=24, treated=12, family="poisson", size=1.8
    ),
    "strong instrument, 200": partial(instrumented, n=200, strength=1.5, size=0.5),
    "weak instrument, 200": partial(instrumented, n=200, strength=0.15, size=3.0),
    "5 overlapping subgroups, 120 (60)": partial(subgroups, n=120, size=1.0),
    "list of formulas, 60 (30)": partial(own_controls, n=60, size=1.1),
    "pairwise contrasts of 4 arms, 80 (20)": partial(arms, n=80, size=0.8, test="pairwise(x)"),
    "two noisy untested arms, 160 (40)": _NOISY_ARMS,
    "sandwich, two noisy untested arms, 160 (40)": fitted(_NOISY_ARMS, score="sandwich"),
    "sandwich, binary, rare, 200 (20)": fitted(BASIC["binary, rare, 200 (20)"], score="sandwich"),
    "one-sided, dispersion 1 against 0.1, 40 (20)": fitted(
        partial(unequal_counts, n=40, size=-1.2, dispersions=(1.0, 0.1)), alternative="less"
    ),
    "permuted, log-normal errors, 60 (12)": _PERMUTED(BASIC["log-normal errors, 60 (12)"]),
    "permuted, small group 3 sd, 60 (12)": _PERMUTED(BASIC["normal, small group 3 sd, 60 (12)"]),
    "permuted, interaction with growing spread, 100": _PERMUTED(
        partial(noisy_interaction, n=100, size=1.5)
    ),
    "permuted, dispersion 1 against 0.1, 40 (20)": _PERMUTED(partial(unequal_counts, **_UNEQUAL)),
    "permuted, 30 clusters (15)": _PERMUTED(BASIC["30 clusters (15)"]),
    "permuted, 40 clusters (3)": _PERMUTED(BASIC["40 clusters (3)"]),
    "permuted, two-way panel, 40 units (20)": _PERMUTED(_PANEL),
    "permuted, two-way panel, 40 units (3)": _PERMUTED(partial(_PANEL, treated=3, size=2.5)),
}
SCENARIOS = BASIC | SKEWED | DESIGNS
