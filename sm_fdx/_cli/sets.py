"""``--sets``: what the guarantee says of each gene set."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from sm_fdx._base.checks import counted
from sm_fdx._io.gmt import read_gmt


def read_sets(paths: Sequence[str]) -> dict[str, list[str]]:
    """Return the sets of all the files."""
    sets: dict[str, list[str]] = {}
    for path in paths:
        for name, members in read_gmt(path).items():
            if {*sets.setdefault(name, members)} != {*members}:
                raise ValueError(f"--sets: {name!r} has other members in {path} than before it")
    return sets


def bound_sets(results: Any, sets: dict[str, list[str]]) -> pd.DataFrame:
    """Return the table of the sets, those with the most true effects first."""
    return results.max_false_sets(sets).sort_values("min_true", ascending=False, kind="stable")


def describe_sets(table: pd.DataFrame, top: int | None) -> str:
    """Return the lines that go under the summary."""
    found = table[table["min_true"] > 0]
    lines = [
        f"Sets: true effects are shown in {len(found):,} of {counted(len(table), 'set')}. "
        "The bounds hold together with the statement above."
    ]
    shown = found.iloc[:top]
    if len(shown):
        width = max(3, *map(len, shown.index))
        lines.append(f"{'set':{width}}    size  tested  discoveries  true, at least")
        lines += [
            f"{x.Index:{width}}  {x.size:6,}  {x.tested:6,}  {x.discoveries:11,}  {x.min_true:14,}"
            for x in shown.itertuples()
        ]
    if len(shown) < len(found):
        lines.append(f"... and {len(found) - len(shown):,} more; --sets-out writes them all.")
    return "\n".join(lines)
