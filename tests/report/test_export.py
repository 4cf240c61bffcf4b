import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sm_fdx._report.export import check_table_path, write_table
from sm_fdx._report.render import html
from sm_fdx._report.render import latex as tex
from sm_fdx._report.render.delimited import spreadsheet
from sm_fdx._report.render.escape import finish_latex, latex
from sm_fdx._report.tables.listing import listing

NAMES = [
    "a_b & 50%",
    "[x] \\^~<>|{}#$",
    "*é ñ ą ß",
    "TNF-\u03b1 Ω",
    "Москва 北京 🙂",
    "=A1",
    "SEPT2",
]
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


def to_latex(frame, **options):
    return tex.to_latex(listing(frame, narrow=True, **options))


def to_html(frame, **options):
    return html.to_html(listing(frame, **options))


def results(index):
    rng = np.random.default_rng(0)
    error = 10 ** rng.uniform(-2, 1.5, len(index))
    coef, p = error * rng.normal(size=len(index)), rng.integers(1, 500, len(index)) / 5000
    columns = {"coef": coef, "std_err": error, "ci_lower": coef - 2 * error}
    columns |= {"ci_upper": coef + 2 * error, "statistic": coef / error, "pvalue": p / 2}
    columns |= {"pvalue_adj": p, "reject": p < 0.05, "nobs": 1999, "status": "ok"}
    frame = pd.DataFrame(columns, index=index)
    frame.iloc[1, 4] = np.inf
    frame.iloc[2] = [*[np.nan] * 7, False, 0, "constant & empty"]
    return frame


@pytest.fixture
def frame():
    return results(pd.Index(NAMES, name="response"))


def compile_latex(folder, table, preamble=""):
    text = rf"\documentclass{{article}}{preamble}\begin{{document}}" + f"\n{table}\\end{{document}}"
    (folder / "paper.tex").write_text(text, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    for fault in ("Overfull", "too large", "Missing character"):
        assert fault not in (folder / "paper.log").read_text(errors="replace")


@pytest.mark.parametrize("name", ["t.csv", "t.tsv", "t.CSV.gz", "t.tsv.gz", "t.xlsx", "t.parquet"])
def test_data_formats_keep_every_digit(tmp_path, frame, name):
    path = tmp_path / name
    write_table(frame, path)
    labels = NAMES
    if name.endswith("xlsx"):
        back = pd.read_excel(path)
    elif name.endswith("parquet"):
        back = pd.read_parquet(path)
    else:
        exact = dict.fromkeys(frame.columns[:7], lambda cell: float(cell or "nan"))
        back = pd.read_csv(path, sep="\t" if "tsv" in name else ",", converters=exact)
        labels = [label.replace("=", "'=") for label in NAMES]
    assert back.pop("response").tolist() == labels
    expected = frame.reset_index(drop=True)
    pd.testing.assert_frame_equal(back, expected, check_exact=True, check_dtype=False)


def test_excel_holds_no_formula_and_has_the_notes(tmp_path, frame):
    write_table(frame.rename(index={"SEPT2": "bell\a"}), tmp_path / "t.xlsx", notes=["=Sure."])
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert {cell.data_type for cell in book["results"]["A"]} == {"s"}
    assert {cell.data_type for cell in book["results"]["B"][1:]} == {"n"}
    assert (book["notes"]["A1"].value, book["notes"]["A1"].data_type) == ("=Sure.", "s")


@pytest.mark.parametrize("start", ["=", "+", "-", "@", "\t", "\r", " ="])
def test_a_name_is_never_a_formula(tmp_path, start):
    assert spreadsheet(start + "1") == f"'{start}1"
    write_table(pd.DataFrame({"coef": [-1.5]}, index=[start + "1"]), tmp_path / "t.csv")
    assert pd.read_csv(tmp_path / "t.csv").to_numpy().tolist() == [[f"'{start}1", -1.5]]


def test_html_escapes_everything(frame):
    page = to_html(frame.rename(index={"SEPT2": "<b>"}), caption="<i>", notes=["<u>"])
    for tag in "biu":
        assert f"<{tag}>" not in page
        assert f"&lt;{tag}&gt;" in page


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a_b & 50%", r"a\_b \& 50\%"),
        ("[1]", "{[}1]"),
        ("e\u0301ï", r"\'{e}\"{\i}"),
        ("λΩ", r"\ensuremath{\lambda}\ensuremath{\Omega}"),
        ("a--b\n\nc", "a-{}-b  c"),
    ],
)
def test_latex_names(text, expected):
    assert latex(text) == expected


def test_latex_rounds_a_row_by_its_standard_error():
    row = [-0.123456, 0.04321, -0.20815, -0.03877, -2.9, 0.00002, 0.0124, True, 80, "ok"]
    frame = pd.DataFrame([row], index=["bmi"], columns=results(pd.RangeIndex(3)).columns)
    expected = (
        r"bmi & $-0.123$ & $0.043$ & $[-0.208,\,-0.039]$ & $2.0{\cdot}10^{-5}$ & "
        r"$0.0124$\rlap{$^*$} & $80$ \\"
    )
    assert expected in to_latex(frame).splitlines()


@pytest.mark.parametrize(
    ("level", "header"), [(0.95, "95% CI"), (0.9, "90% CI"), (None, "Conf. interval")]
)
def test_the_level_of_the_intervals_is_never_assumed(frame, level, header):
    assert f">{header}<" in to_html(frame, level=level)


@needs_latex
def test_a_short_table_compiles_with_no_package(tmp_path, frame):
    every = " ".join(latex(chr(code)) for code in [*range(0x600), *range(0x1E00, 0x2300)])
    table = to_latex(frame, caption="50% of a_b", notes=["At most 10% are false."])
    compile_latex(tmp_path, table + finish_latex(r"\raggedright " + every))


@needs_latex
def test_a_long_table_with_long_names_fits_its_pages(tmp_path):
    names = [f"self_reported_outcome_number_{number}" for number in range(29)] + ["W" * 60]
    table = to_latex(results(pd.MultiIndex.from_product([names, ["arm[T.b]", "b - c"]])))
    assert r"\usepackage{longtable}" in table.splitlines()[0]
    compile_latex(tmp_path, table, r"\usepackage{longtable}")


def test_an_unknown_extension_lists_the_known(tmp_path):
    with pytest.raises(ValueError, match=r"\.csv, .*\.tex"):
        check_table_path(tmp_path / "table.docx")
