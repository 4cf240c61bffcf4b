"""What the command takes from its files."""

import numpy as np
import pandas as pd
import pytest

import sm_fdx
from sm_fdx._cli import main


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": [f"s{i}" for i in range(40)], "arm": ["control", "drug"] * 20})
    frame["wave"], frame["site"] = np.arange(40) % 4, np.arange(40) // 4
    return frame.assign(x=rng.normal(size=40), y=rng.normal(size=40), note=["?", *range(39)])


def same(expected, *arguments):
    quick = ["--test", "arm", "--seed", "1", "--n-resamples", "99", "--out", "out.csv"]
    assert main(["fit", *arguments, *quick]) == 0
    frame = expected.fit("arm", rng=1, n_resamples=99).summary_frame()
    for name in ("coef", "pvalue", "nobs"):
        np.testing.assert_allclose(pd.read_csv("out.csv")[name], frame[name], rtol=1e-9)


def test_a_lag_is_taken_before_the_subset(data):
    data.to_csv("in.csv", index=False)
    data[["id", "y"]][::-1].to_csv("y.csv", index=False)
    right, subset = "~ arm + x.shift(1)", ["--subset", "wave > 0", "--subset", "site > 0"]
    model = sm_fdx.glm("y " + right, data, subset=(data["wave"] > 0) & (data["site"] > 0))
    same(model, "in.csv", "y " + right, *subset)
    same(model, "in.csv", right, "--responses", "y.csv", *subset)


def test_absorbed_factors_and_clusters_are_read(data):
    data.to_csv("in.csv", index=False)
    model = sm_fdx.glm("y ~ arm + x | site", data, groups="site")
    same(model, "in.csv", "y ~ arm + x | site", "--groups", "site")


def test_a_formula_compares_float32_as_it_was_typed(data):
    data["dose"] = np.repeat([0.1, 0.2, 0.4], [16, 16, 8])
    data.drop(columns="note").astype({"dose": "float32"}).to_parquet("in.parquet")
    formula = "y ~ arm + I(dose <= 0.2)"
    same(sm_fdx.glm(formula, data), "in.parquet", formula)


def test_a_footer_that_the_model_leaves_out_does_not_stop_it(data, capsys):
    pd.concat([data, data[["x", "y"]].agg(["sum"])]).to_csv("in.csv", index=False)
    same(sm_fdx.glm("y ~ arm + x", data), "in.csv", "y ~ arm + x")
    assert "line 42 looks like a total" in capsys.readouterr().err


def test_a_repeated_name_stops_only_the_analysis_that_uses_it(data, capsys):
    data.rename(columns={"note": "x"}).to_csv("in.csv", index=False)
    same(sm_fdx.glm("y ~ arm", data), "in.csv", "y ~ arm")
    for rest in (["y ~ arm + x"], ["y ~ arm", "--subset", "x == '?'"]):
        assert main(["fit", "in.csv", *rest, "--test", "arm"]) == 1
        assert "duplicate column names: 'x'" in capsys.readouterr().err


def test_an_outcome_in_mixed_case(data):
    data["y"] = np.random.default_rng(1).choice(["yes", "Yes", "YES", "no", "no"], 40)
    data.to_csv("in.csv", index=False)
    model = sm_fdx.glm("y ~ arm", data.assign(y=data["y"] != "no"), family="binomial")
    same(model, "in.csv", "y ~ arm", "--family", "binomial")


def test_samples_named_by_their_files(data):
    data.to_csv("in.csv", index=False)
    genes = data.set_index("id")[["x", "y"]][::-1].rename("aligned/{}.sorted.bam".format).T
    genes.assign(Length=[900, 50]).rename_axis("gene").to_csv("genes.csv")
    same(sm_fdx.glm("x + y ~ arm", data), "in.csv", "~ arm", "--responses", "genes.csv")
