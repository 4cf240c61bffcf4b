"""Late imports of the packages that the extras install."""

from __future__ import annotations

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, which comes with the extra {extra!r}: "
            f'pip install "sm_fdx[{extra}]" ({error})'
        ) from error
