"""Outcomes that are not what a family expects, and models that go by other names."""

import textwrap

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import sm_fdx

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")


def fit(formula, data, **model):
    return sm_fdx.glm(formula, data, **model).fit("x", n_resamples=99, rng=0)


@pytest.fixture(scope="module")
def reads():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.arange(60) % 2, "total": rng.integers(10, 200, 60)})
    data["hits"] = rng.binomial(data.total, 0.03 + 0.03 * data.x)
    return data.assign(share=data.hits / data.total)


def test_shares_beside_trials_get_a_status_and_counts_do_not(reads):
    rng = np.random.default_rng(1)
    wrong = {"share": reads.share, "rounded": reads.share.round(2)}
    wrong |= {"percent": (100 * reads.share).round(1), "nearly_all": (reads.index > 2) * 1.0}
    right = {"hits": reads.hits, "rare": (reads.index % 11 == 0) * 1}
    right["divided"] = reads.hits * rng.uniform(0.5, 1, 60)
    table = pd.DataFrame(wrong | right).mask(reads.x.eq(0) & (reads.index == 8), axis=0)
    res = fit("~ x", reads, responses=table, family="binomial", trials="total")
    assert (res.status[list(wrong)] == "shares, not successes").all()
    assert (res.status[list(right)] == "ok").all()


def test_the_advice_for_shares_gives_the_counts_results(reads):
    with pytest.raises(ValueError, match="totals as var_weights"):
        fit("share ~ x", reads, family="binomial", trials="total")
    advised = fit("share ~ x", reads, family="binomial", var_weights="total")
    counted = fit("hits ~ x", reads, family="binomial", trials="total")
    np.testing.assert_allclose(advised.params, counted.params)
    np.testing.assert_allclose(advised.statistic, counted.statistic)


@pytest.fixture(scope="module")
def survey():
    rng, n = np.random.default_rng(0), 240
    data = pd.DataFrame({"x": np.arange(n) % 2, "z": rng.normal(size=n), "set": np.arange(n) // 4})
    latent = 1.5 * data.x + rng.logistic(size=n)
    data["yes"], data["level"] = (latent > 0.7) * 1, np.digitize(latent, [0, 1.5])
    data["mood"] = pd.Categorical.from_codes(data.level, ["low", "fair", "high"], ordered=True)
    data["time"], data["time_event"] = np.exp(-latent), rng.random(n) < 0.7
    data["part"] = 1 / (1 + np.exp(-latent / 2))
    data["visits"] = rng.negative_binomial(5, 5 / (5 + np.exp(1 + data.x))) * (rng.random(n) < 0.7)
    return data


@pytest.mark.parametrize(
    ("family", "model"),
    [("logit", smf.logit), ("Probit", smf.probit), ("OLS", smf.ols), (sm.Logit, smf.logit)],
)
def test_a_models_name_gives_that_model(survey, family, model):
    right = model("yes ~ x + z", survey).fit(disp=0).params
    np.testing.assert_allclose(fit("yes ~ x + z", survey, family=family).params["yes"], right, 1e-5)


def run_advice(message, data, name):
    code = textwrap.dedent(
        message[message.index("    from statsmodels") :].split('"x")')[0] + '"x")'
    )
    names = {"sm_fdx": sm_fdx, "data": data, "names": [name]}
    exec(code, names)
    return names["res"]


@pytest.mark.skipif(not hasattr(sm_fdx, "from_results"), reason="needs from_results")
@pytest.mark.parametrize(
    ("family", "name"),
    [
        *[("ordinal", "mood"), ("ordered probit", "level"), ("cox", "time"), ("mlogit", "level")],
        *[("clogit", "yes"), ("beta", "part"), ("zip", "visits"), ("zinb", "visits")],
        *[("hurdle", "visits"), ("generalized_poisson", "visits")],
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_the_call_shown_for_another_model_finds_the_effect(survey, family, name):
    with pytest.raises(ValueError, match="is not a GLM") as caught:
        sm_fdx.glm(f"{name} ~ x + z", survey, family=family)
    assert run_advice(str(caught.value), survey, name).reject[name]


def test_ordered_responses_are_told_what_works(survey):
    data = survey.assign(rating=pd.Categorical(survey.level + 1, ordered=True))
    told = {x.code: x.text for x in fit("mood + z ~ x", data).notices}
    assert "OrderedModel.from_formula" in told["ordered-response"]
    res = fit("rating + level ~ x", data)
    assert "ordered-scores" in [x.code for x in res.notices]
    assert res.statistic["rating"] == pytest.approx(res.statistic["level"])
    with pytest.raises(ValueError, match="import OrderedModel"):
        fit("mood ~ x", data)
