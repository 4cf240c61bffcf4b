"""Reports say what was computed."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_fdx
import sm_fdx.counts

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
QUICK = {"n_resamples": 99, "rng": 0, "n_jobs": 1}
WEEKS = [f"week {k}" for k in (1, 2, 9, 10, 11)]


@pytest.fixture
def people():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 4)), columns=[*"ab", "x", "age"])
    data["arm"], data["sex"] = ["control", "idle", "works"] * 40, ["f", "m"] * 60
    data["a"] += 2 * (data["arm"] == "works")
    return data


def flat(text):
    return " ".join(str(text).split())


def texts(figure):
    parts = figure.findobj(lambda part: hasattr(part, "get_text"))
    return " | ".join(flat(part.get_text()) for part in parts)


def exported(res, folder):
    res.export(folder / "r.csv")
    return pd.read_csv(folder / "r.csv")


def panel(periods):
    unit = np.repeat(np.arange(20), len(periods))
    y = np.random.default_rng(0).normal(size=len(unit))
    return pd.DataFrame({"unit": unit, "period": periods * 20, "treated": unit % 2, "y": y})


def in_order(text, periods):
    places = [flat(text).index(f"{period} ") for period in periods]
    return places == sorted(places)


def test_a_joint_discovery_is_not_shown_as_one_of_each_level(people, tmp_path):
    res = sm_fdx.glm("a + b ~ arm + x", people).fit(["arm", "x"], **QUICK)
    assert res.discoveries.index.tolist() == [("a", "arm")]
    figure = res.plot_forest()
    assert [
        x.get_text().count("joint") for x in figure.axes[0].child_axes[0].get_yticklabels()
    ] == [1, 0, 0] * 2
    assert "joint test (a discovery): adj. p 0.0100" in texts(figure)
    points = [x for x in figure.axes[0].lines if len(x.get_xdata()) and x.get_marker() != "None"]
    assert {x.get_markerfacecolor() for x in points} == {"white", "0.75"}
    assert "Not shown: 2 joint tests, with 1 discovery" in texts(res.plot_volcano())
    assert "Tests, some joint, of" in texts(res.plot_null())
    assert exported(res, tmp_path)["joint_test"].tolist() == [True, False, True, False]
    assert "The test of arm is a joint test" in res.to_latex()
    assert "Joint p-value" in res.table(layout="wide").to_html()
    res.table().export(tmp_path / "t.csv")
    remarks = pd.read_csv(tmp_path / "t.csv").query("line == 'remark' and outcome == 'a'")
    assert remarks[["idle vs. control", "works vs. control"]].eq("joint test; discovery").all(None)


@pytest.mark.parametrize(
    ("right", "test", "where", "column"),
    [
        ("sex + sex:arm", "sex", "at arm = control", "arm = control"),
        ("sex / arm", "sex", "at arm = control", "arm = control"),
        ("C(sex) + sex:x", "sex", "where x is 0", "at x = 0"),
        ("x * arm", "x", "at arm = control", "arm = control"),
        ("x + age + I(x * age)", "x", "where age is 0", "at age = 0"),
        ("x + I(x ** 2)", "x", "where x is 0", "at x = 0"),
    ],
)
def test_a_main_effect_says_where_it_holds(people, tmp_path, right, test, where, column):
    own = sm_fdx.from_results([smf.ols(f"a ~ {right}", people).fit()])
    for model in (sm_fdx.glm(f"a ~ {right}", people), own):
        res = model.fit(test, **QUICK)
        for report in (res.summary(), res.table(), res.to_html()):
            assert f"is that {where}." in flat(report)
        assert column in exported(res, tmp_path)["comparison"][0]
    assert column in texts(res.plot_forest())


def test_an_effect_beside_no_interaction_of_its_own_is_the_overall_one(people):
    res = sm_fdx.glm("a ~ x + sex * arm", people).fit("x", **QUICK)
    assert "reference-level" not in {x.code for x in res.notices}


def test_every_export_says_which_level_of_each_response_counts_as_one(people, tmp_path):
    draws = np.random.default_rng(1).random((120, 9)) < 0.5
    words = {f"r{j}": np.where(draws[:, j], f"yes{j % 2}", "no") for j in range(8)}
    responses = pd.DataFrame(words).assign(number=draws[:, 8] * 1)
    sm_fdx.glm("~ x", people, responses=responses).fit("x", **QUICK).save(tmp_path / "r.fdx")
    res, levels = sm_fdx.load(tmp_path / "r.fdx"), ["yes0", "yes1"] * 4 + ["as given"]
    for name, read in {"csv": pd.read_csv, "xlsx": pd.read_excel}.items():
        res.export(tmp_path / f"r.{name}")
        assert read(tmp_path / f"r.{name}")["coded_1"].tolist() == levels
    assert res.to_latex().count("& yes1") == 4
    assert "Success (coded 1) is yes1 in 'r1', 'r3', 'r5', 'r7'." in flat(res.table())
    assert "r3 = yes1" in texts(res.plot_forest())


def test_the_command_puts_weeks_in_time_order_and_keeps_its_columns(tmp_path, capsys):
    from sm_fdx._cli.run import main

    panel(WEEKS).to_csv(tmp_path / "panel.csv", index=False)
    formula, out = "y ~ i(period, treated, ref=True) | unit + period", tmp_path / "out.csv"
    flags = f"--test each(period) --n-resamples 99 --seed 0 --table - --out {out}".split()
    main(["fit", str(tmp_path / "panel.csv"), formula, *flags])
    assert in_order(capsys.readouterr().out.split("Outcome")[1], WEEKS[1:])
    assert pd.read_csv(out)["term"][0] == "period::week 10:treated"


def test_dates_stand_in_time_order_and_ambiguous_ones_get_a_warning():
    def fit(days):
        formula = f"y ~ i(period, treated, ref='{days[0]}') | unit + period"
        return sm_fdx.glm(formula, panel(days), groups="unit").fit("each(period)", **QUICK)

    days = ["10/31/2019", "11/30/2019", "12/31/2019", "1/31/2020", "2/29/2020"]
    res = fit(days)
    assert in_order(res.table(), days[1:])
    assert [x.get_text()[3:] for x in res.plot_forest().axes[0].get_yticklabels()] == days
    assert "period-order" not in {x.code for x in res.notices}
    assert "may not be their order" in flat(fit(["1/2/2020", "2/1/2020", "3/1/2020"]).table())


def test_visits_stand_in_time_order_as_subgroups_and_as_levels():
    data = panel(WEEKS)
    split = sm_fdx.glm("y ~ treated", data, by="period", groups="unit").fit("treated", **QUICK)
    assert in_order(split.table(), WEEKS)
    assert [x.get_text()[3:] for x in split.plot_forest().axes[0].get_yticklabels()] == WEEKS
    for test in ("period", "each(period)"):
        assert in_order(sm_fdx.glm("y ~ period", data).fit(test, **QUICK).table(), WEEKS[1:])


@pytest.mark.parametrize(
    ("test", "said"),
    [
        ("x + age", "the sum of the coefficients of x and age"),
        (["x + 2 * age = 1"], "the weighted sum of the coefficients of x and age"),
        ("x - age", None),
        ("arm[works] - arm[idle]", None),
    ],
)
def test_terms_joined_by_a_plus_are_said_to_be_added(people, tmp_path, test, said):
    own = sm_fdx.from_results([smf.ols("a ~ x + age + arm", people).fit()])
    for model in (sm_fdx.glm("a ~ x + age + arm", people), own):
        res = model.fit(test, **QUICK)
        assert ("sum-of-terms" in {x.code for x in res.notices}) == bool(said)
        if said:
            assert said in flat(res.table())
            assert exported(res, tmp_path)["comparison"][0].startswith("the sum x + ")


@pytest.mark.parametrize("test", ["arm[T.b] = 1", "dose = 1"])
def test_a_log2_axis_has_its_null_value_in_log2(test):
    samples = pd.DataFrame({"arm": ["a", "b"] * 4, "dose": [0, 1, 3, 2, 1, 0, 2, 4]})
    table = np.random.default_rng(0).negative_binomial(30, 0.2, (8, 30))
    res = sm_fdx.counts.glm("~ arm + dose", samples, responses=table).fit(test, **QUICK)
    for figure in (res.plot_ma(annotate=0), res.plot_volcano(annotate=0), res.plot_forest(top=2)):
        assert "(null value 1.443 in log2)" in texts(figure)
        assert "= 1" not in texts(figure)


def test_adjusted_pvalues_below_the_unadjusted_are_explained():
    rng, x = np.random.default_rng(0), np.arange(40) % 2
    y = rng.normal(size=(40, 60)) + np.outer(x, np.linspace(0.3, 3, 60))
    res = sm_fdx.glm("~ x", pd.DataFrame({"x": x}), responses=y).fit("x", gamma=0.3, **QUICK)
    count = (res.pvalues_adj < res.pvalues).sum()
    assert count > 1
    for report in (res.summary(), res.table(), res.to_html()):
        assert flat(report).count(f"{count} adjusted p-values are below the unadjusted") == 1
    assert "unadjusted" not in str(res.adjust(gamma=0).summary())


def test_the_table_says_what_became_of_the_strata(people):
    model = sm_fdx.glm("a + b ~ x", people, strata="sex")
    assert "The strata (sex) were not used" in flat(model.fit("x", **QUICK).table())
    permuted = flat(model.fit("x", resampling="permutation", **QUICK).table())
    assert "Permuted within 2 strata." in permuted
    assert "not used" not in permuted


def test_discoveries_are_the_rejected_rows_strongest_first(people):
    data = people.assign(
        flat=1.0, b=people["b"] + 0.6 * people["x"], c=people["a"] - 9 * people["x"]
    )
    res = sm_fdx.glm("flat + a + b + c ~ x", data).fit("x", **QUICK)
    pd.testing.assert_frame_equal(res.discoveries, res.summary_frame().loc[["c", "b"]])
    matrix = [[4, 5, 1], [2, 1, 2], [1, 3, 1], [2, 2, 1]]
    assert sm_fdx.fdx(matrix, alpha=0.25).discoveries.index.tolist() == [1, 0]
