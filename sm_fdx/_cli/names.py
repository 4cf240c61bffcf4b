"""Find the columns that names and patterns select."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from typing import Any

from sm_fdx._base.patterns import expand


def tidy(text: str) -> str:
    """Spell what the user typed as names are spelt once read from a file."""
    return unicodedata.normalize("NFC", text).strip()


def select(items: Iterable[str], names: Iterable[str], flag: str, *rest: Any) -> list[str]:
    """Call `expand` on names and patterns as they are typed, with commas between them."""
    known = dict.fromkeys(names)
    lists = ([x] if x in known else x.split(",") for x in map(tidy, items))
    return expand([tidy(x) for listed in lists for x in listed], known, flag, *rest)
