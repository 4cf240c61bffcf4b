"""How the work is cut up changes nothing in the results."""

import os
import signal
import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import sm_fdx
from tests.model.same import assert_identical, fit


@pytest.fixture
def table(frame, rng):
    """Sparse, tied and incomplete counts, a fifth of them with an effect."""
    effect = np.outer(frame["x"], np.arange(300) < 60)
    y = rng.negative_binomial(2, 2 / (2 + np.exp(rng.normal(size=300) + 1.5 * effect))) * 1.0
    y[:, 150:][rng.random((60, 150)) < 0.05] = np.nan
    y[:, 7], y[:, 200] = y[:, 8], 0
    return pd.DataFrame(y, frame.index).add_prefix("g")


@pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
@pytest.mark.parametrize("family", ["gaussian", "negbin"])
@pytest.mark.parametrize(
    ("test", "options"),
    [
        ("x", {}),
        (["x", "arm"], {"method": "sequential", "gamma": 0}),
        ("x", {"resampling": "permutation"}),
    ],
)
def test_block_size_threads_and_order(frame, table, rng, family, test, options):
    def run(responses, **more):
        more |= options | {"n_resamples": 1199}
        return fit("~ x + z + arm", frame, test, more, responses=responses, family=family)

    expected = run(table, n_jobs=1)
    assert expected.reject.sum() > 10
    assert_identical(run(table, block_size=13, n_jobs=3), expected)
    assert_identical(run(table[rng.permutation(table.columns)], n_jobs=2), expected)


@pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
@pytest.mark.parametrize("method", ["single-step", "approximate", "certified"])
@pytest.mark.parametrize("gamma", [0, 0.1, 0.5])
def test_streaming_equals_the_engine_on_the_whole_matrix(frame, table, method, gamma):
    options = {"gamma": gamma, "method": method, "rng": 4, "budget": 100}
    res = fit("~ x + z", frame, fit=options | {"block_size": 64}, responses=table)
    whole = sm_fdx.fdx(res.resampled_statistics(), **options)
    assert res.threshold == whole.threshold
    assert_array_equal(res.pvalues_adj.dropna(), whole.pvalues_adj)


def test_rows_that_cross_late_are_read_again(rng):
    x = np.tile([0.0, 1.0], 15)
    y = 0.3 * x[:, None] + rng.normal(size=(30, 1)) + 0.1 * rng.normal(size=(30, 3000))
    res = sm_fdx.MultiGLM(y, sm.add_constant(x)).fit("x1", n_resamples=299, gamma=0.3, rng=0)
    matrix = res.resampled_statistics()
    assert_array_equal(res._solution.crossings, sm_fdx.fdx(matrix, gamma=0.3)._solution.crossings)
    assert_allclose(res.pvalues, (matrix >= matrix[0]).mean(axis=0))


def test_a_drawn_seed_repeats_the_run(frame):
    model = sm_fdx.glm("y1 + y2 ~ x", frame)
    first = model.fit("x")
    assert str(first.seed) in str(first.summary())
    assert_identical(model.fit("x", rng=first.seed), first)
    assert model.fit("x").seed != first.seed
    drawn = model.fit("x", rng=np.random.default_rng(5))
    assert_identical(model.fit("x", rng=drawn.seed), drawn)


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("n", "m", "w"), [(20, 20_000, 4999), (60_000, 2, 1999)])
def test_neither_the_statistics_nor_the_flips_are_held_whole(rng, n, m, w):
    model = sm_fdx.MultiGLM(rng.normal(size=(n, m)), sm.add_constant(np.arange(n) % 2))
    peak = peak_bytes(lambda: model.fit("x1", n_resamples=w, rng=0, n_jobs=2))
    assert peak < 8 * w * max(n, m) / 8


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_thousands_of_levels_cost_no_dummy_matrix(rng, family):
    data = pd.DataFrame({"x": rng.normal(size=20_000), "g": rng.integers(0, 2000, 20_000)})
    data["y"] = rng.poisson(2, 20_000)
    assert peak_bytes(lambda: fit("y ~ x + C(g)", data, family=family)) < 8 * 20_000 * 2000 / 5


def test_what_cannot_fit_in_memory_is_refused(frame):
    model = sm_fdx.glm("y1 ~ x", frame)
    for resampling in ("sign-flip", "permutation"):
        with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GB.*Lower n_resamples"):
            model.fit("x", n_resamples=10**13, resampling=resampling)


def test_progress_is_silent_unless_asked_for(frame, capsys):
    fit("y1 ~ x", frame)
    assert capsys.readouterr() == ("", "")
    fit("y1 ~ x", frame, fit={"progress": True})
    assert "resampling: 100%" in capsys.readouterr().err


@pytest.fixture
def two_blas_threads():
    """With one thread, a limit that was never lifted would not show."""
    with threadpool_limits(2):
        yield


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_ends_the_threads_and_restores_blas(two_blas_threads, rng, monkeypatch):
    from sm_fdx._run import scanning

    calls, checkpoint = [], scanning.checkpoint

    def interrupt():
        calls.append(None)
        if len(calls) == 20:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        checkpoint()

    monkeypatch.setattr(scanning, "checkpoint", interrupt)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threads = set(threading.enumerate())
    before = [pool["num_threads"] for pool in threadpool_info()]
    model = sm_fdx.MultiGLM(rng.normal(size=(100, 2000)), sm.add_constant(np.arange(100) % 2))
    try:
        with pytest.raises(KeyboardInterrupt):
            model.fit("x1", n_resamples=200_000, gamma=0, n_jobs=2)
    finally:
        signal.signal(signal.SIGINT, previous)
    count = len(calls)
    for worker in set(threading.enumerate()) - threads:
        if worker.name.startswith("ThreadPoolExecutor"):
            worker.join()
    assert len(calls) <= count + 2 < 2000
    assert [pool["num_threads"] for pool in threadpool_info()] == before
