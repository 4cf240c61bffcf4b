"""The command's arguments and help."""

from __future__ import annotations

import argparse
from importlib.metadata import version
from typing import Any, NoReturn

from sm_fdx._cli.flags.adjust import ADJUST_EXAMPLES, add_adjust
from sm_fdx._cli.flags.fit import FIT_EXAMPLES, add_fit
from sm_fdx._cli.flags.reading import read_options
from sm_fdx._cli.flags.repeats import Collect, Once, Switch

__all__ = ["UsageError", "build_parser", "given", "read_options"]

_EXAMPLES = """\
examples:
  sm-fdx demo
  sm-fdx fit trial.dta "bmi + ldl + glucose ~ treat + age" --test treat --out table.tex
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
    command("demo", "analyse a real survey and a simulated count study")
    return parser


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the options that the user set, so that the library's defaults hold for the rest."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
