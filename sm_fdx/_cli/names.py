"""Find the columns that patterns, formulas and expressions mention."""

from __future__ import annotations

import builtins
import fnmatch
import keyword
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import patsy.builtins

from sm_fdx._base.checks import name_some, suggest

_STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TOKEN = re.compile(
    rf"""(?P<factor>\bC\(\s*)?
    (?:\bQ\(\s*(?P<quoted>{_STRING})\s*\) | `(?P<ticked>[^`]*)` | {_STRING}
       | (?<![\w.])(?P<name>(?:[^\W\d]|\{{y\}})(?:\w|\{{y\}})*))
    (?=\s*(?P<next>==|.|$))""",
    re.VERBOSE | re.DOTALL,
)
_PYTHON = {"np", "pd", *keyword.kwlist, *patsy.builtins.__all__, *dir(builtins)}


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


@dataclass
class Mentions:
    """The columns that some code uses. It errs towards too many, never too few."""

    columns: Collection[str]
    values: set[str] = field(default_factory=set)
    factors: set[str] = field(default_factory=set)
    unknown: list[str] = field(default_factory=list)

    def add(self, code: str, responses: Sequence[str] = (), *, factor: bool = False) -> None:
        """Note the columns in `code`, where ``{y}`` stands for each of `responses`."""
        if code in self.columns:
            (self.factors if factor else self.values).add(code)
            return
        for token in _TOKEN.finditer(code):
            name = token["name"] or token["ticked"] or (token["quoted"] or "")[1:-1]
            if not name or (token["name"] and token["next"] in ("(", "=")):
                continue
            if token["quoted"]:
                name = re.sub(r"\\(['\"\\])", r"\1", name)
            wrapped = token["factor"] and token["next"] in (",", ")")
            for column in [name.replace("{y}", y) for y in responses] if "{y}" in name else [name]:
                if column in self.columns:
                    (self.factors if wrapped else self.values).add(column)
                elif column not in _PYTHON:
                    self.unknown.append(column)
