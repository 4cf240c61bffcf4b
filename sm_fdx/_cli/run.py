"""Run a subcommand, and turn whatever stops it into one line and an exit status."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from importlib import import_module

from sm_fdx._cli import console
from sm_fdx._cli.parser import UsageError, parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``sm-fdx`` command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        The exit status: 0 on success, 2 for wrong arguments, 130 after Ctrl-C, 141 if
        standard output was closed, and 1 for any other error.
    """
    try:
        args = parse(argv)
        # Only now is the library imported, which takes seconds.
        command = import_module(f"sm_fdx._cli.{args.command}")
        with warnings.catch_warnings():
            command.run(args, console.Listener())
    except SystemExit as stop:
        return int(stop.code or 0)
    except UsageError as error:
        return console.fail(str(error), 2)
    except KeyboardInterrupt:
        return console.fail("interrupted", 130)
    except BrokenPipeError:
        console.abandon_stdout()
        return console.fail("standard output was closed before the summary ended", 141)
    except Exception as error:
        if _interrupted(error):
            return console.fail("interrupted", 130)
        if os.environ.get("SM_FDX_TRACEBACK"):
            raise
        return console.fail(console.describe(error), 1)
    return 0


def _interrupted(error: BaseException | None) -> bool:
    """Tell whether Ctrl-C lies behind an error: compiled modules report it as a failed import."""
    seen = set()
    while error is not None and id(error) not in seen:
        if isinstance(error, KeyboardInterrupt):
            return True
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return False
