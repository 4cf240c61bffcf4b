"""Find the columns that names and patterns select."""

from __future__ import annotations

import fnmatch
import re
import unicodedata
from collections.abc import Collection, Iterable

from sm_fdx._base.checks import name_some, suggest


def tidy(text: str) -> str:
    """Spell what the user typed as names are spelt once read from a file."""
    return unicodedata.normalize("NFC", text).strip()


def expand(patterns: Iterable[str], names: Collection[str], flag: str, noun: str) -> list[str]:
    """Return the names that lists of names and patterns select. Each must select some."""
    known = dict.fromkeys(names)
    chosen: list[str] = []
    for listed in map(tidy, patterns):
        for pattern in [listed] if listed in known else map(tidy, listed.split(",")):
            found = [pattern] if pattern in known else _matching(pattern, known)
            if not found:
                hint = suggest(pattern, known) or f" There are {name_some(known)}."
                raise ValueError(f"{flag}: no {noun} matches {pattern!r}.{hint}")
            chosen += found
    return [*dict.fromkeys(chosen)]


def _matching(pattern: str, names: Iterable[str]) -> list[str]:
    return [*filter(re.compile(fnmatch.translate(pattern)).match, names)]
