"""Responses whose columns are a MultiIndex."""

import pickle

import numpy as np
import pandas as pd
import pytest

import sm_fdx

QUICK = {"n_resamples": 99, "rng": 0, "n_jobs": 1}
COLUMNS = pd.MultiIndex.from_product([["Fz", "Cz"], [0.1, 0.2, 0.3]], names=["channel", "time"])


def fit(test, columns=COLUMNS, **options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.arange(120) % 2, "z": rng.normal(size=120)})
    data["sex"] = np.repeat(["f", "m"], 60)
    y = rng.normal(size=(120, 6)) + np.outer(data["x"], [0, 2, 0, 0, 0, 0])
    model = sm_fdx.glm("~ x + z", data, responses=pd.DataFrame(y, columns=columns), **options)
    return model.fit(test, **QUICK)


def test_results_unstack_as_the_columns_do(tmp_path):
    res, plain = fit("x"), fit("x", range(6))
    res.save(tmp_path / "r.fdx")
    for own in (res, sm_fdx.load(tmp_path / "r.fdx")):
        expected = pd.Series(plain.pvalues.to_numpy(), COLUMNS).unstack()
        pd.testing.assert_frame_equal(own.pvalues.unstack(), expected)
        for index in (own.params.columns, own.conf_int().index, own.df_resid.index):
            pd.testing.assert_index_equal(index, COLUMNS)
    assert res.reject["Fz", 0.2]
    assert res.params["Fz", 0.2]["x"] == plain.params[1]["x"]
    assert res.score_contributions(("Fz", 0.2)).columns.tolist() == [("Fz", 0.2)]


def test_terms_and_subgroups_follow_the_levels():
    res, plain = fit(["x", "z"], by="sex"), fit(["x", "z"], range(6), by="sex")
    assert res.pvalues.index.names == ["channel", "time", "term", "subgroup"]
    grid = res.statistic.xs(("x", "m"), level=["term", "subgroup"]).unstack()
    assert grid.loc["Cz", 0.1] == plain.statistic[3, "x", "m"]
    assert res.params["Cz", 0.1, "m"]["z"] == plain.params[3, "m"]["z"]


@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")
def test_a_response_may_still_be_given_as_one_tuple():
    res, key = pickle.loads(pickle.dumps(fit(["x", "z"]))), ("Cz", 0.1)
    expected, frame = fit(["x", "z"], range(6)).statistic[3], res.summary_frame()
    assert res.statistic[key, "z"] == res.statistic.loc[key, "z"] == expected["z"]
    assert (
        frame.loc[(key, "z"), "statistic"].item() == frame["statistic"][key, "z"] == expected["z"]
    )
    assert res.statistic.loc[[(key, "z")]].tolist() == [expected["z"]]
    assert res.statistic.loc[[key]].tolist() == res.statistic[key].tolist() == expected.tolist()
    assert (key, "z") in frame.index
    assert len(frame.loc[(("Fz", "Cz"), 0.1, "x"), :]) == 2
    assert res.max_false([(("Fz", 0.2), "x")]) == 0
    assert res.max_false([key]) == 2


def test_sets_exports_and_figures_know_the_levels(tmp_path):
    res = fit(["x", "z"])
    sets = {"channel": ["Fz"], "response": [("Fz", 0.2)], "test": [(("Fz", 0.2), "x")]}
    bounds = res.max_false_sets(sets)
    assert bounds["tested"].tolist() == res.combine(sets)["size"].tolist() == [6, 2, 1]
    assert bounds["min_true"].tolist() == [1, 1, 1]
    res.export(tmp_path / "r.csv")
    again = pd.read_csv(tmp_path / "r.csv", index_col=["channel", "time", "term"])
    assert again.loc[("Fz", 0.2, "x"), "reject"]
    assert "Fz, 0.2" in str(res.table(panels={"Front": [("Fz", 0.2)]}, combine=True))
    assert res.plot_volcano(annotate=1).axes[0].texts[0].get_text() == "Fz, 0.2: x"
    assert res.plot_forest().axes[0].get_yticklabels()[0].get_text() == "Fz, 0.1: x"


def test_levels_without_a_name_or_with_a_taken_one_are_told_apart():
    res = fit(["x"], COLUMNS.set_names([None, "term"]))
    assert res.pvalues.index.names == ["level_0", "term_", "term"]
