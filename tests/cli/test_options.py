"""Raw counts, the table of a paper and gene sets, each as the library gives them."""

import inspect
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sm_fdx
from sm_fdx._cli.parser import parse
from tests.cli.test_fit import FIT, QUICK, assert_written

TRIAL = (*FIT, "y1 + y2 + visits ~ treat", *QUICK)
GENES = (*FIT, "~ treat", *QUICK, "--responses", "genes.csv", "--id", "id", "--counts")
SEEDED = {"rng": 3, "n_resamples": 199}

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")


@pytest.fixture
def genes(run, trial):
    rng = np.random.default_rng(2)
    mean = np.outer(trial["days"], rng.uniform(0.3, 20, 60))
    mean[:, :10] *= 1 + 2 * trial[["treat"]].to_numpy()
    table = pd.DataFrame(rng.poisson(mean), trial["id"]).add_prefix("g")
    table.to_csv("genes.csv")
    return table.reset_index(drop=True)


def test_every_option_of_the_library_has_a_flag():
    results = sm_fdx.MultiGLMResults
    takers = [sm_fdx.glm, sm_fdx.MultiGLM.fit, sm_fdx.counts.glm, sm_fdx.counts.read_counts]
    parameters = [
        x for f in [*takers, results.table] for x in inspect.signature(f).parameters.values()
    ]
    options = {x.name for x in parameters if x.kind is x.KEYWORD_ONLY}
    flags = {*vars(parse([*map(str, TRIAL)]))}
    assert options - flags == {"eval_env", "client", "panels", "notes", "ids", "signs"}
    assert {"panel", "note", "id", "reverse"} <= flags


@pytest.mark.parametrize(
    ("flags", "model", "fit"),
    [
        ("", {}, {}),
        (
            "--normalization median-ratio --min-count 20 --min-samples 5 --model negbin",
            {"normalization": "median-ratio", "min_count": 20, "min_samples": 5, "model": "negbin"},
            {},
        ),
        (
            "--exposure days --model poisson --score effective --skew ignore",
            {"normalization": "days", "model": "poisson"},
            {"score": "effective", "skew": "ignore"},
        ),
    ],
)
def test_counts_equal_the_library(run, trial, genes, flags, model, fit):
    run(*GENES, *flags.split(), "--out", "out.parquet")
    built = sm_fdx.counts.glm("~ treat", trial, responses=genes, **model)
    assert_written(built.fit("treat", **SEEDED, **fit))


def test_size_factors_of_a_few_genes_get_a_warning(run, genes):
    assert "selected responses alone" in run(*GENES, "--select", "g1*").err
    assert "selected" not in run(*GENES, "--select", "g1*", "--exposure", "days").err


def test_gene_sets(run, fails, trial, genes):
    sets = {"quiet": ["g20", "g21", "absent"], "moved": [f"g{j}" for j in range(12)]}
    for name, members in sets.items():
        Path(f"{name}.gmt").write_text("\t".join([name, "about", *members]) + "\n")
    flags = ("--sets", "quiet.gmt", "--sets", "moved.gmt", "--sets-out", "sets.csv")
    printed = run(*GENES, *flags, "--plot", "ma.svg")
    results = sm_fdx.counts.glm("~ treat", trial, responses=genes).fit("treat", **SEEDED)
    expected = results.max_false_sets(sets).loc[["moved", "quiet"]]
    assert pd.read_csv("sets.csv", index_col="set").drop(columns="sm_fdx_version").equals(expected)
    shown = expected.loc["moved", ["size", "tested", "discoveries", "min_true"]]
    assert printed.out.splitlines()[-1].split() == ["moved", *map(str, shown)]
    assert "<svg" in Path("ma.svg").read_text(encoding="utf-8")
    Path("quiet.gmt").write_text("moved\tabout\tg1\n")
    assert "other members" in fails(*GENES, *flags)


def test_the_table_of_a_paper(run, trial):
    Path("labels.csv").write_text("name,label\ny2,Share (%)\n")
    flags = "--labels y1=Income --labels labels.csv --panel 'A. Money=y*' --panel B=visits "
    flags += "--decimals 1 --no-stars --caption Effects --label tab:main --note 'By intention.'"
    printed = run(*TRIAL, "--table", "t.tex", "--table", "-", *shlex.split(flags))
    table = (
        sm_fdx.glm(TRIAL[2], trial)
        .fit("treat", **SEEDED)
        .table(
            labels={"y1": "Income", "y2": "Share (%)"},
            panels={"A. Money": ["y1", "y2"], "B": ["visits"]},
            decimals=1,
            stars=False,
            caption="Effects",
            label="tab:main",
            notes=["By intention."],
        )
    )
    assert Path("t.tex").read_text(encoding="utf-8") == table.to_latex()
    assert printed.out.rstrip().endswith(str(table).rstrip())


def test_variable_labels_of_a_stata_file(run, trial):
    labels = {"y1": "Monthly income"}
    trial[["y1", "treat"]].to_stata("trial.dta", variable_labels=labels, write_index=False)
    table = ("y1 ~ treat", *QUICK, "--table", "t.txt")
    for start in [("fit", "trial.dta"), (*FIT, "--labels", "trial.dta")]:
        run(*start, *table)
        assert "Monthly income" in Path("t.txt").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        ("--caption Effects", 2, "--caption needs --table"),
        ("--min-count 0", 2, "--min-count needs --counts"),
        ("--sets-out a.csv", 2, "--sets-out needs --sets"),
        ("--counts --family poisson", 2, "--family does not go with --counts"),
        ("--counts --exposure days --normalization total", 2, "leave out --normalization"),
        ("--table t.doc", 1, ".tex"),
        ("--table a.tex --out a.tex", 1, "twice"),
        ("--table - --panel A=z*", 1, "no response matches 'z*'"),
        ("--table - --panel y1", 1, "TITLE=NAMES"),
        ("--table - --labels absent.csv", 1, "a file that exists"),
        ("--table - --labels y1=A --labels y1=B", 1, "label it once"),
        ("--sets absent.gmt", 1, "absent.gmt"),
        ("--plot ma.png", 2, "needs --counts"),
        ("--table - --label y1=Income", 2, "give --labels"),
    ],
)
def test_wrong_flags_are_found_before_the_fit(fails, trial, monkeypatch, flags, status, cause):
    monkeypatch.setattr(sm_fdx.MultiGLM, "fit", None)
    assert cause in fails(*TRIAL, *flags.split(), status=status)


def test_a_formula_without_quotes(fails, trial):
    assert "in quotes" in fails(*FIT, "y1", "~", "treat", *QUICK, status=2)
