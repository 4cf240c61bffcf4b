import json
import pickle
import subprocess
import sys
import zipfile
from dataclasses import asdict, fields, replace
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
        pd.interval_range(0, 3),
        pd.timedelta_range("1D", periods=3),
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
        file.writestr("results.json", json.dumps({"format": "sm_fdx results", "version": 5}))
    with pytest.raises(ValueError, match="version 5, which is newer"):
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
    old = {"cov_type": "HC0"}
    with pytest.warns(sm_fdx.FDXWarning):
        fresh = fit("~ x + z", data, ["x", "z"], old, responses=list(families), family=families)
    loaded = sm_fdx.load(DATA / "version1.fdx")
    pd.testing.assert_frame_equal(loaded.summary_frame(), fresh.summary_frame())
    pd.testing.assert_frame_equal(loaded.bse, fresh.bse)
    pd.testing.assert_series_equal(loaded.dispersion, fresh.dispersion)
    assert loaded.threshold == pytest.approx(fresh.threshold)
    # Later releases may warn of more, but lose nothing.
    for old, new in zip(loaded.summary().tables, fresh.summary().tables, strict=True):
        assert old.as_text() == new.as_text()
    assert [(x.code, x.kind) for x in loaded.notices] == [
        ("not-tested", "status"),
        ("assumptions", "method"),
        ("dispersion", "method"),
    ]
    assert loaded.notes[1] == (
        "The negative binomial dispersion is estimated for each response and model."
    )
    assert (loaded.version, fresh.version) == ("0.1.0", sm_fdx.__version__)
    assert loaded.plot_null().axes
    assert loaded.plot_forest().axes
    assert "poisson" in str(loaded.table())
    assert loaded.df_resid.isna().all()


def test_a_version_1_file_can_be_saved_as_the_present_version(tmp_path):
    old = sm_fdx.load(DATA / "version1.fdx")
    old.save(tmp_path / "new.fdx")
    assert_same_results(sm_fdx.load(tmp_path / "new.fdx"), old)


class WithExtras(sm_fdx.MultiGLM):
    def _finish(self, record):
        return replace(record, extras={"doubled": 2 * record.statistic})


def every_field():
    """Return a fit that fills all that version 2 added."""
    rng, n = np.random.default_rng(2), 240
    data = pd.DataFrame({"village": np.arange(n) // 6, "region": np.arange(n) // 60})
    data["offer"], data["sex"] = data["village"] % 2, rng.choice(["f", "m"], n)
    data["took"] = data["offer"] * (rng.random(n) < 0.8)
    data["phone"], data["age"] = rng.choice(["none", "own"], n), rng.normal(size=n)
    for name, effect in (("income", 2), ("savings", 0)):
        data[name] = effect * data["took"] + rng.normal(size=n)
    data["flat"] = 1.0
    data.attrs["variable_labels"] = {"age": "Age in years"}
    known = {"label": ["Income", None, "Доход"], "wave": [1, 2, 2]}
    model = WithExtras.from_formula(
        "income + savings + flat ~ phone + age | region | took ~ offer",
        data,
        groups="village",
        by="sex",
        features=pd.DataFrame(known, index=["income", "savings", "flat"]),
    )
    with pytest.warns(sm_fdx.FDXWarning):
        return model.fit(["took"], cov_type="CR2", n_resamples=199, rng=0)


def assert_same_results(loaded, res):
    assert_identical(loaded, res)
    for name in ("df_resid", "first_stage", "control_mean", "dispersion"):
        pd.testing.assert_series_equal(getattr(loaded, name), getattr(res, name))
    assert loaded._record.setup == res._record.setup
    assert str(loaded.summary()) == str(res.summary())
    assert loaded.table().to_latex() == res.table().to_latex()


def test_every_field_is_saved(tmp_path):
    res = every_field()
    res.save(tmp_path / "r.fdx")
    loaded = sm_fdx.load(tmp_path / "r.fdx")
    assert_same_results(loaded, res)
    for field in fields(res._record):
        if isinstance(expected := getattr(res._record, field.name), np.ndarray):
            np.testing.assert_array_equal(getattr(loaded._record, field.name), expected)


def test_a_version_2_file_opens_whole():
    """The file is `every_field()`, saved by the second release. Never write it again."""
    loaded, fresh = sm_fdx.load(DATA / "version2.fdx"), every_field()
    pd.testing.assert_frame_equal(loaded.summary_frame(), fresh.summary_frame())
    for name in ("df_resid", "first_stage", "control_mean"):
        pd.testing.assert_series_equal(getattr(loaded, name), getattr(fresh, name))
        assert getattr(loaded, name)["income"].notna().all()
    assert loaded.references["phone"] == "none"
    notes = " ".join(str(loaded.table()).split())
    for phrase in ("instrumented by offer", "Age in years", "effects: region", "village (40 c"):
        assert phrase in notes


def holds(new, old):
    """Tell whether `new` has all that `old` has. It may have further keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], item) for key, item in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_a_version_3_file_opens_whole():
    """The file is `every_field()`, saved by the third release. Never write it again."""
    loaded, fresh = sm_fdx.load(DATA / "version3.fdx"), every_field()
    pd.testing.assert_frame_equal(loaded.summary_frame(), fresh.summary_frame())
    with zipfile.ZipFile(DATA / "version3.fdx") as file:
        stored = json.loads(file.read("results.json"))
    assert holds(asdict(fresh._record.meaning), stored["meaning"])
    assert holds(asdict(loaded._record.meaning), stored["meaning"])
    assert holds(asdict(loaded._record.setup), stored["setup"])
    np.testing.assert_array_equal(loaded._record.clusters, fresh._record.clusters)
    assert loaded.version == "0.2.0"


def clinical():
    """A fit that fills what version 4 added: arms, an exposure, a margin and two-level labels."""
    rng = np.random.default_rng(0)
    trial = pd.DataFrame({"arm": ["control", "drug"] * 60, "years": rng.uniform(1, 3, 120)})
    rate = trial["years"] * np.where(trial["arm"] == "drug", 1, 4)
    labels = pd.MultiIndex.from_product([["fall", "stay"], [6, 12]], names=["event", "month"])
    counts = pd.DataFrame(rng.poisson(rate, (4, 120)).T, columns=labels)
    model = sm_fdx.glm("~ arm", trial, responses=counts, family="poisson", exposure="years")
    return model.fit("arm", margin=0.5, n_resamples=199, rng=0)


def test_a_version_4_file_opens_whole():
    """The file is `clinical()`, saved by version 0.3.0. Never write it again."""
    loaded, fresh = sm_fdx.load(DATA / "version4.fdx"), clinical()
    pd.testing.assert_frame_equal(loaded.summary_frame(), fresh.summary_frame())
    with zipfile.ZipFile(DATA / "version4.fdx") as file:
        stored = json.loads(file.read("results.json"))
    assert (stored["version"], stored["setup"]["margin"]) == (4, 0.5)
    assert holds(asdict(loaded._record.meaning), stored["meaning"])
    assert holds(asdict(loaded._record.setup), stored["setup"])
    tables = (str(x.table(exponentiate=True, arms=True)) for x in (loaded, fresh))
    old, new = (text.partition("Notes:")[0] for text in tables)
    assert old == new
    assert "Events/exposure" in old
    assert loaded.reject.unstack().shape == (2, 2)


@pytest.mark.parametrize("version", [2, 3])
def test_older_files_are_saved_again_as_version_4(version, tmp_path):
    old = sm_fdx.load(DATA / f"version{version}.fdx")
    old.save(tmp_path / "new.fdx")
    with zipfile.ZipFile(tmp_path / "new.fdx") as file:
        assert json.loads(file.read("results.json"))["version"] == 4
    assert_same_results(sm_fdx.load(tmp_path / "new.fdx"), old)


def test_a_field_that_an_older_pickle_lacks_takes_its_default(saved):
    old = sm_fdx.load(saved)
    del vars(old._record.setup)["instruments"], vars(old._record)["extras"]
    record = pickle.loads(pickle.dumps(old))._record
    assert (record.setup.instruments, record.extras) == ([], {})
