"""Subgroups, lists of formulas and pairwise contrasts, each as one family."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import sm_fdx
from sm_fdx._study.design.terms import resolve_tests
from tests.model.literal import random_flips
from tests.model.same import assert_same, fit
from tests.study.panel import panel, said

OWN = ["coef", "std_err", "statistic", "pvalue", "nobs"]


def assert_rows(found, expected):
    assert_allclose(found[OWN].to_numpy(float), expected[OWN].to_numpy(float), rtol=1e-7)


@pytest.mark.parametrize("right", ["x + z + sex", "x + {y}_base"])
def test_each_subgroup_equals_its_stand_alone_fit(frame, rng, right):
    data = frame.assign(sex=rng.choice(["m", "f"], 60), y1_base=frame.z, y2_base=frame.w)
    data.loc["s4", "sex"] = data.loc["s9", "y2"] = np.nan
    flips, formula = random_flips(rng, 99, 60), f"y1 + y2 ~ {right}"
    weights = pd.DataFrame(rng.uniform(1, 2, (60, 2)), data.index, ["y1", "y2"])
    res = fit(formula, data, fit={"flips": flips}, by="sex", var_weights=weights)
    table = res.summary_frame()
    assert table.index.tolist() == [(y, sex) for y in ("y1", "y2") for sex in "fm"]
    assert table.index.names == ["response", "subgroup"]
    assert "1 row with no label in by 'sex'" in said(res)
    for sex in "fm":
        rows = data.sex == sex
        alone = fit(formula, data[rows], fit={"flips": flips[:, rows]}, var_weights=weights[rows])
        assert_rows(table.xs(sex, level="subgroup"), alone.summary_frame())


def test_overlapping_subgroups_and_the_whole_sample(frame):
    data = frame.assign(old=(frame.z > 0) * 1.0, rich=(frame.w > 1) * 1)
    data.loc["s0", "old"] = np.nan
    res = fit("y1 ~ x", data, by=["all", "old", "rich"])
    assert res.model.subgroups == ["all", "old=0", "old=1", "rich=0", "rich=1"]
    sizes = [60, *(int((data[c] == k).sum()) for c in ("old", "rich") for k in (0, 1))]
    assert res.summary_frame()["nobs"].tolist() == sizes
    assert_rows(res.summary_frame().iloc[:1], fit("y1 ~ x", data).summary_frame())
    exog = data[["x"]].assign(const=1)
    model = sm_fdx.MultiGLM(data[["y1"]], exog, by=[None, data.old, data.rich])
    assert_same(model.fit("x", rng=0, n_resamples=199), res)
    assert sm_fdx.glm("y1 ~ x", data, by="old:rich").subgroups == ["0^0", "0^1", "1^0", "1^1"]


@pytest.mark.parametrize("store", [sparse.csr_matrix, lambda y: da.from_array(y, (60, 3))])
def test_subgroups_of_any_matrix_in_any_blocks(frame, counts, store):
    options = {"by": "arm", "family": "poisson", "subset": frame.index[3:]}
    expected = fit("~ x + z", frame, responses=counts, **options)
    stored = store(counts.to_numpy())
    found = fit("~ x + z", frame, fit={"block_size": 2}, responses=stored, **options)
    assert (found.resampled_statistics() == expected.resampled_statistics()).all()


def test_a_subgroup_that_cannot_be_tested_changes_nothing(rng):
    data = pd.DataFrame(
        {"block": np.arange(80) // 8, "x": np.arange(80) % 2, "y": rng.normal(size=80)}
    )
    data["odd"] = pd.Series(
        {0: "tiny", 1: "tiny"} | dict.fromkeys([8, 10, 16, 18, 24, 26], "untreated")
    )
    res = fit("y ~ x + C(block)", data, by=["all", "odd"])
    assert res.status.tolist() == ["ok", "too few rows", "term not estimable"]
    assert_rows(res.summary_frame().iloc[:1], fit("y ~ x + C(block)", data).summary_frame())


def test_subgroups_cut_blocks_of_four_to_pairs(rng):
    block, rest = np.divmod(np.arange(80), 4)
    data = pd.DataFrame({"block": block, "x": rest % 2, "sex": rest // 2, "y": rng.normal(size=80)})
    res = fit("y ~ x + C(block)", data, by="sex")
    assert "40 matched pairs" in str(res.summary())
    for sex, part in data.groupby("sex"):
        alone = fit("y ~ x + C(block)", part)
        assert res.statistic["y", sex] == pytest.approx(alone.statistic["y"])


def test_girls_and_boys_of_a_real_trial(studies):
    data = pd.read_csv(studies / "awards" / "data.csv.gz")
    formula = "Bagrut_status ~ treated + lagscore | pair"
    options = {"fit": {"cov_type": "cluster"}, "groups": "school_id", "by": ["all", "sex"]}
    table = fit(formula, data, "treated", **options).summary_frame()
    assert_allclose(table["coef"], [0.0338, -0.0011, 0.0746], atol=5e-5)
    assert_allclose(table["std_err"], [0.0385, 0.0391, 0.0439], atol=5e-5)


def test_each_formula_of_a_list_equals_its_stand_alone_fit(rng):
    data = panel(12, 10).assign(v=lambda d: d.y**2, u=lambda d: d.y.abs(), u_0=lambda d: d.y + d.x)
    data["staff"] = data.staff.mask(data.index < 4)
    formulas = ["y ~ x + staff | firm", "v ~ x | firm + year", "u ~ {y}_0 + x + C(year) | firm"]
    flips = random_flips(rng, 99, 120)
    res = fit([*formulas, "staff ~ year | firm"], data, fit={"flips": flips})
    table = res.summary_frame()
    assert table["status"].tolist() == ["ok", "ok", "ok", "term not estimable"]
    for j, formula in enumerate(formulas):
        assert_rows(table.iloc[[j]], fit(formula, data, fit={"flips": flips}).summary_frame())
    assert table["nobs"].tolist()[:3] == [116, 120, 120]


def test_one_response_in_two_formulas(frame):
    res = fit(["y1 ~ x", "y1 + y2 ~ x + z"], frame, family=dict.fromkeys(["y1", "y2"], "gaussian"))
    assert res.reject.index.tolist() == ["y1 [1]", "y1 [2]", "y2"]
    assert_rows(res.summary_frame().iloc[1:], fit("y1 + y2 ~ x + z", frame).summary_frame())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (["y1 ~ x", "y1 ~x"], {}, "duplicate response names: 'y1'"),
        (["y1 ~ x", "~ x"], {}, "must name its responses"),
        (["y1 ~ x", "y2 ~ 1 | x ~ z"], {}, "same endogenous"),
        ("y1 ~ x", {"by": ["arm", "arm"]}, "duplicate subgroups"),
        ("y1 ~ x", {"by": ["all"]}, "names no column"),
        ("y1 ~ x", {"by": "amr"}, "Did you mean 'arm'"),
    ],
)
def test_refusals(frame, formula, options, message):
    with pytest.raises(ValueError, match=message):
        sm_fdx.glm(formula, frame, **options)


@pytest.mark.parametrize("term", ["arm", "0 + arm", "C(arm, Sum)", "C(arm, Treatment('b'))"])
def test_pairwise_contrasts_in_any_coding(frame, term):
    typed = ["arm[T.b]", "arm[T.c]", "arm[T.c] - arm[T.b]", "z"]
    expected = fit("y1 + y2 ~ arm + z", frame, typed)
    res = fit(f"y1 + y2 ~ {term} + z", frame, ["pairwise(arm)", "z"])
    assert_same(res, expected)
    names = res.reject["y1"].index.tolist()
    assert names == ["arm[b] - arm[a]", "arm[c] - arm[a]", "arm[c] - arm[b]", "z"]
    assert_same(fit(f"y1 + y2 ~ {term} + z", frame, names), expected)


def test_pairwise_has_a_term_level_and_needs_a_factor(frame):
    assert fit("y1 ~ C(x)", frame, "pairwise(x)").reject.index.tolist() == [("y1", "x[1] - x[0]")]
    with pytest.raises(ValueError, match=r"write C\(x\)"):
        fit("y1 ~ x", frame, "pairwise(x)")


def test_a_contrast_may_name_the_reference_level(frame):
    for tail in ("", ":z"):
        expected = fit("y1 ~ arm * z", frame, f"arm[T.c]{tail}")
        assert_same(fit("y1 ~ arm * z", frame, f"arm[T.c]{tail} - arm[T.a]{tail}"), expected)
    with pytest.raises(ValueError, match="only the reference level"):
        fit("y1 ~ arm", frame, "arm[T.a]")
    with pytest.raises(ValueError, match="no term, column or contrast"):
        fit("y1 ~ arm", frame, "arm[b]")


@pytest.mark.parametrize(
    ("right", "test", "references", "control"),
    [
        ("arm + z", "arm", {"arm": "a"}, "arm == 'a'"),
        ("arm", "arm[T.c] - arm[T.b]", {"arm": "a"}, "arm == 'b'"),
        ("C(arm, Treatment('c'))", "arm", {"C(arm, Treatment('c'))": "c"}, "arm == 'c'"),
        ("0 + arm", "arm[c] - arm[b]", {}, "arm == 'b'"),
        ("C(arm, Sum)", "arm", {}, None),
        ("C(arm, Sum)", "arm[c] - arm[a]", {}, "arm == 'a'"),
        ("C(arm, Poly)", "C(arm, Poly).Linear", {}, None),
        ("I(z > 0)", "I(z > 0)", {"I(z > 0)": "False"}, "z <= 0"),
        ("x + z", "x", {}, "x == 0"),
        ("x + z", "z", {}, None),
        ("x + z", "Intercept", {}, None),
        ("b + c", ["b", "c"], {}, "arm == 'a'"),
        ("b + c", "c - b", {}, "arm == 'b'"),
        ("1 | b ~ x", "b", {}, "x == 0"),
    ],
)
def test_reference_levels_and_control_arms(frame, right, test, references, control):
    data = frame.assign(b=(frame.arm == "b") * 1, c=(frame.arm == "c") * 1)
    found, design = resolve_tests(test, sm_fdx.glm(f"y1 ~ {right}", data)._study.design)
    assert design.references == references
    if control is None:
        assert found[0].control is None
    else:
        assert found[0].control.tolist() == data.eval(control).tolist()
