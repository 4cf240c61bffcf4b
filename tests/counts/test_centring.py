"""Effects that mostly point one way bias the normalization, and the mode removes that bias."""

import re

import numpy as np
import pandas as pd
import pytest
from audit import rates
from audit.generator import draw

import sm_fdx
from sm_fdx import counts
from sm_fdx._cli import main
from sm_fdx._corrections import centring

QUICK = {"rng": 0, "n_resamples": 199, "n_jobs": 1}
M, CHANGED = 800, 200
SAMPLES = pd.DataFrame({"x": np.arange(24) % 2, "arm": np.arange(24) // 2 % 3})
SAMPLES["half"] = np.arange(24) // 12
SETS = {k: list(range(CHANGED + k, M, 4)) for k in range(4)}
pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")


def said(res):
    return {x.code: x for x in res.notices}


def changes(rng, column):
    return np.outer(column, rng.uniform(0.7, 1.5, M) * (np.arange(M) < CHANGED))


def reads(rng, column):
    mean = np.exp(rng.normal(6, 0.7, M) + changes(rng, column))
    return rng.negative_binomial(50, 50 / (50 + mean))


def false_effects(res):
    """The unchanged genes' mean of each coefficient. Its standard error is under 0.005 here."""
    middle = res.conf_int().mean(axis=1)
    middle = middle[middle.index.get_level_values(0) >= CHANGED]
    kinds = middle.index.droplevel(0) if middle.index.nlevels > 1 else np.zeros(len(middle))
    return middle.groupby(list(kinds)).mean().to_numpy()


@pytest.mark.parametrize(
    ("formula", "test", "options"),
    [
        ("~ x", "x", {}),
        ("~ x", "x", {"model": "poisson"}),
        ("~ x", "x = 0.5", {}),
        ("~ x + C(arm)", ["x", "C(arm)[T.2]"], {}),
        ("~ x + C(arm)", "C(arm)", {}),
        ("~ x + C(arm)", "pairwise(C(arm))", {}),
        ("~ x", "x", {"by": "half"}),
    ],
)
def test_unchanged_genes_end_at_zero(rng, formula, test, options):
    column = SAMPLES["x"] - (SAMPLES["arm"] == 2) * ("arm" in formula)
    table = reads(rng, column * (1 - 2 * SAMPLES["half"] * ("by" in options)))
    res = counts.glm(formula, SAMPLES, responses=table, **options).fit(test, **QUICK)
    assert np.abs(false_effects(res)).max() < 0.015
    assert not said(res)["mode-centred"].is_warning
    assert "common-shift" not in said(res)


def test_own_size_factors_are_left_alone_and_warned_of(rng):
    table = reads(rng, SAMPLES["x"])
    model = counts.glm("~ x", SAMPLES, responses=table)
    own = counts.glm("~ x", SAMPLES, responses=table, normalization=model.size_factors)
    res, centred = own.fit("x", **QUICK), model.fit("x", **QUICK)
    logs = np.log((table + 0.5) / model.size_factors.to_numpy()[:, None])
    np.testing.assert_allclose(
        res.params.loc["x"], logs[1::2].mean(0) - logs[::2].mean(0), atol=1e-9
    )
    assert said(res)["common-shift"].kind == "error-rate"
    assert res.combine(SETS, statistic="mean")["pvalue_adj"].max() <= 0.01
    assert centred.combine(SETS, statistic="mean")["pvalue_adj"].min() > 0.01
    unchanged = np.arange(M) >= CHANGED
    bounds = [x.max_false(unchanged, bound="envelope") for x in (res, centred)]
    assert bounds[0] < bounds[1] == M - CHANGED
    other = model.fit("x", cov_type="HC3", block_size=77, **QUICK)
    pd.testing.assert_series_equal(other.statistic, centred.statistic, check_exact=True)


def test_a_shift_too_small_for_the_list_is_still_kept_out_of_sets(rng, monkeypatch):
    monkeypatch.setattr(centring, "_matters", lambda fit, mode: False)
    res = counts.glm("~ x", SAMPLES, responses=reads(rng, SAMPLES["x"])).fit("x", **QUICK)
    assert false_effects(res) < -0.03
    assert res.combine(SETS, statistic="mean")["pvalue_adj"].min() > 0.01


def intensities(rng, column):
    logs = rng.normal(25, 2, M) + changes(rng, column) + rng.normal(0, 0.15, (24, M))
    return logs + rng.normal(0, 0.3, (24, 1))


@pytest.mark.parametrize("test", ["x", "C(arm)"])
def test_a_table_that_the_user_centred_gets_a_remedy_that_works(rng, test):
    logs = intensities(rng, SAMPLES["x"] if test == "x" else SAMPLES["arm"] == 1)
    logs -= np.median(logs - logs.mean(axis=0), axis=1, keepdims=True)
    model = sm_fdx.glm("~ x + C(arm)", SAMPLES, responses=logs)
    res = model.fit(test, **QUICK)
    mended = model.fit(re.search("test='(.*)'", said(res)["common-shift"].text)[1], **QUICK)
    assert "common-shift" not in said(mended)
    assert res.combine(SETS)["pvalue_adj"].max() <= 0.01 < mended.combine(SETS)["pvalue_adj"].min()


def test_the_command_centres_what_it_centred(rng, tmp_path):
    table = pd.DataFrame(intensities(rng, SAMPLES["x"])).add_prefix("p")
    SAMPLES.join(table).to_csv(tmp_path / "runs.csv", index=False)
    flags = [
        "--responses",
        "p*",
        "--center-samples",
        "--test",
        "x",
        "--seed",
        "0",
        "--n-resamples",
        "99",
        "--out",
    ]
    main(["fit", str(tmp_path / "runs.csv"), "~ x", *flags, str(tmp_path / "out.csv")])
    out = pd.read_csv(tmp_path / "out.csv", index_col=0)
    assert abs(out.loc[table.columns[CHANGED:], "coef"].mean()) < 0.01


def test_a_real_shift_of_every_response_is_neither_removed_nor_doubted(rng):
    table = rng.poisson(np.exp(rng.normal(6, 0.7, M) + 0.3 * SAMPLES[["x"]].to_numpy()))
    res = counts.glm("~ x", SAMPLES, responses=table, normalization=np.ones(24)).fit("x", **QUICK)
    assert res.params.loc["x"].mean() == pytest.approx(0.3, abs=0.01)
    assert said(res).keys().isdisjoint({"common-shift", "mode-centred"})


@pytest.mark.parametrize(("each", "layout", "sigma"), [(10, "groups", 0.4), (4, "pairs", 0.15)])
def test_sets_allow_for_the_shift_that_centring_leaves(each, layout, sigma):
    """Moderate effects pull the mode their way, and in four pairs the mode is often not clear."""
    choices = {"kind": "one direction", "each": each, "layout": layout, "promise": "sets"}
    case = draw(0, choices | {"upward": 1.0, "share": 0.2, "sigma": sigma})
    runs = list(rates.runs(case, range(25)))
    assert sum(case.errs(*run) for run in runs) <= 2
    res, null = runs[0]
    changed = {"changed": null.index[~null & res.statistic.notna()].tolist()}
    assert res.combine(changed, statistic="mean")["pvalue_adj"].iloc[0] <= 0.05
