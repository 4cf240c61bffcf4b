"""Hypotheses that share a term, a family and a subgroup, and so can lend each other evidence."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_fdx._base.record import count_subgroups
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.families import Family
from sm_fdx._run.fitting import Fitted
from sm_fdx._run.plan import Plan
from sm_fdx._run.sample import Sample
from sm_fdx._study.study import Study

# A true effect moves the spread and the skew too. Statistics up to this size may well be null.
_CALM = 3.0


@dataclass(frozen=True)
class Pool:
    """The `members` tested for a `term`. The `measures` and `sample` are of the calm ones."""

    term: int
    family: Family
    members: Ints
    measures: Floats
    sample: Sample

    def mean(self, name: str) -> float:
        """Average a measure."""
        return float(self.measures[name].mean())

    def surely_above(self, values: Floats, least: float) -> bool:
        """Tell whether `values` average over `least`, and lie clearly above zero."""
        if len(values) < 5:
            return False
        return bool(values.mean() > max(least, 3 * values.std(ddof=1) / np.sqrt(len(values))))


def find_pools(study: Study, plan: Plan, fitted: Fitted) -> list[Pool]:
    """Sort the tested hypotheses into pools."""
    n_subgroups = count_subgroups(study.responses.labels)
    kinds = study.family_codes.astype(np.intp) * n_subgroups
    kinds += np.arange(len(kinds)) % n_subgroups
    pools = []
    for t, size in enumerate(np.abs(fitted.statistic.T)):
        tested = ~np.isnan(size)
        for kind in np.unique(kinds[tested]):
            members = np.flatnonzero(tested & (kinds == kind))
            quartile = np.quantile(size[members], 0.25, method="higher")
            calm = members[size[members] <= max(_CALM, quartile)]
            sample = Sample(study, plan, t, calm, plan.resampling.units)
            family = study.families[kind // n_subgroups]
            pools.append(Pool(t, family, members, fitted.measures[calm, t], sample))
    return pools
