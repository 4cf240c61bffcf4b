"""The package and the command start without the library, and lose nothing by it."""

import pickle
import pydoc
import subprocess
import sys

import pytest

import sm_fdx
from sm_fdx._cli import families
from sm_fdx._cli.flags import values
from sm_fdx._engine.matrix import KINDS
from sm_fdx._io.omics.part import STRANDS
from sm_fdx._resampling.table import RESAMPLINGS
from sm_fdx._run.plan import ALTERNATIVES, SKEWS
from sm_fdx._study.study import MISSING


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_help_version_and_wrong_arguments_import_nothing_heavy():
    done = python("""
import sys
from sm_fdx._cli import main
lines = ["--help", "fit --help", "adjust --help", "--version", "fit a.csv", "adjust a --kind z"]
statuses = [main(line.split()) for line in lines]
heavy = {"numpy", "pandas", "scipy", "statsmodels", "patsy", "matplotlib"} & {*sys.modules}
print(statuses, heavy)
""")
    assert done.stdout.splitlines()[-1] == "[0, 0, 0, 0, 2, 2] set()"


@pytest.mark.parametrize("error", ["KeyboardInterrupt", "ImportError() from KeyboardInterrupt()"])
def test_ctrl_c_during_the_import(error):
    done = python(f"""
import sys
class Keyboard:
    def find_spec(self, name, *rest):
        if name == "numpy":
            raise {error}
sys.meta_path.insert(0, Keyboard())
from sm_fdx._cli import main
sys.exit(main(["demo"]))
""")
    assert (done.returncode, done.stderr) == (130, "sm-fdx: error: interrupted\n")


def test_a_filter_set_before_the_first_use_holds():
    done = python("""
import warnings, sm_fdx
warnings.simplefilter("ignore")
warnings.warn("heard", sm_fdx.FDXWarning)
""")
    assert (done.returncode, done.stderr) == (0, "")


def test_the_flags_offer_the_choices_of_the_library():
    assert (values.KINDS, values.ALTERNATIVES, values.MISSING) == (KINDS, ALTERNATIVES, MISSING)
    assert {*values.LINKS} <= {*families._CLASSES}
    assert tuple(RESAMPLINGS) == values.RESAMPLINGS
    assert (values.SKEWS, values.STRANDS) == (SKEWS, STRANDS)
    assert {*values.MODELS} == {*sm_fdx.counts.MODELS}
    assert {*values.NORMALIZATIONS} == {*sm_fdx.counts.NORMALIZATIONS}
    drawn = {name[5:] for name in dir(sm_fdx.MultiGLMResults) if name.startswith("plot_")}
    assert {*values.PLOTS} == drawn


def test_public_names_act_as_if_imported(trial):
    names = {}
    exec("from sm_fdx import *", names)
    assert {*sm_fdx.__all__} == {*names} - {"__builtins__"} <= {*dir(sm_fdx)}
    assert "class MultiGLMResults" in pydoc.plain(pydoc.render_doc(sm_fdx))
    assert pickle.loads(pickle.dumps(sm_fdx.fdx)) is sm_fdx.fdx
    with pytest.raises(AttributeError, match="no attribute 'gml'"):
        sm_fdx.gml  # noqa: B018

    def decades(age):
        return age / 10

    results = sm_fdx.glm("y1 ~ decades(age)", trial).fit("decades(age)", n_resamples=199)
    assert results.summary_frame()["status"].tolist() == ["ok"]
