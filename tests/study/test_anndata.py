"""An AnnData object gives the results of the frames that it holds."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sm_fdx
from sm_fdx._study.data import annotated
from sm_fdx._study.data.columns import fetch, load
from tests.model.same import assert_identical, assert_same, fit

anndata = pytest.importorskip("anndata")


@pytest.fixture
def adata(frame, counts):
    var = pd.DataFrame({"gene_symbols": counts.columns.str.upper()}, counts.columns)
    return anndata.AnnData(
        counts.to_numpy(), frame.copy(), var, layers={"twice": 2 * counts.to_numpy()}
    )


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("backed", [None, 0, 2**28])
def test_in_memory_or_backed(frame, counts, adata, store, backed, tmp_path, monkeypatch):
    adata.X = store(adata.X)
    if backed is not None:
        monkeypatch.setattr(annotated, "COPIED_BYTES", backed)
        monkeypatch.setattr(annotated, "_BLOCK_VALUES", 50)
        adata.write_h5ad(tmp_path / "study.h5ad")
        adata = anndata.read_h5ad(tmp_path / "study.h5ad", backed="r")
    expected = fit("~ x + arm", frame, responses=counts, family="poisson", features=adata.var)
    assert_identical(fit("~ x + arm", adata, fit={"block_size": 3}, family="poisson"), expected)
    assert_identical(fit("~ x + arm", frame, responses=adata, family="poisson"), expected)
    some = ["g5", "g2"]
    assert_same(fit("~ x", adata, responses=some), fit("~ x", frame, responses=counts[some]))
    values = expected.model._study.responses.values
    piece = sm_fdx.glm("~ x", adata)._study.responses.values.piece(slice(2, 4))
    assert (
        counts.iloc[:, 2:4] == load(fetch(pickle.loads(pickle.dumps(piece))), values.rows).T
    ).all(axis=None)


def test_layers_views_and_names(frame, counts, adata):
    assert_same(fit("~ x", adata, layer="twice"), fit("~ x", frame, responses=2 * counts))
    assert_same(fit("~ x", frame, responses=adata[::-1]), fit("~ x", frame, responses=counts))
    assert_same(fit("g1 + y1 ~ x + g2", adata), fit("g1 + y1 ~ x + g2", frame.join(counts)))
    assert sm_fdx.glm("~ x + g2", adata, responses="g[1-3]").endog_names == ["g1", "g3"]
    assert sm_fdx.glm("~ x", adata, responses=["y1"]).endog_names == ["y1"]
    assert sm_fdx.glm("~ x", adata)._study.features["symbol"]["g3"] == "G3"
    model = sm_fdx.MultiGLM(adata, np.c_[np.ones(60), frame.x], layer="twice")
    assert_same(model.fit("x1", rng=0, n_resamples=199), fit("~ x", adata, layer="twice"))
    numbered = anndata.AnnData(adata.X)
    assert_same(fit("~ x", frame.reset_index(), responses=numbered), fit("~ x", adata))


def test_refusals(frame, adata):
    with pytest.raises(ValueError, match="no layer 'counts'; its layers are 'twice'"):
        sm_fdx.glm("~ x", adata, layer="counts")
    with pytest.raises(ValueError, match="layer needs an AnnData"):
        sm_fdx.glm("y1 ~ x", frame, layer="counts")
    with pytest.raises(ValueError, match="lacks 's0'"):
        sm_fdx.glm("~ x", frame, responses=adata[1:])
