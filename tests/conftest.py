import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.model.same import fit

os.environ["MPLBACKEND"] = "Agg"

ROOT = Path(__file__).resolve().parents[1]
NASTY = ["a_b & 50%", "<b>x</b>", "=1+1", "-x", "@y", '$\\frac{ "q", ^~#', "long " * 30 + "name"]


@pytest.fixture(scope="session")
def studies():
    """The folder of real studies, which the project does not ship."""
    folder = Path(os.environ.get("SM_FDX_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        reason = f"no real studies in {folder}; set SM_FDX_DATA"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def frame(rng):
    """Covariates and three Gaussian responses, of which the first has an effect."""
    n = 60
    data = pd.DataFrame(
        {
            "x": np.tile([0, 1], n // 2),
            "z": rng.normal(size=n),
            "arm": rng.permutation(np.repeat(list("abc"), n // 3)),
            "site": rng.permutation(np.arange(n) % 12),
            "w": rng.uniform(0.5, 2, n),
            "off": rng.normal(0, 0.3, n),
        },
        index=[f"s{i}" for i in range(n)],
    )
    for name, effect in (("y1", 1.5), ("y2", 0), ("y3", 0)):
        data[name] = effect * data["x"] + data["z"] + rng.normal(size=n)
    return data


@pytest.fixture
def counts(frame, rng):
    mean = np.exp(1 + 0.3 * frame["z"].to_numpy()[:, None] + rng.normal(size=8))
    return pd.DataFrame(rng.poisson(mean), frame.index, [f"g{j}" for j in range(8)])


@pytest.fixture
def res(frame, rng):
    """Sixty responses, half with an effect, and one that cannot be tested."""
    y = rng.normal(size=(60, 60)) + np.outer(frame["x"], np.linspace(3, -3, 60).clip(0))
    y = pd.DataFrame(y, frame.index, NASTY + [f"gene{j}" for j in range(len(NASTY), 60)])
    with pytest.warns(UserWarning, match="constant"):
        return fit("~ x + z", frame, responses=y.assign(flat=1.0))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
