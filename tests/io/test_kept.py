"""What a file says is kept: its text, long ids, durations, far dates and headers."""

import warnings
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from sm_fdx import FDXWarning, read_table
from sm_fdx.counts import read_counts

pytestmark = pytest.mark.filterwarnings("error::sm_fdx.FDXWarning")
WRITERS = {
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "csv": lambda frame, path: frame.to_csv(path, index=False),
}
TYPED = [kind for kind in WRITERS if kind != "csv"]
FIRST_ID = 4_100_000_000_000_000_000


@pytest.fixture
def data(rng):
    return pd.DataFrame({"arm": ["a", "b"] * 12, "y": rng.normal(10, 2, 24).round(2)})


@pytest.fixture
def genes(rng):
    names = pd.Index([f"g{j}" for j in range(50)], name="gene")
    return pd.DataFrame(rng.poisson(200, (50, 5)), names, ["s1", "s2", "GC", "s4", "s5"])


@pytest.fixture
def saved(tmp_path):
    def saved(content, kind="txt"):
        path = tmp_path / f"data.{kind}"
        path.write_text(content) if isinstance(content, str) else WRITERS[kind](content, path)
        return path

    return saved


@pytest.mark.parametrize("kind", TYPED)
def test_codes_stay_text(data, saved, kind):
    data = data.assign(site=["01", "02", "10"] * 8, icd=["38.1", "38.10", "7.5"] * 8)
    with pytest.warns(FDXWarning, match="'icd'.*stays text"):
        found = read_table(saved(data, kind))
    assert found[["site", "icd"]].to_numpy().tolist() == data[["site", "icd"]].to_numpy().tolist()


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_long_ids_beside_a_missing_one(data, saved, kind):
    ids = [None, *range(FIRST_ID + 1, FIRST_ID + 24)]
    path = saved(data.assign(home=pd.array(ids, dtype="Int64")), kind)
    assert [*map(int, read_table(path)["home"][1:])] == ids[1:]
    assert read_table(path, subset=f"home == {ids[7]}")["y"].tolist() == [data["y"][7]]
    assert len(read_table(path, subset=f"home > {ids[20]}")) == 3


def test_durations_and_far_dates(data, saved, tmp_path):
    stay, never = pd.to_timedelta(np.arange(24) * 5, unit="h"), datetime(9999, 12, 31)
    until = pd.Series([never, *[datetime(2020, 1, 1)] * 23], dtype="datetime64[us]")
    found = read_table(saved(data.assign(stay=stay, until=until), "parquet"))
    assert (found["stay"].tolist(), found["until"][0]) == ([*stay], never)
    # SPSS counts seconds from the start of the Gregorian calendar.
    seconds = (never - datetime(1582, 10, 14)).total_seconds()
    raw = data.assign(stay=stay.total_seconds(), until=seconds, wild=1e30)
    formats = {"stay": "TIME8", "until": "DATETIME20", "wild": "DATETIME20"}
    pyreadstat.write_sav(raw, str(tmp_path / "a.sav"), variable_format=formats)
    found = read_table(tmp_path / "a.sav", columns=["stay", "until"])
    assert (found["stay"].tolist(), found["until"][0]) == ([*stay], never)


def test_a_column_that_cannot_be_read_spoils_no_other(data, tmp_path):
    far = pa.array([2**31 - 1] * 24, pa.int32()).cast(pa.date32())
    pq.write_table(pa.table({"y": data["y"], "far": far}), tmp_path / "a.parquet")
    assert read_table(tmp_path / "a.parquet", columns="y")["y"].equals(data["y"])


def test_text_cells_of_a_sheet_leave_the_point_in_doubt(saved):
    path = saved(pd.DataFrame({"id": [*"abc"], "cost": ["3.200", "75", "41.000"]}), "xlsx")
    with pytest.raises(ValueError, match="decimals or thousands"):
        read_table(path, columns="cost")
    assert read_table(path, decimal=",")["cost"].tolist() == [3200, 75, 41_000]


def test_the_code_page_of_an_old_stata_file(data, saved):
    path = saved(data.assign(arm=["xxxx", "b"] * 12), "dta")
    path.write_bytes(path.read_bytes().replace(b"xxxx", "Αρμα".encode("cp1253")))
    assert read_table(path, encoding="cp1253")["arm"][0] == "Αρμα"


@pytest.mark.parametrize("sep", [",", "\t", " "])
@pytest.mark.parametrize("line", ["# a note", "# a, b, c", '# an "open quote', "##key=value"])
def test_a_header_after_many_comments(data, genes, saved, sep, line):
    above = f"{line}\n" * 300
    assert read_table(saved(above + data.to_csv(index=False, sep=sep)))["y"].equals(data["y"])
    found = read_counts(saved(above + genes.to_csv(sep=sep) + "# end\n"), ids=genes.columns)
    assert found.to_numpy().tolist() == genes.T.to_numpy().tolist()


@pytest.mark.parametrize("line", ["% a note", "!Series_title"])
def test_a_preamble_that_is_longer_than_the_table(data, saved, line):
    text = f"{line}\n" * 70 + data.assign(z=1).to_csv(index=False)
    assert read_table(saved(text))["y"].equals(data["y"])


def test_a_preamble_of_prose_gets_advice_that_works(data, saved):
    path = saved("Notes on the data\n" * 70 + data.to_csv(index=False))
    with pytest.raises(ValueError, match="skip_rows=70"):
        read_table(path)
    assert read_table(path, skip_rows=70)["y"].equals(data["y"])


@pytest.mark.parametrize("sep", [",", "\t", " "])
def test_numpys_header(rng, tmp_path, sep):
    values = rng.normal(size=(9, 2))
    np.savetxt(tmp_path / "a.txt", values, delimiter=sep, header=f"u{sep}v")
    pd.testing.assert_frame_equal(
        read_table(tmp_path / "a.txt"), pd.DataFrame(values, None, [*"uv"])
    )


@pytest.mark.parametrize("label", ["Total reads", "colSums", "library_size"])
def test_totals_are_no_gene(genes, saved, label):
    path = saved(pd.concat([genes, genes.sum().to_frame(label).T]).rename_axis("gene").to_csv())
    with pytest.warns(FDXWarning, match=f"left out '{label}'"):
        assert read_counts(path, ids=genes.columns).shape == (5, 50)
    assert read_counts(path, ids=genes.columns, skip_footer=0).shape == (5, 51)


def test_a_sample_with_the_name_of_an_annotation(genes, saved, tmp_path):
    path = saved(genes.assign(symbol=genes.index.str.upper()).to_csv())
    with pytest.warns(FDXWarning, match="'GC' is taken for annotation"):
        read_counts(path)
    found = read_counts(path, ids=genes.columns)
    assert found.loc["GC"].tolist() == genes["GC"].tolist()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found.to_parquet(tmp_path / "kept.parquet")
    assert pd.read_parquet(tmp_path / "kept.parquet").shape == (5, 50)


def test_an_exponent_in_a_matrix_of_integers(tmp_path):
    header = "%%MatrixMarket matrix coordinate integer general\n3 2 2\n"
    (tmp_path / "matrix.mtx").write_text(header + "1 1 2e+05\n3 2 1.5e+03\n")
    (tmp_path / "features.tsv").write_text("a\nb\nc\n")
    (tmp_path / "barcodes.tsv").write_text("x\ny\n")
    assert read_counts(tmp_path).to_numpy().tolist() == [[200_000, 0, 0], [0, 0, 1500]]
