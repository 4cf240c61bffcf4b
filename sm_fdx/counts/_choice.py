"""Which model, score and resampling suit a design. benchmarks/README.md has the evidence."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from sm_fdx._base.checks import check_choice
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.typing import Floats
from sm_fdx._diagnostics.normality import unbalanced
from sm_fdx._resampling.table import RESAMPLINGS
from sm_fdx._scores.moderated import LEAST_RESPONSES
from sm_fdx._scores.table import SCORES
from sm_fdx.counts._comparison import Comparison

MODELS = ("auto", "log", "poisson", "negbin")

# From this many residual degrees of freedom a gene's own variance is good enough.
_LARGE = 30
# With a tested term that rests on fewer samples than this, flips have next to no power.
_FEW = 12
# With a larger share of zeros among the expressed genes, their logs are far from normal.
_MOST_ZEROS = 0.2
# Up to this many samples, the default score errs too often for such counts in unequal groups.
_TINY = 16

_MODEL_WORDS = {
    "log": "a linear model of the log counts",
    "poisson": "a Poisson model",
    "negbin": "a negative binomial model",
}


@dataclass(frozen=True)
class CountDesign:
    """All that the choice may depend on. None of it changes if the samples swap their counts.

    `effective_n` is Kish's effective sample size for the tested term: all the rows of two equal
    groups, and little more than the smaller of two very unequal ones.
    """

    n_rows: int
    dof: int
    effective_n: float
    unbalanced: bool
    clustered: bool
    n_genes: int
    zeros: float

    @classmethod
    def of(cls, comparisons: list[Comparison], clustered: bool, detected: Floats) -> CountDesign:
        """Describe some tests of genes that are `detected` in these shares of the samples."""
        weights = [(x.directions**2).sum(axis=0) for x in comparisons if x.directions.any()]
        effective_n = min(w.sum() ** 2 / (w @ w) for w in weights)
        n, dof = len(weights[0]), comparisons[0].dof
        few = bool(unbalanced(effective_n, n, dof))
        return cls(n, dof, effective_n, few, clustered, len(detected), 1 - float(detected.mean()))

    @property
    def tiny_and_uneven(self) -> bool:
        """Whether a small group that happens to have no read would look too precise."""
        uneven = 2 * self.effective_n < self.n_rows
        return self.zeros > _MOST_ZEROS and self.n_rows <= _TINY and uneven

    def rule(self) -> tuple[str, str, str]:
        """Return the reason, the model and the resampling."""
        if self.clustered:
            return "the samples are clustered", "poisson", "sign-flip"
        if self.zeros > _MOST_ZEROS:
            return f"{self.zeros:.0%} of the tested counts are zero", "poisson", "sign-flip"
        if self.effective_n < _FEW and (self.dof >= _LARGE or self.unbalanced):
            return "the test rests on a few of many samples", "log", "permutation"
        if self.dof < _LARGE:
            return "the study is small", "log", "rotation"
        return "the study is large", "poisson", "sign-flip"


@dataclass(frozen=True)
class Choice:
    """What is fitted, and the `notices` that say so."""

    model: str
    score: str
    resampling: str
    cov_type: str
    notices: list[Notice]


def typical(layouts: list[CountDesign]) -> CountDesign:
    """Return the subgroup that decides for all: the largest of those whose rule has most genes."""
    genes: Counter[tuple[str, str]] = Counter()
    for layout in layouts:
        genes[layout.rule()[1:]] += layout.n_genes
    return max(layouts, key=lambda layout: (genes[layout.rule()[1:]], layout.n_genes))


def choose(layout: CountDesign, model: str, score: str | None, resampling: str | None) -> Choice:
    """Choose the model, score and resampling that the user left open, to suit those given."""
    if score is not None:
        check_choice("score", score, SCORES)
    if resampling is not None:
        check_choice("resampling", resampling, RESAMPLINGS)
    reason, usual_model, usual_resampling = layout.rule()
    lead = f"Chosen from the design, as {reason}"
    if (model, score, resampling) != ("auto", None, None):
        lead = "Chosen to go with your options"
    moderated = score is not None and SCORES[score].traits.pools_variances
    assumes = resampling and RESAMPLINGS[resampling].assumes
    if model == "auto":
        model = "log" if moderated or assumes == "normality" else usual_model
    if resampling is None:
        as_usual = score is None and model == usual_model
        resampling = "rotation" if moderated else usual_resampling if as_usual else "sign-flip"
    assumes = RESAMPLINGS[resampling].assumes
    if score is None:
        small = model == "log" and usual_resampling == "rotation" and assumes == "symmetry"
        moderated = (small or assumes == "normality") and layout.n_genes >= 2 * LEAST_RESPONSES
        score = "half-moderated" if moderated else "studentized"
        if model == usual_model and assumes == "symmetry" and layout.tiny_and_uneven:
            score = "jackknife"
    cov_type = "moderated" if moderated else "CR2" if layout.clustered else "HC2"
    used = RESAMPLINGS[resampling].score_name or f"the {score} score and {resampling} resamples"
    notices = [notice("count-choice", f"{lead}: {_MODEL_WORDS[model]}, with {used}.")]
    if model == "log" and layout.zeros > _MOST_ZEROS:
        text = (
            f"{layout.zeros:.0%} of the tested counts are zero, so their logs are far from normal "
            "and the error rate can be far above alpha; leave out model, score and resampling."
        )
        notices.append(notice("skew", text))
    return Choice(model, score, resampling, cov_type, notices)
