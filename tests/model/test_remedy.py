"""A fit follows its own advice about the score and the standard errors that were left open."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sm_fdx
from tests.model.same import assert_identical, fit

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
OLD = {"score": "studentized", "cov_type": "cluster"}


def notes(res):
    return [x for x in res.notices if x.code == "remedy-applied"]


@pytest.fixture
def villages(rng):
    village = np.repeat(np.arange(12), 4)
    data = pd.DataFrame({"village": village, "block": village // 4, "x": village % 2})
    data[["a", "b"]] = rng.normal(size=(48, 2)) + rng.normal(size=(12, 2))[village]
    return data


def trial(data, **options):
    return fit("a + b ~ x + C(block)", data, fit=options, groups="village")


def test_the_default_is_the_old_fit_with_its_advice_followed(villages):
    old, res = trial(villages, **OLD), trial(villages)
    advice = {name: value for x in old.notices for name, value in x.advice.items()}
    assert advice == {"score": "leverage-adjusted", "cov_type": "CR2"}
    assert_identical(res, trial(villages, **advice))
    assert not res.warnings
    assert not notes(old)
    (note,) = notes(res)
    assert "score='leverage-adjusted' and cov_type='CR2'" in note.text
    assert res.cov_type == "CR2"


@pytest.mark.parametrize("named", OLD)
def test_a_named_option_stays_and_keeps_its_warning(villages, named):
    res = trial(villages, **{named: OLD[named]})
    assert [[*x.advice] for x in res.notices if x.is_warning] == [[named]]
    assert named not in notes(res)[0].text


def test_the_choice_does_not_depend_on_what_is_discovered(villages):
    strong = villages.assign(a=villages.a + 20 * villages.x)
    assert notes(trial(strong)) == notes(trial(villages))


def test_fitted_models_get_the_same_score_and_keep_their_errors(villages):
    fits = [smf.ols(f"{y} ~ x + C(block)", villages).fit() for y in "ab"]
    res = sm_fdx.from_results(fits, groups="village").fit("x", rng=0, n_resamples=199)
    assert_allclose(res.pvalues, trial(villages).pvalues)
    assert_allclose(res.bse["a"], fits[0].bse)
    assert "cov_type" not in notes(res)[0].text


def test_a_sound_study_is_left_alone(frame):
    res = fit("y1 + y2 ~ x", frame)
    assert_identical(
        res, fit("y1 + y2 ~ x", frame, fit={"score": "studentized", "cov_type": "HC0"})
    )
    assert not notes(res)


def test_a_response_with_few_rows_changes_only_its_own_intervals(frame):
    data = frame.assign(few=frame.y1.where(np.arange(60) < 12))
    res = fit("y1 + y2 + few ~ x", data)
    own = ["std_err", "ci_lower", "ci_upper", "statistic", "pvalue"]
    alone = pd.concat(fit(f"{y} ~ x", data).summary_frame() for y in ("y1", "y2", "few"))
    pd.testing.assert_frame_equal(res.summary_frame()[own], alone[own])
    assert res.cov_type == "HC0 or HC2"
    assert "'few'" in notes(res)[0].text


def test_advice_to_flip_does_not_pin_the_score(rng):
    data = pd.DataFrame({"x": (np.arange(60) < 12) * 1})
    y = rng.normal(size=(60, 100)) * (1 + 2 * data.values)
    res = fit("~ x", data, fit={"resampling": "permutation"}, responses=y)
    assert [x.advice for x in res.notices if x.kind == "error-rate"] == [
        {"resampling": "sign-flip"}
    ]


def test_many_absorbed_levels_get_the_cheap_correction(rng, monkeypatch):
    monkeypatch.setattr("sm_fdx._diagnostics.estimates._MOST_LEVEL_VALUES", 10)
    data = pd.DataFrame({"unit": np.arange(400) // 4, "year": np.arange(400) % 4})
    data[["x", "y"]] = rng.normal(size=(400, 2))
    res = fit("y ~ x | unit + year", data)
    expected = smf.ols("y ~ x + C(unit) + C(year)", data).fit(cov_type="HC1")
    assert res.bse.loc["x", "y"] == pytest.approx(expected.bse["x"])
