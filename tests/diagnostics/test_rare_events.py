"""The skew of rare events is not lent to responses that do not have it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sm_fdx
from sm_fdx._corrections import skew
from tests.diagnostics.simulated import corrected

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
FIT = {"gamma": 0, "rng": 0, "n_resamples": 499}


def both(data, responses, formula="~ treat", options=None, **inputs):
    model = sm_fdx.glm(formula, data, responses=responses, **inputs)
    return (model.fit("treat", skew=x, **FIT, **(options or {})) for x in ("auto", "ignore"))


def safety_table(rng, common, n=200):
    """Rare events that treatment brings on, and one more common that it prevents."""
    treat = np.arange(n) % 2
    events = pd.DataFrame(rng.random((n, 40)) < np.array([0.003, 0.02])[treat, None])
    events = events.add_prefix("rare").assign(common=np.arange(n) // 2 < np.array(common)[treat])
    data = pd.DataFrame({"treat": treat, "age": rng.normal(size=n), "pair": np.arange(n) // 2})
    return data, events.astype(int).loc[:, events.any()]


@pytest.mark.parametrize("formula", ["~ treat", "~ treat + age"])
@pytest.mark.parametrize("family", ["binomial", "poisson", "gaussian"])
@pytest.mark.parametrize("common", [(36, 12), (10, 0)])
def test_effects_on_rare_events_do_not_hide_one_on_another(rng, formula, family, common):
    res, plain = both(*safety_table(rng, common), formula, family=family)
    assert res.reject["common"]
    assert res.statistic["common"] == plain.statistic["common"]


@pytest.mark.parametrize("kind", ["counts", "amounts", "clustered"])
def test_a_common_response_is_judged_apart_where_rare_ones_are_corrected(rng, kind):
    data, events = safety_table(rng, (36, 12))
    inputs = {"family": "poisson"}
    if kind == "counts":
        events["common"] = rng.poisson(2.5 - 1.2 * data["treat"])
    elif kind == "amounts":
        events["common"], inputs = rng.normal(-0.8 * data["treat"]), {}
    else:
        inputs = {"family": "binomial", "groups": np.arange(200) // 4 * 2 + data["treat"]}
    res, plain = both(data, events, **inputs)
    assert corrected(res)
    assert res.statistic["common"] == plain.statistic["common"]
    assert res.reject["common"]


def test_common_counts_keep_the_correction_that_they_need_themselves(rng):
    data = pd.DataFrame({"treat": np.arange(100) % 2})
    size = np.where(data[["treat"]] == 1, 0.5, 20)
    common = rng.negative_binomial(size, size / (size + 50), (100, 200))
    rare = rng.poisson(0.005 + 0.04 * data[["treat"]].to_numpy(), (100, 300))
    together, plain = both(data, np.hstack([common, rare]), family="poisson")
    alone, _ = both(data, common, family="poisson")
    assert_array_equal(together.statistic[:200], alone.statistic)
    assert (together.statistic[:200] != plain.statistic[:200]).all()


@pytest.mark.parametrize("family", ["binomial", "poisson", "gaussian"])
def test_the_implied_skew_is_that_of_a_binomial_difference(rng, monkeypatch, family):
    """Twenty rows against eighty, with ten events in every response."""
    y = rng.permuted(np.tile(np.arange(100)[:, None] < 10, 200), axis=0) * 1.0
    implied, real = [], skew.implied_skew
    monkeypatch.setattr(skew, "implied_skew", lambda *x: implied.append(real(*x)) or implied[-1])
    data = pd.DataFrame({"treat": (np.arange(100) < 20) * 1.0})
    res, _ = both(data, y, options={"alternative": "less", "score": "sandwich"}, family=family)
    expected = 0.8 / np.sqrt(0.09) * (20**-2 - 80**-2) / (1 / 20 + 1 / 80) ** 1.5
    assert_allclose(implied[-1], [0, expected], atol=1e-6)
    assert corrected(res)


def test_the_common_adverse_event_of_a_real_trial_is_found(studies):
    """Event 1 has 8 cases against 25, among 27 rarer ones (the R package multcomp)."""
    data = pd.read_csv(studies / "adevent" / "data.csv.gz")
    model = sm_fdx.glm("~ group", data, responses="E*", family="binomial")
    assert model.fit("group", gamma=0, rng=0).pvalues_adj["E1"] < 0.01
