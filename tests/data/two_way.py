"""Write two_way.csv: pyfixest's estimates and two-way errors. Run it from the project's folder."""

import numpy as np
import pandas as pd

#: The formula, the family and the weights.
MODELS = [
    ("y ~ x + z", "gaussian", None),
    ("y ~ x + z | firm", "gaussian", None),
    ("y ~ x + z | firm + year", "gaussian", "w"),
    ("y ~ x + z | region + job", "gaussian", None),
    ("y ~ x + z | firm + year + job", "gaussian", None),
    ("gappy ~ x + z | year", "gaussian", None),
    ("y ~ z | year | x ~ offer", "gaussian", None),
    ("count ~ x + z | firm + year", "poisson", None),
]


def firms_by_years():
    rng, n = np.random.default_rng(0), 700
    firm, year = rng.integers(0, 30, n), rng.integers(0, 12, n)

    def shocks():
        slopes = rng.normal(size=30)[firm] * rng.normal(size=12)[year]
        return rng.normal(size=30)[firm] + rng.normal(size=12)[year] + slopes + rng.normal(size=n)

    data = pd.DataFrame({"firm": firm, "year": year, "region": firm // 5, "offer": shocks()})
    data = data.assign(x=data["offer"] + shocks(), z=shocks(), y=shocks())
    data = data.assign(job=rng.integers(0, 9, n), w=rng.uniform(0.5, 2, n))
    data["count"] = np.floor(np.exp(1.5 + data["y"] / 4))
    return data.assign(gappy=data["y"].where((year > 1) & (rng.random(n) > 0.2)))


if __name__ == "__main__":
    import pyfixest

    rows = {}
    for formula, family, weights in MODELS:
        options = {"iwls_tol": 1e-13} if family == "poisson" else {"weights": weights}
        fit = pyfixest.fepois if family == "poisson" else pyfixest.feols
        found = fit(formula, firms_by_years(), {"CRV1": "firm+year"}, fixef_tol=1e-12, **options)
        rows[formula] = [found.coef()["x"], found.se()["x"], *found.confint().loc["x"]]
    columns = ["coef", "std_err", "ci_lower", "ci_upper"]
    pd.DataFrame(rows, columns).T.to_csv("tests/data/two_way.csv", index_label="formula")
