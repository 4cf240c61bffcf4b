from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sm_fdx._base.memory import TooLargeError
from sm_fdx._engine.core import source as source_module
from sm_fdx._engine.core.counting import CountAbove
from sm_fdx._engine.core.reducers import Above
from sm_fdx._engine.core.source import MatrixSource
from sm_fdx._engine.core.ties import Ties
from sm_fdx._engine.sequential.step_down import RunningMaxima
from tests.engine.samples import KINDS, StreamSource


@pytest.fixture(params=KINDS)
def matrix(request):
    values = np.random.default_rng(0).normal(size=(40, 500))
    if request.param != "continuous":
        values = np.round(2 * values)
    if request.param == "infinite":
        values[values >= 5], values[values <= -1] = np.inf, -np.inf
    return values


@pytest.fixture(params=[None, (9, 13), (200, 40), (500, 1)], ids=str)
def source(request, matrix):
    return StreamSource(matrix, tile=request.param) if request.param else MatrixSource(matrix)


def test_top(matrix, source):
    falling, rows = np.sort(matrix, axis=1)[:, ::-1], np.array([3, 4, 17, 39])
    for depth in 1, 5, 64, 900:
        assert_array_equal(source.top(depth), falling[:, :depth])
        assert_array_equal(source.top(depth, rows), falling[rows, :depth])


def test_above(matrix, source):
    for floor in -np.inf, 2, 50, np.inf:
        found = source.above(floor)
        expected = sorted((g, -matrix[g, j], j) for g, j in np.argwhere(matrix >= floor).tolist())
        assert_array_equal(
            np.c_[found.rows, -found.values, found.columns], np.reshape(expected, (-1, 3))
        )
    assert len(source.scan(partial(Above, 2)).entries()[0]) == (matrix >= 2).sum()


def test_reach(matrix, source):
    assert_array_equal(source.pvalues(), (matrix >= matrix[0]).mean(axis=0))


def test_exceed(matrix, source):
    for threshold in -np.inf, 1, np.inf:
        counts = source.scan(partial(CountAbove, 40, source.ties, threshold)).counts
        assert_array_equal(counts, (matrix > threshold).sum(axis=1))


def test_staircase(matrix, source):
    ranks = np.random.default_rng(1).permutation(500).astype(np.int32)
    ordered = matrix[:, np.argsort(ranks)]
    later = np.stack([ordered[:, j + 1 :].max(axis=1, initial=-np.inf) for j in range(500)], axis=1)
    rows, places, values = source.scan(partial(RunningMaxima, 40, ranks)).steps()
    assert_array_equal(np.c_[rows, places], np.argwhere(ordered > later))
    assert_array_equal(values, ordered[ordered > later])


def test_above_keeps_values_that_snap_up_to_the_floor():
    matrix = np.array([[1.0, 3.0], [1 - 1e-9, 2 - 1e-7]])
    source = StreamSource(matrix, ties=Ties(matrix[0], 1e-8, bits=20))
    assert source.above(1.0).values.tolist() == [3, 1, 2, 1]
    assert source.above(2.0).values.tolist() == [3, 2]


def test_above_refuses_what_cannot_be_held(monkeypatch, matrix, source):
    monkeypatch.setattr(source_module, "available_bytes", lambda: 0)
    monkeypatch.setattr(source_module, "_ENTRY_BYTES", 2**16)
    with pytest.raises(TooLargeError, match=f"the {(matrix >= 0).sum():,} largest"):
        source.above(0)
