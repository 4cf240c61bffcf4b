"""Absorbed factors and instruments, written as in fixest."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sm_fdx
from sm_fdx._study.design.terms import resolve_tests
from sm_fdx._study.formula.mentions import Mentions, response_names
from tests.model.same import assert_same, fit
from tests.study.panel import panel, said


def design_of(formula, data, test="x", **options):
    return resolve_tests(test, sm_fdx.glm(formula, data, **options)._study.design)[1]


@pytest.mark.parametrize(
    ("typed", "meant", "absorbed"),
    [
        ("x + staff | firm", "x + staff + C(firm)", ("firm",)),
        ("x | year + firm", "x + C(firm) + C(year)", ("firm", "year")),
        ("x | sector^year", "x + C(sector):C(year)", ("sector^year",)),
        (
            "x | sector:year + C(firm)",
            "x + C(sector):C(year) + C(firm)",
            ("sector^year", "C(firm)"),
        ),
        ("x + C(firm) | firm", "x + C(firm)", ("firm",)),
        ("x + year:C(sector) | year", "x + year:C(sector) + C(year)", ("year",)),
        ("0 + x | sector", "x + C(sector)", ("sector",)),
        ("x + sector^year", "x + C(sector):C(year)", ("sector ^ year",)),
        ("x + C(sector^treat)", "x + C(sector)", ()),
    ],
)
def test_bars_and_carets_equal_dummy_columns(typed, meant, absorbed):
    data = panel()
    assert design_of(f"y ~ {typed}", data).absorbed == absorbed
    expected = smf.ols(f"y ~ {meant}", data).fit().params["x"]
    assert fit(f"y ~ {typed}", data).params.loc["x", "y"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("right", "test", "absorbed"),
    [
        ("x + C(a) + C(b) + C(c)", "x", ("C(a)", "C(b)")),
        ("x + C(c) + C(d)", "x", ("C(c)",)),
        ("x + C(a) + C(c)", "C(a)[T.1]", ("C(c)",)),
        ("x + C(c) * C(d) + C(a)", "x", ("C(c):C(d)", "C(a)")),
        ("x + C(c) * C(d) + C(a)", "C(d)", ("C(a)",)),
        ("x + C(c):C(d) + C(d):C(e)", "x", ()),
        ("0 + C(d) + x + C(a)", "x", ()),
        ("0 + C(c) + x + C(a)", "x", ("C(a)", "C(c)")),
    ],
)
def test_which_terms_are_absorbed_unasked(rng, right, test, absorbed):
    sizes = {"a": 120, "b": 100, "c": 40, "d": 4, "e": 2}
    data = pd.DataFrame({k: rng.permutation(900) % n for k, n in sizes.items()})
    data[["x", "y"]] = rng.normal(size=(900, 2))
    assert design_of(f"y ~ {right}", data, test).absorbed == absorbed


def test_absorbed_cells_take_their_margins_along():
    data = panel(60, 6).assign(half=lambda d: d.year // 3)
    formula = "y ~ x + C(firm) * C(half)"
    res = fit(formula, data)
    assert res.params.index.tolist() == ["x"]
    assert res.params.loc["x", "y"] == pytest.approx(smf.ols(formula, data).fit().params["x"])


@pytest.mark.parametrize("sign", "|&^")
@pytest.mark.parametrize("kind", [bool, "boolean", object])
def test_signs_between_truth_values_are_logic(frame, sign, kind):
    data = frame.assign(a=frame.z > 0, b=frame.w > 1.2)
    data["both"] = data.eval(f"a {sign.replace('^', '!=')} b")
    data = data.astype({"a": kind, "b": kind})
    if kind is not bool:
        data.loc["s3", ["a", "w"]] = np.nan
    res = fit(f"y1 ~ x + a {sign} b + w", data)
    assert_same(res, fit("y1 ~ x + both + w", data))
    assert f"a {sign} b[T.True]" in res.params.index
    assert ("read as 'or'" in said(res)) == (sign == "|")


def test_a_truth_value_can_be_absorbed(frame):
    data = frame.assign(a=frame.z > 0, b=frame.w > 1.2)
    assert design_of("y1 ~ x + a | C(b)", data).absorbed == ("C(b)",)
    assert design_of("y1 ~ x + a | b | site", data).absorbed == ("site",)


@pytest.mark.parametrize(
    ("term", "remark"),
    [
        ("I(staff & 1)", None),
        ("I(staff^2)", "bit operation. A power"),
        ("np.sqrt(staff & 3)", "is a bit operation"),
        ("(treat & post)", "the and of two 0/1 columns"),
    ],
)
def test_bit_operations_are_never_silent(term, remark):
    data = panel().assign(post=lambda d: d.year // 6)
    res = fit(f"y ~ x + {term}", data)
    assert_allclose(res.params["y"], smf.ols(f"y ~ x + {term}", data).fit().params)
    assert remark in said(res) if remark else "'&'" not in said(res)


@pytest.mark.parametrize(
    ("right", "test", "message"),
    [
        ("x + (1 | firm)", "x", "random effect.*mixedlm"),
        ("x + staff & firm", "x", "bit operation"),
        ("x + staff^2", "x", r"I\(x\*\*2\)"),
        ("I(x^2)", "x", r"I\(x\*\*2\)"),
        ("x | firm | year", "x", "parts between the bars"),
        ("x |", "x", "parts between the bars"),
        ("x | firm[year]", "x", "slopes that vary"),
        ("x | {y}_site", "x", "cannot be absorbed"),
        ("x + factor(year)", "x", "no function factor"),
        ("treat | firm", "treat", "constant within firm"),
        ("x | sector", "sector", "stands after the bar"),
        ("x | sector", "Intercept", "stands after the bar"),
        ("x ~ treat", "x", "more than one '~'"),
        ("1 | x + staff ~ treat + year", "x", "only one endogenous"),
        ("1 | C(sector) ~ year", "sector", "only one endogenous"),
        ("x:year | x ~ treat", "x", "made from the endogenous"),
        ("x | x ~ treat", "x", "'x' is endogenous"),
        ("treat | x ~ treat", "x", "'treat' is an instrument"),
        ("1 | firm | x ~ treat", "x", "instrument 'treat' is constant, or collinear"),
        ("1 | x ~ year + I(2 * year)", "x", "collinear"),
        ("1 | x ~ 1", "x", "cannot read the instrument"),
        ("staff | x ~ treat", "staff", "only the endogenous 'x'"),
        ("staff | x ~ treat", "x - staff", "only the endogenous 'x'"),
    ],
)
def test_refusals(right, test, message):
    with pytest.raises(ValueError, match=message):
        fit(f"y ~ {right}", panel(), test)


def test_an_instrument_needs_the_linear_model():
    with pytest.raises(ValueError, match="Gaussian family with the identity link"):
        sm_fdx.glm("staff ~ 1 | x ~ treat", panel(), family="poisson")


def test_the_design_of_an_instrumented_model():
    data = panel().assign(sector=lambda d: d.sector.mask(d.index == 7), d=lambda d: d.x > 0)
    design = design_of("y ~ staff | year | d ~ C(sector)", data, "d")
    assert design.names[design.instruments.endogenous] == "d[T.True]"
    assert design.absorbed == ("year",)
    expected = pd.get_dummies(data.sector.dropna(), drop_first=True).to_numpy().T
    assert (design.instruments.columns[0] == expected).all()


def test_the_columns_that_a_formula_mentions():
    used = Mentions([*"abcdefgh", "y", "pay", "pay_0", "odd name", "Sepal.Length", "np", "unused"])
    formulas = [
        "np.log(pay) + y ~ np.log({y}_0) + C(a) + a + b^c + Q('odd name') | d | e ~ f",
        "y ~ center(Sepal.Length) + I([v for v in typo]) | d",
    ]
    used.add_formula(formulas)
    used.add("g + h", factor=True)
    assert used.outcomes == {"pay", "y"}
    assert used.values == {"pay_0", "a", "odd name", "e", "f", "Sepal.Length"}
    assert used.factors == set("abcdgh")
    assert (used.unknown, used.other_rows) == (["typo"], False)
    used.add("a.shift(1)")
    assert used.other_rows
    assert response_names([*formulas, "`a b` ~ x"]) == ["np.log(pay)", "y", "a b"]


def test_six_hundred_terms_are_read(rng):
    data = pd.DataFrame(rng.normal(size=(20, 601))).add_prefix("x")
    model = sm_fdx.glm("x0 ~ " + " + ".join(data.columns[1:]) + " - x7 - 1", data)
    assert model.exog_names == [name for name in data.columns[1:] if name != "x7"]


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("*".join(f"x{j}" for j in range(20)), "2,100 terms"),
        (f"({'+'.join(f'x{j}' for j in range(20))})**20", "2,100 terms"),
        (":".join(f"C(x{j})" for j in range(11)) + ":x12", "crosses 11 factors"),
        (f"I({'+'.join(['x1'] * 3000)})", "terms"),
    ],
    ids=["crossed", "power", "interaction", "long"],
)
def test_limits_on_terms(rng, right, message):
    data = pd.DataFrame(rng.integers(2, size=(20, 21))).add_prefix("x")
    with pytest.raises(ValueError, match=message):
        sm_fdx.glm(f"x20 ~ {right}", data)


@pytest.mark.parametrize(
    ("levels", "test", "message"),
    [
        (501, "arm[T.a1]", "limit is 500 levels"),
        (500, "arm", "joint test.*levels"),
        (51, "pairwise(arm)", "limit is 50"),
    ],
)
def test_limits_on_levels(rng, levels, test, message):
    data = pd.DataFrame(
        {"arm": [f"a{i % levels}" for i in range(1002)], "y": rng.normal(size=1002)}
    )
    with pytest.raises(ValueError, match=message):
        fit("y ~ arm", data, test)
