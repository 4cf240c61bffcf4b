"""Tests for effects beyond a margin, against the tests of its two limits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_fdx
import sm_fdx.counts
from sm_fdx._cli import main

QUICK = {"rng": 0, "n_resamples": 99, "n_jobs": 1}
EFFECTS = np.array([-1.2, -0.5, -0.2, 0, 0.3, 0.5, 0.6, 1.2])
pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")


def study(rng, n=80, family="gaussian", copies=1, **model):
    data = pd.DataFrame({"x": np.arange(n) % 2, "z": rng.normal(size=n), "site": np.arange(n) // 4})
    eta = np.outer(data.x, np.tile(EFFECTS, copies)) + 0.3 * data[["z"]].to_numpy()
    y = rng.normal(eta, 0.5) if family == "gaussian" else rng.poisson(np.exp(2 + eta)) * 1.0
    if model.pop("gaps", False):
        y[rng.random(y.shape) < 0.1] = np.nan
    return sm_fdx.glm("~ x + z", data, responses=y, family=family, **model)


def by_limits(model, margin, null=0.0, **options):
    """The statistic at the nearer limit, or 0 for an estimate between them."""
    lower, upper = (
        model.fit(f"x = {null + side * margin}", **QUICK, **options) for side in (-1, 1)
    )
    distance = lower.summary_frame()["coef"] - null
    return np.select([distance > margin, distance < -margin], [upper.statistic, lower.statistic])


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ({}, {}),
        ({"family": "poisson", "gaps": True}, {}),
        ({"family": "negbin"}, {"score": "sandwich"}),
        ({"groups": "site"}, {"score": "jackknife"}),
        ({"by": "site % 2"}, {"score": "leverage-adjusted"}),
        ({}, {"resampling": "permutation"}),
        ({}, {"resampling": "rotation"}),
    ],
)
def test_the_statistic_is_that_of_the_nearer_limit(rng, model, options):
    model = study(rng, **model)
    res = model.fit("x = 0.1", margin=0.4, **QUICK, **options)
    np.testing.assert_allclose(res.statistic, by_limits(model, 0.4, 0.1, **options), atol=1e-6)
    assert (res.pvalues[res.statistic == 0] == 1).all()
    assert 0 < (res.statistic == 0).sum() < len(res.statistic)
    pd.testing.assert_frame_equal(res.params, model.fit("x", **QUICK, **options).params)


def test_resamples_beyond_the_margin_are_the_two_sided_ones_of_its_limit(rng):
    model = study(rng, family="poisson")
    res, upper = model.fit("x", margin=0.5, **QUICK), model.fit("x = 0.5", **QUICK)
    beyond = (res.statistic > 0).to_numpy()
    ours, right = (x.resampled_statistics()[:, beyond] for x in (res, upper))
    np.testing.assert_allclose(ours, right, atol=1e-6)
    assert beyond[-1]


@pytest.mark.parametrize(("alternative", "limit"), [("greater", 0.5), ("less", -0.5)])
def test_a_one_sided_test_is_that_of_its_limit(rng, alternative, limit):
    model = study(rng)
    res = model.fit("x", margin=0.5, alternative=alternative, **QUICK)
    right = model.fit(f"x = {limit}", alternative=alternative, **QUICK)
    pd.testing.assert_frame_equal(res.summary_frame(), right.summary_frame())
    pd.testing.assert_frame_equal(res.combine(statistic="mean"), right.combine(statistic="mean"))


def test_no_margin_and_blocks_change_nothing(rng):
    model = study(rng)
    frame = model.fit("x", **QUICK).summary_frame()
    pd.testing.assert_frame_equal(model.fit("x", margin=0, **QUICK).summary_frame(), frame)
    listed = model.fit(["z", "x"], margin=0.2, block_size=3, **QUICK).statistic.unstack()
    for term in "xz":
        np.testing.assert_allclose(listed[term], model.fit(term, margin=0.2, **QUICK).statistic)


def test_estimates_within_the_margin_stay_at_0_whatever_follows(rng):
    model = study(rng, n=10, copies=8)
    res = model.fit("x", margin=0.6, method="residual", **QUICK)
    inside = res.params.loc["x"].abs() <= 0.6
    corrected = model.fit("x", margin=0.6, skew="correct", **QUICK)
    for other in (res, res.adjust(method="sequential", gamma=0), corrected):
        assert (other.statistic[inside] == 0).all()
        assert not other.reject[inside].any()
    assert (res.statistic[~inside] != 0).all()


def test_fitted_models_take_a_margin(rng):
    data = pd.DataFrame({"x": np.arange(200) % 2, "event": 1})
    fits = {}
    for effect in (-1.2, 0.0, 1.2):
        own = data.assign(time=rng.exponential(np.exp(-effect * data.x)))
        fits[f"cox {effect}"] = smf.phreg("time ~ x", own, "event").fit()
        fits[f"ols {effect}"] = smf.ols("np.log(time) ~ x", own).fit()
    model = sm_fdx.from_results(fits)
    res = model.fit("x", margin=0.5, **QUICK)
    np.testing.assert_allclose(res.statistic, by_limits(model, 0.5), atol=1e-6)
    assert (res.statistic == 0).tolist() == [False, False, True, True, False, False]
    assert "a factor of 1.6" in " ".join(res.table(exponentiate=True).to_text().split())


@pytest.fixture
def genes(rng):
    samples = pd.DataFrame({"x": [0, 1] * 4})
    change = np.r_[[8] * 10, [1 / 8] * 10, [1.5] * 10, [1 / 1.5] * 10, [1] * 160]
    mean = rng.lognormal(7, 1, 200) * change ** (samples[["x"]].to_numpy() - 0.5)
    table = rng.negative_binomial(200, 200 / (200 + mean))
    return samples, pd.DataFrame(table).add_prefix("g")


def test_lfc_is_in_log2_units_and_reports_say_so(genes, tmp_path):
    model = sm_fdx.counts.glm("~ x", genes[0], responses=genes[1])
    res = model.fit("x", lfc=1, **QUICK | {"n_resamples": 499})
    assert res.reject.tolist() == [True] * 20 + [False] * 180
    res.save(tmp_path / "saved.fdx")
    loaded = sm_fdx.load(tmp_path / "saved.fdx")
    for text in (str(loaded.summary()), loaded.table().to_text()):
        assert "The margin is 0.6931 (a log2 fold change of 1)" in " ".join(text.split())
    loaded.export(tmp_path / "table.csv")
    assert pd.read_csv(tmp_path / "table.csv")["margin"].iloc[0] == pytest.approx(np.log(2))
    assert not [x for x in res.notices if x.code == "out-of-reach"]


@pytest.mark.parametrize(
    ("plot", "options", "axis", "at"),
    [
        ("plot_volcano", {}, 0, {-1, 0, 1}),
        ("plot_forest", {}, 0, {-1, 0, 1}),
        ("plot_forest", {"exponentiate": True}, 0, {0.5, 1, 2}),
        ("plot_ma", {}, 1, {-1, 0, 1}),
    ],
)
def test_plots_draw_the_margin(genes, plot, options, axis, at):
    plt = pytest.importorskip("matplotlib.pyplot")
    res = sm_fdx.counts.glm("~ x", genes[0], responses=genes[1]).fit("x", lfc=1, **QUICK)
    figure = getattr(res, plot)(**options)
    lines = [np.unique(x.get_data()[axis]) for x in figure.axes[0].lines]
    assert at <= {round(x[0], 9) for x in lines if len(x) == 1}
    plt.close(figure)


def test_the_command_has_both_flags(genes, tmp_path):
    pd.concat(genes, axis=1).to_csv(given := tmp_path / "data.csv", index=False)
    start = ["fit", str(given), "~ x", "--test", "x", "--responses", "g*", "--n-resamples", "499"]
    for name, flags in {
        "a": "--counts --lfc 1",
        "b": "--log2 --margin 1 --resampling rotation",
    }.items():
        main([*start, *flags.split(), "--out", str(out := tmp_path / f"{name}.csv")])
        assert (pd.read_csv(out)["statistic"] != 0).sum() == 20


def test_what_has_no_meaning_is_refused(rng, genes):
    model = study(rng)
    for margin in (-1, np.nan, np.inf, True, "1", [0.5, 1]):
        with pytest.raises(ValueError, match="margin must be one number"):
            model.fit("x", margin=margin)
    with pytest.raises(ValueError, match="joint test"):
        model.fit("x, z", margin=1)
    with pytest.raises(ValueError, match="would add up"):
        model.fit("x", margin=1, **QUICK).combine(statistic="mean")
    with pytest.raises(ValueError, match="not both"):
        sm_fdx.counts.glm("~ x", genes[0], responses=genes[1]).fit("x", lfc=1, margin=1)


@pytest.mark.parametrize(("test", "margin"), [("x", None), ("x", 1), ("x = 1", None)])
def test_the_bias_of_small_levels_reaches_only_tests_of_other_values_than_zero(rng, test, margin):
    data = pd.DataFrame({"x": np.arange(200) % 2, "site": np.arange(200) // 4})
    y = 1.0 * (rng.logistic(size=(200, 6)) < data[["x"]].to_numpy() - 0.5)
    model = sm_fdx.glm("~ x | site", data, responses=y, family="binomial")
    kinds = {x.code: x.kind for x in model.fit(test, margin=margin, **QUICK).notices}
    assert kinds["incidental-bias"] == "estimates"
    assert (kinds.get("biased-null") == "error-rate") == (test != "x" or margin is not None)
