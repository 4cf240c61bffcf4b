"""Small levels that overlap must not join the study into one unit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sm_fdx._glm import omission
from sm_fdx._glm.groups import Groups
from tests.model.same import assert_same, fit

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
PANEL = "y ~ x | person + year"
ADJUSTED = {"score": "leverage-adjusted"}


def codes(res):
    return {x.code for x in res.notices}


@pytest.fixture
def movers(rng):
    """One person in five changes region halfway. A reform raises y in the odd regions."""
    person, year = np.divmod(np.arange(2400), 4)
    region = np.where((year > 1) & (person < 120), rng.integers(0, 30, 600)[person], person % 30)
    data = pd.DataFrame({"person": person, "year": year, "region": region})
    data["x"] = region % 2 * (year > 1)
    return data.assign(y=0.6 * data["x"] + rng.normal(size=2400), stays=person >= 120)


def test_the_default_gives_way_to_the_leverage_adjusted_score(movers):
    res = fit(PANEL, movers, groups="region")
    assert_same(res, fit(PANEL, movers, groups="region", fit=ADJUSTED))
    assert "chained-units" in codes(res)
    assert res.pvalues["y"] < 0.01


def test_very_large_factors_keep_the_jackknife(movers, monkeypatch):
    monkeypatch.setattr(omission, "FEW_LEVELS", 0)
    res = fit(PANEL, movers, groups="region")
    assert_same(res, fit(PANEL, movers, groups="region", fit={"score": "jackknife"}))
    named = fit(PANEL, movers, groups="region", fit={"score": "studentized"})
    assert {"score": "jackknife"} in [x.advice for x in named.notices]


def test_a_named_score_joins_the_chain_and_says_so(movers):
    res = fit(PANEL, movers, groups="region", fit={"score": "studentized"})
    assert [x.advice for x in res.notices if x.code == "joined-chains"] == [ADJUSTED]
    assert res.pvalues["y"] == 1


def test_each_subgroup_gets_the_score_that_it_would_get_alone(movers):
    res = fit(PANEL, movers, groups="region", by="stays")
    alone = [fit(PANEL, part, groups="region") for _, part in movers.groupby("stays")]
    assert ["chained-units" in codes(x) for x in alone] == [True, False]
    assert_allclose(res.statistic, [x.statistic["y"] for x in alone])


def test_each_subgroup_has_the_skew_correction_of_its_own_score(movers, rng):
    y = pd.DataFrame(rng.exponential(size=(2400, 25)) * (1 + 3 * movers[["x"]].to_numpy()))
    options = {"groups": "region", "fit": {"skew": "correct"}}
    res = fit(PANEL[1:], movers, responses=y, by="stays", **options)
    for level, part in movers.groupby("stays"):
        alone = fit(PANEL[1:], part, responses=y.loc[part.index], **options)
        assert_allclose(res.statistic.iloc[int(level) :: 2], alone.statistic)


def test_pairs_that_do_not_chain_still_flip_whole(rng):
    data = pd.DataFrame({"pair": np.arange(60) // 2, "x": np.arange(60) % 2})
    res = fit("y ~ x | pair", data.assign(y=rng.normal(size=60)))
    assert codes(res) & {"matched-sets", "chained-units"} == {"matched-sets"}


@pytest.mark.parametrize("score", [None, "sandwich", "jackknife"])
def test_a_response_of_one_cluster_has_no_say_in_the_skew(rng, score):
    data = pd.DataFrame({"x": rng.normal(size=200), "site": np.arange(200) // 5})
    y = pd.DataFrame(rng.exponential(size=(200, 25))).add_prefix("y")
    options = {"groups": "site", "fit": {"score": score, "skew": "correct"}}
    more = fit("~ x", data, responses=y.assign(lone=y["y0"].where(data["site"] == 0)), **options)
    assert_allclose(more.statistic[:25], fit("~ x", data, responses=y, **options).statistic)


def test_many_members_are_summed_as_few_are(rng):
    labels, values = rng.integers(1, 300, 20_000), rng.normal(size=(2, 3, 20_000))
    groups = Groups(labels)
    assert_allclose(groups.sum(values), values @ (labels[:, None] == np.arange(300)))
    assert_allclose(groups.firsts, np.unique(labels, return_index=True)[1])
