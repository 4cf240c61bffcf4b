"""The audit's yardstick is the test that it claims to be."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from audit import yardstick
from audit.case import Case
from audit.outcomes import Outcome
from audit.power import Planted
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.stats.multitest import multipletests

from tests.glm.test_leverage import DATA, STORED

FACTORS = {"nested": ["cluster"], "crossed": ["period"], "both": ["cluster", "period"]}


@pytest.mark.parametrize("stored", list(STORED[STORED["type"] != "HC3"].itertuples()))
def test_its_t_is_that_of_clubsandwich(stored):
    data = pd.read_csv(DATA / "study.csv")
    cluster = np.sqrt(2 * data.index.to_numpy()).astype(int)
    data = data.assign(cluster=cluster.astype(str), period=(data.index % 3).astype(str))
    data["w"] = 1.0 + cluster % 4
    case = Case(data, data["x"], controls=["z", *FACTORS.get(stored.model, [])])
    case.inputs |= {"groups": "cluster"} if stored.type == "CR2" else {}
    case.inputs |= {"var_weights": "w"} if stored.model == "weighted" else {}
    t = (stored.lower + stored.upper) / 2 / stored.se
    expected = 2 * stats.t.sf(abs(t), stored.df)
    assert_allclose(case.yardstick()(data[["gaussian"]]), [[expected]], rtol=1e-4)


def test_its_likelihood_ratio_is_that_of_statsmodels(rng):
    data = pd.DataFrame({"x": list("abc") * 30, "z": rng.normal(size=90)})
    data["y"] = (rng.random(90) < 0.4) * np.where(rng.random(90) < 0.1, np.nan, 1)
    full, null = (smf.logit(f"y ~ {x}", data).fit(disp=0).llf for x in ("x + z", "z"))
    case = Case(data, np.zeros(90), controls=["z"], outcome=Outcome("binary"))
    assert_allclose(case.yardstick()(data[["y"]]), [[stats.chi2.sf(2 * (full - null), 2)]], 1e-5)


def test_its_rule_is_holms(rng):
    pvalues = rng.random((20, 2)) ** 8
    expected = multipletests(pvalues.ravel(), 0.1, "holm")[0]
    assert 0 < expected.sum() < 40
    assert_array_equal(yardstick.holm(pvalues, 0.1).ravel(), expected)


def test_it_finds_two_effects_in_three_and_counts_only_where_it_holds():
    data = pd.DataFrame({"x": np.arange(40) // 4 % 2 * 1.0})
    case = Case(data, data["x"].to_numpy(), n_responses=80)
    planted = Planted.of(case)
    counts, _ = planted.power(case)
    assert planted.holds()
    assert 0.45 < counts["yardstick"] / counts["effects"] < 0.85
    assert not Planted.of(case.but(shocks=[(np.arange(40) // 4, 0.3)])).holds()
