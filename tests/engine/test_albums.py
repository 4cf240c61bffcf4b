"""The paper's analysis of album scores."""

import numpy as np
import pandas as pd
import pytest

from sm_fdx._model.fdx import fdx
from tests.engine import literal

pytestmark = pytest.mark.slow

ARTISTS = {
    "Korn",
    "Pearl Jam",
    "Pet Shop Boys",
    "Pixies",
    "Sting",
    "The Flaming Lips",
    "The Mountain Goats",
    "Van Morrison",
}


@pytest.fixture(scope="module")
def correlations(studies):
    albums = pd.read_csv(studies / "albums" / "albums.csv").sort_values("artist", kind="stable")
    years, scores = (albums[name].to_numpy(float).reshape(-1, 10) for name in ("year", "score"))
    years, scores = (
        (x - x.mean(1, keepdims=True)) / x.std(1, keepdims=True) for x in (years, scores)
    )
    orders = np.tile(np.arange(10), (10_000, 1))
    orders[1:] = np.random.default_rng(0).permuted(orders[1:], axis=1)
    rows = [(years * scores[:, order]).mean(axis=1) for order in orders]
    return pd.DataFrame(np.array(rows), columns=albums["artist"].unique())


def test_mean_correlation(correlations):
    assert correlations.shape[1] == 260
    assert round(correlations.iloc[0].mean(), 2) == -0.26


@pytest.mark.parametrize(("method", "gamma"), [("sequential", 0), ("single-step", 0.1)])
def test_the_eight_artists(correlations, method, gamma):
    reject = fdx(correlations.abs(), alpha=0.1, gamma=gamma, method=method).reject
    assert set(reject.index[reject]) == ARTISTS
    rising = reject & (correlations.iloc[0] > 0)
    assert set(reject.index[rising]) == {"The Flaming Lips", "The Mountain Goats"}


@pytest.mark.parametrize("gamma", [0.2, 0.3, 0.5])
def test_threshold_is_the_literal_one(correlations, gamma):
    # Rounded, so that the literal definition sees the ties that floating point broke.
    matrix = correlations.abs().to_numpy()[:30].round(12)
    assert fdx(matrix, alpha=0.1, gamma=gamma).threshold == literal.single_step(matrix, 0.1, gamma)


@pytest.mark.parametrize(("gamma", "published"), [(0.2, 22), (0.3, 48), (0.5, 95)])
def test_rejections(correlations, gamma, published):
    # The paper drew other permutations. Between draws the share of rows that cross at a given
    # place differs with a standard error of 0.0042, so allow alpha three of those either way.
    least, most = (
        fdx(correlations.abs(), alpha=alpha, gamma=gamma).reject.sum() for alpha in (0.087, 0.113)
    )
    assert least <= published <= most
