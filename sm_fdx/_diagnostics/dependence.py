"""The check for dependent rows, such as a subject's, that the fit treats as independent.

A column of the data may name the subjects. Where none does, many responses may still reveal them.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.record import count_subgroups
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._diagnostics.design_effect import (
    MOST_COLUMNS,
    RowScores,
    expected_squares,
    summed,
)
from sm_fdx._diagnostics.evidence import DEFAULT_FLIPS, Evidence
from sm_fdx._diagnostics.latent_groups import (
    inflation,
    large_pools,
    latent_groups,
    like_cells,
)
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._diagnostics.subjects import (
    LEAST_CLUSTERS,
    ClusterSearch,
    Dependence,
    candidate_clusters,
    is_time,
    tested_columns,
    without_measurements,
)
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.linalg import combine, dot
from sm_fdx._run.plan import reduced_form
from sm_fdx._run.sample import Sample
from sm_fdx._study.data.candidates import LEAST_RESPONSES

# Every column is tried on a few responses, and those that look suspect on more.
_FIRST_RESPONSES, _MORE_RESPONSES, _MOST_POOLS = 8, 160, 3
_MOST_VALUES = 2**19
# A response is presumed null if its statistic is at most this in absolute value.
_PRESUMED_NULL = 2.0
# Inflation factors of the statistics. Below the first, no unnamed groups are sought. Above the
# second, most responses are associated with the term.
_INFLATED, _STRONGLY_INFLATED = 1.2, 3
_SUM = "analyse one row for each: its mean, or its sum of counts from sm_fdx.counts.sum_cells"
#: Names the results that depend on the joint distribution of tests whose rows differ.
JOINTLY = "what combines {}, as combine(), the envelope and gamma above 0 do"


def _refitted(evidence: Evidence, term: int, members: Ints) -> RowScores:
    """Fit these responses again, or as many of them as a sample holds."""
    members = _evenly(members, max(_MOST_VALUES // evidence.study.n_rows, _FIRST_RESPONSES))
    sample, first = (
        Sample(evidence.study, evidence.plan, term, members, evidence.units.clusters),
        [],
    )

    def parts(null: Any) -> Floats:
        s = null.scores
        first.append(s)
        b = s.b[:, :MOST_COLUMNS]
        values = b * (s.r - combine(dot(s.b, s.r[:, None]), s.b))[:, None]
        return np.stack(np.broadcast_arrays(values, b**2), axis=1)

    table = sample.table(parts)
    expected = partial(expected_squares, first[0].b[0], first[0].basis)
    return RowScores(table[:, 0], table[:, 1], cache(expected))


def _evenly(members: Ints, most: int) -> Ints:
    """Return at most `most` of the `members`, evenly spaced."""
    return members[:: -(-len(members) // most)]


def _within_group(evidence: Evidence, pool: Pool, search: ClusterSearch) -> Dependence | None:
    """Search for dependent rows in a sample of one group's presumed null responses."""
    members = pool.members
    if not search.candidates:
        return None
    if len(members) < LEAST_RESPONSES:
        return search.best(_refitted(evidence, pool.term, members))
    # True effects may vary between the levels of any column, without affecting null responses.
    size = np.abs(evidence.fitted.statistic[members, pool.term])
    members = members[size <= max(np.median(size), _PRESUMED_NULL)]
    if inflation(evidence, pool) < _INFLATED:
        few = _refitted(evidence, pool.term, _evenly(members, _FIRST_RESPONSES))
        if not search.suspect(few):
            return None
    more = _refitted(evidence, pool.term, _evenly(members, _MORE_RESPONSES))
    return search.best(more, many=True)


def _across_subgroups(evidence: Evidence, term: int, search: ClusterSearch) -> Dependence | None:
    """Try the sum of a response's scores in several subgroups, whose rows flip separately."""
    step = count_subgroups(evidence.study.responses.labels)
    tested = evidence.tested[:, term].reshape(-1, step)
    subgroups = np.argsort(-tested.sum(axis=0), kind="stable")[:_FIRST_RESPONSES]
    subgroups = np.sort(subgroups[tested[:, subgroups].any(axis=0)])
    responses = np.flatnonzero(tested[:, subgroups].all(axis=1))
    if len(subgroups) < 2 or not len(responses) or not search.candidates:
        return None
    responses = _evenly(responses, _FIRST_RESPONSES)
    parts = [_refitted(evidence, term, responses * step + k) for k in subgroups]
    return search.best(summed(parts))


def dependent_rows(evidence: Evidence) -> Notice | None:
    """Warn if a column, or the responses' residuals, show dependence that `groups` omits."""
    if candidates := candidate_clusters(evidence.study.candidates, evidence.units):
        pools = sorted(evidence.pools, key=lambda pool: -len(pool.members))[:_MOST_POOLS]
        split = count_subgroups(evidence.study.responses.labels) > 1
        searches = {}
        for term in {pool.term for pool in pools}:
            study, tests = reduced_form(evidence.study, [evidence.plan.hypotheses[term]])
            own = without_measurements(candidates, study.design, tests[0])
            tested = tested_columns(study.design, tests[0])
            searches[term] = ClusterSearch(own, evidence.units, tested, len(pools) + split)
        for pool in pools:
            if dependence := _within_group(evidence, pool, search := searches[pool.term]):
                shared = search.shares_term(dependence.clusters)
                many = shared and any(pool is x for x in large_pools(evidence))
                code = "dependent-rows" if many else "forgotten-groups"
                what = f"the test of {evidence.plan.hypotheses[pool.term].name!r}"
                return _advise(evidence, code, dependence, what, shared)
        term = pools[0].term
        if split and (dependence := _across_subgroups(evidence, term, searches[term])):
            if not evidence.flipped and len(pools[0].members) >= LEAST_RESPONSES:
                return _related_subgroups(dependence)
            what = JOINTLY.format("the subgroups")
            shared = searches[term].shares_term(dependence.clusters)
            return _advise(evidence, "forgotten-groups", dependence, what, shared)
    return next(_unnamed(evidence), None)


def _related_subgroups(dependence: Dependence) -> Notice:
    """Note dependence between a small study's subgroups.

    It is no warning, since the discoveries stay valid and clustering would cost their power.
    """
    return notice(
        "related-subgroups",
        f"The subgroups have rows with the same {dependence.column!r}, which are not independent. "
        "So combine() and the envelope are valid only for sets within one subgroup.",
    )


def _advise(
    evidence: Evidence, code: str, dependence: Dependence, what: str, shared: bool
) -> Notice:
    """Word the warning of a `dependence`, and advise its column as `groups` if it can serve."""
    text = dependence.describe(what, evidence.units)
    if dependence.n_clusters < LEAST_CLUSTERS:
        return notice(code, f"{text}. It has too few levels to serve as groups; {_SUM} (--sum-by).")
    text, advice = f"{text}; give groups={dependence.column!r}", {"groups": dependence.column}
    movable = evidence.permuted and shared and evidence.study.strata is None
    needs_flips = evidence.moderated or not (evidence.flipped or movable)
    if needs_flips and not evidence.plan.options.chosen >= DEFAULT_FLIPS.advice.keys():
        text, advice = f"{text} and {DEFAULT_FLIPS.words}", advice | DEFAULT_FLIPS.advice
    other = f", or {_SUM} (--sum-by)" * (code == "dependent-rows")
    return notice(code, f"{text}{other}.", advice)


def _unnamed(evidence: Evidence) -> Iterator[Notice]:
    """Look for groups that no column names, unless the rows are clustered already."""
    if evidence.units.clusters.size < evidence.study.n_rows or evidence.units.two_ways:
        return
    remedy = (
        "If so they are not independent, and the error rate is far above alpha. Give the donors "
        f"as groups, or {_SUM} (--sum-by)."
    )
    times = [codes for name, codes in evidence.study.candidates.items() if is_time(name)]
    for pool in (pool for pool in large_pools(evidence) if inflation(evidence, pool) >= _INFLATED):
        term = evidence.plan.hypotheses[pool.term].name
        for codes in latent_groups(evidence, pool):
            if not any(_determines(time, codes) for time in times):
                text = (
                    "The rows fall into sets whose members resemble each other and share their "
                    f"value of {term!r}, as the cells or lanes of one donor do. "
                )
                yield notice("dependent-rows", text + remedy)
        if inflation(evidence, pool) > _STRONGLY_INFLATED and like_cells(evidence, pool):
            text = f"Most responses move with {term!r}, and the rows look like single cells. "
            yield notice("dependent-rows", text + remedy)


def _determines(column: Ints, codes: Ints) -> bool:
    """Tell whether rows that agree in a `column` have the same code, where they have both."""
    both = (column >= 0) & (codes >= 0)
    levels = Groups(np.unique(column[both], return_inverse=True)[1])
    return levels.constants(codes[both]) is not None
