"""Open a data file of any kind, which its first bytes tell more surely than its name."""

from __future__ import annotations

import contextlib
import io
import os
import re
from functools import partial
from pathlib import Path
from typing import IO

from sm_fdx._io import typed
from sm_fdx._io.delimited import NotPlainError, read_delimited
from sm_fdx._io.grid import CellGrid
from sm_fdx._io.layout import named, trim
from sm_fdx._io.options import ReadOptions
from sm_fdx._io.source import read_bytes, to_utf8
from sm_fdx._io.stored import FrameTable
from sm_fdx._io.table import FileTable
from sm_fdx._io.workbook import read_workbook

# The end of a name, the first bytes, and the reader. PAR1 is also a gene, which may begin a header.
_TYPED = (
    (r"parquet", rb"PAR1[\0-\x08\x0e-\x1f]", typed.read_parquet),
    (r"dta", rb"<stata_dta>", typed.read_stata),
    (r"z?sav", rb"\$FL[23]", partial(typed.read_readstat, kind="sav")),
    (r"sas7bdat", rb"\0{12}\xc2\xea\x81\x60", partial(typed.read_readstat, kind="sas7bdat")),
    (r"xpt", rb"HEADER RECORD\*{7}LIB", partial(typed.read_readstat, kind="xport")),
)
_FOREIGN = {
    rb"%%MatrixMarket": "a Matrix Market file; give it, or its folder, as --responses",
    rb"\x89HDF": "an HDF5 file; give it as --responses if it holds counts",
    rb"RD[XA][23]\n|X\n\0\0\0": "R's own format; save it from R with write.csv",
    rb"\s*<(?:\?xml|!DOCTYPE|html|table)": "a web page or XML; save it as .xlsx or CSV",
}
# A longer file of plain text is left on disk, and read a block at a time.
_KEPT_IN_MEMORY = 2**22


def open_table(path: str | os.PathLike[str], options: ReadOptions) -> FileTable:
    """Read a file that has a header."""
    content = open_file(path, options)
    return content if isinstance(content, FileTable) else named(trim(content)[0])


def open_file(path: str | os.PathLike[str], options: ReadOptions) -> CellGrid | FrameTable:
    """Return the cells of a text file or sheet, or the table of a file that types its columns."""
    source, file = str(path), Path(path).expanduser()
    if file.stat().st_size > _KEPT_IN_MEMORY and _is_plain(file, options):
        with contextlib.suppress(NotPlainError):
            return read_delimited(partial(_reopen, file, _stamp(file)), source, options)
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(data, source, options)
    if options.sheet is not None:
        raise ValueError(f"{options.flag('sheet')} is for Excel workbooks, and {source} is none")
    for ending, mark, read in _TYPED:
        if re.match(mark, data) or re.search(rf"\.{ending}(\.(gz|bz2|xz|zip))?$", source.lower()):
            if options.skip_rows or options.skip_footer:
                raise ValueError(f"{source} has no title or footer to skip")
            return read(data, source, options)
    for mark, what in _FOREIGN.items():
        if re.match(mark, data, re.IGNORECASE):
            raise ValueError(f"{source} is not a table but {what}")
    return read_delimited(partial(io.BytesIO, to_utf8(data, source, options)), source, options)


def _is_plain(file: Path, options: ReadOptions) -> bool:
    """Tell whether a file may be UTF-8 text. Its lines are checked as they are read."""
    with file.open("rb") as stream:
        head = stream.read(2**12)
        stream.seek(-1, os.SEEK_END)
        ended = stream.read() not in b"\x1a\r"
    foreign = b"\0" in head or any(re.match(mark, head, re.IGNORECASE) for mark in _FOREIGN)
    utf8 = re.fullmatch(r"utf.?8(.sig)?", options.encoding or "utf8", re.IGNORECASE)
    return bool(ended and utf8 and not foreign and options.sheet is None)


def _stamp(file: Path) -> tuple[int, int]:
    return file.stat().st_size, file.stat().st_mtime_ns


def _reopen(file: Path, stamp: tuple[int, int]) -> IO[bytes]:
    if _stamp(file) != stamp:
        raise ValueError(f"{file} changed while it was being read")
    return file.open("rb", buffering=2**16)
