"""Find the genes or species that differ between two groups.

    python examples/count_table.py            a simulated study
    python examples/count_table.py FOLDER     a real one, such as Pickrell's RNA-seq data

FOLDER holds X.csv (samples) and Y.csv or Y.csv.gz (raw counts, samples by genes). The first
text column of X.csv is tested, and any others are adjusted for.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import sm_fdx

genes = None
if len(sys.argv) > 1:
    folder = Path(sys.argv[1])
    samples = pd.read_csv(folder / "X.csv", index_col=0)
    counts = pd.read_csv(next(folder.glob("Y.csv*")), index_col=0)
    if (folder / "features.csv.gz").exists():
        genes = pd.read_csv(folder / "features.csv.gz", index_col=0)
else:
    rng = np.random.default_rng(0)
    samples = pd.DataFrame({"group": ["control", "treated"] * 4})
    effect = np.outer(samples["group"] == "treated", np.arange(1000) < 80)
    mean = rng.uniform(50, 150, (8, 1)) * np.exp(rng.normal(size=1000) + 1.2 * effect)
    counts = pd.DataFrame(rng.negative_binomial(20, 20 / (20 + mean))).add_prefix("gene")

factors = samples.select_dtypes(exclude="number").columns

# This normalizes and filters. The fit chooses its model from the design, and says which.
model = sm_fdx.counts.glm("~ " + " + ".join(factors), samples, responses=counts)
res = model.fit(factors[0], alpha=0.05, gamma=0.1, rng=0)
print(res.summary())

if genes is not None:
    found = genes.loc[res.reject.index[res.reject]].rename(columns={"chromosome": "chr"})
    print("\nDiscoveries by chromosome:")
    for chromosome, part in found.groupby("chr"):
        names = part["symbol"].dropna() if "symbol" in part else part.index
        print(f"{chromosome:>3}: {' '.join(names)}")
