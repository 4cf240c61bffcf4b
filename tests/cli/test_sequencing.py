"""Every kind of count file gives the counts that were written to it."""

import gzip
import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

from sm_fdx import FDXWarning
from sm_fdx._io.omics import join
from sm_fdx._io.omics.read import read_counts

IDS = [f"s{i}" for i in range(1, 13)]
GENES = [f"ENSG0{i}" for i in range(7)]
SYMBOLS = ["TP53", "MARCH1", "XIST", "TP53", "7SK", "HLA-A", "ACTB"]
LINEAGES = [f"k__Bacteria; p__Firmicutes; g__G{i}" for i in range(7)]
COUNTS = pd.DataFrame(np.random.default_rng(0).poisson(40, (12, 7)), IDS, GENES)
COUNTS.iloc[0, 0] = 0
SAMPLES = pd.DataFrame({"arm": np.arange(12) % 2}, pd.Index(IDS, name="sample"))
MODEL = ("~ arm", "--test", "arm", "--family", "poisson", "--seed", 0, "--n-resamples", 199)
FIT = ("fit", "samples.csv", *MODEL, "--out", "out.csv")
HTSEQ = ["__no_feature", "__ambiguous", "__too_low_aQual", "__not_aligned"]
STAR = ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"]

pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")


@pytest.fixture(autouse=True)
def sheet(run):
    SAMPLES.to_csv("samples.csv")


def write(path, rows):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    text = rows if isinstance(rows, str) else "".join("\t".join(map(str, x)) + "\n" for x in rows)
    Path(path).write_bytes(gzip.compress(text.encode()) if path.endswith(".gz") else text.encode())


def htseq(name="counts/{}.txt", symbols=False):
    for number, (sample, counts) in enumerate(COUNTS.iterrows()):
        rows = [*zip(GENES, *[SYMBOLS] * symbols, counts, strict=True)][:: (-1) ** number]
        write(name.format(sample), [*rows, *([x, *[""] * symbols, 999] for x in HTSEQ)])
    return "counts"


def star(name="star/{}_ReadsPerGene.out.tab"):
    for sample, counts in COUNTS.iterrows():
        rows = [(gene, count + 2, 2, count) for gene, count in counts.items()]
        write(name.format(sample), [*((x, 500, 9000, 500) for x in STAR), *rows])
        write(name.format(sample).replace("ReadsPerGene.out.tab", "SJ.out.tab"), [("chr1", 5, 9)])
    return "star"


def gdc():
    strands = ["unstranded", "stranded_first", "stranded_second"]
    header = ["gene_id", "gene_name", *strands, "tpm_unstranded"]
    for sample, counts in COUNTS.iterrows():
        rows = [(g, s, n + 2, 2, n, 0.5) for g, s, n in zip(GENES, SYMBOLS, counts, strict=True)]
        tallies = [(x, "", 5, 5, 5, "") for x in STAR]
        write(f"gdc/{sample}.tsv", [["# gene-model: GENCODE v36"], header, *tallies, *rows])
    return "gdc/*.tsv"


def featurecounts(path="fc.txt", samples=IDS):
    header = ["Geneid", "Chr", "Start", "End", "Strand", "Length", "gene_name"]
    rows = [
        [gene, "1;1", "10;70", "40;99", "+;+", 61, symbol, *COUNTS.loc[samples, gene]]
        for gene, symbol in zip(GENES, SYMBOLS, strict=True)
    ]
    bams = [f"aligned/{x}.sorted.bam" for x in samples]
    write(path, [['# Program:featureCounts v2.0.6; Command:"featureCounts"'], header + bams, *rows])
    write(f"{path}.summary", [["Status", *bams], ["Assigned", *[9] * len(bams)]])
    return path


def featurecounts_each():
    for sample in IDS:
        featurecounts(f"fc/{sample}.txt", [sample])
    return "fc/*"


def salmon():
    for sample, counts in COUNTS.iterrows():
        rows = [(gene, 900, 750.5, 3.2, f"{count}.000") for gene, count in counts.items()]
        header = ["Name", "Length", "EffectiveLength", "TPM", "NumReads"]
        write(f"quant/{sample}/quant.sf", [header, *rows])
    return "quant"


def headed_each():
    for sample, counts in COUNTS.iterrows():
        write(f"each/{sample}.tsv", [("gene", "count"), *counts.items()])
    return "each/"


def market(start="tenx/", ending=".gz", genes="features", counts=COUNTS):
    text = io.BytesIO()
    mmwrite(text, sparse.coo_matrix(counts.T.to_numpy()))
    write(f"{start}matrix.mtx{ending}", text.getvalue().decode())
    write(f"{start}{genes}.tsv{ending}", zip(GENES, SYMBOLS, strict=True))
    write(f"{start}barcodes.tsv{ending}", zip(counts.index))
    return "tenx" if start == "tenx/" else f"{start}matrix.mtx{ending}"


def stored(group):
    matrix = sparse.csr_matrix(COUNTS.to_numpy(float))
    for name in ("data", "indices", "indptr"):
        group[name] = getattr(matrix, name)


def cell_ranger():
    with pytest.importorskip("h5py").File("filtered.h5", "w") as file:
        stored(file.create_group("matrix"))
        file["matrix/barcodes"] = np.array(IDS, "S")
        for name, words in [("id", GENES), ("name", SYMBOLS), ("feature_type", ["Gene"] * 7)]:
            file[f"matrix/features/{name}"] = np.array(words, "S")
    return "filtered.h5"


def biom_hdf5():
    with pytest.importorskip("h5py").File("table.biom", "w") as file:
        stored(file.create_group("sample/matrix"))
        file["sample/ids"], file["observation/ids"] = IDS, GENES
        file["observation/metadata/taxonomy"] = np.array([x.split("; ") for x in LINEAGES], "S")
    return "table.biom"


def qza():
    with zipfile.ZipFile("table.qza", "w") as archive:
        archive.write(biom_hdf5(), "1b2c/data/feature-table.biom")
    return "table.qza"


def biom_json():
    table = {
        "rows": [
            {"id": x, "metadata": {"taxonomy": y.split("; ")}}
            for x, y in zip(GENES, LINEAGES, strict=True)
        ],
        "columns": [{"id": x, "metadata": None} for x in IDS],
        "matrix_type": "sparse",
        "data": [[j, i, int(x)] for (i, j), x in np.ndenumerate(COUNTS) if x],
    }
    write("table.biom", json.dumps(table))
    return "table.biom"


def biom_text():
    rows = [[x, *COUNTS[x].astype(float), y] for x, y in zip(GENES, LINEAGES, strict=True)]
    write("otu.tsv", [["# Constructed from biom file"], ["#OTU ID", *IDS, "taxonomy"], *rows])
    return "otu.tsv"


def h5ad():
    anndata = pytest.importorskip("anndata")
    var = pd.DataFrame({"gene_symbols": SYMBOLS, "highly_variable": True}, GENES)
    obs = SAMPLES.assign(site=pd.Categorical([*"BBAA"] * 3, ["B", "A"]))
    layers = {"counts": sparse.csr_matrix(COUNTS.to_numpy(np.float32))}
    anndata.AnnData(np.log1p(COUNTS.to_numpy()), obs, var, layers=layers).write_h5ad("study.h5ad")
    return "study.h5ad"


REVERSE = {"strand": "reverse"}
FORMATS = {
    "htseq": (htseq, {}, None),
    "htseq from GEO": (lambda: htseq("counts/{}.htseq.counts.txt.gz", True), {}, "symbol"),
    "STAR": (star, REVERSE, None),
    "STAR in folders": (lambda: star("star/{}/ReadsPerGene.out.tab"), REVERSE, None),
    "GDC": (gdc, REVERSE, "symbol"),
    "featureCounts": (featurecounts, {}, "symbol"),
    "featureCounts for each": (featurecounts_each, {}, "symbol"),
    "Salmon": (salmon, {}, None),
    "a table for each": (headed_each, {}, None),
    "10x": (market, {}, "symbol"),
    "10x from GEO": (lambda: market("GSE1_", "", "genes"), {}, "symbol"),
    "Cell Ranger": (cell_ranger, {}, "symbol"),
    "BIOM text": (biom_text, {}, "taxonomy"),
    "BIOM 1": (biom_json, {}, "taxonomy"),
    "BIOM 2": (biom_hdf5, {}, "taxonomy"),
    "qza": (qza, {}, "taxonomy"),
    "h5ad": (h5ad, {"layer": "counts"}, "symbol"),
}
KNOWN = {"symbol": SYMBOLS, "taxonomy": LINEAGES}


def assert_fitted(counts=COUNTS):
    """A Poisson coefficient is the log of the ratio of the arms' means."""
    written = pd.read_csv("out.csv", index_col="response")
    means = counts.groupby(SAMPLES["arm"]).mean()
    assert sorted(written.index) == GENES
    np.testing.assert_allclose(
        written["coef"][GENES], np.log(means.loc[1] / means.loc[0]), atol=1e-7
    )
    return written.loc[GENES]


@pytest.mark.parametrize(("make", "options", "known"), FORMATS.values(), ids=FORMATS)
def test_scripts_get_the_counts(make, options, known):
    counts = read_counts(make(), **options)
    assert counts.shape == COUNTS.shape
    assert (counts.loc[IDS, GENES].to_numpy() == COUNTS.to_numpy()).all()
    if known:
        assert counts.attrs["features"].loc[GENES, known].tolist() == KNOWN[known]


@pytest.mark.parametrize(("make", "options", "known"), FORMATS.values(), ids=FORMATS)
def test_the_command_fits_them(run, make, options, known):
    run(*FIT, "--responses", make(), *(f"--{name}={x}" for name, x in options.items()))
    written = assert_fitted()
    if known:
        assert written[known].tolist() == KNOWN[known]


def test_a_script_names_the_samples_by_its_ids():
    folder = htseq("counts/GSM9_{}_L001.txt")
    assert read_counts(folder, ids=SAMPLES.index)[GENES].equals(COUNTS)
    with pytest.warns(FDXWarning) as caught:
        assert read_counts(folder, ids=["s10", "s1"])[GENES].equals(COUNTS.loc[["s10", "s1"]])
    assert "and 5 more, which the ids do not name" in str(caught[0].message)
    with pytest.raises(ValueError, match="no counts for 's13'"):
        read_counts(folder, ids=["s1", "s13"])


def test_files_as_the_shell_lists_them(run):
    first, second, *others = sorted(Path(htseq()).iterdir())
    printed = run(*FIT, "--responses", first, "--responses", second, *others)
    assert printed.err.count("left out '__no_feature'") == 1
    assert_fitted()


def test_a_folder_may_hold_the_samples_and_an_earlier_output(run):
    htseq("{}.csv")
    for _ in range(2):
        assert "passed over" not in run(*FIT, "--responses", ".").err
    assert_fitted()


def test_a_column_wins_over_a_folder_of_its_name(run):
    SAMPLES.assign(counts=COUNTS.iloc[:, 0]).to_csv("samples.csv")
    run(*FIT, "--responses", htseq())
    assert pd.read_csv("out.csv")["response"].tolist() == ["counts"]


@pytest.mark.parametrize("tally", ["__no_feature", "N_multimapping"])
@pytest.mark.parametrize("turned", [False, True])
def test_tallies_in_a_plain_table_are_no_genes(run, tally, turned):
    table = COUNTS.assign(**{tally: 900}).rename_axis(index="sample", columns="gene")
    (table.T if turned else table).to_csv("counts.csv")
    assert f"left out {tally!r}" in run(*FIT, "--responses", "counts.csv").err
    assert_fitted()
    assert read_counts("counts.csv").columns.tolist() == GENES


def test_numbered_responses_are_a_header(run):
    COUNTS.set_axis(range(401, 408), axis=1).rename_axis("mouse").to_csv("spectra.csv")
    run(*FIT, "--responses", "spectra.csv")
    assert pd.read_csv("out.csv")["response"].tolist() == [*range(401, 408)]


def test_the_strand_is_never_guessed(run, fails):
    message = fails(*FIT, "--responses", star())
    forward = 14 / (14 + COUNTS.sum(axis=1))
    assert (
        f"{forward.min():.0%} to {forward.max():.0%} of the stranded counts are forward" in message
    )
    assert message.endswith("points to --strand reverse")
    with pytest.warns(FDXWarning) as caught:
        assert (read_counts("star", strand="forward") == 2).all(axis=None)
    assert "strand='forward' leaves out many" in str(caught[0].message)
    assert "leaves out many" not in run(*FIT, "--responses", "star", "--strand", "reverse").err
    run(*FIT, "--responses", "star", "--strand", "unstranded")
    assert_fitted(COUNTS + 2)


def test_one_h5ad_file_is_enough(run, fails):
    command = ("fit", h5ad(), *MODEL, "--out", "out.csv")
    run(*command, "--layer", "counts")
    assert "highly_variable" not in assert_fitted()
    assert "'X', 'counts'" in fails(*command, "--layer", "count")
    assert "not whole numbers" in run(*command).err
    printed = run("fit", "study.h5ad", "~ site", "--test", "site", "--layer", "X", "--select", "*1")
    assert "not whole numbers" not in printed.err
    assert "B" in printed.out


def test_cells_are_summed_or_told_apart(run):
    for sample, counts in COUNTS.iterrows():
        cells = pd.DataFrame([counts // 3, counts - counts // 3], ["AAAC-1", "AAAG-1"])
        market(f"cells/{sample}_", counts=cells)
    run(*FIT, "--responses", "cells", "--sum-cells")
    assert_fitted()
    assert read_counts("cells/s1_*").index.tolist() == ["AAAC-1", "AAAG-1"]
    assert read_counts("cells").loc[["s2_AAAC-1", "s2_AAAG-1"]].sum().equals(COUNTS.loc["s2"])


@pytest.mark.parametrize("scale", [1, 0.5])
def test_a_large_matrix_stays_sparse(run, monkeypatch, scale):
    monkeypatch.setattr(join, "_DENSE_CELLS", 0)
    counts = read_counts(market(counts=COUNTS * scale))
    assert {dtype.fill_value for dtype in counts.dtypes} == {0}
    assert (counts.to_numpy() == COUNTS.to_numpy() * scale).all()
    run(*FIT, "--responses", "tenx")
    assert_fitted()


def test_a_file_of_features(run, fails):
    rows = [(SYMBOLS[j], f"{GENES[j]}.4", "X") for j in (5, 1, 2, 3)]
    write("genes.tsv", [("Gene name", "Gene stable ID", "chr"), *rows, ("B", "ENSG01.4", "X")])
    run(*FIT, "--responses", htseq(), "--features", "genes.tsv")
    symbols = assert_fitted()["symbol"].fillna("").tolist()
    assert symbols == ["", "MARCH1; B", "XIST", "TP53", "", "HLA-A", ""]
    assert "no column of samples.csv" in fails(
        *FIT, "--responses", "counts", "--features", "samples.csv"
    )


def test_counts_with_features_act_as_any_frame():
    counts = read_counts(featurecounts())
    assert counts.attrs["features"].iloc[0].tolist() == ["TP53", "1", "+", 61]
    with pd.option_context("display.max_rows", 2, "display.max_columns", 2):
        assert "..." in repr(counts)
    both = pd.concat([counts, pickle.loads(pickle.dumps(counts))])
    assert both.attrs["features"]["symbol"].tolist() == SYMBOLS


def edit(path, change):
    Path(path).write_bytes(change(Path(path).read_bytes()))


@pytest.mark.parametrize(
    ("make", "path", "change", "cause"),
    [
        (htseq, "counts/s3.txt", lambda x: x[: x.index(b"ENSG05")], "do not list the same genes"),
        (htseq, "counts/s3.txt", lambda x: x[: x.index(b"ENSG05") + 4], "s3.txt, line 6 has 1"),
        (htseq, "counts/s3.txt", lambda x: x.replace(b"G02\t", b"G02\tx"), "line 3, column 2: 'x"),
        (htseq, "counts/s3.txt", lambda x: x.replace(b"G02", b"G01"), "duplicate gene names"),
        (htseq, "counts/s3.txt", lambda x: b"", "'s3' only in samples.csv"),
        (htseq, "counts/s3.txt", lambda x: x.replace(b"\t", b"\t7\t"), "never matched by position"),
        (htseq, "counts/s3.txt", lambda x: x + b"Total\t5000\n", "a row of totals"),
        (htseq, "counts/s3.txt", lambda x: x.replace(b"G02\t", b"G02\t1.2"), "or thousands"),
        (htseq, "counts/s3.txt", lambda x: x.replace(b"G00\t", b"G00\tx"), "line 1, column 2: 'x"),
        (headed_each, "each/s3.tsv", lambda x: x.replace(b"G02\t", b"G02\tx"), "line 4"),
        (lambda: market("a_", ""), "a_matrix.mtx", lambda x: x[:-40], "damaged or cut"),
        (lambda: market("a_", ""), "a_barcodes.tsv", lambda x: b"id\n" + x, "a header"),
        (biom_json, "table.biom", lambda x: x[:-9], "not a whole BIOM table"),
        (biom_hdf5, "table.biom", lambda x: x[:900], "damaged"),
    ],
)
def test_a_damaged_file_is_named(fails, make, path, change, cause):
    source = make()
    edit(path, change)
    assert cause in fails(*FIT, "--responses", source)


def test_what_cannot_be_read_or_written_is_explained(fails):
    write("alone/m.mtx", "%%MatrixMarket matrix coordinate integer general\n1 1 1\n1 1 3\n")
    assert "Matrix Market file, which names no genes" in fails(*FIT, "--responses", "alone/m.mtx")
    assert "no file matches x/*.txt" in fails(*FIT, "--responses", "x/*.txt")
    assert "--layer is for an .h5ad" in fails(*FIT, "--responses", htseq(), "--layer", "raw")
    assert "--strand is for STAR" in fails(*FIT, "--responses", biom_text(), "--strand", "reverse")
    both = ("--responses", featurecounts(), "--responses", featurecounts("again.txt"))
    assert "in more than one file" in fails(*FIT, *both)
    for source, target in [(market("a_", ""), "a_barcodes.tsv"), (headed_each(), "each/s1.tsv")]:
        assert "it is an input" in fails(*FIT, "--responses", source, "--save", target)
    COUNTS.to_csv("square.csv")
    with pytest.raises(ValueError, match="samples_in="):
        read_counts("square.csv")
    assert read_counts("square.csv", samples_in="rows").equals(COUNTS)
