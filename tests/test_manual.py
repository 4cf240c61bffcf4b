"""Run the examples, and every code block of the README and the manual."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sm_fdx
from tests.conftest import ROOT

pytestmark = pytest.mark.slow
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```([\w{}-]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# Installing, the test suite itself and the benchmarks are rehearsed: their arguments are checked.
# So is the demo, which test_install.py runs.
SHELL = f"""
set -e
pip() {{ (cd "{ROOT}" && command python -m pip "$@" --dry-run --no-deps --quiet); }}
make() {{ command make --dry-run --directory "{ROOT}" "$@"; }}
sm-fdx() {{ if [ "$1" = demo ]; then command sm-fdx demo --help; else command sm-fdx "$@"; fi; }}
python() {{
  case "$*" in
    "-m audit"*) PYTHONPATH="{ROOT}/benchmarks" command python "$@" --help ;;
    benchmarks/*) command python "{ROOT}/$1" "${{@:2}}" --help ;;
    examples/*) command python "{ROOT}/$1" "${{@:2}}" ;;
    *) command python "$@" ;;
  esac
}}
"""


def run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "Agg"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    blocks = BLOCK.findall(text)
    assert {language for language, _ in blocks} <= {
        "python",
        "python3",  # Needs anndata, so a test of its own runs it with the oldest versions.
        "sh",
        "text",
        "{toctree}",
        "{eval-rst}",
    }
    # One script for the page, so that later blocks see the names and files of earlier ones.
    steps = ["if __name__ == '__main__':", "    import subprocess, sys"]
    for language, code in blocks:
        if language == "python":
            steps.append(f"    exec({code!r}); sys.stdout.flush()")
        elif language == "sh":
            steps.append(f"    subprocess.run(['bash', '-c', {SHELL + code!r}], check=True)")
    (tmp_path / "page.py").write_text("\n".join(steps), encoding="utf-8")
    # pandas pads its lines with spaces, which editors strip from a page.
    printed = re.sub(r" +$", "", run([sys.executable, "page.py"], tmp_path), flags=re.MULTILINE)
    for output in re.findall(r"^prints\n\n```text\n(.*?)^```$", text, re.MULTILINE | re.DOTALL):
        assert re.sub(r" +$", "", output, flags=re.MULTILINE) in printed
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()


def test_the_reference_lists_every_public_name():
    listed = set((ROOT / "docs" / "api.md").read_text(encoding="utf-8").split())
    modules = {"": sm_fdx, "counts.": sm_fdx.counts, "procedures.": sm_fdx.procedures}
    for prefix, module in modules.items():
        assert {prefix + x for x in module.__all__ if callable(getattr(module, x))} <= listed


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.name)
def test_examples_run_with_no_argument(script, tmp_path):
    assert "With 95% confidence" in run([sys.executable, script], tmp_path)


@pytest.mark.parametrize(
    ("script", "study", "expected"),
    [
        ("count_table.py", "pickrell", "XIST"),
        ("trial.py", "illinois", "has_pcp_2018"),
        ("trial.py", "hyderabad", "104 clusters"),
    ],
)
def test_examples_take_real_studies(script, study, expected, studies, tmp_path):
    assert expected in run([sys.executable, ROOT / "examples" / script, studies / study], tmp_path)
