"""The command's arguments and help."""

from __future__ import annotations

import argparse
from fractions import Fraction
from importlib.metadata import version
from typing import Any, NoReturn

from sm_fdx._cli.families import LINKS
from sm_fdx._cli.outputs import PLOTS
from sm_fdx._engine.matrix import KINDS
from sm_fdx._io.options import ReadOptions
from sm_fdx._resampling.table import RESAMPLINGS
from sm_fdx._run.plan import ALTERNATIVES
from sm_fdx._study.study import MISSING

_EXAMPLES = """\
examples:
  sm-fdx demo
  sm-fdx fit trial.dta "bmi + ldl + glucose ~ treat + age" --test treat --out table.tex
  sm-fdx adjust statistics.csv --gamma 0.1
"""
_FIT_EXAMPLES = """\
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
_ADJUST_EXAMPLES = """\
examples:
  sm-fdx adjust t_values.csv --abs --gamma 0.1 --out adjusted.csv
  sm-fdx adjust pvalues.npy --kind pvalue --method certified
"""
_FILE_FLAGS: dict[str, dict[str, Any]] = {
    "encoding": {"metavar": "NAME", "help": "code page of a file that is not Unicode: cp1252, ..."},
    "sep": {"metavar": "CHAR", "help": "separator, or 'tab' or 'space'"},
    "decimal": {"metavar": "MARK", "choices": [".", ","], "help": "decimal mark: . or ,"},
    "sheet": {"metavar": "NAME", "help": "sheet of an Excel workbook"},
    "skip-rows": {"metavar": "N", "help": "lines above the header"},
    "skip-footer": {"metavar": "N", "help": "rows below the data, not counting empty ones"},
    "na": {"metavar": "VALUE", "action": "append", "help": "also means missing (repeatable)"},
    "not-na": {
        "metavar": "WORD",
        "action": "append",
        "help": "is a level, such as NA (repeatable)",
    },
}


class UsageError(Exception):
    """The arguments are wrong."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(**options, allow_abbrev=False, formatter_class=formatter)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command."""
    parser = _Parser(
        prog="sm-fdx",
        description="Test many responses at once, with a bound on the share of false discoveries.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"sm-fdx {version('sm_fdx')}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, **options: Any) -> argparse.ArgumentParser:
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        return commands.add_parser(name, help=purpose, description=sentence, **options)

    _add_fit(
        command(
            "fit",
            "fit a GLM to each response and test a term in all of them",
            usage="%(prog)s DATA FORMULA --test TERM [options]",
            epilog=_FIT_EXAMPLES,
        )
    )
    _add_adjust(
        command(
            "adjust",
            "find the discoveries in your own matrix of resampled statistics",
            usage="%(prog)s MATRIX [options]",
            epilog=_ADJUST_EXAMPLES,
        )
    )
    command("demo", "analyse a real survey and a simulated count study")
    return parser


def read_options(args: argparse.Namespace, prefix: str = "--") -> ReadOptions:
    """Collect the flags that say how to read one file."""
    names = [flag.replace("-", "_") for flag in _FILE_FLAGS]
    given = {name: getattr(args, prefix[2:].replace("-", "_") + name) for name in names}
    for name in ("na", "not_na"):
        given[name] = tuple(given[name] or getattr(args, name) or ())
    return ReadOptions(**given, prefix=prefix)


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the options that the user set, so that the library's defaults hold for the rest."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _add_fit(parser: argparse.ArgumentParser) -> None:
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
    add("--groups", metavar="COLUMN", help="clusters, which are resampled whole")
    add("--strata", metavar="COLUMN", help="blocks to permute within")
    add("--subset", metavar="EXPR", help="rows to use: \"age >= 18 and site != 'B'\"")
    add(
        "--missing",
        choices=MISSING,
        help="drop (default): each response keeps its own complete rows",
    )

    add = parser.add_argument_group("test").add_argument
    add("--alternative", choices=ALTERNATIVES, help="default: two-sided")
    add("--score", metavar="NAME", help="studentized (default), standardized or effective")
    add("--resampling", choices=RESAMPLINGS, help="default: sign-flip")
    add("--n-resamples", type=_count, metavar="N", help="default: 4999")
    add("--flips", metavar="FILE", help="your own signs, resamples by rows, the identity first")
    add(
        "--cov-type",
        metavar="TYPE",
        help="of standard errors: HC0 (default), cluster (default with --groups) or nonrobust",
    )
    add("--n-jobs", type=int, metavar="N", help="threads to use")
    add("--block-size", type=_count, metavar="N", help="responses held in memory at a time")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar (default: for long fits in a terminal)",
    )

    _add_levels(parser)
    add = _add_output(parser)
    add(
        "--plot",
        action="append",
        metavar="KIND=FILE",
        help=f"draw {', '.join(PLOTS)} to a .png, .pdf or .svg file (repeatable)",
    )
    add("--compare", action="store_true", help="also print what competing procedures reject")
    add("--save", metavar="FILE", help="store the results, for sm_fdx.load")
    _add_file_flags(parser, "DATA")
    note = "The same flags, as --responses-sep, --responses-sheet and so on.\n"
    note += "Without one of its own, the second file shares --na and --not-na."
    second = parser.add_argument_group("reading the second file", note)
    for flag, options in _FILE_FLAGS.items():
        hidden: dict[str, Any] = options | {"help": argparse.SUPPRESS}
        second.add_argument(f"--responses-{flag}", type=_flag_type(flag), **hidden)


def _add_adjust(parser: argparse.ArgumentParser) -> None:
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
    _add_levels(parser)
    _add_output(parser)
    add = _add_file_flags(parser, "MATRIX")
    add("--header", action=argparse.BooleanOptionalAction, help="the first row holds names")
    add("--row-names", action=argparse.BooleanOptionalAction, help="the first column holds names")


def _add_levels(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("guarantee").add_argument
    add("--alpha", type=_share, metavar="A", help="chance that the guarantee fails (default: 0.05)")
    add(
        "--gamma",
        type=_share,
        metavar="G",
        help="tolerated share of false discoveries; choose it before looking (default: 0.1)",
    )
    add(
        "--method",
        metavar="NAME",
        help="single-step (default), sequential, certified, or approximate (no guarantee)",
    )
    add("--n-subsets", type=_count, metavar="N", help="random sets a step for approximate")
    add("--budget", type=_count, metavar="N", help="work that certified may spend")
    add("--seed", dest="rng", type=_count, metavar="N", help="default: one is drawn and printed")


def _add_output(parser: argparse.ArgumentParser) -> Any:
    add = parser.add_argument_group("output").add_argument
    add("--top", type=_top, default=20, metavar="N", help="rows in the summary, or 'all' (20)")
    add(
        "--out",
        action="append",
        metavar="FILE",
        help="write the full table: .csv, .tsv (each also .gz), .xlsx, .parquet, .tex or .html "
        "(repeatable)",
    )
    return add


def _add_file_flags(parser: argparse.ArgumentParser, name: str) -> Any:
    note = "Needed only where the file leaves a doubt; the error then names the flag."
    add = parser.add_argument_group(f"reading {name}", note).add_argument
    for flag, options in _FILE_FLAGS.items():
        add(f"--{flag}", type=_flag_type(flag), **options)
    return add


def _flag_type(flag: str) -> Any:
    return {"sep": _separator, "skip-rows": _count, "skip-footer": _count}.get(flag, str)


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 0")
    return int(text)


def _top(text: str) -> int | None:
    return None if text == "all" else _count(text)


def _share(text: str) -> float:
    try:
        return float(Fraction(text.removesuffix("%")) / (100 if text.endswith("%") else 1))
    except (ValueError, ArithmeticError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a share such as 0.05 or 5%") from None


def _separator(text: str) -> str:
    sep = {"tab": "\t", r"\t": "\t", "space": " "}.get(text, text)
    if len(sep) != 1 or sep in '"\r\n':
        raise argparse.ArgumentTypeError(f"{text!r} is not one character, 'tab' or 'space'")
    return sep
