import copy
import csv
import html
import io
import re
import shutil
import subprocess

import numpy as np
import pytest
from statsmodels.iolib.summary import Summary

import sm_fdx
from tests.conftest import NASTY
from tests.model.same import fit


def engine(count, **options):
    matrix = np.zeros((20, 200))
    matrix[0, :count] = np.arange(1, count + 1)
    return str(sm_fdx.fdx(matrix, **options).summary())


@pytest.mark.parametrize(
    ("count", "options", "sentence"),
    [
        (
            186,
            {},
            "With 95% confidence at most 18 of these 186 discoveries are false, "
            "and none of the top 9.",
        ),
        (10, {"alpha": 0.1}, "With 90% confidence at most 1 of these 10 discoveries is false, and"),
        (9, {}, "With 95% confidence none of these 9 discoveries are false."),
        (0, {}, "There are no discoveries at 95% confidence."),
        (0, {"alpha": 0.01}, "Too few resamples to reach alpha = 0.01"),
        (30, {"method": "certified"}, "Adjusted p-values are the single-step method's."),
        (30, {"method": "sequential", "gamma": 0}, "Adjusted p-values are step-down maxT's."),
    ],
)
def test_the_guarantee_in_words(count, options, sentence):
    assert sentence in engine(count, **options)
    assert "must be chosen before looking" in engine(count, **options)


def test_the_approximate_method_claims_no_confidence():
    text = engine(30, method="approximate")
    assert "no guarantee" in text
    assert "confidence" not in text


def test_the_strongest_rows_within_100_columns(res, frame):
    summary = res.summary(top=8)
    assert isinstance(summary, Summary)
    shown = [row[0].data for row in summary.tables[1][1:]]
    assert shown == res.statistic.abs().nlargest(8).index.tolist()
    long = frame.rename(columns={"y1": "y" * 90, "x": "x" * 120}).assign(y2=frame["y2"] * 1e12)
    wide = fit(f"{'y' * 90} + y2 ~ {'x' * 120} + arm", long, ["x" * 120, "arm"])
    for text in (str(res.summary(top=None)), str(wide.summary()), str(res.summary(top=0))):
        assert max(map(len, text.splitlines())) == 100
    assert str(copy.deepcopy(summary)) == str(summary)


def test_the_numbers_shown_are_the_tables(res):
    row = next(line for line in str(res.summary()).splitlines() if line.startswith("gene10 "))
    expected = res.summary_frame().loc[
        "gene10", ["coef", "std_err", "statistic", "pvalue", "pvalue_adj"]
    ]
    np.testing.assert_allclose(
        np.array(row.split()[1:-1], float), expected.astype(float), atol=5e-4
    )


def test_names_stay_text_in_html_and_csv(res):
    summary = res.summary(top=None)
    for page in (summary._repr_html_(), summary.tables[1].as_html(), res.to_html()):
        assert "<b>" not in page
        text = html.unescape(re.sub("<[^>]*>", "", page))
        assert all(name in text for name in NASTY)
    rows = list(csv.reader(io.StringIO(summary.as_csv())))
    first = {row[0] for row in rows if row}
    assert {"'=1+1", "'-x", "'@y", NASTY[0], NASTY[5], NASTY[6]} <= first
    assert any(cell.startswith("-0.") for row in rows for cell in row)


def test_latex_is_escaped(res):
    for source in (res.summary(top=None).as_latex(), res.to_latex()):
        assert r"a\_b \& 50\%" in source.replace(r"\hspace{0pt}", "")
        assert r"95\% confidence" in source


def test_exported_tables_carry_the_warnings_and_the_seed(frame):
    with pytest.warns(sm_fdx.FDXWarning):
        res = fit("y1 ~ x", frame, groups=frame["site"] % 4)
    for page in (res.to_html(), res.to_latex()):
        assert "Too few distinct resamples" in page
        assert "seed 0" in page


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_summary_compiles_without_packages(res, tmp_path):
    body = res.summary().as_latex() + res.to_latex(top=15, caption="50% & more")
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-800:]
