"""The arguments of ``sm-fdx fit``."""

from __future__ import annotations

import argparse
from functools import partial

from sm_fdx._cli.flags import values
from sm_fdx._cli.flags.common import add_levels, add_output
from sm_fdx._cli.flags.reading import add_file_flags, add_second_file_flags
from sm_fdx._cli.flags.repeats import Conditions, OneOrMore, Switch
from sm_fdx._cli.flags.values import amount, count

FIT_EXAMPLES = """\
examples:
  A trial's outcomes, to the table of a paper and a forest plot:
    sm-fdx fit trial.dta "~ treat + C(site)" --responses "*_2017" --test treat \\
        --seed 1 --table table.tex --plot forest=forest.pdf

  Raw counts, in one table or in a file for each sample:
    sm-fdx fit samples.csv "~ batch + treat" --responses counts.tsv.gz --counts \\
        --test treat --out genes.csv --plot ma=ma.png

  Cells, summed for each donor and condition, with all cell types as one family:
    sm-fdx fit cells.h5ad "~ donor + treat" --counts --test treat \\
        --sum-by donor --sum-by treat --sum-by cell_type --by cell_type

  Proteins at three runs a group, from MaxQuant's table:
    sm-fdx fit runs.csv "~ treat" --responses proteinGroups.txt --test treat \\
        --sample-columns "LFQ intensity *" --exclude "REV__*,CON__*" --zero-missing --log2 \\
        --center-samples --method residual

  An event study, with each period as a hypothesis:
    sm-fdx fit panel.csv "sales + staff ~ i(year, treat, ref=2019) | firm + year" \\
        --test "each(year)" --groups firm

  Clusters, subgroups, each outcome's own baseline, and one binary outcome:
    sm-fdx fit villages.xlsx "income + debt + employed ~ treat + {y}_base" \\
        --test treat --groups village --by sex --family employed=binomial

  Fixed effects, and an instrument:
    sm-fdx fit panel.csv "sales + staff ~ age | firm + year | loan ~ offer" \\
        --test loan --groups firm

FORMULA, --subset, --offset and --exposure run as Python: never take one from a stranger.
"""


def add_fit(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``fit``."""
    add = parser.add_argument
    add(
        "data",
        metavar="DATA",
        help="a sample to a row: CSV, TSV, Excel, OpenDocument, Parquet, Stata, SPSS, SAS or .h5ad",
    )
    add(
        "formulas",
        nargs="+",
        metavar="FORMULA",
        help='"y1 + y2 ~ x + z", or "~ x + z" with --responses; add "| firm + year" for fixed '
        'effects and "| d ~ offer" for an instrument; several formulas are one family',
    )
    add(
        "--test",
        action="append",
        required=True,
        metavar="TERM",
        help="term, design column, contrast, 'pairwise(arm)' or 'each(term)'; repeat it to test "
        "several as one family",
    )
    _add_responses(parser)
    _add_preparation(parser)
    _add_model(parser)
    _add_counts(parser)
    _add_test(parser)
    add_levels(parser)
    _add_outputs(parser)
    _add_sets(parser)
    _add_table(parser)
    add_file_flags(parser, "DATA")
    add_second_file_flags(parser)


def _add_responses(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("responses").add_argument
    add(
        "--responses",
        action="append",
        metavar="FILE_OR_NAMES",
        help="names and patterns of DATA's columns ('bmi,gene_*'), a second file, or a folder or "
        "pattern of count files (repeatable)",
    )
    add(
        "--select",
        action="append",
        metavar="NAMES",
        help="names and patterns of the responses to take from the second file (default: all)",
    )
    add(
        "--exclude",
        action="append",
        metavar="NAMES",
        help="names and patterns of responses to leave out: 'REV__*,CON__*'",
    )
    add(
        "--sample-columns",
        metavar="PATTERN",
        help="the samples' columns of the second file, with * for the id: 'LFQ intensity *'",
    )
    add("--id", metavar="COLUMN", help="DATA's column of sample ids, where it is not plain")
    add("--responses-id", metavar="COLUMN", help="the column that names the second file's rows")
    add("--samples-in", choices=["rows", "columns"], help="where the second file has its samples")
    add("--drop-unmatched", action="store_true", help="leave out samples that one file lacks")
    add("--features", metavar="FILE", help="table of the responses' symbols, labels or taxonomy")
    add("--layer", metavar="NAME", help="matrix of an .h5ad file: a layer, raw or X (default)")
    add(
        "--strand",
        choices=values.STRANDS,
        metavar="NAME",
        help="column of STAR's files: unstranded, forward or reverse",
    )


def _add_preparation(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("before the fit, in this order").add_argument
    on = partial(add, action="store_true", default=None)
    add("--sum-cells", action="store_true", help="make each 10x or .h5ad file one sample")
    add(
        "--sum-by",
        action="append",
        metavar="COLUMN",
        help="add up the cells or lanes that agree in these columns of DATA (repeatable)",
    )
    add("--min-cells", type=count, metavar="N", help="leave out the sums of fewer cells")
    on("--zero-missing", help="a response of 0 was not measured")
    on("--log2", help="take the responses' logarithms, to base 2")
    on(
        "--center-samples",
        "--centre-samples",
        help="remove each sample's median difference from the responses' means",
    )


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    add(
        "--family",
        action="append",
        metavar="[NAMES=]FAMILY[:LINK]",
        help="gaussian (default), binomial, logit, probit, poisson, negbin, gamma, "
        "inverse_gaussian or tweedie; repeat it for some responses: 'has_*=binomial:probit'",
    )
    links = ", ".join(values.LINKS)
    add("--link", choices=values.LINKS, metavar="LINK", help=f"of the common family: {links}")
    add("--var-power", type=float, metavar="P", help="power of the tweedie variance")
    add("--offset", metavar="EXPR", help="column, or expression of columns, added to the predictor")
    add("--exposure", metavar="EXPR", help="the same, whose log is added: 'lib_size * factor'")
    add("--var-weights", metavar="COLUMN", help="weights, as statsmodels' var_weights")
    add("--freq-weights", metavar="COLUMN", help="how many observations each row stands for")
    add("--trials", metavar="COLUMN", help="number of trials of binomial counts")
    add(
        "--groups",
        action=OneOrMore,
        metavar="COLUMN",
        help="clusters, which are resampled whole; give it twice for two-way clusters",
    )
    add(
        "--strata",
        action=OneOrMore,
        metavar="COLUMN",
        help="blocks to permute within (repeatable)",
    )
    add(
        "--by",
        action="append",
        metavar="COLUMN",
        help="test within each level, all as one family; 'all' is the whole sample (repeatable)",
    )
    add(
        "--subset",
        action=Conditions,
        metavar="EXPR",
        help="rows to use: \"age >= 18 and site != 'B'\" (repeatable: all must hold)",
    )
    add(
        "--missing",
        choices=values.MISSING,
        metavar="RULE",
        help="drop (default: each response keeps its own complete rows), listwise or raise",
    )


def _add_counts(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("raw counts").add_argument
    add(
        "--counts",
        action="store_true",
        help="normalize and filter the responses, and choose the model and test from the design",
    )
    add(
        "--normalization",
        choices=values.NORMALIZATIONS,
        metavar="NAME",
        help="tmm (default), median-ratio or total; for your own size factors give --exposure",
    )
    add(
        "--min-count",
        type=amount,
        metavar="N",
        help="reads that make a gene expressed in a sample (default: 10); 0 keeps all genes",
    )
    add(
        "--min-samples",
        type=amount,
        metavar="N",
        help="samples that must reach it (default: from the design)",
    )
    add(
        "--model",
        choices=values.MODELS,
        metavar="NAME",
        help="auto (default), log, poisson or negbin",
    )


def _add_test(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("test").add_argument
    add(
        "--alternative",
        choices=values.ALTERNATIVES,
        metavar="SIDE",
        help="two-sided (default), greater or less",
    )
    add(
        "--margin",
        type=values.amount,
        metavar="SIZE",
        help="test for coefficients further than this from the null value",
    )
    add(
        "--lfc",
        type=values.amount,
        metavar="SIZE",
        help="the same with --counts, as a log2 fold change: 1 is twofold",
    )
    add(
        "--score",
        metavar="NAME",
        help="studentized (the usual default), leverage-adjusted, jackknife, sandwich, moderated, "
        "half-moderated, standardized or effective",
    )
    add(
        "--resampling",
        choices=values.RESAMPLINGS,
        metavar="NAME",
        help="sign-flip (default), permutation or rotation (default with --method residual)",
    )
    add(
        "--skew",
        choices=values.SKEWS,
        metavar="WHEN",
        help="correct for skewed responses: auto (default: where needed), correct or ignore",
    )
    add("--n-resamples", type=count, metavar="N", help="default: 4999")
    add("--flips", metavar="FILE", help="your own signs, resamples by rows, the identity first")
    add(
        "--cov-type",
        metavar="TYPE",
        help="of standard errors: HC0 (default), cluster (default with --groups) or nonrobust; "
        "HC2, HC3 or CR2 for few rows or clusters",
    )
    add("--n-jobs", type=int, metavar="N", help="threads to use")
    add("--block-size", type=count, metavar="N", help="responses held in memory at a time")
    add("--progress", action=Switch, help="show a progress bar (default: long fits in a terminal)")


def _add_outputs(parser: argparse.ArgumentParser) -> None:
    add = add_output(parser)
    add(
        "--plot",
        action="append",
        metavar="KIND=FILE",
        help=f"draw {', '.join(values.PLOTS)} to a .png, .pdf or .svg file (repeatable)",
    )
    add(
        "--exponentiate",
        action=Switch,
        help="show odds, hazard and rate ratios in the summary, the table and the forest plot",
    )
    add("--compare", action="store_true", help="also print what competing procedures reject")
    add("--save", metavar="FILE", help="store the results, for sm_fdx.load")


def _add_sets(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sets of responses").add_argument
    add(
        "--sets",
        action="append",
        metavar="FILE",
        help="GMT file of gene sets: print the least number of true effects in each (repeatable)",
    )
    add(
        "--bound",
        choices=[*values.BOUNDS, "both"],
        metavar="NAME",
        help="for --sets and --plot resolutions: fdx (default), or envelope, a guarantee of its "
        "own that says more of most sets; the plot can draw both",
    )
    add(
        "--combine",
        nargs="?",
        const="squares",
        choices=values.COMBINATIONS,
        metavar="STATISTIC",
        help="test as a whole each set, or else each --panel, or else all responses: squares "
        "(default), mean or max",
    )
    add(
        "--reverse",
        action="append",
        metavar="NAMES",
        help="for --combine mean, the responses in which a fall counts as a rise",
    )
    add(
        "--sets-out",
        action="append",
        metavar="FILE",
        help="write the sets' table whole, as --out does",
    )


def _add_table(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the table of a paper").add_argument
    add(
        "--table",
        action="append",
        metavar="FILE",
        help="write it to .tex, .html, .xlsx, .txt, .csv or .tsv; - prints it (repeatable)",
    )
    add(
        "--labels",
        action="append",
        metavar="NAME=TEXT",
        help="words for a response, term or level, or a file of names and words (repeatable)",
    )
    add("--panel", action="append", metavar="TITLE=NAMES", help="a group of rows (repeatable)")
    add("--layout", choices=values.LAYOUTS, metavar="NAME", help="auto (default), wide or stacked")
    add("--decimals", type=count, metavar="N", help="default: chosen from the standard errors")
    add("--intervals", action=Switch, help="in place of standard errors (default for ratios)")
    add("--arms", action=Switch, help="show each arm's events or mean")
    add("--stars", action=Switch, help="mark the discoveries (default)")
    add("--caption", metavar="TEXT", help="the table's title")
    add("--label", type=values.key, metavar="KEY", help="its LaTeX label: tab:main")
    add("--note", action="append", metavar="TEXT", help="a sentence under it (repeatable)")
