"""Join the counts of several files into one frame."""

from __future__ import annotations

import os
import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_fdx._base.checks import name_some
from sm_fdx._base.memory import require_memory
from sm_fdx._io.match import repeated
from sm_fdx._io.omics.features import find_tallies
from sm_fdx._io.omics.part import STRANDS, CountFile, Request
from sm_fdx._io.options import warn
from sm_fdx._study.data.features import Features

# pandas keeps each sparse column as an object, which pays only for a large matrix.
_DENSE_CELLS = 2**25
# A library is stranded when one strand has this share of the reads, and not when none has 0.6.
_STRANDED, _UNSTRANDED = 0.8, 0.6
_OPTIONS = {
    "layer": ({"h5ad"}, "an .h5ad file"),
    "sample_columns": ({"table"}, "a table of genes by samples"),
    "strand": ({"STAR"}, "STAR's files"),
    "sum_cells": ({"10x", "h5ad"}, "10x or .h5ad files"),
}
_ENDING = re.compile(
    r"(?i)([._-]?(ReadsPerGene\.out\.tab|Aligned\.(\w+\.)?out)|[._-](htseq|featurecounts|counts?"
    r"|sorted|dedup|markdup|matrix)|\.(bam|sam|cram|txt|tsv|csv|tab|gz|mtx|h5|h5ad))+$"
)


def join(parts: list[CountFile], request: Request) -> pd.DataFrame:
    """Return samples by genes, with what the first file says of the genes in ``attrs``."""
    check_options(request, {part.kind for part in parts})
    parts = _choose_strand(parts, request)
    if request.sum_cells:
        parts = [replace(x, samples=[x.source], values=_total(x.values)) for x in parts]
    first = parts[0]
    blocks = [_aligned(part, first) for part in parts]
    samples = _sample_names(parts)
    shape = (len(samples), len(first.genes))
    genes = pd.Index(first.genes.index.tolist())
    if shape[0] * shape[1] > _DENSE_CELLS and all(map(sparse.issparse, blocks)):
        frame = _sparse_frame(sparse.vstack(blocks, format="csc")).set_axis(genes, axis=1)
        frame.index = pd.Index(samples)
    else:
        require_memory(16 * shape[0] * shape[1], f"reading {first.source}", "Read fewer samples.")
        values = np.vstack([x.toarray() if sparse.issparse(x) else x for x in blocks])
        frame = pd.DataFrame(_whole(values), samples, genes, copy=False)
    frame.attrs["features"] = Features(first.genes.set_axis(genes))
    return frame


def check_options(request: Request, kinds: Collection[str]) -> None:
    """Refuse an option that has no file of these kinds to act on."""
    for option, (wanted, files) in _OPTIONS.items():
        if getattr(request, option) and wanted.isdisjoint(kinds):
            raise ValueError(f"{request.flag(option)} is for {files}, and the responses have none")


def short_names(paths: list[str]) -> list[str]:
    """Name samples by the part of their paths that tells them apart, without a tool's endings."""
    pieces = [re.split(r"[/\\]", path) for path in paths]
    if not all(len(x) > 1 or _ENDING.search(x[0]) for x in pieces):
        return paths
    for depth in range(1, min(map(len, pieces)) + 1):
        names = [_ENDING.sub("", x[-depth]) for x in pieces]
        if all(names) and not repeated(names):
            return names
    return paths


def _total(values: Any) -> np.ndarray:
    # Single precision, in which AnnData is often stored, loses counts above 16 million.
    return np.asarray(values.astype(float).sum(axis=0)).reshape(1, -1)


def _whole(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        counts = values.astype(np.int64)
    return counts if (counts == values).all() else values.astype(float)


def _sparse_frame(matrix: Any) -> pd.DataFrame:
    matrix.data = _whole(matrix.data)
    frame = pd.DataFrame.sparse.from_spmatrix(matrix)
    # pandas 3 takes the cells that a matrix of floats leaves out to be missing.
    return frame if frame.dtypes.iloc[0].fill_value == 0 else frame.fillna(0)


def _choose_strand(parts: list[CountFile], request: Request) -> list[CountFile]:
    shares = {}
    for part in parts:
        if part.kind == "STAR":
            genes = ~part.genes.index.isin(find_tallies(part.genes.index))
            _, forward, reverse = part.values[:, genes].sum(axis=1)
            shares[part.source] = forward / (forward + reverse) if forward + reverse else 0.5
    if not shares:
        return parts
    low, high = min(shares.values()), max(shares.values())
    span = " to ".join(dict.fromkeys([f"{low:.0%}", f"{high:.0%}"]))
    evidence = f"{span} of the stranded counts are forward"
    suited = {
        "forward": low > _STRANDED,
        "reverse": high < 1 - _STRANDED,
        "unstranded": low > 1 - _UNSTRANDED and high < _UNSTRANDED,
    }
    if likely := next((strand for strand in STRANDS if suited[strand]), None):
        evidence += f", which points to {request.flag('strand', likely)}"
    if request.strand is None:
        raise ValueError(
            f"STAR counts each gene three ways; choose {name_some(STRANDS)} with "
            f"{request.flag('strand')}, as the library was prepared. Here {evidence}"
        )
    if request.strand != "unstranded" and not suited[request.strand]:
        warn(
            "count-source",
            f"{request.flag('strand', request.strand)} leaves out many reads: {evidence}",
        )
    row = [STRANDS.index(request.strand)]
    return [
        replace(x, samples=[x.source], values=x.values[row]) if x.kind == "STAR" else x
        for x in parts
    ]


def _aligned(part: CountFile, first: CountFile) -> Any:
    """Return a part's values with the genes of the first, in their order."""
    ours, theirs = first.genes.index, part.genes.index
    if theirs.equals(ours):
        return part.values
    tallies = find_tallies([*ours, *theirs])
    lone = [
        f"{name_some(names, 3)} only in {x.source}"
        for x, other in [(first, theirs), (part, ours)]
        if len(names := x.genes.index.difference(other, sort=False).difference(tallies, sort=False))
    ]
    if lone:
        raise ValueError(
            f"the files do not list the same genes: {', and '.join(lone)}. One is cut short, or "
            "was counted with another annotation"
        )
    # A tally that this file lacks gets some gene's values, and is left out with the others.
    return part.values[:, theirs.get_indexer(ours)]


def _sample_names(parts: list[CountFile]) -> list[str]:
    names = [name for part in parts for name in part.samples]
    if len(parts) == 1 or not (twice := repeated(names)):
        return names
    sources = [part.source for part in parts]
    # A heading such as "count" names no sample.
    if len(names) == len(parts) and not repeated([*map(os.path.realpath, sources)]):
        return sources
    if all(part.kind in ("10x", "h5ad") for part in parts):
        labels = short_names(sources)
        names = [
            f"{x}_{name}" for x, part in zip(labels, parts, strict=True) for name in part.samples
        ]
        warn(
            "sample-ids", f"barcodes recur among the matrices, so each is named as {names[0]!r} is"
        )
        return names
    holders = [part.source for part in parts if twice[0] in part.samples]
    raise ValueError(f"sample {twice[0]!r} is in more than one file: {name_some(holders)}")
