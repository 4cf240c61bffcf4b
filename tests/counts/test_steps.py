"""Size factors, the filter and the logs."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import sm_fdx
from sm_fdx import counts


@pytest.mark.parametrize(("method", "column"), [("tmm", "tmm"), ("median-ratio", "ratio")])
def test_size_factors_are_edgers_and_deseqs(stored, method, column):
    samples, table, _ = stored
    expected = samples[column] / stats.gmean(samples[column])
    for given in (
        table,
        table.to_numpy(),
        sparse.csr_matrix(table),
        table.assign(__no_feature=1e6),
    ):
        np.testing.assert_allclose(counts.size_factors(given, method=method), expected, rtol=1e-9)


def test_the_filter_is_edgers(stored):
    samples, table, genes = stored
    design = samples[["group"]].assign(order=np.arange(7))
    cases = {"by_one": None, "by_group": samples["group"], "by_design": design}
    for name, given in cases.items():
        np.testing.assert_array_equal(counts.expressed(table, given), genes[name])
    assert genes["by_one"].sum() < genes["by_group"].sum() < len(genes)
    swapped = list("bababab")
    np.testing.assert_array_equal(counts.expressed(table, swapped), genes["by_group"])


def test_log_cpm(study):
    samples, table = study
    libraries = samples["depth"] / stats.gmean(samples["depth"]) * stats.gmean(table.sum(axis=1))
    expected = np.log2(1e6 * (table + 2).div(libraries, axis=0))
    found = counts.log_cpm(table.assign(N_unmapped=9999), samples["depth"][::-1], prior_count=2)
    pd.testing.assert_frame_equal(found, expected)
    by_factors = counts.log_cpm(table, counts.size_factors(table))
    pd.testing.assert_frame_equal(counts.log_cpm(table), by_factors)


@pytest.mark.parametrize("method", ["tmm", "median-ratio"])
def test_sparse_tables_follow_the_depth_and_not_a_bloom(rng, method):
    depth = rng.lognormal(0, 0.7, 40)
    table = rng.poisson(depth[:, None] * rng.lognormal(-3, 1.5, 3000) * rng.gamma(1, 1, (40, 3000)))
    table[:20, 0] = 2000
    assert (table == 0).mean() > 0.85
    with pytest.warns(sm_fdx.FDXWarning, match="weighted totals"):
        found = counts.size_factors(sparse.csr_matrix(table), method=method)
    assert np.std(np.log(found / depth)) < 0.12


def test_anndata_with_a_layer(study):
    anndata = pytest.importorskip("anndata")
    samples, table = study
    data = anndata.AnnData(np.log1p(table), samples, layers={"raw": sparse.csr_matrix(table)})
    np.testing.assert_allclose(counts.size_factors(data, layer="raw"), counts.size_factors(table))
    options = {"rng": 0, "n_resamples": 199}
    found = counts.glm("~ x", data, responses=data, layer="raw").fit("x", **options)
    expected = counts.glm("~ x", samples, responses=table).fit("x", **options)
    np.testing.assert_allclose(found.statistic, expected.statistic)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda t: t.assign(g3=-t["g3"]), "negative values, in gene 'g3'"),
        (
            lambda t: t.assign(g3=t["g3"].where(t.index != "B")),
            "missing values.*'g3' and sample 'B'",
        ),
        (lambda t: t.mul(t.index != "C", axis=0), "sample 'C' has no reads"),
        (lambda t: 1e6 * t.div(t.sum(axis=1), axis=0), "every sample adds up to"),
        (lambda t: t.div(np.linspace(0.71, 1.37, 8), axis=0), "already normalized"),
        (lambda t: np.log2(t + 1), "already logged"),
        (lambda t: t.assign(symbol=list("abcdefgh")), "not numbers: 'symbol'"),
    ],
)
def test_what_cannot_be_raw_counts_is_refused(study, spoil, reason):
    samples, table = study
    with pytest.raises(ValueError, match=reason):
        counts.size_factors(spoil(table))
    with pytest.raises(ValueError, match=reason):
        counts.glm("~ x", samples, responses=spoil(table))


def test_estimated_counts_are_taken(study, rng):
    table = study[1]
    estimated = table + rng.random(table.shape) * (np.arange(300) % 2)
    np.testing.assert_allclose(
        counts.size_factors(estimated), counts.size_factors(table), rtol=0.02
    )
