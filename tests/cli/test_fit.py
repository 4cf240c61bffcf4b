import shlex
from pathlib import Path

import pandas as pd
import pytest
from statsmodels.genmod import families

import sm_fdx

FIT = ("fit", "trial.csv")
QUICK = ("--test", "treat", "--seed", 3, "--n-resamples", 199)
GENES = (*FIT, "~ treat + age", *QUICK, "--family", "poisson", "--exposure", "days")
PROBIT = families.Binomial(families.links.Probit())


def assert_written(results, path="out.parquet"):
    expected = results.summary_frame()
    written = pd.read_parquet(path).set_index(expected.index.names)
    pd.testing.assert_frame_equal(written, expected, rtol=1e-9, check_index_type=False)


@pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")
@pytest.mark.parametrize(
    ("formula", "flags", "model", "fit"),
    [
        ("y1 + y2 ~ treat + C(site) + np.log(age)", "", {}, {}),
        ("~ treat + {y}_base", "--responses 'y*'", {"responses": ["y1", "y2"]}, {}),
        (
            "~ treat",
            "--responses y2,visits --responses y1 --missing listwise --var-weights days",
            {"responses": ["y2", "visits", "y1"], "missing": "listwise", "var_weights": "days"},
            {},
        ),
        (
            "y1 + cured + visits ~ treat",
            "--family 'cur*=binomial:probit' --family visits=negbin",
            {"family": {"y1": "gaussian", "cured": PROBIT, "visits": "negbin"}},
            {},
        ),
        (
            "visits ~ treat",
            "--family binomial --link probit --trials days --offset 'age / 100'",
            {"family": PROBIT, "trials": "days", "offset": "age / 100"},
            {},
        ),
        (
            "visits ~ treat",
            "--family tweedie --var-power 1.5 --exposure 'days * age' --cov-type nonrobust",
            {"family": families.Tweedie(var_power=1.5), "exposure": "days * age"},
            {"cov_type": "nonrobust"},
        ),
        (
            "y1 + y2 ~ treat",
            "--groups village --alpha 10% --gamma 0 --method sequential --alternative greater",
            {"groups": "village"},
            {"alpha": 0.1, "gamma": 0, "method": "sequential", "alternative": "greater"},
        ),
        (
            "y1 + y2 ~ treat + site",
            "--resampling permutation --strata site --score effective --n-jobs 1 --no-progress",
            {"strata": "site"},
            {"resampling": "permutation", "score": "effective"},
        ),
        (
            "y1 + y2 ~ treat",
            "--resampling permutation --strata site --strata cured",
            {"strata": ["site", "cured"]},
            {"resampling": "permutation"},
        ),
        (
            "y1 + y2 ~ treat | site",
            "--by all --by cured --skew correct --cov-type HC3",
            {"by": ["all", "cured"]},
            {"skew": "correct", "cov_type": "HC3"},
        ),
        (
            "y1 + visits ~ age | days | treat ~ y2",
            "--groups village",
            {"groups": "village"},
            {},
        ),
    ],
)
def test_the_command_equals_the_library(run, trial, formula, flags, model, fit):
    printed = run(*FIT, formula, *QUICK, *shlex.split(flags), "--out", "out.parquet")
    results = sm_fdx.glm(formula, trial, **model).fit("treat", rng=3, n_resamples=199, **fit)
    assert_written(results)
    assert str(results.summary()).splitlines()[-1] in printed.out


def test_several_tests_on_a_subset(run, trial):
    formula, subset = "y1 + y2 ~ treat + age", "age > 25 and site != 'None'"
    run(*FIT, formula, *QUICK, "--test", "age", "--subset", subset, "--out", "out.parquet")
    model = sm_fdx.glm(formula, trial.query(subset))
    assert_written(model.fit(["treat", "age"], rng=3, n_resamples=199))


def test_several_formulas_and_pairwise_contrasts(run, trial):
    formulas = ["y1 ~ site + age", "visits ~ site + days"]
    run(*FIT, *formulas, "--test", "pairwise(site)", *QUICK[2:], "--out", "out.parquet")
    assert_written(sm_fdx.glm(formulas, trial).fit("pairwise(site)", rng=3, n_resamples=199))


def test_compare_lists_the_other_procedures(run, trial):
    assert "Holm" in run(*FIT, "y1 + y2 ~ treat", *QUICK, "--compare", "--block-size", 1).out


def test_a_subset_that_may_be_a_slip_gets_a_warning(run, trial):
    command = (*FIT, "y1 ~ treat", *QUICK, "--subset")
    assert "'nrth', which column 'site'" in run(*command, "site != 'nrth' and age > 25").err
    assert "1 row where a value" in run(*command, "not np.abs(Q('y2')) > 2").err


def test_a_name_that_needs_quoting_is_explained(fails, trial):
    trial.rename(columns={"age": "age in years"}).to_csv("trial.csv", index=False)
    assert "Q('age in years')" in fails(*FIT, "y1 ~ treat + age in years", *QUICK)


@pytest.mark.filterwarnings("ignore:Too few distinct")
def test_flips_from_a_file(run, trial):
    flips = pd.DataFrame(
        {row: [1] + [(-1) ** (row * k // 7) for k in range(1, 40)] for row in range(48)}
    )
    flips.to_csv("flips.csv", index=False, header=False)
    run(*FIT, "y1 + y2 ~ treat", "--test", "treat", "--flips", "flips.csv", "--out", "out.parquet")
    assert_written(sm_fdx.glm("y1 + y2 ~ treat", trial).fit("treat", flips=flips.to_numpy()))


@pytest.mark.parametrize("layout", ["rows", "columns", "annotated", "renamed", "text ids"])
def test_a_second_file_is_matched_by_id(run, trial, counts, layout):
    saved, flags = counts.sample(frac=1, random_state=0), ["--id", "id"]
    if layout == "rows":
        flags = []
    elif layout == "renamed":
        saved = saved.rename_axis("subject")
    elif layout == "text ids":
        trial.assign(id="s" + trial["id"]).to_csv("trial.csv", index=False)
        saved, flags = saved.rename("s{}".format).T, []
    else:
        saved = saved.T.assign(chr=[*"12XY3"]) if layout == "annotated" else saved.T
    saved.to_csv("counts.tsv.gz", sep="\t")
    run(*GENES, "--responses", "counts.tsv.gz", *flags, "--out", "out.parquet")
    if layout == "annotated":
        counts.attrs["features"] = saved[["chr"]]
    model = sm_fdx.glm(
        "~ treat + age", trial.set_index("id"), responses=counts, family="poisson", exposure="days"
    )
    assert_written(model.fit("treat", rng=3, n_resamples=199))


def test_rows_are_never_matched_by_position(fails, trial, counts):
    trial.drop(columns="id").to_csv("trial.csv")
    counts.reset_index(drop=True).to_csv("counts.csv")
    assert "never matched by position" in fails(*GENES, "--responses", "counts.csv")


def test_ids_that_match_in_two_ways_are_refused(fails, trial, counts):
    ids = "s" + trial["id"]
    trial.assign(id=ids, partner=ids.to_numpy()[::-1]).to_csv("trial.csv", index=False)
    counts.rename("s{}".format).to_csv("counts.csv")
    assert "'partner'" in fails(*GENES, "--responses", "counts.csv")


def test_unmatched_and_duplicate_ids_are_named(run, fails, counts):
    counts.rename({"007": "7"}).to_csv("counts.csv")
    command = (*GENES, "--responses", "counts.csv", "--out", "out.csv")
    assert "'007' only in trial.csv, and '7' only in counts.csv" in fails(*command)
    assert "left out 1 sample" in run(*command, "--drop-unmatched", "--select", "g*,7SK").err
    written = pd.read_csv("out.csv")
    assert written[["response", "nobs"]].to_numpy().tolist() == [["g5", 47], ["7SK", 47]]
    counts.rename({"007": "006"}).to_csv("counts.csv")
    assert "line 9, column 'id': duplicate id '006'" in fails(*command)


def test_a_stray_word_stops_only_the_analysis_that_uses_it(run, fails, trial):
    trial.assign(dose=["high", *[1, 2, 3] * 15, "high", "high"]).to_csv("trial.csv", index=False)
    run(*FIT, "y1 ~ treat + C(dose)", *QUICK)
    assert "line 2, column 'dose': 'high' is not" in fails(*FIT, "y1 ~ treat + dose", *QUICK)
    assert "'high' is not" in fails(*FIT, "y1 ~ treat + C(dose > 1)", *QUICK)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("'y1 ~ treat + agee'", "no column 'agee'. Did you mean 'age'?"),
        ("'y1 ~ treat +'", "formula"),
        ("'~ treat'", "give the responses"),
        ("'y1 ~ treat' --responses y2", "not both"),
        ("'~ treat' --responses 'gene_*'", "matches 'gene_*'"),
        ("'~ treat' --responses absent.csv", "absent.csv: No such file"),
        ("'y1 ~ age'", "treat"),
        ("'y1 ~ treat' --alpha 5", "alpha must be"),
        ("'y1 ~ treat' --family poisson", "y1"),
        ("'y1 ~ treat' --family poisson --link logit", "does not take the logit link"),
        ("'y1 ~ treat' --family y3=poisson", "no response matches 'y3'"),
        ("'y1 ~ treat' --subset age", "must be a condition"),
        ("'y1 ~ treat' --subset 'age > 99'", "keeps no row"),
        ("'y1 ~ treat' --select y2", "--select needs a file"),
        ("'y1 ~ treat' --out ./trial.csv", "it is an input"),
        ("'y1 ~ treat' --out ./out.csv", "twice"),
        ("'y1 ~ treat' --out no/out.csv", "no folder"),
        ("'y1 ~ treat' --plot pie=a.png", "KIND=FILE"),
        ("'y1 ~ treat' --plot forest=a.doc", ".png"),
    ],
)
def test_an_error_is_one_line_and_changes_no_file(fails, trial, arguments, cause):
    Path("out.csv").write_text("old")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in fails(*FIT, *shlex.split(arguments), *QUICK, "--out", "out.csv")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_late_failure_replaces_none_of_the_outputs(fails, trial, monkeypatch):
    def full_disk(self, path):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(sm_fdx.MultiGLMResults, "save", full_disk)
    Path("out.csv").write_text("old")
    assert "No space" in fails(*FIT, "y1 ~ treat", *QUICK, "--out", "out.csv", "--save", "r.fdx")
    assert sorted(path.name for path in Path().iterdir()) == ["out.csv", "trial.csv"]
    assert Path("out.csv").read_text() == "old"


def test_plots_and_stored_results(run, trial):
    plots = ("--plot", "null=a.svg", "--plot", "resolutions.pdf")
    printed = run(*FIT, "y1 + y2 ~ treat", *QUICK, *plots, "--save", "r.fdx")
    assert printed.out.strip() == str(sm_fdx.load("r.fdx").summary()).strip()
    assert "<svg" in Path("a.svg").read_text(encoding="utf-8")
    assert Path("resolutions.pdf").read_bytes().startswith(b"%PDF")
