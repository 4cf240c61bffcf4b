"""Slips with tables of cells, counts and intensities. Each warning's remedy is tried."""

import numpy as np
import pandas as pd
import pytest

import sm_fdx
from sm_fdx import counts

QUICK = {"rng": 0, "n_resamples": 199, "n_jobs": 1}
ROTATED = {"score": "half-moderated", "resampling": "rotation", **QUICK}
pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")


def said(res):
    return {notice.code: notice for notice in res.notices}


def cells(rng, donors, each, donor_sd=0.3, level=1.5, size=3):
    donor = rng.permutation(np.repeat(np.arange(donors), each))
    obs = pd.DataFrame({"donor": donor, "case": donor % 2})
    mean = np.exp(rng.normal(level, 1, 400) + rng.normal(0, donor_sd, (donors, 400))[donor])
    return obs, rng.negative_binomial(size, size / (size + mean))


def proteins(rng, each=5, changed=40):
    samples = pd.DataFrame({"x": [0, 1] * each})
    effect = 2 * np.outer(samples["x"], np.arange(400) < changed)
    return samples, pd.DataFrame(rng.normal(rng.normal(25, 2, 400) + effect, 0.25))


def test_cells_without_groups(rng):
    obs, table = cells(rng, 12, 25)
    res = counts.glm("~ case", obs, responses=table).fit("case", **QUICK)
    advice = said(res)["dependent-rows"].advice
    assert advice == {"groups": "donor"}
    assert res.reject.sum() > 10
    samples, sums = counts.sum_cells(table, "donor", obs=obs)
    for model in (
        counts.glm("~ case", obs, responses=table, **advice),
        counts.glm("~ case", samples, responses=sums),
    ):
        mended = model.fit("case", **QUICK)
        assert not mended.reject.any()
        assert "dependent-rows" not in said(mended)


@pytest.mark.parametrize("design", [(8, 30), (6, 2, 0.3, 5, 300), (8, 4, 0.2, 5, 300)])
def test_cells_and_lanes_that_no_column_names(rng, design):
    obs, table = cells(rng, *design)
    for model in (
        counts.glm("~ case", obs[["case"]], responses=table, min_count=0),
        sm_fdx.MultiGLM(np.sqrt(table), obs[["case"]].assign(const=1)),
    ):
        assert "dependent-rows" in said(model.fit("case", **QUICK))


def test_cells_too_noisy_to_sort_into_donors(rng):
    obs, table = cells(rng, 8, 100, 0.18, 0.5)
    res = counts.glm("~ case", obs[["case"]], responses=table, min_count=0).fit("case", **QUICK)
    assert "dependent-rows" in said(res)


def test_groups_that_are_finer_than_the_donors(rng):
    obs, table = cells(rng, 8, 30)
    obs["lane"], obs["cell"] = 4 * obs["donor"] + rng.integers(0, 4, 240), range(240)
    for groups in ("lane", "cell"):
        res = counts.glm("~ case", obs, responses=table, groups=groups).fit("case", **QUICK)
        assert said(res)["dependent-rows"].advice == {"groups": "donor"}


def test_sets_of_clusters_that_differ_only_as_their_clusters_do(rng):
    obs, table = cells(rng, 24, 10)
    obs["site"] = obs["donor"] % 6
    table = table * (1 + np.outer(obs["case"], np.arange(400) < 120))
    res = counts.glm("~ case", obs, responses=table, groups="donor").fit("case", **QUICK)
    assert res.reject.sum() > 10
    assert "dependent-rows" not in said(res)


def test_sets_that_cross_the_term_or_do_not_differ_are_no_fault(rng):
    obs, table = cells(rng, 6, 20)
    obs["x"] = rng.permutation(obs["case"])
    obs["cage"] = 2 * rng.integers(0, 5, 120) + obs["x"]
    table = table * (1 + np.outer(obs["x"], np.arange(400) < 100))
    res = counts.glm("~ x", obs, responses=table).fit("x", **QUICK)
    assert res.reject.sum() > 30
    assert "dependent-rows" not in said(res)


def test_donors_fitted_as_a_slope(rng):
    samples = pd.DataFrame({"donor": np.repeat(np.arange(101, 107), 2), "x": [0, 1] * 6})
    samples["dose"] = np.tile([1, 2, 3], 4)
    mean = np.repeat(rng.lognormal(5, 0.7, (6, 400)), 2, axis=0)
    table = rng.poisson(mean * 2.0 ** np.outer(samples["x"], np.arange(400) < 40))
    slope, factor = (
        counts.glm(f"~ x + dose + {term}", samples, responses=table).fit("x", **QUICK)
        for term in ("donor", "C(donor)")
    )
    assert "C(donor)" in said(slope)["numbered-levels"].text
    assert "numbered-levels" not in said(factor)
    assert slope.reject.sum() < 10 < 35 < factor.reject.sum()


@pytest.mark.parametrize("ratios", [False, True])
def test_unequal_loading(rng, ratios):
    samples, logs = proteins(rng, each=10, changed=0)
    loaded = logs + 0.4 * samples[["x"]].to_numpy()
    loaded -= ratios * loaded.mean()
    centred = loaded.sub((loaded - loaded.mean()).median(axis=1), axis=0)
    wrong, mended = (
        sm_fdx.glm("~ x", samples, responses=y).fit("x", **ROTATED) for y in (loaded, centred)
    )
    assert "loading" in said(wrong)["common-shift"].text
    assert "common-shift" not in said(mended)
    assert mended.reject.sum() == 0 < wrong.reject.sum()


def test_a_null_value_is_no_shift(rng):
    samples, logs = proteins(rng)
    res = sm_fdx.glm("~ x", samples, responses=logs).fit("x = 1", alternative="greater", **ROTATED)
    assert "common-shift" not in said(res)


def test_outcomes_that_are_no_intensities_may_all_move(rng):
    samples = pd.DataFrame({"x": [0, 1] * 20})
    scores = rng.normal(samples[["x"]], 1, (40, 100))
    assert "common-shift" not in said(
        sm_fdx.glm("~ x", samples, responses=scores).fit("x", **QUICK)
    )


@pytest.mark.parametrize(("scale", "value"), [(np.abs, 0), (np.abs, -1), (np.exp2, 0)])
def test_a_number_that_means_missing(rng, scale, value):
    samples, logs = proteins(rng, each=12)
    measured = scale(logs).mask(rng.random(logs.shape) < 0.1)
    wrong, mended = (
        sm_fdx.glm("~ x", samples, responses=y).fit("x", **QUICK)
        for y in (measured.fillna(value), measured)
    )
    assert f"the value {value}," in said(wrong)["placeholder"].text
    assert "placeholder" not in said(mended)
    assert wrong.reject[:40].sum() < mended.reject[:40].sum()


def test_real_zeros_are_no_placeholders(rng):
    samples = pd.DataFrame({"x": [0, 1] * 30})
    noise = rng.normal(size=(60, 50))
    tables = 100.0 * (noise > 0), np.maximum(noise, 0), np.log1p(rng.poisson(np.exp(2 * noise)))
    for y in tables:
        assert "placeholder" not in said(sm_fdx.glm("~ x", samples, responses=y).fit("x", **QUICK))


def test_one_groups_mean(rng):
    samples, logs = proteins(rng)
    model = sm_fdx.glm("~ 0 + C(x)", samples, responses=logs)
    assert "tested-mean" in said(model.fit("C(x)[1]", **ROTATED))
    assert "tested-mean" in said(model.fit("C(x)[1] - 0.5 * C(x)[0]", **ROTATED))
    mended = model.fit("C(x)[1] - C(x)[0]", **ROTATED)
    assert "tested-mean" not in said(mended)
    assert 35 < mended.reject.sum() < 46
