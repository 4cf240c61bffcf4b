"""Ten scenarios on which no threshold and no constant of the skew correction was tuned.

They are of use only while that stays true: one that prompts a change belongs in `scenarios`.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from scenarios import Scenario, draw_counts, fitted, predictor, study, two_groups


def gamma_dose(rng, effects):
    data = pd.DataFrame({"x": rng.uniform(0, 2, 50), "z": rng.normal(size=50)})
    noise = (rng.gamma(2, size=(50, len(effects))) - 2) * (0.5 + data[["x"]].to_numpy())
    return study(data, predictor(data, effects, 2.0) + noise)


def tumours(rng, effects):
    data, m = two_groups(rng, 60, 40).assign(depth=rng.lognormal(0, 0.4, 60)), len(effects)
    mean = np.exp(predictor(data, effects, 0.9) + rng.uniform(0, 7, m)) * data[["depth"]].to_numpy()
    dispersion = rng.lognormal(-2.5, 0.5, m) * np.where(data[["x"]] == 1, rng.uniform(2, 6, m), 1)
    return study(data, draw_counts(rng, mean, dispersion), family="negbin", exposure="depth")


def skewed_clusters(rng, effects):
    cluster, m = np.repeat(np.arange(40), rng.integers(3, 9, 40)), len(effects)
    data = pd.DataFrame({"x": cluster % 2 * 1.0, "z": rng.normal(size=len(cluster))})
    shocks = (rng.exponential(size=(40, m)) - 1)[cluster] * (0.5 + data[["x"]].to_numpy())
    y = predictor(data, effects, 1.2) + shocks + rng.normal(size=shocks.shape)
    return study(data, y, groups=cluster)


def skewed_changes(rng, effects):
    data, m = pd.DataFrame({"x": np.arange(50) % 2 * 1.0, "pair": np.arange(50) // 2}), len(effects)
    change = effects - (rng.chisquare(3, (50, m)) - 3) / 2
    y = rng.normal(size=(25, m))[data["pair"]] + data[["x"]].to_numpy() * change
    return study(data, y + 0.3 * rng.normal(size=y.shape), "~ x + C(pair)")


def heavy_tails(rng, effects):
    data = two_groups(rng, 50, 20)
    noise = rng.standard_t(3, (50, len(effects))) * (1 + data[["x"]].to_numpy())
    return study(data, predictor(data, effects, 3.0) + noise)


def spending(rng, effects):
    """Treatment makes spending rarer and larger, and leaves its mean alone."""
    data, m = two_groups(rng, 300, 150), len(effects)
    chance = np.where(data[["x"]] == 1, 0.3, 0.6)
    y = (rng.random((300, m)) < chance) / chance * rng.lognormal(0, 0.8, (300, m))
    return study(data, y * np.exp(0.8 * np.outer(data["x"], effects)))


def three_arms(rng, effects):
    arm = np.arange(75) % 3
    noise = (rng.gamma(3, size=(75, len(effects))) - 3) * np.take([1, 1, 2.5], arm)[:, None]
    data = pd.DataFrame({"x": pd.Categorical(arm)})
    return study(data, 1.8 * np.outer(arm, effects) + noise, "~ x")


def modules(rng, effects):
    """Log-normal responses in ten blocks, correlated 0.6 within each."""
    data, m = two_groups(rng, 80, 40), len(effects)
    noise = 0.775 * rng.normal(size=(80, 10))[:, np.arange(m) % 10]
    noise += 0.632 * rng.normal(size=(80, m))
    sd = np.where(data[["x"]] == 1, 0.8, 0.4)
    return study(data, predictor(data, effects, 0.8) + np.exp(sd * noise - sd**2 / 2))


def mixed_families(rng, effects):
    data, m = two_groups(rng, 80, 40), len(effects)
    eta, kind = predictor(data, effects, 1.0), np.arange(m) % 3
    counts = draw_counts(rng, 30 * np.exp(eta), np.where(data[["x"]] == 1, 0.2, 0.8))
    events = rng.random(eta.shape) < 1 / (1 + np.exp(-eta))
    y = np.choose(kind, [eta + rng.normal(size=eta.shape), counts, events])
    y[rng.random(y.shape) < 0.15] = np.nan
    family = dict(enumerate(np.take(["gaussian", "poisson", "binomial"], kind).tolist()))
    return study(data, y, family=family)


def reaction_times(rng, effects, *, n):
    data, m = two_groups(rng, n, n // 4).assign(site=rng.integers(0, 4, n)), len(effects)
    y = predictor(data, effects, 1.5) + rng.normal(size=(4, m))[data["site"]]
    return study(data, y + rng.wald(1, 2, (n, m)), "~ x + z | site")


HELD_OUT: dict[str, Scenario] = {
    "new: gamma errors that grow with a dose, 50": gamma_dose,
    "new: negbin, dispersion 2 to 6 times larger in tumours, 60 (20)": tumours,
    "new: skewed cluster effects, 3 times larger in one arm, 40 clusters (20)": skewed_clusters,
    "new: skewed changes in 25 pairs": skewed_changes,
    "new: t(3) errors, small group 2 sd, 50 (20)": heavy_tails,
    "new: spending with many zeros, 300 (150)": spending,
    "new: joint test of 3 arms, one skewed and noisy, 75 (25)": three_arms,
    "new: log-normal in correlated blocks, unequal spread, 80 (40)": modules,
    "new: three families with missing values, 80 (40)": mixed_families,
    "new: one-sided, skewed, absorbed sites, 80 (20)": fitted(
        partial(reaction_times, n=80), alternative="greater"
    ),
}
