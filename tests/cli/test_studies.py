from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.slow


def test_illinois_becomes_a_latex_table_and_a_forest_plot(run, studies):
    published = pd.read_csv(studies / "illinois" / "published.csv", index_col="outcome")
    published = published[published["family"] == "biometrics"]
    run(
        *("fit", studies / "illinois" / "biometrics.dta", "~ treat + C(Strata_biometrics)"),
        *("--responses", ",".join(published.index), "--test", "treat", "--seed", 0),
        *("--out", "table.tex", "--out", "table.csv", "--plot", "forest=forest.pdf"),
    )
    table = pd.read_csv("table.csv", index_col=0)
    assert table["coef"].to_numpy() == pytest.approx(published["pub_effect"], abs=0.005)
    assert table["nobs"].tolist() == published["n"].tolist()
    rows = [row for row in Path("table.tex").read_text().splitlines() if r"\_201" in row]
    estimates = [float(row.split("&")[1].strip("$ ")) for row in rows]
    assert estimates == pytest.approx(table["coef"].tolist(), abs=0.005)
    assert Path("forest.pdf").read_bytes().startswith(b"%PDF")


def test_pickrell_becomes_a_csv_and_a_volcano_plot(run, studies):
    folder = studies / "pickrell"
    command = ("fit", folder / "X.csv", "~ sex", "--test", "sex", "--family", "poisson")
    command += ("--exposure", "lib_size * norm_factor", "--seed", 0)
    run(*command, "--responses", folder / "Y.csv.gz", "--out", "a.csv", "--plot", "volcano.png")
    genes = pd.read_csv("a.csv", index_col=0)
    features = pd.read_csv(folder / "features.csv.gz", index_col="gene", dtype=str)
    found = features.loc[genes.index[genes["reject"]]]
    assert len(genes) == 17_310
    assert {"XIST", "RPS4Y1"} <= set(found["symbol"])
    assert Path("volcano.png").read_bytes().startswith(b"\x89PNG")

    counts = pd.read_csv(folder / "Y.csv.gz", index_col=0)
    features.join(counts[::-1].T, how="right").to_csv("genes.tsv", sep="\t")
    run(*command, "--responses", "genes.tsv", "--out", "b.csv")
    annotated = pd.read_csv("b.csv", index_col=0)
    pd.testing.assert_frame_equal(annotated[genes.columns], genes)
    assert {*annotated["symbol"][genes["reject"]].dropna()} == {*found["symbol"].dropna()}
