"""The correction for skew: when it acts, what it changes, and what is said where it cannot."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sm_fdx
from tests.diagnostics.simulated import (
    SCENARIOS,
    arms,
    corrected,
    exponential,
    fit_once,
    model_of,
    study,
    two_groups,
    unequal_counts,
    warned,
)
from tests.model.same import assert_identical, fit

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
UNEQUAL = "dispersion 1 against 0.1, 40 (20)"
ONE_SAMPLE = "exponential, one sample, 30"


def skewed_clusters(rng, effects):
    cluster = np.arange(160) // 4
    data = pd.DataFrame({"x": cluster % 2, "z": rng.normal(size=160)})
    shocks = (rng.exponential(size=(40, len(effects))) - 1)[cluster] * (1 + 2 * data[["x"]].values)
    return study(data, shocks + 0.5 * rng.normal(size=shocks.shape), groups=cluster)


def skewed_pairs(rng, effects):
    data = pd.DataFrame({"x": np.arange(80) % 2, "pair": np.arange(80) // 2})
    y = (rng.exponential(size=(80, len(effects))) - 1) * data[["x"]].values
    return study(data, y, "~ x | pair")


def skewed_arm(rng, effects):
    found = arms(rng, effects, n=80, size=0, test="x")
    found["responses"][::4] = 3 * (rng.exponential(size=(20, len(effects))) - 1)
    return found


@pytest.mark.parametrize(
    "scenario",
    [
        UNEQUAL,
        ONE_SAMPLE,
        partial(exponential, n=120, small=30, size=0, sd=(3, 1), formula="~ x + z"),
        skewed_clusters,
        skewed_pairs,
    ],
    ids=["counts", "one sample", "covariate", "clusters", "pairs"],
)
def test_null_statistics_become_symmetric(scenario):
    def lower_share(res):
        """Of the 100 most extreme statistics, how many are negative."""
        return (res.statistic[res.statistic.abs().nlargest(100).index] < 0).sum()

    res = fit_once(scenario, 3000, n_resamples=19)
    assert corrected(res)
    assert not warned(res, "error rate")
    assert not warned(res, "misses")
    assert lower_share(fit_once(scenario, 3000, n_resamples=19, skew="ignore")) >= 85
    assert 25 <= lower_share(res) <= 75


@pytest.mark.parametrize(
    "name",
    [
        "normal, small group 3 sd, 60 (12)",
        "log-normal errors, 60 (12)",
        "equal dispersion, 40 (20)",
        "binary, rare, 200 (20)",
        "correlated responses (0.5), 40 (20)",
    ],
)
def test_without_a_harmful_skew_nothing_changes_and_nothing_is_said(name):
    res = fit_once(name, share=0.2)
    assert_identical(res, fit_once(name, share=0.2, skew="ignore"))
    assert "skew" not in str(res.summary())


def test_only_the_observed_row_changes_and_everything_follows_from_it():
    res, plain = (fit_once(UNEQUAL, share=0.3, skew=skew) for skew in ("auto", "ignore"))
    matrix = res.resampled_statistics()
    assert_allclose(matrix[1:], plain.resampled_statistics()[1:], rtol=1e-8)
    assert_array_equal(matrix[0], res.statistic.abs())
    assert stats.spearmanr(res.statistic, plain.statistic)[0] == pytest.approx(1)
    assert_array_equal(res.pvalues, (matrix >= matrix[0]).mean(axis=0))
    for options in ({}, {"gamma": 0.2}, {"gamma": 0, "method": "sequential"}):
        assert_array_equal(res.adjust(**options).reject, sm_fdx.fdx(matrix, **options).reject)
    assert corrected(res.adjust(gamma=0.2))
    assert warned(plain, "use skew='auto'")
    pd.testing.assert_frame_equal(res.params, plain.params)


def test_blocks_and_threads_change_no_bit():
    whole = fit_once(UNEQUAL, 1000, n_resamples=19)
    assert corrected(whole)
    assert_identical(whole, fit_once(UNEQUAL, 1000, n_resamples=19, block_size=37, n_jobs=2))


def test_each_family_and_subgroup_is_judged_by_itself(rng):
    data, m = two_groups(rng, 120, 60).assign(half=np.arange(120) % 2), 100
    y = rng.normal(size=(120, m))
    y[::2] = (rng.exponential(size=(60, m)) - 1) * (1 + 3 * data[["x"]].values[::2])
    res, plain = (
        fit("~ x", data, fit={"skew": skew}, responses=y, by="half") for skew in ("auto", "ignore")
    )
    assert_array_equal(res.statistic != plain.statistic, [True, False] * m)
    y = np.hstack([y[::2], rng.integers(0, 2, (60, m))])
    model = {"responses": y, "family": dict(enumerate(["gaussian"] * m + ["binomial"] * m))}
    res, plain = (fit("~ x", data[::2], fit={"skew": s}, **model) for s in ("auto", "ignore"))
    assert_array_equal(res.statistic != plain.statistic, [True] * m + [False] * m)


def test_one_sided_tests_are_corrected_only_in_the_heavy_tail():
    assert corrected(fit_once(UNEQUAL, alternative="less"))
    assert not corrected(fit_once(UNEQUAL, alternative="greater"))


def test_large_effects_in_the_heavy_tail_are_found():
    lowered = partial(unequal_counts, n=40, size=-1.2, dispersions=(1.0, 0.1))
    res = fit_once(lowered, share=0.2, alpha=0.1, alternative="less")
    assert corrected(res)
    assert res.reject[:40].mean() > 0.8


def test_enumerated_flips_keep_their_least_pvalue():
    scenario = partial(exponential, n=8, small=8, size=3, formula="~ 0 + x")
    res = fit_once(scenario, share=0.2, n_resamples=999, skew="correct")
    assert res.n_resamples == 255
    assert res.pvalues.min() == 2 / 256


@pytest.mark.parametrize("score", ["sandwich", "standardized", "effective"])
def test_other_scores_are_corrected(score):
    assert corrected(fit_once(ONE_SAMPLE, score=score))


@pytest.mark.parametrize(
    ("scenario", "m", "options", "words"),
    [
        ("dispersion 1 against 0.1, either way, 40 (20)", 200, {}, "not alike in all"),
        ("dispersion 1 against 0.1 in half, 40 (20)", 200, {}, "not alike in all"),
        (ONE_SAMPLE, 12, {}, "too few to correct"),
        (ONE_SAMPLE, 12, {"skew": "correct"}, "too few responses"),
        (UNEQUAL, 200, {"score": "standardized"}, "use the default score, which can be"),
        (UNEQUAL, 200, {"resampling": "permutation"}, "use sign flips, which can be"),
        (skewed_arm, 200, {}, "a joint test cannot be corrected"),
    ],
)
def test_what_cannot_be_corrected_is_warned_of(scenario, m, options, words):
    (line,) = (line for line in fit_once(scenario, m, **options).warnings if words in line)
    assert "error rate" in line


def test_skew_of_either_sign_in_one_sample_is_warned_of(frame, rng):
    y = (rng.exponential(size=(60, 100)) - 1) * rng.choice([-1, 1], 100)
    assert warned(fit("~ 1", frame, "Intercept", responses=y), "not alike in all")
    y *= rng.choice([-1, 1], y.shape)
    assert not fit("~ 1", frame, "Intercept", responses=y + 2).warnings


@pytest.mark.parametrize(
    ("scenario", "options", "words"),
    [
        (UNEQUAL, {"resampling": "permutation"}, "is for sign flips"),
        (UNEQUAL, {"score": "effective"}, "needs an estimated variance"),
        (ONE_SAMPLE, {"score": "moderated"}, "cannot correct score"),
        ("joint test of 4 arms, 60 (15)", {}, "joint test of 'x'"),
    ],
)
def test_a_correction_that_cannot_be_made_is_refused(scenario, options, words):
    with pytest.raises(ValueError, match=words):
        fit_once(scenario, skew="correct", **options)


def test_asked_for_the_correction_always_acts_and_barely_moves_normal_data():
    res, plain = (fit_once("normal, 60 (12)", 1000, skew=s) for s in ("correct", "ignore"))
    assert corrected(res)
    assert 0 < (res.statistic - plain.statistic).abs().max() < 0.1


def test_simultaneous_intervals_widen_on_the_skewed_side_or_warn():
    model, options = model_of(SCENARIOS[ONE_SAMPLE], 50)
    limits = model.fit(**options).conf_int(simultaneous=True)
    plain = model.fit(**options, skew="ignore")
    with pytest.warns(sm_fdx.FDXWarning, match="simultaneous intervals for 'x' may cover less"):
        plain = plain.conf_int(simultaneous=True)
    assert_array_equal(limits[0], plain[0])
    assert (limits[1] > plain[1]).all()
    with pytest.warns(sm_fdx.FDXWarning, match="one by one"):
        fit_once(skewed_arm).conf_int(simultaneous=True)
