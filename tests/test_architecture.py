"""The numpy version of the method that opens docs/architecture.md, and the names on that page."""

import pkgutil
import re

import numpy as np
import pytest

from tests.conftest import ROOT

PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
METHOD, FIT = re.findall(r"^```python\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL)


def test_each_step_names_a_function_that_exists():
    steps = re.findall(r"^# .*", METHOD, re.MULTILINE)
    assert len(steps) > 5
    for step in steps:
        function = pkgutil.resolve_name("sm_fdx." + step.split()[-1])
        assert callable(function) or isinstance(function, property), step


def test_the_files_that_the_page_names_exist():
    for path in re.findall(r"`([\w/]+/(?:\w+\.py)?)`", PAGE):
        assert (ROOT / path).exists() or (ROOT / "sm_fdx" / path).exists(), path


@pytest.mark.parametrize("seed", range(3))
def test_the_numpy_version_agrees_with_the_package(seed):
    page = {}
    exec(METHOD.replace("default_rng(0)", f"default_rng({seed})") + FIT, page)
    res, reject = page["res"], page["reject"]
    np.testing.assert_allclose(res.resampled_statistics(), page["T"], atol=1e-8)
    assert res.threshold == pytest.approx(page["threshold"], abs=1e-8)
    np.testing.assert_array_equal(res.reject, reject)
    adjusted = (page["crossings"][:, None] >= page["T"][0]).mean(axis=0)
    np.testing.assert_array_equal(res.pvalues_adj, adjusted)
    # Enough are rejected for gamma to matter, so this is not just the maximum statistic's test.
    assert res.adjust(gamma=0).reject.sum() < reject.sum() < len(reject)
