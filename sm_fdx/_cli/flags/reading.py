"""The flags that say how to read a file."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from sm_fdx._cli.flags.values import count, separator

if TYPE_CHECKING:
    from sm_fdx._io.options import ReadOptions

_FILE_FLAGS: dict[str, dict[str, Any]] = {
    "encoding": {"metavar": "NAME", "help": "by default Unicode, or else cp1252"},
    "sep": {"metavar": "CHAR", "help": "separator, or 'tab' or 'space'"},
    "decimal": {"metavar": "MARK", "choices": [".", ","], "help": "decimal mark: . or ,"},
    "sheet": {"metavar": "NAME", "help": "sheet of a workbook"},
    "skip-rows": {"metavar": "N", "help": "lines above the header"},
    "skip-footer": {"metavar": "N", "help": "rows below the data, not counting empty ones"},
    "na": {"metavar": "VALUE", "action": "append", "help": "also means missing (repeatable)"},
    "not-na": {
        "metavar": "WORD",
        "action": "append",
        "help": "is a level, such as NA (repeatable)",
    },
}


def read_options(args: argparse.Namespace, prefix: str = "--") -> ReadOptions:
    """Collect the flags that say how to read one file."""
    from sm_fdx._io.options import ReadOptions

    names = [flag.replace("-", "_") for flag in _FILE_FLAGS]
    given = {name: getattr(args, prefix[2:].replace("-", "_") + name) for name in names}
    for name in ("na", "not_na"):
        given[name] = tuple(given[name] or getattr(args, name) or ())
    return ReadOptions(**given, prefix=prefix)


def add_file_flags(parser: argparse.ArgumentParser, name: str) -> Any:
    """Add the flags for the file called `name`, and return the function that adds more."""
    note = "Needed only where the file leaves a doubt; the error then names the flag."
    add = parser.add_argument_group(f"reading {name}", note).add_argument
    for flag, options in _FILE_FLAGS.items():
        add(f"--{flag}", type=_flag_type(flag), **options)
    return add


def add_second_file_flags(parser: argparse.ArgumentParser) -> None:
    """Add the same flags for the file of responses."""
    note = "The same flags, as --responses-sep, --responses-sheet and so on.\n"
    note += "Without one of its own, the second file shares --na and --not-na."
    second = parser.add_argument_group("reading the second file", note)
    for flag, options in _FILE_FLAGS.items():
        hidden: dict[str, Any] = options | {"help": argparse.SUPPRESS}
        second.add_argument(f"--responses-{flag}", type=_flag_type(flag), **hidden)


def _flag_type(flag: str) -> Any:
    return {"sep": separator, "skip-rows": count, "skip-footer": count}.get(flag, str)
