"""Flips of plain contributions against their definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sm_fdx._scores.flips import Flips
from sm_fdx._scores.plain import Contributions, gram, larger
from tests.model.literal import as_z


@pytest.mark.parametrize("k", [1, 3])
def test_observed_and_flipped_statistics(rng, k):
    nu = rng.normal(size=(4, k, 30)) * np.geomspace(1e-6, 1e6, k)[:, None]
    parts, flips, found = Contributions(nu), Flips(30, 19, 0).draw(np.arange(20)), np.empty((4, 20))
    parts(flips, found)
    unit = nu / np.linalg.norm(nu, axis=2, keepdims=True)
    assert_allclose(found, [[as_z(x @ f, x @ x.T) for f in flips.by_flip] for x in unit], atol=1e-8)
    assert_allclose(parts.observed(), found[:, 0])
    expected = [as_z(x.sum(axis=1) / 2, 3 * x @ x.T) for x in unit]
    assert_allclose(parts.observed(3 * gram(nu), nu.sum(axis=2) / 2), expected, atol=1e-8)


def test_empty_columns_do_not_count_and_bad_responses_stay_apart(rng):
    nu = rng.normal(size=(3, 3, 30))
    nu[0, 1], nu[1, 2, 0] = 0.0, np.nan
    with np.errstate(invalid="ignore"):
        found = Contributions(nu).observed(larger(gram(nu), gram(nu) / 2))
    assert_allclose(found[0], Contributions(nu[:1, ::2]).observed()[0])
    assert np.isnan(found[1])
    assert_allclose(found[2], Contributions(nu[2:]).observed()[0])


@pytest.mark.parametrize("k", [1, 2])
def test_no_statistic_is_beyond_every_flip(rng, k):
    nu, every = rng.normal(size=(20, k, 4)), np.empty((20, 16))
    parts = Contributions(nu)
    parts(Flips(4, 99, 0).draw(np.arange(16)), every)
    assert (np.abs(parts.observed(gram(nu) / 1e6)) <= every.max(axis=1) + 1e-12).all()


def test_the_larger_variance_does_not_depend_on_the_coding(rng):
    first, second, coding = np.diag([1.0, 5, 2]), np.diag([3.0, 1, 0]), rng.normal(size=(3, 3))
    found = larger(*((coding @ x @ coding.T)[None] for x in (first, second)))
    assert_allclose(found[0], coding @ np.diag([3.0, 5, 2]) @ coding.T)


def test_the_screen_keeps_to_its_bound(rng):
    parts, flips = Contributions(rng.lognormal(size=(50, 1, 90))), Flips(90, 63, 0)
    tile, screen = flips.draw(np.arange(64)), parts.screen()
    exact, rough = np.empty((50, 64)), np.empty((50, 64), np.float32)
    parts(tile, exact)
    screen.rough(tile, rough)
    assert (np.abs(rough - exact) <= screen.margin(exact)).all()
    assert screen.margin(exact).max() < 1e-3
    assert_allclose(screen.exact(tile, np.arange(50), np.arange(50)), exact.diagonal())
