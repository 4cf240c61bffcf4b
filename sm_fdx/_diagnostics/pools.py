"""Pools: the responses that share a term, a GLM family and a subgroup, and so share estimates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sm_fdx._base.record import count_subgroups
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._glm.families import Family
from sm_fdx._run.fitting import Fitted
from sm_fdx._run.plan import Plan
from sm_fdx._run.sample import Sample
from sm_fdx._study.study import Study

# A true effect changes the residuals' variance and skew too. So those are estimated from the
# responses whose statistic is at most this in absolute value.
_PRESUMED_NULL = 2.0
# A quarter of a pool is presumed null in any case, and at least this many.
_LEAST_NULL = 5


@dataclass(frozen=True)
class Pool:
    """The `members` tested for a `term`.

    The `measures` and `sample` are of those that are `presumed_null`, and `plain_sample` is of all.
    """

    term: int
    family: Family
    members: Ints
    presumed_null: Ints
    measures: Floats
    sample: Sample
    plain_sample: Sample

    def mean(self, name: str) -> float:
        """Average a measure."""
        return float(self.measures[name].mean())


def alike(study: Study, chosen: Bools) -> Iterator[tuple[Family, Ints]]:
    """Sort the `chosen` responses by family and subgroup."""
    n_subgroups = count_subgroups(study.responses.labels)
    kinds = study.family_codes.astype(np.intp) * n_subgroups
    kinds += np.arange(len(kinds)) % n_subgroups
    for kind in np.unique(kinds[chosen]):
        yield study.families[kind // n_subgroups], np.flatnonzero(chosen & (kinds == kind))


def make_pool(
    study: Study, plan: Plan, fitted: Fitted, term: int, family: Family, members: Ints
) -> Pool:
    """Return the pool of these tested responses."""
    size = np.abs(fitted.statistic[members, term])
    count = min(len(members), max(len(members) // 4, _LEAST_NULL))
    null = members[size <= max(_PRESUMED_NULL, np.partition(size, count - 1)[count - 1])]
    units = plan.of(members[0]).resampling.units
    samples = (Sample(study, plan, term, some, units) for some in (null, members))
    # Records are copied whole by `take`, but field by field by an index.
    measures = fitted.measures.take(null * fitted.measures.shape[1] + term)
    return Pool(term, family, members, null, measures, *samples)


def find_pools(study: Study, plan: Plan, fitted: Fitted) -> list[Pool]:
    """Sort the tested hypotheses into pools."""
    return [
        make_pool(study, plan, fitted, term, family, members)
        for term, statistic in enumerate(fitted.statistic.T)
        for family, members in alike(study, ~np.isnan(statistic))
    ]
