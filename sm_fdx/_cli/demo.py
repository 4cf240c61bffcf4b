"""``sm-fdx demo``: two analyses that need no download."""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd

from sm_fdx._cli.console import Listener, show
from sm_fdx._model.model import MultiGLM
from sm_fdx.counts import glm

_SEED = 0
_SAMPLES, _GENES, _AFFECTED = 8, 2000, 200

_SURVEY = """\
1. A real survey: the 1996 American National Election Study, as statsmodels ships it

Which answers vary with income, at the same age and education? They are the expected vote
(1 is Dole), party identification (0 to 6, towards Republican), where respondents place
themselves, Clinton and Dole (1 to 7, left to right), and days of TV news a week.

    model = sm_fdx.glm({formula!r},
                       survey, family=families)    # binomial for vote, else gaussian
    res = model.fit("income", rng={seed})
"""
_COUNTS = """
2. A simulated count study: {samples} samples, {genes:,} genes, {affected} changed by treatment

The table holds raw counts, read to unequal depths. One call normalizes and filters them, and
chooses a test that suits four samples a group. The residual method finds more with so few
samples; it has no proof, and is backed by simulations.

    model = sm_fdx.counts.glm("~ treat", samples, responses=counts)
    res = model.fit("treat", alpha=0.05, gamma=0.1, method="residual", rng={seed})
"""
_PASSED = """\
At 95% confidence one study in twenty may pass the bound, and this one does. The simulated genes
share a hidden factor, and where it happens to follow the treatment, they err together."""


def run(args: argparse.Namespace, listener: Listener) -> None:
    """Print both analyses."""
    _survey()
    _count_study()
    show("\nFor your own data, see sm-fdx fit --help.")


def simulate_counts(seed: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.Index]:
    """Return the samples, their counts, and the genes that treatment truly changes."""
    rng = np.random.default_rng(seed)
    samples = pd.DataFrame({"treat": np.arange(_SAMPLES) % 2})
    genes = pd.Index([f"gene_{number:04}" for number in range(1, _GENES + 1)])
    affected = rng.choice(_GENES, _AFFECTED, replace=False)
    effects = np.zeros(_GENES)
    effects[affected] = rng.choice([-1, 1], _AFFECTED) * rng.uniform(0.5, 2.0, _AFFECTED)
    log_mean = (
        rng.normal(4.5, 1.5, _GENES)
        + np.outer(samples["treat"], effects)
        + np.outer(rng.normal(size=_SAMPLES), rng.normal(0, 0.1, _GENES))
        + rng.normal(0, 0.3, (_SAMPLES, 1))
    )
    shape = rng.gamma(5, 4, _GENES)
    counts = rng.poisson(np.exp(log_mean) * rng.gamma(shape, 1 / shape, log_mean.shape))
    return samples, pd.DataFrame(counts, columns=genes), genes[affected]


def _survey() -> None:
    from statsmodels.datasets import anes96

    answers = ["vote", "PID", "selfLR", "ClinLR", "DoleLR", "TVnews"]
    formula = " + ".join(answers) + " ~ income + age + educ"
    families = dict.fromkeys(answers, "gaussian") | {"vote": "binomial"}
    show(_SURVEY.format(formula=formula, seed=_SEED))
    model = MultiGLM.from_formula(formula, anes96.load_pandas().data, family=families)
    show(model.fit("income", rng=_SEED).summary())


def _count_study() -> None:
    samples, counts, affected = simulate_counts(_SEED)
    show(_COUNTS.format(samples=_SAMPLES, genes=_GENES, affected=_AFFECTED, seed=_SEED))
    model = glm("~ treat", samples, responses=counts)
    results = model.fit("treat", alpha=0.05, gamma=0.1, method="residual", rng=_SEED)
    show(results.summary(top=10))
    found = results.reject.index[results.reject]
    false, allowed = len(found.difference(affected)), results.max_false()
    show(
        f"\nIn truth {false} of these {len(found)} discoveries are false; the guarantee allowed "
        f"{allowed}."
    )
    if false > allowed:
        show(_PASSED)
