"""Inputs mean what was typed, or the fit says otherwise."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import sm_fdx
from tests.model.same import assert_identical, assert_same, fit
from tests.study.panel import panel, said


@pytest.mark.parametrize("groups", ["firm * year", "firm | year", "firm + year // 2"])
def test_groups_with_two_readings_are_refused(groups):
    with pytest.raises(ValueError, match="two-way clustering"):
        sm_fdx.glm("y ~ x", panel(), groups=groups)


@pytest.mark.parametrize(
    ("argument", "given", "meant"),
    [
        ("groups", "firm // 2", "firm // 2"),
        ("groups", ["firm"], "firm"),
        ("groups", "I(firm + year)", "firm + year"),
        ("groups", "firm - year", "firm - year"),
        *(
            ("groups", given, "100 * sector + year")
            for given in ("sector^year", "sector:year", "100 * sector + year")
        ),
        *(
            ("strata", given, "100 * sector + year")
            for given in ("sector + year", "sector * year", ["sector", "year"])
        ),
        ("strata", "(year > 3) | (sector == 0)", "(year > 3) | (sector == 0)"),
    ],
)
def test_labels_from_expressions(argument, given, meant):
    data = panel()
    found = getattr(sm_fdx.glm("y ~ x", data, **{argument: given})._study, argument)
    assert pd.factorize(found)[0].tolist() == pd.factorize(data.eval(meant))[0].tolist()


@pytest.mark.parametrize("argument", ["groups", "strata"])
def test_rows_without_a_label_are_left_out(frame, argument):
    frame.loc[["s5", "s8"], "site"] = np.nan
    res = fit("y1 ~ x + center(z)", frame, **{argument: "site"})
    assert_same(res, fit("y1 ~ x + center(z)", frame.dropna(), **{argument: "site"}))
    assert f"2 rows with no label in {argument} 'site'" in said(res)
    with pytest.raises(ValueError, match=f"missing values in {argument} 'site'"):
        sm_fdx.glm("y1 ~ x", frame, missing="raise", **{argument: "site"})


def test_villages_without_a_label(studies):
    data = pd.read_csv(studies / "thornton" / "data.csv.gz")
    row = fit("got ~ any", data, "any", groups="villnum").summary_frame().iloc[0]
    assert_allclose(row[["coef", "std_err", "nobs"]].tolist(), [0.4520, 0.0227, 2830], atol=5e-5)


def previous(values):
    return np.r_[np.nan, values.to_numpy()[:-1]]


def gappy():
    data = panel(10, 12).sort_values(["year", "firm"]).reset_index(drop=True)
    return data.assign(staff=data.staff.mask(data.index % 5 == 2), x=data.x.mask(data.index == 31))


@pytest.mark.parametrize(
    ("code", "literal"),
    [
        ("x.shift(1)", None),
        ("x.groupby(firm).shift(1, fill_value=0)", None),
        ("np.exp(x).groupby(firm).diff()", None),
        ("x.rolling(3, min_periods=1).mean()", None),
        ("x.cumsum()", None),
        ("x.rank()", None),
        ("x.ffill()", None),
        ("I(x - x.groupby(firm).transform('mean'))", "x - x.groupby(firm).transform('mean')"),
        ("x.shift(1).fillna(0)", None),
        ("previous(x)", None),
        ("np.append(np.nan, np.diff(x))", None),
        ("x.groupby(firm).rolling(2).sum()", "x + x.groupby(firm).shift(1)"),
        ("I(1 * (x.shift(1) > 0))", "(1 * (x.shift(1) > 0)).where(x.shift(1).notna())"),
        ("I(1 * (x > 0).shift(1))", "(1 * (x.shift(1) > 0)).where(x.shift(1).notna())"),
    ],
)
def test_other_rows_are_seen_before_any_is_dropped(code, literal):
    data = gappy()
    data["made"] = eval(literal or code, {"np": np, "previous": previous, **data})
    options = {"subset": data.year != 4}
    res = fit(f"y ~ {code} + staff", data, code, **options)
    assert_same(res, fit("y ~ made + staff", data, "made", **options))
    assert "looks at other rows" in said(res)


def test_a_gap_does_not_become_a_code(frame):
    frame.loc["s7", "arm"] = np.nan
    assert_same(fit("y1 ~ x + C(pd.factorize(arm)[0])", frame), fit("y1 ~ x + arm", frame))


def test_lags_in_responses_offsets_and_own_covariates():
    data = gappy()
    made = data.assign(dy=data.y.diff(), off=data.x.shift(1), dy_0=data.y.shift(2))
    options = {"subset": data.year != 4, "test": "staff"}
    found = fit("y.diff() ~ staff + {y}.shift(2)", data, offset="x.shift(1)", **options)
    assert_same(found, fit("dy ~ staff + {y}_0", made, offset="off", **options))


def test_a_stateful_transform_sees_the_analysed_rows_of_a_lag():
    data = gappy().assign(lag=lambda d: d.x.shift(1))
    found = fit("y ~ standardize(x.shift(1)) + staff", data, "standardize(x.shift(1))")
    assert_same(found, fit("y ~ standardize(lag) + staff", data, "standardize(lag)"))
    with pytest.raises(ValueError, match="put the lag inside"):
        sm_fdx.glm("y ~ center(x).shift(1)", data)


@pytest.mark.parametrize("code", ["I(x / x.std())", "I(1 * (x > np.median(x)))", "stats.zscore(x)"])
def test_summaries_see_the_subset_as_in_statsmodels(code):
    data = gappy()
    model = sm_fdx.glm(f"y ~ {code} + staff", data, subset=data.year > 1, eval_env={"stats": stats})
    expected = smf.ols(f"y ~ {code} + staff", data[(data.year > 1) & data.x.notna()]).fit()
    assert_allclose(model.fit(code, n_resamples=99).params["y"], expected.params)


def test_an_outcome_without_a_baseline_gets_a_status():
    data = panel().rename(columns={"x": "y_base"})
    res = fit("y + staff ~ treat + {y}_base", data, "treat")
    assert res.status.tolist() == ["ok", "own covariate not found"]
    assert "'staff_base' is not a column" in said(res)
    assert_identical(res, fit("y ~ treat + {y}_base", data, "treat"))


def test_the_baseline_of_a_transformed_outcome():
    data = panel().assign(pay=lambda d: np.exp(d.y), pay_base=lambda d: np.exp(d.x))
    found = fit("np.log(pay) ~ treat + np.log({y}_base)", data, "treat")
    assert_same(found, fit("y ~ treat + x", data, "treat"))


@pytest.mark.parametrize("slip", ["A", "a ", "withdrew, see notes", "n/a"])
@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("arm", {}),
        ("I(arm == 'a')", {}),
        ("1", {"groups": "arm"}),
        ("1", {"strata": "arm"}),
        ("1", {"by": "arm"}),
    ],
)
def test_slips_among_levels_are_quoted(frame, slip, right, options):
    frame.loc["s3", "arm"] = slip
    study = sm_fdx.glm(f"y1 ~ x + {right}", frame, **options)._study
    assert [repr(slip) in x.text for x in study.notices if x.is_warning] == [True]


def test_sound_levels_draw_no_warning(frame):
    frame["race"] = ["White"] * 40 + ["Black or African American"] * 19 + ["Asian"]
    frame["loud"] = frame.arm.where(frame.x == 0, frame.arm.str.upper())
    study = sm_fdx.glm("y1 ~ x + arm + race + loud.str.lower()", frame)._study
    assert not any(x.is_warning for x in study.notices)


@pytest.mark.parametrize("column", ["arm", "z", "y1", "site"])
def test_error_values_are_missing(frame, column):
    data = frame.astype({column: object})
    data.loc["s3", column] = "#REF!"
    res = fit("y1 ~ x + arm + z", data, groups="site")
    assert_same(res, fit("y1 ~ x + arm + z", frame.drop("s3"), groups="site"))
    assert "'#REF!' in 1 row" in " ".join(res.warnings)


def test_an_outcome_typed_in_several_ways(frame, rng):
    frame["hit"] = rng.choice(["yes", "Yes", "YES ", "no", "no"], 60)
    res = fit("hit ~ x", frame, family="binomial")
    assert_same(res, fit("I(hit != 'no') ~ x", frame, family="binomial"))
    assert "are read as one level" in said(res)
    frame["genotype"] = rng.choice(["AA", "Aa", "aa"], 60)
    assert fit("y1 + genotype ~ x", frame).status["genotype"] == "not numeric"


def test_tallies_are_not_genes(frame, counts):
    table = counts.assign(__no_feature=counts.g0, N_multimapping=counts.g1)
    res = fit("~ x", frame, responses=table, family="poisson")
    assert res.status.tolist()[-2:] == ["tally of unassigned reads"] * 2
    assert_identical(res, fit("~ x", frame, responses=counts, family="poisson"))
    assert (fit("g0 + N_multimapping ~ x", frame.join(table)).status == "ok").all()


def test_names_and_labels_reach_the_study(frame):
    frame.attrs["variable_labels"] = {"y1": "Income", "w": "Hours", "x": "Treated", "off": "Unused"}
    given = pd.DataFrame({"gene_name": {"y2": "XIST"}, "label": {"y2": "Mine"}})
    formula = "y1 + y2 + np.log(w) + y3 ~ x"
    study = sm_fdx.glm(formula, frame, groups="site", offset="2 * z", features=given)._study
    assert study.features["label"].tolist()[:3] == ["Income", "Mine", "log(Hours)"]
    assert study.features["symbol"].dropna().to_dict() == {"y2": "XIST"}
    assert study.input_names == {"groups": "site", "offset": "2 * z"}
    assert study.variable_labels == {"x": "Treated"}
    assert "Unused" in frame.attrs["variable_labels"].values()
    study = sm_fdx.glm("~ x", frame, responses="y[12]", features={"y2": "Wealth"})._study
    assert study.features["label"].tolist() == ["Income", "Wealth"]
    with pytest.raises(ValueError, match="indexed by response"):
        sm_fdx.glm("y1 ~ x", frame, features=given.reset_index())
