import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sm_fdx
from tests.model.same import assert_identical, fit

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def saved(res, tmp_path):
    res.save(tmp_path / "results.fdx")
    return tmp_path / "results.fdx"


def pixels(figure):
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())


def test_a_loaded_result_is_the_same(res, saved):
    loaded = sm_fdx.load(saved)
    assert_identical(loaded, res)
    assert_identical(loaded.adjust(alpha=0.2), res.adjust(alpha=0.2))
    for name in ("params", "bse"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(res, name))
    pd.testing.assert_frame_equal(loaded.resolutions(), res.resolutions())
    assert loaded.max_false(["gene9", "flat"]) == res.max_false(["gene9", "flat"]) == 1
    for kind in ("resolutions", "null", "volcano", "forest"):
        assert (
            pixels(getattr(loaded, f"plot_{kind}")()) == pixels(getattr(res, f"plot_{kind}")())
        ).all()
    loaded.save(saved)
    assert_identical(sm_fdx.load(saved), res)


@pytest.mark.slow
def test_a_new_process_prints_the_same_summary(res, saved):
    code = "import sm_fdx, sys; print(sm_fdx.load(sys.argv[1]).summary())"
    printed = subprocess.check_output([sys.executable, "-c", code, saved], text=True)
    assert printed == f"{res.summary()}\n"


@pytest.mark.parametrize(
    "labels",
    [
        pd.RangeIndex(3),
        pd.Index([7, "7", 2.5], name="mixed"),
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]),
        pd.date_range("2020", periods=3),
    ],
)
def test_labels_keep_their_types(frame, tmp_path, labels):
    responses = frame[["y1", "y2", "y3"]].set_axis(labels, axis=1)
    res = fit("~ x + arm", frame, ["x", "arm"], responses=responses)
    res.save(tmp_path / "r")
    loaded = sm_fdx.load(tmp_path / "r")
    assert loaded.conf_int().index.tolist() == res.conf_int().index.tolist()
    assert str(loaded.summary()) == str(res.summary())


@pytest.mark.parametrize(
    "call",
    [
        lambda res: res.adjust(gamma=0.2),
        lambda res: res.adjust(method="certified"),
        lambda res: res.compare(),
        lambda res: res.conf_int(simultaneous=True),
        lambda res: res.resampled_statistics(),
        lambda res: res.score_contributions(),
    ],
)
def test_what_needs_the_data_says_so(saved, call):
    with pytest.raises(ValueError, match=r"needs the raw data.*rng=0"):
        call(sm_fdx.load(saved))


def test_the_file_holds_no_pickle(saved):
    with np.load(saved, allow_pickle=False) as members:
        arrays = [members[name] for name in members.files if name != "results.json"]
    assert all(array.dtype.kind in "fiu" for array in arrays)


def test_damaged_and_newer_files(saved):
    whole = saved.read_bytes()
    middle = whole.index(b"values.npy") + 200
    for content in (
        b"",
        whole[:-30],
        whole[:500],
        whole[:middle] + b"garbage" + whole[middle + 7 :],
    ):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="truncated, damaged or not"):
            sm_fdx.load(saved)
    with zipfile.ZipFile(saved, "w") as file:
        file.writestr("results.json", json.dumps({"format": "sm_fdx results", "version": 3}))
    with pytest.raises(ValueError, match="version 3, which is newer"):
        sm_fdx.load(saved)


def test_a_failed_save_leaves_the_old_file(res, saved, monkeypatch):
    def full(*args, **kwargs):
        raise OSError("no space left")

    before = saved.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(OSError, match="no space"):
        res.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_results_pickle_even_with_a_local_function_in_the_formula(frame):
    names = {"square": lambda values: values**2}
    res = sm_fdx.glm("y1 + y2 ~ x + square(z) + C(arm, Sum)", frame, eval_env=names).fit("x")
    assert_identical(pickle.loads(pickle.dumps(res)).adjust(gamma=0.5), res.adjust(gamma=0.5))


def test_a_version_1_file_opens_whole():
    """The file is this fit, saved by the first release. Never write it again."""
    data = pd.read_csv(DATA / "study.csv").assign(flat=1.0)
    families = {
        "gaussian": "gaussian",
        "logit": "binomial",
        "poisson": "negbin",
        "flat": "gaussian",
    }
    with pytest.warns(sm_fdx.FDXWarning):
        fresh = fit("~ x + z", data, ["x", "z"], responses=list(families), family=families)
    loaded = sm_fdx.load(DATA / "version1.fdx")
    pd.testing.assert_frame_equal(loaded.summary_frame(), fresh.summary_frame())
    pd.testing.assert_frame_equal(loaded.bse, fresh.bse)
    pd.testing.assert_series_equal(loaded.dispersion, fresh.dispersion)
    assert loaded.threshold == pytest.approx(fresh.threshold)
    assert str(loaded.summary()) == str(fresh.summary())
    assert loaded.plot_null().axes
