"""Seeded properties of the parsing that is ours."""

import csv
import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest

from sm_fdx._io import grid, read, table
from sm_fdx._io.delimited import read_delimited
from sm_fdx._io.matrix import read_statistics
from sm_fdx._io.options import ReadOptions
from sm_fdx._io.public import read_table

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
WORDS = ["a", "élevé", "two words", "x, y", "x; y", 'a "b"', "it's", "tab\there", "one\ntwo", "a|b"]
PIECES = [
    *',,,;\t| "#.-\n\n\n\r',
    "1",
    "2.5",
    "1,5",
    "a",
    "NA",
    "é",
    "\r\n",
    "Total",
    "sep=;",
    "1e5",
]


@pytest.fixture(params=["small", "on disk, in blocks", "wide"])
def path(request, tmp_path, monkeypatch):
    """A file's name, with each of the ways of reading forced on a small table."""
    if request.param != "small":
        monkeypatch.setattr(read, "_KEPT_IN_MEMORY", 0)
        monkeypatch.setattr(grid, "_BLOCK_CELLS", 25)
    if request.param == "wide":
        monkeypatch.setattr(table, "_WIDE", 0)
    return tmp_path / "data.txt"


def test_a_table_in_any_dialect_reads_back_equal(path):
    for seed in range(40):
        choose, rng = random.Random(seed).choice, np.random.default_rng(seed)
        n = int(rng.integers(3, 15))
        numbers = rng.normal(size=n) * 10.0 ** rng.integers(-30, 30, n)
        columns = {
            "label": [choose(WORDS) for _ in range(n)],
            "count": rng.integers(-50, 5000, n),
            "größe": np.r_[0.25, np.nan, numbers[2:]],
            "y": numbers,
        }
        frame = pd.DataFrame(columns).iloc[:, rng.permutation(4)]
        text = frame.to_csv(
            index=False,
            sep=choose(",;\t|"),
            decimal=choose(".,"),
            na_rep=choose(["", "NA", "."]),
            quoting=choose([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
            lineterminator="\n",
        )
        text = choose(["", "# a comment\n", "Title\n\n"]) + text + choose(["", "\n\n"])
        text = text[: choose([None, -1])].replace("\n", choose(["\n", "\r\n", "\r"]))
        data = text.encode(choose(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        path.write_bytes(choose([bytes, bytes, gzip.compress])(data))
        pd.testing.assert_frame_equal(read_table(path), frame, check_exact=True, obj=repr(text))


def test_any_bytes_give_a_table_or_an_error_that_names_the_file(path):
    outcomes = set()
    for seed in range(150):
        rng = random.Random(seed)
        data = bytearray(b"id,arm,y\n" + b"".join(b"s%d,a,%d.5\n" % (i, i) for i in range(6)))
        if seed % 3 == 0:
            data = bytearray("".join(rng.choices(PIECES, k=rng.randrange(40))).encode())
        for _ in range(rng.randrange(4)):
            place = rng.randrange(len(data) + 1)
            new = rng.choice(PIECES).encode() if rng.random() < 0.8 else rng.randbytes(2)
            data[place : place + rng.randrange(3)] = new
        path.write_bytes(data)
        for reader in (read_table, read_statistics):
            try:
                outcome = type(reader(path)).__name__
            except ValueError as error:
                outcome = "refused" if path.name in str(error) else f"{error} on {data}"
            outcomes.add(outcome)
    assert outcomes == {"DataFrame", "refused"}


def test_rows_and_cells_are_those_of_the_csv_module():
    compared = 0
    for seed in range(1500):
        rng = random.Random(seed)
        pieces = ["a", "1", ",", ",", '"', '"a,b"', '""', " "]
        text = "".join("x" + "".join(rng.choices(pieces, k=4)) + "\n" for _ in range(2))
        data = text.encode()
        try:
            found = read_delimited(lambda data=data: io.BytesIO(data), "f", ReadOptions(sep=","))
        except ValueError:
            continue
        expected = [*csv.reader(io.StringIO(text), skipinitialspace=True)]
        assert found.widths.tolist() == [*map(len, expected)], text
        assert [*map(grid.pack, found.rows())] == [*map(grid.pack, expected)], text
        compared += 1
    assert compared > 1000


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "dta"])
def test_a_damaged_binary_file_gives_a_table_or_an_error_that_names_it(tmp_path, kind):
    path, frame = tmp_path / f"data.{kind}", pd.DataFrame({"g": [*"abab"], "y": [1.5, 2, 3, 4]})
    {"xlsx": frame.to_excel, "parquet": frame.to_parquet, "dta": frame.to_stata}[kind](path)
    whole, outcomes = path.read_bytes(), set()
    for seed in range(25):
        rng, data = random.Random(seed), bytearray(whole)
        data[rng.randrange(len(data))] = rng.randrange(256)
        path.write_bytes(data[: rng.choice([None, rng.randrange(len(data))])])
        try:
            outcomes.add(type(read_table(path)).__name__)
        except ValueError as error:
            outcomes.add("refused" if path.name in str(error) else str(error))
    assert outcomes == {"DataFrame", "refused"}
