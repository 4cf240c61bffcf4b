"""Each check fires on its design, and is silent on the nearest sound one."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.diagnostics.simulated import blocks, fit_once, noisy_interaction, normal, warned
from tests.model.same import fit

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
PERMUTED, HC0 = {"resampling": "permutation"}, {"cov_type": "HC0"}
NOISY_FEW, RARE = "normal, small group 3 sd, 60 (12)", "binary, rare, 200 (20)"
INTERACTION = partial(noisy_interaction, n=100, size=0)
TINY = partial(normal, n=8, small=4, size=1)
SPREAD = "spread of the responses changes"


@pytest.mark.parametrize(
    ("words", "faulty", "sound"),
    [
        (SPREAD, (NOISY_FEW, PERMUTED), (NOISY_FEW, {})),
        (SPREAD, (INTERACTION, PERMUTED), ("log-normal errors, 60 (12)", PERMUTED)),
        (
            SPREAD,
            ("normal, one group 3 sd, 60 (30)", {"score": "standardized"}),
            ("normal, 60 (12)", {"score": "standardized"}),
        ),
        ("rare events", (RARE, {"score": "sandwich"}), ("binary, 100 (50)", {"score": "sandwich"})),
        (
            "effective score needs",
            ("12 covariates, 60 (30)", {"score": "effective"}),
            ("binary, 100 (50)", {"score": "effective"}),
        ),
        (
            "noisiest rows",
            ("interaction in overdispersed counts, 60", {"score": "studentized"}),
            ("interaction in negbin counts, 60", {}),
        ),
    ],
)
def test_warnings_about_the_error_rate(words, faulty, sound):
    (line,) = (line for line in fit_once(faulty[0], **faulty[1]).warnings if words in line)
    assert "error rate" in line
    assert not warned(fit_once(sound[0], **sound[1]), "error rate")


@pytest.mark.parametrize(
    ("words", "faulty", "sound"),
    [
        ("use cov_type='HC2'", (TINY, HC0), (TINY, {})),
        ("use cov_type='HC2'", ("15 matched pairs, normal", HC0), ("binary, 100 (50)", HC0)),
        (
            "use cov_type='CR2'",
            ("12 clusters (6)", {"cov_type": "cluster"}),
            ("12 clusters (6)", {}),
        ),
        (
            "'HC1' ignores groups",
            ("30 clusters (15)", {"cov_type": "HC1"}),
            ("30 clusters (15)", {}),
        ),
        ("first stage is weak", ("weak instrument, 200", {}), ("strong instrument, 200", {})),
        ("little power", (TINY, {}), (TINY, {"score": "moderated", "resampling": "rotation"})),
        ("little power", (partial(blocks, count=5, rows=2, size=1), {}), ("normal, 20 (10)", {})),
    ],
)
def test_other_warnings(words, faulty, sound):
    (line,) = (line for line in fit_once(faulty[0], **faulty[1]).warnings if words in line)
    assert "error rate" not in line
    assert not warned(fit_once(sound[0], **sound[1]), words)


def test_the_sandwich_is_recommended_where_it_has_more_power():
    name = "two noisy untested arms, 160 (40)"
    default, sandwich = (fit_once(name, share=0.2, score=s) for s in ("studentized", "sandwich"))
    assert sandwich.reject.sum() > default.reject.sum() + 10
    for res, told in ((default, True), (sandwich, False), (fit_once("binary, 100 (50)"), False)):
        assert any("score='sandwich'" in line for line in res.notes) == told


def test_a_joint_test_that_loses_a_column(frame):
    frame["later"] = frame["arm"] != "a"
    assert warned(fit("y1 ~ later + arm", frame, "arm"), "has 1 of 2 degrees of freedom")
    assert not warned(fit("y1 ~ x + arm", frame, "arm"), "degrees of freedom")


def test_t_intervals_of_two_equal_groups_are_students(frame):
    data = frame.iloc[:8]
    limits = fit("y1 ~ x", data, fit={"cov_type": "HC2"}).conf_int()
    test = stats.ttest_ind(data["y1"][1::2], data["y1"][::2])
    assert_allclose(limits.iloc[0], test.confidence_interval())


@pytest.fixture
def table(rng):
    """Samples whose depth is twice as large in one arm, and counts with no other difference."""
    samples = pd.DataFrame({"x": np.arange(16) % 2})
    samples["depth"] = (1 + samples["x"]) * rng.uniform(0.9, 1.1, 16)
    mean = samples[["depth"]].to_numpy() * rng.gamma(20, 10, (16, 300))
    return samples, rng.poisson(mean)


@pytest.mark.parametrize(
    ("family", "scale"),
    [
        ("poisson", np.asarray),
        ("negbin", np.asarray),
        ("gaussian", np.asarray),
        ("gaussian", np.log1p),
        ("gaussian", lambda counts: np.log2(counts + 0.5)),
    ],
)
def test_forgotten_depth(table, family, scale):
    samples, counts = table
    res = fit("~ x", samples, responses=scale(counts), family=family)
    assert res.reject.mean() > 0.9
    assert "exposure" in res.warnings[0]
    assert "error rate" in res.warnings[0]


@pytest.mark.parametrize("rounded", [np.asarray, np.rint])
def test_depth_taken_out_twice(table, rounded):
    samples, counts = table
    per_million = rounded(1e6 * counts / counts.sum(axis=1, keepdims=True))
    res = fit("~ x", samples, responses=per_million, family="poisson", exposure="depth")
    assert warned(res, "normalizes them twice")


def test_depth_that_is_allowed_for_or_is_no_depth(table, rng):
    samples, counts = table
    model = {"responses": counts, "family": "poisson"}
    assert not warned(fit("~ x", samples, exposure="depth", **model), "same way")
    assert warned(fit("~ x", samples, exposure="depth ** 0.5", **model), "misses the samples'")
    measurements = rng.normal(samples[["x"]], size=counts.shape)
    assert not warned(fit("~ x", samples, responses=measurements), "same way")


def test_pairs_that_separation_splits_are_not_blamed_on_missing_values(rng):
    data = pd.DataFrame({"x": np.arange(80) % 2, "block": np.arange(80) // 4})
    # Each block has two rows of a batch in which nothing is ever counted.
    data["batch"] = np.arange(80) % 4 > 1
    data["y"] = rng.poisson(20, 80) * ~data["batch"]
    res = fit("y ~ x + batch + C(block)", data, family="poisson")
    (line,) = (line for line in res.warnings if "flip whole" in line)
    assert "separated" in line
