import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sm_fdx


@pytest.fixture
def signed():
    matrix = np.random.default_rng(0).normal(size=(200, 8))
    matrix[0, :3] = [6, -5, 4.5]
    return pd.DataFrame(matrix, columns=[*"abcdefgh"])


def test_the_command_equals_the_library(run, signed):
    signed.to_csv("m.csv")
    printed = run("adjust", "m.csv", "--abs", "--alpha", 0.1, "--gamma", 0.4, "--out", "out.csv")
    expected = sm_fdx.fdx(signed.abs(), alpha=0.1, gamma=0.4)
    written = pd.read_csv("out.csv", index_col=0)
    assert {*written.pop("sm_fdx_version")} == {sm_fdx.__version__}
    pd.testing.assert_frame_equal(written, expected.summary_frame(), check_names=False)
    assert printed.out.strip() == str(expected.summary()).strip()
    assert printed.err == ""


def test_p_values_from_npy(run, signed):
    np.save("p.npy", 2 * stats.norm.sf(signed.abs()))
    run("adjust", "p.npy", "--kind", "pvalue", "--out", "out.csv")
    assert pd.read_csv("out.csv")["reject"].tolist() == sm_fdx.fdx(signed.abs()).reject.tolist()
    assert "give --kind pvalue" in run("adjust", "p.npy").err


def test_signed_statistics_get_a_warning(run, signed):
    signed.to_csv("m.csv", index=False)
    assert run("adjust", "m.csv").err.startswith("sm-fdx: warning: some values are negative")
    assert run("adjust", "m.csv", "--kind", "statistic").err == ""
