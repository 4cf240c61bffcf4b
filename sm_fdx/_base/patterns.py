"""Select names by patterns such as ``gene_*``."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

from sm_fdx._base.checks import name_some, suggest


def matching(pattern: Any, names: Collection[Any]) -> list[Any]:
    """Return `pattern` if it is a name, and else the names that it matches."""
    if pattern in names:
        return [pattern]
    match = re.compile(fnmatch.translate(str(pattern))).match
    return [name for name in names if isinstance(pattern, str) and match(str(name))]


def expand(
    patterns: Iterable[Any],
    names: Iterable[Any],
    option: str,
    noun: str,
    used: Callable[[list[Any]], Collection[Any]] = lambda matches: (),
) -> list[Any]:
    """Return the names that `patterns` select, once each. Every pattern must select some.

    A pattern, unlike a name, passes over those of its matches that are `used` otherwise.
    """
    known, chosen = dict.fromkeys(names), []
    for pattern in patterns:
        matches = matching(pattern, known)
        taken = () if pattern in known or not matches else used(matches)
        if not (free := [name for name in matches if name not in taken]):
            hint = suggest(pattern, known) or f" There are {name_some(known)}."
            rest = ", except those that the model uses otherwise" if matches else f".{hint}"
            raise ValueError(f"{option}: no {noun} matches {pattern!r}{rest}")
        chosen += free
    return [*dict.fromkeys(chosen)]
