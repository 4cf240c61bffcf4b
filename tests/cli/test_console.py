import io
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import patsy
import pytest
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.weightstats import ttest_ind

import sm_fdx
from sm_fdx._cli import adjust, demo, main


@pytest.fixture
def matrix(run):
    Path("m.csv").write_text("TNF-\u03b1,b\n" + "9.5,2.5\n" + "1.5,2\n" * 30, encoding="utf-8")
    return "m.csv"


@pytest.mark.parametrize("command", [(), ("fit",), ("adjust",)])
def test_help_has_examples(run, command):
    assert "examples:" in run(*command, "--help").out


def test_version(run):
    assert run("--version").out == f"sm-fdx {sm_fdx.__version__}\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "required"),
        (("fit", "a.csv", "y ~ x"), "--test"),
        (("adjust", "m.csv", "--gama", "0.1"), "--gama"),
        (("adjust", "m.csv", "--alpha", "0,05"), "such as 0.05"),
    ],
)
def test_wrong_arguments(fails, arguments, cause):
    assert cause in fails(*arguments, status=2)


@pytest.mark.parametrize(
    ("error", "status", "cause"),
    [
        (KeyboardInterrupt(), 130, "interrupted"),
        (MemoryError(), 1, "not enough memory"),
        (patsy.PatsyError("no\nsuch term"), 1, "no such term"),
        (ValueError("use cov_type='CR2'."), 1, "use cov_type='CR2' (--cov-type CR2)."),
        (ZeroDivisionError("by zero"), 1, "ZeroDivisionError: by zero"),
    ],
)
def test_nothing_ends_in_a_traceback(fails, matrix, monkeypatch, error, status, cause):
    def stop(*args, **kwargs):
        raise error

    monkeypatch.setattr(adjust, "fdx", stop)
    assert cause in fails("adjust", matrix, status=status)


def test_an_ascii_console(matrix, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["adjust", matrix]) == 0
    assert rb"TNF-\u03b1" in console.buffer.getvalue()


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe otherwise")
def test_a_closed_pipe_keeps_the_files(matrix):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "sm_fdx", "adjust", matrix, "--out", "out.csv"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (done.returncode, done.stderr.count("\n")) == (141, 1)
    assert Path("out.csv").exists()


def test_the_demo_counts_the_lists_that_exceed_the_bound(run, monkeypatch):
    # Of 500 responses the first 100 have an effect. The false shares are 0, 0.1 and 0.5.
    lists = iter([[], [*range(90), *range(100, 110)], [*range(60), *range(100, 160)]])
    monkeypatch.setattr(demo, "_STUDIES", 3)
    monkeypatch.setattr(demo, "discoveries", lambda *_: {"mine": np.isin(range(500), next(lists))})
    printed = run("demo")
    assert re.search(r"mine +1 of 3 \(33.3%\) +20.0% +50%", printed.out)
    assert "selfLR" in printed.out
    assert printed.err == ""


def test_the_demo_runs_each_procedure_as_a_user_would():
    treat, table = demo.simulate(np.random.default_rng(0))
    lists = demo.discoveries(treat, table, np.random.default_rng(1))
    model = sm_fdx.glm("~ treat", {"treat": 1 * treat}, responses=table)
    ours = model.fit("treat", n_resamples=199, rng=np.random.default_rng(1)).reject
    assert lists["sm_fdx"].tolist() == ours.tolist()
    pvalues = ttest_ind(table[treat], table[~treat])[1]
    for name, method in ("Benjamini-Hochberg", "fdr_bh"), ("Holm", "holm"):
        assert lists[name].tolist() == multipletests(pvalues, method=method)[0].tolist()
