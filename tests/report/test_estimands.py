"""Reports say what was computed: the direction, the scale, the null value and the subgroup."""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sm_fdx
from sm_fdx._base.meaning import Difference, Level
from tests.model.same import fit
from tests.report.test_meaning import exported, figure_text
from tests.report.test_paper import flat, read_back

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
links = sm.families.links
ODD = ["a]:b", "x=1, y", "[T.z]"]


@pytest.fixture
def trial(rng):
    data = pd.DataFrame({"arm": ["control", "drug"] * 100, "age": rng.integers(18, 70, 200)})
    data["drug"] = 1 * (data["arm"] == "drug")
    data["cost"] = rng.gamma(5, 2 - data["drug"])
    data["ill"] = 1 * (rng.random(200) < 0.6 - 0.3 * data["drug"])
    return data.assign(stay=rng.gamma(5, 1, 200), band=np.repeat(["age<=40", "age>=41"], 100))


@pytest.fixture
def panel(rng):
    unit, period = np.divmod(np.arange(60 * 12), 12)
    data = pd.DataFrame({"unit": unit, "period": period, "treat": unit % 2})
    return data.assign(
        y=data["treat"] * (period > 2) + rng.normal(size=720), z=rng.normal(size=720)
    )


def reports(res):
    return [flat(x) for x in (res.summary(), res.to_latex(), res.to_html(), res.table())]


def upright(figure):
    """Return where a figure's vertical reference lines stand."""
    lines = (line.get_xydata() for line in figure.axes[0].lines)
    return [xy[0, 0] for xy in lines if xy[:, 1].tolist() == [0, 1] and xy[0, 0] == xy[1, 0]]


def saved_as_version_2(res, path):
    """Write a result as the second release would have, which knew only labels."""
    res.save(path)
    with zipfile.ZipFile(path) as file:
        members = {name: file.read(name) for name in file.namelist() if name != "clusters.npy"}
    with zipfile.ZipFile(Path(__file__).parents[1] / "data" / "version2.fdx") as file:
        old = json.loads(file.read("results.json"))
    new = json.loads(members["results.json"])
    models = [[x["family"], x["link"]] for x in new["meaning"]["models"]]
    setup = new["setup"] | {"notes": [], "cautions": [], "covariates": [], "models": models}
    header = {key: new[key] for key in old} | {"version": 2}
    header["setup"] = {key: setup[key] for key in old["setup"]}
    with zipfile.ZipFile(path, "w") as file:
        for name, content in (members | {"results.json": json.dumps(header)}).items():
            file.writestr(name, content)
    return sm_fdx.load(path)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize(
    ("y", "family"),
    [
        ("cost", lambda: "gamma"),
        ("cost", lambda: "inverse_gaussian"),
        ("cost", lambda: sm.families.Gamma(links.Log())),
        ("cost", lambda: sm.families.Tweedie(links.Power(-0.5), var_power=1.5)),
        ("cost", lambda: sm.families.Tweedie(links.Power(0.5), var_power=1.5)),
        ("ill", lambda: sm.families.Binomial(links.LogC())),
        ("ill", lambda: sm.families.Binomial(links.LogLog())),
    ],
)
def test_a_sign_is_said_to_point_where_the_means_do(trial, y, family):
    res = fit(f"{y} ~ arm", trial, "arm", family=family())
    assert trial.groupby("arm")[y].mean().diff()["drug"] < 0
    right, wrong = (
        ("lower", "higher") if res.summary_frame()["coef"][y] > 0 else ("higher", "lower")
    )
    assert f"means that drug is {right} than control" in res.notes[0]
    for text in reports(res):
        assert f"drug is {wrong}" not in text
        assert ("positive coefficient means a lower mean" in text) == (right == "lower")
    assert ("positive: a lower mean" in figure_text(res.plot_volcano())) == (right == "lower")


def test_each_response_of_mixed_families_has_its_own_sign_and_scale(trial, tmp_path):
    families = {"cost": "gamma", "stay": "gaussian", "ill": "binomial"}
    res = fit("cost + stay + ill ~ arm", trial, "arm", family=families)
    for text in reports(res):
        assert "means a lower mean for cost, and a higher mean for the others" in text
        assert "drug is higher" not in text
        assert re.search("inverse for cost|For cost, estimates are effects on the inverse", text)
    res.export(tmp_path / "r.csv")
    back = pd.read_csv(tmp_path / "r.csv")
    assert back["scale"].tolist() == ["inverse", "identity", "logit"]
    assert back["positive_means"].tolist() == ["a lower mean", *["a higher mean"] * 2]


@pytest.mark.parametrize("test", ["arm[T.drug] = -4.75", "arm[drug] - arm[control] + 4.75"])
def test_every_report_states_the_null_value(trial, tmp_path, test):
    res = fit("cost + stay ~ arm", trial, test, {"alternative": "less"})
    files = [exported(res, tmp_path / f"r.{kind}") for kind in ("xlsx", "parquet")]
    for text in reports(res) + files:
        assert "The null value is -4.75" in text
        assert "only for coefficients below the null value" in text
    res.export(tmp_path / "r.csv")
    columns = pd.read_csv(tmp_path / "r.csv")[["null_value", "alternative"]]
    assert columns.to_numpy().tolist() == [[-4.75, "less"]] * 2
    assert upright(res.plot_forest()) == upright(res.plot_volcano()) == [-4.75]
    table, ax = res.summary_frame(), res.plot_forest(standardize=True).axes[0]
    drawn = [x for line in ax.lines if line.get_ls() == "None" for x in line.get_xdata()]
    assert_allclose(sorted(drawn), sorted((table["coef"] + 4.75) / table["std_err"]))


def test_one_comparison_at_two_null_values_has_two_headings(trial, tmp_path):
    res = fit("cost ~ arm", trial, ["arm[T.drug]", "arm[T.drug] = -4"])
    assert read_back(res.table(), tmp_path).columns[1:3].tolist() == [
        "drug",
        "drug (null value -4)",
    ]
    marks = next(x for x in res.plot_forest().axes[0].lines if x.get_label() == "null value")
    assert marks.get_xdata().tolist() == [0, -4]
    assert upright(res.plot_volcano()) == [-4, 0]


def test_a_count_model_s_null_value_is_drawn_as_a_log2_fold_change(rng):
    samples = pd.DataFrame({"dose": [0, 1] * 4})
    counts = pd.DataFrame(rng.poisson(100, (8, 30))).add_prefix("g")
    model = sm_fdx.counts.glm("~ dose", samples, responses=counts)
    res = model.fit(f"dose = {float(np.log(4))}", rng=0, n_resamples=99)
    assert "a log2 fold change of 2" in flat(res.summary())
    assert "Control means, of natural logs of counts per million," in flat(res.table())
    assert_allclose(res.control_mean, np.log(1e6 / 30), atol=0.25)
    assert "natural logs of fold changes" in res.to_html()
    assert_allclose(upright(res.plot_volcano()) + upright(res.plot_forest()), [2, 2])
    line = next(x for x in res.plot_ma().axes[0].lines if x.get_label() == "null value 2")
    assert_allclose(line.get_ydata(), 2)


@pytest.mark.parametrize("right", ["g", "0 + g", "C(g, Sum)", "C(g, Treatment('x=1, y'))"])
def test_levels_are_compared_whatever_their_names_and_coding(trial, right):
    data = trial.assign(g=np.resize(ODD, 200))
    res, means = fit(f"cost ~ {right}", data, "pairwise(g)"), data.groupby("g")["cost"].mean()
    found = [x.comparison for x in res._record.estimands]
    assert_allclose(res.summary_frame()["coef"], [means[x.level] - means[x.against] for x in found])


@pytest.mark.parametrize(
    ("by", "heads"),
    [
        ("band", ["age<=40", "age>=41"]),
        (["all", "band"], ["All", "band = age<=40", "band = age>=41"]),
        (["all", "age >= 40"], ["All", "age >= 40: False", "age >= 40: True"]),
        ("named", ["all", "x=1"]),
    ],
)
def test_subgroup_headings_stay_whole(trial, tmp_path, by, heads):
    data = trial.assign(named=np.repeat(["all", "x=1"], 100))
    table = fit("cost ~ drug", data, "drug", by=by).table()
    assert read_back(table, tmp_path).columns.tolist() == [f"drug: {head}" for head in heads]


@pytest.mark.parametrize(
    ("test", "where"),
    [
        ("arm", "age is 0"),
        ("arm:age", None),
        ("age", None),
        ("arm[T.drug] + 40 * arm[T.drug]:age", None),
    ],
)
def test_a_main_effect_is_said_to_hold_where_its_partner_is_zero(trial, test, where):
    for text in reports(fit("cost ~ arm * age", trial, test)):
        assert re.findall(r"is that where (.*?)\.", text) == [where] * bool(where)


def test_exports_name_the_scale_that_all_share(trial, tmp_path):
    res = fit("ill ~ arm", trial, "arm", family="binomial")
    for kind in ("xlsx", "parquet", "html", "tex"):
        assert "effects on the log odds" in exported(res, tmp_path / f"r.{kind}")


def test_a_user_s_own_models_name_each_row_s_scale(trial, tmp_path):
    data = trial.assign(kind=np.digitize(trial["cost"], [5, 9]))
    models = {
        "stay": smf.ols("stay ~ arm", data).fit(),
        "cost": smf.phreg("cost ~ arm", data).fit(),
        "kind": smf.mnlogit("kind ~ arm", data).fit(disp=0),
    }
    res = sm_fdx.from_results(models).fit("arm", rng=0, n_resamples=99)
    res.save(tmp_path / "r.fdx")
    res = sm_fdx.load(tmp_path / "r.fdx")
    for text in (*reports(res), figure_text(res.plot_forest()), exported(res, tmp_path / "r.csv")):
        assert re.search("identity.*category log odds|category log odds.*identity", text, re.S)
        assert "log hazard" in text
    table = flat(res.table())
    assert "drug vs. control" in table
    assert re.search(r"kind joint test 0.010 0.010\* 200 category log odds", table)
    assert "a higher mean for stay, and a higher hazard for cost" in table
    assert "cost: log hazard" in figure_text(res.plot_volcano())


@pytest.mark.parametrize("gamma", [0, 0.1])
def test_no_report_passes_the_residual_method_off_as_proven(rng, tmp_path, gamma):
    data = pd.DataFrame({"x": [0, 1] * 5})
    y = rng.normal(size=(10, 40)) + 6 * np.outer(data["x"], np.arange(40) < 12)
    options = {"method": "residual", "resampling": "rotation", "gamma": gamma}
    fit("~ x", data, "x", options, responses=y).save(tmp_path / "r.fdx")
    res = sm_fdx.load(tmp_path / "r.fdx")
    for text in (*reports(res), exported(res, tmp_path / "r.xlsx")):
        assert "no proof" in text
        assert not re.search("single-step|step-down|1-step", text)
    assert "unproven_method" in exported(res, tmp_path / "r.csv")
    assert "not proven" in figure_text(res.plot_resolutions())


def test_an_older_file_gets_its_meaning_from_its_labels(trial, tmp_path):
    data = trial.assign(g=np.resize(["a", "b:c", "d=1"], 200))
    tests = ["g[T.b:c] = -0.5", "g[d=1] - g[b:c]", "g[T.d=1]:drug", "drug = 1e-3"]
    res = fit("cost ~ g * drug", data, tests, family="gamma", by=["all", "age >= 40"])
    old = saved_as_version_2(res, tmp_path / "r.fdx")._record.meaning
    assert old.models == res._record.meaning.models
    assert old.models[0].estimands[1].comparison == Difference("g", "d=1", "b:c")
    assert [x.null for x in old.models[0].estimands] == [-0.5, 0, 0, 0.001]
    assert old.subgroups == [None, Level("age >= 40", "False"), Level("age >= 40", "True")]


def test_each_outcome_has_its_own_count_of_clusters(panel, tmp_path):
    data = panel.assign(z=panel["z"].where(panel["unit"] < 37), early=panel["unit"] < 20)
    table = fit("y + z ~ treat", data, "treat", groups="unit").table()
    assert read_back(table, tmp_path)["Clusters"].dropna().tolist() == [60, 37]
    assert "by unit (60 clusters)" not in flat(table)
    split = fit("y + z ~ treat", data, "treat", groups="unit", by="early").table()
    counts = read_back(split, tmp_path).xs("Clusters", level="line")
    assert counts.to_numpy().tolist() == [[40, 20], [17, 20]]
    assert "by unit (37 clusters)" in flat(fit("z ~ treat", data, "treat", groups="unit").table())


def test_both_ways_of_clustering_are_named_and_counted(panel, tmp_path):
    data, ways = panel.assign(z=panel["z"].where(panel["period"] < 9)), ["unit", "period"]
    text = flat(fit("y ~ treat", data, "treat", groups=ways).table())
    assert "by unit (60 clusters) and by period (12 clusters)." in text
    shown = read_back(fit("y + z ~ treat", data, "treat", groups=ways).table(), tmp_path)
    counts = shown[["Clusters (unit)", "Clusters (period)"]].dropna()
    assert counts.to_numpy().tolist() == [[60, 12], [60, 9]]


@pytest.mark.parametrize(
    "right",
    [
        "C(period) * treat + z | unit + period",
        "C(period) * treat + z + C(unit)",
        "i(period, treat, ref=0) + treat + I(unit + period) + z | unit + period",
    ],
)
def test_fixed_effects_are_named_once_and_what_they_absorb_is_no_control(panel, right):
    test = "each(period)" if right.startswith("i(") else "C(period):treat"
    text = flat(fit(f"y ~ {right}", panel, test, groups="unit").table())
    assert "Controls: z. Fixed effects: unit and period." in text


@pytest.mark.parametrize(
    ("term", "each"),
    [
        ("i(period, treat, ref=2)", True),
        ("i(period, treat, ref=2)", False),
        ("C(period, Treatment(2)):treat", True),
        ("i(text, treat, ref='2')", True),
    ],
)
def test_an_event_study_is_headed_and_drawn_by_period(panel, tmp_path, term, each):
    data = panel.assign(text=panel["period"].astype(str))
    test, name = f"each({term})" if each else term, "text" if "text" in term else "period"
    res = fit(f"y ~ {term} | unit + period", data, test, groups="unit")
    change = panel.pivot_table("y", "period", "treat").diff(axis=1)[1]
    change = (change - change[2]).rename(lambda t: f"{name} = {t}")
    estimates = read_back(res.table(), tmp_path).loc["y", "estimate"]
    others = change.drop(f"{name} = 2")
    assert estimates.index[:11].tolist() == others.index.tolist()
    assert_allclose(estimates[others.index], others)
    ax = res.plot_forest().axes[0]
    assert [x.get_text() for x in ax.get_yticklabels()] == [f"y: {x}" for x in change.index]
    points = sorted((y, x) for k in ax.lines if k.get_ls() == "None" for x, y in k.get_xydata())
    assert_allclose([x for _, x in points], change, atol=1e-12)


def test_a_cut_forest_keeps_an_event_study_s_paths_whole(panel):
    res = fit("z + y ~ i(period, treat, ref=2) | unit + period", panel, "each(period)")
    labels = [x.get_text() for x in res.plot_forest(top=15).axes[0].get_yticklabels()]
    assert labels == [f"y: period = {t}" for t in range(12)]
