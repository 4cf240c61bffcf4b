"""``sm-fdx demo``: a real analysis, and a simulation that shows what the guarantee means."""

from __future__ import annotations

import argparse
import warnings

import numpy as np
from scipy import stats
from statsmodels.datasets import anes96
from statsmodels.stats.multitest import fdrcorrection

from sm_fdx._base.checks import FDXWarning
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._cli.console import Listener, show
from sm_fdx._model.model import MultiGLM
from sm_fdx.procedures import lehmann_romano

_ALPHA, _GAMMA = 0.05, 0.1
_ROWS, _RESPONSES, _EFFECTS = 60, 500, 100
# As many as take a few seconds. The guarantee holds for any number of resamples.
_STUDIES, _RESAMPLES = 200, 199

_FORMULA = "PID + selfLR + ClinLR + DoleLR + TVnews ~ income + age"
_SURVEY = f"""\
1. A real survey: the 1996 American National Election Study, as statsmodels ships it

Which answers vary with income, at a given age? They are party identification (0 to 6, towards
Republican), where respondents place themselves, Clinton and Dole (1 to 7, left to right), and days
of TV news a week.

    model = sm_fdx.glm("{_FORMULA}", survey)
    res = model.fit("income", rng=0)
"""
_SIMULATION = """
2. What the guarantee means: {studies} simulated studies, drawn afresh on each run

Each has {rows} people, half of them treated, and {responses} normal responses. Treatment moves
{effects} of these by one standard deviation. A hidden factor makes up half of every response's
variance, so false discoveries tend to come together.

    sm_fdx.glm("~ treat", people, responses=table).fit("treat", alpha={alpha}, gamma={gamma})
"""
_ROW = "{:<22}{:>24}{:>20}{:>16}"
_READING = """
sm_fdx promises that at most {alpha:.0%} of studies give a list that is over {gamma:.0%} false.
With {studies} studies, chance moves a rate of {alpha:.0%} by up to about {margin:.1f} points.
Benjamini-Hochberg promises only that the mean false share is at most {alpha:.0%}. Holm promises no
false discovery at all in {confidence:.0%} of studies. Both were given t tests.

For your own data, see sm-fdx fit --help."""


def run(args: argparse.Namespace, listener: Listener) -> None:
    """Print the survey's analysis, and then the simulation."""
    show(_SURVEY)
    model = MultiGLM.from_formula(_FORMULA, anes96.load_pandas().data)
    show(model.fit("income", rng=0).summary())

    levels = {"alpha": _ALPHA, "gamma": _GAMMA, "studies": _STUDIES}
    show(_SIMULATION.format(rows=_ROWS, responses=_RESPONSES, effects=_EFFECTS, **levels))
    rng = np.random.default_rng()
    studies = [discoveries(*simulate(rng), rng) for _ in range(_STUDIES)]
    show(_ROW.format("", f"lists over {_GAMMA:.0%} false", "mean false share", "effects found"))
    for name in studies[0]:
        show(_row(name, np.array([study[name] for study in studies])))
    margin = 200 * np.sqrt(_ALPHA * (1 - _ALPHA) / _STUDIES)
    show(_READING.format(margin=margin, confidence=1 - _ALPHA, **levels))


def simulate(rng: np.random.Generator) -> tuple[Bools, Floats]:
    """Return who is treated, and the responses, of which the first `_EFFECTS` have an effect."""
    treat = np.arange(_ROWS) % 2 == 1
    factor = np.outer(rng.normal(size=_ROWS), rng.choice([-1, 1], _RESPONSES))
    table = (factor + rng.normal(size=factor.shape)) / np.sqrt(2)
    table[treat, :_EFFECTS] += rng.choice([-1, 1], _EFFECTS)
    return treat, table


def discoveries(treat: Bools, table: Floats, rng: np.random.Generator) -> dict[str, Bools]:
    """Return which responses each procedure rejects in one study."""
    model = MultiGLM.from_formula("~ treat", {"treat": treat.astype(int)}, responses=table)
    # Every study counts towards the rates, whether or not its fit warns.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FDXWarning)
        results = model.fit(
            "treat", alpha=_ALPHA, gamma=_GAMMA, n_resamples=_RESAMPLES, rng=rng, n_jobs=1
        )
    pvalues = stats.ttest_ind(table[treat], table[~treat]).pvalue
    return {
        "sm_fdx": results.reject.to_numpy(),
        "Benjamini-Hochberg": fdrcorrection(pvalues, _ALPHA)[0],
        # At gamma 0 this is Holm's procedure, and far quicker than multipletests' form of it.
        "Holm": lehmann_romano(pvalues, alpha=_ALPHA, gamma=0).reject.to_numpy(),
    }


def _row(name: str, reject: Bools) -> str:
    """Format a procedure's error rate, false discovery rate and power; a row is a study."""
    false_share = reject[:, _EFFECTS:].sum(axis=1) / np.maximum(reject.sum(axis=1), 1)
    exceeded = false_share > _GAMMA
    return _ROW.format(
        name,
        f"{exceeded.sum()} of {len(reject)} ({exceeded.mean():.1%})",
        f"{false_share.mean():.1%}",
        f"{reject[:, :_EFFECTS].mean():.0%}",
    )
