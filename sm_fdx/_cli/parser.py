"""The command's arguments and help."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from itertools import takewhile
from typing import Any, NoReturn

from sm_fdx._cli.flags.adjust import ADJUST_EXAMPLES, add_adjust
from sm_fdx._cli.flags.combinations import find_clash
from sm_fdx._cli.flags.fit import FIT_EXAMPLES, add_fit
from sm_fdx._cli.flags.repeats import Collect, Once, Switch

_EXAMPLES = """\
examples:
  sm-fdx demo
  sm-fdx fit trial.dta "bmi + ldl + glucose ~ treat + age" --test treat --table table.tex
  sm-fdx fit samples.csv "~ treat" --responses counts.tsv --counts --test treat --out genes.csv
  sm-fdx adjust statistics.csv --gamma 0.1
"""


class UsageError(Exception):
    """The arguments are wrong."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(**options, allow_abbrev=False, formatter_class=formatter)
        # No flag, present or future, gets argparse's rule that the last value wins.
        self.register("action", None, Once)
        self.register("action", "store", Once)
        self.register("action", "append", Collect)
        self.register("action", argparse.BooleanOptionalAction, Switch)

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

    add_fit(
        command(
            "fit",
            "fit a GLM to each response and test a term in all of them",
            usage="%(prog)s DATA FORMULA --test TERM [options]",
            epilog=FIT_EXAMPLES,
        )
    )
    add_adjust(
        command(
            "adjust",
            "find the discoveries in your own matrix of resampled statistics",
            usage="%(prog)s MATRIX [options]",
            epilog=ADJUST_EXAMPLES,
        )
    )
    command("demo", "analyse a real survey, and show the guarantee in simulated studies")
    return parser


def parse(argv: Sequence[str] | None = None) -> argparse.Namespace:
    """Read the arguments, or raise `UsageError`."""
    words = [*(sys.argv[1:] if argv is None else argv)]
    parser = build_parser()
    args, extra = parser.parse_known_args(words)
    # The shell turns --responses counts/* into one flag and many files.
    for place, word in enumerate(words):
        if word == "--responses":
            for file in takewhile(lambda x: x in extra and os.path.exists(x), words[place + 2 :]):
                extra.remove(file)
                args.responses.append(file)
    see = f"(see sm-fdx {args.command} --help)"
    if extra:
        raise UsageError(f"unrecognized arguments: {' '.join(extra)} {see}")
    if args.command == "fit" and (clash := find_clash(args)):
        raise UsageError(f"{clash} {see}")
    return args


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the options that the user set, so that the library's defaults hold for the rest."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
