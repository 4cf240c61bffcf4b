"""Rows without exposure, each response's own exposure, and rows chosen by a condition."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import sm_fdx
from sm_fdx._cli import main

QUICK = {"rng": 0, "n_resamples": 99, "n_jobs": 1}
pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")


@pytest.fixture
def data(rng):
    frame = pd.DataFrame({"x": np.arange(60) % 2, "age": rng.integers(18, 70, 60)})
    for name in "ab":
        frame[f"{name}_n"] = rng.integers(5, 30, 60)
        frame[name] = rng.binomial(frame[f"{name}_n"], 0.2 + 0.1 * frame.x)
    return frame.assign(score=rng.normal(size=60), sex=["f", "m", "m"] * 20)


def fit(formula, data, **model):
    return sm_fdx.glm(formula, data, **model).fit("x", **QUICK)


def rate_ratio(name, data, exposure):
    rows = data[data[exposure] > 0]
    model = smf.glm(f"{name} ~ x", rows, family=sm.families.Poisson(), exposure=rows[exposure])
    return model.fit().params["x"]


@pytest.mark.parametrize("given", [{"exposure": "a_n"}, {"offset": "np.log(a_n)"}])
def test_a_row_with_no_exposure_and_no_count_is_left_out(data, given):
    data.loc[:2, ["a_n", "a", "b"]] = [0, 0, 0]
    res = fit("a + b ~ x", data, family="poisson", missing="raise", **given)
    pd.testing.assert_frame_equal(
        res.summary_frame(), fit("a + b ~ x", data[3:], family="poisson", **given).summary_frame()
    )
    assert "Left out 3 rows with no exposure and no count." in res.notes
    data.loc[1, "b"] = 2
    with pytest.raises(ValueError, match=r"in row 1$"):
        fit("a + b ~ x", data, family="poisson", **given)


def test_a_response_without_the_log_link_keeps_the_unexposed_rows(data):
    data.loc[:2, ["a_n", "a"]] = 0
    res = fit("a + score ~ x", data, family={"a": "poisson", "score": "gaussian"}, exposure="a_n")
    assert res.nobs.tolist() == [57, 60]
    assert res.params.loc["x", "a"] == pytest.approx(rate_ratio("a", data, "a_n"))


def test_each_response_has_its_own_exposure(data):
    data.loc[:2, ["a_n", "a"]] = 0
    res = fit(
        "~ x",
        data[["x", "a", "a_n", "b", "b_n"]],
        responses="*",
        family="poisson",
        exposure="{y}_n",
    )
    assert res.nobs.to_dict() == {"a": 57, "b": 60}
    for name in "ab":
        assert res.params.loc["x", name] == pytest.approx(rate_ratio(name, data, f"{name}_n"))
    data.loc[0, "a"] = 1
    res = fit("a + b ~ x", data, family="poisson", exposure="{y}_n")
    assert res.status.tolist() == ["exposure not positive and finite", "ok"]


@pytest.mark.parametrize(
    ("family", "option", "code", "change"),
    [
        ("poisson", "offset", "np.log({y}_n)", np.log),
        ("binomial", "trials", "{y}_n", np.abs),
        ("gaussian", "var_weights", "1 / {y}_n", np.reciprocal),
    ],
)
def test_own_columns_are_the_matrix_of_them(data, family, option, code, change):
    matrix = change(data[["a_n", "b_n"]].to_numpy(float))
    by_name, given = (
        fit("a + b ~ x", data, family=family, subset=data.age > 25, **{option: x})
        for x in (code, matrix)
    )
    pd.testing.assert_frame_equal(by_name.summary_frame(), given.summary_frame())


def test_a_response_that_lacks_its_own_column(data):
    families = {"a": "poisson", "age": "poisson", "score": "gaussian"}
    res = fit("a + age + score ~ x", data, family=families, exposure="{y}_n")
    assert res.status.tolist() == ["ok", "own covariate not found", "ok"]
    assert any("age_n" in text for text in res.warnings)
    with pytest.raises(ValueError, match="'a_days' is not a column"):
        fit("a + b ~ x", data, family="poisson", exposure="{y}_days")
    with pytest.raises(ValueError, match="share their freq_weights"):
        fit("a + b ~ x", data, freq_weights="{y}_n")


def test_the_command_takes_own_exposures(data, tmp_path):
    data.loc[:2, ["a_n", "a"]] = 0
    data.to_csv(given := tmp_path / "data.csv", index=False)
    flags = "--test x --family poisson --exposure {y}_n --n-resamples 99 --responses a,b --out"
    main(["fit", str(given), "~ x", *flags.split(), str(out := tmp_path / "out.csv")])
    right = [rate_ratio(name, data, f"{name}_n") for name in "ab"]
    assert pd.read_csv(out, index_col=0)["coef"][["a", "b"]].tolist() == pytest.approx(right)


@pytest.mark.parametrize(
    "condition",
    [
        "age > 30 and sex == 'm'",
        "(age > least) & (sex != 'f')",
        "@least < Q('age') and sex in ['m', 'a@b']",
        "np.log(`age`) > np.log(30.5) and day == '2020-01-02'",
    ],
)
def test_subset_takes_a_condition(data, condition):
    least = 30
    data["day"] = pd.to_datetime(data.sex.map({"f": "2020-01-01", "m": "2020-01-02"}))
    data.index = data.index // 2
    model = sm_fdx.glm("a ~ x", data, subset=condition)
    assert model.row_labels.equals(data.index[(data.age > least) & (data.sex == "m")])


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("agee > 3", "mean 'age'"),
        ("age", "be a condition"),
        ("sex == 'M'", "no row"),
        ("age = 3", "subset"),
    ],
)
def test_a_bad_condition_is_refused(data, condition, words):
    with pytest.raises(ValueError, match=words):
        sm_fdx.glm("a ~ x", data, subset=condition)


def test_a_condition_that_keeps_missing_values_is_warned_of(data):
    data.loc[0, "age"] = np.nan
    assert any("1 row where" in x for x in fit("a ~ x", data, subset="~(age > 40)").warnings)
