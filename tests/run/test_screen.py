"""Screening in single precision gives what plain double precision gives."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sm_fdx
from sm_fdx._resampling import flipping
from sm_fdx._run.screening import Screener
from sm_fdx._scores import screen

DESIGNS = {
    "one sample": ("~ 1", "Intercept"),
    "two groups": ("~ x", "x"),
    "covariates": ("~ z + x + u + I(1e9 + 1e3 * z * u)", "z"),
    "outlier": ("~ far + x", "far"),
}
RESPONSES = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "tied": lambda rng, shape: rng.integers(0, 2, shape) * 1.0,
    "rare": lambda rng, shape: (rng.random(shape) < 0.06) * 1.0,
    "copies": lambda rng, shape: np.tile(rng.poisson(3, (shape[0], 4)), shape[1] // 4) * 1.0,
    "near copies": lambda rng, shape: rng.normal(size=(shape[0], 1)) + 1e-7 * rng.random(shape),
    "scaled": lambda rng, shape: (
        rng.lognormal(0, 4, shape) * 10.0 ** rng.integers(-90, 90, shape[1])
    ),
}
PROPERTY = settings(deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))


@pytest.fixture(autouse=True)
def always_screen(monkeypatch):
    monkeypatch.setattr(flipping, "_SCREENED_FROM", 0)
    for kind in (screen.SharedDesignScreen, screen.SeparateDesignScreen):
        monkeypatch.setattr(kind, "most_exact", 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm_fdx.FDXWarning)
        yield


@st.composite
def fits(draw):
    rng, n = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.sampled_from([9, 30, 200]))
    data = pd.DataFrame({"x": np.arange(n) % 2, "z": rng.normal(size=n), "u": rng.random(n)})
    data = data.assign(far=data["z"] + 1e4 * (data.index == 0), site=rng.permutation(n) // 2)
    kind, (formula, test) = (draw(st.sampled_from([*x])) for x in (RESPONSES, DESIGNS.values()))
    y, model = RESPONSES[kind](rng, (n, 60)), {}
    if kind == "normal":
        y[:, :30] += draw(st.sampled_from([0, 1, 100])) * (
            1 + data[["x"]].to_numpy() + data[["z"]].to_numpy()
        )
    if draw(st.booleans()):
        y[rng.random(y.shape) < 0.05] = np.nan
    if kind in ("tied", "rare", "copies") and draw(st.booleans()):
        model["family"] = "poisson"
    model |= draw(st.sampled_from([{}, {"groups": "site"}, {"var_weights": "np.exp(20 * u)"}]))
    options = {
        "alternative": draw(st.sampled_from(["two-sided", "greater", "less"])),
        "score": draw(st.sampled_from(["studentized", "studentized", "sandwich", "effective"])),
        "gamma": draw(st.sampled_from([0, 0.1, 0.4])),
        "block_size": draw(st.sampled_from([7, 25, None])),
        "n_jobs": draw(st.sampled_from([1, 2])),
    }
    options["method"] = draw(st.sampled_from(["single-step", "approximate"]))
    return sm_fdx.glm(formula, data, responses=y, **model), test, options


@settings(PROPERTY, max_examples=60)
@given(fits())
def test_results_are_those_of_the_whole_matrix_in_double_precision(case):
    model, test, options = case
    res = model.fit(test, n_resamples=299, rng=0, alpha=0.2, **options)
    matrix, tested = res.resampled_statistics(), res.statistic.notna()
    plain = sm_fdx.fdx(matrix, alpha=0.2, gamma=options["gamma"], method=options["method"], rng=0)
    assert res.threshold == pytest.approx(plain.threshold, rel=2.0**-34)
    assert_array_equal(res.reject[tested], plain.reject)
    assert_array_equal(res.pvalues_adj[tested], plain.pvalues_adj)
    assert_array_equal(res.pvalues[tested], (matrix >= matrix[0]).mean(axis=0))


@settings(PROPERTY, max_examples=40)
@given(case=fits())
def test_every_rough_value_is_within_its_bound(monkeypatch, case):
    model, test, options = case

    def check(self, flips, *rest):
        rough = np.empty((len(self._columns), flips.size), np.float32)
        self._screen.rough(flips, rough)
        where = np.nonzero(~np.isnan(rough))
        exact, rough = self._screen.exact(flips, *where), rough[where].astype(float)
        bound = self._screen.absolute + self._screen.relative * np.abs(rough)
        assert (np.abs(exact - rough) <= bound).all()

    monkeypatch.setattr(Screener, "__call__", check)
    model.fit(test, n_resamples=99, rng=0, **options | {"method": "single-step"})


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_few_statistics_are_computed_exactly(frame, rng, monkeypatch, family):
    counted, exact = [], screen.Screen.exact

    def count(self, flips, responses, places):
        counted.append(len(places))
        return exact(self, flips, responses, places)

    monkeypatch.setattr(screen.Screen, "exact", count)
    model = sm_fdx.glm("~ x + z", frame, responses=rng.poisson(9, (60, 2000)), family=family)
    res = model.fit("x", n_resamples=999, rng=0, n_jobs=1)
    assert 2000 + 999 <= sum(counted) < 0.01 * 2000 * 1000
    monkeypatch.setattr(flipping, "_SCREENED_FROM", np.inf)
    plain = model.fit("x", n_resamples=999, rng=0)
    pd.testing.assert_frame_equal(res.summary_frame(), plain.summary_frame(), check_exact=True)
    assert_allclose(res.threshold, plain.threshold, rtol=2.0**-34)
