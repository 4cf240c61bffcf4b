"""A small seeded share of the calibration benchmarks."""

import numpy as np
import pytest
from calibration import exceeds, run_once
from intervals import covered
from scenarios import SCENARIOS
from scipy import stats

pytestmark = pytest.mark.slow
RUNS = 150


def most(rate):
    """A count of failures that a true `rate` exceeds in one study of a thousand."""
    return stats.binom.isf(0.001, RUNS, rate)


def test_an_error_near_the_top_counts_even_if_the_whole_list_is_fine():
    statistics, rank = np.arange(30.0, 0, -1), np.arange(1, 31)
    assert exceeds(statistics, 0, rank == 9)
    assert not exceeds(statistics, 0, rank == 10)
    assert not exceeds(statistics, 22, rank == 9)


@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("binary, rare, 200 (20)", 0),
        ("overdispersed as Poisson, 40 (20)", 0),
        ("15 matched pairs, normal", 0),
        ("30 clusters (15)", 0),
        ("dispersion 1 against 0.1, 40 (20)", 0),
        ("correlated responses (0.5), 40 (20)", 0.2),
    ],
)
def test_the_default_holds_its_error_rate(name, share):
    runs = [run_once(SCENARIOS[name], [run], share, 100) for run in range(RUNS)]
    assert sum(run["error"] for run in runs) <= most(0.1)
    assert not share or np.mean([run["power"] for run in runs]) > 0.4


def test_the_check_can_fail_and_the_user_is_then_warned():
    scenario = SCENARIOS["15 blocks of 4, 2 rows observed"]
    runs = [run_once(scenario, [run], 0, 100) for run in range(RUNS)]
    assert sum(run["error"] for run in runs) > most(0.1)
    assert all(run["warned"] for run in runs)


def test_simultaneous_intervals_cover():
    hits = [covered("normal, small group 3 sd, 60 (12)", run)[0] for run in range(RUNS)]
    assert RUNS - sum(hits) <= most(0.05)
