import gzip
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sm_fdx
from tests.model.same import fit

COLUMNS = ["size", "unknown", "tested", "discoveries", "min_true", "max_false"]


def with_symbols(res, symbols):
    record = replace(res._record, features=pd.DataFrame({"symbol": symbols}))
    return sm_fdx.MultiGLMResults(record, res._solution)


@pytest.mark.parametrize("gamma", [0, 0.1, 0.35])
def test_the_bounds_are_those_of_the_definition(rng, gamma):
    matrix = rng.integers(0, 6, (40, 120)).astype(float)
    matrix[0] = rng.integers(0, 30, 120)
    res = sm_fdx.fdx(matrix, gamma=gamma)
    sets = {i: rng.choice(120, rng.integers(0, 120), replace=False) for i in range(60)}
    tops = [set(np.flatnonzero(matrix[0] >= t)) for t in matrix[0] if t > res.threshold]
    table = res.max_false_sets(sets)
    for name, members in sets.items():
        sure = [len(top & set(members)) - round(100 * gamma) * len(top) // 100 for top in tops]
        true, found = max(0, *sure), res.reject[members].sum()
        size = len(members)
        assert table.loc[name].tolist() == [size, 0, size, found, true, size - true]
        assert table.loc[name, "max_false"] == res.max_false(members)
    assert table["min_true"].max() > 20


def test_untested_and_unknown_members_are_counted_and_passed_over(res):
    sets = {"a": ["gene9", "gene9", "flat", "nobody", "gene59", None], "empty": [], "one": "gene9"}
    table = res.max_false_sets(sets)
    assert table.columns.tolist() == COLUMNS
    assert table.to_numpy().tolist() == [[4, 1, 2, 1, 1, 1], [0] * 6, [1, 0, 1, 1, 1, 0]]
    assert res.max_false_sets({}).empty


def test_members_by_symbol(res):
    symbols = pd.Series(None, res.reject.index, dtype=object)
    symbols[["gene7", "gene8", "gene9", "gene59"]] = "TWICE", "TWICE", "ONE", "gene9"
    named = with_symbols(res, symbols.to_numpy())
    table = named.max_false_sets({"a": ["TWICE"], "b": ["ONE", "gene9"], "c": ["gene9"]})
    assert table["tested"].tolist() == table["discoveries"].tolist() == [2, 1, 1]


def test_numbers_and_ensembl_versions_match_the_text_of_a_file(frame):
    y = frame[["y1", "y2", "y3"]].set_axis([7157, "ENSG001.14", "ENSG002"], axis=1)
    table = fit("~ x + z", frame, responses=y).max_false_sets(
        {"a": ["7157", "ENSG001", "ENSG002.3", "7157.1"]}
    )
    assert table.loc["a"].tolist() == [4, 1, 3, 1, 1, 2]


def test_several_terms(frame):
    res = fit("y1 + y2 ~ x + z", frame, ["x", "z"])
    table = res.max_false_sets({"both": ["y2"], "pairs": [("y1", "x"), ("y2", "x"), ("y2", "w")]})
    assert table.to_numpy().tolist() == [[1, 0, 2, 1, 1, 1], [3, 1, 2, 1, 1, 1]]


def test_sets_that_match_nothing_or_are_no_sets(res):
    with pytest.warns(sm_fdx.FDXWarning, match="No member.*'GENE9'"):
        res.max_false_sets({"a": ["GENE9"]})
    with pytest.raises(TypeError, match="For one set, write"):
        res.max_false_sets(["gene9"])
    with pytest.raises(TypeError, match="mask"):
        res.max_false_sets({"a": res.reject})


GMT = "Set é\thttp://x\tgene9\tgene59\nB, 2\t\tgene8\n"


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize(
    "content",
    [
        GMT.encode(),
        GMT.encode("utf-8-sig"),
        GMT.encode("utf-16"),
        GMT.encode("cp1252"),
        gzip.compress(GMT.encode()),
        GMT.replace("\n", "\r").encode(),
        GMT.replace("\n", " \t\t\r\n\t\t\r\n").replace("B, 2", '"B, 2"').encode(),
        ("# made today\n" + 2 * GMT).rstrip().encode(),
        GMT.replace("9", "9,1.0").encode(),
    ],
    ids=range(9),
)
def test_gmt_files_as_people_save_them(res, tmp_path, content):
    (tmp_path / "sets.gmt").write_bytes(content)
    expected = res.max_false_sets({"Set é": ["gene9", "gene59"], "B, 2": ["gene8"]})
    pd.testing.assert_frame_equal(res.max_false_sets(tmp_path / "sets.gmt"), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,gene9\n", "line 1: no tab"),
        (GMT + "B, 2\t\tgene7\n", "line 3: a second, different set"),
        ("\tna\tgene9\n", "no name"),
        ("\n", "no set"),
    ],
)
def test_bad_gmt_files(res, tmp_path, text, message):
    (tmp_path / "sets.gmt").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=rf"sets\.gmt.*{message}"):
        res.max_false_sets(str(tmp_path / "sets.gmt"))


def test_many_sets_at_once_have_the_bounds_of_a_call_for_each(rng):
    matrix = rng.normal(size=(20, 10_000))
    matrix[0, :3000] += 6
    res, sets = sm_fdx.fdx(matrix), dict(enumerate(rng.integers(0, 10_000, (10_000, 30)).tolist()))
    table = res.max_false_sets(sets)
    each = [res.max_false(sets[name]) for name in range(1000)]
    assert table["max_false"][:1000].tolist() == each
