"""The envelope against its literal definition."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import sm_fdx
from sm_fdx._engine.core.bounds import running_false


def literal_slope(p, alpha, step_down=True):
    kept = np.ones(p.shape[1], dtype=bool)
    while True:
        slopes = sorted(min(x / (k + 1) for k, x in enumerate(sorted(row[kept]))) for row in p)
        slope = slopes[int(alpha * len(p))]
        sure = p[0] < slope
        if not step_down or sure.all() or not (sure & kept).any():
            return slope
        kept &= ~sure


def literal_true(p, slope):
    return max([0, *(int((p < slope * k).sum()) - k + 1 for k in range(1, len(p) + 1))])


def correlated(rng, w, m, rho, effect):
    z = np.sqrt(rho) * rng.normal(size=(w, 1)) + np.sqrt(1 - rho) * rng.normal(size=(w, m))
    z[0, : m // 2] += effect
    return z


@pytest.mark.parametrize("rho", [0, 0.5, 0.99])
@pytest.mark.parametrize("effect", [0, 2, 3.5, 12])
@pytest.mark.parametrize("sides", [1, 2])
def test_bounds_are_those_of_the_definition(rng, rho, effect, sides):
    z = correlated(rng, 200, 80, rho, effect)
    z = np.abs(z) if sides == 2 else z
    p = sides * stats.norm.sf(z)
    # The observed row may set the slope, and its own p-values are then not under it.
    slope, single = (literal_slope(p, 0.1, x) * (1 - 1e-12) for x in (True, False))
    sets = {i: rng.choice(80, rng.integers(1, 80), replace=False) for i in range(15)}
    expected = [literal_true(p[0, members], slope) for members in sets.values()]
    for res in sm_fdx.fdx(z, alpha=0.1), sm_fdx.fdx(p, alpha=0.1, kind="pvalue"):
        table = res.max_false_sets(sets, bound="envelope")
        assert table["min_true"].tolist() == expected
        assert res.max_false(sets[0], bound="envelope") == table["max_false"].iloc[0]
        for row in res.resolutions(bound="envelope").itertuples():
            assert row.size - row.max_false == literal_true(np.sort(p[0])[: row.size], slope)
    assert all(x >= literal_true(p[0, sets[i]], single) for i, x in enumerate(expected))
    assert effect < 3 or max(expected) > 5


def test_tied_pvalues_count_against_a_discovery(rng):
    steps = rng.integers(1, 400, (100, 40))
    steps[0, :25] = rng.integers(1, 8, 25)
    exact = np.vectorize(Fraction)(steps.astype(object), 400)
    res = sm_fdx.fdx(steps / 400, alpha=0.3, kind="pvalue")
    true = literal_true(exact[0], literal_slope(exact, 0.3))
    assert 40 - res.max_false(range(40), bound="envelope") == true > 10


def test_the_envelope_fails_as_often_as_alpha_allows(rng):
    """Without effects the rate is exactly alpha; with them it is at most that."""
    failed = np.zeros(2)
    for _ in range(400):
        z = correlated(rng, 20, 12, 0.3, 0)
        for i, nulls in enumerate([range(12), range(6, 12)]):
            z[0, :6] += 4 * i
            failed[i] += sm_fdx.fdx(z, alpha=0.2).max_false(nulls, bound="envelope") < len(nulls)
    low, high = stats.binom.interval(0.999, 400, 0.2)
    assert low <= failed[0] <= high
    assert failed[1] <= high


def test_top_sets_in_an_order_of_their_own(rng):
    allowances = rng.integers(0, 30, 60)
    for size, found in enumerate(running_false(allowances), 1):
        assert found == min((allowances[:size] > z).sum() + z for z in range(61))


def test_a_matrix_that_is_gone_or_changed_is_not_used(rng):
    z = correlated(rng, 50, 10, 0, 3)
    res = sm_fdx.fdx(z)
    copy = pickle.loads(pickle.dumps(res))
    z[:] = rng.normal(size=z.shape)
    for stale in res, copy:
        with pytest.raises(ValueError, match="gone or has changed"):
            stale.max_false(bound="envelope")
    with pytest.raises(ValueError, match="bound must be one of 'fdx', 'envelope'"):
        res.max_false(bound="simes")
