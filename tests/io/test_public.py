import bz2
import gzip
import lzma
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from sm_fdx import FDXWarning
from sm_fdx._io import delimited, source
from sm_fdx._io.match import respell
from sm_fdx._io.matrix import read_statistics
from sm_fdx._io.public import read_table

pytestmark = pytest.mark.filterwarnings("error::sm_fdx.FDXWarning")


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": [f"s{i}" for i in range(40)], "arm": [0, 1] * 20})
    return frame.assign(age=rng.integers(20, 70, 40), y=rng.normal(10, 2, 40).round(3))


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        path = tmp_path / name
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        elif name.endswith("dta"):
            content.to_stata(path, write_index=False)
        elif name.endswith("parquet"):
            content.to_parquet(path)
        else:
            (content.to_excel if name.endswith("xlsx") else content.to_csv)(path, index=False)
        return read_table(path, **options)

    return read


@pytest.mark.parametrize("name", ["data.csv", "data.xlsx", "data.parquet", "data.dta"])
def test_a_script_gets_the_frame_that_was_saved(read, data, name):
    pd.testing.assert_frame_equal(read(data, name), data, check_exact=True)
    part = read(data, name, columns=["y", "arm"], factors="arm", index="id", subset="age > 40")
    expected = data.set_index("id").query("age > 40")[["y", "arm"]].astype({"arm": "category"})
    pd.testing.assert_frame_equal(part, expected)


def test_codes_dates_and_row_names(read):
    frame = read('"",id,day,n\na,007,2020-01-31,1\nb,010,,\n')
    assert frame.index.tolist() == ["a", "b"]
    assert frame["id"].tolist() == ["007", "010"]
    assert frame["day"].tolist() == [pd.Timestamp("2020-01-31"), pd.NaT]
    assert frame["n"].isna().tolist() == [False, True]


def test_a_doubt_stops_a_script_only_in_a_column_that_it_names(read):
    text = "x,y\n1,2\n<5,3\n4,5\n"
    with pytest.warns(FDXWarning, match="line 3.*na='<5'.*left as text"):
        assert read(text)["x"].tolist() == ["1", "<5", "4"]
    with pytest.raises(ValueError, match=r"line 3.*factors=\['x'\]"):
        read(text, columns=["x"])
    assert read(text, columns="y")["y"].tolist() == [2, 3, 5]
    assert read(text, na="<5")["x"].count() == 2


@pytest.mark.parametrize("stray", ["#REF!", "withdrew, see notes"])
def test_stray_text_in_a_factor_is_quoted(read, data, stray):
    data["arm"] = [stray, *["control", "drug", "drug"] * 13]
    with pytest.warns(FDXWarning, match=f"line 2.*{stray}"):
        read(data)


FOOTERS = [{"Mean": "mean", "SD": "std"}, {"": "sum"}, {"n": "count", "max": "max"}, {"Ø": "mean"}]


@pytest.mark.parametrize("name", ["data.csv", "data.xlsx"])
@pytest.mark.parametrize("footer", FOOTERS, ids=lambda footer: " ".join(footer.values()))
def test_summary_rows(read, data, footer, name):
    rows = data.drop(columns="id").agg([*footer.values()]).round(3).assign(id=[*footer])
    whole = pd.concat([data, rows])
    with pytest.raises(ValueError, match=rf"(line|row) 42 .*skip_footer={len(footer)}"):
        read(whole, name)
    pd.testing.assert_frame_equal(read(whole, name, skip_footer=len(footer)), data)
    assert len(read(whole, name, skip_footer=0)) == len(whole)


def test_totals_above_or_among_the_data_get_a_warning(read, data):
    totals = data.drop(columns="id").agg(["sum"]).assign(id="everyone")[data.columns]
    with pytest.warns(FDXWarning, match="line 2 looks like a total"):
        read(pd.concat([totals, data]))
    part = data[:20].drop(columns="id").agg(["sum"]).assign(id="Subtotal")
    with pytest.warns(FDXWarning, match="line 22 looks like a total"):
        read(pd.concat([data[:20], part, data[20:]]))


def test_rows_of_data_are_no_summaries(read, data):
    data.loc[38:, "id"] = ["MAX", "SD"]
    assert len(read(data)) == 40
    rng = np.random.default_rng(0)
    for _ in range(30):
        assert len(read(pd.DataFrame(rng.poisson(0.5, (12, 6))).add_prefix("g"))) == 12


@pytest.mark.parametrize("name", ["data.dta", "data.parquet"])
def test_float32_is_compared_as_it_was_typed(read, name):
    frame = pd.DataFrame({"dose": [0.1, 0.2, 0.4, -99.9]}, dtype="float32")
    assert read(frame, name, na=-99.9)["dose"].count() == 3
    for subset in ("0 < dose <= 0.2", "dose in [0.1, 0.2]"):
        assert read(frame, name, subset=subset)["dose"].equals(frame["dose"][:2])


def test_a_code_for_missing_in_another_spelling(read):
    assert read("a;y\nb;0,5\nc;-99,9\nd;-99,9000015258789\n", na="-99.9")["y"].count() == 1


def test_the_decimal_mark_is_for_text_alone(read):
    frame = pd.DataFrame({"a": [Decimal("1.250")] * 2, "b": 1.125, "c": "1,5"})
    assert read(frame, "data.parquet", decimal=",").iloc[0].tolist() == [1.25, 1.125, 1.5]


@pytest.mark.parametrize("kind", ["sav", "xport", "dta"])
def test_labels_of_other_programs(tmp_path, data, kind):
    path = tmp_path / f"data.{kind.replace('xport', 'xpt')}"
    getattr(pyreadstat, f"write_{kind}")(data, str(path), column_labels={"y": "Weight (kg)"})
    frame = read_table(path)
    pd.testing.assert_frame_equal(frame, data, check_dtype=False)
    assert frame.attrs["variable_labels"] == {"y": "Weight (kg)"}


def test_value_labels_come_beside_their_codes(tmp_path, data):
    data.to_stata(tmp_path / "d.dta", value_labels={"arm": {0: "placebo", 1: "drug"}})
    frame = read_table(tmp_path / "d.dta")
    assert frame["arm"].tolist() == data["arm"].tolist()
    assert frame.attrs["value_labels"] == {"arm": {"0": "placebo", "1": "drug"}}


def test_what_spss_calls_missing_is_missing(tmp_path):
    frame = pd.DataFrame({"y": [1.5, 99, 3], "x": 1})
    pyreadstat.write_sav(frame, str(tmp_path / "d.sav"), missing_ranges={"y": [99]})
    assert read_table(tmp_path / "d.sav")["y"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("kind", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "xlsx", "parquet", "dta"])
def test_dates_in_a_subset(tmp_path, data, kind):
    data["visit"] = pd.date_range("2020-05-22", periods=40)
    path = tmp_path / ("data.csv" if "%" in kind else f"data.{kind}")
    if kind == "dta":
        data.to_stata(path, convert_dates={"visit": "td"})
    elif "%" in kind:
        data.to_csv(path, date_format=kind)
    else:
        (data.to_excel if kind == "xlsx" else data.to_parquet)(path)
    for subset, rows in [
        ("visit >= '2020-06-01'", range(10, 40)),
        ("'2020-05-23' < visit and visit < '2020-05-26'", [2, 3]),
        ("visit == '2020-05-23' or visit in ['2020-05-25', '2020-05-26']", [1, 3, 4]),
    ]:
        assert read_table(path, columns="id", subset=subset)["id"].tolist() == [*data["id"][rows]]


@pytest.mark.parametrize(
    ("second", "subset", "message"),
    [
        ("03/04/2020", "day > '2020-01-01'", "line 2.*the day or the month"),
        ("soon", "day > '2020-01-01'", "line 3.*'soon' is not a date"),
        ("13/04/2020", "day > '01/01/2020'", "year first"),
        ("13/04/2020", "day > 2020-10-10", "in quotes"),
    ],
)
def test_a_date_in_doubt_is_not_guessed(read, second, subset, message):
    with pytest.raises(ValueError, match=message):
        read(f"day,y\n01/02/2020,1\n{second},2\n", subset=subset)


def test_a_note_of_several_lines_is_no_stray_quote(read, data):
    data["note"] = ["nausea, rash, cough\nfever, chills, headache, fatigue, pain"] * 40
    pd.testing.assert_frame_equal(read(data), data)
    with pytest.raises(ValueError, match="line 3: a quote is not closed"):
        read('id,arm,y\na,drug,1\nb,",2\nc,",3\n')


def test_two_encodings_in_one_file_give_one_spelling(read):
    with pytest.warns(FDXWarning, match=r"line 3.*encoding="):
        frame = read("g,y\né,1\n".encode() + "é,2\n".encode("cp1252"))
    assert frame["g"].tolist() == ["é", "é"]


def test_compressed_files(read, data, tmp_path):
    text = data.to_csv(index=False).encode()
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("data.csv", text)
    pd.testing.assert_frame_equal(read_table(tmp_path / "data.zip"), data)
    for module in (gzip, bz2, lzma):
        pd.testing.assert_frame_equal(read(module.compress(text)), data)


def test_limits(read, monkeypatch):
    assert len(read(f"a,y\n{'x' * 5_000_000},1\nb,2\n")["a"][0]) == 5_000_000
    for quote in ("", '"'):
        with pytest.raises(ValueError, match="line 2: a cell is too long"):
            read(f"a,y\n{quote}{'x' * 10_000_001}{quote},1\nb,2\n")
    with pytest.raises(ValueError, match="more than 2,000,000 columns"):
        read("a," * 2_000_000 + "\n1\n", sep=",")
    with pytest.raises(ValueError, match="expands to more than 2,000,000 lines"):
        read(gzip.compress(b"a,y\n" + b"1,2\n" * 2_000_000))
    monkeypatch.setattr(delimited, "MAX_COMMENTS", 1000)
    monkeypatch.setattr(source, "ALWAYS_UNPACKED", 10**5)
    monkeypatch.setattr(delimited, "MAX_EMPTY", 1000)
    for module in (gzip, bz2, lzma):
        with pytest.raises(ValueError, match="expands to more than"):
            read(module.compress(b"a,y\n1,2\n" + b"\n" * 10**6))
    with pytest.raises(ValueError, match="over 1,000 comments"):
        read("a,y\n1,2\n" + "# a comment\n" * 1001)
    with pytest.raises(ValueError, match="more than 1,000 empty lines"):
        read("a,y\n1,2\n" + ",\n" * 1001)


def test_qiime_metadata(read):
    frame = read("#SampleID\tplot\tph\n#q2:types\tcategorical\tnumeric\na\t1\t7.5\nb\t2\t6\n")
    assert frame["#SampleID"].tolist() == ["a", "b"]
    assert frame["plot"].cat.categories.tolist() == [1, 2]


def test_file_names_stand_for_the_one_id_that_they_hold():
    ids = ["s1", "s10", "s1_b", "s2", "s3", "4"]
    names = ["aligned/s1.sorted.bam", r"C:\x\s10.cram", "GSM7_s1_b.counts.txt.gz", "s2/Reads.tab"]
    assert respell(names, ids) == ["s1", "s10", "s1_b", "s2"]
    assert respell(["st/s1ReadsPerGene.out.tab", "s2_matrix.mtx"], ids) == ["s1", "s2"]
    unsure = ["s1_L1.bam", "s1_L2.bam", "s2_vs_s3.bam", "s100.bam", "lane_4.bam", "s3_old"]
    assert respell(unsure, ids) == unsure


def test_an_empty_last_column_of_a_matrix_is_mentioned(tmp_path):
    (tmp_path / "m.csv").write_text("5.5,4.25,\n2.5,1.5,\n0.5,2.5,\n")
    with pytest.warns(FDXWarning, match="nothing follows column 2"):
        assert read_statistics(tmp_path / "m.csv").shape == (3, 2)
