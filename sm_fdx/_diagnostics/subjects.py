"""Find the column that names subjects, or other clusters that a fit was not given.

Each column that could name them is tried as `groups`. It counts if its design effect is large and
beyond chance, and if it looks like neither a time nor a covariate.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._diagnostics.design_effect import (
    DesignEffect,
    RowScores,
    UnitScores,
)
from sm_fdx._diagnostics.evidence import CLEAR, HARM
from sm_fdx._diagnostics.latent_groups import (
    NESTED,
)
from sm_fdx._glm.groups import Groups
from sm_fdx._study.design.matrix import Design
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.formula.mentions import Mentions
from sm_fdx._study.formula.syntax import split_outside
from sm_fdx._study.units import Units

# The chance of a warning where the rows are independent, shared among all that is tried.
_BY_CHANCE = 0.01
# This design effect doubles the error rate of one test. Among many tests a smaller one does.
_LEAST_DESIGN_EFFECT = 1.5
#: Fewer clusters have too few sign flips for any discovery at the 5% level.
LEAST_CLUSTERS = 6
# A column with more missing values is a measurement, such as one taken only of the treated.
_MOST_UNLABELLED = 0.05
# Coefficients of variation of the levels' sizes: subjects have about as many rows each, or are
# many. Above the second one value fills much of the column, as 0 does among counts.
_EVEN, _MANY_LEVELS, _SPIKED = 0.5, 20, 3
# Labels are arbitrary, so a correlation as large as this between successive ones shows a scale.
_ORDERED = 0.3
# Six or more arbitrary labels reach this rank correlation with the term in under 2% of studies.
_MONOTONE = 0.9
# A p-value below this calls for a look at more responses.
_SUSPECT = 0.05
# Subjects by times look just like cell types by donors, so only its name reveals a time.
_TIME = re.compile(
    r"^tp?$|(?<![a-z])(time(point)?|visit|wave|occasion|period|round|year|yr|quarter|month|week|"
    r"day|hour|minute)s?(?![a-z])"
)


def is_time(name: str) -> bool:
    """Tell whether a column's name, such as ``VisitNumber`` or ``week_2``, is that of a time."""
    return bool(_TIME.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _nested(units: Groups, codes: Ints) -> bool:
    return units.size == len(codes) or units.constants(codes) is not None


def candidate_clusters(columns: Mapping[str, Ints], units: Units) -> dict[str, Groups]:
    """Return the columns that could serve as `groups`, and would join some of the `units`."""
    candidates: dict[str, Groups] = {}
    for name, codes in () if units.two_ways else columns.items():
        if is_time(name) or np.mean(unlabelled := codes < 0) > _MOST_UNLABELLED:
            continue
        # A unit without a label is a cluster by itself.
        if unlabelled.any() or not np.bincount(codes).all():
            codes = np.where(unlabelled, codes.max() + 1 + units.whole.codes, codes)
            codes = np.unique(codes, return_inverse=True)[1]
        if codes.max() + 1 < units.whole.size and _nested(units.whole, codes):
            candidates[name] = Groups(codes.astype(np.intp))
    return candidates


@dataclass(frozen=True)
class Dependence:
    """A `column` whose clusters multiply a score's variance by `ratio`."""

    column: str
    clusters: Groups
    n_clusters: int
    ratio: float
    pvalue: float

    def describe(self, what: str, units: Units) -> str:
        """Say what the clusters do to the standard error of `what`."""
        return (
            f"Rows with the same {self.column!r} are not independent: clustering by it makes "
            f"standard errors {np.sqrt(self.ratio):.1f} times as large for {what}. If it names "
            f"subjects, or {'clusters' if units.clustered else 'rows'} that were treated or "
            "sampled together, the error rate can be far above alpha"
        )


def without_measurements(
    candidates: dict[str, Groups], design: Design, hypothesis: Hypothesis
) -> dict[str, Groups]:
    """Leave out the columns that are fitted as a slope, or are part of what is tested."""
    tested, used = np.asarray(hypothesis.contrasts.any(axis=0)), Mentions(candidates)
    for term in (term for term, places in design.terms.items() if tested[places].any()):
        for code in split_outside(str(term), ":"):
            with suppress(ValueError):
                used.add(code)
    measured = used.values | used.factors | (design.terms.keys() - design.factors)
    return {name: clusters for name, clusters in candidates.items() if name not in measured}


def tested_columns(design: Design, hypothesis: Hypothesis) -> Floats:
    """Return the tested columns by the rows, whichever responses lack some of those."""
    # A missing own covariate is stored as zero, so the value of largest size is the true one.
    columns = hypothesis.split(design.columns)[0]
    return np.take_along_axis(columns, np.abs(columns).argmax(axis=0)[None], axis=0)[0]


class ClusterSearch:
    """Tries the `candidates` as clusters of the `units`, for a test of the `tested` columns.

    `tries` is the number of searches that share the chance of a needless warning.
    """

    def __init__(
        self, candidates: dict[str, Groups], units: Units, tested: Floats, tries: int
    ) -> None:
        self.candidates, self._units, self._tested = candidates, units, tested
        # Each column has a test of single responses and a pooled one.
        self._level = _BY_CHANCE / (2 * tries * max(len(candidates), 1))

    def shares_term(self, clusters: Groups) -> bool:
        """Tell whether the tested columns vary, but only between the clusters."""
        return self._intraclass_correlation(clusters) > 1 - 1e-9

    def suspect(self, rows: RowScores) -> bool:
        """Tell whether some column's design effect calls for a look at more responses."""
        scores = UnitScores(rows, self._units.whole)
        effects = (DesignEffect(scores, clusters) for clusters in self.candidates.values())
        effects = (x for x in effects if x.may_exceed(HARM))
        return any(x.ratio.mean() > HARM and x.pooled_pvalue < _SUSPECT for x in effects)

    def best(self, rows: RowScores, *, many: bool = False) -> Dependence | None:
        """Return the clearest dependence, or that which would remain after clustering by it.

        The responses are judged together, and unless they stand for `many` also one by one.
        """
        return self._best(rows, self._units.whole, many)

    def _best(self, rows: RowScores, units: Groups, many: bool) -> Dependence | None:
        scores, clear = UnitScores(rows, units), []
        for name, clusters in self.candidates.items():
            if clusters.size < units.size and _nested(units, clusters.codes):
                clear += self._judge(name, DesignEffect(scores, clusters), many)
        if not clear:
            return None
        first = max(clear, key=lambda x: (x.n_clusters >= LEAST_CLUSTERS, -x.pvalue, x.ratio))
        coarser = self._best(rows, first.clusters, many)
        if coarser is None or coarser.n_clusters < LEAST_CLUSTERS:
            return first
        return replace(coarser, ratio=coarser.ratio * first.ratio)

    def _judge(self, name: str, effect: DesignEffect, many: bool) -> list[Dependence]:
        """Return the dependence within one column's clusters, if it is large and significant."""
        least = HARM if many else _LEAST_DESIGN_EFFECT
        if not effect.may_exceed(least):
            return []
        which = np.arange(m := len(effect.ratio))
        pvalue = effect.pooled_pvalue if effect.ratio.mean() > least else 1.0
        if pvalue > self._level and not many:
            pvalues = np.where(effect.ratio > least, m * effect.pvalues, 1.0)
            which, pvalue = np.argmin(pvalues, keepdims=True), pvalues.min()
        if pvalue > self._level:
            return []
        # A few groups are arms or strata, unless many responses show them within the arms.
        n_clusters = effect.n_clusters
        if n_clusters < LEAST_CLUSTERS and not (many and self.shares_term(effect.clusters)):
            return []
        if not self._like_subjects(effect, which):
            return []
        ratio = float(effect.ratio[which].mean())
        return [Dependence(name, effect.clusters, n_clusters, ratio, pvalue)]

    def _like_subjects(self, effect: DesignEffect, which: Ints) -> bool:
        """Tell subjects from the values of a covariate that the model omits, such as age.

        Such values mostly differ in how common they are, and successive ones are alike.
        """
        clusters, sizes = effect.clusters, effect.clusters.counts.astype(float)
        if sizes.std() > _SPIKED * sizes.mean():
            return False
        if (between := self._intraclass_correlation(clusters)) > NESTED:
            return True
        if between > _ORDERED and self._follows_labels(clusters):
            return False
        ordered = max(_ORDERED, CLEAR / np.sqrt(clusters.size))
        if effect.autocorrelation(which) > ordered:
            return False
        factors = (x for x in self._units.factors.values() if x.max() + 1 == clusters.size)
        if any(clusters.constants(x) is not None for x in factors):
            return True
        if sizes.std() < _EVEN * sizes.mean():
            return True
        sizes -= sizes.mean()
        return clusters.size >= _MANY_LEVELS and sizes[1:] @ sizes[:-1] < ordered * sizes @ sizes

    def _follows_labels(self, clusters: Groups) -> bool:
        """Tell whether the term's mean rises or falls along a few levels, as on a rating scale."""
        means = (clusters.sum(self._tested) / clusters.counts)[0]
        trend = np.corrcoef(np.argsort(np.argsort(means)), np.arange(clusters.size))[0, 1]
        return bool(clusters.size < _MANY_LEVELS and abs(trend) > _MONOTONE)

    def _intraclass_correlation(self, clusters: Groups) -> float:
        """Return that of the tested columns; 0 if they are constant."""
        tested = self._tested - self._tested.mean(axis=1, keepdims=True)
        total = (tested**2).sum()
        within = total - (clusters.sum(tested) ** 2 / clusters.counts).sum()
        n = tested.shape[1]
        return float(1 - within / (n - clusters.size) * (n - 1) / total) if total > 0 else 0.0
