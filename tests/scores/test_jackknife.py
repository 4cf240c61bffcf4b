"""The jackknife score against its definition, with dense projections."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import sm_fdx
from sm_fdx._glm import levels, omission
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.levels import Levels
from sm_fdx._glm.linalg import Basis
from sm_fdx._resampling import flipping
from tests.model import literal
from tests.model.same import assert_same, fit

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
FAMILIES = {"normal": sm.families.Gaussian(), "count": sm.families.Poisson()}


def jackknife(y, tested, nuisance, flips, family, groups, **inputs):
    """Return the observed statistic, then those of the other `flips` of the clusters."""
    used, a, r, maker, dof = literal.null_pieces(y, nuisance, family, **inputs)
    b = maker @ (a[:, None] * tested[used])
    b = b @ np.linalg.inv(np.linalg.cholesky(b.T @ b)).T
    score, design = b.T @ r, np.zeros((flips.shape[1], *b.T.shape))
    for c in np.unique(groups[used]):
        rows = groups[used] == c
        values, vectors = np.linalg.eigh(maker[np.ix_(rows, rows)])
        kept = values > 1e-9
        design[c][:, rows] = b[rows].T @ (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
    e = r - b @ score
    noise = score * min(1, np.linalg.norm(design @ e) / np.linalg.norm(score))
    nu = design @ (e + b @ (noise + np.linalg.solve(design.sum(axis=0) @ b, score - noise)))
    along, seen = score / np.linalg.norm(score), np.unique(groups[used])
    parts = (x[seen] @ along for x in (nu, design @ e))
    kappa = literal.concentration(b @ along, groups[used], *parts)
    values, vectors = np.linalg.eigh(nu.T @ nu + kappa * np.outer(score, score))
    floored = vectors * np.maximum(values, r @ r / dof) @ vectors.T
    return [literal.as_z(b.T @ r, floored), *(literal.as_z(f @ nu, nu.T @ nu) for f in flips[1:])]


@pytest.mark.parametrize("test", ["x", "arm"])
@pytest.mark.parametrize("groups", [None, "crossed", "inside", "around"])
@pytest.mark.parametrize("factors", ["", " | g", " | g + h"])
def test_against_the_definition(rng, factors, groups, test):
    n = 192
    data = pd.DataFrame({"x": rng.normal(size=n), "arm": rng.choice(list("abc"), n)})
    data = data.assign(g=np.arange(n) % 16, h=rng.integers(0, 7, n), w=rng.uniform(0.5, 2, n))
    data = data.assign(crossed=np.arange(n) % 23, inside=np.arange(n) % 96, around=data["g"] // 2)
    y = pd.DataFrame({"normal": rng.normal(size=n), "count": rng.poisson(5, n) * 1.0})
    y[rng.random(y.shape) < 0.1] = np.nan
    codes = data[groups].to_numpy() if groups else np.arange(n)
    flips = literal.random_flips(rng, 4, codes.max() + 1)
    model = sm_fdx.glm(
        "~ x + arm" + factors, data, responses=y, family=FAMILIES, var_weights="w", groups=groups
    )
    found = model.fit(test, flips=flips, score="jackknife", alpha=0.5).resampled_statistics()
    design = patsy.dmatrix("x + arm" + "".join(f" + C({f})" for f in "gh" if f in factors), data)
    span = design.design_info.slice(test)
    for j, name in enumerate(y):
        parts = y[name], np.asarray(design)[:, span], np.delete(np.asarray(design), span, axis=1)
        expected = jackknife(*parts, flips, FAMILIES[name], codes, weights=data["w"])
        assert_allclose(found[:, j], np.abs(expected), atol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize(("formula", "groups"), [("~ x + z", None), ("~ x | site", "z > 0")])
def test_the_screen_changes_nothing(frame, rng, monkeypatch, formula, groups, family):
    groups = groups and np.arange(60) % 25
    model = {"responses": rng.poisson(4, (60, 300)), "family": family, "groups": groups}
    options = {"score": "jackknife", "n_resamples": 299}
    screened = fit(formula, frame, fit=options, **model)
    monkeypatch.setattr(flipping, "MOST_UNITS", 0)
    assert_same(screened, fit(formula, frame, fit=options, **model))


def test_an_effect_is_found_where_every_pupil_changes_class(rng):
    pupil, year = np.divmod(np.arange(360), 2)
    room = 12 * year + rng.integers(0, 12, 360)
    data = pd.DataFrame({"pupil": pupil, "year": year, "room": room, "x": room % 2})
    y = rng.normal(size=(360, 20)) + rng.normal(size=(24, 20))[room]
    y[:, 0] += 4 * data["x"]
    res = fit("~ x | pupil + year", data, responses=y, groups="room")
    assert "chained-units" in {x.code for x in res.notices}
    assert res.reject.iloc[0]


def test_a_small_group_with_no_event_is_not_precise():
    data = pd.DataFrame({"x": np.arange(600) < 25, "y": np.arange(600) % 30 == 29})
    res = fit("y ~ x", data, fit={"score": "jackknife"})
    assert sm.OLS.from_formula("I(1 * y) ~ x", data).fit(cov_type="HC3").tvalues.iloc[1] < -4
    assert res.pvalues["y"] > 0.2


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("factors", ["a + b", "a + b + c", "a + b + c + d"])
def test_iterated_levels_give_the_factorised_fit(rng, monkeypatch, factors, family):
    n = 1500
    half = np.arange(n) % 2
    a, b = rng.integers(0, 60, n) * 2 + half, rng.integers(0, 30, n) * 2 + half
    c = rng.integers(0, 12, n)
    # The halves share no level of a or b, and d has a trend in common with b and c.
    data = pd.DataFrame({"x": rng.normal(size=n), "a": a, "b": b, "c": c, "d": b + c})
    y = rng.poisson(np.exp(rng.normal(1, 0.5, (120, 2))[a])).astype(float)
    y[(b == 3) | (rng.random(n) < 0.1), 1] = np.nan
    model, options = {"responses": y, "family": family}, {"score": "jackknife", "cov_type": "HC1"}
    formula = f"~ x + I(a % 5) | {factors}"
    monkeypatch.setattr(omission, "FEW_LEVELS", 0)
    exact = fit(formula, data, fit=options, **model)
    monkeypatch.setattr(levels, "FEW_LEVELS", 0)
    found = fit(formula, data, fit=options, **model)
    assert_allclose(found.params, exact.params, rtol=1e-8)
    # No graph shows the common trend, so it costs one degree of freedom in a thousand too many.
    tolerance = 1e-3 if "d" in factors else 1e-7
    assert_allclose(found.bse, exact.bse, rtol=tolerance)
    assert_allclose(found.statistic, exact.statistic, rtol=tolerance)


def test_approximate_leverage_is_a_little_below_the_exact(rng, monkeypatch):
    a, b = np.arange(600) // 6, rng.integers(0, 40, 600)
    basis = Basis.of(np.ones((1, 0, 600)), np.ones((1, 600)), Levels([Groups(a), Groups(b)]))
    ones, rows = np.ones((1, 1, 600)), Groups(np.arange(600))
    exact = omission.inflate(basis, ones, rows)
    monkeypatch.setattr(omission, "FEW_LEVELS", 0)
    found = omission.inflate(basis, ones, rows)
    assert_allclose(found[0, 0], 1 + 1 / 5 + 1 / (np.bincount(b)[b] - 1))
    assert 0.9 < np.median(found / exact) < 1


@pytest.mark.parametrize("groups", [None, "firm", ["firm", "year"]])
def test_a_small_noisy_group_keeps_the_error_rate(rng, groups):
    """Without kappa, about a third of these families had a discovery."""
    firm, year = np.divmod(np.arange(40 * (10 if groups else 1)), 10 if groups else 1)
    data = pd.DataFrame({"firm": firm, "year": year, "x": (firm < 6) * 1})
    y = rng.normal(size=(40, 5000))[firm] * (1 + 2 * data[["x"]].to_numpy())
    y += bool(groups) * rng.normal(size=y.shape)
    res = fit("~ x", data, responses=y, groups=groups, fit={"score": "jackknife", "skew": "ignore"})
    tops = res.resampled_statistics().reshape(200, 100, 50).max(axis=2)
    # A rate of 0.1 passes 20 in 100 once in a thousand times.
    assert ((tops >= tops[0]).mean(axis=0) <= 0.1).sum() <= 20
