"""Coefficients and standard errors against a loop of statsmodels fits."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import sm_fdx
from tests.model.literal import fit_glm
from tests.model.same import fit

F, L = sm.families, sm.families.links
LINKS = {
    F.Gaussian: [L.Identity(), L.Log(), L.InversePower()],
    F.Poisson: [L.Log(), L.Identity(), L.Sqrt()],
    F.Gamma: [L.Log(), L.Identity(), L.InversePower()],
    F.InverseGaussian: [L.InverseSquared(), L.InversePower(), L.Identity(), L.Log()],
    F.Binomial: [
        *(L.Logit(), L.Probit(), L.Cauchy(), L.Log(), L.LogC(), L.CLogLog(), L.LogLog()),
        *(L.Identity(), L.CDFLink(stats.logistic)),
    ],
}
FAMILIES = [family(link) for family, links in LINKS.items() for link in links]
FAMILIES += [
    F.NegativeBinomial(link, alpha=0.4)
    for link in (L.Log(), L.Identity(), L.NegativeBinomial(0.4), L.Power(0.5))
]
FAMILIES += [F.Tweedie(link, p) for p in (1.0, 1.5, 3.0) for link in (L.Log(), L.Power(0.5))]


def simulate(family, rng, exog, m):
    """Return responses, and an offset that is small on the link's own scale."""
    centre = 0.4 if isinstance(family, F.Binomial) else 8.0
    eta, unit = family.link(np.array([centre, 1.1 * centre]))
    offset = (unit - eta) * rng.uniform(-0.5, 0.5, len(exog))
    mu = family.link.inverse(eta + (unit - eta) * exog[:, 1:].sum(axis=1) + offset)
    mu = np.tile(mu[:, None], m)
    if isinstance(family, F.Binomial):
        return rng.binomial(1, mu).astype(float), offset
    if isinstance(family, F.Poisson | F.NegativeBinomial):
        return rng.poisson(mu).astype(float), offset
    return rng.gamma(15, mu / 15), offset


def name(family):
    return f"{type(family).__name__}-{type(family.link).__name__}"


@pytest.mark.parametrize("cov_type", ["HC0", "nonrobust", "cluster"])
@pytest.mark.parametrize("family", FAMILIES, ids=name)
def test_every_family_and_link(family, cov_type, rng):
    n = 160
    exog = np.column_stack([np.ones(n), rng.integers(0, 2, n), rng.uniform(-1, 1, n)])
    y, offset = simulate(family, rng, exog, 3)
    y[rng.random(y.shape) < [0, 0.1, 0.2]] = np.nan
    weights, groups = rng.uniform(0.5, 2, n), rng.integers(0, 25, n)
    model = sm_fdx.MultiGLM(
        y, exog, family=family, offset=offset, var_weights=weights, groups=groups
    )
    res = model.fit("x1", cov_type=cov_type, n_resamples=99, rng=0)
    for j, column in enumerate(y.T):
        ok = ~np.isnan(column)
        options = {"cov_kwds": {"groups": groups[ok]}} if cov_type == "cluster" else {}
        expected = fit_glm(
            column[ok], exog[ok], family, offset[ok], weights[ok], cov_type=cov_type, **options
        )
        assert_allclose(res.params[j], expected.params, rtol=1e-6)
        assert_allclose(res.bse[j], expected.bse, rtol=1e-6)
        assert_allclose(res.conf_int().loc[j], expected.conf_int()[1], rtol=1e-6)
        assert res.nobs[j] == ok.sum()


@pytest.mark.parametrize("family", [F.Gaussian(), F.Poisson(), F.Gamma(L.Log())], ids=name)
def test_badly_scaled_covariates_cost_no_accuracy(frame, counts, rng, family):
    data = frame.assign(t=rng.integers(-10, 11, 60), cents=frame["z"] * 1e9 + 5e10)
    data["year"] = data["t"] + 2010
    options = {"responses": counts + 1, "family": family}
    wild = fit("~ x + cents + year + I(year**2) + I(year**3)", data, **options)
    tame = fit("~ x + z + t + I(t**2) + I(t**3)", data, **options)
    assert_allclose(wild.summary_frame().iloc[:, :7], tame.summary_frame().iloc[:, :7], rtol=1e-6)
    assert_allclose(wild.params.loc["cents"] * 1e9, tame.params.loc["z"], rtol=1e-6)
    assert_allclose(wild.bse.iloc[-1], tame.bse.iloc[-1], rtol=1e-6)


def test_an_outlier_in_a_row_that_the_response_lacks_is_harmless(frame):
    data = frame.copy()
    data.loc["s0", ["z", "y1"]] = 1e13, np.nan
    found, expected = fit("y1 ~ x + z", data), fit("y1 ~ x + z", frame.iloc[1:])
    assert_allclose(found.params, expected.params, rtol=1e-9)


def test_steps_are_halved_where_plain_scoring_would_leave_the_range(rng):
    x = np.linspace(0, 1, 40)
    y = rng.gamma(0.7, (0.05 + 5 * x**3)[:, None] / 0.7, (40, 30))
    res = sm_fdx.MultiGLM(y, sm.add_constant(x), family=F.Gamma(L.Identity())).fit("x1", rng=0)
    mu = sm.add_constant(x) @ res.params.to_numpy()
    assert (mu > 0).all()
    terms = sm.add_constant(x)[:, :, None] * ((y - mu) / mu**2)[:, None]
    assert_allclose(terms.sum(axis=0) / np.abs(terms).sum(axis=0), 0, atol=1e-8)


def test_a_fit_on_the_edge_of_the_range_is_flagged(frame, counts):
    counts["g0"] *= frame["x"]
    with pytest.warns(sm_fdx.FDXWarning, match="full fit not converged.*'g0'"):
        res = fit("~ x", frame, responses=counts, family=F.Poisson(L.Identity()))
    assert res.params["g0"].isna().all()
    assert res.reject["g0"]


def test_a_mean_that_the_link_cannot_reach_is_flagged(frame):
    formula = "I(y2 + 9) + I(y2 + 9 - 12 * x) + I(y2 - 9) ~ x"
    with pytest.warns(sm_fdx.FDXWarning):
        res = fit(formula, frame, family=F.Gaussian(L.Log()))
    assert res.status.tolist() == ["ok", "full fit not converged", "null fit not converged"]


@pytest.mark.parametrize("family", ["binomial", F.Binomial(L.Probit()), "poisson", "negbin"])
def test_separation_is_found_exactly_where_a_linear_program_finds_it(rng, family):
    n = 16
    exog = np.column_stack([np.ones(n), np.arange(n) % 2, rng.normal(size=n), np.arange(n) < 5])
    binary = family not in ("poisson", "negbin")
    y = rng.binomial(1 if binary else 3, rng.uniform(0.05, 0.3, 150), (n, 150))
    with pytest.warns(sm_fdx.FDXWarning):
        res = sm_fdx.MultiGLM(y, exog, family=family).fit("x1", n_resamples=99, rng=0)
    assert not res.status.str.contains("converged").any()
    for j in np.flatnonzero(y.any(axis=0)):
        # Is there a direction that fits some rows better without end and no row worse?
        signs = np.where(y[:, j] == 0, -1, binary)
        rows = signs[:, None] * exog
        best = optimize.linprog(
            -rows.sum(axis=0),
            -rows,
            np.zeros(n),
            exog * (signs == 0)[:, None],
            np.zeros(n),
            (-1, 1),
        )
        assert np.isfinite(res.params[j]).all() == (best.fun > -1e-7)


def test_trials_equal_successes_and_failures(frame, rng):
    trials = pd.DataFrame(rng.integers(3, 12, (60, 2)), frame.index, ["a", "b"])
    successes = pd.DataFrame(rng.binomial(trials, 0.4), frame.index, ["a", "b"])
    family, exog = F.Binomial(), sm.add_constant(frame[["x", "z"]]).to_numpy()
    for j in "ab":
        pair = np.column_stack([successes[j], trials[j] - successes[j]])
        expected = fit_glm(pair, exog, family, cov_type="HC0")
        # The family now remembers these trial counts, which must not matter.
        res = fit("~ x + z", frame, responses=successes, trials=trials, family=family)
        assert_allclose(res.params[j], expected.params, rtol=1e-6)
        assert_allclose(res.bse[j], expected.bse, rtol=1e-6)


def test_offsets_and_weights_as_matrices_with_fractional_counts(frame, counts, rng):
    y = counts * 0.7
    offset, exposure, weights = (
        pd.DataFrame(rng.uniform(0.5, 2, y.shape), y.index, y.columns) for _ in range(3)
    )
    weights.iloc[3, 1], offset.iloc[5, 2] = 0, np.nan
    inputs = {"offset": offset.iloc[::-1, ::-1], "exposure": exposure.to_numpy()}
    res = fit("~ x", frame, responses=y, family="poisson", var_weights=weights, **inputs)
    for j in y:
        ok = offset[j].notna() & (weights[j] > 0)
        total = offset[j] + np.log(exposure[j])
        exog = sm.add_constant(frame["x"])[ok]
        expected = fit_glm(y[j][ok], exog, F.Poisson(), total[ok], weights[j][ok], cov_type="HC0")
        assert_allclose(res.params[j], expected.params, rtol=1e-6)
        assert_allclose(res.bse[j], expected.bse, rtol=1e-6)
        assert res.nobs[j] == ok.sum()


@pytest.mark.parametrize("size", [0.3, 3, 100])
def test_negbin_finds_the_maximum_likelihood(frame, rng, size):
    exog = sm.add_constant(frame[["x", "z"]]).to_numpy()
    mu = np.exp(exog @ [2.5, 0.5, 0.3] + frame["off"].to_numpy())[:, None]
    y = rng.negative_binomial(size, size / (size + mu), (60, 6))
    res = fit("~ x + z", frame, responses=y, family="negbin", offset="off")
    for j, alpha in res.dispersion.items():

        def profile(log_alpha, j=j):
            family = F.NegativeBinomial(alpha=np.exp(log_alpha))
            return -fit_glm(y[:, j], exog, family, frame["off"].to_numpy()).llf

        best = optimize.minimize_scalar(profile, bounds=(-12, 4), options={"xatol": 1e-6})
        assert alpha == pytest.approx(np.exp(best.x), rel=1e-3, abs=1e-5)
        family = F.NegativeBinomial(alpha=alpha) if alpha else F.Poisson()
        expected = fit_glm(y[:, j], exog, family, frame["off"].to_numpy(), cov_type="HC0")
        assert_allclose(res.params[j], expected.params, rtol=1e-6)
        assert_allclose(res.bse[j], expected.bse, rtol=1e-6)


def test_negbin_passes_a_lower_peak_at_the_poisson_boundary():
    y, x = np.array([9000, 9000, 0, 30, 1, 2, 45, 0, 3, 25]), np.repeat([1.0, 0.0], [2, 8])
    alpha = sm_fdx.MultiGLM(y, sm.add_constant(x), family="negbin").fit("x1").dispersion[0]
    mu, grid = np.where(x, y[0], y[2:].mean()), np.geomspace(1e-7, 10, 4000)[:, None]
    profile = stats.nbinom.logpmf(y, 1 / grid, 1 / (1 + grid * mu)).sum(axis=1)
    assert profile[0] > profile[1]
    assert alpha == pytest.approx(grid[profile.argmax(), 0], rel=0.01)


def test_negbin_is_poisson_without_overdispersion(frame, rng):
    y = rng.binomial(10, 0.6, (60, 4))
    negbin, poisson = (fit("~ x", frame, responses=y, family=f) for f in ("negbin", "poisson"))
    assert (negbin.dispersion == 0).all()
    assert (negbin.status == "ok").all()
    assert poisson.dispersion.isna().all()
    assert_allclose(negbin.statistic, poisson.statistic, rtol=1e-10)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize(
    "family", [F.Gaussian(), F.Poisson(), F.Binomial(L.Probit()), F.Gamma(L.Log())], ids=name
)
def test_an_absorbed_factor_equals_its_dummies(rng, family, clustered):
    n = 700
    data = pd.DataFrame({"x": rng.integers(0, 2, n), "z": rng.normal(size=n)})
    data = data.assign(g=np.arange(n) % 35, site=rng.integers(0, 40, n), w=rng.uniform(1, 2, n))
    y = simulate(family, rng, sm.add_constant(data[["x", "z"]]).to_numpy(), 2)[0]
    y[data["g"] == 3, 1] = np.nan
    options = {"groups": "site"} if clustered else {}
    res = fit("~ x + z + C(g)", data, responses=y, family=family, var_weights="w", **options)
    assert list(res.params.index) == ["x", "z"]
    assert "35 levels of C(g)" in str(res.summary())
    for j, column in enumerate(y.T):
        rows = data[~np.isnan(column)]
        exog = np.column_stack([rows[["x", "z"]], pd.get_dummies(rows["g"], dtype=float)])
        cov = {"cov_type": "cluster", "cov_kwds": {"groups": rows["site"].to_numpy()}}
        cov = cov if clustered else {"cov_type": "HC0"}
        expected = fit_glm(column[rows.index], exog, family, None, rows["w"].to_numpy(), **cov)
        assert_allclose(res.params[j], expected.params[:2], rtol=1e-6)
        assert_allclose(res.bse[j], expected.bse[:2], rtol=1e-6)


def test_hc1_and_contrasts_equal_least_squares(frame):
    res = fit("y1 ~ arm + z", frame, "arm[T.b] - 2 * arm[T.c]", {"cov_type": "HC1"})
    expected = sm.OLS.from_formula("y1 ~ arm + z", frame).fit(cov_type="HC1")
    contrast = expected.t_test("arm[T.b] - 2 * arm[T.c]")
    assert_allclose(res.bse["y1"], expected.bse)
    assert_allclose(res.tvalues["y1"], expected.tvalues)
    row = res.summary_frame().iloc[0]
    assert_allclose([row["coef"], row["std_err"]], [contrast.effect[0], contrast.sd[0, 0]])


@pytest.mark.parametrize("link", [L.Logit(), L.Probit(), L.CLogLog(), L.LogLog(), L.Cauchy()])
def test_a_response_separated_by_the_tested_term_is_tested_and_flagged(frame, rng, link):
    y = pd.DataFrame(rng.integers(0, 2, (60, 1)), frame.index, ["plain"])
    y = y.assign(complete=frame["x"], partial=y["plain"] * (1 - frame["x"]))
    with pytest.warns(sm_fdx.FDXWarning, match="2 flagged .separation") as caught:
        res = fit("~ x + z", frame, responses=y, family=F.Binomial(link))
    assert len(caught) == 1
    table = res.summary_frame()
    assert table["status"].tolist() == ["ok", "separation", "separation"]
    assert table["coef"].tolist()[1:] == [np.inf, -np.inf]
    assert table["std_err"].isna().tolist() == [False, True, True]
    assert table["reject"].tolist() == [False, True, True]


@pytest.mark.parametrize("family", ["binomial", "poisson", "negbin"])
@pytest.mark.parametrize("levels", [5, 40])
def test_a_nuisance_level_with_only_zeros_does_not_disturb_the_rest(rng, family, levels):
    data = pd.DataFrame({"g": np.arange(800) % levels, "x": rng.normal(size=800)})
    data["y"] = rng.binomial(1 if family == "binomial" else 30, rng.uniform(0.3, 0.7, 800))
    data.loc[data["g"] == 2, "y"] = 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        whole = fit("y ~ x + C(g)", data, family=family)
    rest = fit("y ~ x + C(g)", data[data["g"] != 2], family=family)
    assert_allclose(
        whole.summary_frame().iloc[0, :4].astype(float),
        rest.summary_frame().iloc[0, :4].astype(float),
        rtol=1e-6,
    )
