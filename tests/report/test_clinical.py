"""Ratios, intervals and each arm's figures."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.miscmodels.ordinal_model import OrderedModel

import sm_fdx
import sm_fdx.counts
from sm_fdx._cli.run import main

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
QUICK = {"n_resamples": 99, "rng": 0, "n_jobs": 1}
FAMILIES = {"died": "binomial", "falls": "poisson", "score": "gaussian"}


@pytest.fixture(scope="module")
def trial():
    rng, n = np.random.default_rng(0), 240
    data = pd.DataFrame({"arm": ["a", "b", "c"] * 80, "sex": np.repeat(["f", "m"], 120)})
    data["treat"], data["age"] = np.arange(n) % 2, rng.normal(50, 9, n)
    data["years"], data["w"], data["n"] = *rng.uniform(0.5, 3, (2, n)), rng.integers(5, 9, n)
    data["died"] = (rng.random(n) < 0.5 - 0.25 * data["treat"]) * 1
    data["falls"], data["hits"] = rng.poisson(data["years"]), rng.binomial(data["n"], 0.4)
    data["score"] = np.where(np.arange(n) % 7, rng.normal(20, 4, n), np.nan)
    return data


def flat(text):
    return " ".join(str(text).split())


def numbers(table, folder):
    """Read a table's CSV, with only the innermost headings."""
    table.export(folder / "t.csv")
    frame = pd.read_csv(folder / "t.csv", dtype={"outcome": str}).query(
        "line not in ['note', 'remark']"
    )
    frame = frame.set_index(["outcome", "line"]).drop(columns="panel").sort_index()
    frame = frame.apply(pd.to_numeric, errors="coerce")
    return frame.rename(columns=lambda x: x.split(": ")[-1])


def mixed(trial):
    model = sm_fdx.glm("died + falls + score ~ treat", trial, family=FAMILIES, exposure="years")
    return model.fit("treat", cov_type="HC0", **QUICK)


def test_each_row_has_its_own_measure_and_figures(trial, tmp_path):
    mixed(trial).save(tmp_path / "r.fdx")
    res, arms = sm_fdx.load(tmp_path / "r.fdx"), trial.groupby("treat")
    table = res.table(exponentiate=True, arms=True)
    assert str(table) == str(mixed(trial).table(exponentiate=True, arms=True))
    read, sums = numbers(table, tmp_path), arms[["died", "falls", "years"]].sum()
    expected = {
        ("died", "events"): sums["died"],
        ("died", "N"): [120, 120],
        ("falls", "rate"): sums["falls"] / sums["years"],
        ("score", "mean"): arms["score"].mean(),
        ("score", "standard deviation"): arms["score"].std(),
        ("score", "N"): arms["score"].count(),
    }
    for key, values in expected.items():
        np.testing.assert_allclose(read.loc[key, ["treat = 0", "treat = 1"]], values)
    logit = smf.logit("died ~ treat", trial).fit(disp=0, cov_type="HC0")
    ratio = np.exp([logit.params["treat"], *logit.conf_int().loc["treat"]])
    shown, lines = read["Estimate (95% CI)"], ["estimate", "lower limit", "upper limit"]
    np.testing.assert_allclose(shown["died"][lines], ratio, rtol=1e-6)
    assert shown["score", "estimate"] == pytest.approx(res.params["score"]["treat"])
    rows = {line.split()[0]: line for line in str(table).split("Notes")[0].splitlines()}
    assert "{:.2f} ({:.2f}, {:.2f})*".format(*ratio) in rows["died"]
    assert f"{sums['died'][0]}/120 ({sums['died'][0] / 1.2:.1f})" in rows["died"]
    names = [rows[x].split("  ")[-1].strip() for x in FAMILIES]
    assert names == ["Odds ratio", "Rate ratio", "Mean difference"]
    summary = res.summary(exponentiate=True).tables[1].data
    assert summary[1][:4] == ["died", *(f"{x:.4f}" for x in ratio)]
    assert summary[1][-1] == "odds ratio"
    table.export(tmp_path / "t.xlsx")
    sheets = pd.read_excel(tmp_path / "t.xlsx", sheet_name=None, header=None)
    assert shown["died", "lower limit"] == pytest.approx(
        sheets["numbers"].set_index(2).loc["lower limit", 5].iloc[0]
    )


def test_the_control_mean_is_a_rate_only_where_there_is_an_exposure(trial):
    control, res = trial.query("treat == 0"), mixed(trial)
    rate = control["falls"].sum() / control["years"].sum()
    expected = [control["died"].mean(), rate, control["score"].mean()]
    np.testing.assert_allclose(res.control_mean, expected)
    assert "the control mean is a rate" in flat(res.table())
    own = smf.poisson("falls ~ treat", trial, exposure=trial["years"]).fit(disp=0)
    assert sm_fdx.from_results([own]).fit("treat", **QUICK).control_mean.item() == pytest.approx(
        rate
    )


def test_ratios_have_a_log_axis_and_other_estimates_their_own(trial):
    res = mixed(trial)
    ratios, others = res.plot_forest(exponentiate=True).axes
    for ax, scale, line, names in (
        (ratios, "log", 1, ["died", "falls"]),
        (others, "linear", 0, ["score"]),
    ):
        assert ax.get_xscale() == scale
        assert [x.get_text() for x in ax.get_yticklabels()] == names
        assert [*ax.lines[-1].get_xdata()] == [line, line]
    drawn = sorted(x for line in ratios.lines[:-1] for x in line.get_xdata())
    np.testing.assert_allclose(drawn, np.sort(np.exp(res.params.loc["treat", ["died", "falls"]])))
    assert ratios.get_xlabel().startswith("Odds ratio or rate ratio of treat")


def test_notes_speak_of_ratios(trial):
    model = sm_fdx.glm("died ~ arm", trial, family="binomial")
    res = model.fit("arm[T.b] = 0.5", alternative="less", **QUICK)
    for report in (res.summary(exponentiate=True), res.table(exponentiate=True)):
        assert "The null value is a ratio of 1.649" in flat(report)
        assert "0.5" not in flat(report).split("The null value")[1]
    assert "a ratio above 1 means that b is higher" in flat(res.summary(exponentiate=True))
    assert "(null value 1.649)" in res.plot_forest(exponentiate=True).axes[0].get_xlabel()


def test_without_ratios_nothing_is_exponentiated(trial, tmp_path):
    res = sm_fdx.glm("score + died ~ treat", trial).fit("treat", cov_type="HC2", **QUICK)
    assert str(res.table(exponentiate=True)) == str(res.table())
    assert str(res.summary(exponentiate=True)) == str(res.summary())
    shown = numbers(res.table(intervals=True), tmp_path)["Estimate (95% CI)"]["score"]
    np.testing.assert_allclose(shown[["lower limit", "upper limit"]], res.conf_int().loc["score"])


@pytest.mark.parametrize(
    ("right", "test", "arms"),
    [
        ("arm", "arm", {x: f"arm == '{x}'" for x in "abc"}),
        ("arm + age", "arm[c] - arm[b]", {x: f"arm == '{x}'" for x in "bc"}),
        ("C(arm, Treatment('c'))", "each(arm)", {x: f"arm == '{x}'" for x in "cab"}),
        ("treat * age", "treat", {f"treat = {x}": f"treat == {x}" for x in (0, 1)}),
        (
            "treat * sex",
            "treat",
            {f"treat = {x}, sex = f": f"treat == {x} and sex == 'f'" for x in (0, 1)},
        ),
        (
            "sex + sex:treat",
            "sex[m]:treat",
            {f"m, treat = {x}": f"treat == {x} and sex == 'm'" for x in (0, 1)},
        ),
        ("C(b) + C(c)", "C(c)", {"c = 0": "arm == 'a'", "c = 1": "c == 1"}),
        ("b + c", ["b", "c"], {"b = 0, c = 0": "arm == 'a'", "b = 1": "b == 1", "c = 1": "c == 1"}),
    ],
)
def test_the_arms_are_the_groups_that_are_compared(trial, tmp_path, right, test, arms):
    data = trial.assign(b=(trial["arm"] == "b") * 1, c=(trial["arm"] == "c") * 1)
    res = sm_fdx.glm(f"score ~ {right}", data).fit(test, **QUICK)
    means = numbers(res.table(arms=True), tmp_path).loc["score", "mean"].dropna()
    assert [*means.index] == [*arms]
    np.testing.assert_allclose(means, [data.query(x)["score"].mean() for x in arms.values()])


def test_weights_trials_and_subgroups(trial, tmp_path):
    families = {"hits": "binomial", "score": "gaussian"}
    options = {"family": families, "trials": "n", "var_weights": "w", "by": "sex"}
    table = (
        sm_fdx.glm("hits + score ~ treat", trial, **options).fit("treat", **QUICK).table(arms=True)
    )
    read, rows = numbers(table, tmp_path)["m"], trial.query("treat == 1 and sex == 'm'")
    share = 100 * (rows["hits"] @ rows["w"]) / (rows["n"] @ rows["w"])
    shown = read["hits"][[f"treat = 1: {x}" for x in ("events", "N", "percent")]]
    np.testing.assert_allclose(shown, [rows["hits"].sum(), rows["n"].sum(), share])
    rows = rows.dropna()
    weights = rows["w"] / rows["w"].mean()
    known = sm.stats.DescrStatsW(rows["score"], weights, ddof=1)
    shown = read["score"][[f"treat = 1: {x}" for x in ("mean", "standard deviation", "N")]]
    np.testing.assert_allclose(shown, [known.mean, known.std, len(rows)])
    assert "are weighted; counts are not" in flat(table)


def test_an_event_that_nobody_had_keeps_its_counts(trial):
    model = sm_fdx.glm("died + never ~ treat", trial.assign(never=0), family="binomial")
    table = model.fit("treat", **QUICK).table(arms=True, exponentiate=True)
    assert "never 0/120 (0.0) 0/120 (0.0) —" in flat(table)
    assert r"$0/120\ (0.0)$" in table.to_latex()


def test_fitted_results_have_their_events_and_ratios(trial, tmp_path):
    data = trial.assign(grade=trial["hits"].clip(1, 3))
    poisson = sm.families.Poisson()
    fits = {
        "cox": smf.phreg("years ~ arm", data, status=data["died"].to_numpy()).fit(),
        "rate": smf.glm("falls ~ arm", data, family=poisson, offset=np.log(data["years"])).fit(),
        "grade": OrderedModel.from_formula("grade ~ arm", data).fit(disp=0, method="bfgs"),
    }
    res = sm_fdx.from_results(fits).fit(["arm[T.b]", "arm[T.c]"], **QUICK)
    table, arms = res.table(arms=True, exponentiate=True), data.groupby("arm")
    read = numbers(table, tmp_path)
    np.testing.assert_allclose(read.loc[("cox", "events"), [*"abc"]], arms["died"].sum())
    np.testing.assert_allclose(read.loc[("rate", "exposure"), [*"abc"]], arms["years"].sum())
    np.testing.assert_allclose(read.loc[("grade", "mean"), [*"abc"]], arms["grade"].mean())
    shown = read.loc[("cox", "estimate"), ["b vs. a", "c vs. a"]]
    np.testing.assert_allclose(shown, np.exp(fits["cox"].params))
    assert "Hazard ratio" in table.to_html()


def test_a_count_model_has_fold_changes_and_normalized_means(tmp_path):
    counts = np.random.default_rng(0).negative_binomial(30, 0.2, (8, 20))
    samples = pd.DataFrame({"arm": ["a", "b"] * 4})
    model = sm_fdx.counts.glm("~ arm", samples, responses=counts, model="negbin")
    res = model.fit("arm", **QUICK)
    read = numbers(res.table(arms=True, exponentiate=True), tmp_path)
    assert read["b"]["3", "mean"] == pytest.approx((counts[:, 3] / model.size_factors)[1::2].mean())
    change = 2 ** res.summary_frame()["log2_fold_change"][3]
    assert read["Fold change (95% CI)"]["3", "estimate"] == pytest.approx(change)


def test_arms_that_are_not_there_are_refused(trial, tmp_path):
    with pytest.raises(ValueError, match=r"compares groups.*'age'"):
        sm_fdx.glm("score ~ age", trial).fit("age", **QUICK).table(arms=True)
    many = np.random.default_rng(0).normal(size=(20, 1001))
    sm_fdx.glm("~ treat", trial[:20], responses=many).fit("treat", **QUICK).save(tmp_path / "r")
    with pytest.raises(ValueError, match=r"up to 1,000 responses.*rng=0"):
        sm_fdx.load(tmp_path / "r").table(arms=True)


def test_the_command_gives_the_same_table(trial, tmp_path, capsys):
    trial.to_csv(tmp_path / "trial.csv", index=False)
    flags = "--test treat --family binomial --seed 0 --n-resamples 99 --exponentiate --arms"
    files = f"--table - --plot forest={tmp_path / 'f.svg'}"
    main(["fit", str(tmp_path / "trial.csv"), "died ~ treat", *flags.split(), *files.split()])
    res = sm_fdx.glm("died ~ treat", trial, family="binomial").fit("treat", **QUICK)
    printed = capsys.readouterr().out
    assert str(res.table(exponentiate=True, arms=True)) in printed
    assert str(res.summary(exponentiate=True)) in printed
    assert "Odds ratio of treat" in (tmp_path / "f.svg").read_text()


def test_lines_beneath_an_interval_are_named_whatever_the_arms_are_called(trial):
    data = trial.assign(arm=np.where(trial["treat"], "interval", "estimate"))
    res = sm_fdx.glm("died ~ arm", data, family="binomial", by="sex").fit("arm", **QUICK)
    lines = str(res.table(exponentiate=True, arms=True, combine=True)).split("Notes")[0]
    stubs = [line[:20].strip() for line in lines.splitlines()[-10:-1]]
    tests = ["p-value", "adjusted p-value"]
    assert stubs == ["died", "", *tests, "estimate", "interval", "All together", *tests]


def test_an_intercept_and_an_interaction_are_not_called_odds_ratios(trial):
    model = sm_fdx.glm("died ~ treat * sex", trial, family="binomial")
    res = model.fit(["Intercept", "treat", "treat:sex"], **QUICK)
    names = {row[1]: row[-1] for row in res.summary(exponentiate=True).tables[1].data[1:]}
    expected = {"Intercept": "odds", "treat": "odds ratio", "treat:sex": "ratio of odds ratios"}
    assert names == expected
