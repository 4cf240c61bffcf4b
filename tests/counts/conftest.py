from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def stored():
    """Simulated counts with what limma, edgeR and DESeq2 make of them; see reference.R."""
    folder = Path(__file__).parent
    samples = pd.read_csv(folder / "samples.csv", index_col=0)
    genes = pd.read_csv(folder / "genes.csv")
    return samples, genes[samples.index].T, genes


@pytest.fixture
def study(rng):
    """Four against four. The first 30 of 300 genes rise eightfold, and the last 20 are rare."""
    samples = pd.DataFrame({"x": [0, 1] * 4, "pair": np.repeat(list("abcd"), 2)}, list("ABCDEFGH"))
    samples["depth"] = rng.uniform(0.5, 2, 8)
    means = np.where(np.arange(300) < 280, rng.lognormal(5, 0.7, 300), 0.3)
    means = (
        samples[["depth"]].to_numpy() * means * 8.0 ** np.outer(samples["x"], np.arange(300) < 30)
    )
    table = pd.DataFrame(rng.negative_binomial(20, 20 / (20 + means)), samples.index)
    return samples, table.add_prefix("g")
