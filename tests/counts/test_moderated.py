"""The prior against limma, and the statistics against their definitions."""

import numpy as np
import pandas as pd
import patsy
import pytest
from scipy import stats

import sm_fdx
from sm_fdx._scores.prior import bounded_prior, fit_prior
from tests.model.same import assert_identical, fit

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
ROTATED = {"score": "moderated", "resampling": "rotation"}


def noise(rng, n, m=60):
    return rng.normal(size=(n, m)) / np.sqrt(rng.gamma(3, 1 / 3, m)) + rng.normal(size=m)


def residuals(x, y):
    return y - x @ np.linalg.lstsq(x, y, rcond=None)[0]


def literal(y, tested, others, flip=1.0, weight=1.0, root=1.0):
    """The moderated F as |z|, with the null residuals flipped and weights of `root` squared."""
    a = np.broadcast_to(root, len(y))[:, None]
    others, tested = others * a, tested * a
    r, dof = residuals(others, y * a), len(y) - np.linalg.matrix_rank(others)
    square, mean = (r * r).sum(axis=0), np.average(y, axis=0, weights=a[:, 0] ** 2)
    scale, worth = bounded_prior(square / dof, np.full(len(square), dof), mean)
    e = residuals(others, (r.T * flip).T)
    e *= np.sqrt(square / (e * e).sum(axis=0))
    left, k = (residuals(np.c_[others, tested], e) ** 2).sum(axis=0), tested.shape[1]
    total = weight * worth + dof - k
    ratio = (square - left) / k / ((weight * worth * scale + left) / total)
    return stats.norm.isf(stats.f.sf(ratio, k, total) / 2)


def test_the_prior_is_limmas(stored):
    _, table, genes = stored
    known = genes["t"].notna()
    genes, raw = genes[known], np.log(table + 0.5)
    logs = raw.sub(np.log(table.sum(axis=1)), axis=0).loc[:, known]
    cases = {"flat": (logs, None), "trend": (logs, logs.mean()), "alike": (raw.loc[:, known], None)}
    for name, (values, mean) in cases.items():
        scale, worth = fit_prior(values.var().to_numpy(), np.full(len(genes), 6), mean)
        assert np.isinf(worth) == (name == "alike")
        np.testing.assert_allclose(worth, genes[f"{name}_dof"].iloc[0], rtol=1e-6)
        np.testing.assert_allclose(scale, genes[f"{name}_prior"], rtol=1e-6)


def test_intervals_are_limmas(stored):
    samples, table, genes = stored
    known = genes["t"].notna()
    logs = np.log((table + 0.5).div(table.sum(axis=1), axis=0)).loc[:, known]
    res = fit("~ group", samples, "group", ROTATED, responses=logs)
    np.testing.assert_allclose(res.tvalues.loc["group"], genes["t"][known], rtol=1e-6)
    np.testing.assert_allclose(res.conf_int(), genes[["lower", "upper"]][known], atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "test", "n"),
    [
        ("~ x + z", "x", 10),
        ("~ arm + z", "arm", 12),
        ("~ x + C(pair)", "x", 8),
        ("~ x + z + C(pair)", "x", 64),
        ("~ x + C(block)", "x", 128),
    ],
)
@pytest.mark.parametrize(("score", "weight"), [("moderated", 1), ("half-moderated", 0.5)])
def test_statistics_follow_the_definition(rng, formula, test, n, score, weight):
    rows = np.arange(n)
    data = pd.DataFrame({"x": rows % 2, "z": rng.normal(size=n), "pair": rows // 2})
    data = data.assign(arm=np.array(list("abc"))[rows % 3], block=rows // 4)
    y, w = noise(rng, n) + np.outer(data["x"], np.linspace(0, 3, 60)), rng.uniform(0.5, 2, n)
    design = patsy.dmatrix(formula, data)
    span = design.design_info.term_name_slices[test]
    parts = y, np.asarray(design)[:, span], np.delete(np.asarray(design), span, axis=1)
    flips = rng.choice([-1.0, 1.0], (4, n))
    flips[0] = 1
    flips = np.repeat(flips[:, ::2], 2, axis=1) if "pair" in formula else flips
    expected = [literal(*parts, flip, weight, np.sqrt(w)) for flip in flips]
    model = sm_fdx.glm(formula, data, responses=y, var_weights=w)
    flipped = model.fit(test, score=score, flips=flips)
    np.testing.assert_allclose(flipped.resampled_statistics(), expected, atol=2e-5)
    rotated = model.fit(test, score=score, resampling="rotation", n_resamples=199, rng=0)
    np.testing.assert_allclose(rotated.statistic.abs(), expected[0], atol=2e-5)


@pytest.mark.parametrize(("formula", "test"), [("~ x + C(pair)", "x"), ("~ arm + z", "arm")])
@pytest.mark.parametrize("n", [8, 60])
def test_plain_rotation_is_the_t_or_f_test(rng, formula, test, n):
    """Under uniform rotations the ordinary statistic has its textbook distribution."""
    rows = np.arange(n)
    data = pd.DataFrame({"x": rows % 2, "z": rng.normal(size=n), "pair": rows // 2})
    data["arm"] = np.array(list("abc"))[rows % 3]
    options = {"resampling": "rotation", "n_resamples": 3999}
    res = fit(formula, data, test, options, responses=noise(rng, n, 3))
    for column in res.resampled_statistics()[1:].T:
        assert stats.kstest(column, "halfnorm").pvalue > 1e-3
    np.testing.assert_allclose(res.pvalues, 2 * stats.norm.sf(res.statistic.abs()), atol=0.03)


def test_rotation_keeps_the_dependence_of_responses_and_of_terms(rng):
    data = pd.DataFrame({"arm": np.repeat(list("abc"), 40)})
    y = rng.normal(size=(120, 1)) + rng.normal(size=(120, 2))
    options = {"resampling": "rotation", "alternative": "greater", "n_resamples": 1999}
    res = fit("~ arm", data, ["arm[T.b]", "arm[T.c]"], options, responses=y)
    found = np.corrcoef(res.resampled_statistics().T)
    assert found[0, 1] == pytest.approx(0.5, abs=0.06)
    assert found[0, 2] == pytest.approx(np.corrcoef(y.T)[0, 1], abs=0.06)


def test_a_one_sample_prior_does_not_look_at_the_tested_mean(rng):
    y = rng.normal(size=(6, 80)) + np.linspace(0, 4, 80)
    res = fit("~ 1", pd.DataFrame(index=range(6)), "Intercept", ROTATED, responses=y)
    square, score = (y * y).sum(axis=0), y.sum(axis=0) / np.sqrt(6)
    scale, worth = bounded_prior(square / 6, np.full(80, 6), None)
    t = score / np.sqrt((worth * scale + square - score**2) / (worth + 5))
    np.testing.assert_allclose(res.statistic, stats.norm.isf(stats.t.sf(t, worth + 5)), atol=2e-5)


def test_flips_need_the_prior_to_follow_the_flipped_squares(rng):
    """With a fixed prior beside the flipped ``e'e``, covariates make every flip too small."""
    n, runs, errors = 12, 60, np.zeros(2)
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde")).assign(x=np.arange(n) % 2)
    others = np.c_[np.ones(n), data[list("abcde")]]
    b = residuals(others, data["x"].to_numpy(float))
    for _ in range(runs):
        y, flips = rng.normal(size=(n, 300)), rng.choice([-1.0, 1.0], (60, n))
        flips[0] = 1
        # Equal variances make the prior all there is, so the fixed version is the bare score.
        largest = np.abs((flips * b) @ residuals(others, y)).max(axis=1)
        res = fit(
            "~ x + a + b + c + d + e",
            data,
            "x",
            {"score": "moderated", "flips": flips, "gamma": 0},
            responses=y,
        )
        errors += (largest >= largest[0]).mean() <= 0.05, res.reject.any()
    assert errors[0] > stats.binom.ppf(0.99, runs, 0.05) >= errors[1]


@pytest.fixture
def small(rng):
    data = pd.DataFrame({"x": np.arange(8) % 2, "z": rng.normal(size=8), "pair": np.arange(8) // 2})
    return data, noise(rng, 8, 150) + 6 * np.outer(data["x"], np.arange(150) < 12)


@pytest.mark.parametrize("resampling", ["rotation", "sign-flip"])
def test_blocks_and_threads_change_nothing(small, resampling):
    data, y = small
    y[0, 5] = np.nan
    options = {"score": "moderated", "resampling": resampling, "n_resamples": 599}
    expected = fit("~ x + z", data, ["x", "z"], options, responses=y)
    for more in ({"block_size": 1}, {"block_size": 37, "n_jobs": 2}):
        assert_identical(fit("~ x + z", data, ["x", "z"], options | more, responses=y), expected)


@pytest.mark.slow
def test_dask_changes_nothing(small):
    distributed, da = pytest.importorskip("distributed"), pytest.importorskip("dask.array")
    data, y = small
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "silence_logs": 50}
    with distributed.Client(dashboard_address=None, **options) as client:
        found = fit("~ x", data, "x", ROTATED | {"client": client}, responses=da.from_array(y, 40))
    assert_identical(found, fit("~ x", data, "x", ROTATED, responses=y))


def test_every_method_and_comparison_runs_on_the_same_rotations(small):
    data, y = small
    res = fit("~ x", data, "x", ROTATED, responses=y)
    matrix = res.resampled_statistics()
    assert res.reject[:12].sum() >= 6
    for method in ("single-step", "sequential", "certified"):
        expected = sm_fdx.fdx(matrix, alpha=0.05, gamma=0.1, method=method).reject
        np.testing.assert_array_equal(res.adjust(method=method).reject, expected)
    assert res.reject.sum() in res.compare(pvalues="normal")["rejections"].to_numpy()


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        ({"family": "poisson"}, {"resampling": "rotation"}, "Gaussian"),
        ({"family": "poisson"}, {"score": "moderated"}, "Gaussian"),
        ({"groups": "pair"}, {"resampling": "rotation"}, "independent rows"),
        ({"groups": "pair"}, {"score": "moderated"}, "independent rows"),
        ({"var_weights": np.ones((8, 150))}, ROTATED, "column for each"),
        ({"responses": np.eye(8)}, ROTATED, "at least 10"),
        ({}, {"score": "moderated", "resampling": "permutation"}, "scale of its own"),
        ({}, {"score": "sandwich", "resampling": "rotation"}, "equal variances"),
        ({}, ROTATED | {"flips": np.ones((2, 8))}, "flips are signs"),
        ({}, {"score": "moderated", "flips": 1 - 2 * np.eye(8, k=-1)}, "split the matched"),
    ],
)
def test_what_is_not_valid_is_refused(small, model, options, reason):
    data, y = small
    with pytest.raises(ValueError, match=reason):
        fit("~ x + C(pair)", data, "x", options, **{"responses": np.abs(y), **model})


@pytest.mark.parametrize(
    ("sizes", "sds", "warns"),
    [
        ((4, 12), (2, 1), True),
        ((4, 4), (1, 3), True),
        ((4, 12), (1, 1), False),
        ((3, 3), (1, 1), False),
    ],
)
def test_unequal_spread_warns(rng, sizes, sds, warns):
    x = np.repeat([0, 1], sizes)
    y = rng.normal(size=(len(x), 400)) * np.outer(np.repeat(sds, sizes), rng.lognormal(0, 0.3, 400))
    y += 5 * np.outer(x, np.arange(400) < 40)
    res = fit("~ x", pd.DataFrame({"x": x}), "x", ROTATED, responses=y)
    assert any("error rate" in line for line in res.warnings) == warns
