"""Get at a file's content: unpack it within a limit, and decode its text."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from sm_fdx._base.memory import require_memory
from sm_fdx._io.options import ReadOptions, warn

# A table of zeros shrinks a thousandfold, so a small result is never held to the ratio.
ALWAYS_UNPACKED, MAX_RATIO = 2**28, 200
# A row takes time however short it is, and a real one never shrinks to half a byte.
ALWAYS_LINES, LINES_PER_BYTE = 2 * 10**6, 2
_PIECE = 2**24
_PACKED: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
}
# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Return a file's bytes, unpacked if it is gzip, bzip2, xz or a zip of one file."""
    file = Path(path).expanduser()
    require_memory(2 * file.stat().st_size, f"reading {path}", "Split the file.")
    data = file.read_bytes()
    for kind, (mark, opener) in _PACKED.items():
        if re.match(mark, data):
            return _unpack(opener(io.BytesIO(data)), len(data), str(path), kind)
    if data.startswith(b"PK\x03\x04") and str(path).lower().endswith(".zip"):
        try:
            archive = zipfile.ZipFile(io.BytesIO(data))
            names = [n for n in archive.namelist() if not re.search(r"^__MACOSX/|/$", n)]
            member = archive.open(names[0])
        except Exception as error:
            raise ValueError(f"{path} is a damaged or encrypted zip file: {error}") from None
        if len(names) > 1:
            raise ValueError(f"{path} holds {len(names):,} files; unpack it and name one")
        return _unpack(member, len(data), str(path), "zip")
    return data


def check_expansion(size: int, packed: int, source: str) -> None:
    """Refuse content of `size` bytes that is out of all proportion to its file."""
    if size > (limit := max(ALWAYS_UNPACKED, MAX_RATIO * packed)):
        raise ValueError(
            f"{source} expands to more than {limit / 1e6:,.0f} MB, the limit for a compressed file "
            f"of {packed / 1e6:,.1f} MB; if it really holds so much data, give it uncompressed"
        )


def _unpack(stream: IO[bytes], packed: int, source: str, kind: str) -> bytes:
    whole, lines, most = io.BytesIO(), 0, max(ALWAYS_LINES, LINES_PER_BYTE * packed)
    try:
        while piece := stream.read(_PIECE):
            whole.write(piece)
            check_expansion(whole.tell(), packed, source)
            if (lines := lines + (piece.count(b"\n") or piece.count(b"\r"))) > most:
                raise ValueError(
                    f"{source} expands to more than {most:,} lines, the limit for a compressed "
                    f"file of {packed / 1e6:,.1f} MB; remove any that are empty, or unpack it"
                )
            require_memory(whole.tell(), f"unpacking {source}", "Split the file.")
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise ValueError(f"{source} is a damaged {kind} file: {error}") from None
    return whole.getvalue()


def read_text(path: str | os.PathLike[str], options: ReadOptions | None = None) -> bytes:
    """Return a text file, compressed or not, as `to_utf8` does."""
    return to_utf8(read_bytes(path), str(path), options or ReadOptions())


def to_utf8(data: bytes, source: str, options: ReadOptions) -> bytes:
    """Return text as UTF-8 with no byte-order mark, and a line feed at the end of each line."""
    marked = next((name for name, marks in _MARKS.items() if data.startswith(marks)), None)
    named = marked or options.encoding or _unmarked_utf16(data)
    if named or not data.isascii():
        data = decode(data, named, source, options).lstrip("\ufeff").encode(errors="replace")
    # Old Windows programs end a file with Ctrl-Z.
    data = data.rstrip(b"\x1a\0")
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise ValueError(f"{source}, line {line}: a zero byte; the file is damaged or is not text")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _unmarked_utf16(data: bytes) -> str | None:
    """Tell UTF-16 by the zero byte in every Latin character."""
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) <= len(head) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def decode(
    data: bytes, named: str | None, source: str, options: ReadOptions, *, lines: bool = True
) -> str:
    """Decode text in the encoding that is `named`, or in UTF-8, or else warn of a guess."""
    flag = options.flag("encoding")
    try:
        return data.decode(named or "utf-8")
    except LookupError:
        raise ValueError(f"{flag}: {named!r} is no known encoding") from None
    except UnicodeDecodeError as error:
        start = error.start
    if not named and b"\0" in data:
        raise ValueError(f"{source} is not a CSV, TSV, Excel, Parquet, Stata, SPSS or SAS file")
    where = f"{source}, line {len((data[:start] + b'x').splitlines())}" if lines else source
    if named:
        raise ValueError(f"{where}: the text is not {named.upper()}; name its encoding with {flag}")
    # Either has a character for each byte, so no two levels can become one.
    assumed = "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"
    before, after = data[max(start - 20, 0) : start], data[start : start + 20]
    word = re.split(rb"[\r\n\t\x1f,;]", before)[-1] + re.split(rb"[\r\n\t\x1f,;]", after)[0]
    warn(
        "file-encoding",
        f"{where}: the text is not UTF-8, so {assumed} (Western European) is assumed; if the file "
        f"is in another, name it with {flag}. This one reads it as {word.decode(assumed)!r}",
    )
    # Files that were pasted together are UTF-8 in part, and a level must have one spelling in all.
    valid = data.decode("utf-8", "ignore")
    if 4 * (len(valid) - len(valid.encode("ascii", "ignore"))) < len(data) - len(valid.encode()):
        return data.decode(assumed)
    single = {0xDC00 + byte: bytes([byte]).decode(assumed, "replace") for byte in range(128, 256)}
    return data.decode("utf-8", "surrogateescape").translate(single)
