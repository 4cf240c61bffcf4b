"""A small part of the audit in benchmarks/audit, which every kind of study joins by itself."""

import numpy as np
import pytest
from audit import exact, rates
from audit.case import ALPHA
from audit.generator import KINDS, draw
from scipy import stats

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
RUNS = 600


def small(case, most):
    """Cut the responses that cost time, unless they lend each other evidence."""
    return case if case.pooled else case.but(n_responses=min(case.n_responses, most))


@pytest.mark.parametrize(("seed", "kind"), list(enumerate([*KINDS, *KINDS])))
def test_exact_checks(seed, kind):
    case = small(draw(seed, {"kind": kind}), 4)
    # A figure takes longer than all the other checks.
    checks = [x for x in exact.CHECKS if x is not exact.plots or seed % 7 == 0]
    assert exact.faults(case, checks) == [], str(case)


def test_rare_events_that_are_fitted_perfectly_leave_the_skew_alone():
    assert exact.faults(draw(30074), [exact.invariance]) == []


def test_the_exact_checks_see_a_wrong_number():
    case = draw(0, {"kind": "blocks", "law": "gaussian", "by": None, "other errors": False})
    y = case.responses(np.random.default_rng(0), np.zeros(4))
    moved = y + case.effect[:, None] + 1
    res = case.fit(moved)
    for check in (exact.estimates, exact.invariance, exact.facts):
        assert not list(check(case, moved, res))
        assert list(check(case, y, res)), check.__name__


def test_the_check_of_the_two_entries_sees_forgotten_clusters(monkeypatch):
    plain = {"law": "gaussian", "by": None, "resampling": "sign-flip", "score": None, "gaps": 0}
    case = draw(0, plain | {"kind": "clusters", "assigned": "cluster"})
    y = case.responses(np.random.default_rng(0), np.zeros(4))
    assert not list(exact.entries(case, y, None))
    real = exact.sm_fdx.from_results
    rows = np.arange(len(y))
    monkeypatch.setattr(exact.sm_fdx, "from_results", lambda fits, **_: real(fits, groups=rows))
    assert len(list(exact.entries(case, y, None))) == 4


def unwarned_runs():
    """Yield the runs of one study after another, ten of each, but for those that are warned of."""
    for seed in range(10**6):
        case = small(draw(seed, {"share": 0, "by": None}), 30)
        quick = len(case.data) <= 200 and len(case.absorbed) < 2 + case.outcome.linear
        if quick and not case.slow:
            for res, null in rates.runs(case, range(10)):
                if rates.doubts(res):
                    break
                yield case, res, null


def test_the_pooled_error_rate():
    limit = stats.binom.isf(0.01, RUNS, ALPHA)
    # The test would pass a true rate of 0.15 less than once in ten times.
    assert stats.binom.cdf(limit, RUNS, 0.15) < 0.1
    runs = zip(range(RUNS), unwarned_runs(), strict=False)
    errors = sum(case.errs(res, null) for _, (case, res, null) in runs)
    # A procedure that never rejects has not passed.
    assert RUNS * ALPHA / 2 < errors <= limit
