"""``--sets`` and ``--combine``: what the results say of each set of responses."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sm_fdx._base.checks import counted
from sm_fdx._cli.names import select
from sm_fdx._io.gmt import read_gmt

_BOUNDS = {
    "fdx": "The bounds hold together with the guarantee on the discoveries.",
    "envelope": "The envelope's bounds hold all at once, as a guarantee of their own.",
}
_COLUMNS = {
    "size": ("size", "{:,}"),
    "tested": ("tested", "{:,}"),
    "discoveries": ("discoveries", "{:,}"),
    "min_true": ("true, at least", "{:,}"),
    "pvalue": ("p", "{:.4f}"),
    "pvalue_adj": ("p, adjusted", "{:.4f}"),
}


@dataclass(frozen=True)
class SetReport:
    """A row for each set, the best first, and the `notes` that say how to read it."""

    table: pd.DataFrame
    n_with_effects: int
    notes: list[str]

    def describe(self, top: int | None) -> str:
        """Return the lines that go under the summary."""
        count = counted(len(self.table), "set")
        lines = [
            f"Sets: true effects are shown in {self.n_with_effects:,} of {count}.",
            *self.notes,
        ]
        n_listed = self.n_with_effects or (len(self.table) if "pvalue" in self.table else 0)
        shown = self.table.iloc[:n_listed].iloc[:top]
        cells = {
            title: shown[name].map(form.format)
            for name, (title, form) in _COLUMNS.items()
            if name in shown
        }
        if len(shown):
            lines.append(pd.DataFrame(cells).rename_axis(index=None, columns="set").to_string())
        if len(shown) < n_listed:
            lines.append(f"... and {n_listed - len(shown):,} more; --sets-out writes them all.")
        return "\n".join(lines)


def read_sets(paths: Sequence[str]) -> dict[str, list[str]]:
    """Return the sets of all the files."""
    sets: dict[str, list[str]] = {}
    for path in paths:
        for name, members in read_gmt(path).items():
            if {*sets.setdefault(name, members)} != {*members}:
                raise ValueError(f"--sets: {name!r} has other members in {path} than before it")
    return sets


def read_signs(args: argparse.Namespace, responses: Sequence[str]) -> dict[str, int] | None:
    """Return the responses that ``--reverse`` turns."""
    return dict.fromkeys(select(args.reverse or (), responses, "--reverse", "response"), -1) or None


def report_sets(
    args: argparse.Namespace, results: Any, sets: Any, panels: Any, signs: Any
) -> SetReport:
    """Bound the true effects in the `sets`, and if asked test them, or the `panels`, as wholes."""
    table, notes, shown = None, [], False
    if sets:
        table = results.max_false_sets(sets, bound=(bound := args.bound or "fdx"))
        table = table.sort_values("min_true", ascending=False, kind="stable")
        notes += ["min_true is the least number of true effects in a set. " + _BOUNDS[bound]]
        shown = table["min_true"] > 0
    if args.combine:
        tests = results.combine(sets or panels, statistic=args.combine, signs=signs)
        table = tests if table is None else table.join(tests.drop(columns="size"))
        notes += [
            f"The p-values test that no member has an effect, by the statistic {args.combine!r}. "
            "The adjusted ones control the chance of any false claim among the sets, separately."
        ]
        table["shown"] = shown | (table["pvalue_adj"] <= results.alpha)
        table = table.sort_values(["shown", "pvalue_adj"], ascending=[False, True], kind="stable")
        shown = table.pop("shown")
    return SetReport(table, int(pd.Series(shown).sum()), notes)
