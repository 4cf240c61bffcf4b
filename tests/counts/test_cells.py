"""Cells summed into samples."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sm_fdx
from sm_fdx import counts
from sm_fdx._study.data import cells as module

BY = ["donor", "kind"]


@pytest.fixture
def cells(rng):
    donor = rng.integers(0, 6, 200)
    obs = pd.DataFrame({"donor": donor, "kind": rng.choice(["B", "T"], 200), "case": donor % 2})
    obs = obs.assign(quality=rng.random(200)).set_axis([f"c{i}" for i in range(200)])
    return obs, pd.DataFrame(rng.poisson(0.7, (200, 30)), obs.index).add_prefix("g")


def test_sums_are_those_of_groupby(cells, monkeypatch):
    obs, table = cells
    monkeypatch.setattr(module, "_VALUES_AT_ONCE", 1000)
    expected = table.groupby([obs["donor"], obs["kind"]]).sum()
    kinds = (
        table[::-1],
        table.to_numpy("float32"),
        sparse.csr_matrix(table),
        sparse.coo_array(table),
    )
    for given in (*kinds, table.astype(pd.SparseDtype(int, 0))):
        samples, sums = counts.sum_cells(given, BY, obs=obs)
        np.testing.assert_array_equal(sums, expected)
    assert list(samples) == [*BY, "case", "n_cells"]
    assert list(samples.index[:2]) == list(sums.index[:2]) == ["0_B", "0_T"]
    np.testing.assert_array_equal(samples["n_cells"], obs.groupby(BY).size())


def test_an_anndata_in_memory_and_on_disk(cells, tmp_path):
    anndata = pytest.importorskip("anndata")
    obs, table = cells
    var = pd.DataFrame({"symbol": table.columns.str.upper()}, table.columns)
    layers = {"raw": sparse.csc_matrix(table)}
    data = anndata.AnnData(sparse.csr_matrix(table), obs, var, layers=layers)
    data.write_h5ad(tmp_path / "cells.h5ad")
    expected = counts.sum_cells(table, BY, obs=obs)[1]
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    for given, layer in [(data, None), (data, "raw"), (backed, None)]:
        sums = counts.sum_cells(given, BY, layer=layer)[1]
        pd.testing.assert_frame_equal(sums, expected)
    assert sums.attrs["features"]["symbol"].iloc[0] == "G0"
    assert "g0" in repr(pd.concat([sums, sums]))
    backed.file.close()


def test_cells_without_a_label_and_names_that_would_clash():
    obs = pd.DataFrame({"a": ["x_y", "x", None], "b": ["z", "y_z", "z"]})
    with pytest.warns(sm_fdx.FDXWarning, match="Left out 1 cell"):
        samples, sums = counts.sum_cells(np.array([[1], [2], [4]]), ["a", "b"], obs=obs)
    assert samples.index.is_unique
    assert dict(zip(samples["a"], sums[0], strict=True)) == {"x_y": 1, "x": 2}


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (np.log1p, "already logged"),
        (lambda t: 1e4 * t.div(t.sum(axis=1), axis=0), "already normalized"),
        (lambda t: t - t.mean(), "negative"),
        (lambda t: t.T, "row labels"),
    ],
)
def test_what_the_sums_would_hide_is_refused(cells, spoil, reason):
    with pytest.raises(ValueError, match=reason):
        counts.sum_cells(spoil(cells[1]), BY, obs=cells[0])


def test_an_unknown_column(cells):
    with pytest.raises(ValueError, match=r"no column 'doner'.*'donor'"):
        counts.sum_cells(cells[1], "doner", obs=cells[0])
