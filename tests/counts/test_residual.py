"""The residual method, and what rotation says of the smallest studies and of ties."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sm_fdx
from sm_fdx._corrections.effects import find_effects
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.source import MatrixSource
from tests.model.same import assert_identical, fit

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
HALF = {"score": "half-moderated", "resampling": "rotation"}
RESIDUAL = HALF | {"method": "residual"}


def pairs(rng, n=3, m=400, changed=100, size=7.0):
    """Return `n` pairs, and responses of which the first `changed` rise and fall in turn."""
    data = pd.DataFrame({"x": [0, 1] * n, "pair": [f"p{i // 2}" for i in range(2 * n)]})
    effects = size * (np.arange(m) < changed) * (-1) ** np.arange(m)
    y = rng.normal(size=(2 * n, m)) * np.sqrt(8 / rng.chisquare(8, m)) + rng.normal(20, 3, m)
    return data, y + np.outer(data["x"], effects)


def codes(res):
    return {x.code for x in res.notices}


@pytest.fixture
def both(rng):
    data, y = pairs(rng)
    return [fit("~ x + pair", data, "x", options, responses=y) for options in (HALF, RESIDUAL)]


def test_three_pairs_gain_most_of_their_effects(both):
    single, res = both
    assert single.reject.sum() < 50 < 90 <= res.reject[:100].sum()
    assert res.reject[100:].sum() <= 0.1 * res.reject.sum()
    assert res.reject.equals((res.pvalues_adj <= res.alpha).rename("reject"))
    assert res.reject.equals((res.statistic.abs() > res.threshold).rename("reject"))
    assert res.pvalues_adj.min() >= single.pvalues_adj.min()
    assert sm_fdx.fdx(res.resampled_statistics()).threshold == res.threshold


def test_the_statistic_is_the_moderated_t_of_the_intervals(both):
    frame = both[1].summary_frame()
    t, reach = frame["coef"] / frame["std_err"], (frame["ci_upper"] - frame["coef"])[0]
    grid = np.geomspace(2, 2000, 20000)
    dof = grid[np.abs(stats.t.isf(0.025, grid) - reach / frame["std_err"][0]).argmin()]
    expected = np.sign(t) * stats.norm.isf(stats.t.sf(t.abs(), dof))
    np.testing.assert_allclose(frame["statistic"], expected, atol=2e-3)


def test_the_chosen_list_is_the_longest_that_passes(rng):
    plain, cleaned = np.abs(rng.normal(size=(2, 200, 40)))
    plain[0, :25] += np.linspace(5, 1, 25)
    plain[1:, :25] *= 1.6
    cleaned[0] = plain[0]
    longest = 0
    for size in range(1, (plain[0] >= 2).sum() + 1):
        listed = stats.rankdata(-plain[0]) <= size
        beyond = np.where(listed, cleaned, plain) >= plain[0, listed].min()
        longest = size if (beyond.sum(axis=1) > size // 10).mean() <= 0.1 else longest
    found = find_effects(
        MatrixSource(plain), lambda own: MatrixSource(cleaned[:, own]), ErrorLevels.of(0.1, 0.1)
    )
    assert longest > sm_fdx.fdx(plain, alpha=0.1).reject.sum()
    np.testing.assert_array_equal(found, stats.rankdata(-plain[0]) <= longest)


def test_nothing_is_found_unless_the_single_step_finds_something(rng):
    quiet = 0
    for _ in range(12):
        data, y = pairs(rng, m=60, changed=0)
        res = fit("~ x + pair", data, "x", RESIDUAL | {"alpha": 0.4}, responses=y)
        if not res.adjust(method="single-step").reject.any():
            quiet += 1
            assert not res.reject.any()
            assert res.pvalues_adj.min() > 0.4
    assert quiet >= 3


def test_a_shared_factor_that_leans_on_the_term_stays_in_the_resamples(rng):
    data, y = pairs(rng, n=4, changed=40, size=30.0)
    lean = np.array([0, 2.5, 0, 1.5, 0, 0.2, 0, 2.8])
    y += np.outer(lean, rng.choice([-2.5, 2.5], 400))
    res = fit("~ x + pair", data, "x", RESIDUAL, responses=y)
    naive = stats.false_discovery_control(2 * stats.norm.sf(res.statistic.abs())) <= 0.05
    assert naive[40:].sum() > 100
    assert res.reject[:40].all()
    assert res.reject[40:].sum() <= 4


def test_adjust_goes_both_ways_and_the_proven_parts_stay(both):
    single, res = both
    assert_identical(single.adjust(method="residual"), res)
    assert_identical(res.adjust(method="single-step"), single)
    assert_identical(res.adjust(gamma=0.2), single.adjust(method="residual", gamma=0.2))
    assert_identical(pickle.loads(pickle.dumps(res)).adjust(alpha=0.1), res.adjust(alpha=0.1))
    pd.testing.assert_series_equal(res.pvalues, single.pvalues)
    pd.testing.assert_frame_equal(res.combine(), single.combine())
    assert res.max_false(range(100), bound="envelope") == single.max_false(
        range(100), bound="envelope"
    )
    counts = res.compare()["rejections"]
    assert counts["sm_fdx residual"] == res.reject.sum()
    assert counts["sm_fdx single-step"] == single.reject.sum()


def test_it_says_that_it_has_no_proof_even_when_loaded(both, tmp_path):
    single, res = both
    res.save(tmp_path / "a.fdx")
    loaded = sm_fdx.load(tmp_path / "a.fdx")
    assert_identical(loaded, res)
    assert "residual-option" in codes(single) - codes(loaded)
    assert "residual-method" in codes(loaded) - codes(single)
    for text in (str(loaded.summary()), loaded.to_html(top=3), loaded.table().to_html()):
        assert "no proof" in " ".join(text.split())
    for options in ({"alpha": 0.1}, {"method": "single-step"}):
        with pytest.raises(ValueError, match="needs the raw data"):
            loaded.adjust(**options)


@pytest.mark.parametrize(("side", "sign"), [("greater", 1), ("less", -1)])
def test_more_than_twofold(rng, side, sign):
    data, y = pairs(rng, changed=0)
    y = y / 4 + sign * np.outer(data["x"], np.repeat([3, 1, 0, -3], [60, 100, 200, 40]))
    res = fit("~ x", data, f"x = {sign}", RESIDUAL | {"alternative": side}, responses=y)
    assert res.reject[:60].sum() >= 58
    assert res.reject[60:].sum() <= 6
    assert not res.reject[160:].any()


def test_joint_tests_gaps_and_subgroups_in_any_blocks(rng):
    data = pd.DataFrame({"arm": list("abc") * 6, "part": np.repeat(list("pq"), 9)})
    y = rng.normal(size=(18, 120)) + 6 * np.outer(data["arm"] == "b", np.arange(120) < 40)
    y[rng.random(y.shape) < 0.1] = np.nan
    tests, options = ["arm", "arm[T.c]"], {"responses": y, "by": "part"}
    res = fit("~ arm", data, tests, RESIDUAL, **options)
    found = res.reject.xs("arm", level="term").to_numpy()
    assert found[:80].sum() >= 75
    assert res.reject.sum() - found[:80].sum() <= 0.1 * res.reject.sum()
    assert_identical(fit("~ arm", data, tests, RESIDUAL | {"block_size": 37}, **options), res)


def test_it_is_refused_without_rotation(frame, rng):
    model = sm_fdx.glm("y1 + y2 ~ x", frame)
    with pytest.raises(ValueError, match="needs resampling='rotation'"):
        model.fit("x", method="residual", resampling="sign-flip")
    with pytest.raises(ValueError, match="needs resampling='rotation'"):
        model.fit("x", n_resamples=19).adjust(method="residual")
    with pytest.raises(ValueError, match="a matrix of statistics is not enough"):
        sm_fdx.fdx(rng.random((20, 3)), method="residual")


@pytest.mark.parametrize(("n", "code"), [(2, "no-power"), (3, "residual-option"), (12, None)])
def test_the_design_alone_decides_what_is_said_of_power(rng, n, code):
    data, y = pairs(rng, n, changed=0)
    res = fit("~ x + pair", data, "x", HALF, responses=y)
    assert codes(res) & {"no-power", "residual-option"} == {code} - {None}


def test_tied_values_give_no_degrees_of_freedom():
    data = pd.DataFrame({"x": [0, 0, 0, 1, 1, 1]})
    y = np.array([[1, 1, 1, 3, 4, 6], [1, 1, 2, 3, 4, 6], [1, 2, 4, 4, 5, 7.0]]).T
    found = fit("~ x", data, "x", {"resampling": "rotation"}, responses=y).statistic
    t = (y[3:] - y[:3]).mean(axis=0) / np.sqrt((y[3:].var(axis=0) + y[:3].var(axis=0)) / 2)
    expected = stats.t.sf(t, [2, 3, 4])
    np.testing.assert_allclose(stats.norm.sf(found), expected, rtol=1e-4)


def test_floored_values_keep_the_error_rate(rng):
    """Ninety studies in one fit: the largest of each against the largest of its own rotations."""
    data, y = pd.DataFrame({"x": [0, 1] * 3}), np.maximum(rng.normal(size=(6, 100 * 150)), 0)
    res = fit("~ x", data, "x", {"resampling": "rotation", "n_resamples": 39}, responses=y)
    matrix = res.resampled_statistics()
    largest = matrix[:, : 90 * 150].reshape(40, 90, 150).max(axis=2)
    assert ((largest >= largest[0]).mean(axis=0) <= 0.05).sum() <= stats.binom.ppf(0.99, 90, 0.05)
