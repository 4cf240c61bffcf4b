"""Read the members of an archive, with checks on the sizes that they declare."""

from __future__ import annotations

import math
import zipfile
from typing import Any

import numpy as np

from sm_fdx._base.memory import TooLargeError, require_memory

HEADER = "results.json"
#: Real results shrink a few-fold, so past these sizes a file may expand only `MOST_RATIO`-fold.
FREE_BYTES, FREE_TEXT, MOST_RATIO = 2**29, 2**25, 100

# Python's objects for a label take this many times its JSON.
_TEXT_OVERHEAD = 10
_NPY_HEADERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}
_KINDS = {"f": "64-bit floats", "iu": "integers", "biuf": "numbers"}


def excess(file: zipfile.ZipFile, packed: int) -> int:
    """Return the size that an archive of `packed` bytes claims, if that is past the limit, or 0."""
    text, whole = file.getinfo(HEADER).file_size, sum(x.file_size for x in file.infolist())
    for size, free in ((whole, FREE_BYTES), (text, FREE_TEXT)):
        if size > max(free, MOST_RATIO * packed):
            return size
    return 0


def check_size(file: zipfile.ZipFile, packed: int, name: object) -> None:
    """Refuse an archive that would expand too far, before any of it is read."""
    if size := excess(file, packed):
        raise TooLargeError(
            f"{name} would expand from {packed / 1e6:,.1f} MB to {size / 1e6:,.0f} MB, which is "
            f"past the limit of {MOST_RATIO}-fold for saved results; it is damaged or not one"
        )
    # The other methods cannot be stopped at the size that a member declares.
    if any(
        x.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for x in file.filelist
    ):
        raise ValueError("it is compressed by another method than deflate")
    size = sum(x.file_size for x in file.infolist())
    size += _TEXT_OVERHEAD * file.getinfo(HEADER).file_size
    require_memory(size, f"Loading {name}", "Load it on a larger machine.")


def read_text(file: zipfile.ZipFile) -> bytes:
    """Return the header's bytes."""
    with file.open(HEADER) as member:
        return member.read(file.getinfo(HEADER).file_size + 1)


def read_array(file: zipfile.ZipFile, name: str, shape: tuple[int | None, ...], kinds: str) -> Any:
    """Return an array if it has this `shape`, None being any length, and one of these `kinds`."""
    info = file.getinfo(f"{name}.npy")
    with file.open(info) as member:
        stored, _, dtype = _NPY_HEADERS[np.lib.format.read_magic(member)](member)
        if dtype.kind not in kinds or (kinds == "f" and dtype.itemsize != 8):
            raise ValueError(f"{name} holds {dtype}, not {_KINDS[kinds]}")
        matches = (want in (None, have) for want, have in zip(shape, stored, strict=True))
        if len(stored) != len(shape) or not all(matches):
            raise ValueError(f"{name} has shape {stored}, which does not match the labels")
        # This also has the member read to its end, which is what verifies its checksum.
        if member.tell() + math.prod(stored) * dtype.itemsize != info.file_size:
            raise ValueError(f"{name} does not hold as many values as its shape {stored} says")
    with file.open(info) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
    return array.astype(dtype.newbyteorder("="), copy=False)
