"""Take a trial from its Stata file to the table of its paper, which is written to trial.tex.

    python examples/trial.py            a simulated cluster-randomized trial with two arms
    python examples/trial.py FOLDER     the Illinois wellness or the Hyderabad microcredit trial

FOLDER holds published.csv, which lists the outcomes, and biometrics.dta or data.csv.gz.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import sm_fdx

# Gamma 0 allows no false discovery at all: this is Westfall and Young's step-down method.
STEP_DOWN = {"alpha": 0.05, "gamma": 0, "method": "sequential", "rng": 0}
LABELS = {
    "income": "Monthly income (log)",
    "savings": "Savings (log)",
    "health": "Health index",
    "stress": "Stress index",
}


def simulate(path: Path) -> None:
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"village": np.repeat(np.arange(120), 12)})
    data["district"] = data["village"] // 30
    data["arm"] = pd.Categorical.from_codes(data["village"] % 3, ["Control", "Cash", "Training"])
    effects = {"income": (0.5, 0.3), "savings": (0.4, 0), "health": (0, 0), "stress": (-0.3, 0)}
    for name, (cash, training) in effects.items():
        data[f"{name}_base"] = rng.normal(size=len(data))
        noise = rng.normal(size=len(data)) + rng.normal(0, 0.2, 120)[data["village"]]
        effect = np.array([0, cash, training])[data["village"] % 3]
        data[name] = 4 + effect + 0.5 * data[f"{name}_base"] + noise
    data.loc[::9, "savings"] = np.nan
    data.to_stata(path, write_index=False, variable_labels=LABELS)


def simulated() -> tuple[sm_fdx.MultiGLMResults, dict]:
    with tempfile.TemporaryDirectory() as folder:
        simulate(Path(folder, "trial.dta"))
        data = sm_fdx.read_table(Path(folder, "trial.dta"), factors="arm")
    formula = "income + savings + health + stress ~ arm + {y}_base | district"
    model = sm_fdx.glm(formula, data, groups="village")
    res = model.fit(["arm[T.1]", "arm[T.2]"], **STEP_DOWN)
    return res, {"Money": ["income", "savings"], "Well-being": ["health", "stress"]}


def illinois(folder: Path, published: pd.DataFrame) -> tuple[sm_fdx.MultiGLMResults, dict]:
    data = sm_fdx.read_table(folder / "biometrics.dta")
    outcomes = published["outcome"][published["family"] == "behaviors"].tolist()
    model = sm_fdx.glm("~ treat | Strata_biometrics", data, responses=outcomes)
    res = model.fit("treat", cov_type="HC1", **STEP_DOWN)
    return res, {"After 12 months": "*_2017", "After 24 months": "*_2018"}


def hyderabad(folder: Path, published: pd.DataFrame) -> tuple[sm_fdx.MultiGLMResults, dict]:
    data = sm_fdx.read_table(folder / "data.csv.gz")
    formula = " + ".join(["~ treatment", *data.filter(regex="^area_.*_base$")])
    outcomes = published["outcome"].tolist()
    model = sm_fdx.glm(formula, data, responses=outcomes, var_weights="w1", groups="areaid")
    return model.fit("treatment", **STEP_DOWN), {}


if len(sys.argv) > 1:
    folder = Path(sys.argv[1])
    study = illinois if (folder / "biometrics.dta").exists() else hyderabad
    res, panels = study(folder, pd.read_csv(folder / "published.csv"))
else:
    res, panels = simulated()

table = res.table(panels=panels, caption="Effects of the treatment", label="tab:effects")
table.export("trial.tex")
print(res.summary(), table, sep="\n\n")
print("\nIntervals that cover all effects at once:")
print(res.conf_int(simultaneous=True).round(3))
