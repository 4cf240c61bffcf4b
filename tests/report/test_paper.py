import html
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sm_fdx
from tests.conftest import NASTY
from tests.model.same import fit
from tests.report.test_export import compile_latex, needs_latex

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
ARMS = ["arm[T.cash]", "arm[T.course]"]
LEFT = "income + savings + health"


@pytest.fixture
def trial(rng):
    n = 360
    data = pd.DataFrame({"village": np.arange(n) // 6, "age": rng.normal(size=n)})
    data["arm"] = np.array(["alone", "cash", "course"])[data["village"] % 3]
    data["sex"], data["region"] = rng.choice(["f", "m"], n), data["village"] // 15
    data["offer"] = (data["arm"] == "cash").astype(int)
    data["took"] = data["offer"] * (rng.random(n) < 0.7)
    for name, scale, effect in (("income", 100, 1.5), ("savings", 1, -1), ("health", 0.1, 0)):
        data[name] = scale * (5 + rng.normal(size=n) + effect * data["took"])
    data.loc[::7, "savings"] = np.nan
    return data


def read_back(table, tmp_path):
    table.export(tmp_path / "t.csv")
    frame = pd.read_csv(tmp_path / "t.csv").query("line not in ('note', 'remark')")
    return frame.drop(columns="panel").set_index(["outcome", "line"]).astype(float)


def flat(text):
    return " ".join(str(text).split())


def test_one_effect_in_text(trial):
    res = fit(f"{LEFT} ~ offer + age", trial, "offer", {"cov_type": "HC1"})
    ols = smf.ols("savings ~ offer + age", trial).fit(cov_type="HC1")
    mean = trial.query("offer == 0")["savings"].mean()
    p, adjusted = res.pvalues["savings"], res.pvalues_adj["savings"]
    expected = (
        f"savings {mean:.3f} {ols.params['offer']:.3f}* {p:.3f} {adjusted:.3f} {ols.nobs:.0f} "
        f"({ols.bse['offer']:.3f}) health"
    )
    assert expected in flat(res.table())
    assert "*" not in str(res.table(stars=False))


@pytest.mark.parametrize("layout", ["stacked", "wide"])
def test_arms_and_subgroups_are_each_in_their_place(trial, tmp_path, layout):
    res = fit(f"{LEFT} ~ arm + age", trial, ARMS, {"cov_type": "HC1"}, by="sex")
    table = read_back(res.table(layout=layout), tmp_path)
    for (y, term, sex), row in res.summary_frame().iterrows():
        rows = trial[trial["sex"] == sex].dropna(subset=y)
        ols = smf.ols(f"{y} ~ arm + age", rows).fit(cov_type="HC1")
        head, own = f"{sex}: {term[6:-1]}", table.loc[y]
        if layout == "wide":
            first = own.loc["estimate"]
            found = [*own[f"{head}: Estimate"], first[f"{head}: p-value"]]
            found += [
                first[f"{head}: Adjusted p-value"],
                *first[[f"{sex}: Control mean", f"{sex}: N"]],
            ]
        else:
            facts = own.loc[["Control mean", "Observations"], f"{sex}: cash"]
            found = [*own[head][:4], *facts]
        expected = [ols.params[term], ols.bse[term], row["pvalue"], row["pvalue_adj"]]
        assert_allclose(found, [*expected, rows.query("arm == 'alone'")[y].mean(), len(rows)])


def test_headings_say_what_is_compared_and_in_whom(trial, tmp_path):
    def heads(test, labels=None, **model):
        res = fit("income ~ arm", trial.assign(old=1 * (trial["age"] > 0)), test, **model)
        return read_back(res.table(labels=labels), tmp_path).columns.tolist()

    assert heads("pairwise(arm)") == ["cash vs. alone", "course vs. alone", "course vs. cash", "N"]
    assert heads(ARMS, by="old")[::2] == ["old = 0: cash", "old = 1: cash"]
    found = heads(ARMS, {"sex=f": "Women", "sex": "Sex"}, by=["all", "sex"])
    assert found[::2] == ["All: cash", "Women: cash", "Sex = m: cash"]


def test_a_joint_test_has_one_p_value_under_its_arms(trial, tmp_path):
    res = fit(f"{LEFT} ~ arm", trial, "arm")
    own = read_back(res.table(), tmp_path).loc["income"]
    assert_allclose(own.loc["estimate"].iloc[1:3], res.params.loc[ARMS, "income"])
    assert own.loc["p-value"].dropna().tolist() == [res.pvalues["income"]]
    assert "joint test" in flat(res.table())
    assert not re.search(r"\d\*", str(res.table()))


def test_control_means_that_differ_by_term_stay_apart(trial, tmp_path):
    res = fit(f"{LEFT} ~ offer + sex", trial, ["offer", "sex"])
    means = read_back(res.table(), tmp_path).loc[("income", "Control mean")].dropna()
    assert_allclose(means, [trial.query(q)["income"].mean() for q in ("offer == 0", "sex == 'f'")])


def test_the_notes_state_the_model(trial):
    model = {"groups": "village", "var_weights": "w", "family": "poisson"}
    res = fit("income ~ arm + age | region", trial.assign(w=2.0), ARMS, **model)
    text = flat(res.table(labels={"age": "Age in years"}, notes="Own words."))
    for phrase in (
        "link: Log",
        "reference level of arm is alone",
        "Controls: Age in years.",
        "Fixed effects: region.",
        "Weights: w.",
        "clustered by village (60 clusters)",
        "over all 2 tests",
        "95% confidence",
        "Own words.",
    ):
        assert phrase in text
    few = fit("income ~ age", trial, "age", groups="region")
    assert "Warning: Too few distinct resamples" in flat(few.table())


def test_the_notes_say_which_outcomes_are_log_odds(trial):
    families = {"income": "gaussian", "rich": "binomial", "health": "gaussian"}
    data = trial.assign(rich=trial["income"] > 500)
    res = fit("income + rich + health ~ offer", data, "offer", family=families, by="sex")
    expected = r"For Is rich, estimates are effects on the log odds .* the others, .* on the mean"
    assert re.search(expected, flat(res.table(labels={"rich": "Is rich"})))


def test_an_instrument_brings_its_first_stage(trial, tmp_path):
    res = fit(f"{LEFT} ~ age | took ~ offer", trial, "took", {"cov_type": "HC1"})
    first = smf.ols("took ~ offer + age", trial).fit(cov_type="HC1").tvalues["offer"] ** 2
    assert_allclose(read_back(res.table(), tmp_path)["First-stage F"].iloc[0], first)
    assert_allclose(res.summary_frame().loc["income", "first_stage_f"], first)
    assert "took is instrumented by offer" in flat(res.table())
    assert re.search(r"(?s)Instruments: +offer.*First-stage F", str(res.summary()))


def test_statuses_become_notes(trial):
    data = trial.assign(health=trial["health"].where(trial["sex"] == "f"))
    text = flat(fit(f"{LEFT} ~ offer", data, "offer", by="sex").table())
    assert re.search(r"health \S+ \N{EM DASH}\(a\) .* \(a\) All missing\.$", text)


def test_decimals_are_steady(trial):
    def decimals(table):
        return [len(digits) for digits in re.findall(r"\(\d+\.(\d+)\)", str(table))]

    res = fit(f"{LEFT} + I(health / 100) ~ offer", trial, "offer")
    assert decimals(res.table()) == [3, 3, 3, 5]
    assert decimals(res.table(decimals=1)) == [1] * 4
    assert decimals(res.table(decimals={"income": 1})) == [1, 3, 3, 5]


def test_a_stata_file_s_value_labels_head_the_columns(trial, tmp_path):
    coded = trial.astype({"arm": "category", "sex": "category"})
    coded.to_stata(path := tmp_path / "t.dta")
    data = sm_fdx.read_table(path, factors="arm")
    res = fit("income ~ arm", data, ["arm[T.1]", "arm[T.2]"], by="sex")
    assert read_back(res.table(), tmp_path).columns[:3].tolist() == [
        "f: cash",
        "f: course",
        "m: cash",
    ]
    assert "reference level of arm is 0 (alone)" in res.notes[0]
    assert res.plot_forest().axes[0].get_yticklabels()[1].get_text() == "income: cash vs alone: m"


def test_labels_and_panels(trial, tmp_path):
    trial.to_stata(path := tmp_path / "t.dta", variable_labels={"income": "Income, $"})
    res = fit(f"{LEFT} ~ arm", trial, ARMS)
    labelled = fit(f"{LEFT} ~ arm", sm_fdx.read_table(path), ARMS)
    for table in (
        res.table(labels=path),
        res.table(labels=sm_fdx.read_table(path)),
        labelled.table(),
    ):
        assert "\nIncome, $ " in str(table)
    labels = {"income": "Same", "savings": "Same", "cash": "Grant", "alone": "No aid"}
    text = flat(res.table(labels=labels, panels={"Money": ["savings", "inc*"]}))
    order = r"Grant.*Panel A. Money Same \(savings\).*Same \(income\).*B. Other.*health.*is No aid"
    assert re.search(order, text)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"panels": {"A": ["incom"]}}, ValueError, "Did you mean 'income'"),
        ({"panels": {"A": []}}, ValueError, "no response"),
        ({"panels": ["income"]}, TypeError, "dict"),
        ({"decimals": -1}, ValueError, "decimals"),
        ({"decimals": {"x": 1}}, ValueError, "decimals names 'x'"),
        ({"layout": "tall"}, ValueError, "layout"),
        ({"label": "a}\\b"}, ValueError, "label"),
        ({"labels": ["a"]}, TypeError, "labels"),
        ({"labels": pd.DataFrame()}, ValueError, "no variable labels"),
    ],
)
def test_bad_options(trial, options, error, message):
    with pytest.raises(error, match=message):
        fit("income ~ offer", trial, "offer").table(**options)


def test_excel_keeps_every_digit_and_shows_brackets(trial, tmp_path):
    res = fit(f"{LEFT} ~ arm", trial, ARMS)
    res.table(labels={"income": "=A1"}, caption="=B1").export(tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx")["table"]
    assert [(sheet[at].value, sheet[at].data_type) for at in ("A1", "A4")] == [
        ("=B1", "s"),
        ("=A1", "s"),
    ]
    row = res.summary_frame().iloc[0]
    assert [(sheet[f"C{i}"].value, sheet[f"C{i}"].number_format) for i in range(4, 8)] == [
        (row["coef"], '0.000"*"'),
        (row["std_err"], '"("0.000")"'),
        (row["pvalue"], '"["0.000"]"'),
        (row["pvalue_adj"], '"{"0.000"}"'),
    ]


def test_names_stay_text(res, tmp_path):
    table = res.table(caption="<i>", notes="<u>", panels={"<s>": NASTY[:2]})
    assert not re.search("<[bus]>|<caption><i>", table.to_html())
    assert all(name in html.unescape(re.sub("<[^>]*>", "", table.to_html())) for name in NASTY)
    assert {"'=1+1", "'-x", NASTY[5]} <= set(read_back(table, tmp_path).index.unique(0))


@needs_latex
def test_every_shape_compiles_within_its_page(trial, res, tmp_path):
    labels = {"income": "Monthly household income from all sources, in rupees (top-coded at 99%)"}
    options = {"labels": labels, "caption": "50% & more", "panels": {"[A]": ["income"]}}
    both = fit(f"{LEFT} ~ arm + age", trial, ARMS, by=["all", "sex"], groups="village")
    fits = [fit(f"{LEFT} ~ arm", trial, test) for test in (ARMS[0], ARMS, "arm")]
    tables = [x.table(layout=layout, **options) for x in fits for layout in ("wide", "stacked")]
    tables.append(both.table(label="tab:both", **options))
    compile_latex(tmp_path, "\\clearpage\n".join(table.to_latex() for table in tables))
    long = res.table(caption="Long", label="tab:long", panels={"Odd": NASTY[:2]}).to_latex()
    assert r"\usepackage{longtable}" in long.splitlines()[0]
    compile_latex(tmp_path, long + both.table(layout="wide").to_latex(), r"\usepackage{longtable}")


def test_the_forest_plot_takes_arms_and_subgroups(trial):
    res = fit(f"{LEFT} ~ arm", trial, ARMS, by="sex")
    ax = res.plot_forest(standardize=False).axes[0]
    names = {
        y: tuple(x.get_text().split(": "))
        for y, x in zip(ax.get_yticks(), ax.get_yticklabels(), strict=True)
    }
    drawn = {
        names[y]: x for line in ax.lines if line.get_ls() == "None" for x, y in line.get_xydata()
    }
    assert drawn == res.summary_frame()["coef"].to_dict()


@pytest.mark.parametrize("layout", ["stacked", "wide"])
def test_a_panel_ends_with_its_test_for_each_arm_and_subgroup(trial, tmp_path, layout):
    res = fit(f"{LEFT} ~ arm + age", trial, ARMS, by="sex")
    panels, signs = {"Money": ["savings", "income"], "Body": ["health"]}, {"savings": -1}
    table = res.table(panels=panels, layout=layout, combine="mean", signs=signs)
    sets = {
        (title, sex, arm): [(y, arm, sex) for y in members]
        for title, members in panels.items()
        for sex in "fm"
        for arm in ARMS
    }
    expected = res.combine(sets, statistic="mean", signs=signs)[["pvalue", "pvalue_adj"]]
    expected = expected.to_numpy().reshape(2, 4, 2)
    shown = read_back(table, tmp_path).loc[["All together"]].dropna(axis=1).to_numpy()
    assert_allclose(shown.ravel(), (expected if layout == "wide" else expected.swapaxes(1, 2)).flat)
    for text in (table.to_text(), table.to_html(), table.to_latex()):
        assert flat(text).count("All together") == 2
        assert "sign of savings reversed. These 8 tests" in flat(text)


def test_a_table_without_panels_is_tested_whole(trial, tmp_path):
    res = fit("savings + health ~ age", trial, "age")
    shown = read_back(res.table(combine=True), tmp_path).loc["All together"]
    assert shown["age: p-value"].item() == res.combine()["pvalue"].item()
    with pytest.raises(ValueError, match="combine='mean'"):
        res.table(signs={"health": -1})
