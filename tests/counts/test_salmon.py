"""The count guide's recipe, on made-up files of salmon's."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.conftest import ROOT

pytest.importorskip("pytximport")


def test_the_recipe_finds_changed_genes_and_not_switched_isoforms(rng, tmp_path, monkeypatch):
    """Genes 0 to 29 change fourfold. Genes 30 to 59 only switch to a much longer isoform."""
    monkeypatch.chdir(tmp_path)
    gene, lengths = np.repeat(np.arange(300), 2), np.tile([800.0, 3200.0], 300)
    names = [f"T{number}" for number in range(600)]
    links = pd.DataFrame({"transcript_id": names, "gene_id": [f"G{j:03}" for j in gene]})
    links.to_csv("tx2gene.tsv", sep="\t", index=False)
    samples = pd.DataFrame({"sample": list("hgfedcba"), "condition": ["control", "treated"] * 4})
    samples.to_csv("samples.csv", index=False)
    level, change = rng.lognormal(-1.5, 0.7, 300), np.resize([2, -2], 300) * (np.arange(300) < 30)
    for name, treated in zip(samples["sample"], samples["condition"] == "treated", strict=True):
        long = np.where(treated & (gene // 30 == 1), 0.95, 0.05)
        molecules = (level * 2.0 ** (change * treated) * rng.lognormal(0, 0.1, 300))[gene]
        molecules *= np.where(lengths > 1000, long, 1 - long)
        reads = rng.poisson(molecules * lengths * rng.uniform(1, 3)) * rng.uniform(0.97, 1.03, 600)
        quant = {"Name": [f"{x}.1" for x in names], "Length": lengths + 200}
        quant |= {
            "EffectiveLength": lengths,
            "TPM": 1e6 * reads / lengths / (reads / lengths).sum(),
        }
        (folder := tmp_path / "salmon" / name).mkdir(parents=True)
        pd.DataFrame(quant | {"NumReads": reads}).to_csv(folder / "quant.sf", sep="\t", index=False)

    guide = (ROOT / "docs" / "counts.md").read_text(encoding="utf-8")
    exec(re.search(r"^```python3\n(.*?)^```$", guide, re.MULTILINE | re.DOTALL)[1], scope := {})
    frame = scope["res"].summary_frame().sort_index()
    np.testing.assert_allclose(frame["log2_fold_change"], change, atol=0.6)
    assert frame["reject"][:30].all()
    assert frame["reject"][30:].sum() <= 3
