"""The arguments of ``sm-fdx adjust``."""

from __future__ import annotations

import argparse

from sm_fdx._cli.flags.common import add_levels, add_output
from sm_fdx._cli.flags.reading import add_file_flags
from sm_fdx._cli.flags.repeats import Switch
from sm_fdx._cli.flags.values import KINDS

ADJUST_EXAMPLES = """\
examples:
  sm-fdx adjust t_values.csv --abs --gamma 0.1 --out adjusted.csv
  sm-fdx adjust pvalues.npy --kind pvalue --method certified
"""


def add_adjust(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``adjust``."""
    add = parser.add_argument
    add(
        "matrix",
        metavar="MATRIX",
        help="table or .npy file of resamples by hypotheses, with the observed row first",
    )
    add(
        "--kind",
        choices=KINDS,
        help="statistic (default): larger is more significant; pvalue: smaller is",
    )
    add("--abs", action="store_true", help="take absolute values, for two-sided tests")
    add_levels(parser)
    add_output(parser)
    add = add_file_flags(parser, "MATRIX")
    add("--header", action=Switch, help="the first row holds names")
    add("--row-names", action=Switch, help="the first column holds names")
