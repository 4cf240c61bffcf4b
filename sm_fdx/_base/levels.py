"""Find the levels of a factor that are probably data entry errors, in frames and files."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

#: What spreadsheets show in a cell whose formula failed.
ERROR_VALUES = frozenset(
    {"#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}
    | {"#FIELD!", "#BLOCKED!", "#UNKNOWN!", "#GETTING_DATA", "#ERROR!", "#NV", "#BEZUG!", "#WERT!"}
)
_NO_VALUE = frozenset({"", "?", "??", "???", ".", "n/a", "n.a.", "nan", "<na>", "null"})
# Beside levels with this many rows, a level with one or two stands out.
_COMMON, _RARE = 5, 2


def fold(text: str) -> str:
    """Reduce text to what is left without case, spaces and invisible characters."""
    return re.sub(r"[\s\u200b-\u200d\ufeff]+", "", unicodedata.normalize("NFKC", text).casefold())


def lookalikes(levels: Iterable[Any]) -> list[list[str]]:
    """Group the text levels that differ only in case or spaces."""
    groups: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            groups.setdefault(fold(level), []).append(level)
    return [group for group in groups.values() if len(group) > 1]


def strays(counts: Mapping[Any, int]) -> list[str]:
    """Return the levels that read as a remark or as "no value", given each level's rows."""
    text = {level: n for level, n in counts.items() if isinstance(level, str)}
    placeholders = [level for level in text if level.strip().casefold() in _NO_VALUE]
    rare = [level for level, n in text.items() if n <= _RARE and level not in placeholders]
    usual = [level for level, n in text.items() if n > _RARE and level not in placeholders]
    if not usual or len(rare) > 3 or min(text[level] for level in usual) < _COMMON:
        return placeholders
    words = max(len(level.split()) for level in usual)
    marks = set(",;:?!(*") - set("".join(usual))
    return placeholders + [x for x in rare if len(x.split()) > words + 1 or not marks.isdisjoint(x)]


def loners(counts: Mapping[Any, int]) -> list[str]:
    """Return the one or two text levels that have a single row among well-filled ones."""
    single = [level for level, n in counts.items() if n == 1 and isinstance(level, str)]
    filled = sum(n >= 2 * _COMMON for n in counts.values())
    return single if filled and len(single) == len(counts) - filled <= 2 else []
