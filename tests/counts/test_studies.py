"""Real studies, and their noise with known effects: small versions of benchmarks/counts.py."""

import counts as benchmark
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sm_fdx import counts

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")]


def test_discoveries(studies):
    results = {
        name: model.fit(test, rng=0, n_resamples=999)
        for name, (model, test) in benchmark.real_studies(studies).items()
    }
    assert results["airway"].adjust(method="residual").reject.sum() >= 4000
    assert results["mice, 3 v 3"].adjust(method="residual").reject.sum() >= 2000
    fits = {name: res.reject for name, res in results.items()}
    assert fits["airway"].sum() >= 1000
    assert fits["mice, 3 v 3"].sum() >= 1000
    found = fits["mice, all 22"]
    assert found.sum() >= 5700
    assert found.index[found].isin(benchmark.edger_day8(studies)).mean() >= 0.95


def test_edgers_filter_and_factors(studies):
    mice, table = benchmark.load("mouseflu", studies)
    kept = counts.expressed(table, mice[["sex", "time"]])
    assert kept.sum() == 18336
    for samples, values in ((mice, table.loc[:, kept]), benchmark.load("pickrell", studies)):
        expected = samples["lib_size"] * samples["norm_factor"]
        found = counts.size_factors(values)
        np.testing.assert_allclose(found, expected / stats.gmean(expected), rtol=0.005)


def test_factors_of_a_microbiome_follow_thinning(studies, rng):
    table = benchmark.load("throat", studies)[1].to_numpy()
    thinned = rng.binomial(table, np.repeat([0.25, 1], 30)[:, None])
    change = np.log(counts.size_factors(thinned) / counts.size_factors(table))
    assert np.exp(change[:30].mean() - change[30:].mean()) == pytest.approx(0.25, rel=0.15)


@pytest.mark.parametrize(("name", "power"), [("4 v 4", 0.5), ("4 pairs", 0.2)])
def test_thinning(studies, rng, name, power):
    design = benchmark.TUNED[name]
    runs = [benchmark.one_run(design, rng, ["default"], 1000, 199, studies) for _ in range(25)]
    mean = pd.DataFrame(runs).astype(float).mean()
    assert mean["default", "power"] > power
    assert mean["default", "erred"] * 25 <= stats.binom.ppf(0.99, 25, 0.05)
    assert mean["cover", "effects"] > 0.9
