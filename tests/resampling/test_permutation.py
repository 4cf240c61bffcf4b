import itertools

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sm_fdx
from sm_fdx._resampling.permutations import Permutations
from tests.model import literal
from tests.model.same import fit

PERMUTE = {"resampling": "permutation"}


def orders(res):
    return res._source.runner.plan.resampling._permutations.draw(np.arange(res.n_resamples + 1))


@pytest.mark.parametrize("test", ["x", "arm"])
@pytest.mark.parametrize("levels", [4, 33])
@pytest.mark.parametrize("strata", [None, "g"])
def test_the_literal_definition(rng, test, levels, strata):
    n = 200
    data = pd.DataFrame({"x": rng.normal(size=n), "arm": rng.choice(list("abc"), n)})
    data["g"] = np.append(np.arange(n - 1) % levels, levels)
    y = rng.poisson(5, (n, 2)).astype(float)
    y[:9, 1] = np.nan
    options = {"responses": y, "family": "poisson", "strata": strata}
    res = fit("~ x + arm + C(g)", data, test, PERMUTE | {"n_resamples": 19}, **options)
    design = patsy.dmatrix("x + arm + C(g)", data)
    span = design.design_info.slice(test)
    parts = design[:, span], np.delete(np.asarray(design), span, axis=1)
    expected = [literal.permuted(c, *parts, orders(res), sm.families.Poisson()) for c in y.T]
    assert_allclose(res.resampled_statistics(), np.abs(expected).T, atol=1e-8)
    if strata:
        assert (data["g"].to_numpy()[orders(res)] == data["g"].to_numpy()).all()


def test_without_covariates_it_is_the_correlation(frame):
    res = fit("y1 + y2 ~ z", frame, "z", PERMUTE)
    assert_allclose(res.statistic, frame[["y1", "y2"]].corrwith(frame["z"]) * np.sqrt(59))


def test_each_response_may_have_its_own_baseline(frame):
    data = frame.assign(y1_base=frame["z"], y2_base=frame["w"])
    both = fit("y1 + y2 ~ x + {y}_base", data, fit=PERMUTE).resampled_statistics()
    assert_allclose(both[:, 1:], fit("y2 ~ x + w", data, fit=PERMUTE).resampled_statistics())


def test_a_small_study_is_scipys_exact_test(rng):
    x, y = np.repeat([0, 1], [6, 4]), rng.integers(0, 6, (10, 8))
    res = sm_fdx.MultiGLM(y, sm.add_constant(x)).fit("x1", alternative="greater", **PERMUTE)
    exact = stats.permutation_test(
        (y[6:], y[:6]), lambda a, b, axis: a.sum(axis), alternative="greater"
    )
    assert res.n_resamples + 1 == 210
    assert_allclose(res.pvalues, exact.pvalue)


def test_whole_clusters_of_unequal_size_trade_treatments_within_strata(rng):
    cluster = rng.permutation(np.repeat(np.arange(8), [2, 3, 4, 5, 6, 7, 8, 9]))
    data = pd.DataFrame(
        {"c": cluster, "s": cluster // 4, "x": cluster % 2, "y": rng.normal(size=44)}
    )
    options = PERMUTE | {"alternative": "greater", "alpha": 0.1}
    res = fit("y ~ x + C(s)", data, fit=options, groups="c", strata="s")
    halves = [h for h in itertools.product([0, 1], repeat=4) if sum(h) == 2]
    nuisance = sm.add_constant(data["s"])
    expected = [
        literal.clustered(data["y"], np.array(a + b)[cluster], nuisance, cluster)
        for a, b in itertools.product(halves, repeat=2)
    ]
    assert_allclose(np.sort(res.resampled_statistics()[:, 0]), np.sort(expected), atol=1e-9)


def test_random_permutations_are_uniform():
    strata = np.array([0, 1, 0, 1, 0, *[2] * 12])
    drawn = Permutations(strata, np.arange(17), 24_000, seed=0).draw(np.arange(24_001))
    assert_array_equal(drawn[0], np.arange(17))
    patterns, counts = np.unique(drawn[1:, :5], axis=0, return_counts=True)
    assert len(patterns) == 12
    assert stats.chisquare(counts).pvalue > 1e-3


def test_three_against_three_cannot_reach_five_percent(rng):
    model = sm_fdx.MultiGLM(rng.normal(size=(6, 2)), sm.add_constant(np.repeat([0, 1], 3)))
    with pytest.warns(sm_fdx.FDXWarning, match="no p-value can be below 0.1,"):
        model.fit("x1", **PERMUTE)


@pytest.mark.parametrize(
    ("test", "options", "message"),
    [
        ("Intercept", {}, "constant, so permuting"),
        ("x", {"strata": "x"}, "constant within every stratum"),
        ("x", {"groups": "site"}, "varies within clusters"),
        ("x", {"groups": "site", "strata": "arm"}, "spans several strata"),
    ],
)
def test_permutations_that_make_no_sense(frame, test, options, message):
    with pytest.raises(ValueError, match=message):
        fit("y1 ~ x", frame, test, PERMUTE, **options)
