"""Fits on a Dask cluster of two processes on loopback equal the local ones."""

import os
import pickle

import numpy as np
import pandas as pd
import pytest

import sm_fdx
from sm_fdx._engine.core.reducers import Top
from tests.model.same import assert_identical, fit

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")
zarr = pytest.importorskip("zarr")
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cluster")]


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(**options, dashboard_address=None, silence_logs=50) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def y(frame, rng):
    return rng.poisson(np.exp(1 + 0.8 * np.outer(frame["x"], np.arange(600) < 50)))


def run(frame, responses, **options):
    return fit("~ x + z", frame, fit=options, responses=responses, family="poisson", offset="off")


def stored(y, path):
    array = zarr.open_array(str(path), mode="w", shape=y.shape, chunks=(25, 70), dtype=y.dtype)
    array[:] = y
    return zarr.open_array(str(path), mode="r")


def test_every_kind_of_array_here_and_there(client, frame, y, tmp_path):
    expected, lazy = run(frame, y), da.from_array(y, chunks=(30, 50))
    assert expected.reject.sum() > 20
    for responses in (y, lazy, stored(y, tmp_path / "y.zarr"), client.persist(lazy + 0)):
        assert_identical(run(frame, responses, client=client), expected)
        assert_identical(run(frame, responses), expected)


def test_later_passes_and_pickling(client, frame, y):
    there, here = run(frame, da.from_array(y, chunks=(60, 100)), client=client), run(frame, y)
    for options in ({"gamma": 0, "method": "sequential"}, {"method": "certified"}):
        assert_identical(there.adjust(**options), here.adjust(**options))
    pd.testing.assert_frame_equal(*(res.conf_int(simultaneous=True) for res in (there, here)))
    sets = {"effects": range(50), "mixed": range(30, 400), "nulls": range(50, 600)}
    for ask in (
        lambda res: res.max_false_sets(sets, bound="envelope"),
        lambda res: res.combine(sets),
        lambda res: res.combine(sets, statistic="mean", signs={3: -1}),
    ):
        pd.testing.assert_frame_equal(ask(there), ask(here), check_exact=True)
    assert_identical(pickle.loads(pickle.dumps(there)).adjust(gamma=0.2), here.adjust(gamma=0.2))


def test_workers_read_their_own_blocks(client, frame, y, tmp_path):
    def note(block):
        (tmp_path / str(os.getpid())).touch()
        return block

    lazy = da.from_array(y, chunks=(60, 50)).map_blocks(note, meta=y[:0, :0])
    run(frame, lazy, client=client)
    assert {int(path.name) for path in tmp_path.iterdir()} <= set(client.run(os.getpid).values())
    assert list(tmp_path.iterdir())


def test_a_worker_killed_while_resampling(client, frame, y, tmp_path):
    def die_once(block, block_id=None):
        # The first read of this block is for fitting, and the second for resampling.
        if block_id == (0, 7):
            reads = len(list(tmp_path.iterdir()))
            (tmp_path / str(reads)).touch()
            if reads == 1:
                os._exit(1)
        return block

    before = set(client.run(os.getpid).values())
    lazy = da.from_array(y, chunks=(60, 50)).map_blocks(die_once, meta=y[:0, :0])
    assert_identical(run(frame, lazy, client=client), run(frame, y))
    client.wait_for_workers(2)
    assert set(client.run(os.getpid).values()) != before


def test_later_tasks_send_only_what_beats_the_values_already_gathered(
    client, frame, rng, monkeypatch
):
    sent, merge = [], Top.merge

    def note(self, other):
        sent.append(other._kept.shape[1])
        merge(self, other)

    y = rng.normal(size=(60, 8000)) + 2 * np.outer(frame["x"], np.arange(8000) % 4 == 0)
    expected = fit("~ x", frame, responses=y)
    monkeypatch.setattr(Top, "merge", note)
    there = fit("~ x", frame, fit={"client": client, "block_size": 500}, responses=y)
    assert_identical(there, expected)
    assert min(sent) < sent[0]


def test_a_client_must_be_one(frame):
    with pytest.raises(TypeError, match="client must be"):
        sm_fdx.glm("y1 ~ x", frame).fit("x", client="localhost")
