"""Flags that need one another, or exclude one another. None is ever ignored."""

from __future__ import annotations

import argparse
import re

_NEEDS = {
    "counts": ("normalization", "min_count", "min_samples", "model"),
    "table": ("labels", "panel", "layout", "decimals", "stars", "caption", "label", "note"),
    "sets": ("sets_out",),
}
_NOT_WITH_COUNTS = ("family", "link", "var_power", "offset", "var_weights", "trials", "by")


def find_clash(args: argparse.Namespace) -> str | None:
    """Say what is wrong with the arguments of ``fit`` taken together, if anything."""
    if len(args.formulas) > 1 and (bare := [x for x in args.formulas if "~" not in x]):
        return f"{bare[0]!r} is no formula; put each formula in quotes, and DATA before them"
    for needed, names in _NEEDS.items():
        if not getattr(args, needed) and (flag := _first(args, names)):
            return f"{flag} needs --{needed}"
    if args.counts:
        if flag := _first(args, _NOT_WITH_COUNTS):
            return f"{flag} does not go with --counts, which chooses the model itself"
        if args.exposure and args.normalization:
            return "--exposure gives the size factors, so leave out --normalization"
    elif any(re.match(r"ma=|([^=]*[/\\])?ma\.\w+$", plot) for plot in args.plot or ()):
        return "--plot ma needs --counts; for other models draw a volcano"
    return None


def _first(args: argparse.Namespace, names: tuple[str, ...]) -> str | None:
    given = (name for name in names if getattr(args, name) is not None)
    return next((f"--{name.replace('_', '-')}" for name in given), None)
