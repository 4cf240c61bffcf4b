import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

import sm_fdx
from tests.model.literal import random_flips
from tests.model.same import assert_identical, fit


@pytest.fixture
def model(frame, rng):
    y = rng.normal(size=(60, 80)) + np.outer(frame["x"], np.arange(80) < 30) * 1.2
    return sm_fdx.glm("~ x + z + arm", frame, responses=y)


def test_the_summary_frame_has_the_promised_columns(model):
    res = model.fit("x", rng=0)
    table = res.summary_frame()
    assert " ".join(table) == (
        "coef std_err ci_lower ci_upper statistic pvalue pvalue_adj reject nobs status"
    )
    assert_allclose(table[["ci_lower", "ci_upper"]], res.conf_int())
    assert_allclose(table["coef"], res.params.loc["x"])
    assert (res.reject == (res.pvalues_adj <= 0.05)).all()
    assert (res.reject == (res.statistic.abs() > res.threshold)).all()


def test_adjust_refits_nothing(model, monkeypatch):
    changes = [{"alpha": 0.2}, {"gamma": 0.3}, {"gamma": 0, "method": "sequential"}]
    changes += [{"method": "approximate"}, {"method": "certified"}]
    res = model.fit("x", rng=0, n_resamples=199)
    expected = [model.fit("x", rng=0, n_resamples=199, **change) for change in changes]
    monkeypatch.delattr("sm_fdx._run.models.fit_glm")
    for change, fresh in zip(changes, expected, strict=True):
        assert_identical(res.adjust(**change), fresh)
    assert_identical(res.adjust(gamma=0.3).adjust(gamma=0.1), res)


def test_compare_uses_the_same_resamples(model):
    res = model.fit("x", rng=0, gamma=0.2)
    table = res.compare()
    assert table[["guarantee", "assumptions"]].map(len).min(axis=None) > 0
    counts = table["rejections"]
    assert counts.iloc[0] == res.reject.sum()
    assert counts.filter(like="maxT").min() == res.adjust(gamma=0).reject.sum()
    assert counts.filter(like="Holm").item() == multipletests(res.pvalues, 0.05, "holm")[0].sum()


def test_max_false_takes_pairs_responses_and_masks(model):
    res = model.fit(["x", "arm"], rng=0)
    best = res.statistic.abs().nlargest(5).index
    assert res.max_false(best) == res.max_false(best[0]) == 0
    assert res.max_false(best[0][0]) == 1
    assert res.max_false(res.reject) == res.max_false() == res.reject.sum() // 10
    with pytest.raises(KeyError, match="'nobody'"):
        res.max_false(["nobody"])


@pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
@pytest.mark.parametrize("groups", [None, "site"])
def test_simultaneous_intervals_are_a_wild_bootstrap_of_the_largest_t(frame, rng, groups):
    codes = frame[groups].to_numpy() if groups else np.arange(60)
    flips = random_flips(rng, 99, codes.max() + 1)
    options = {"flips": flips, "cov_type": "cluster" if groups else "HC0"}
    res = fit("y1 + y2 ~ arm + z", frame, "arm", options, groups=groups)
    exog = np.column_stack([pd.get_dummies(frame["arm"], dtype=float)[["b", "c"]], frame["z"]])
    exog = sm.add_constant(exog)
    inverse, member = np.linalg.pinv(exog), codes == np.arange(codes.max() + 1)[:, None]

    def regress(y):
        residual = y - exog @ inverse @ y
        parts = (inverse[1:3, None] * residual.T) @ member.T
        return (inverse @ y)[1:3], np.sqrt((parts**2).sum(axis=2)), residual

    coef, error, residual = regress(frame[["y1", "y2"]].to_numpy())
    draws = (regress(f[codes, None] * residual) for f in flips[1:])
    critical = np.sort([np.abs(b / s).max() for b, s, _ in draws])[89]
    found = res.conf_int(0.1, simultaneous=True)
    assert found.index.tolist() == [(y, f"arm[T.{k}]") for y in ("y1", "y2") for k in "bc"]
    assert_allclose(found[0], (coef - critical * error).T.ravel())
    assert_allclose(found[1], (coef + critical * error).T.ravel())
    if groups:
        # So few clusters get CR2 errors by default, which then take the place of the plain ones.
        res = fit("y1 + y2 ~ arm + z", frame, "arm", {"flips": flips}, groups=groups)
        longer = res.bse.loc[["arm[T.b]", "arm[T.c]"]].to_numpy()
        assert (longer > error).all()
        limits = res.conf_int(0.1, simultaneous=True)
        assert_allclose(limits[1], (coef + critical * longer).T.ravel())


@pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
def test_every_table_labels_its_subgroups_rightly(frame):
    data, test = frame.assign(half=np.where(frame["site"] < 6, "lo", "hi")), ["arm", "x"]
    formula, options = "y1 + y2 + y3 ~ x + arm", {"cov_type": "HC2"}
    res = fit(formula, data, test, options, by="half")
    assert res.cov_type == "HC2"
    for half, rows in data.groupby("half"):
        alone = fit(formula, rows, test, options)
        for get in (
            lambda x: x.summary_frame()[["coef", "std_err", "ci_lower", "statistic", "nobs"]],
            lambda x: x.conf_int(),
            lambda x: x.params.T,
            lambda x: x.control_mean,
            lambda x: x.df_resid,
            lambda x, rows=rows: x.score_contributions().loc[rows.index].T,
        ):
            found, expected = get(res).xs(half, level=-1), get(alone)
            assert found.index.tolist() == expected.index.tolist()
            assert_allclose(found, expected, atol=1e-9)
        assert (alone.df_resid == len(rows) - 4).all()
    one = res.score_contributions(("y2", "arm", "lo"))
    pd.testing.assert_frame_equal(one, res.score_contributions()[one.columns])
    assert one.columns.tolist() == [("y2", f"arm[T.{k}]", "lo") for k in "bc"]
    assert_allclose(res.resampled_statistics()[0], res.statistic.abs())
