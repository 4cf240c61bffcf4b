"""Data as they come give the result of clean data, or an error that names the cause."""

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import sparse
from statsmodels.tools.sm_exceptions import MissingDataError

import sm_fdx
from tests.model.literal import random_flips
from tests.model.same import assert_identical, assert_same, fit


def test_each_response_equals_its_stand_alone_fit(frame, rng):
    frame.loc[["s1", "s8"], "y1"] = frame.loc[["s2", "s9", "s30"], "y2"] = np.nan
    flips = random_flips(rng, 199, 60)
    res = fit("y1 + y2 + y3 ~ x + z", frame, fit={"flips": flips}, var_weights="w")
    for j, name in enumerate(["y1", "y2", "y3"]):
        kept = frame[name].notna()
        alone = fit(f"{name} ~ x + z", frame[kept], fit={"flips": flips[:, kept]}, var_weights="w")
        assert_allclose(
            res.resampled_statistics()[:, j], alone.resampled_statistics()[:, 0], atol=1e-9
        )
        assert_allclose(res.bse[name], alone.bse[name])
    assert res.nobs.tolist() == [58, 57, 60]


@pytest.mark.parametrize("column", ["z", "arm", "w", "off"])
def test_one_row_mask_trims_everything(frame, column):
    frame.loc[["s3", "s40"], column] = np.nan
    frame.loc["s3", "site"] = np.nan

    def run(data):
        inputs = {"groups": data["site"].to_numpy(), "var_weights": data["w"], "offset": "off"}
        return fit("y1 + y2 ~ x + z + arm", data, **inputs)

    assert_same(run(frame), run(frame.drop(["s3", "s40"])))
    assert "2 rows left out" in str(run(frame).summary())


def test_pandas_inputs_are_aligned_by_label(frame, counts):
    names = {"offset": "off", "var_weights": "w", "groups": "site"}
    shuffled = {
        k: frame[v].sample(frac=1, random_state=i) for i, (k, v) in enumerate(names.items())
    }
    expected = fit("~ x", frame, responses=counts, **names)
    assert_same(fit("~ x", frame, responses=counts.iloc[::-1], **shuffled), expected)
    model = sm_fdx.MultiGLM(counts.iloc[::-1], sm.add_constant(frame[["x"]]), **shuffled)
    assert_same(model.fit("x", rng=0, n_resamples=199), expected)


@pytest.mark.parametrize("argument", ["responses", "offset", "var_weights", "groups"])
def test_unmatched_labels_are_named(frame, counts, argument):
    given = {"responses": counts, argument: frame["w"].rename({"s4": "t4"})}
    with pytest.raises(ValueError, match=f"{argument}.*lacks 's4'.*data lack 't4'"):
        sm_fdx.glm("~ x", frame, **given)


def test_duplicate_row_labels_work_unless_they_must_be_matched(frame, counts):
    twice, repeated = (table.set_axis(np.arange(60) // 2) for table in (frame, counts))
    assert_same(fit("~ x", twice, responses=repeated), fit("~ x", frame, responses=counts))
    with pytest.raises(ValueError, match="duplicate labels"):
        sm_fdx.glm("~ x", twice, responses=repeated.iloc[::-1])


BAD = {
    "all zero": lambda y: y * 0,
    "constant": lambda y: y * 0 + 3,
    "all missing": lambda y: y * np.nan,
    "infinite values": lambda y: y.where(y.index != "s1", np.inf),
    "negative values": lambda y: y - 3,
    "not numeric": lambda y: y.astype(object).where(y.index != "s1", "oops"),
    "too few rows": lambda y: y.where(y.index.isin(["s0", "s1", "s2"])) + np.arange(60),
    "term not estimable": lambda y: y.where(np.arange(60) % 2 == 0),
    "values too large or small": lambda y: y * 1e200,
}


@pytest.mark.parametrize("family", ["poisson", "negbin", "tweedie"])
def test_bad_responses_get_a_status_and_change_nothing(frame, counts, family):
    bad = pd.DataFrame({name: make(counts["g0"].astype(float)) for name, make in BAD.items()})
    mixed = pd.concat([bad.iloc[:, :4], counts, bad.iloc[:, 4:]], axis=1)
    with pytest.warns(sm_fdx.FDXWarning) as caught:
        res = fit("~ x + z", frame, responses=mixed, family=family)
    assert len(caught) == 1
    assert caught[0].filename.endswith("same.py")
    table = res.summary_frame().loc[list(BAD)]
    assert table["status"].tolist() == list(BAD)
    assert all(repr(name) in str(caught[0].message) for name in BAD)
    assert table[["statistic", "pvalue", "pvalue_adj"]].isna().all(axis=None)
    assert not table["reject"].any()
    assert res.resampled_statistics().shape == (200, 8)
    assert_identical(res, fit("~ x + z", frame, responses=counts, family=family))


@pytest.mark.parametrize(
    ("family", "make", "status"),
    [
        ("binomial", lambda d: 100 * (d["y2"] > 0), r"values outside \[0, 1\]; code a binary"),
        (sm.families.Gamma(sm.families.links.Log()), lambda d: d["x"], "values not positive"),
        ("gaussian", lambda d: 1e6 + 3 * d["z"], "perfect null fit"),
        ("poisson", lambda d: np.exp(d["z"]), "perfect null fit"),
        ("binomial", lambda d: d["z"] > 0, "perfect null fit"),
    ],
)
def test_responses_that_the_family_or_the_null_model_rules_out(frame, family, make, status):
    frame["odd"] = make(frame)
    with pytest.warns(sm_fdx.FDXWarning, match=f"not tested .{status}.*'odd'"):
        res = fit("y1 + odd ~ x + z", frame, family={"y1": "gaussian", "odd": family})
    assert_identical(res, fit("y1 ~ x + z", frame))


def test_nothing_to_test_is_an_error_with_the_reasons(frame):
    with pytest.raises(ValueError, match=r"no hypothesis can be tested.*negative values.*'y1'"):
        fit("y1 + y2 ~ x", frame, family="poisson")


@pytest.mark.parametrize(
    ("argument", "value"),
    [("exposure", 0), ("exposure", -1), ("var_weights", -1), ("offset", np.inf), ("trials", -1)],
)
def test_impossible_inputs_name_their_column_and_row(frame, counts, argument, value):
    frame["size"] = 500.0
    family = "binomial" if argument == "trials" else "poisson"
    matrix = pd.DataFrame(500.0 if argument == "trials" else 1.0, counts.index, counts.columns)
    frame.loc["s6", "size"] = matrix.loc["s6", "g2"] = value
    with pytest.raises(ValueError, match=f"{argument} 'size' must be finite.*row 's6'"):
        sm_fdx.glm("~ x", frame, responses=counts, family=family, **{argument: "size"})
    with pytest.warns(sm_fdx.FDXWarning, match=f"1 not tested .*{argument}.*'g2'"):
        fit("~ x", frame, responses=counts, family=family, **{argument: matrix})


@pytest.mark.parametrize(
    ("make", "success"),
    [
        (lambda hit: hit, "True"),
        (lambda hit: hit.astype("boolean"), "True"),
        (lambda hit: hit.map({False: "ill", True: "well"}), "well"),
        (lambda hit: pd.Categorical.from_codes(hit * 1 + 1, ["unused", "low", "high"]), "high"),
    ],
)
def test_true_or_the_second_level_is_success(frame, make, success):
    frame["number"] = (frame["y1"] > 1) * 1.0
    frame["coded"] = make(frame["y1"] > 1)
    frame.loc["s2", "number"] = np.nan
    frame["coded"] = frame["coded"].where(frame["number"].notna())
    res = fit("coded ~ x", frame, family="binomial")
    assert_same(res, fit("number ~ x", frame, family="binomial"))
    assert f"Success (coded 1) is {success} in 'coded'" in str(res.summary())


def storages(data):
    yield data.convert_dtypes()
    yield data.convert_dtypes(dtype_backend="pyarrow")
    yield data.astype(object)
    yield data.convert_dtypes().astype(object)
    yield data.astype({"arm": "category", "site": "category"})
    yield pl.from_pandas(data.convert_dtypes())
    yield {name: column.to_numpy() for name, column in data.items()}


@pytest.mark.parametrize("gaps", [False, True])
def test_every_storage_type_gives_the_same_result(frame, counts, gaps):
    data = frame.assign(flag=frame["y3"] > 0, count=counts["g0"]).reset_index(drop=True)
    if gaps:
        for row, column in enumerate(["z", "arm", "site", "flag", "count", "w", "x"]):
            data[column] = data[column].where(data.index != row)
    formula = "y1 + np.log1p(count) + count ~ x + z + arm + C(site) + flag"
    expected = fit(formula, data, var_weights="w")
    for stored in storages(data):
        found = fit(formula, stored, var_weights="w")
        assert_same(found, expected)
        assert len(found.params) == len(expected.params)
    assert "C(site)[T.2]" in fit(formula, data.convert_dtypes()).params.index


def test_small_integer_types_do_not_overflow(frame):
    small = frame.assign(age=np.arange(20, 80, dtype=np.int8))
    assert_same(*(fit("y1 ~ x + I(age**2)", d) for d in (small, small.astype({"age": float}))))


@pytest.mark.parametrize(
    "term",
    ["standardize(z)", "center(z)", "bs(z, 4)", "cr(z, 3)", "standardize(np.log(w))", "I(z > 0)"],
)
def test_a_transform_loses_only_the_incomplete_row(frame, term):
    frame.loc["s9", ["z", "w"]] = np.nan, -1
    res = fit(f"y1 ~ x + {term}", frame)
    expected = smf.ols(f"y1 ~ x + {term}", frame.drop("s9")).fit()
    assert res.nobs["y1"] == 59
    assert res.params.loc["x", "y1"] == pytest.approx(expected.params["x"])


def test_a_formula_may_fill_in_missing_values_itself(frame):
    frame.loc[["s1", "s2", "s3", "s4", "s5"], "z"] = np.nan
    assert fit("y1 ~ x + z.fillna(0) + z.isna()", frame).nobs["y1"] == 60


def test_unused_levels_and_redundant_columns_are_tolerated(frame):
    expected = fit("y1 + y2 ~ x + arm + z", frame)
    frame["arm"] = pd.Categorical(frame["arm"], ["none", "a", "b", "unused", "c"])
    res = fit("y1 + y2 ~ x + arm + z + I(2 * z) + one", frame.assign(one="same"))
    assert_same(res, expected)
    assert_allclose(res.params.loc["arm[T.c]"], expected.params.loc["arm[T.c]"])
    assert res.params.loc[["z", "I(2 * z)"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("formula", "test", "message"),
    [
        ("x + I(1 - x)", "x", "'x' cannot be estimated"),
        ("x + one", "one", "'one' cannot be tested: it has one level"),
        ("x + arm", "amr", "Did you mean 'arm'.*terms are 'Intercept', 'arm', 'x'"),
        ("x + arm", "arm[T.b] - arm[T.d]", r"columns are.*'arm\[T.c\]'"),
        ("x", ["x", "x"], "twice"),
        ("x + agee", "x", "'agee' is not a column"),
        ("x + when", "x", "'when' holds datetime"),
        ("x + spoilt", "x", "'spoilt' holds numbers beside 'n/a'"),
        ("x + I(1 / x)", "x", r"'I\(1 / x\)' is infinite in row 's0'"),
        ("x + g-1", "x", 'write Q."g-1"'),
        ("x + left insula", "x", "Q"),
        ("x + twin", "x", "duplicate columns named 'twin'"),
        ("x + empty", "x", "no complete row is left: 'empty'"),
        ("x + offset(z)", "x", "use the argument offset"),
        ("x + (z", "x", "cannot read the formula"),
    ],
)
def test_errors_name_the_cause(frame, formula, test, message):
    data = frame.assign(one="same", when=pd.date_range("2020", periods=60), empty=np.nan)
    data["spoilt"] = frame["z"].astype(str).where(frame.index != "s4", "n/a")
    data[["g", "g-1", "left insula", "twin", "other"]] = frame[list("zwzzw")].to_numpy()
    with pytest.raises(ValueError, match=message):
        fit(f"y1 ~ {formula}", data.rename(columns={"other": "twin"}), test)


def test_odd_names_come_back_unchanged(frame):
    names = ["HLA-A", "7SK", "left insula", "C", "5'UTR", "class"]
    data = frame.assign(I=frame["z"], Q=frame["w"], np=frame["off"])
    data[names] = frame[["y1", "y2", "y3"] * 2].to_numpy() + np.arange(6)
    I = 3  # noqa: E741, F841
    right = "x + C(arm) + I(I**2) + Q('Q') + np.exp(np)"
    res = fit(f"{' + '.join(names)} ~ {right}", data)
    assert res.reject.index.tolist() == res.params.columns.tolist() == names
    assert_same(res, fit(f"~ {right}", data, responses=names))
    assert fit('Q("HLA-A") + `7SK` ~ x', data).reject.index.tolist() == names[:2]
    for name, code in ((2, "Q(2)"), ("Sepal.Length",) * 2, ("\N{MICRO SIGN}g",) * 2):
        renamed = frame.rename(columns={"z": name})
        assert_same(fit(f"y1 ~ x + center({code})", renamed), fit("y1 ~ x + z", frame))


def test_names_in_any_container_and_text_in_an_array(frame):
    names = {"y2": "gaussian", "y1": "gaussian"}
    for given in (names.keys(), pd.Series(list(names)), np.array(list(names)), pd.Index(names)):
        assert sm_fdx.glm("~ x", frame, responses=given).endog_names == ["y2", "y1"]
    text = np.where(frame["y1"] > 1, "yes", "no")
    assert_same(fit("~ x", frame, responses=text), fit("I(y1 > 1) ~ x", frame))


def test_twenty_thousand_names_on_the_left(frame, rng):
    names = [f"gene_{j}" for j in range(20_000)]
    data = frame.join(pd.DataFrame(rng.normal(size=(60, 20_000)), frame.index, names))
    assert sm_fdx.glm(" + ".join(names) + " ~ x", data).endog_names == names


@pytest.mark.parametrize(
    ("formula", "responses", "message"),
    [
        ("y1 + y1 ~ x", None, "duplicate response names: 'y1'"),
        ("y1 - y2 ~ x", None, r"write I\(y1 - y2\)"),
        ("~ x", None, "no responses"),
        ("y1 ~ x", ["y2"], "not both"),
        ("~ x", ["y1", "y4"], "no column matches 'y4'"),
        ("~ x", "gene_*", "no column matches"),
        ("~ x", np.zeros((7, 60)), "transpose"),
    ],
)
def test_bad_responses_arguments(frame, formula, responses, message):
    with pytest.raises(ValueError, match=message):
        sm_fdx.glm(formula, frame, responses=responses)


def test_five_outcomes_four_arms_own_baselines_and_families(rng):
    n, names = 200, ["a", "b-1", "c", "d", "e"]
    data = pd.DataFrame({"arm": np.arange(n) % 5, "age": rng.normal(size=n)})
    for name in names:
        base = rng.normal(size=n)
        data[name], data[f"{name}_base"] = base + rng.normal(size=n), base
    data[["e", "e_base"]] = data[["e", "e_base"]] > 0
    data.loc[:9, "c_base"] = np.nan
    families = dict.fromkeys(names, "gaussian") | {"e": sm.families.Binomial()}
    tests, flips = [f"C(arm)[T.{k}]" for k in range(1, 5)], random_flips(rng, 99, n)
    formula = "~ C(arm) + age + {y}_base"
    res = fit(formula, data, tests, {"flips": flips}, responses="[a-e]*", family=families)
    assert res.reject.index.tolist() == [(name, test) for name in names for test in tests]
    assert res.reject.index.names == ["response", "term"]
    for name in names:
        own = f"Q('{name}') ~ C(arm) + age + Q('{name}_base')"
        alone = fit(own, data, tests, {"flips": flips}, family=families[name])
        columns = ["coef", "std_err", "statistic", "pvalue", "nobs"]
        assert_allclose(res.summary_frame().loc[name, columns], alone.summary_frame()[columns])
    with pytest.raises(ValueError, match="'age_base' is not a column"):
        sm_fdx.glm("age + arm ~ {y}_base", data)
    with pytest.raises(ValueError, match="family has no entry for 'c'"):
        sm_fdx.glm("a + c ~ age", data, family={"a": "gaussian"})


def test_a_bad_baseline_stops_only_its_own_response(frame):
    data = frame.assign(y1_0=frame["w"], y2_0=np.nan, y3_0=frame["x"])
    with pytest.warns(sm_fdx.FDXWarning):
        res = fit("y1 + y2 + y3 ~ x + np.log({y}_0)", data)
    assert res.status.tolist() == ["ok", "all missing", "infinite covariate"]
    assert_same(fit("y1 ~ x + np.log({y}_0)", data), fit("y1 ~ x + np.log(w)", data))
    assert res.statistic["y1"] == fit("y1 ~ x + np.log({y}_0)", data).statistic["y1"]


def test_listwise_and_raise(frame):
    frame.loc["s1", "y1"] = frame.loc["s2", "y2"] = frame.loc["s3", "z"] = np.nan
    formula = "y1 + y2 ~ x + standardize(z)"
    assert_same(fit(formula, frame, missing="listwise"), fit(formula, frame.dropna()))
    with pytest.raises(MissingDataError, match="response 'y1', 'y2'"):
        sm_fdx.glm(formula, frame, missing="raise")
    with pytest.raises(ValueError, match="covariate 'z'"):
        sm_fdx.glm("y3 ~ z", frame, missing="raise")


def test_subset_applies_to_every_input(frame, counts):
    mask = frame["arm"] != "a"
    inputs = {"responses": counts.to_numpy(), "offset": frame["off"].to_numpy(), "groups": "site"}
    part = {"responses": counts[mask], "offset": "off", "groups": "site"}
    expected = fit("~ x + arm + center(z)", frame[mask], **part)
    for subset in (mask, mask.iloc[::-1], mask.tolist(), mask.to_numpy(), frame.index[mask]):
        res = fit("~ x + arm + center(z)", frame, subset=subset, **inputs)
        assert_allclose(res.params, expected.params)
        assert_same(res, expected)
    numbered = frame.set_axis(range(100, 160))
    assert_same(fit("y1 ~ x", numbered, subset=range(100, 130)), fit("y1 ~ x", frame.iloc[:30]))


def test_eval_env(frame):
    def double(values):
        return 2 * values

    outside = frame["z"].iloc[::-1]
    expected = fit("y1 ~ x + I(2 * z)", frame).params.to_numpy()
    names = {"double": double, "outside": outside}
    for env in (None, 0, 1, names, patsy.EvalEnvironment([names])):
        model = sm_fdx.glm("y1 ~ x + double(outside)", frame, eval_env=env)
        assert_allclose(model.fit("x", n_resamples=99).params, expected)
    with pytest.raises(ValueError, match="'double'"):
        sm_fdx.glm("y1 ~ double(z)", frame, eval_env={})


def test_sparse_mapped_and_masked_responses(frame, counts, tmp_path):
    dense = counts.to_numpy()
    np.save(tmp_path / "y.npy", dense.astype(np.int32))
    expected = fit("~ x", frame, responses=dense, family="poisson")
    for responses in (
        sparse.csr_matrix(dense),
        sparse.coo_array(dense),
        counts.astype(pd.SparseDtype(int, 0)),
        np.load(tmp_path / "y.npy", mmap_mode="r"),
        pl.DataFrame(dense),
        dense.tolist(),
    ):
        assert_same(fit("~ x", frame, responses=responses, family="poisson"), expected)
    masked = np.ma.masked_equal(dense, 3)
    assert fit("~ x", frame, responses=masked).nobs.tolist() == masked.count(axis=0).tolist()


def test_the_users_data_are_neither_changed_nor_needed_again(frame, counts):
    y, before = counts.to_numpy(dtype=float, copy=True), frame.copy()
    res = fit("~ x + z", frame, responses=y, family="poisson", offset="off")
    pd.testing.assert_frame_equal(frame, before)
    assert (y == counts.to_numpy()).all()
    matrix = res.resampled_statistics()
    y[:], frame["z"], frame["off"] = 1, 0, 0
    assert (res.resampled_statistics() == matrix).all()


def test_a_file_that_changes_after_the_fit_is_noticed(frame, counts, tmp_path):
    mapped = np.lib.format.open_memmap(tmp_path / "y.npy", "w+", float, counts.shape)
    mapped[:] = counts
    res = fit("~ x", frame, responses=mapped)
    mapped[3, 3] += 1
    with pytest.raises(RuntimeError, match="changed since"):
        res.adjust(gamma=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 5}, "alpha must be"),
        ({"gamma": 1}, "gamma must be"),
        ({"score": "robust"}, "score must be one of"),
        ({"alternative": "both"}, "alternative must be"),
        ({"alternative": "less", "test": "arm"}, "joint test is two-sided"),
        ({"n_resamples": 0}, "n_resamples must be"),
        ({"cov_type": "cluster"}, "needs groups"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"method": "stepdown"}, "method must be"),
    ],
)
def test_bad_options(frame, options, message):
    with pytest.raises(ValueError, match=message):
        sm_fdx.glm("y1 ~ x + arm", frame).fit(**{"test": "x", **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "poison"}, "Did you mean 'poisson'"),
        ({"exposure": "w"}, "needs the log link"),
        ({"trials": "w"}, "needs the binomial family"),
        ({"offset": "of"}, "offset='of'.*Did you mean 'off'"),
        ({"offset": np.ones(59)}, "59 rows"),
        ({"offset": np.ones((60, 3))}, "3 columns for 1 response"),
    ],
)
def test_bad_model_arguments(frame, options, message):
    with pytest.raises(ValueError, match=message):
        sm_fdx.glm("y1 ~ x", frame, **options)
