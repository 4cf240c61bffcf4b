"""Global tests of sets, and the envelope of a fit, against the whole matrix."""

import numpy as np
import pandas as pd
import pytest

import sm_fdx
from tests.model.same import fit

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
SETS = {"up": [0, 1, 2, 3], "mixed": [2, 3, 4, 5, 6], "one": [7], "null": range(8, 30)}


@pytest.fixture
def y(frame, rng):
    effects = np.r_[[0.7] * 4, [-0.7] * 3, np.zeros(23)]
    return rng.normal(size=(60, 30)) + rng.normal(size=(60, 1)) / 2 + np.outer(frame["x"], effects)


def literal(values):
    """Return p-values and step-down maxT's, from resamples by sets."""
    z = (values - values.mean(axis=0)) / values.std(axis=0)
    adjusted, largest = np.empty(z.shape[1]), 0
    for j in np.argsort(-z[0]):
        rest = z[:, z[0] <= z[0, j]].max(axis=1)
        adjusted[j] = largest = max(largest, np.mean(rest >= z[0, j] - 1e-9))
    return (z >= z[0] - 1e-9).mean(axis=0), adjusted


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("statistic", ["squares", "mean", "max"])
@pytest.mark.parametrize("resampling", ["sign-flip", "permutation", "rotation"])
def test_tests_are_those_of_the_definition(frame, y, alternative, statistic, resampling):
    model = sm_fdx.glm("~ x + z", frame, responses=y)
    options = {"resampling": resampling, "n_resamples": 199, "rng": 0, "skew": "ignore"}
    signed = model.fit("x", alternative="greater", **options).resampled_statistics()
    orient = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
    signs = {4: -1, 5: -1, 6: -1, 0: 1} if statistic == "mean" else None
    turned = signed * [(signs or {}).get(j, 1) for j in range(30)]
    rule = {
        "squares": lambda t: (orient(t).clip(0) ** 2).sum(axis=1),
        "mean": lambda t: t.mean(axis=1),
        "max": lambda t: orient(t).max(axis=1),
    }[statistic]
    values = np.column_stack([rule(turned[:, list(members)]) for members in SETS.values()])
    res = model.fit("x", alternative=alternative, block_size=7, **options)
    table = res.combine(SETS, statistic=statistic, signs=signs)
    assert table.columns.tolist() == ["size", "statistic", "pvalue", "pvalue_adj"]
    assert table["size"].tolist() == [4, 5, 1, 22]
    np.testing.assert_allclose(table["statistic"], values[0], atol=1e-7)
    expected = literal(orient(values) if statistic == "mean" else values)
    np.testing.assert_allclose(table[["pvalue", "pvalue_adj"]].T, expected)


def test_a_set_of_one_has_its_own_pvalue_with_every_tie(frame, y):
    res = fit("~ x", frame[:7], responses=y[:7])
    assert res.n_resamples == 127
    for statistic in "squares", "mean", "max":
        table = res.combine({j: [j] for j in range(30)}, statistic=statistic)
        np.testing.assert_array_equal(table["pvalue"], res.pvalues)


def test_blocks_change_nothing(frame, y):
    y[:, :4] += frame[["x"]].to_numpy()
    whole, cut = (fit("~ x + z", frame, responses=y, fit={"block_size": k}) for k in (30, 4))
    for statistic in "squares", "mean":
        found, expected = (res.combine(SETS, statistic=statistic) for res in (cut, whole))
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
    expected = sm_fdx.fdx(whole.resampled_statistics()).resolutions(bound="envelope")
    assert len(expected) > 2
    pd.testing.assert_frame_equal(cut.resolutions(bound="envelope"), expected)


def test_untested_unknown_and_empty(frame):
    res = fit("y1 + y2 + flat ~ x + z", frame.assign(flat=1.0))
    with pytest.warns(sm_fdx.FDXWarning, match="'y7', which is no response"):
        table = res.combine({"a": ["y1", "flat", "y2", "y7"], "b": ["flat"], "c": []})
    assert table["size"].tolist() == [2, 0, 0]
    assert table.iloc[0].tolist() == res.combine().loc["all"].tolist()
    assert table.iloc[1:, 1:].isna().all(axis=None)
    assert res.combine({}).empty


def test_subgroups_and_terms_are_members_by_their_labels(frame):
    res = fit("y1 + y2 ~ x + z", frame, ["x", "z"], by="arm")
    table = res.combine({"y1": ["y1"], "x": [("y1", "x"), ("y2", "x")]}, statistic="mean")
    assert table["size"].tolist() == [6, 6]
    expected = [res.statistic["y1"].mean(), res.statistic.xs("x", level="term").mean()]
    np.testing.assert_allclose(table["statistic"], expected, atol=1e-7)


def test_what_cannot_be_combined_is_refused(frame, tmp_path):
    res = fit("y1 + y2 ~ x + arm", frame, ["x", "arm"])
    with pytest.raises(ValueError, match="joint test has no direction"):
        res.combine(statistic="mean")
    with pytest.raises(ValueError, match="signs turn responses for statistic='mean'"):
        res.combine(signs={"y1": -1})
    with pytest.raises(ValueError, match="must be 1 or -1; got 2"):
        res.combine(statistic="mean", signs={"y1": 2})
    with pytest.raises(KeyError, match="y9"):
        res.combine(statistic="mean", signs={"y9": -1})
    res.save(tmp_path / "r.fdx")
    loaded = sm_fdx.load(tmp_path / "r.fdx")
    with pytest.raises(ValueError, match=r"combine\(\) needs the raw data"):
        loaded.combine()
    with pytest.raises(ValueError, match="bound='envelope' needs the raw data"):
        loaded.max_false(bound="envelope")


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_skew_in_unequal_groups_is_no_global_effect(rng, alternative):
    """Each statistic of a rare event is biased a little, which a sum over many would detect."""
    data = pd.DataFrame({"x": np.arange(60) < 12})
    z = rng.normal(size=(60, 21_000))
    z[12:, :1000] += 1
    model = sm_fdx.glm("~ x", data, responses=1.0 * (z > 1))
    sets = dict(enumerate(np.arange(21_000).reshape(21, -1)))
    for skew in "ignore", "auto":
        res = model.fit("x", alternative=alternative, skew=skew, n_resamples=39, rng=0)
        for statistic in "squares", "mean":
            found = res.combine(sets, statistic=statistic)["pvalue"].to_numpy() <= 0.1
            assert found[0]
            # A valid test rejects more than 5 of 20 null sets once in a hundred times.
            assert (found[1:].sum() > 5) == (skew == "ignore")


def test_a_sum_allows_for_the_skew_that_only_each_responses_own_residuals_show(rng):
    """Equal groups, one of them skewed: were all rows skewed alike, there would be no drift."""
    n, m = 40, 400
    x = np.arange(n) % 2
    y = np.where(x[:, None], 3 * (rng.exponential(size=(n, m)) - 1), rng.normal(size=(n, m)))
    # A t ratio's mean is minus half the skewness of its score, and the margin doubles that.
    parts = (x - 0.5)[:, None] * (y - np.array([y[x == k].mean(axis=0) for k in (0, 1)])[x])
    allowance = ((parts**3).sum(axis=0) / (parts**2).sum(axis=0) ** 1.5).sum()
    options = {"score": "sandwich", "alternative": "less", "n_resamples": 199, "rng": 0}
    expected = []
    for effect in 0, -0.02, -0.04:
        model = sm_fdx.glm("~ x", pd.DataFrame({"x": x}), responses=y + effect * x[:, None])
        plain = model.fit("x", skew="ignore", **options)
        assert plain.combine(statistic="mean")["pvalue"].item() == 1 / 200
        sums = plain.resampled_statistics().sum(axis=1)
        sums[0] -= allowance
        expected.append(np.mean(sums >= sums[0]))
        assert model.fit("x", **options).combine(statistic="mean")["pvalue"].item() == expected[-1]
    assert expected[0] > expected[1] > expected[2]
