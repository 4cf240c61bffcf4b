"""Depth must not pass for an effect, however few reads there are."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sm_fdx
from sm_fdx import counts

QUICK = {"rng": 0, "n_resamples": 199, "n_jobs": 1}
pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")


def reads(rng, mean, size=20):
    return pd.DataFrame(rng.negative_binomial(size, size / (size + mean))).add_prefix("g")


def tissues(rng, each=4, trace=0.0):
    """Tissue b is read three times as deeply. 60 genes belong to c, and 100 differ in b."""
    samples = pd.DataFrame({"tissue": np.repeat(list("abc"), each), "age": rng.random(3 * each)})
    depth = np.where(samples["tissue"] == "b", 3, 1) * rng.lognormal(0, 0.1, 3 * each)
    mean = np.tile(rng.lognormal(5, 0.7, 600), (3 * each, 1))
    mean[: 2 * each, :60] = trace
    mean[each : 2 * each, 60:160] *= np.exp(np.tile([-1.4, 1.4], 50))
    return samples, reads(rng, depth[:, None] * mean)


@pytest.mark.parametrize(
    ("formula", "test", "each"),
    [
        ("~ tissue", "tissue[T.b]", 4),
        ("~ tissue + age", "tissue[T.b]", 4),
        ("~ 0 + tissue", "tissue[b] - tissue[a]", 4),
        ("~ I(1 * (tissue == 'b')) + I(1 * (tissue == 'c'))", 1, 4),
        ("~ tissue + age", "tissue[T.b]", 14),
    ],
)
def test_genes_without_reads_in_the_compared_samples(rng, formula, test, each):
    samples, table = tissues(rng, each)
    frame = counts.glm(formula, samples, responses=table).fit(test, **QUICK).summary_frame()
    assert (frame["status"][:60] == "too few counts").all()
    assert frame["log2_ci_lower"][:60].isna().all()
    assert frame["reject"][60:160].sum() > 80


def test_they_are_tested_where_they_have_reads(rng):
    samples, table = tissues(rng)
    model = counts.glm("~ tissue", samples, responses=table)
    assert model.fit("tissue", **QUICK).reject[:60].all()
    frame = model.fit("pairwise(tissue)", **QUICK).summary_frame()[:180]
    silent = frame.index.get_level_values("term") == "tissue[b] - tissue[a]"
    assert frame["coef"][silent].isna().all()
    assert (frame["pvalue"][~silent] < 0.02).all()


def test_an_interaction_compares_all_four_cells(rng):
    samples = pd.DataFrame({"kind": np.repeat(["a", "b"], 8), "x": [0, 1] * 8})
    mean = np.tile(rng.lognormal(5, 0.5, 500), (16, 1))
    mean[:8, :50] = 0
    deep = 4.0 ** (samples["x"] * (samples["kind"] == "a")).to_numpy()[:, None]
    model = counts.glm("~ kind * x", samples, responses=reads(rng, deep * mean))
    frame = model.fit("kind:x", **QUICK).summary_frame()[:50]
    assert (frame["status"] == "ok").all()
    assert abs(frame["coef"].mean()) < 0.1
    assert model.fit("x", **QUICK).statistic[:50].isna().all()


def test_genes_with_very_few_reads(rng):
    samples, table = tissues(rng, each=8, trace=0.2)
    res = counts.glm("~ tissue", samples, responses=table, min_count=0).fit("tissue[T.b]", **QUICK)
    assert abs(res.summary_frame()["coef"][:60].mean()) < 0.1
    assert "zeros-levelled" in [x.code for x in res.notices]


def test_levelled_logs_are_those_expected_after_thinning():
    table = np.array([[0, 3, 0, 0, 0, 50], [0, 0, 1, 7, 400, 80]])
    sizes = np.array([0.5, 2])
    found = counts.log_cpm(table, sizes, level_zeros=True).to_numpy()
    kept = np.arange(401)
    expected = [stats.binom.pmf(kept, y, 0.25) @ np.log2(kept + 0.5) for y in table[1, :5]]
    np.testing.assert_allclose(found[1, :5] - found[0, 0] - 1, expected, atol=1e-4)
    plain = counts.log_cpm(table, sizes).to_numpy()
    np.testing.assert_array_equal(found[0], plain[0])
    assert found[1, 5] == plain[1, 5]


@pytest.mark.parametrize("method", ["tmm", "median-ratio"])
@pytest.mark.parametrize(
    ("level", "sd", "size"), [(0, 2, 0.4), (4, 2, 0.4), (0, 1.2, 3), (2, 1.2, 3)]
)
def test_size_factors_follow_the_depth_at_any_sparsity(rng, method, level, sd, size):
    table = reads(rng, np.tile([1, 4], 40)[:, None] * rng.lognormal(level, sd, 500), size)
    logs = np.log(counts.size_factors(table, method=method).to_numpy())
    assert np.exp(logs[1::2].mean() - logs[::2].mean()) == pytest.approx(4, rel=0.08)


def test_the_order_of_a_table_does_not_change_its_factors(rng):
    table = reads(rng, rng.lognormal(0, 0.5, (12, 1)) * rng.lognormal(3, 2, 900), 2)
    with pytest.warns(sm_fdx.FDXWarning, match="genes with most reads") as said:
        found, turned = (counts.size_factors(x) for x in (table, table.iloc[::-1, ::-1]))
    np.testing.assert_allclose(found, turned[::-1])
    assert str(said[0].message) == str(said[1].message)


def test_cells_with_equal_totals_are_thinned_alike_in_any_order(rng):
    table = reads(rng, np.tile([1, 2], 150)[:, None] * rng.lognormal(-0.5, 1, 100), 3)
    assert table.sum(axis=1).duplicated().any()
    said = set()
    for seed in range(4):
        with pytest.warns(sm_fdx.FDXWarning, match="halved sample") as caught:
            counts.size_factors(table.sample(frac=1, random_state=seed))
        said.add(str(caught[0].message))
    assert len(said) == 1


def test_a_few_zeros_of_expressed_genes_leave_the_logs_plain(rng):
    samples = pd.DataFrame({"x": [0, 1] * 4})
    table = reads(rng, 1.5 ** samples[["x"]].to_numpy() * rng.lognormal(6, 1, 300))
    table.iloc[::2, :5] = 0
    found = counts.glm("~ x", samples, responses=table).fit("x", **QUICK).params.loc["x"]
    logs = counts.log_cpm(table) * np.log(2)
    np.testing.assert_allclose(found, logs[1::2].mean() - logs[::2].mean())


def test_sparse_counts_with_effects_in_one_direction(rng):
    samples = pd.DataFrame({"x": [0, 1] * 100})
    change = 3.0 ** (samples[["x"]].to_numpy() * (1 + (np.arange(500) < 75)))
    table = reads(rng, change * rng.lognormal(-0.5, 1, 500), 3)
    frame = (
        counts.glm("~ x", samples, responses=table, min_count=0).fit("x", **QUICK).summary_frame()
    )
    # The changed genes raise the totals by 30%.
    assert abs(frame["coef"][75:].median()) < np.log(1.3) / 3
    assert frame["reject"][75:].sum() <= 0.1 * frame["reject"].sum()


@pytest.mark.parametrize(
    ("formula", "test"),
    [("~ 0 + pair", "pair[b]"), ("~ 0 + pair", "pair"), ("~ x", "Intercept"), ("~ 0 + x", "x")],
)
def test_a_mean_is_no_fold_change(study, formula, test):
    with pytest.raises(ValueError, match="mean log count"):
        counts.glm(formula, study[0], responses=study[1]).fit(test, **QUICK)


def test_counts_rescaled_for_length_are_counts_and_fpkm_are_not(study, rng):
    samples, table = study
    scaled = table * rng.lognormal(0, 0.05, table.shape)
    given, rounded = (
        counts.glm("~ x", samples, responses=x).fit("x", **QUICK).params.loc["x"]
        for x in (scaled.round(3), scaled.round())
    )
    assert (given - rounded).abs().median() < 0.005
    with pytest.raises(ValueError, match="vary less than counts can"):
        counts.size_factors((table / rng.uniform(50, 200, 300)).div(samples["depth"], axis=0) * 3)
    with pytest.raises(ValueError, match="intensities"):
        counts.size_factors(1e5 * scaled)


def test_intensities_with_zeros_are_no_counts(study, rng):
    samples, table = study
    intensities = (2 ** rng.normal(rng.normal(22, 2, 300), 0.3, (8, 300))).round(-2)
    intensities[rng.random((8, 300)) < 0.1] = 0
    for given, warned in [(intensities, True), (table, False), (tissues(rng)[1][4:].values, False)]:
        res = counts.glm("~ x", samples, responses=given).fit("x", **QUICK)
        assert ("not-counts" in [x.code for x in res.notices]) == warned
