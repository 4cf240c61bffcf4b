"""Notices are records, and the checks ask what a method declares."""

import ast
import re

import numpy as np
import pandas as pd
import pytest

import sm_fdx
from sm_fdx._base.notices import CODES
from sm_fdx._resampling.table import RESAMPLINGS
from sm_fdx._scores.table import SCORES
from tests.conftest import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")


def test_every_code_has_an_entry_in_the_manual():
    page = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
    assert [code for code in CODES if f"`{code}`" not in page] == []


def test_every_code_in_the_source_is_listed():
    """A code that is not listed would fail only when its rare notice is given."""
    used = set()
    for path in (ROOT / "sm_fdx").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            called = isinstance(node, ast.Call) and node.args and ast.unparse(node.func)
            if called and re.fullmatch(r"notice|warn|(fit|self|.*remarks)\.say", called):
                used.add(getattr(node.args[0], "value", None))
    used = {code for code in used if isinstance(code, str)}
    assert len(used) > 30
    assert used <= set(CODES)


def test_warnings_and_notes_are_the_sentences_of_the_notices(frame):
    data = frame.assign(flat=1.0, yes=np.where(frame["y2"] > 0, "yes", "no"))
    res = sm_fdx.glm("y1 + yes + flat ~ arm", data).fit("arm", n_resamples=9, rng=0)
    assert [x.text for x in res.notices] == res.warnings + res.notes
    kinds = {x.code: x.kind for x in res.notices}
    assert kinds["few-resamples"] == "power"
    assert kinds["not-tested"] == "status"
    assert kinds["success-level"] == kinds["reference-level"] == "meaning"
    assert sm_fdx.fdx([[2, 1], [1, 1]]).notices[0].code == "few-resamples"


def test_the_version_is_the_projects():
    project = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    assert f'\nversion = "{sm_fdx.__version__}"\n' in project


def weak_models():
    """Yield designs that set off most of the checks between them."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(48, 4)), columns=[*"abcd"])
    data["x"], data["site"] = np.arange(48) < 8, np.arange(48) // 4
    noisy = rng.lognormal(size=(48, 60)) - np.exp(0.5)
    yield sm_fdx.glm("~ x + a + b", data, responses=noisy * np.where(data[["x"]], 5, 1))
    yield sm_fdx.glm("~ x + a", data[4:14], responses=rng.normal(size=(10, 120)))
    data[[*"abcd"]] = data.groupby("site")[[*"abcd"]].transform("first")
    yield sm_fdx.glm("~ x + a + b + c + d", data, responses=noisy, groups="site")


def said(model, **options):
    try:
        res = model.fit("x", n_resamples=39, rng=0, **{"score": "studentized"} | options)
    except ValueError:
        return None
    return [(x.code, x.kind) for x in res.notices], res.pvalues.tolist()


@pytest.mark.parametrize(
    ("option", "table", "name"),
    [("score", SCORES, name) for name in SCORES]
    + [("resampling", RESAMPLINGS, name) for name in RESAMPLINGS],
    ids=[*SCORES, *RESAMPLINGS],
)
def test_a_method_under_another_name_gets_the_same_notices(option, table, name, monkeypatch):
    monkeypatch.setitem(table, "other", table[name])
    kinds = set()
    for model in weak_models():
        found = said(model, **{option: name})
        assert said(model, **{option: "other"}) == found
        kinds |= {kind for _, kind in found[0]} if found else set()
    # The scores that allow for leverage keep their error rate in these designs.
    assert ("power" if name in ("jackknife", "leverage-adjusted") else "error-rate") in kinds
