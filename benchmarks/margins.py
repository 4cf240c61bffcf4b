"""The error rate and power of tests for effects beyond a margin.

python benchmarks/margins.py --runs 200

Of 200 responses, 20 have an effect well beyond the margin. The others' effects lie on its upper
limit, on either limit, or at 0. The reference is limma's rule (the sum of two tails) on Welch's t,
with Holm's procedure. All is at alpha 0.1 and gamma 0, but for the column that
says otherwise.
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.multitest import multipletests

import sm_fdx

M, EFFECTS, ALPHA = 200, 20, 0.1
ROTATED = {"resampling": "rotation", "score": "half-moderated"}
#: The two groups' sizes, the noise, the correlation of responses, and the options of the fit.
DESIGNS = {
    "20 v 20, flips": (20, 20, "normal", 0, {}),
    "20 v 20, flips, correlated": (20, 20, "normal", 0.6, {}),
    "15 v 45, flips, skewed": (15, 45, "skewed", 0, {}),
    "20 v 20, flips, Poisson": (20, 20, "counts", 0, {}),
    "10 v 10, permutation": (10, 10, "normal", 0.3, {"resampling": "permutation"}),
    "4 v 4, rotation": (4, 4, "normal", 0, ROTATED),
    "3 v 3, rotation, correlated": (3, 3, "normal", 0.6, ROTATED),
    "3 v 3, residual method": (3, 3, "normal", 0, {"method": "residual"}),
    "4 v 4, residual method, correlated": (4, 4, "normal", 0.6, {"method": "residual"}),
}
NULLS = {"upper": [1], "either": [1, -1], "zero": [0]}


def draw(rng, x, effects, law, rho):
    z = np.sqrt(1 - rho) * rng.normal(size=(len(x), M)) + np.sqrt(rho) * rng.normal(
        size=(len(x), 1)
    )
    if law == "counts":
        return rng.poisson(np.exp(3 + np.outer(x, effects) + 0.4 * z))
    # A moderated score's prior follows the mean, which must not give the effects away.
    means = rng.normal(0, 5, M) + np.outer(x - x.mean(), effects)
    return means + (-stats.norm.logcdf(z) - 1 if law == "skewed" else z)


def reference(y, x, law, margin):
    """Return what Holm's procedure rejects."""
    groups = y[x == 0], y[x == 1]
    means = np.array([g.mean(axis=0) for g in groups])
    squares = np.array([g.var(axis=0, ddof=1) / len(g) for g in groups])
    if law == "counts":
        means, squares = np.log(means), squares / means**2
    size, error = np.abs(means[1] - means[0]), np.sqrt(squares.sum(axis=0))
    dof = error**4 / sum(s**2 / (len(g) - 1) for s, g in zip(squares, groups, strict=True))
    tails = stats.t.sf((size - margin) / error, dof) + stats.t.sf((size + margin) / error, dof)
    return multipletests(tails, ALPHA, "holm")[0]


def exceeded(res):
    """Tell whether more than gamma of the top k discoveries are false, for some k."""
    order = np.argsort(-res.statistic.abs().to_numpy())[: res.reject.sum()]
    return (np.cumsum(order >= EFFECTS) > res.gamma * np.arange(1, len(order) + 1)).any()


def run(rng, design, width, nulls):
    first, second, law, rho, options = design
    x = np.repeat([0, 1], [first, second])
    error = np.sqrt(1 / first + 1 / second) * (0.47 if law == "counts" else 1)
    effects = np.resize(NULLS[nulls], M) * width * error
    effects[:EFFECTS] = np.resize([1, -1], EFFECTS) * (width + 4.5) * error
    y = draw(rng, x, effects, law, rho)
    family = "poisson" if law == "counts" else None
    model = sm_fdx.glm("~ x", pd.DataFrame({"x": x}), responses=y, family=family)
    options = options | {"margin": width * error, "n_resamples": 199, "rng": rng, "n_jobs": 1}
    res = model.fit("x", alpha=ALPHA, gamma=0, **options)
    theirs = reference(y, x, law, width * error)
    return {
        "error": exceeded(res),
        "at gamma 0.1": exceeded(res.adjust(gamma=0.1)),
        "warned": any(said.kind == "error-rate" for said in res.notices),
        "power": res.reject[:EFFECTS].mean(),
        "reference's error": theirs[EFFECTS:].any(),
        "its power": theirs[:EFFECTS].mean(),
    }


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rng, rows = np.random.default_rng(args.seed), {}
    # The margin's width is in standard errors.
    cases = [(0.5, "upper"), (4, "upper"), (4, "either"), (4, "zero")]
    for name, design in DESIGNS.items():
        for width, nulls in cases:
            runs = pd.DataFrame([run(rng, design, width, nulls) for _ in range(args.runs)])
            rows[name, width, nulls] = runs.mean()
    print(pd.DataFrame(rows).T.rename_axis(["design", "margin", "nulls"]).round(2).to_string())


if __name__ == "__main__":
    main()
