"""Small designs that each check must catch, or pass.

Each takes a random generator and every response's effect, 0 or 1, and returns the arguments of
`sm_fdx.glm`, with those of `fit` under ``"fit"``.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, log_ndtr

import sm_fdx


def two_groups(rng: np.random.Generator, n: int, small: int) -> pd.DataFrame:
    """Return a group indicator, and a nuisance covariate that is correlated with it."""
    x = (np.arange(n) < small).astype(float)
    return pd.DataFrame({"x": x, "z": 0.5 * x + rng.normal(size=n)})


def predictor(data: pd.DataFrame, effects: np.ndarray, size: float) -> np.ndarray:
    return size * np.outer(data["x"], effects) + 0.5 * data[["z"]].to_numpy()


def study(data: pd.DataFrame, y: np.ndarray, formula: str = "~ x + z", **options) -> dict:
    return {"formula": formula, "data": data, "responses": y, **options}


def correlated(rng: np.random.Generator, n: int, m: int, rho: float) -> np.ndarray:
    return np.sqrt(1 - rho) * rng.normal(size=(n, m)) + np.sqrt(rho) * rng.normal(size=(n, 1))


def normal(rng, effects, *, n, small, size, sd=(1, 1), skewed=False, rho=0.0):
    data, noise = two_groups(rng, n, small), correlated(rng, n, len(effects), rho)
    noise = np.exp(noise) if skewed else noise
    y = predictor(data, effects, size) + noise * np.where(data[["x"]] == 1, *sd)
    return study(data, y)


def draw_counts(rng: np.random.Generator, mean: np.ndarray, dispersion: float) -> np.ndarray:
    return rng.poisson(mean * rng.gamma(1 / dispersion, dispersion, mean.shape))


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


def clusters(rng, effects, *, count, treated, size):
    cluster = np.repeat(np.arange(count), rng.integers(3, 16, count))
    x = cluster < treated
    data = pd.DataFrame({"x": x * 1.0, "z": rng.normal(size=len(x)), "cluster": cluster})
    y = predictor(data, effects, size) + rng.normal(size=(len(x), len(effects)))
    y += 0.6 * rng.normal(size=(count, len(effects)))[cluster]
    return study(data, y, groups="cluster")


def blocks(rng, effects, *, count, rows, size):
    block = np.repeat(np.arange(count), rows)
    data = pd.DataFrame({"x": np.arange(len(block)) % 2 * 1.0, "block": block})
    eta = size * np.outer(data["x"], effects) + 0.5 * rng.normal(size=(count, len(effects)))[block]
    return study(data, eta + rng.normal(size=eta.shape), "~ x + C(block)")


def covariates(rng, effects, *, n, count, size):
    data = two_groups(rng, n, n // 2)
    data[[f"z{j}" for j in range(count - 1)]] = rng.normal(size=(n, count - 1))
    y = predictor(data, effects, size) + rng.normal(size=(n, len(effects)))
    return study(data, y, "~ " + " + ".join(data))


def four_arms(rng, effects, *, n, size):
    data = two_groups(rng, n, n // 4)
    y = predictor(data, effects, size) + rng.normal(size=(n, len(effects)))
    return study(data.assign(x=pd.Categorical(np.arange(n) * 4 // n)), y)


def instrumented(rng, effects, *, n, strength, size):
    data, confounder = two_groups(rng, n, n // 2).rename(columns={"x": "offer"}), rng.normal(size=n)
    data["x"] = strength * data["offer"] + confounder
    y = predictor(data, effects, size) + 0.6 * confounder[:, None]
    return study(data, y + 0.8 * rng.normal(size=y.shape), "~ z | x ~ offer")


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


_UNEQUAL = {"n": 40, "size": 1.0, "dispersions": (1.0, 0.1)}
SCENARIOS = {
    "normal, 20 (10)": partial(normal, n=20, small=10, size=1.8),
    "normal, 60 (12)": partial(normal, n=60, small=12, size=1.2),
    "normal, one group 3 sd, 60 (30)": partial(normal, n=60, small=30, size=2.1, sd=(3, 1)),
    "normal, small group 3 sd, 60 (12)": partial(normal, n=60, small=12, size=3.2, sd=(3, 1)),
    "log-normal errors, 60 (12)": partial(normal, n=60, small=12, size=2.2, skewed=True),
    "binary, 100 (50)": partial(binary, n=100, small=50, size=1.5, rates=(0.2, 0.5)),
    "binary, rare, 200 (20)": partial(binary, n=200, small=20, size=1.8, rates=(0.05, 0.15)),
    "correlated responses (0.5), 40 (20)": partial(normal, n=40, small=20, size=1.0, rho=0.5),
    "joint test of 4 arms, 60 (15)": partial(four_arms, n=60, size=1.2),
    "30 clusters (15)": partial(clusters, count=30, treated=15, size=1.0),
    "12 clusters (6)": partial(clusters, count=12, treated=6, size=2.1),
    "15 matched pairs, normal": partial(blocks, count=15, rows=2, size=1.4),
    "12 covariates, 60 (30)": partial(covariates, n=60, count=12, size=1.0),
    "dispersion 1 against 0.1, 40 (20)": partial(unequal_counts, **_UNEQUAL),
    "exponential, one sample, 30": partial(
        exponential, n=30, small=30, size=0.6, formula="~ 0 + x"
    ),
    "equal dispersion, 40 (20)": partial(unequal_counts, n=40, size=0.8, dispersions=(0.3, 0.3)),
    "dispersion 1 against 0.1 in half, 40 (20)": partial(unequal_counts, **_UNEQUAL, share=0.5),
    "dispersion 1 against 0.1, either way, 40 (20)": partial(
        unequal_counts, **_UNEQUAL, swapped=0.5
    ),
    "interaction in overdispersed counts, 60": partial(interaction, n=60, size=1.0),
    "interaction in negbin counts, 60": partial(interaction, n=60, size=1.0, family="negbin"),
    "strong instrument, 200": partial(instrumented, n=200, strength=1.5, size=0.5),
    "weak instrument, 200": partial(instrumented, n=200, strength=0.15, size=3.0),
    "two noisy untested arms, 160 (40)": partial(
        arms, n=160, size=0.9, test="x[T.b]", sd=(1, 1, 4, 4)
    ),
}


def model_of(scenario, m=200, share=0.0):
    """Return the model of a scenario or its name, and its arguments of `fit`."""
    scenario = SCENARIOS.get(scenario, scenario)
    arguments = scenario(np.random.default_rng(0), 1.0 * (np.arange(m) < share * m))
    options = {"test": "x", "rng": 0, "n_resamples": 99, **arguments.pop("fit", {})}
    return sm_fdx.glm(**arguments), options


def fit_once(scenario, m=200, share=0.0, **options):
    model, defaults = model_of(scenario, m, share)
    return model.fit(**{**defaults, **options})


def warned(res, words):
    return any(words in line for line in res.warnings)


def corrected(res):
    return any("corrected for a skew" in line for line in res.notes)
