"""Counts in text: featureCounts, htseq-count, STAR, Salmon, kallisto and RSEM."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from itertools import filterfalse, islice

import numpy as np
import pandas as pd

from sm_fdx._base.checks import counted
from sm_fdx._io.omics.features import find_tallies
from sm_fdx._io.omics.part import STRANDS, CountFile, Request
from sm_fdx._io.source import read_text

# A line's number and cells. The garbage collector passes over tuples, and not over lists.
_Row = tuple[int, tuple[str, ...]]
GENES = re.compile(
    r"(?i)\W*(ensembl|entrez)?\W?_?(gene|feature|transcript|target|otu|asv|taxon|peak|symbol)s?"
    r"[\W_]*(ids?|names?|symbols?)?"
)
_NUMBER = re.compile(r"\d+(\.\d*)?([eE][+-]?\d+)?")
# STAR's three columns, as the Genomic Data Commons heads them.
HEADED_STAR = ["unstranded", "stranded_first", "stranded_second"]
# The column of counts in the files of Salmon, kallisto and RSEM.
ESTIMATES = ("NumReads", "est_counts", "expected_count")


def text_kind(head: str, sep: str | None = None) -> str | None:
    """Tell from its first lines what a file is.

    Returns
    -------
    str or None
        "featureCounts"; "sample" for one sample under a tool's header; "bare" for counts with no
        header; "pairs" for names and one count, which could also be a header; or None.
    """
    rows = [cells for _, cells in _rows(head.split("\n", 50)[:50], sep)]
    first, second = [*rows, ("",), ("",)][:2]
    if {*HEADED_STAR} <= {*first} or ({*ESTIMATES} & {*first} and {"TPM", "tpm"} & {*first}):
        return "sample"
    if {"Geneid", "Length"} <= {*first}:
        return "featureCounts"
    # Samples may be numbered, but then the corner above the genes' names is unlike those.
    shapes = {re.sub(r"\d", "0", row[0]) for row in (first, second)}
    alike = len(shapes) == 1 and len(first) == len(second) and re.search(r"\D00", shapes.pop())
    if alike or (find_tallies(first[:1]) and not find_tallies(first[1:])):
        return "bare"
    counts = [place for place, cell in enumerate(first) if _NUMBER.fullmatch(cell)]
    corner = first[0].lower() in ("", "id", "name") or GENES.fullmatch(first[0])
    return "pairs" if [x for x in counts if x] == [len(first) - 1] and not corner else None


def read_bare(path: str, request: Request) -> CountFile:
    """Read the output of htseq-count or STAR, which has no header."""
    options = request.options
    lines = read_text(path, options).decode().split("\n")
    rows = [*_rows(lines, options.sep, options.skip_rows or 0)]
    rows = rows[: len(rows) - (options.skip_footer or 0)]
    tallies = {*find_tallies(cells[0] for _, cells in rows)}
    genes = [(line, cells) for line, cells in rows if cells[0] not in tallies]
    if not genes:
        raise ValueError(f"{path} holds no counts")
    width = len(genes[0][1])
    star = "N_noFeature" in tallies and width == 4
    start = 1 if star else width - 1
    for line, cells in genes:
        if len(cells) != width:
            raise ValueError(
                f"{path}, line {line} has {counted(len(cells), 'cell')} where {width} are "
                "expected; the file is damaged or cut short"
            )
    names, *columns = ([cells[j] for _, cells in genes] for j in range(width))
    if not all(all(column) and "".join(column).isdecimal() for column in columns[start - 1 :]):
        _check_counts(path, genes, start, request)
    if options.skip_footer is None and re.fullmatch(r"(?i)(grand )?(totals?|sum):?", names[-1]):
        raise ValueError(
            f"{path}, line {genes[-1][0]}: {names[-1]!r} looks like a row of totals; leave it out "
            f"with {options.flag('skip_footer', 1)}"
        )
    # Between names and counts, htseq-count writes the attributes that it was asked for.
    extra = columns[: start - 1]
    if any(all(map(_NUMBER.fullmatch, column)) for column in extra):
        raise ValueError(
            f"{path} has {width - 1} columns of counts and no header, and samples are never "
            "matched by position; add a first line with their names"
        )
    known = {"symbol" if j == 0 else f"attribute {j + 1}": [*x] for j, x in enumerate(extra)}
    values = np.array(columns[start - 1 :], dtype=float)
    # The tallies go on as empty columns, so that leaving them out is reported once for all files.
    left = [cells[0] for _, cells in rows if cells[0] in tallies]
    about = pd.DataFrame({k: v + [""] * len(left) for k, v in known.items()}, [*names, *left])
    values = np.pad(values, [(0, 0), (0, len(left))])
    return CountFile(
        path, "STAR" if star else "table", [*STRANDS] if star else [path], about, values
    )


def _check_counts(path: str, genes: list[_Row], start: int, request: Request) -> None:
    """Let fractions of reads pass, but no words, and no points that may mark thousands."""
    options = request.options
    for line, cells in genes:
        for cell in filterfalse(_NUMBER.fullmatch, cells[start:]):
            raise ValueError(f"{path}, line {line}: {cell!r} is not a count")
    pointed = [(line, x) for line, cells in genes for x in cells[start:] if "." in x]
    thousands = all(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", x) for _, x in pointed)
    if pointed and thousands and options.decimal != ".":
        raise ValueError(
            f"{path}, line {pointed[0][0]}: {pointed[0][1]!r} could hold decimals or thousands; "
            f"write counts without separators, or give {options.flag('decimal', '.')}"
        )


def _rows(lines: list[str], sep: str | None, skip: int = 0) -> Iterator[_Row]:
    """Yield the line number and cells of each line that is no comment, title or blank."""
    sample = [x for x in lines[skip : skip + 50] if x.strip() and not x.startswith("#")]
    found = sep or max("\t;,| ", key=lambda x: sum(x in line.strip() for line in sample))
    begun = False
    for number, line in enumerate(islice(lines, skip, None), skip + 1):
        if not line.strip("\t,; ") or line.startswith("sep="):
            continue
        if line.startswith("#") and (begun or found == " " or found not in line.rstrip(found)):
            continue
        if '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=found, skipinitialspace=True))
        else:
            cells = line.split(None if found == " " else found)
        cells = [*map(str.strip, cells)]
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        if begun := begun or len(cells) > 1:
            yield number, tuple(cells)
