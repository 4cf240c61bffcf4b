"""The leverage-adjusted score against its definition, with dense projections."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import sm_fdx
from sm_fdx._resampling import flipping
from sm_fdx._scores import shocks
from tests.model import literal
from tests.model.same import assert_same, fit

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
SCORE = {"score": "leverage-adjusted"}
FAMILIES = {
    "normal": sm.families.Gaussian(),
    "other": sm.families.Gaussian(),
    "count": sm.families.Poisson(),
    "event": sm.families.Binomial(),
    "time": sm.families.Gamma(sm.families.links.Log()),
}


def defined(y, tested, nuisance, flips, family=None, groups=None, **inputs):
    """Return the studentized statistic of the data, then those of the other `flips` of the rows."""
    rest = {"family": family, "groups": groups, **inputs}
    observed = literal.flipped(y, tested, nuisance, flips[:1], **rest)
    return np.r_[observed, literal.flipped(y, tested, nuisance, flips[1:], **rest, **SCORE)]


@pytest.mark.parametrize(("test", "gaps"), [("x", 0), ("arm", 0.1)])
@pytest.mark.parametrize("groups", [None, "crossed", "inside", "around"])
@pytest.mark.parametrize("factors", ["", " | g", " | g + h"])
def test_against_the_definition(rng, factors, groups, test, gaps):
    n = 192
    data = pd.DataFrame({"x": rng.normal(size=n), "arm": rng.choice(list("abc"), n)})
    data = data.assign(g=np.arange(n) % 8, h=rng.integers(0, 5, n), w=rng.uniform(0.5, 2, n))
    data = data.assign(crossed=np.arange(n) % 23, inside=np.arange(n) % 96, around=data["g"])
    y = pd.DataFrame(rng.normal(size=(n, 2)), columns=["normal", "other"])
    y = y.assign(count=rng.poisson(5, n), event=rng.integers(0, 2, n), time=rng.gamma(3, size=n))
    y = y.mask(rng.random(y.shape) < gaps)
    codes = data[groups].to_numpy() if groups else np.arange(n)
    flips = literal.random_flips(rng, 3, codes.max() + 1)
    flips[1:, :2] = 1, -1
    model = sm_fdx.glm(
        "~ x + arm" + factors, data, responses=y, family=FAMILIES, var_weights="w", groups=groups
    )
    found = model.fit(test, flips=flips, alpha=0.5, **SCORE).resampled_statistics()
    design = patsy.dmatrix("x + arm" + "".join(f" + C({f})" for f in "gh" if f in factors), data)
    span = design.design_info.slice(test)
    for j, name in enumerate(y):
        parts = y[name], np.asarray(design)[:, span], np.delete(np.asarray(design), span, axis=1)
        expected = defined(*parts, flips[:, codes], FAMILIES[name], codes, weights=data["w"])
        assert_allclose(found[:, j], np.abs(expected), atol=1e-6)


@pytest.mark.parametrize(("alternative", "sign"), [("greater", 1), ("less", -1)])
def test_one_side_of_an_instrument_in_subgroups(rng, alternative, sign):
    data = pd.DataFrame(rng.normal(size=(60, 3)), columns=["y", "offer", "z"])
    data = data.assign(x=data["offer"] + rng.normal(size=60) / 3, half=np.arange(60) % 2)
    flips = literal.random_flips(rng, 5, 60)
    model = sm_fdx.glm("y ~ z | x ~ offer", data, by="half")
    res = model.fit("x", flips=flips, alternative=alternative, alpha=0.5, **SCORE)
    for half, found in enumerate(res.resampled_statistics().T):
        y = data["y"].where(data["half"] == half)
        expected = defined(y, data["offer"], sm.add_constant(data["z"]), flips)
        assert_allclose(found, sign * expected, atol=1e-9)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("n_clusters", [None, 25, 7])
def test_the_screen_changes_nothing(frame, rng, monkeypatch, n_clusters, family):
    groups = n_clusters and np.arange(60) % n_clusters
    model = {"responses": rng.poisson(4, (60, 600)), "family": family, "groups": groups}
    screened = fit("~ x + z", frame, fit=SCORE, **model)
    monkeypatch.setattr(flipping, "MOST_UNITS", 0)
    assert_same(screened, fit("~ x + z", frame, fit=SCORE, **model))


@pytest.mark.parametrize(("test", "rows"), [("x", 6), ("x", 30), (["x = 0, z = 0"], 30)])
def test_a_few_units_get_no_p_value_below_what_their_signs_allow(rng, test, rows):
    data = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["x", "z", "w"])
    y = rng.normal(size=(rows, 400)) + 3 * data[["x"]].to_numpy()
    y[6:] = np.nan
    flips = np.ones((64, rows))
    flips[:, :6] = 1 - 2 * (np.arange(64)[:, None] >> np.arange(6) & 1)
    flips[1:, 6:] = rng.choice([-1, 1], (63, rows - 6))
    model = sm_fdx.glm("~ x + z + w", data, responses=y)
    assert model.fit(test, flips=flips, **SCORE).pvalues.min() == 2 / 64


def test_the_observed_statistics_and_their_skew_correction_are_the_defaults(frame, rng):
    y = (rng.exponential(size=(60, 200)) - 1) * np.exp(frame[["x"]].to_numpy() / 2)
    default, adjusted = (
        fit("~ x + z", frame, responses=y, fit={"score": score, "skew": "correct"})
        for score in ("studentized", "leverage-adjusted")
    )
    assert "skew-corrected" in {x.code for x in adjusted.notices}
    assert_allclose(adjusted.statistic, default.statistic)


def changing_class(rng, classes, stay=0.0):
    """Two years of twelve pupils a class, of whom a share `stay` with their classmates."""
    pupil, year = np.divmod(np.arange(12 * classes), 2)
    moved = rng.integers(0, classes // 2, len(year))
    room = 2 * np.where(pupil < stay * len(year) / 2, pupil % (classes // 2), moved) + year
    x, z = rng.normal(size=(2, classes))[:, room]
    return pd.DataFrame({"pupil": pupil, "year": year, "room": room, "x": x, "z": z})


def variance_ratio(y, tested, nuisance, groups, family):
    """Return the statistic's variance over that of its flips, under an equal mix of two noises."""
    used, a, _, maker, dof = literal.null_pieces(y, nuisance, family)
    b = np.linalg.qr(maker @ (a[:, None] * tested[used]))[0]
    groups, a = groups[used], a / np.sqrt(np.mean(a**2))
    same = groups[:, None] == groups
    omit = np.column_stack([literal.left_out(column, maker, groups) for column in maker])
    shocks, own, df = same * np.outer(a, a), same * (b @ b.T), b.shape[1]

    def moments(cov):
        projected = maker @ cov @ maker
        return np.array([np.trace(b.T @ cov @ b), np.vdot(own, projected), np.trace(projected)])

    rows = moments(same * (omit @ omit.T))
    rows[2] = rows[0] * dof / df
    both = moments(np.eye(len(a)) + shocks), rows + moments(same * (omit @ shocks @ omit.T))
    observed, flipped = (score / (sandwich + df * ss / dof) for score, sandwich, ss in both)
    return observed / flipped


@pytest.mark.parametrize("columns", [["x"], ["x", "z"]])
def test_the_allowance_for_shocks_that_cross_clusters(rng, columns):
    data = changing_class(rng, 16)
    y = pd.DataFrame({"normal": rng.normal(size=192), "count": rng.poisson(9, 192)})
    y = y.assign(other=y["normal"].where(data["pupil"] > 9))
    formula = f"~ {' + '.join(columns)} | pupil + year"
    test = ", ".join(f"{name} = 0" for name in columns)
    family = {name: FAMILIES[name] for name in y}
    res = fit(formula, data, test, responses=y, family=family, groups="room")
    tested, rooms = data[columns].to_numpy(), data["room"].to_numpy()
    nuisance = patsy.dmatrix("C(pupil) + year", data)
    for name in y:
        ratio = variance_ratio(y[name], tested, nuisance, rooms, family[name])
        used, a, r, maker, dof = literal.null_pieces(y[name], nuisance, family[name])
        b = maker @ (a[:, None] * tested[used])
        parts = pd.DataFrame(b * r[:, None]).groupby(rooms[used]).sum().to_numpy()
        variance = ratio * (parts.T @ parts + b.T @ b * (r @ r) / dof) / 2
        assert ratio > 1.1
        assert abs(res.statistic[name]) == pytest.approx(abs(literal.as_z(b.T @ r, variance)))


def test_many_clusters_get_nearly_the_exact_allowance(rng, monkeypatch):
    data = changing_class(rng, 300)
    data["y"] = rng.normal(size=len(data))
    summed = fit("y ~ x | pupil + year", data, groups="room")
    monkeypatch.setattr(shocks, "_MOST_VECTORS", 300)
    exact = fit("y ~ x | pupil + year", data, groups="room")
    assert summed.statistic["y"] == pytest.approx(exact.statistic["y"], rel=0.01)


def test_the_flips_vary_as_the_statistic_does_where_every_pupil_changes_class(rng):
    """Without the allowance the ratio is 1.3, and a family's error rate above 0.2."""
    data = changing_class(rng, 40)
    y = rng.normal(size=(480, 3000)) + rng.normal(size=(40, 3000))[data["room"]]
    res = fit("~ x | pupil", data, responses=y, groups="room", fit={"n_resamples": 39})
    squares = res.resampled_statistics() ** 2
    assert squares[0].mean() / squares[1:].mean() == pytest.approx(1, abs=0.1)
