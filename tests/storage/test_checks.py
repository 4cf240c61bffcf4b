"""A saved result is checked whole, and cannot expand without limit."""

import io
import json
import zipfile

import numpy as np
import pytest

import sm_fdx
from sm_fdx._storage import members
from tests.model.same import assert_identical, fit
from tests.storage.test_storage import DATA

with zipfile.ZipFile(DATA / "version2.fdx") as _file:
    WHOLE = {name: _file.read(name) for name in _file.namelist()}
ARRAYS = [name.removesuffix(".npy") for name in WHOLE if name.endswith(".npy")]


def npy(array):
    np.save(out := io.BytesIO(), array)
    return out.getvalue()


def stored(name):
    return np.load(io.BytesIO(WHOLE[f"{name}.npy"]))


@pytest.fixture
def load_with(tmp_path):
    """Load the file with some members replaced, or left out if None."""

    def load(changes, method=zipfile.ZIP_DEFLATED):
        with zipfile.ZipFile(tmp_path / "in.fdx", "w", method) as file:
            for name, content in (WHOLE | changes).items():
                if content is not None:
                    file.writestr(name, content)
        return sm_fdx.load(tmp_path / "in.fdx")

    return load


def header(**changes):
    return {"results.json": json.dumps(json.loads(WHOLE["results.json"]) | changes)}


def test_the_untouched_members_load(load_with):
    assert_identical(load_with({}), sm_fdx.load(DATA / "version2.fdx"))


@pytest.mark.parametrize("name", ARRAYS)
def test_every_array_is_checked(load_with, name):
    array = stored(name)
    wrong = [None, npy(array[None]), npy(array.astype(str)), npy(array.astype(object))]
    wrong += [npy(array.astype(complex)), npy(array)[:-1], npy(array) + b"\0" * 8]
    if array.ndim:
        wrong.append(npy(array[:-1]))
    for content in wrong:
        with pytest.raises(ValueError, match=rf"in\.fdx.*({name}|pickle)"):
            load_with({f"{name}.npy": content})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[(name, -1) for name in ("errors", "nobs", "pvalues", "pvalues_adj", "interval_dof")],
        *[(name, np.nan) for name in ("pvalues", "crossings", "threshold", "band", "contrasts")],
        *[(name, 10**6) for name in ("nobs", "pvalues", "observed", "df_resid", "feature_0")],
        ("status", 200),
        ("model_codes", 1),
        ("status", 5),
        ("statistic", np.inf),
        ("first_stage", -1),
    ],
)
def test_impossible_values(load_with, name, value):
    array = stored(name)
    array.flat[0] = value
    with pytest.raises(ValueError, match=rf"in\.fdx.*{name}"):
        load_with({f"{name}.npy": npy(array)})


def test_every_entry_of_the_header_is_checked(load_with):
    good = json.loads(WHOLE["results.json"])
    changes = [{key: value} for key in good for value in (1.5, [[3], 4], {"a": [1]})]
    changes += [{"setup": good["setup"] | {key: [1.5]}} for key in good["setup"]]
    changes += [{"alpha": text} for text in ("0", "1", "1/0", "-1/2", "1e999999999")]
    changes += [{"version": 0}, {"terms": good["terms"] * 2}, {"subgroups": None}]
    first = good["responses"]["labels"][:1] * len(good["responses"]["labels"])
    changes.append({"responses": {"name": None, "labels": first}})
    for change in changes:
        with pytest.raises(ValueError, match=r"in\.fdx"):
            load_with(header(**change))


def test_sizes_that_are_only_claimed_are_refused(load_with):
    claim = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        claim, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    )
    for changes in (
        {"crossings.npy": claim.getvalue()},
        header(responses={"name": None, "range": [0, 10**12, 1]}),
        {"results.json": "[" * 10**6},
    ):
        with pytest.raises(ValueError, match=r"in\.fdx"):
            load_with(changes)


def test_a_file_may_not_expand_without_limit(load_with, monkeypatch):
    with pytest.raises(ValueError, match=r"in\.fdx would expand"):
        load_with({"results.json": WHOLE["results.json"] + b" " * members.FREE_TEXT})
    with pytest.raises(ValueError, match="another method"):
        load_with({}, zipfile.ZIP_BZIP2)
    monkeypatch.setattr(members, "FREE_BYTES", 10**6)
    with pytest.raises(ValueError, match=r"in\.fdx would expand"):
        load_with({"crossings.npy": npy(np.zeros(10**6))})


def test_what_is_saved_is_never_past_the_limit(frame, tmp_path, monkeypatch):
    monkeypatch.setattr(members, "FREE_TEXT", 1000)
    res = fit("~ x", frame, responses=frame[["y1"]].set_axis(["y" * 10**6], axis=1))
    res.save(tmp_path / "r.fdx")
    assert_identical(sm_fdx.load(tmp_path / "r.fdx"), res)


def test_any_changed_byte_is_harmless_or_refused(tmp_path):
    whole, rng = (DATA / "version2.fdx").read_bytes(), np.random.default_rng(0)
    expected, refused = sm_fdx.load(DATA / "version2.fdx"), 0
    for place in rng.integers(len(whole), size=150):
        content = bytearray(whole)
        content[place] ^= 1 << rng.integers(8)
        (tmp_path / "in.fdx").write_bytes(content)
        try:
            loaded = sm_fdx.load(tmp_path / "in.fdx")
        except ValueError as error:
            refused += "in.fdx" in str(error)
        else:
            assert_identical(loaded, expected)
    assert refused > 50
