"""Counts in text: featureCounts, htseq-count, STAR, Salmon, kallisto and RSEM."""

from __future__ import annotations

import io
import re
from functools import partial

import numpy as np
import pandas as pd

from sm_fdx._io.delimited import read_delimited
from sm_fdx._io.grid import JOIN, pack
from sm_fdx._io.layout import trim, without_header
from sm_fdx._io.numbers import looks_numeric
from sm_fdx._io.omics.features import find_tallies
from sm_fdx._io.omics.part import STRANDS, CountFile, Request
from sm_fdx._io.options import ReadOptions
from sm_fdx._io.source import read_text

GENES = re.compile(
    r"(?i)\W*(ensembl|entrez)?\W?_?(gene|feature|transcript|target|otu|asv|taxon|peak|symbol)s?"
    r"[\W_]*(ids?|names?|symbols?)?"
)
# STAR's three columns, as the Genomic Data Commons heads them.
HEADED_STAR = ["unstranded", "stranded_first", "stranded_second"]
# The column of counts in the files of Salmon, kallisto and RSEM.
ESTIMATES = ("NumReads", "est_counts", "expected_count")


def text_kind(head: str, options: ReadOptions) -> str | None:
    """Tell from its first lines what a file is.

    Returns
    -------
    str or None
        "featureCounts"; "sample" for one sample under a tool's header; "bare" for counts with no
        header; "pairs" for names and one count, which could also be a header; or None.
    """
    try:
        grid, _ = trim(read_delimited(partial(io.BytesIO, head.encode()), "", options))
    except ValueError:
        return None
    rows = [pack(row).rstrip(JOIN).split(JOIN) for row in grid[:2].rows()]
    first, second = [*rows, [""]][:2]
    if {*HEADED_STAR} <= {*first} or ({*ESTIMATES} & {*first} and {"TPM", "tpm"} & {*first}):
        return "sample"
    if {"Geneid", "Length"} <= {*first}:
        return "featureCounts"
    # Samples may be numbered, but then the corner above the genes' names is unlike those.
    shapes = {re.sub(r"\d", "0", row[0]) for row in (first, second)}
    alike = len(shapes) == 1 and len(first) == len(second) and re.search(r"\D00", shapes.pop())
    if alike or (find_tallies(first[:1]) and not find_tallies(first[1:])):
        return "bare"
    counts = [place for place, cell in enumerate(first) if looks_numeric(cell)]
    corner = first[0].lower() in ("", "id", "name") or GENES.fullmatch(first[0])
    return "pairs" if [x for x in counts if x] == [len(first) - 1] and not corner else None


def read_bare(path: str, request: Request) -> CountFile:
    """Read the output of htseq-count or STAR, which has no header."""
    text = partial(io.BytesIO, read_text(path, request.options))
    grid, _ = trim(read_delimited(text, path, request.options))
    names = pd.Index([row[0].strip() for row in grid.rows(0)], dtype=object)
    left = find_tallies(names)
    if not len(grid := grid[~(names.isin(left) | names.str.startswith("#"))]):
        raise ValueError(f"{path} holds no counts")
    table = without_header(grid)
    width = len(table.names)
    star = "N_noFeature" in left and width == 4
    start = 1 if star else max(width - 1, 1)
    values = table.only_numbers(range(start, width)).T
    for row in np.flatnonzero(np.isnan(values).any(axis=0))[:1]:
        raise ValueError(f"{grid.where(row)} has no count; the file is damaged or cut short")
    # Between names and counts, htseq-count writes the attributes that it was asked for.
    genes, *extra = table.text(range(start))
    if any(all(map(looks_numeric, column)) for column in extra):
        raise ValueError(
            f"{path} has {width - 1} columns of counts and no header, and samples are never "
            "matched by position; add a first line with their names"
        )
    known = {f"attribute {j + 1}" if j else "symbol": x for j, x in enumerate(extra)}
    # The tallies go on as empty columns, so that leaving them out is reported once for all files.
    about = pd.DataFrame({k: [*x] + [""] * len(left) for k, x in known.items()}, [*genes, *left])
    kind, samples = ("STAR", [*STRANDS]) if star else ("table", [path])
    return CountFile(path, kind, samples, about, np.pad(values, [(0, 0), (0, len(left))]))
