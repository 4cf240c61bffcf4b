"""Counts in text: featureCounts, htseq-count, STAR, Salmon, kallisto, RSEM and plain tables."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import pandas as pd

from sm_fdx._base.checks import counted, name_some
from sm_fdx._io.omics.features import find_tallies, is_annotation
from sm_fdx._io.omics.part import STRANDS, Part, Request
from sm_fdx._io.read import read_table
from sm_fdx._io.source import read_text
from sm_fdx._io.table import Table

_GENES = re.compile(
    r"(?i)\W*(ensembl|entrez)?\W?_?(gene|feature|transcript|target|otu|asv|taxon|peak|symbol)s?"
    r"[\W_]*(ids?|names?|symbols?)?"
)
_SAMPLES = re.compile(r"(?i)\W*(sample|run|subject|patient|library|barcode)s?[\W_]*(ids?|names?)?")
_NUMBER = re.compile(r"\d+(\.\d*)?([eE][+-]?\d+)?")
# STAR's three columns, as the Genomic Data Commons heads them.
_HEADED_STAR = ["unstranded", "stranded_first", "stranded_second"]
# The column of counts in the files of Salmon, kallisto and RSEM.
_ESTIMATES = ("NumReads", "est_counts", "expected_count")


def text_kind(head: str, sep: str | None = None) -> str | None:
    """Tell from its first lines which tool wrote a file: "bare" is one that writes no header."""
    first = next((cells for _, cells in _rows(head.split("\n")[:50], sep)), [])
    if {*_HEADED_STAR} <= {*first} or ({*_ESTIMATES} & {*first} and {"TPM", "tpm"} & {*first}):
        return "sample"
    if first[:1] == ["Geneid"] and "Length" in first:
        return "featureCounts"
    if len(first) < 2 or not _NUMBER.fullmatch(first[-1]):
        return None
    # Samples may be numbered, but then the corner above the genes' names says so, or is empty.
    corner = first[0].lower() in ("", "id", "name") or _GENES.fullmatch(first[0])
    return None if corner or _SAMPLES.fullmatch(first[0]) else "bare"


def read_bare(path: str, request: Request) -> Part:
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
        for cell in cells[start:]:
            if not _NUMBER.fullmatch(cell):
                raise ValueError(f"{path}, line {line}: {cell!r} is not a count")
    names, *columns = zip(*(cells for _, cells in genes), strict=True)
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
    return Part(path, "STAR" if star else "table", [*STRANDS] if star else [path], about, values)


def _rows(lines: Iterable[str], sep: str | None, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and cells of each line that is no comment, title or blank."""
    found = sep
    for number, line in enumerate(islice(lines, skip, None), skip + 1):
        if not line.strip("\t,; ") or line.startswith("sep="):
            continue
        if line.startswith("#") and (found or "\t" not in line.rstrip()):
            continue
        found = found or next((mark for mark in "\t;,| " if mark in line.strip()), None)
        if found is None:
            continue
        if '"' in line:
            cells = next(csv.reader([line], delimiter=found, skipinitialspace=True))
        else:
            cells = line.split(None if found == " " else found)
        cells = [*map(str.strip, cells)]
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        yield number, cells


def read_headed(path: str, request: Request) -> Part:
    """Read a table with a header, which has its samples in columns unless it shows otherwise."""
    table = read_table(path, request.options)
    key = 0 if request.names is None else table.find(request.names)
    names = [*table.text([key])[0]]
    others = {name: place for name, place in table.places.items() if place != key}
    if {*_HEADED_STAR} <= {*others}:
        values = table.only_numbers([others[name] for name in _HEADED_STAR]).T
        about = _columns(table, [name for name in others if "stranded" not in name], names)
        return Part(path, "STAR", [*STRANDS], about, values)
    if estimates := [others[name] for name in _ESTIMATES if name in others]:
        values = table.only_numbers(estimates[:1]).T
        return Part(path, "table", [path], pd.DataFrame(index=names), values)
    if (request.samples_in or _find_samples(table, key, names, request)) == "rows":
        values = table.only_numbers([*others.values()])
        return Part(path, "table", names, pd.DataFrame(index=[*others]), values)

    candidates = [name for name in others if not is_annotation(name)]
    values, strays = table.numbers([others[name] for name in candidates])
    # A few words in a column of numbers are a slip in a sample, and no annotation.
    worded = np.isnan(values).mean(axis=0) > 0.5
    kept = [j for j, name in enumerate(candidates) if not (worded[j] and others[name] in strays)]
    samples = [candidates[j] for j in kept]
    if slips := [others[name] for name in samples if others[name] in strays]:
        table.only_numbers(slips)
    about = _columns(table, [name for name in others if name not in {*samples}], names)
    return Part(path, "table", samples, about, values[:, kept].T)


def _columns(table: Table, chosen: list[str], index: list[str]) -> pd.DataFrame:
    cells = table.text([table.places[name] for name in chosen]) if chosen else []
    return pd.DataFrame({name: [*x] for name, x in zip(chosen, cells, strict=True)}, index)


def _find_samples(table: Table, key: int, names: list[str], request: Request) -> str:
    corner, width = table.names[key], len(table.names) - 1
    if _SAMPLES.fullmatch(corner) or find_tallies(table.names):
        return "rows"
    if _GENES.fullmatch(corner) or find_tallies(names) or any(map(is_annotation, table.places)):
        return "columns"
    if width == 1 or max(width, len(names)) >= 10 * min(width, len(names)):
        return "columns" if len(names) >= width else "rows"
    raise ValueError(
        f"the samples of {table.source} may be its rows ({name_some(names, 2)}) or its columns "
        f"({name_some(table.names[1:], 2)}); choose with {request.flag('samples_in')}"
    )
