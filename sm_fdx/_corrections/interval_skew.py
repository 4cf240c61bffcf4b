"""The skewness of the estimates, for which simultaneous intervals must allow.

Flips cannot show it. An interval is lengthened on the skewed side by ``g (2 t^2 + 1) / 6`` standard
errors, where ``t`` is its quantile (Johnson 1978) and ``g`` is the skewness, averaged over the
responses and multiplied by `_BIAS`. The intervals of a joint test get a warning instead.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._diagnostics.evidence import CLEAR, HARM, count_columns
from sm_fdx._diagnostics.pools import alike
from sm_fdx._run.plan import Plan
from sm_fdx._run.sample import Estimate, Sample
from sm_fdx._study.study import Study

# The skewness of a few large contributions is biased toward zero. The audit measures the coverage.
_BIAS = 1.4
_WARNING = (
    "The responses are skewed, so simultaneous intervals for {name!r} may cover less often than "
    "they claim; {remedy}."
)


def interval_skew(study: Study, plan: Plan, chosen: Bools) -> tuple[Floats, list[Notice]]:
    """Return the skewness of each `chosen` estimate, or 0, and warnings where it is ignored."""
    skewness, warnings, first = np.zeros(chosen.shape), [], 0
    option = plan.options.skew
    cubed = -(special.ndtri(0.025 / chosen.sum()) ** 3) / 3
    for t, (hypothesis, k) in enumerate(zip(plan.hypotheses, count_columns(plan), strict=True)):
        columns = slice(first, first + len(hypothesis.contrasts))
        first = columns.stop
        for family, members in alike(study, np.asarray(chosen[:, columns].any(axis=1))):
            units = plan.of(members[0]).bootstrap.units
            sample = Sample(study, plan, t, members, units)
            sample_skews = (sample.skew(column) for column in range(k))
            skews = [Estimate(_BIAS * x.value, _BIAS * x.error) for x in sample_skews]
            # A link's curvature offsets the skew that its family implies.
            if family.linear and units.size == study.n_rows:
                skews += [sample.skew_if_iid(column) for column in range(k)]
            significant = (x.value for x in skews if abs(x.z) >= CLEAR or option == "correct")
            skew = max(significant, key=abs, default=0.0)
            if family.binomial or (abs(skew) * cubed <= np.arccosh(HARM) and option != "correct"):
                continue
            if k == 1 and option != "ignore":
                skewness[members, columns] = skew
            else:
                remedy = "use skew='auto'" if k == 1 else "test its columns one by one"
                text = _WARNING.format(name=hypothesis.name, remedy=remedy)
                warnings.append(notice("interval-skew", text))
    return skewness, list(dict.fromkeys(warnings))
