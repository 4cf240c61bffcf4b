"""What a user can say about a file where the file itself does not."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from sm_fdx._base.checks import check_choice, check_count, warn_of
from sm_fdx._base.notices import notice

# "None" is left out: it is a common factor level.
MISSING = ("", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null")


@dataclass(frozen=True)
class ReadOptions:
    """How to read one file. None means that it is found from the file.

    Attributes
    ----------
    encoding, sep, decimal, sheet : str, optional
    skip_rows, skip_footer : int, optional
        Lines above the header, and rows below the data.
    na, not_na : tuple of str
        Values to add to those that mean missing, and to take from them.
    prefix : str
        How the command's flags for this file begin, so that a message can name the fix.
        Empty for a script, whose options are keywords.
    repeats : bool
        Whether columns may share a name, so long as `FileTable.find` is not asked for it.
    """

    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    skip_rows: int | None = None
    skip_footer: int | None = None
    na: tuple[str, ...] = ()
    not_na: tuple[str, ...] = ()
    prefix: str = "--"
    repeats: bool = False

    @classmethod
    def of(
        cls,
        encoding: Any,
        sep: Any,
        decimal: Any,
        sheet: Any,
        skip_rows: Any,
        skip_footer: Any,
        na: Any,
        not_na: Any,
    ) -> ReadOptions:
        """Check the options that a script gave."""
        sep = {"tab": "\t", r"\t": "\t", "space": " "}.get(sep, sep)
        if sep is not None and (len(sep) != 1 or sep in '"\r\n'):
            raise ValueError(f"sep must be one character, 'tab' or 'space'; got {sep!r}")
        return cls(
            encoding,
            sep,
            None if decimal is None else check_choice("decimal", decimal, (".", ",")),
            sheet,
            None if skip_rows is None else check_count("skip_rows", skip_rows, 0),
            None if skip_footer is None else check_count("skip_footer", skip_footer, 0),
            listed(na),
            listed(not_na),
            prefix="",
        )

    @cached_property
    def missing(self) -> frozenset[str]:
        """The cells that mean a missing value."""
        return frozenset({*MISSING, *(word.strip() for word in self.na)} - {*self.not_na} | {""})

    def flag(self, name: str, value: object = None) -> str:
        """Spell an option, with its value if one is given, as the user would type it."""
        if not self.prefix:
            return f"{name}=" if value is None else f"{name}={value!r}"
        flag = self.prefix + name.replace("_", "-")
        if value is None:
            return flag
        return f"{flag}={value!r}" if name == "na" else f"{flag} {value}"

    def unused(self, source: str, *names: str) -> None:
        """Warn of those among these options that were given, since the file has no use for them."""
        for name in names:
            if getattr(self, name) is not None:
                code = "file-encoding" if name == "encoding" else "file-layout"
                warn(code, f"{self.flag(name)} is not used, since {source} settles that itself")


def listed(values: Any) -> tuple[str, ...]:
    """Return one value, or several, as text."""
    return tuple(map(str, values if pd.api.types.is_list_like(values) else [values]))


def warn(code: str, message: str) -> None:
    """Warn of something that was assumed, or that looks like a mistake."""
    warn_of(notice(code, message))
