"""Flags that need one another, or exclude one another. None is ever ignored."""

from __future__ import annotations

import argparse
import re

_NEEDS = {
    "counts": ("normalization", "min_count", "min_samples", "model", "lfc"),
    "table": (
        *("labels", "panel", "layout", "decimals", "stars", "caption", "label", "note"),
        *("intervals", "arms"),
    ),
    "sum_by": ("min_cells",),
}
_NOT_WITH_COUNTS = (
    *("family", "link", "var_power", "offset", "var_weights", "freq_weights", "trials"),
    *("zero_missing", "log2", "center_samples"),
)


def find_clash(args: argparse.Namespace) -> str | None:
    """Say what is wrong with the arguments of ``fit`` taken together, if anything."""
    if len(args.formulas) > 1 and (bare := [x for x in args.formulas if "~" not in x]):
        return f"{bare[0]!r} is no formula; put each formula in quotes, and DATA before them"
    for needed, names in _NEEDS.items():
        if not getattr(args, needed) and (flag := _first(args, names)):
            return f"{flag} needs --{needed.replace('_', '-')}"
    plots = {re.split(r"[=.]", re.sub(r"^[^=]*[/\\]", "", plot))[0] for plot in args.plot or ()}
    if args.sets_out and not (args.sets or args.combine):
        return "--sets-out needs --sets or --combine"
    if args.bound and not (args.sets or "resolutions" in plots):
        return "--bound needs --sets or --plot resolutions"
    if args.bound == "both" and args.sets:
        return "--sets takes one --bound, since each is a guarantee of its own"
    if args.reverse and args.combine != "mean":
        return "--reverse needs --combine mean"
    if args.margin is not None and args.lfc is not None:
        return "--lfc and --margin give one margin in two units; leave out one"
    if args.counts:
        if flag := _first(args, _NOT_WITH_COUNTS):
            return f"{flag} does not go with --counts, which chooses the model itself"
        if args.exposure and args.normalization:
            return "--exposure gives the size factors, so leave out --normalization"
    elif "ma" in plots:
        return "--plot ma needs --counts; for other models draw a volcano"
    return None


def _first(args: argparse.Namespace, names: tuple[str, ...]) -> str | None:
    given = (name for name in names if getattr(args, name) is not None)
    return next((f"--{name.replace('_', '-')}" for name in given), None)
