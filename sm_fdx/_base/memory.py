"""Refuse work that cannot fit in memory before any of it is done."""

from __future__ import annotations

from pathlib import Path

import psutil

# Asking the system costs more than a small job takes.
_ALWAYS_FITS = 2**26
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(MemoryError, ValueError):
    """The request needs more memory than this machine has free."""


def available_bytes() -> int:
    """Return the free memory, within a container's limit if there is one."""
    free = int(psutil.virtual_memory().available)
    for path in _CONTAINER_LIMITS:
        try:
            return min(free, int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return free


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise `TooLargeError` unless `size` bytes are free."""
    if size > _ALWAYS_FITS and size > (free := available_bytes()):
        raise TooLargeError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB is "
            f"free. {advice}"
        )
