"""The flags that ``fit`` and ``adjust`` share."""

from __future__ import annotations

import argparse
from typing import Any

from sm_fdx._cli.flags.values import count, rows_shown, share


def add_levels(parser: argparse.ArgumentParser) -> None:
    """Add the flags of the guarantee."""
    add = parser.add_argument_group("guarantee").add_argument
    add("--alpha", type=share, metavar="A", help="chance that the guarantee fails (default: 0.05)")
    add(
        "--gamma",
        type=share,
        metavar="G",
        help="tolerated share of false discoveries; choose it before looking (default: 0.1)",
    )
    add(
        "--method",
        metavar="NAME",
        help="single-step (default), sequential, certified, approximate (no guarantee), or "
        "residual (for a fit of a few samples by rotation; finds more, and has no proof)",
    )
    add("--n-subsets", type=count, metavar="N", help="random sets a step for approximate")
    add("--budget", type=count, metavar="N", help="work that certified may spend")
    add("--seed", dest="rng", type=count, metavar="N", help="default: one is drawn and printed")


def add_output(parser: argparse.ArgumentParser) -> Any:
    """Add the flags of the output, and return the function that adds more."""
    add = parser.add_argument_group("output").add_argument
    add(
        "--top", type=rows_shown, default=20, metavar="N", help="rows in the summary, or 'all' (20)"
    )
    add(
        "--out",
        action="append",
        metavar="FILE",
        help="write the full table: .csv, .tsv (each also .gz), .xlsx, .parquet, .tex or .html "
        "(repeatable)",
    )
    return add
