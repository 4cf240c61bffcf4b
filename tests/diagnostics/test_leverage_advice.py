"""The leverage-adjusted score is advised where it helps, and elsewhere the warning stays."""

import numpy as np
import pandas as pd
import pytest

from tests.model.same import fit

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
ADJUSTED = {"score": "leverage-adjusted"}


def advice(res):
    return {x.code: x.advice for x in res.notices if x.kind == "error-rate"}


def test_following_the_advice_finds_effects_among_few_clusters_in_blocks(rng):
    """A CR2 t with Bonferroni's rule finds 0.75 of these effects, and the jackknife none."""
    village, shares = np.repeat(np.arange(12), 8), []
    data = pd.DataFrame({"village": village, "block": village // 4, "x": village % 2})
    for _ in range(10):
        y = rng.normal(size=(96, 40)) + 0.7 * rng.normal(size=(12, 40))[village]
        y[:, :4] += 2.3 * data[["x"]].to_numpy()
        model, options = {"responses": y, "groups": "village"}, {"alpha": 0.1, "gamma": 0}
        res = fit("~ x | block", data, fit=options | ADJUSTED, **model)
        assert "few-clusters" not in advice(res)
        shares.append(res.reject.iloc[:4].mean())
    assert np.mean(shares) >= 0.65
    usual = fit("~ x | block", data, fit={"score": "studentized"}, **model)
    assert advice(usual)["few-clusters"] == ADJUSTED


@pytest.mark.parametrize("score", [None, "studentized", "leverage-adjusted"])
@pytest.mark.parametrize(("treated", "deviation"), [(1, 1), (3, 2)])
def test_no_score_is_advised_for_a_few_variable_units(rng, score, treated, deviation):
    data = pd.DataFrame({"x": (np.arange(30) < treated) * 1})
    y = rng.normal(size=(30, 60)) * np.where(data[["x"]], deviation, 1)
    assert advice(fit("~ x", data, responses=y, fit={"score": score}))["few-units"] == {}


def test_a_few_units_like_the_others_get_no_warning(rng):
    data = pd.DataFrame({"x": (np.arange(30) < 3) * 1})
    assert not advice(fit("~ x", data, responses=rng.normal(size=(30, 60)), fit=ADJUSTED))


def test_pairs_that_missing_values_leave_are_still_warned_of(rng):
    data = pd.DataFrame({"block": np.arange(40) // 4, "x": np.arange(40) % 2})
    y = rng.normal(size=(40, 10))
    y[np.arange(40) % 4 > 1] = np.nan
    assert "split-pairs" in advice(fit("~ x | block", data, responses=y, fit=ADJUSTED))
