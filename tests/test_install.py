"""The package works as users get it: with no extras, outside the checkout."""

import subprocess
import sys

import pytest

from tests.conftest import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("install")]


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    return folder / ("Scripts" if sys.platform == "win32" else "bin")


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_package_runs(source, scripts, tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-3000:]
        return done.stdout

    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
        (target,) = tmp_path.glob("*.whl")
    elif not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    run(scripts / "pip", "uninstall", "--yes", "sm_fdx")
    run(scripts / "pip", "install", "--no-compile", target)
    if source == "git":
        # pip builds the same wheel, so one fit is enough.
        model = "sm_fdx.glm('y ~ x', {'x': [0, 1] * 9, 'y': range(18)})"
        fit = f"import sm_fdx; print({model}.fit('x'))"
        assert "0 of 1 rejected" in run(scripts / "python", "-c", fit)
        return
    printed = run(scripts / "sm-fdx", "demo")
    assert "With 95% confidence" in printed
    assert printed.count(" of 200 (") == 3
