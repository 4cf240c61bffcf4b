import io
import os
import re
import subprocess
import sys
from pathlib import Path

import patsy
import pytest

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


def test_the_demo_counts_its_false_discoveries(run):
    printed = run("demo")
    samples, counts, affected = demo.simulate_counts(0)
    model = sm_fdx.counts.glm("~ treat", samples, responses=counts)
    reject = model.fit("treat", method="residual", rng=0).reject
    false, found = re.search(r"In truth (\d+) of these (\d+)", printed.out).groups()
    assert (int(false), int(found)) == (reject.drop(affected).sum(), reject.sum())
    assert "selfLR" in printed.out
    assert printed.err == ""
