"""Which model, score and resampling suit a design. docs/counts.md has the evidence."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_fdx._base.checks import check_choice
from sm_fdx._base.typing import Floats
from sm_fdx._glm.linalg import Basis
from sm_fdx._resampling.table import RESAMPLINGS
from sm_fdx._scores.moderated import LEAST_RESPONSES, Moderated
from sm_fdx._scores.table import SCORES
from sm_fdx._study.absorbed import absorbed_levels
from sm_fdx._study.study import Study

MODELS = ("auto", "log", "poisson", "negbin")

# From this many residual degrees of freedom a gene's own variance is good enough.
_LARGE = 30
# With a larger share of zeros among the expressed genes, their logs are far from normal.
_MOST_ZEROS = 0.2

_MODEL_WORDS = {
    "log": "a linear model of the log counts",
    "poisson": "a Poisson model",
    "negbin": "a negative binomial model",
}


@dataclass(frozen=True)
class Layout:
    """All that the choice may depend on. None of it changes if the samples swap their counts."""

    dof: int
    clustered: bool
    n_genes: int
    zeros: float

    @classmethod
    def of(cls, study: Study, detected: Floats) -> Layout:
        """Describe a study whose expressed genes are `detected` in these shares of the samples."""
        design = study.design
        rank = Basis.of(design.columns, np.ones((1, study.n_rows)), absorbed_levels(design)).rank()
        dof = study.n_rows - int(rank[0])
        return cls(dof, study.groups is not None, len(detected), 1 - float(detected.mean()))

    def against_pooling(self) -> str | None:
        """Say why the genes should not pool their variances, if they should not."""
        reasons = {
            "the samples are clustered": self.clustered,
            f"{self.dof:,} residual degrees of freedom are enough": self.dof >= _LARGE,
            f"{self.zeros:.0%} of the tested counts are zero": self.zeros > _MOST_ZEROS,
            "the genes are too few to pool their variances": self.n_genes < 2 * LEAST_RESPONSES,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)


@dataclass(frozen=True)
class Choice:
    """What is fitted, and a `note` that says so."""

    model: str
    score: str
    resampling: str
    cov_type: str
    note: str


def choose(layout: Layout, model: str, score: str | None, resampling: str | None) -> Choice:
    """Settle what the user left open, so that it goes with what they gave."""
    pools = score is not None and isinstance(
        SCORES[check_choice("score", score, SCORES)], Moderated
    )
    if resampling is not None:
        check_choice("resampling", resampling, RESAMPLINGS)
    against = layout.against_pooling()
    if model == "auto" and score is None and resampling is None:
        lead = f"Chosen from the design, as {against or 'the study is small'}"
    else:
        lead = "Chosen to go with your options"
    if model == "auto":
        model = "log" if pools or resampling == "rotation" or against is None else "poisson"
    if score is None:
        wanted = against is None or (resampling == "rotation" and layout.n_genes >= LEAST_RESPONSES)
        pools = wanted and model == "log" and resampling != "permutation"
        score = "half-moderated" if pools else "studentized"
    resampling = resampling or ("rotation" if pools else "sign-flip")
    cov_type = "moderated" if pools else "CR2" if layout.clustered else "HC2"
    used = f"the {score} score and {resampling} resamples"
    if resampling == "permutation":
        used = "permutation"
    return Choice(
        model, score, resampling, cov_type, f"{lead}: {_MODEL_WORDS[model]}, with {used}."
    )
