"""Permuting whole clusters, and their whole paths in a panel."""

import itertools

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from tests.model import literal
from tests.model.same import assert_identical, fit

PERMUTE = {"resampling": "permutation"}


def panel(rng, firms=8, years=4):
    firm, year = np.divmod(np.arange(firms * years), years)
    data = pd.DataFrame({"firm": firm, "year": year, "treat": firm % 2, "post": (year >= 2) * 1})
    noise = rng.normal(size=(firms, years)).cumsum(axis=1).ravel()
    return data.assign(y=3 * rng.normal(size=firms)[firm] + noise + data["treat"] * data["post"])


def test_outcomes_with_cluster_correlation_cost_the_others_no_power():
    data = pd.DataFrame({"school": np.arange(600) // 20}).assign(x=lambda d: d.school % 2)
    found, right = [], []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        y = rng.normal(size=(600, 20))
        y[:, :5] += 0.45 * data[["x"]].to_numpy()
        y[:, 10:] += rng.normal(size=(30, 10))[data.school]
        res = fit("~ x", data, fit=PERMUTE | {"gamma": 0}, responses=y, groups="school")
        found.append(res.reject.to_numpy()[:5])
        means = y.reshape(30, 20, 20).mean(axis=1)
        right.append(stats.ttest_ind(means[::2], means[1::2]).pvalue[:5] < 0.05 / 20)
    assert np.mean(found) > np.mean(right) - 0.1


@pytest.mark.parametrize("family", [sm.families.Gaussian(), sm.families.Poisson()])
def test_three_arms_of_clusters_against_the_definition(rng, family):
    cluster = np.repeat(np.arange(6), [3, 4, 5, 6, 7, 8])
    data = pd.DataFrame({"c": cluster, "arm": np.array(list("aabbcc"))[cluster]})
    y = rng.poisson(5, (33, 2)) * 1.0
    y[[0, 20], 1] = np.nan
    options = {"responses": y, "groups": "c", "family": family}
    res = fit("~ arm", data, "arm", PERMUTE | {"alpha": 0.1}, **options)
    for column, found in zip(y.T, res.resampled_statistics().T, strict=True):
        expected = [
            literal.clustered(
                column, np.eye(3)[list(arms)][cluster, 1:], np.ones((33, 1)), cluster, family
            )
            for arms in set(itertools.permutations([0, 0, 1, 1, 2, 2]))
        ]
        assert_allclose(np.sort(found), np.sort(expected), atol=1e-8)
    alone = fit("~ arm", data, "arm", PERMUTE | {"alpha": 0.1, "block_size": 1}, **options)
    assert_identical(res, alone)


@pytest.mark.parametrize(
    ("formula", "test"),
    [
        ("treat:post + C(firm) + C(year)", "treat:post"),
        ("treat:post | firm + year", "treat:post"),
        ("treat * post", "treat:post"),
        ("C(treat) * C(post)", "C(treat):C(post)"),
        ("law + treat + post", "law"),
        ("law | firm + year", "law"),
    ],
)
def test_a_difference_in_differences_is_the_exact_test_of_the_changes(rng, formula, test):
    data = panel(rng).assign(law=lambda d: d["treat"] * d["post"])
    change = np.diff(data.groupby(["firm", "post"])["y"].mean().to_numpy().reshape(8, 2))[:, 0]
    exact = stats.permutation_test(
        (change[1::2], change[::2]), lambda a, b: a.sum(), alternative="greater", vectorized=False
    )
    res = fit(f"y ~ {formula}", data, test, PERMUTE | {"alternative": "greater"}, groups="firm")
    assert res.n_resamples + 1 == 70
    assert res.pvalues["y"] == pytest.approx(exact.pvalue)
    assert any("paths" in note for note in res.notes)


@pytest.mark.parametrize("staggered", [True, False])
def test_every_reassignment_is_the_statistic_of_the_reassigned_data(rng, staggered):
    data = panel(rng, 6).assign(z=rng.normal(size=24))
    starts = [1, 2, 2, 9, 9, 9] if staggered else [9, 2, 9, 2, 9, 2]
    # A firm that was not seen after the change still has an arm.
    data = data if staggered else data.drop([6, 7, 8])
    data["law"] = 1 * (data["year"] >= np.take(starts, data["firm"]))
    term = "law" if staggered else "treat:post"
    options = PERMUTE | {"alpha": 0.2, "alternative": "greater"}
    res = fit(f"y ~ {term} + z | firm + year", data, term, options, groups="firm")
    nuisance = patsy.dmatrix("z + C(firm) + C(year)", data)
    expected = [
        literal.clustered(
            data["y"], data["year"] >= np.take(s, data["firm"]), nuisance, data["firm"]
        )
        for s in set(itertools.permutations(starts))
    ]
    assert_allclose(np.sort(res.resampled_statistics()[:, 0]), np.sort(expected), atol=1e-8)


def test_a_path_with_gaps_is_traded_only_with_others_that_have_the_same(rng):
    data = panel(rng).assign(law=lambda d: d["treat"] * d["post"]).drop([3, 7])
    res = fit("y ~ law | firm + year", data, "law", PERMUTE, groups="firm")
    assert res.n_resamples + 1 == 2 * 20
    assert any("same periods" in note for note in res.notes)
