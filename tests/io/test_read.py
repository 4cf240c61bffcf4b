import gzip
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sm_fdx import FDXWarning
from sm_fdx._io.columns import typed_frame
from sm_fdx._io.options import ReadOptions
from sm_fdx._io.read import open_table

CLEAN = "id,dose,y\n007,None,1.5\n008,élevé,\n009,None,-1234.25\n"
EXPECTED = pd.DataFrame(
    {"dose": pd.Categorical(["None", "élevé", "None"]), "y": [1.5, np.nan, -1234.25]}
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, *names, factors=(), **options):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "data.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = open_table(path, ReadOptions(**options))
        columns = [*map(table.find, names or EXPECTED.columns)]
        return typed_frame(table, columns, factors=[*map(table.find, factors)])

    return read


SAVED = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "decimal commas": EUROPEAN,
    "european thousands": EUROPEAN.replace("1234", "1.234"),
    "french thousands": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands": CLEAN.replace("-1234.25", '"\u22121,234.25"'),
    "declared separator": "sep=;\n" + EUROPEAN,
    "title": "Trial results\n\n" + CLEAN,
    "padded title": "Trial results, wave 2;;\n;;\n" + EUROPEAN,
    "comments": "# made by a script\n" + CLEAN + "# end\n",
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "padding": CLEAN.replace(",", " , ").replace("dose", "\xa0dose"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators in rows": CLEAN.replace("\n", ",\n").replace("y,", "y"),
    "row names": CLEAN.replace("id", '""'),
    "dot": CLEAN.replace(",\n", ",.\n"),
    "NA": CLEAN.replace(",\n", ",NA\n"),
    "note of two lines": CLEAN.replace("008", '"seen twice,\nin May"'),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(read, content):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pd.testing.assert_frame_equal(read(content), EXPECTED)


def test_a_header_without_a_cell_for_row_names(read):
    with pytest.warns(FDXWarning, match="row names"):
        pd.testing.assert_frame_equal(read(CLEAN.removeprefix("id,")), EXPECTED)


def test_an_assumed_code_page_is_named(read):
    with pytest.warns(FDXWarning, match="line 3.*cp1252.*--encoding.*'élevé'"):
        pd.testing.assert_frame_equal(read(CLEAN.encode("cp1252")), EXPECTED)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pd.testing.assert_frame_equal(read(CLEAN.encode("cp1252"), encoding="cp1252"), EXPECTED)


DOUBTS = {
    "code for missing": (CLEAN.replace(",\n", ",n.d.\n"), "line 3.*'y'.*--na", {"na": ("n.d.",)}),
    "totals": (CLEAN + "Total,,3\n", "line 5.*--skip-footer 1", {"skip_footer": 1}),
    "footnote": (CLEAN + "\nSource: us\n", "line 6.*--skip-footer 1", {"skip_footer": 1}),
}


@pytest.mark.parametrize(("content", "message", "fix"), DOUBTS.values(), ids=DOUBTS)
def test_a_doubt_names_the_option_that_settles_it(read, content, message, fix):
    with pytest.raises(ValueError, match=message):
        read(content)
    pd.testing.assert_frame_equal(read(content, **fix), EXPECTED)


@pytest.mark.parametrize(("mark", "other"), [".,", ",."])
def test_three_digits_after_a_mark_are_not_guessed(read, mark, other):
    content = f"id;y\na;12\nb;1{mark}234\n"
    with pytest.raises(ValueError, match=r"line 3.*decimals or thousands.*--decimal"):
        read(content, "y")
    assert read(content, "y", decimal=mark)["y"].tolist() == [12, 1.234]
    assert read(content, "y", decimal=other)["y"].tolist() == [12, 1234]
    assert read(content + f"c;0{mark}5\n", "y")["y"].tolist() == [12, 1.234, 0.5]
    assert read(content + f"c;1{mark}000{mark}000\n", "y")["y"].tolist() == [12, 1234, 1e6]


def test_an_unused_column_does_not_set_the_decimal_mark(read):
    with pytest.raises(ValueError, match="decimals or thousands"):
        read('visits,y\n"1,2",5\n3,"1,234"\n', "y")


FAULTS = {
    "short row": (CLEAN.replace("008,", ""), "line 3 has 2 cells where 3"),
    "long row": (CLEAN.replace("1.5", "1,5"), "line 2 has 4 cells where 3"),
    "duplicate": (CLEAN.replace("id", "y "), "duplicate column names: 'y'"),
    "open quote": (CLEAN.replace("007,", '007,"'), "line 2: a quote is not closed"),
    "repeated header": (CLEAN + CLEAN, "line 5, column 'y': 'y' is not a number"),
    "two decimal marks": (EUROPEAN.replace("1,5", "1.5"), "line 4.*'-1234,25'"),
    "underscore": (CLEAN.replace("1.5", "1_5"), "'1_5' is not a number"),
    "limit of detection": (CLEAN.replace("1.5", "<0.5"), "'<0.5' is not a number"),
    "percentages": ("dose,y\na,12%\nb,15%\n", "'12%' is not a plain number"),
    "dates": ("dose,y\na,2024-01-31\nb,2024-02-01\n", "'2024-01-31' is not a plain number"),
    "empty": ("", "no rows"),
    "only a header": ("id,dose,y\n", "no rows"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-9], "damaged gzip"),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 9, "is not a CSV"),
    "cut workbook": (b"PK\x03\x04\0\0", "cannot be read as an Excel"),
}


@pytest.mark.parametrize(("content", "message"), FAULTS.values(), ids=FAULTS)
def test_faults_are_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_mix_is_a_factor_only_when_the_user_says_so(read):
    content = "chr,y\n1,1\n2,2\nX,3\n"
    with pytest.raises(ValueError, match=r"line 4.*'X'.*C\(chr\)"):
        read(content, "chr")
    assert read(content, "chr", factors=["chr"])["chr"].tolist() == ["1", "2", "X"]
    assert read(content, "y")["y"].tolist() == [1, 2, 3]


def test_labels_that_are_equal_as_numbers_stay_apart(read):
    with pytest.warns(FDXWarning, match="kept apart"):
        frame = read("g,y\n1.1,1\n1.10,2\n2.1,3\n", "g", factors=["g"])
    assert frame["g"].nunique() == 3


def test_levels_that_differ_in_case_get_a_warning(read):
    with pytest.warns(FDXWarning, match="'male' and 'Male'"):
        read("sex,y\nmale,1\nMale,2\nfemale,3\n", "sex")


def test_what_means_missing_can_be_changed(read):
    frame = read("g,y\nNA,-99.0\nEU,2\n", "g", "y", na=("-99",), not_na=("NA",))
    assert frame["g"].tolist() == ["NA", "EU"]
    assert frame["y"].isna().tolist() == [True, False]


def test_every_digit_is_read(read):
    values = np.random.default_rng(0).normal(size=200) * 10.0 ** np.arange(-100, 100)
    assert read(pd.DataFrame({"y": values}).to_csv(), "y")["y"].tolist() == values.tolist()


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "dta"])
def test_typed_files_equal_text(read, tmp_path, kind):
    path, frame = tmp_path / f"data.{kind}", EXPECTED.astype({"dose": object})
    if kind == "xlsx":
        frame.to_excel(path, startrow=2, startcol=1)
    elif kind == "parquet":
        frame.convert_dtypes().set_index("dose").to_parquet(path)
    else:
        frame.to_stata(path, version=118)
    pd.testing.assert_frame_equal(read(path), EXPECTED)


def test_parquet_keeps_its_factors(read, tmp_path):
    factors = {"g": pd.Categorical(["a", "b"], ["b", "a"]), "n": pd.Categorical([1, 2])}
    pd.DataFrame(factors).to_parquet(tmp_path / "d.parquet")
    frame = read(tmp_path / "d.parquet", "g", "n")
    assert [frame[name].cat.categories.tolist() for name in frame] == [["b", "a"], [1, 2]]


def test_stata_labels_never_replace_their_numbers(read, tmp_path):
    frame = pd.DataFrame({"treat": [0, 1, 1], "arm": [1, 2, 3], "hdl": [50, 999, 60]})
    labels = {"treat": {0: "placebo", 1: "drug"}, "arm": {1: "a", 2: "b", 3: "c"}}
    path = tmp_path / "d.dta"
    frame.to_stata(path, value_labels=labels | {"hdl": {999: "illegible"}})
    with warnings.catch_warnings():
        warnings.simplefilter("error", FDXWarning)
        assert read(path, "treat")["treat"].tolist() == [0, 1, 1]
        assert read(path, "hdl", na=("999",))["hdl"].count() == 2
        assert read(path, "arm", factors=["arm"])["arm"].tolist() == [1, 2, 3]
    with pytest.warns(FDXWarning, match=r"C\(arm\)"):
        read(path, "arm")
    with pytest.warns(FDXWarning, match="999 = illegible"):
        assert read(path, "hdl")["hdl"].tolist() == [50, 999, 60]


def test_workbooks(read, tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "d.xlsx"
    for sheet in (book.active, book.create_sheet("wave 2")):
        for row in (["arm", "y", "f", "e"], ["a", 1.234, "=B2", 1], [None, 2, "=B3", "#DIV/0!"]):
            sheet.append(row)
    sheet.merge_cells("A2:A3")
    book.save(path)
    with pytest.raises(ValueError, match=r"'wave 2'.*--sheet"):
        read(path, "y")
    assert read(path, "arm", "y", sheet="wave 2").to_numpy().tolist() == [["a", 1.234], ["a", 2]]
    with pytest.raises(ValueError, match=r"row 2.*no saved result"):
        read(path, "f", sheet="wave 2")
    with pytest.raises(ValueError, match=r"row 3.*#DIV/0!"):
        read(path, "e", sheet="wave 2")
