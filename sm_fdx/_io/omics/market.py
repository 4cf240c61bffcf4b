"""A Matrix Market file, with its genes and barcodes beside it as 10x Genomics writes them."""

from __future__ import annotations

import io
import re
from pathlib import Path

import pandas as pd
from scipy import sparse
from scipy.io import mminfo, mmread

from sm_fdx._io.omics.part import CountFile, Request
from sm_fdx._io.options import warn
from sm_fdx._io.source import read_text

_PACKED = r"(\.(gz|bz2|xz))?"
MATRIX = re.compile(rf"(?i)(?P<prefix>.*?)((counts?[._-]?)?matrix|counts?)?\.mtx{_PACKED}")


def read_market(path: str, request: Request) -> CountFile:
    """Read the matrix, whose rows are genes unless only the other way round fits their number."""
    files = companions(path)
    if absent := [name for name, file in files.items() if file is None]:
        prefix = _prefix(path)
        raise ValueError(
            f"{path} is a Matrix Market file, which names no genes or samples; it needs "
            f"{' and '.join(f'{prefix}{name}.tsv' for name in absent)} beside it, with a line "
            "for each row or column (.gz too)"
        )
    genes, barcodes = (_lines(str(file), request) for file in files.values())
    data = _normalize_numbers(read_text(path, request.options), path)
    try:
        rows, columns, entries, *_ = mminfo(io.BytesIO(data))
        if entries > len(data):
            raise ValueError(f"it declares {entries:,} entries")
        shape = (len(genes), len(barcodes))
        shape_agrees = shape in [(rows, columns), (columns, rows)]
        matrix = sparse.csr_matrix(mmread(io.BytesIO(data))) if shape_agrees else None
    except (ValueError, OverflowError, RuntimeError) as error:
        raise ValueError(f"{path} is a damaged or cut Matrix Market file: {error}") from None
    if matrix is None:
        raise ValueError(
            f"{path} is {rows:,} by {columns:,}, but {files['features']} has {shape[0]:,} lines "
            f"and {files['barcodes']} has {shape[1]:,}; neither may have a header"
        )
    about = pd.DataFrame([cells[:3] for cells in genes]).set_index(0).rename_axis(None)
    about = about.rename(columns={1: "symbol", 2: "feature_type"})
    values = matrix.T.tocsr() if matrix.shape == shape else matrix
    return cells_part(path, [cells[0] for cells in barcodes], about, values)


def _normalize_numbers(data: bytes, path: str) -> bytes:
    """Rewrite what scipy would misread: of 1e+05, 2.5 or 1,000 it takes the leading digits."""
    head = re.match(rb"(\s*%.*\n)*", data)
    start = head.end() if head else 0
    header, body = data[:start].lstrip(), data[start:]
    if not (odd := body.translate(None, b"0123456789 \t\n")):
        return header + body
    if odd.translate(None, b".eE+-") and (word := re.search(rb"(?<!\S)\S*?[^\s\d.eE+-]\S*", body)):
        line = data.count(b"\n", 0, start + word.start()) + 1
        raise ValueError(f"{path}, line {line}: {word[0].decode()[:80]!r} is not a plain number")
    # R writes the row 100000 as it does that count.
    body = re.sub(
        rb"(?<!\S)\d(\.\d+)?[eE]\+?\d\d?(?=[ \t]+\S)", lambda x: b"%d" % float(x[0]), body
    )
    if re.match(rb"(?i).* coordinate", header):
        body = re.sub(
            rb"\A(\s*\d+\s+\d+\s+)(\d\S*[eE]\+?\d\d?)\b", lambda x: x[1] + b"%d" % float(x[2]), body
        )
    return re.sub(rb"(?i)\A(.*? )(unsigned-)?integer", rb"\1real", header) + body


def cells_part(path: str, barcodes: list[str], about: pd.DataFrame, values: object) -> CountFile:
    """Return a 10x matrix, with a warning if it counts more than one kind of thing."""
    if "feature_type" in about and len(kinds := about["feature_type"].dropna().unique()) > 1:
        warn(
            "count-source",
            f"the features are of several types ({', '.join(kinds)}), and all count as responses; "
            "select one type if they should not be normalized and tested together",
        )
    return CountFile(path, "10x", barcodes, about, values)


def companions(path: str) -> dict[str, Path | None]:
    """Find the files of genes and of barcodes that share the matrix's prefix."""
    folder, prefix = Path(path).expanduser().parent, re.escape(_prefix(path).rstrip("._-"))
    files = sorted(folder.iterdir())
    # A matrix that stands alone may have been renamed, and the other two not.
    alone = sum(bool(MATRIX.fullmatch(file.name)) for file in files) <= 1
    paths = {}
    for words in [("features", "genes"), ("barcodes", "cells")]:
        patterns = [
            rf"(?i){start}[._-]?{word}\.(tsv|txt){_PACKED}"
            for start in ([prefix, ""] if alone else [prefix])
            for word in words
        ]
        matches = (file for p in patterns for file in files if re.fullmatch(p, file.name))
        paths[words[0]] = next(matches, None)
    return paths


def _prefix(path: str) -> str:
    named = MATRIX.fullmatch(Path(path).name)
    return named["prefix"] if named else ""


def _lines(path: str, request: Request) -> list[list[str]]:
    lines = read_text(path, request.options).decode().split("\n")
    return [
        [cell.strip().strip('"') for cell in x.split("\t")]
        for x in lines
        if x.strip() and x[0] != "#"
    ]
