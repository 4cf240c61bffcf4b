"""Power and error rate of every procedure on the simulation design of Hemerik's paper.

python benchmarks/paper_simulations.py
"""

from __future__ import annotations

import argparse
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import sm_fdx
from sm_fdx import procedures

ALPHA = GAMMA = 0.1
GROUP = 10
ROWS = 50
FIGURES = Path(__file__).resolve().parent / "figures"

# The paper's short names. A plus marks the step-down or iterative form.
METHODS = {
    "New": lambda t, p, o: sm_fdx.fdx(t, **o),
    "New+": lambda t, p, o: sm_fdx.fdx(t, method="approximate", **o),
    "Certified": lambda t, p, o: sm_fdx.fdx(t, method="certified", **o),
    "RW": lambda t, p, o: procedures.romano_wolf(t, **o),
    "RW+": lambda t, p, o: procedures.romano_wolf(t, step_down=True, **o),
    "HSG": lambda t, p, o: procedures.hemerik_solari_goeman(p, **o),
    "HSG+": lambda t, p, o: procedures.hemerik_solari_goeman(p, iterative=True, **o),
    "KR": lambda t, p, o: procedures.katsevich_ramdas(p[0], alpha=ALPHA, gamma=GAMMA),
    "LR": lambda t, p, o: procedures.lehmann_romano(p[0], alpha=ALPHA, gamma=GAMMA),
}
# These claim gamma among their top k, for every k, and are held to that.
NESTED = ("New", "New+", "Certified")
COLOURS = {"New": "C0", "Certified": "k", "RW": "C1", "HSG": "C2", "KR": "C3", "LR": "C4"}


def simulate(
    rng: np.random.Generator, m: int, pi0: float, rho: float, d: float, rows: int
) -> np.ndarray:
    """Return absolute two-sample t statistics, row 0 observed. False hypotheses come first."""
    n = 2 * GROUP
    data = np.sqrt(1 - rho) * rng.normal(size=(n, m)) + np.sqrt(rho) * rng.normal(size=(n, 1))
    data[:GROUP, : round(m * (1 - pi0))] += d
    labels = np.tile(np.repeat([1.0, -1.0], GROUP), (rows, 1))
    labels[1:] = rng.permuted(labels[1:], axis=1)
    data -= data.mean(axis=0)
    correlation = np.abs(labels @ data) / np.sqrt(n * (data**2).sum(axis=0))
    return correlation * np.sqrt((n - 2) / (1 - correlation**2))


def score(observed, reject, n_false, gamma, nested):
    """Return the share of false hypotheses found, and whether the guarantee failed."""
    found = np.flatnonzero(reject)
    null = found[np.argsort(-observed[found])] >= n_false
    over = 100 * np.cumsum(null) > round(100 * gamma) * np.arange(1, len(null) + 1)
    return np.count_nonzero(~null) / n_false, over.any() if nested else over[-1:].any()


def study(name, m, settings, cases, runs):
    """Run each case, a method and a gamma, on the same data sets of each setting."""
    records = []
    for (pi0, rho, d), run in tqdm(list(product(settings, range(runs))), desc=name):
        rng = np.random.default_rng([m, round(100 * pi0), round(100 * rho), round(100 * d), run])
        t = simulate(rng, m, pi0, rho, d, ROWS)
        p = 2 * special.stdtr(2 * GROUP - 2, -t) if {c[0] for c in cases} != {"New"} else None
        for method, gamma in cases:
            reject = METHODS[method](t, p, {"alpha": ALPHA, "gamma": gamma, "rng": run}).reject
            scores = score(t[0], reject, round(m * (1 - pi0)), gamma, method in NESTED)
            records.append((pi0, rho, d, run, method, gamma, *scores))
    columns = ["pi0", "rho", "d", "run", "method", "gamma", "power", "error"]
    return pd.DataFrame(records, columns=columns)


def markdown(table: pd.DataFrame) -> str:
    lines = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy(dtype=object)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def report(title, results, by, across):
    """Print power and, in brackets, the error rate."""
    grouped = results.groupby([*by, across], sort=False)
    mean = grouped[["power", "error"]].mean()
    cells = mean["power"].map("{:.3f}".format) + mean["error"].map(" ({:.3f})".format)
    table = cells.unstack(across)[results[across].unique()].reset_index()
    print(f"\n### {title}\n\n{markdown(table)}\n")
    print(f"Largest standard error of a power: {grouped['power'].sem().max():.3f}.")


def plot(results, x, panels, lines, path):
    from matplotlib.figure import Figure

    shape = [results[name].nunique() for name in panels]
    figure = Figure(figsize=(2.7 * shape[1] + 1.4, 2.3 * shape[0] + 0.5), layout="constrained")
    axes = figure.subplots(*shape, sharex=True, sharey=True, squeeze=False)
    for axis, (values, panel) in zip(axes.flat, results.groupby(panels), strict=True):
        for label, line in panel.groupby(lines, sort=False):
            power = line.groupby(x)["power"].mean()
            style = {"color": COLOURS[label.rstrip("+")]} if lines == "method" else {}
            dashed = "--" if str(label).endswith("+") else "-"
            axis.plot(power.index, power, dashed, marker=".", lw=1.2, label=label, **style)
        title = ", ".join(f"{n} = {v:g}" for n, v in zip(panels, values, strict=True))
        axis.set(xlabel=x, ylabel="power", ylim=(0, 1))
        axis.set_title(title, fontsize=10)
        axis.label_outer()
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center", title=lines)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000, help="data sets a setting")
    parser.add_argument("--figures", type=Path, default=FIGURES, help="folder for the plots")
    options = parser.parse_args()
    runs, folder, signals = options.runs, options.figures, (1.0, 1.5, 2.0)

    cases = [(method, GAMMA) for method in ("New", "RW", "HSG", "KR", "LR")]
    fast = study("m = 500", 500, list(product((0.6, 0.9), (0, 0.4, 0.8), signals)), cases, runs)
    report("Fast methods, m = 500", fast, ["pi0", "rho", "d"], "method")
    plot(fast, "d", ["pi0", "rho"], "method", folder / "power_m500.png")

    cases = [(method, GAMMA) for method in METHODS]
    slow = study("m = 100", 100, list(product((0.6,), (0, 0.4, 0.8), signals)), cases, runs)
    report("All methods, m = 100, pi0 = 0.6", slow, ["rho", "d"], "method")
    plot(slow, "d", ["pi0", "rho"], "method", folder / "power_m100.png")

    cases = [("New", gamma) for gamma in (0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)]
    wide = study("gamma", 500, list(product((0.8,), (0,), signals)), cases, runs)
    report("The single step against gamma, m = 500, pi0 = 0.8, rho = 0", wide, ["gamma"], "d")
    plot(wide, "gamma", ["pi0", "rho"], "d", folder / "power_gamma.png")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
