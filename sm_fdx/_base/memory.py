"""Refuse work that cannot fit in memory before any of it is done.

Free memory is the least of what the machine has, what a container or a job has left (cgroup v1 or
v2, counting file cache as free), and what ``ulimit -v`` leaves.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

import psutil

# Asking the system costs more than a small job takes.
_ALWAYS_FITS = 2**26
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# For cgroup v2 and v1: the folder, the limit, the use, and the cache that can be given back.
_CONTROLLERS = (
    ("", "memory.max", "memory.current", r"(?:in)?active_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", r"total_(?:in)?active_file"),
)


class TooLargeError(MemoryError, ValueError):
    """The request needs more memory than this machine has free."""


def available_bytes() -> int:
    """Return the free memory, within what a container or a limit on address space has left."""
    return max(min(int(psutil.virtual_memory().available), *_group_room(), _address_room()), 0)


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise `TooLargeError` unless `size` bytes are free."""
    if size > _ALWAYS_FITS and size > (free := available_bytes()):
        raise TooLargeError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB is "
            f"free. {advice}"
        )


def _group_room() -> Iterator[int]:
    """Yield the free bytes in each cgroup above this process; a scheduler limits an inner one."""
    membership = _read(_MEMBERSHIP)
    for name, limit, used, cache in _CONTROLLERS:
        match = re.search(rf"(?m)^\d+:{name}:/(.*)", membership)
        inner = Path(match[1] if match else "")
        for folder in (_CGROUPS / name / part for part in (inner, *inner.parents)):
            # A group without a limit says "max".
            with contextlib.suppress(ValueError):
                room = int(_read(folder / limit)) - int(_read(folder / used) or 0)
                cached = re.findall(rf"(?m)^{cache} (\d+)", _read(folder / "memory.stat"))
                yield room + sum(map(int, cached))


def _address_room() -> int:
    process = psutil.Process()
    limit = process.rlimit(psutil.RLIMIT_AS)[0] if hasattr(process, "rlimit") else -1
    return limit - process.memory_info().vms if limit >= 0 else 2**63


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
