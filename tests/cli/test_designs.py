"""Logs, cells, sets, weights, two-way clusters and event studies, as the library gives them."""

import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sm_fdx
from tests.cli.test_fit import assert_written

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
SEEDED = {"rng": 3, "n_resamples": 199}


@pytest.fixture
def fit(run):
    quick = "--seed 3 --n-resamples 199 --out out.parquet"
    return lambda line: run("fit", *shlex.split(f"{line} {quick}"))


@pytest.fixture
def panel(run, rng):
    data = pd.DataFrame({"firm": np.arange(240) // 8, "year": np.arange(240) % 8})
    data = data.assign(treat=data["firm"] % 2, x=rng.normal(size=240), n=rng.integers(1, 4, 240))
    for name, slope in [("u", 0.5), ("v", -0.5), ("w", 0)]:
        data[name] = slope * data["x"] + rng.normal(size=240)
    data.to_csv("panel.csv", index=False)
    return data


@pytest.fixture
def cells(run, rng):
    obs = pd.DataFrame({"donor": [f"d{i // 12}" for i in range(96)], "type": [*"BT"] * 48})
    obs = obs.assign(treat=np.arange(96) // 48).rename(index="c{}".format)
    counts = pd.DataFrame(rng.poisson(rng.uniform(3, 30, 40), (96, 40)), obs.index)
    return obs, counts.add_prefix("g")


@pytest.mark.parametrize(
    ("right", "flags", "model", "options"),
    [
        ("x", "--groups firm --groups year", {"groups": ["firm", "year"]}, {}),
        ("x", "--groups firm,year", {"groups": ["firm", "year"]}, {}),
        ("x | year", "--groups firm --score jackknife", {"groups": "firm"}, {"score": "jackknife"}),
        ("x", "--freq-weights n", {"freq_weights": "n"}, {}),
    ],
)
def test_options_equal_the_library(fit, panel, right, flags, model, options):
    fit(f"panel.csv 'u + w ~ {right}' --test x {flags}")
    assert_written(sm_fdx.glm(f"u + w ~ {right}", panel, **model).fit("x", **SEEDED, **options))


def test_an_event_study(fit, panel):
    formula = "u + w ~ i(year, treat, ref=3) | firm + year"
    fit(f"panel.csv '{formula}' --test 'each(year)' --groups firm")
    assert_written(sm_fdx.glm(formula, panel, groups="firm").fit("each(year)", **SEEDED))


def test_sets_are_bounded_and_tested(fit, fails, panel):
    sets = {"moved": ["u", "v"], "quiet": ["w"]}
    Path("sets.gmt").write_text("moved\t-\tu\tv\nquiet\t-\tw\n")
    start = "panel.csv 'u + v + w ~ x' --test x --sets-out sets.csv"
    res = sm_fdx.glm("u + v + w ~ x", panel).fit("x", **SEEDED)
    fit(f"{start} --sets sets.gmt --bound envelope --combine mean --reverse v")
    found = pd.read_csv("sets.csv", index_col=0)
    bounds = res.max_false_sets(sets, bound="envelope")
    tests = res.combine(sets, statistic="mean", signs={"v": -1})
    assert found["min_true"].tolist() == bounds["min_true"].tolist() == [2, 0]
    np.testing.assert_allclose(found[["statistic", "pvalue_adj"]], tests.iloc[:, [1, 3]])
    assert {*found["sm_fdx_version"]} == {sm_fdx.__version__}

    printed = fit(f"{start} --panel moved=u,v --panel quiet=w --table - --combine")
    assert str(res.table(panels=sets, combine="squares")) in printed.out
    assert pd.read_csv("sets.csv")["pvalue"].tolist() == res.combine(sets)["pvalue"].tolist()
    flags = shlex.split(f"fit {start} --sets sets.gmt --bound both")
    assert "one --bound" in fails(*flags, status=2)


def test_proteins_are_logged_centred_and_rotated(fit, fails, rng):
    runs = pd.DataFrame({"id": [*"abcdef"], "treat": [0, 1] * 3})
    logs = pd.DataFrame(rng.normal(20, rng.lognormal(-1.5, 0.5, 200), (6, 200))).add_prefix("P")
    logs.iloc[1::2, :30] += np.resize([2, -2], 30)  # Both ways, so the mode stays at zero.
    logs = logs.add(rng.normal(size=6), axis=0)
    logs.iloc[0, 50:60] = np.nan
    table = (2**logs).fillna(0).set_axis("LFQ intensity " + runs["id"]).T
    table.rename_axis("Protein IDs").assign(Peptides=7).to_csv("proteins.txt", sep="\t")
    runs.to_csv("runs.csv", index=False)
    start = "runs.csv '~ treat' --test treat --responses proteins.txt --log2 "
    start += "--sample-columns 'LFQ intensity *' --resampling rotation --score moderated"
    assert "--zero-missing" in fails("fit", *shlex.split(start))
    assert "--method residual" in fit(f"{start} --zero-missing").out

    fit(f"{start} --zero-missing --center-samples --method residual")
    whole = logs.dropna(axis=1)
    centred = logs.sub((whole - whole.mean()).median(axis=1), axis=0)
    options = {"resampling": "rotation", "score": "moderated", "method": "residual"}
    res = sm_fdx.glm("~ treat", runs, responses=centred).fit("treat", **SEEDED, **options)
    found = pd.read_parquet("out.parquet")
    np.testing.assert_allclose(found["coef"], res.summary_frame()["coef"], atol=1e-9)
    assert found["reject"].tolist() == res.reject.tolist()
    np.testing.assert_allclose(found["statistic"], res.statistic, atol=1e-7)


def summed(obs, counts):
    sums = counts.groupby([obs["donor"], obs["type"]]).sum()
    samples = obs.groupby(["donor", "type"]).first().reset_index()
    model = sm_fdx.counts.glm("~ treat", samples, responses=sums.reset_index(drop=True), by="type")
    return model.fit("treat", **SEEDED)


def test_cells_of_a_table_are_summed(fit, fails, cells):
    obs, counts = cells
    obs.to_csv("obs.csv", index_label="cell")
    counts.T.to_csv("cells.csv", index_label="gene")
    start = "obs.csv '~ treat' --test treat --responses cells.csv --counts"
    fit(f"{start} --sum-by donor,type --by type")
    assert_written(summed(obs, counts))
    assert "add it to --sum-by" in fails("fit", *shlex.split(f"{start} --sum-by type"))
    counts.mask(counts.index.to_series().eq("c7"), axis=0).T.to_csv("cells.csv", index_label="gene")
    assert "sample 'c7'" in fails("fit", *shlex.split(start))


@pytest.mark.parametrize("names", [[*map(str, range(96))], ["AAC", "AAG"] * 48])
def test_an_h5ad_file_matches_itself(fit, cells, names):
    anndata, (obs, counts) = pytest.importorskip("anndata"), cells
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        whole = anndata.AnnData(counts.to_numpy("float32"), obs.set_axis(names), counts.T[[]])
        whole.write_h5ad("cells.h5ad")
    for flags in ("--sum-by donor --sum-by type", "--sum-cells --id donor"):
        fit(f"cells.h5ad '~ treat' --test treat --counts --by type {flags}")
        assert_written(summed(obs, counts))


@pytest.mark.parametrize("kind", ["dta", "parquet", "xlsx"])
def test_codes_stored_as_text_are_a_factor(fit, panel, kind):
    data = panel.assign(site=panel["year"].map("{:02}".format))
    write = {"dta": data.to_stata, "parquet": data.to_parquet, "xlsx": data.to_excel}[kind]
    write(f"sites.{kind}")
    fit(f"sites.{kind} 'u + w ~ x + site' --test x")
    assert_written(sm_fdx.glm("u + w ~ x + C(site)", data).fit("x", **SEEDED))
