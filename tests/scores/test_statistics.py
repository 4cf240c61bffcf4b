"""Resampled statistics against R's flipscores and against their literal definitions."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sm_fdx
from sm_fdx._scores.statistic import normal_equivalent
from tests.model import literal
from tests.model.same import assert_same, fit

DATA = Path(__file__).parents[1] / "data"
F, L = sm.families, sm.families.links
SCORES = ["studentized", "standardized", "effective"]
REFERENCE = {
    "gaussian": F.Gaussian(),
    "logit": F.Binomial(),
    "probit": F.Binomial(L.Probit()),
    "poisson": F.Poisson(),
    "gamma_log": F.Gamma(L.Log()),
}


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize("response", REFERENCE)
def test_reference_study(response, score):
    data, flips = pd.read_csv(DATA / "study.csv"), np.loadtxt(DATA / "flips.csv", delimiter=",")
    family, offset = REFERENCE[response], data["off"] if response == "poisson" else None
    options = {"flips": flips, "score": score, "alternative": "greater"}
    res = fit(f"{response} ~ x + z", data, fit=options, family=family, offset=offset)
    if score == "studentized":
        nuisance = sm.add_constant(data["z"])
        expected = literal.flipped(
            data[response], data["x"], nuisance, flips, family, offset=offset
        )
    else:
        expected = pd.read_csv(DATA / "flipscores.csv")[f"{response}:{score}"]
    assert_allclose(res.resampled_statistics()[:, 0], expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize("test", ["x", "arm"])
@pytest.mark.parametrize("groups", [None, "crossed", "inside", "around"])
@pytest.mark.parametrize("levels", [3, 32])
def test_clusters_fixed_effects_and_joint_tests(rng, levels, groups, test, score):
    n = 256
    level = np.arange(n) % 32
    data = pd.DataFrame({"x": rng.normal(size=n), "arm": rng.choice(list("abc"), n)})
    data = data.assign(g=level % levels, w=rng.uniform(0.5, 2, n), crossed=np.arange(n) % 23)
    data = data.assign(inside=np.arange(n) % 128, around=level // 2)
    y = pd.DataFrame({"normal": rng.normal(size=n), "count": rng.poisson(5, n) * 1.0})
    y[rng.random(y.shape) < 0.1] = np.nan
    families = {"normal": F.Gaussian(), "count": F.Poisson()}
    codes = data[groups].to_numpy() if groups else np.arange(n)
    flips = literal.random_flips(rng, 4, codes.max() + 1)
    model = sm_fdx.glm(
        "~ x + arm + C(g)", data, responses=y, family=families, var_weights="w", groups=groups
    )
    found = model.fit(test, flips=flips, score=score, alpha=0.5).resampled_statistics()
    design = patsy.dmatrix("x + arm + C(g)", data)
    span = design.design_info.slice(test)
    for j, name in enumerate(y):
        parts = y[name], design[:, span], np.delete(np.asarray(design), span, axis=1)
        expected = literal.flipped(
            *parts, flips[:, codes], families[name], score, codes, weights=data["w"]
        )
        assert_allclose(found[:, j], np.abs(expected), atol=1e-8)


def test_negbin_is_tested_at_the_null_models_dispersion(frame, rng):
    frame["y"] = rng.negative_binomial(2, 0.2, 60)
    flips, nuisance = literal.random_flips(rng, 30, 60), sm.add_constant(frame["z"])
    null = sm.NegativeBinomial(frame["y"], nuisance).fit(method="newton", disp=0, tol=1e-12)
    family = F.NegativeBinomial(alpha=null.params["alpha"])
    res = fit("y ~ x + z", frame, fit={"flips": flips}, family="negbin")
    expected = literal.flipped(frame["y"], frame["x"], nuisance, flips, family)
    assert_allclose(res.resampled_statistics()[:, 0], np.abs(expected), atol=1e-7)


def test_many_rows_are_summed_in_stretches(rng):
    n = 5003
    x, y = rng.normal(size=(2, n))
    flips = literal.random_flips(rng, 30, n)
    res = sm_fdx.MultiGLM(y, sm.add_constant(x)).fit("x1", flips=flips, score="effective")
    x, y = x - x.mean(), y - y.mean()
    expected = flips @ (x * y) / np.sqrt((x @ x) * (y @ y) / (n - 1))
    assert_allclose(res.resampled_statistics()[:, 0], np.abs(expected), atol=1e-9)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_alternatives_and_the_engine_see_one_matrix(frame, rng, alternative):
    flips = literal.random_flips(rng, 99, 60)
    res = fit("y1 + y2 + y3 ~ x + z", frame, fit={"flips": flips, "alternative": alternative})
    nuisance = sm.add_constant(frame["z"])
    signed = np.transpose(
        [literal.flipped(frame[y], frame["x"], nuisance, flips) for y in res.reject.index]
    )
    expected = {"two-sided": np.abs(signed), "greater": signed, "less": -signed}[alternative]
    matrix = res.resampled_statistics()
    assert_allclose(matrix, expected, atol=1e-9)
    assert_allclose(res.statistic, signed[0])
    assert_array_equal(res.pvalues, (expected >= expected[0]).mean(axis=0))
    alone = sm_fdx.fdx(matrix)
    assert res.threshold == alone.threshold
    assert_array_equal(res.pvalues_adj, alone.pvalues_adj)


def test_a_contrast_is_the_coefficient_of_another_coding(frame):
    contrast = fit("y1 + y2 ~ arm + z", frame, "arm[T.b] - arm[T.c]")
    assert_same(
        contrast, fit("y1 + y2 ~ C(arm, Treatment('c')) + z", frame, "C(arm, Treatment('c'))[T.b]")
    )


def test_a_contrast_with_a_constant_shifts_the_null(frame):
    shifted = fit("y1 ~ x + z", frame, "x = 1.5")
    assert_allclose(shifted.statistic, fit("I(y1 - 1.5 * x) ~ x + z", frame).statistic)


@pytest.mark.parametrize(
    ("term", "test"),
    [("C(arm, Treatment('b'))",) * 2, ("C(arm, Sum)", "arm"), ("arm", "arm[T.b], arm[T.c]")],
)
def test_a_joint_test_does_not_depend_on_the_coding(frame, counts, term, test):
    options = {"responses": counts, "family": "poisson"}
    assert_same(
        fit(f"~ {term} + z", frame, test, **options), fit("~ arm + z", frame, "arm", **options)
    )


def test_a_joint_test_loses_the_level_that_a_response_lacks(frame, rng):
    frame.loc[frame["arm"] == "a", "y1"] = np.nan
    flips, kept = literal.random_flips(rng, 99, 60), frame["y1"].notna()
    joint = fit("y1 + y2 ~ arm", frame, "arm", {"flips": flips})
    alone = fit("y1 ~ arm", frame[kept], "arm", {"flips": flips[:, kept]})
    assert_allclose(
        joint.resampled_statistics()[:, 0], alone.resampled_statistics()[:, 0], atol=1e-9
    )


@pytest.mark.parametrize(("formula", "test"), [("x * z", "z:x"), ("x + bs(z, 4)", "bs(z,4)")])
def test_interactions_and_splines(frame, rng, formula, test):
    flips, design = literal.random_flips(rng, 30, 60), np.asarray(patsy.dmatrix(formula, frame))
    split = 3 if test == "z:x" else 2
    expected = literal.flipped(frame["y1"], design[:, split:], design[:, :split], flips)
    res = fit(f"y1 ~ {formula}", frame, test, {"flips": flips})
    assert_allclose(res.resampled_statistics()[:, 0], np.abs(expected), atol=1e-8)


@pytest.mark.parametrize("df", [2, 3, 10, 201])
def test_chi_square_to_normal_scale(df):
    root = np.linspace(0, 37, 3001)
    assert_allclose(
        normal_equivalent(root, df), stats.norm.isf(stats.chi2.sf(root**2, df) / 2), atol=1e-8
    )
    far = normal_equivalent(np.array([40.0, 400.0, 4e6]), df)
    assert np.isfinite(far).all()
    assert far[-1] == pytest.approx(4e6)


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_a_small_one_sample_test_is_scipys_exact_one(rng, score, alternative):
    y = rng.integers(-2, 5, (9, 12)) / 10
    model = sm_fdx.glm("~ 1", pd.DataFrame(index=range(9)), responses=y)
    res = model.fit("Intercept", score=score, alternative=alternative, alpha=0.1)
    exact = stats.permutation_test(
        (np.rint(10 * y),), np.sum, permutation_type="samples", alternative=alternative
    )
    assert res.n_resamples == 2**9 - 1
    assert "all 512, enumerated" in str(res.summary())
    assert_allclose(res.pvalues, exact.pvalue)


def test_one_sample_tests_of_a_proportion(frame, rng):
    frame["hit"] = rng.random(60) < 0.8
    flips = literal.random_flips(rng, 30, 60)
    res = fit("hit ~ 1", frame, "1", {"flips": flips}, family="binomial")
    expected = literal.flipped(frame["hit"], np.ones(60), np.empty((60, 0)), flips, F.Binomial())
    assert_allclose(res.resampled_statistics()[:, 0], np.abs(expected), atol=1e-8)


@pytest.mark.parametrize("score", SCORES)
def test_ties_survive_rounding_within_and_between_responses(rng, score):
    x = np.repeat([0, 1], 5)
    y = np.array([rng.permutation(x) for _ in range(40)]).T * rng.uniform(0.1, 9, 40) + 0.3
    flips = np.array(list(itertools.product([1.0, -1.0], repeat=10)))
    res = sm_fdx.MultiGLM(y, sm.add_constant(x)).fit("x1", score=score, alpha=0.3, gamma=0.2)
    ones = np.ones((10, 1))
    exact = np.abs([literal.flipped(column, x, ones, flips, score=score) for column in y.T[:40]])
    exact = exact.T.round(6)
    assert_array_equal(res.pvalues, (exact >= exact[0]).mean(axis=0))
    assert_array_equal(res.pvalues_adj, sm_fdx.fdx(exact, alpha=0.3, gamma=0.2).pvalues_adj)


def test_score_contributions(frame, counts):
    counts = counts.astype(float).assign(flat=0.0)
    counts.iloc[:4, 1] = np.nan
    with pytest.warns(sm_fdx.FDXWarning):
        res = fit("~ x + z", frame, responses=counts, family="poisson", offset="off")
    found = res.score_contributions()
    used, a, r, maker, _ = literal.null_pieces(
        counts["g1"], sm.add_constant(frame["z"]), F.Poisson(), frame["off"]
    )
    assert_allclose(found["g1"][used], maker @ (a * frame["x"][used]) * r, atol=1e-9)
    assert (found["g1"][~used] == 0).all()
    assert found["flat"].isna().all()
    assert found.index.equals(frame.index)
    pd.testing.assert_frame_equal(res.score_contributions(["g3", "g1"]), found[["g3", "g1"]])


def test_random_flips_are_fair_and_independent():
    from sm_fdx._scores.flips import Flips

    flips = Flips(70, 19_999, seed=0)
    signs = flips.draw(np.arange(20_000)).of_units(np.arange(70))
    assert (signs[:, 0] == 1).all()
    assert np.abs(signs @ signs.T / 20_000 - np.eye(70)).max() < 5 / np.sqrt(20_000)
    some = np.array([0, 3, 4, 999, 19_999])
    assert_array_equal(flips.draw(some).sums(np.eye(70)), signs[:, some])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f[1:], "identity"),
        (lambda f: f[:, 1:], "59 columns.*60 rows"),
        (lambda f: (f + 1) / 2, "only 1 and -1"),
        (lambda f: f[0], "resamples by rows"),
    ],
)
def test_bad_flips(frame, rng, change, message):
    with pytest.raises(ValueError, match=message):
        fit("y1 ~ x", frame, fit={"flips": change(literal.random_flips(rng, 30, 60))})


def test_flips_may_cover_rows_that_are_dropped(frame, rng):
    frame.loc["s7", "z"] = np.nan
    flips = literal.random_flips(rng, 99, 60)
    whole = fit("y1 ~ x + z", frame, fit={"flips": flips})
    assert_same(whole, fit("y1 ~ x + z", frame, fit={"flips": np.delete(flips, 7, axis=1)}))
    labelled = pd.DataFrame(flips, columns=frame.index).iloc[:, ::-1]
    assert_same(whole, fit("y1 ~ x + z", frame, fit={"flips": labelled}))
