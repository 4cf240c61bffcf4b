"""Rotation and moderation of responses that have rows or covariates of their own."""

import numpy as np
import pandas as pd
import patsy
import pytest
from scipy import special, stats

import sm_fdx
from sm_fdx._scores.flips import random_words
from sm_fdx._scores.prior import bounded_prior
from tests.counts.test_moderated import ROTATED, noise, residuals
from tests.model.same import assert_identical, fit

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
HALF = {"score": "half-moderated", "resampling": "rotation"}


def samples(rng, n):
    rows = np.arange(n)
    data = pd.DataFrame({"x": rows % 2, "z": rng.normal(size=n), "block": rows // 6})
    return data.assign(arm=np.array(list("abc"))[rows % 3], day=rows % 5, w=rng.uniform(1, 3, n))


def proteins(rng, each=3, missing=0.15):
    data = pd.DataFrame({"treated": np.repeat([0, 1], each)})
    logs = 0.25 * np.sqrt(5 / rng.chisquare(5, 1000)) * rng.normal(size=(2 * each, 1000))
    logs += rng.normal(25, 2, 1000) + 2 * np.outer(data["treated"], np.arange(1000) < 100)
    return data, pd.DataFrame(logs).mask(rng.random(logs.shape) < missing)


@pytest.mark.parametrize(
    ("formula", "test"),
    [
        ("x + z", "x"),
        ("arm + z", "arm"),
        ("x + z | block", "x"),
        ("arm | block + day", "arm"),
        ("x + {y}_base", "x"),
    ],
)
def test_each_response_is_tested_against_the_same_normal_vectors(rng, formula, test):
    n, m = 24, 14
    data, y = samples(rng, n), noise(rng, n, m)
    y[:, 2:][rng.random((n, m - 2)) < 0.2] = np.nan
    y[data["arm"] == "b", 3] = np.nan
    names = [f"y{j}" for j in range(m)]
    data[[f"{name}_base" for name in names]] = rng.normal(size=(n, m))
    model = sm_fdx.glm(
        f"~ {formula}", data, responses=pd.DataFrame(y, columns=names), var_weights="w"
    )
    found = model.fit(test, **ROTATED, n_resamples=19, rng=3).resampled_statistics()

    k, fits = 2 if test == "arm" else 1, []
    words = random_words(3, np.arange(20), k * n)
    normal = special.ndtri(((words >> np.uint64(12)) + 0.5) * 2.0**-52).reshape(20, k, n)
    for name, values in zip(names, y.T, strict=True):
        dummies = formula.replace("| block", "+ C(block)").replace("day", "C(day)")
        design = patsy.dmatrix(dummies.replace("{y}", name), data)
        span, own = design.design_info.term_name_slices[test], ~np.isnan(values)
        a = np.sqrt(data["w"].to_numpy())[own]
        design = np.asarray(design)[own] * a[:, None]
        others, counts = np.delete(design, span, axis=1), design[:, span].any(axis=0)
        r, dof = residuals(others, values[own] * a), own.sum() - np.linalg.matrix_rank(others)
        directions = [design[:, span][:, counts], *normal[1:, counts][:, :, own].swapaxes(1, 2)]
        left = np.array([(residuals(np.c_[others, x], r) ** 2).sum() for x in directions])
        fits.append((r @ r, dof, np.average(values[own], weights=a * a), counts.sum(), left))
    square, dof, mean, df, left = (np.array(x).T for x in zip(*fits, strict=True))
    scale, worth = bounded_prior(square / dof, dof, mean)
    ratio = (square - left) / df / ((worth * scale + left) / (worth + dof - df))
    expected = stats.norm.isf(stats.f.sf(ratio, df, worth + dof - df) / 2)
    # A joint test that has lost a column takes some mixture of the normal vectors.
    np.testing.assert_allclose(found[:, df == k], expected[:, df == k], atol=2e-5)
    np.testing.assert_allclose(found[0], expected[0], atol=2e-5)


def test_a_joint_test_without_one_level_keeps_its_distribution(rng):
    data, y = samples(rng, 12), noise(rng, 12, 2)
    y[data["arm"] == "b", 0] = y[data["arm"] == "a", 1] = np.nan
    res = fit("~ arm", data, "arm", {"resampling": "rotation", "n_resamples": 1999}, responses=y)
    for column in res.resampled_statistics()[1:].T:
        assert stats.kstest(column, "halfnorm").pvalue > 1e-3


def test_a_response_with_gaps_leaves_the_rotations_of_complete_ones_alone(rng):
    data, y = samples(rng, 8), noise(rng, 8, 5)
    gappy, options = np.c_[y, np.r_[np.nan, y[1:, 0]]], {"resampling": "rotation"}
    alone, found = (fit("~ x + z", data, "x", options, responses=v) for v in (y, gappy))
    np.testing.assert_allclose(found.resampled_statistics()[:, :5], alone.resampled_statistics())


def test_proteins_with_gaps_at_three_a_group(rng):
    data, logs = proteins(rng)
    res = fit("~ treated", data, "treated", HALF | {"n_resamples": 499}, responses=logs)
    assert res.reject[:100].sum() >= 70
    assert res.reject[100:].sum() <= 0.1 * res.reject.sum()
    assert not any("listwise" in line for line in res.warnings)


def test_each_subgroup_is_as_if_it_were_alone(rng):
    data = samples(rng, 20).assign(part=np.repeat(list("pqr"), [8, 10, 2]))
    y = noise(rng, 20) * np.where(data[["part"]] == "q", 5, 1)
    res = fit("~ x", data, "x", ROTATED, responses=y, by="part")
    frame = res.summary_frame()[["statistic", "std_err", "ci_lower"]]
    for part in "pq":
        alone = fit("~ x", data, "x", ROTATED, responses=y, subset=data["part"] == part)
        np.testing.assert_allclose(frame.xs(part, level=1), alone.summary_frame()[frame.columns])
    assert set(res.status.xs("r", level=1)) == {"too few rows"}
    for more in ({"block_size": 1}, {"block_size": 37, "n_jobs": 2}):
        assert_identical(fit("~ x", data, "x", ROTATED | more, responses=y, by="part"), res)


def test_a_tested_column_of_ones_own_is_refused(rng):
    data = pd.DataFrame(rng.normal(size=(12, 4)), columns=["a", "b", "a_dose", "b_dose"])
    with pytest.raises(ValueError, match="its own values"):
        sm_fdx.glm("a + b ~ {y}_dose", data).fit("{y}_dose", resampling="rotation")


@pytest.mark.parametrize("options", [ROTATED, {}])
def test_a_response_seen_in_one_compared_group_has_its_own_status(rng, options, tmp_path):
    data, y = pd.DataFrame({"dose": np.repeat(["high", "low", "none"], 4)}), noise(rng, 12)
    y[:4, 0] = y[4:8, 1] = y[1:, 2] = y[:8, 3] = y[8:, 4] = np.nan
    one, tests = "seen in one group only", ["dose[high] - dose[low]", "dose"]
    res = fit("~ dose", data, tests, options, responses=y)
    assert res.status.unstack()[tests][:5].to_numpy().tolist() == [
        [one, "ok"],
        [one, "ok"],
        [one, one],
        ["term not estimable", one],
        ["ok", "ok"],
    ]
    assert f"5 not tested ({one}" in " ".join(str(res.summary()).split())
    res.save(tmp_path / "a.fdx")
    pd.testing.assert_series_equal(sm_fdx.load(tmp_path / "a.fdx").status, res.status)


def test_a_subgroup_without_the_other_group_is_no_absence(rng):
    data = pd.DataFrame({"x": [0, 1] * 4 + [1] * 4, "part": list("ppppppppqqqq")})
    y = noise(rng, 12)
    y[[0, 2, 4, 6, 8], 0] = np.nan
    status = fit("~ x", data, "x", ROTATED, responses=y, by="part").status
    assert status[0].tolist() == ["seen in one group only", "term not estimable"]
