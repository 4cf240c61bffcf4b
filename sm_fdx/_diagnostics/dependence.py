"""The check for rows that belong together, as a subject's do, though the fit takes them apart.

Each column that could name subjects is tried as `groups`. It is reported if its design effect is
large and beyond chance. Where no column is, many responses may still reveal such groups.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.record import count_subgroups
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._diagnostics.design_effect import (
    Contributions,
    DesignEffect,
    UnitScores,
    expected_squares,
    summed,
)
from sm_fdx._diagnostics.evidence import CLEAR, DEFAULT_FLIPS, HARM, Evidence
from sm_fdx._diagnostics.latent_groups import (
    NESTED,
    inflation,
    large_pools,
    latent_groups,
    like_cells,
)
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.linalg import combine, dot
from sm_fdx._run.plan import reduced_form
from sm_fdx._run.sample import Sample
from sm_fdx._study.data.spare import LEAST_RESPONSES
from sm_fdx._study.design.matrix import Design
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.formula.mentions import Mentions
from sm_fdx._study.formula.syntax import split_outside
from sm_fdx._study.units import Units

# The chance of a warning where the rows are independent, shared among all that is tried.
_BY_CHANCE = 0.01
# This design effect doubles the error rate of one test. Among many tests `HARM` does more.
_HARMFUL = 1.5
# Fewer clusters have too few sign flips for any discovery at the 5% level.
_LEAST_CLUSTERS = 6
# A column with more missing values is a measurement, such as one taken only of the treated.
_MOST_UNLABELLED = 0.05
# Coefficients of variation of the levels' sizes: subjects have about as many rows each, or are
# many. Above the second one value fills much of the column, as 0 does among counts.
_EVEN, _MANY_LEVELS, _SPIKED = 0.5, 20, 3
# Labels are arbitrary, so a correlation as large as this between successive ones shows a scale.
_ORDERED = 0.3
# Every column is tried on a few responses, and those that look suspect on more.
_FIRST_RESPONSES, _MORE_RESPONSES, _SUSPECT, _MOST_POOLS = 8, 160, 0.1, 3
_PRESUMED_NULL = 2.0
# Statistics that are less inflated than this hide no groups; above the second, most are moved.
_INFLATED, _MOSTLY_MOVED = 1.2, 3
# Subjects by times look just like cell types by donors, so only its name reveals a time.
_TIME = re.compile(
    r"^tp?$|(?<![a-z])(time(point)?|visit|wave|occasion|period|round|year|yr|quarter|month|week|"
    r"day|hour|minute)s?(?![a-z])"
)
_SUM = "analyse one row for each: its mean, or its sum of counts from sm_fdx.counts.sum_cells"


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
        if unlabelled.any():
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


class Search:
    """Tries the `candidates` as clusters for one hypothesis of a `design`."""

    def __init__(
        self, candidates: dict[str, Groups], design: Design, hypothesis: Hypothesis, tries: int
    ) -> None:
        self._candidates, self._design, self._hypothesis = candidates, design, hypothesis
        # Each column has a test of single responses and a pooled one.
        self._level = _BY_CHANCE / (2 * tries * len(candidates))

    @cached_property
    def _tested(self) -> Floats:
        # A missing own covariate is stored as zero, so the value of largest size is the true one.
        columns = self._hypothesis.split(self._design.columns)[0]
        return np.take_along_axis(columns, np.abs(columns).argmax(axis=0)[None], axis=0)[0]

    def shares_term(self, clusters: Groups) -> bool:
        """Tell whether the tested columns vary, but only between the clusters."""
        return self._intraclass_correlation(clusters) > 1 - 1e-9

    def suspect(self, rows: Contributions, units: Groups) -> bool:
        """Tell whether some column's design effect calls for a look at more responses."""
        scores = UnitScores(rows, units)
        effects = (DesignEffect(scores, clusters) for clusters in self._candidates.values())
        return any(x.ratio.mean() > HARM and x.pooled_pvalue < _SUSPECT for x in effects)

    def best(self, rows: Contributions, units: Groups, *, many: bool = False) -> Dependence | None:
        """Return the clearest dependence, or that which would remain after clustering by it.

        The responses are judged together, and unless they stand for `many` also one by one.
        """
        scores, clear = UnitScores(rows, units), []
        for name, clusters in self._candidates.items():
            if clusters.size < units.size and _nested(units, clusters.codes):
                clear += self._judge(name, DesignEffect(scores, clusters), many)
        if not clear:
            return None
        first = max(clear, key=lambda x: (x.n_clusters >= _LEAST_CLUSTERS, -x.pvalue, x.ratio))
        coarser = self.best(rows, first.clusters, many=many)
        if coarser is None or coarser.n_clusters < _LEAST_CLUSTERS:
            return first
        return replace(coarser, ratio=coarser.ratio * first.ratio)

    def _judge(self, name: str, effect: DesignEffect, many: bool) -> list[Dependence]:
        m = len(effect.ratio)
        which, harmful = np.arange(m), HARM if many else _HARMFUL
        if effect.ratio.max() < harmful:
            return []
        pvalue = effect.pooled_pvalue if effect.ratio.mean() > harmful else 1.0
        if pvalue > self._level and not many:
            pvalues = np.where(effect.ratio > harmful, m * effect.pvalues, 1.0)
            which, pvalue = np.argmin(pvalues, keepdims=True), pvalues.min()
        if pvalue > self._level or self._is_measurement(name):
            return []
        # A few groups are arms or strata, unless many responses show them within the arms.
        n_clusters = effect.n_clusters
        if n_clusters < _LEAST_CLUSTERS and not (many and self.shares_term(effect.clusters)):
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
        if self._intraclass_correlation(clusters) > NESTED:
            return True
        ordered = max(_ORDERED, CLEAR / np.sqrt(clusters.size))
        if effect.autocorrelation(which) > ordered:
            return False
        factors = (x for x in self._design.factors.values() if x.max() + 1 == clusters.size)
        if any(clusters.constants(x) is not None for x in factors):
            return True
        if sizes.std() < _EVEN * sizes.mean():
            return True
        sizes -= sizes.mean()
        return clusters.size >= _MANY_LEVELS and sizes[1:] @ sizes[:-1] < ordered * sizes @ sizes

    def _intraclass_correlation(self, clusters: Groups) -> float:
        """Return that of the tested columns; 0 if they are constant."""
        tested = self._tested - self._tested.mean(axis=1, keepdims=True)
        total = (tested**2).sum()
        within = total - (clusters.sum(tested) ** 2 / clusters.counts).sum()
        n = tested.shape[1]
        return float(1 - within / (n - clusters.size) * (n - 1) / total) if total > 0 else 0.0

    def _is_measurement(self, name: str) -> bool:
        """Tell whether a column is fitted as a slope, or is part of what is tested."""
        design, tested = self._design, self._hypothesis.contrasts.any(axis=0)
        used = Mentions([name])
        for term in (term for term, places in design.terms.items() if tested[places].any()):
            for code in split_outside(str(term), ":"):
                with suppress(ValueError):
                    used.add(code)
        return name in used.values | used.factors or name in design.terms.keys() - design.factors


def _contributions(fit: Evidence, term: int, members: Ints) -> Contributions:
    """Fit these responses again, or as many of them as a sample holds."""
    sample, first = Sample(fit.study, fit.plan, term, members, fit.units.clusters), []

    def parts(null: Any) -> Floats:
        s = null.scores
        first.append(s)
        values = s.b * (s.r - combine(dot(s.b, s.r[:, None]), s.b))[:, None]
        return np.stack(np.broadcast_arrays(values, s.b**2), axis=1)

    table = sample.table(parts)
    expected = partial(expected_squares, first[0].b[0], first[0].basis)
    return Contributions(table[:, 0], table[:, 1], cache(expected))


def _evenly(members: Ints, most: int) -> Ints:
    return members[:: -(-len(members) // most)]


def _within_pool(fit: Evidence, pool: Pool, search: Search) -> Dependence | None:
    members, units = pool.members, fit.units.whole
    if len(members) < LEAST_RESPONSES:
        return search.best(_contributions(fit, pool.term, members), units)
    # True effects may vary between the levels of any column, which harms no null hypothesis.
    size = np.abs(fit.fitted.statistic[members, pool.term])
    members = members[size <= max(np.median(size), _PRESUMED_NULL)]
    if inflation(fit, pool) < _INFLATED:
        few = _contributions(fit, pool.term, _evenly(members, _FIRST_RESPONSES))
        if not search.suspect(few, units):
            return None
    more = _contributions(fit, pool.term, _evenly(members, _MORE_RESPONSES))
    return search.best(more, units, many=True)


def _across_subgroups(fit: Evidence, term: int, search: Search) -> Dependence | None:
    """Try the sum of a response's scores in several subgroups, whose rows flip separately."""
    step = count_subgroups(fit.study.responses.labels)
    tested = fit.tested[:, term].reshape(-1, step)
    subgroups = np.argsort(-tested.sum(axis=0), kind="stable")[:_FIRST_RESPONSES]
    subgroups = np.sort(subgroups[tested[:, subgroups].any(axis=0)])
    responses = np.flatnonzero(tested[:, subgroups].all(axis=1))
    if len(subgroups) < 2 or not len(responses):
        return None
    responses = _evenly(responses, _FIRST_RESPONSES)
    parts = [_contributions(fit, term, responses * step + k) for k in subgroups]
    return search.best(summed(parts), fit.units.whole)


def dependent_rows(fit: Evidence) -> Notice | None:
    """Differences between subjects pass for effects if their rows count as independent."""
    if candidates := candidate_clusters(fit.study.spare, fit.units):
        pools = sorted(fit.pools, key=lambda pool: -len(pool.members))[:_MOST_POOLS]
        split = count_subgroups(fit.study.responses.labels) > 1
        searches = {}
        for term in {pool.term for pool in pools}:
            study, tests = reduced_form(fit.study, [fit.plan.hypotheses[term]])
            searches[term] = Search(candidates, study.design, tests[0], len(pools) + split)
        for pool in pools:
            if dependence := _within_pool(fit, pool, search := searches[pool.term]):
                shared = search.shares_term(dependence.clusters)
                many = shared and any(pool is x for x in large_pools(fit))
                code = "dependent-rows" if many else "forgotten-groups"
                what = f"the test of {fit.plan.hypotheses[pool.term].name!r}"
                return _advise(fit, code, dependence, what, shared)
        term = pools[0].term
        if split and (dependence := _across_subgroups(fit, term, searches[term])):
            what = "what combines the subgroups, as combine(), the envelope and gamma above 0 do"
            shared = searches[term].shares_term(dependence.clusters)
            return _advise(fit, "forgotten-groups", dependence, what, shared)
    return next(_unnamed(fit), None)


def describe(dependence: Dependence, what: str, units: Units) -> str:
    """Say what a column's clusters do to the standard error of `what`."""
    return (
        f"Rows with the same {dependence.column!r} are not independent: clustering by it makes "
        f"standard errors {np.sqrt(dependence.ratio):.1f} times as large for {what}. If it names "
        f"subjects, or {'clusters' if units.clustered else 'rows'} that were treated or sampled "
        "together, the error rate can be far above alpha"
    )


def _advise(fit: Evidence, code: str, dependence: Dependence, what: str, shared: bool) -> Notice:
    text = describe(dependence, what, fit.units)
    if dependence.n_clusters < _LEAST_CLUSTERS:
        return notice(code, f"{text}. It has too few levels to serve as groups; {_SUM} (--sum-by).")
    text, advice = f"{text}; give groups={dependence.column!r}", {"groups": dependence.column}
    movable = fit.permuted and shared and fit.study.strata is None
    needs_flips = fit.moderated or not (fit.flipped or movable)
    if needs_flips and not fit.study.chosen >= DEFAULT_FLIPS.advice.keys():
        text, advice = f"{text} and {DEFAULT_FLIPS.words}", advice | DEFAULT_FLIPS.advice
    other = f", or {_SUM} (--sum-by)" * (code == "dependent-rows")
    return notice(code, f"{text}{other}.", advice)


def _unnamed(fit: Evidence) -> Iterator[Notice]:
    """Look for groups that no column names, unless the rows are clustered already."""
    if fit.units.clusters.size < fit.study.n_rows or fit.units.two_ways:
        return
    remedy = (
        "If so they are not independent, and the error rate is far above alpha. Give the donors "
        f"as groups, or {_SUM} (--sum-by)."
    )
    times = [codes for name, codes in fit.study.spare.items() if is_time(name)]
    for pool in (pool for pool in large_pools(fit) if inflation(fit, pool) >= _INFLATED):
        term = fit.plan.hypotheses[pool.term].name
        for codes in latent_groups(fit, pool):
            if not any(_determines(time, codes) for time in times):
                text = (
                    "The rows fall into sets whose members resemble each other and share their "
                    f"value of {term!r}, as the cells or lanes of one donor do. "
                )
                yield notice("dependent-rows", text + remedy)
        if inflation(fit, pool) > _MOSTLY_MOVED and like_cells(fit, pool):
            text = f"Most responses move with {term!r}, and the rows look like single cells. "
            yield notice("dependent-rows", text + remedy)


def _determines(column: Ints, codes: Ints) -> bool:
    """Tell whether rows that agree in a `column` have the same code, where they have both."""
    both = (column >= 0) & (codes >= 0)
    levels = Groups(np.unique(column[both], return_inverse=True)[1])
    return levels.constants(codes[both]) is not None
