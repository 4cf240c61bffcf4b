"""Every output names the reference level, carries the warnings and keeps names apart."""

import re
import shutil
import subprocess
import warnings

import matplotlib as mpl
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_fdx
from sm_fdx._report.render.escape import finish_latex, latex
from sm_fdx._report.text.names import Words
from sm_fdx._report.text.width import text_width
from tests.model.same import fit
from tests.report.test_export import compile_latex, needs_latex

PLOTS = ["forest", "volcano", "null", "resolutions"]
ALIKE = ["шеф", "шэф", "shef", "胃", "位", "ά", "α", "a\u200b", "a"]  # noqa: RUF001


@pytest.fixture
def trial(frame):
    return frame.assign(pill=np.where(frame["x"], "verum", "placebo"))


def figure_text(figure):
    return " ".join(x.get_text() for x in figure.findobj(lambda x: hasattr(x, "get_text")))


def exported(res, path):
    res.export(path)
    if path.suffix == ".xlsx":
        return str([[*sheet.values] for sheet in openpyxl.load_workbook(path)])
    if path.suffix == ".parquet":
        return " ".join(pd.read_parquet(path).attrs["notes"])
    return path.read_text("utf-8")


@pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
@pytest.mark.parametrize("kind", ["csv", "tsv", "parquet", "xlsx", "tex", "html"])
def test_exports_name_the_reference_and_carry_the_warnings(trial, tmp_path, kind):
    res = fit("y1 + y2 ~ pill + arm", trial, "pill", groups=trial["site"] % 4)
    text = exported(res, tmp_path / f"out.{kind}")
    assert "placebo" in text
    assert "Too few distinct resamples" in text
    assert sm_fdx.__version__ in text


@pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
def test_delimited_text_only_gains_full_columns_at_its_end(trial, tmp_path):
    res = fit("y1 + y2 ~ pill + z", trial, ["pill", "z"], groups=trial["site"] % 4)
    res.export(tmp_path / "out.csv")
    back, frame = pd.read_csv(tmp_path / "out.csv", index_col=[0, 1]), res.summary_frame()
    assert back.columns.tolist() == [*frame.columns, "comparison", "warnings", "sm_fdx_version"]
    assert back["comparison"].tolist() == ["pill: verum vs placebo", "z"] * 2
    assert len(back.dropna()) == 4


@pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
def test_tables_say_what_counts_as_1_and_that_skew_was_corrected(trial, rng):
    data = trial.assign(cured=np.where(trial["y1"] > 0, "yes", "no"))
    binary = fit("cured ~ pill", data, "pill", family="binomial")
    skewed = rng.exponential(size=(60, 200)) - 1
    corrected = fit("~ 1", data, "Intercept", {"skew": "correct"}, responses=skewed)
    for res, phrase in ((binary, "Success (coded 1)"), (corrected, "corrected for a skew")):
        assert phrase in res.to_html()
        assert phrase in res.table().to_html()


def test_summaries_and_plots_name_the_reference(trial):
    res = fit("y1 + y2 ~ pill + arm", trial, "pill")
    assert res.references == {"pill": "placebo", "arm": "a"}
    assert "positive coefficient means that verum is higher than placebo" in res.notes[0]
    assert re.search(r"Reference: +pill = placebo ", str(res.summary()))
    for kind in PLOTS:
        assert "verum vs placebo" in figure_text(getattr(res, f"plot_{kind}")())


@pytest.mark.parametrize(
    ("right", "test", "expected"),
    [
        ("C(arm, Treatment('b'))", "C(arm, Treatment('b'))[T.c]", "arm: c vs b"),
        ("arm", "arm[T.b] - arm[T.c]", "arm: b vs c"),
        ("arm", "-arm[T.b]", "arm: a vs b"),
        ("arm", "arm", "arm (reference: arm = a)"),
        ("arm", "arm[T.b] + arm[T.c]", "arm[T.b] + arm[T.c] (reference: arm = a)"),
        ("pill * z", "pill:z", "pill:z (reference: pill = placebo)"),
        ("pill * z", "z", "z (reference: pill = placebo)"),
        ("pill * arm", "pill", "pill: verum vs placebo (reference: arm = a)"),
        ("z + arm", "z", "z"),
    ],
)
def test_what_a_term_is_said_to_compare(trial, right, test, expected):
    res = fit(f"y1 ~ {right}", trial, test)
    assert Words(res._record).terms() == [expected]
    if found := re.fullmatch(r"arm: (.) vs (.)", expected):
        means = trial.groupby("arm")["y1"].mean()
        assert_allclose(res.summary_frame()["coef"], means[found[1]] - means[found[2]])


def test_features_travel_into_tables_and_plots(frame):
    taxa = ["k__Bacteria; g__Rothia; s__aeria", "k__Bacteria; f__Listeriaceae; g__; s__", None]
    features = {"symbol": [None, None, "TP53"], "taxonomy": taxa, "status": [1, 2, 3]}
    features = pd.DataFrame(features, index=["y1", "y2", "y3"])
    res = fit("y1 + y2 + y3 ~ x + z", frame, ["x", "z"], features=features)
    table = res.summary_frame()
    assert table.columns[-4:].tolist() == ["status", "symbol", "taxonomy", "feature_status"]
    assert table["feature_status"].tolist() == [1, 1, 2, 2, 3, 3]
    for text in (str(res.summary()), figure_text(res.plot_forest()), str(res.table())):
        assert all(name in text for name in ("Rothia aeria", "Listeriaceae", "TP53"))
    assert re.search(r"y3 & x & \$.* & TP53 \\\\", res.to_latex())
    assert "TP53" in res.to_html()


@pytest.fixture
def alike(frame, rng):
    return fit("~ x", frame, responses=pd.DataFrame(rng.normal(size=(60, 9)), frame.index, ALIKE))


def test_latex_holds_each_name_and_a_spelling_of_its_own(alike):
    for source in (alike.to_latex(), alike.summary().as_latex(), alike.table().to_latex()):
        assert all(name in source for name in ALIKE[:5])
        names = re.findall(r"(?m)^(\S+) & +(?:\\hspace\S*)?\$?-?\d", source)
        shown = {re.sub(r"\\fdxname\{.*?\}\{\d+\}\{(.*)\}", r"\1", name) for name in names}
        assert len(shown) == len(ALIKE)
    assert finish_latex(latex("Москва")).endswith("{Moskva}")


@needs_latex
def test_other_scripts_compile_in_captions_and_lists_of_tables(alike, tmp_path):
    tables = alike.to_latex(caption="шеф 胃") + alike.table(caption="位").to_latex()
    for _ in range(2):
        compile_latex(tmp_path, r"\listoftables " + tables)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("lualatex"), reason="needs lualatex")
def test_lualatex_loses_no_letter_that_its_font_lacks(alike, tmp_path):
    text = rf"\documentclass{{article}}\begin{{document}}{alike.table().to_latex()}\end{{document}}"
    (tmp_path / "t.tex").write_text(text, encoding="utf-8")
    command = ["lualatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert "Missing character" not in (tmp_path / "t.log").read_text(errors="replace")


def test_wide_characters_keep_columns_in_line(alike):
    lines = alike.summary().tables[1].as_text().splitlines()
    assert {text_width(line) for line in lines} == {100}


@pytest.mark.parametrize("kind", ["forest", "volcano"])
def test_a_plot_says_once_that_no_font_has_a_name(frame, kind, monkeypatch):
    monkeypatch.setattr("sm_fdx._report.plots.fonts._installed", lambda: ["DejaVu Serif"])
    res = fit("y1 + y2 ~ x", frame)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure = getattr(res, f"plot_{kind}")(names={"y1": "胃", "y2": "位"})
        figure.canvas.draw()
    assert ["No installed font" in str(warning.message) for warning in caught] == [True]
    assert caught[0].filename == __file__
    assert {"Wei(1)", "Wei(2)"} <= set(figure_text(figure).split())


def test_a_plot_finds_an_installed_font(frame):
    res = fit("y1 + y2 ~ x", frame)
    with mpl.rc_context({"font.family": "cmss10"}), warnings.catch_warnings():
        warnings.simplefilter("error")
        figure = res.plot_forest(names={"y1": "шеф"})
        label = figure.axes[0].get_yticklabels()[0]
        label.get_window_extent()
    assert label.get_text() == "шеф"


def test_one_discovery_is_a_point_and_no_solid_box(frame):
    res = fit("y1 + y2 ~ x + z", frame)
    assert res.reject.sum() == 1
    figure = res.plot_resolutions()
    figure.canvas.draw()
    assert (np.asarray(figure.canvas.buffer_rgba()) == 255).all(axis=2).mean() > 0.9


@pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
def test_a_count_model_is_shown_in_fold_changes(rng, res):
    samples = pd.DataFrame({"pill": ["placebo", "verum"] * 4})
    mean = np.exp(rng.uniform(3, 6, 200) + 2 * np.outer(np.arange(8) % 2, np.arange(200) < 20))
    counts = pd.DataFrame(rng.poisson(mean)).add_prefix("g").assign(silent=0)
    genes = sm_fdx.counts.glm("~ pill", samples, responses=counts).fit("pill", rng=0)
    table, figure = genes.summary_frame(alpha=0.2), genes.plot_ma()
    assert_allclose(table["log2_ci_upper"], table["ci_upper"] / np.log(2))
    found = table[table["reject"]].sort_values("mean_count")
    assert len(found) >= 20
    points = next(x for x in figure.axes[0].lines if x.get_label().startswith("disc")).get_xydata()
    assert_allclose(points[points[:, 0].argsort()], found[["mean_count", "log2_fold_change"]])
    assert "verum vs placebo" in figure_text(figure)
    assert re.search(r"(?s)Unit Rotated.*Filtered Out: +1\n.*log2 FC", str(genes.summary()))
    with pytest.raises(ValueError, match=r"counts\.glm"):
        res.plot_ma()
