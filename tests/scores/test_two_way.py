"""Two-way clusters: errors against pyfixest, and the test against its definition."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import sm_fdx
from sm_fdx._scores.flips import Flips
from tests.data.two_way import MODELS, firms_by_years
from tests.model import literal
from tests.model.same import assert_same, fit

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
DATA, WAYS = firms_by_years(), ["firm", "year"]


def codes(res):
    return {x.code for x in res.notices}


@pytest.mark.parametrize(("formula", "family", "weights"), MODELS)
def test_errors_and_intervals_equal_pyfixests(formula, family, weights):
    stored = pd.read_csv(Path(__file__).parents[1] / "data" / "two_way.csv", index_col=0)
    # pyfixest's Poisson intervals are normal ones, and ours are t intervals in every family.
    stored = stored if family == "gaussian" else stored[["coef", "std_err"]]
    res = fit(formula, DATA, groups=WAYS, family=family, var_weights=weights)
    assert_allclose(res.summary_frame()[stored.columns].iloc[0], stored.loc[formula], rtol=1e-6)


def test_the_statistics_against_their_definition():
    data = DATA.iloc[:300]
    nuisance = np.column_stack([data["z"], pd.get_dummies(data["job"])])
    _, _, r, maker, dof = literal.null_pieces(data["y"], nuisance, sm.families.Gaussian())
    b = maker @ data["x"].to_numpy()
    b /= np.linalg.norm(b)
    score, parts = b @ r, []
    e, full = r - score * b, maker - np.outer(b, b)
    for way in WAYS:
        own = []
        for rows in (np.flatnonzero(data[way] == c) for c in np.unique(data[way])):
            null, both = (np.linalg.solve(x[np.ix_(rows, rows)], b[rows]) for x in (maker, full))
            own.append([null @ e[rows], null @ b[rows], both @ e[rows], both @ b[rows]])
        parts.append(np.transpose(own))
    sizes = [max(x[2] @ x[2], x[3].sum() * (r @ r) / dof) for x in parts]
    nu, hidden = [], []
    for (residual, leverage, *_), size, way in zip(parts, sizes, WAYS, strict=True):
        noise = np.clip(score, -np.linalg.norm(residual), np.linalg.norm(residual))
        effect = leverage * (noise + (score - noise) / leverage.sum())
        nu.append(residual + np.sqrt(size / sum(sizes)) * effect)
        kappa = literal.concentration(b, data[way].to_numpy(), nu[-1], residual)
        hidden.append(size / sum(sizes) * kappa * score**2)
    cells = pd.Series(b * e).groupby([data[way] for way in WAYS]).sum()
    first, second = (x @ x + more for x, more in zip(nu, hidden, strict=True))
    variance = max(first + second - cells @ cells, first, second, r @ r / dof)
    flipped = Flips(42, 199, 0).draw(np.arange(200)).sums(nu := np.hstack(nu)) / np.linalg.norm(nu)
    found = fit("y ~ x + z | job", data, groups=WAYS).resampled_statistics()[:, 0]
    assert_allclose(found, np.abs([score / np.sqrt(variance), *flipped[1:]]), atol=1e-7)


@pytest.mark.parametrize("score", ["jackknife", "leverage-adjusted"])
def test_a_joint_test_depends_on_no_coding_or_order(score):
    options = {"score": score}
    first = fit("y ~ C(job % 3)", DATA, "C(job % 3)", options, groups=WAYS)
    other = fit("y ~ C(2 - job % 3)", DATA[::-1], "C(2 - job % 3)", options, groups=WAYS[::-1])
    assert_allclose(first.statistic, other.statistic)


@pytest.mark.parametrize(
    "groups",
    ["firm + year", "~C(firm)+C(year)", "firm, year", DATA[WAYS], [*WAYS, "firm^year"]],
)
def test_ways_to_name_the_ways(groups):
    assert_same(fit("y ~ x", DATA, groups=groups), fit("y ~ x", DATA, groups=WAYS))


def test_arrays_and_rows_without_a_label():
    ways = DATA[WAYS].to_numpy(dtype=float, copy=True)
    ways[:5, 0] = ways[5:9, 1] = np.nan
    model = sm_fdx.MultiGLM(DATA["y"], sm.add_constant(DATA["x"]), groups=ways)
    assert_same(model.fit("x", n_resamples=199, rng=0), fit("y ~ x", DATA[9:], groups=WAYS))


def test_nested_columns_cluster_by_the_coarser():
    res = fit("y ~ x", DATA, groups=["firm", "region"])
    assert_same(res, fit("y ~ x", DATA, groups="region"))
    assert "two-way" in codes(res)


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [
        ([*WAYS, "job"], {}, "3 columns that cross"),
        (WAYS, {"score": "studentized"}, "score='jackknife'"),
        (WAYS, {"resampling": "permutation"}, "sign flips"),
        (WAYS, {"cov_type": "CR2"}, "no two-way form"),
        (WAYS, {"flips": np.ones((9, 42))}, "flips cannot be given"),
    ],
)
def test_refusals(groups, options, message):
    with pytest.raises(ValueError, match=message):
        fit("y ~ x", DATA, fit=options, groups=groups)


def test_a_negative_variance_gives_no_error_but_a_test():
    firm, year = np.divmod(np.arange(400), 20)
    data = pd.DataFrame({"firm": firm, "year": year, "x": np.arange(400) // 2 % 2 * 2 - 1})
    res = fit("I(x * (-1) ** (firm + year)) ~ x", data, groups=WAYS)
    assert res.summary_frame()["std_err"].isna().all()
    assert res.pvalues.iloc[0] > 0.5
    assert "negative-variance" in codes(res)


def test_few_years_do_not_hide_an_effect_when_the_shocks_are_the_firms(rng):
    firm, year = np.divmod(np.arange(400), 5)
    data = pd.DataFrame({"firm": firm, "year": year, "x": firm % 2})
    y = rng.normal(size=(80, 20))[firm] + rng.normal(size=(400, 20))
    y[:, 0] += 2 * data["x"]
    res = fit("~ x", data, responses=y, groups=WAYS)
    assert res.reject.iloc[0]
    assert "80 by 5 clusters" in str(res.summary())
    wide = res.conf_int(simultaneous=True).dropna()
    assert_allclose(wide, res.conf_int(0.05 / len(wide)).dropna())


def test_an_effect_that_few_years_hide_is_warned_of(rng):
    firm, year = np.divmod(np.arange(400), 4)
    data = pd.DataFrame({"firm": firm, "year": year, "x": rng.normal(size=400) + year})
    y = rng.normal(size=(400, 20)) + rng.normal(size=(4, 20))[year]
    assert "out-of-reach" not in codes(fit("~ x | year", data, responses=y, groups="firm"))
    y[:, 0] += 10 * data["x"]
    res = fit("~ x", data, responses=y, groups=WAYS)
    assert not res.reject.iloc[0]
    assert "out-of-reach" in codes(res)
    advised = fit("~ x | year", data, responses=y, groups="firm")
    assert advised.reject.iloc[0]
    assert "out-of-reach" not in codes(advised)


@pytest.mark.parametrize("ways", [WAYS, WAYS[::-1]])
def test_the_leverage_adjusted_statistics_against_their_definition(ways):
    data = DATA.iloc[:300]
    nuisance = np.column_stack([data["z"], pd.get_dummies(data["job"])])
    _, _, r, maker, dof = literal.null_pieces(data["y"], nuisance, sm.families.Gaussian())
    b = maker @ data["x"].to_numpy()
    b /= np.linalg.norm(b)
    firm, year = (np.unique(data[way], return_inverse=True)[1] for way in WAYS)
    score, e = b @ r, r - (b @ r) * b

    def squares(values, codes):
        return (np.bincount(codes, b * values) ** 2).sum()

    assert squares(b, year) > squares(b, firm), "the years have the smaller effective number"
    omitted = literal.left_out(e, maker - np.outer(b, b), firm)
    excess = squares(omitted, firm) - squares(e, 100 * firm + year)
    variance = max(squares(r, year) + max(excess, 0), squares(r, firm), r @ r / dof)
    signs = (
        Flips(42, 199, 0).draw(np.arange(200)).by_flip[:, year + (ways == WAYS) * (firm.max() + 1)]
    )
    flipped = (f * literal.left_out(r, maker, year) for f in signs)
    expected = np.array([b @ x / np.sqrt(squares(maker @ x, year)) for x in flipped])
    expected[np.ptp(signs, axis=1) == 0] = score / np.sqrt(variance)
    res = fit("y ~ x + z | job", data, groups=ways, fit={"score": "leverage-adjusted"})
    assert_allclose(res.resampled_statistics()[:, 0], np.abs(expected), atol=1e-7)


def test_the_leverage_adjusted_score_finds_effects_along_ten_years(rng):
    firm, year = np.divmod(np.arange(500), 10)
    x = rng.normal(size=50)[firm] + rng.normal(size=10)[year] + rng.normal(size=500)
    y = rng.normal(size=(500, 40)) + 0.7 * rng.normal(size=(10, 40))[year]
    y[:, :10] += 0.8 * x[:, None]
    model = {"data": pd.DataFrame({"firm": firm, "year": year, "x": x}), "responses": y}
    adjusted, jackknife = (
        fit("~ x", groups=WAYS, fit={"score": score, "alpha": 0.1}, **model)
        for score in ("leverage-adjusted", None)
    )
    assert adjusted.reject[:10].sum() >= 9 > jackknife.reject[:10].sum()
    assert adjusted.reject[10:].sum() <= 1
    advice = {x.code: x.advice for x in jackknife.notices}
    assert advice["two-way"] == advice["out-of-reach"] == {"score": "leverage-adjusted"}
