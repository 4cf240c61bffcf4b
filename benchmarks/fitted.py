"""Families of statsmodels' own fits: their error rates, and the time that they take.

python benchmarks/fitted.py rates [--models cox ordered] [--responses 1000]
python benchmarks/fitted.py cox [--responses 1000]
python benchmarks/fitted.py speed
"""

from __future__ import annotations

import argparse
import time
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import statsmodels.api as sm
from audit.generator import draw
from audit.kinds.fitted import MODELS, arguments, search
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import sm_fdx

ALPHA, FAMILIES = 0.1, (5, 30)
#: The audit's choices for each design, beside the usual ones.
DESIGNS = {
    "40 rows, most with an event": {"rows": 40, "events": 0.95},
    "12 treated of 80": {"rows": 80, "treated": 0.15},
    "12 treated of 200, rare events": {"rows": 200, "treated": 0.06, "events": 0.2},
    "skewed dose, 80 rows": {"rows": 80, "treatment": "dose", "events": 0.95},
    "20 clusters of 4": {"rows": 80, "cluster size": 4},
}
_USUAL = {"kind": "fitted", "treatment": "binary", "treated": 0.5, "skewed dose": True}
_USUAL |= {"events": 0.6, "covariates": 1, "cluster size": 1, "matched": False, "set size": 4}
_USUAL |= {"gaps": 0, "rho": 0}
#: Cox models: rows, events, parameters, the share treated or 0 for a skewed dose, and the effect.
COX_DESIGNS = {
    "16 events, 7 parameters": (300, 16, 7, 0.5, 1.8),
    "9 events, 7 parameters": (300, 9, 7, 0.5, 3.0),
    "20 events, a fifth treated": (150, 20, 3, 0.2, 1.5),
    "20 events, a skewed dose": (150, 20, 3, 0, 0.5),
    "36 events in 40 rows": (40, 36, 5, 0.5, 1.2),
}


class Unfitted:
    """Stands for a search that stopped at `params`. A test needs no more, which saves the fit."""

    use_t = False

    def __init__(self, model, params):
        self.model, self.params = model, params
        model._transparams = False
        loss = -model.loglike(params) / len(model.endog)
        self.mle_retvals = {"converged": True, "fopt": loss}

    def cov_params(self):
        return np.eye(self.params.size)


def null_results(kind: str, case, count: int, rng: np.random.Generator) -> list:
    """Return the models of so many independent responses that have no effect."""

    def build(data):
        y, given = arguments(kind, data)
        plain = kind in ("cox", "ordered", "conditional logit")
        exog = data[["x", *case.controls]]
        return MODELS[kind][1](y, exog if plain else exog.assign(const=1.0), **given)

    tables = [case.data.assign(y=y) for _, y in case.responses(rng, np.zeros(count)).items()]
    stacked = pd.concat(tables[:5], ignore_index=True)
    start, found = np.asarray(search(build(stacked)).params), []
    for data in tables:
        # A response that lacks a category has fewer parameters.
        fewer = kind in ("ordered", "multinomial") and data["y"].nunique() != stacked["y"].nunique()
        with suppress(ValueError, IndexError):
            found.append(search(build(data)) if fewer else Unfitted(build(data), start))
    return found


def error_rates(kind: str, choices: dict, count: int, seed: int) -> str:
    """Test many responses at once, and deal them out into families again and again."""
    case, rng = draw(seed, _USUAL | choices | {"model": kind}), np.random.default_rng(seed)
    model = sm_fdx.from_results(
        null_results(kind, case, count, rng), groups=case.data.get("cluster")
    )
    res = model.fit("x", n_resamples=999, rng=rng, progress=False)
    matrix, rates = res.resampled_statistics(), []
    for size in FAMILIES:
        tops = [
            matrix[:, rng.choice(matrix.shape[1], size, False)].max(axis=1) for _ in range(2000)
        ]
        rates.append(np.mean([np.mean(top >= top[0]) <= ALPHA for top in tops]))
    doubts = [x.code for x in res.notices if x.kind == "error-rate"]
    return f"{matrix.shape[1]} | {' | '.join(f'{x:.3f}' for x in rates)} | {', '.join(doubts)}"


def family_rates(res, theirs: np.ndarray, effect: np.ndarray, rng, size: int = 5) -> str:
    """Give our error rate and power, and those of `theirs`: alone, then in families of `size`.

    Their p-values get Holm's rule, which with one effect in a family is Bonferroni's.
    """
    tested = res.statistic.notna().to_numpy()
    matrix, theirs, effect = res.resampled_statistics(), theirs[tested], effect[tested]
    nulls, effects, cells = np.flatnonzero(~effect), np.flatnonzero(effect), []
    for m in (1, size):
        outcomes = []
        for _ in range(4000):
            null = rng.choice(nulls, m, False)
            first = rng.choice(effects)
            top, beside = (matrix[:, x].max(axis=1) for x in (null, [first, *null[1:]]))
            ours = np.mean(top >= top[0]) <= ALPHA, np.mean(beside >= matrix[0, first]) <= ALPHA
            outcomes.append([*ours, (theirs[null] <= ALPHA / m).any(), theirs[first] <= ALPHA / m])
        cells += [f"{a:.3f}, {b:.2f}" for a, b in np.mean(outcomes, axis=0).reshape(2, 2)]
    doubts = [x.code for x in res.notices if x.kind == "error-rate"]
    return " | ".join([*cells, ", ".join(doubts)])


def cox_rates(name: str, count: int, seed: int) -> str:
    """Compare with the likelihood ratio test, in a trial that ends at a fixed number of events."""
    (n, n_events, k, share, size), rng = COX_DESIGNS[name], np.random.default_rng(seed)
    exog = rng.normal(size=(n, k))
    exog[:, 2::2] = exog[:, 2::2] > 0.5
    exog[:, 0] = np.arange(n) < share * n if share else rng.exponential(size=n)
    effect, results, pvalues = np.arange(count + count // 4) >= count, [], []
    for beta in size * effect:
        time = rng.exponential(np.exp(-beta * exog[:, 0] - 0.3 * exog[:, 1]))
        end = np.sort(time)[n_events - 1]
        models = (sm.PHReg(time.clip(max=end), x, 1 * (time <= end)) for x in (exog, exog[:, 1:]))
        full, null = (x.fit(method="bfgs", maxiter=200) for x in models)
        results.append(full)
        pvalues.append(stats.chi2.sf(2 * (full.llf - null.llf), 1))
    res = sm_fdx.from_results(results).fit("x1", n_resamples=999, rng=rng, progress=False)
    return family_rates(res, np.array(pvalues), effect, rng)


def speed(n: int = 2000, m: int = 20) -> None:
    """Time twenty ordered models, as statsmodels fits them and as they are tested."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=[*"xabc"])
    for j in range(m):
        latent = data[[*"xabc"]] @ rng.normal(0, 0.3, 4)
        data[f"y{j}"] = np.digitize(latent + rng.logistic(size=n), [-1.5, -0.5, 0.5, 1.5])
    for _ in range(3):
        start = time.perf_counter()
        models = [
            OrderedModel.from_formula(f"y{j} ~ x + a + b + c", data, distr="logit")
            for j in range(m)
        ]
        fits = [model.fit(method="bfgs", disp=0) for model in models]
        middle = time.perf_counter()
        sm_fdx.from_results(fits).fit("x", rng=0, n_jobs=1, progress=False)
        theirs, ours = middle - start, time.perf_counter() - middle
        print(f"statsmodels {theirs:.2f} s, sm_fdx {ours:.2f} s, ratio {ours / theirs:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    kinds = [name for name in MODELS if name not in ("linear", "logit", "Poisson")]
    parser.add_argument("what", choices=["rates", "cox", "speed"])
    parser.add_argument("--models", nargs="+", choices=kinds, default=kinds)
    parser.add_argument("--designs", nargs="+", type=int, default=range(len(DESIGNS)))
    parser.add_argument("--responses", type=int, default=1000, help="for each model and design")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.what == "speed":
        speed()
        return
    if args.what == "cox":
        print("| design | error rate and power, alone | of the ratio | in families of 5 | of it |")
        for name in ([*COX_DESIGNS][k] for k in args.designs):
            print(f"| {name} | {cox_rates(name, args.responses, args.seed)} |", flush=True)
        return
    print(f"| model | design | tested | families of {FAMILIES[0]} | of {FAMILIES[1]} | warnings |")
    for kind in args.models:
        for name, choices in ([*DESIGNS.items()][k] for k in args.designs):
            found = error_rates(kind, choices, args.responses, args.seed)
            print(f"| {kind} | {name} | {found} |", flush=True)


if __name__ == "__main__":
    main()
