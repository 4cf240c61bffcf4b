import numpy as np
import pandas as pd


def panel(firms=40, years=12):
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(firms * years), years)
    data = pd.DataFrame({"firm": firm, "year": year, "sector": firm % 4, "treat": firm % 2})
    data["x"] = rng.normal(size=firms)[firm] + rng.normal(size=len(data))
    data["y"] = 0.5 * data.x + rng.normal(size=firms)[firm] + rng.normal(size=len(data))
    return data.assign(staff=rng.poisson(5, len(data)))


def said(res):
    return " ".join([*res.warnings, *res.notes])
