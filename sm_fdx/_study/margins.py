"""Turn a family's hypotheses into tests for effects beyond a margin.

The null model is the best fit whose effect lies within the margin. So an estimate outside it is
tested against the nearer limit, and one inside it has the statistic 0. The resamples stay
two-sided, since the data chose the side.
"""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Real
from typing import Any

from sm_fdx._base.typing import Floats
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.parts import GLMPart, HypothesisFamily, LikelihoodPart


def check_margin(name: str, value: Any) -> float:
    """Return a margin as a number, which is 0 if there is none."""
    if value is None:
        return 0.0
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(
            f"{name} must be one number, 0 or more; got {value!r}. It counts on both sides of the "
            "null value, unless alternative is 'greater' or 'less'"
        )
    return float(value)


def with_margin(family: HypothesisFamily, margin: float, alternative: str) -> HypothesisFamily:
    """Give every part's hypotheses their limits."""
    if not margin:
        return family
    return replace(family, parts=[_part_with_margin(x, margin, alternative) for x in family.parts])


def _part_with_margin(
    part: GLMPart | LikelihoodPart, margin: float, alternative: str
) -> GLMPart | LikelihoodPart:
    if isinstance(part, LikelihoodPart):
        tests = {
            j: {
                t: _at_nearest(_with_limits(h, margin, alternative), part.models.models[j].params)
                for t, h in model_tests.items()
            }
            for j, model_tests in part.tests.items()
        }
        return replace(part, tests=tests)
    instruments = part.study.design.instruments
    if instruments is not None and len(instruments.names) > 1:
        raise ValueError(
            "a margin needs a test with a direction, and that with several instruments is joint; "
            "use one instrument"
        )
    return replace(part, hypotheses=[_with_limits(h, margin, alternative) for h in part.hypotheses])


def _at_nearest(hypothesis: Hypothesis, params: Floats) -> Hypothesis:
    """Test a fitted model against the null value that is nearest to its own estimate."""
    return replace(hypothesis, constants=hypothesis.nearest_null(hypothesis.estimate(params)))


def _with_limits(hypothesis: Hypothesis, margin: float, alternative: str) -> Hypothesis:
    if len(hypothesis.contrasts) > 1:
        raise ValueError(
            f"a margin is for one coefficient, and {hypothesis.name!r} is a joint test of "
            f"{len(hypothesis.contrasts)}; test one of them, such as {hypothesis.names[0]!r}, a "
            "list of them, or 'pairwise(factor)'"
        )
    null = float(hypothesis.constants[0])
    lower = null + margin if alternative == "greater" else null - margin
    upper = null - margin if alternative == "less" else null + margin
    return replace(hypothesis, limits=(lower, upper))
