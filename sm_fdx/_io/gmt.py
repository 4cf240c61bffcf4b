"""Gene sets in the GMT format: on each line a name, a description and the members."""

from __future__ import annotations

import os
import re

from sm_fdx._io.source import read_text

# Enrichr's libraries give each member a weight.
_WEIGHT = re.compile(r",\d*\.?\d+$")


def read_gmt(path: str | os.PathLike[str]) -> dict[str, list[str]]:
    """Return each set's members, from a file that may be compressed or saved by a spreadsheet."""
    sets: dict[str, list[str]] = {}
    for number, line in enumerate(read_text(path).decode().split("\n"), 1):
        if not line.strip() or line.startswith("#"):
            continue
        fields = [field.strip() for field in line.split("\t")]
        if len(fields) == 1:
            raise ValueError(
                f"{path}, line {number}: no tab; a GMT file has on each line a set's name, a "
                "description and its members, with tabs between them"
            )
        if '"' in line:
            fields = [*map(_unquote, fields)]
        name, members = fields[0], [*filter(None, fields[2:])]
        if not name:
            raise ValueError(f"{path}, line {number}: the set has no name")
        if all("," in member for member in members):
            members = [_WEIGHT.sub("", member) for member in members]
        if name in sets and set(sets[name]) != set(members):
            raise ValueError(f"{path}, line {number}: a second, different set is named {name!r}")
        sets[name] = members
    if not sets:
        raise ValueError(f"{path} holds no set")
    return sets


def _unquote(field: str) -> str:
    quoted = len(field) > 1 and field[0] == field[-1] == '"'
    return field[1:-1].replace('""', '"').strip() if quoted else field
