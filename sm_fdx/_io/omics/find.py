"""Find the files that a folder or a pattern stands for, and tell their kinds."""

from __future__ import annotations

import glob
import gzip
import os
import re
import zlib
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from sm_fdx._base.checks import name_some
from sm_fdx._io.omics.hdf5 import MAGIC
from sm_fdx._io.omics.market import MATRIX
from sm_fdx._io.omics.text import text_kind
from sm_fdx._io.options import ReadOptions, warn
from sm_fdx._io.source import read_bytes

_HEAD = 2**20
# What the tools call their counts, among the many files of a folder for each sample.
_OUTPUTS = (
    r"ReadsPerGene\.out\.tab",
    r"star_gene_counts\.tsv",
    r"quant\.sf",
    r"abundance\.tsv",
    r"genes\.results",
)
_TABLE = re.compile(r"(?i).*\.(txt|tsv|csv|tab|tabular|counts?|out|htseq|h5|h5ad|biom)(\.gz)?")


def file_kind(path: str, options: ReadOptions | None = None) -> str | None:
    """Return "hdf5", "market", "biom", a kind of `text_kind`, or None for any other file."""
    head = _head(path)
    name = path.lower().removesuffix(".gz")
    if head.startswith(MAGIC) or name.endswith((".h5ad", ".qza")):
        return "hdf5"
    wide = head[:2] in (b"\xff\xfe", b"\xfe\xff")
    text = (
        head.decode("utf-16" if wide else "utf-8-sig", "replace")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )
    if text.lstrip().lower().startswith("%%matrixmarket") or name.endswith(".mtx"):
        return "market"
    if re.match(r'\s*\{\s*"\w+"\s*:', text):
        return "biom"
    return (
        None
        if "\0" in text
        else text_kind(text, replace(options or ReadOptions(), skip_footer=None))
    )


def _head(path: str) -> bytes:
    file = Path(path).expanduser()
    # A pipe can be read only once.
    if not file.is_file():
        return b""
    with file.open("rb") as stream:
        head = stream.read(_HEAD)
    if head.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(file) as unpacked:
                return unpacked.read(_HEAD)
        except (OSError, EOFError, zlib.error):
            return read_bytes(path)
    return read_bytes(path)[:_HEAD] if file.suffix in (".bz2", ".xz") else head


def find_files(source: str, others: Collection[str] = ()) -> list[str]:
    """Return a file, or the files of counts in a folder or under a pattern, but for `others`."""
    path = os.path.expanduser(source)
    if os.path.isdir(path):
        return _in_folder(Path(path), others)
    if os.path.exists(path) or not glob.has_magic(path):
        os.stat(path)
        return [source]
    paths = _without(sorted(glob.glob(path, recursive=True)), others)
    # A pattern such as GSM1_* also catches what lies beside a matrix.
    paths = [x for x in paths if MATRIX.fullmatch(os.path.basename(x))] or paths
    if not paths:
        raise FileNotFoundError(f"no file matches {source}")
    return [file for x in paths for file in find_files(x, others)]


def _without(files: list[str], others: Collection[str]) -> list[str]:
    known = {os.path.realpath(os.path.expanduser(other)) for other in others}
    return [x for x in files if os.path.realpath(x) not in known and not x.endswith(".summary")]


def _in_folder(folder: Path, others: Collection[str]) -> list[str]:
    levels = [
        _without(sorted(filter(os.path.isfile, glob.glob(glob.escape(str(folder)) + x))), others)
        for x in ("/*", "/*/*", "/*/*/*")
    ]
    for files in levels:
        if matches := [x for x in files if MATRIX.fullmatch(os.path.basename(x))]:
            return matches
        for name in _OUTPUTS:
            if matches := [x for x in files if re.search(rf"{name}(\.gz)?$", x)]:
                return matches
        tables = [x for x in files if _TABLE.fullmatch(x)]
        if matches := [x for x in tables if file_kind(x)]:
            endings = {Path(x).suffix for x in matches}
            if skipped := [x for x in tables if x not in matches and Path(x).suffix in endings]:
                warn(
                    "count-source",
                    f"passed over {name_some(skipped)}, in which no tool's counts were found",
                )
            return matches
    if matches := [x for x in levels[0] if _TABLE.fullmatch(x)]:
        return matches
    raise FileNotFoundError(f"the folder {folder} holds no file of counts")
