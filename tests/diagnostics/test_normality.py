"""Rotation is checked against other groupings of the samples."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import sm_fdx
from sm_fdx import counts

QUICK = {"rng": 0, "n_resamples": 199, "n_jobs": 1}
ROTATED = {"score": "half-moderated", "resampling": "rotation", **QUICK}
pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")


def warning(res):
    return next((x for x in res.notices if x.code in ("not-normal", "lopsided-rotation")), None)


def genotypes(rng, n, m=600):
    """Half of the responses sit at one of two levels, which has nothing to do with any design."""
    return rng.normal(rng.normal(0, 100, m), 1, (n, m)) + 40 * (rng.random((n, m)) < 0.5) * (
        np.arange(m) % 2
    )


def design(n):
    place = np.arange(n)
    columns = {"x": place % 2, "pair": place // 2, "arm": place % 3, "half": 2 * place // n}
    return pd.DataFrame(columns | {"age": np.cos(place), "dose": 3.0 ** (place // 2 % 3)})


DESIGNS = [
    (8, "~ x", "x", None, "permutation"),
    (8, "~ x + half", "x", None, "permutation"),
    (8, "~ x + age", "x", None, "sign-flip"),
    (6, "~ x", "x", None, None),
    (6, "~ x + C(pair)", "x", None, None),
    (9, "~ C(arm)", "C(arm)", None, "permutation"),
    (12, "~ C(arm)", "C(arm)[T.1]", None, "sign-flip"),
    (7, "~ dose", "dose", None, "permutation"),
    (16, "~ x", "x", "half", "permutation"),
]


@pytest.mark.parametrize(("n", "formula", "test", "by", "remedy"), DESIGNS)
def test_two_states_are_warned_of_with_the_remedy_of_the_design(rng, n, formula, test, by, remedy):
    res = sm_fdx.glm(formula, design(n), responses=genotypes(rng, n), by=by).fit(test, **ROTATED)
    assert warning(res).kind == "error-rate"
    assert warning(res).advice.get("resampling") == remedy


def test_huge_effects_do_not_set_it_off(rng):
    warned = 0
    for (n, formula, test, by, _), gaps in itertools.product(DESIGNS, (0, 0.1)):
        data = design(n)
        moved = data["arm"] == 1 if "arm" in test else data[test]
        y = rng.normal(size=(n, 300)) + np.outer(
            moved, rng.normal(0, 40, 300) * (np.arange(300) % 2)
        )
        y[rng.random(y.shape) < gaps] = np.nan
        warned += bool(warning(sm_fdx.glm(formula, data, responses=y, by=by).fit(test, **ROTATED)))
    # At most 5% of these 18 are expected, which gives over three once in a hundred times.
    assert warned <= 3


def test_three_a_group_are_told_what_a_meaningless_grouping_gives(rng):
    data, y = design(6), rng.normal(size=(6, 40))
    others = [[0, 1, 2], [0, 1, 3], [0, 1, 4], [0, 2, 3], [0, 2, 5]]
    for k, rows in enumerate([*others, others[0], others[0]]):
        y[rows, k] += 1000
    res = sm_fdx.glm("~ x", data, responses=y).fit("x", resampling="rotation", **QUICK)
    lists = [
        (stats.ttest_ind(y[[0, *rows]], np.delete(y, [0, *rows], axis=0)).pvalue < 0.05 / 40).sum()
        for rows in itertools.combinations(range(1, 6), 2)
        if rows != (2, 4)
    ]
    listing, tried, most = map(int, re.findall(r"\d+", warning(res).text))
    assert (tried, most) == (len(lists), max(lists))
    assert abs(listing - np.count_nonzero(lists)) <= 1


def test_it_serves_the_residual_method_and_fitted_results(rng):
    data, y = design(8), pd.DataFrame(genotypes(rng, 8, 80)).add_prefix("y")
    res = sm_fdx.glm("~ x", data, responses=y).fit("x", method="residual", **QUICK)
    assert warning(res).advice["method"] == "single-step"
    fits = {name: smf.ols("y ~ x", data.assign(y=own)).fit() for name, own in y.items()}
    assert warning(sm_fdx.from_results(fits).fit("x", **ROTATED)).code == "not-normal"


def test_a_count_model_chooses_again_only_what_it_chose(rng):
    off = (rng.random((8, 800)) < 0.5) & (np.arange(800) % 5 == 0)
    mean = rng.lognormal(7, 2, 800) * np.where(off, 0.02, 1)
    table = rng.negative_binomial(30, 30 / (30 + mean))
    model = counts.glm("~ x", design(8), responses=table)
    res, permuted = model.fit("x", **QUICK), model.fit("x", resampling="permutation", **QUICK)
    assert warning(res) is None
    assert "remedy-applied" in [x.code for x in res.notices]
    pd.testing.assert_frame_equal(res.summary_frame(), permuted.summary_frame())
    for named in ({"resampling": "rotation"}, {"method": "residual"}):
        assert warning(model.fit("x", **named, **QUICK)).advice["resampling"] == "permutation"


@pytest.mark.parametrize("skewed", [False, True])
def test_pairs_whose_differences_are_skewed(rng, skewed):
    """Swapping the rows of pairs makes the differences symmetric, so no regrouping shows this."""
    pairs = pd.DataFrame({"x": np.arange(50) % 2, "pair": np.arange(50) // 2})
    noise = rng.exponential(size=(50, 200)) - 1 if skewed else rng.normal(size=(50, 200))
    model = sm_fdx.glm("~ x + C(pair)", pairs, responses=noise * (1 + 3 * pairs[["x"]].to_numpy()))
    res = model.fit("x", resampling="rotation", **QUICK)
    assert any(x.code == "skew" for x in res.notices) == skewed
