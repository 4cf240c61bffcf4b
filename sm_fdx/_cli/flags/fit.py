"""The arguments of ``sm-fdx fit``."""

from __future__ import annotations

import argparse

from sm_fdx._cli.flags.common import add_levels, add_output
from sm_fdx._cli.flags.reading import add_file_flags, add_second_file_flags
from sm_fdx._cli.flags.repeats import Cells, Clusters, Conditions, Switch
from sm_fdx._cli.flags.values import ALTERNATIVES, LINKS, MISSING, PLOTS, RESAMPLINGS, count

FIT_EXAMPLES = """\
examples:
  A trial's outcomes, to a LaTeX table and a forest plot:
    sm-fdx fit trial.dta "~ treat + C(site)" --responses "*_2017" --test treat \\
        --seed 1 --out table.tex --plot forest=forest.pdf

  Counts in a second file, with samples in its rows or in its columns:
    sm-fdx fit samples.csv "~ sex" --responses counts.tsv.gz --test sex --family poisson \\
        --exposure "lib_size * norm_factor" --out genes.csv --plot volcano=volcano.png

  Clusters, each outcome's own baseline, and one binary outcome:
    sm-fdx fit villages.xlsx "income + debt + employed ~ treat + {y}_base" --test treat \\
        --groups village --family employed=binomial

FORMULA, --subset, --offset and --exposure run as Python: never take one from a stranger.
"""


def add_fit(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``fit``."""
    add = parser.add_argument
    add("data", metavar="DATA", help="CSV, TSV, Excel, Parquet or Stata file, a sample to a row")
    add("formula", metavar="FORMULA", help='"y1 + y2 ~ x + z", or "~ x + z" with --responses')
    add(
        "--test",
        action="append",
        required=True,
        metavar="TERM",
        help="term, design column or contrast; repeat it to test several as one family",
    )

    add = parser.add_argument_group("responses").add_argument
    add(
        "--responses",
        action="append",
        metavar="FILE_OR_NAMES",
        help="a second file, or names and patterns of DATA's columns: 'bmi,gene_*' (repeatable)",
    )
    add(
        "--select",
        action="append",
        metavar="NAMES",
        help="names and patterns of the responses to take from the second file (default: all)",
    )
    add("--id", metavar="COLUMN", help="DATA's column of sample ids, where it is not plain")
    add("--responses-id", metavar="COLUMN", help="the column that names the second file's rows")
    add("--samples-in", choices=["rows", "columns"], help="where the second file has its samples")
    add("--drop-unmatched", action="store_true", help="leave out samples that one file lacks")

    add = parser.add_argument_group("model").add_argument
    add(
        "--family",
        action="append",
        metavar="[NAMES=]FAMILY[:LINK]",
        help="gaussian (default), binomial, poisson, negbin, gamma, inverse_gaussian or tweedie; "
        "repeat it for some responses: 'has_*=binomial:probit'",
    )
    add("--link", choices=LINKS, metavar="LINK", help=f"of the common family: {', '.join(LINKS)}")
    add("--var-power", type=float, metavar="P", help="power of the tweedie variance")
    add("--offset", metavar="EXPR", help="column, or expression of columns, added to the predictor")
    add("--exposure", metavar="EXPR", help="the same, whose log is added: 'lib_size * factor'")
    add("--var-weights", metavar="COLUMN", help="weights, as statsmodels' var_weights")
    add("--trials", metavar="COLUMN", help="number of trials of binomial counts")
    add("--groups", action=Clusters, metavar="COLUMN", help="clusters, which are resampled whole")
    add("--strata", action=Cells, metavar="COLUMN", help="blocks to permute within (repeatable)")
    add(
        "--subset",
        action=Conditions,
        metavar="EXPR",
        help="rows to use: \"age >= 18 and site != 'B'\" (repeatable)",
    )
    add(
        "--missing",
        choices=MISSING,
        help="drop (default): each response keeps its own complete rows",
    )

    add = parser.add_argument_group("test").add_argument
    add("--alternative", choices=ALTERNATIVES, help="default: two-sided")
    add("--score", metavar="NAME", help="studentized (default), standardized or effective")
    add("--resampling", choices=RESAMPLINGS, help="default: sign-flip")
    add("--n-resamples", type=count, metavar="N", help="default: 4999")
    add("--flips", metavar="FILE", help="your own signs, resamples by rows, the identity first")
    add(
        "--cov-type",
        metavar="TYPE",
        help="of standard errors: HC0 (default), cluster (default with --groups) or nonrobust",
    )
    add("--n-jobs", type=int, metavar="N", help="threads to use")
    add("--block-size", type=count, metavar="N", help="responses held in memory at a time")
    add(
        "--progress",
        action=Switch,
        help="show a progress bar (default: for long fits in a terminal)",
    )

    add_levels(parser)
    add = add_output(parser)
    add(
        "--plot",
        action="append",
        metavar="KIND=FILE",
        help=f"draw {', '.join(PLOTS)} to a .png, .pdf or .svg file (repeatable)",
    )
    add("--compare", action="store_true", help="also print what competing procedures reject")
    add("--save", metavar="FILE", help="store the results, for sm_fdx.load")
    add_file_flags(parser, "DATA")
    add_second_file_flags(parser)
