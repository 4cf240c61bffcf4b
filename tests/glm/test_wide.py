"""Designs of many columns, whose basis is made in blocks."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_fdx
from sm_fdx._glm import linalg
from sm_fdx._run import executor


@pytest.mark.parametrize("absorbed", ["", " | site"])
def test_blocks_give_what_single_columns_give(rng, monkeypatch, absorbed):
    data = pd.DataFrame(rng.normal(size=(300, 40))).add_prefix("x")
    data = data.assign(site=np.arange(300) % 7, x5=data["x5"] + 1e7, x9=data["x9"] * 1e-9)
    data = data.assign(x20=data["x3"] - data["x18"], x33=data["x1"] + 1e-5 * data["x33"])
    formula = "y + k ~ " + " + ".join(data.columns[:40]) + absorbed
    data = data.assign(y=rng.normal(size=300), k=rng.poisson(5, 300))
    data.loc[:9, "y"] = np.nan
    frames = []
    for large in (0, 10**9):
        monkeypatch.setattr(linalg, "_LARGE", large)
        model = sm_fdx.glm(formula, data, family={"y": "gaussian", "k": "poisson"})
        frames.append(model.fit(["x0", "x9", "x39"], rng=0, n_resamples=199).summary_frame())
    pd.testing.assert_frame_equal(*frames, rtol=1e-6)


def test_blocks_are_orthonormal_and_rebuild_the_columns(rng):
    columns = rng.normal(size=(1, 70, 1000)) + 30
    columns[0, 50] = columns[0, 2] + columns[0, 49]
    basis = linalg.Basis.of(columns, np.ones((1, 1000)))
    assert np.flatnonzero(~basis.kept[0]).tolist() == [50]
    dense = basis.dense[0]
    np.testing.assert_allclose(dense @ dense.T, np.diag(basis.kept[0]), atol=1e-13)
    np.testing.assert_allclose(basis.triangle[0].T @ dense, columns[0], atol=1e-10)


def test_eleven_crossed_factors_that_are_not_tested(rng):
    kinds = pd.DataFrame(rng.choice(["a", "b"], (20, 11))).add_prefix("f")
    data = pd.concat([kinds] * 6, ignore_index=True)
    data = data.assign(cell=data.sum(axis=1), x=rng.normal(size=120), y=rng.normal(size=120))
    model = sm_fdx.glm("y ~ x + " + ":".join(kinds), data)
    found = model.fit("x", rng=0, n_resamples=99, cov_type="HC2")
    right = smf.ols("y ~ x + cell", data).fit(cov_type="HC2")
    row = found.summary_frame().loc["y"]
    assert [row["coef"], row["std_err"]] == pytest.approx([right.params["x"], right.bse["x"]])


def test_a_log_gets_progress_within_one_response(rng, monkeypatch, capsys):
    monkeypatch.setattr(executor, "_QUIET", 0)
    data = pd.DataFrame({"arm": [*"abcde"] * 20, "y": rng.normal(size=100)})
    sm_fdx.glm("y ~ arm", data).fit("pairwise(arm)", rng=0, n_resamples=99)
    assert capsys.readouterr().err.startswith("sm_fdx: fitting: 10% after 0 s, about")
    sm_fdx.glm("y ~ arm", data).fit("pairwise(arm)", rng=0, n_resamples=99, progress=False)
    assert capsys.readouterr().err == ""
