"""Print results, warnings and errors, on any console."""

from __future__ import annotations

import contextlib
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable
from importlib import import_module
from operator import attrgetter
from typing import Any, TextIO

from sm_fdx._base.notices import Notice

_OPTION = re.compile(
    r"""\b(?P<name>cov_type|score|resampling|skew|method|missing|model|normalization|n_resamples
    |min_count|min_samples|block_size)=(?:['"](?P<word>[\w-]+)['"]|(?P<number>\d+))""",
    re.VERBOSE,
)


def show(text: object, stream: TextIO | None = None) -> None:
    """Print `text`, with an escape for each character that the console lacks."""
    stream = stream or sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(str(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def fail(message: str, status: int) -> int:
    """Print an error and return `status`."""
    _print_message("error", message)
    return status


def describe(error: Exception) -> str:
    """Name the cause of an error in the user's terms."""
    if isinstance(error, MemoryError):
        return f"not enough memory: {error}" if str(error) else "not enough memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if (patsy := sys.modules.get("patsy")) and isinstance(error, patsy.PatsyError):
        place = f" (at {error.origin.relevant_code()!r})" if error.origin else ""
        return f"in the formula: {error.message}{place}"
    if isinstance(error, ValueError | TypeError | ImportError | OSError) and str(error):
        return str(error)
    return f"{type(error).__name__}: {error}"


class Listener:
    """Prints each warning once, as one line. Make it within `warnings.catch_warnings`."""

    def __init__(self) -> None:
        self.notices: list[Notice] = []
        self._seen: set[str] = set()
        self._category = import_module("sm_fdx._base.checks").FDXWarning
        warnings.showwarning = self._show
        warnings.simplefilter("always", self._category)

    def call(self, fit: Callable[..., Any], *args: Any, **options: Any) -> Any:
        """Call `fit`, and print its results' warnings one by one, in place of its joint one."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", self._category)
            results = fit(*args, **options)
        for notice in filter(attrgetter("is_warning"), results.notices):
            self._report(notice)
        return results

    def _show(self, message: Any, *args: Any, **kwargs: Any) -> None:
        for warning in message.args if isinstance(message, self._category) else [message]:
            self._report(warning)

    def _report(self, warning: Any) -> None:
        if (text := str(warning)) not in self._seen:
            self._seen.add(text)
            if isinstance(warning, Notice):
                self.notices.append(warning)
                text += f" [{warning.code}]"
            # A note stands under the summary.
            if not isinstance(warning, Notice) or warning.is_warning:
                _print_message("warning", text)


def advice(notices: Iterable[Notice]) -> list[str]:
    """Spell as flags what the notes advise. A warning gets its flags when it is printed."""
    notes = (x for x in notices if x.advice and not x.is_warning)
    flags = (" ".join(map(_flag, x.advice, x.advice.values())) for x in notes)
    return [f"As flags, a note's advice is {x}." for x in dict.fromkeys(flags)]


def abandon_stdout() -> None:
    """Keep Python from reporting a closed pipe again when it exits."""
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _print_message(kind: str, message: str) -> None:
    line = " ".join(filter(None, map(str.strip, message.splitlines())))
    line = _OPTION.sub(_with_flag, line)
    with contextlib.suppress(BrokenPipeError):
        show(f"sm-fdx: {kind}: {line}", sys.stderr)


def _with_flag(option: re.Match[str]) -> str:
    """Follow an option that the library's message names with the flag to type."""
    return f"{option[0]} ({_flag(option['name'], option['word'] or option['number'])})"


def _flag(name: str, value: str) -> str:
    return f"--{name.replace('_', '-')} {value}"
