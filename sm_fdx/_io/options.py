"""What a user can say about a file where the file itself does not."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property

from sm_fdx._base.checks import FDXWarning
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


def warn(code: str, message: str) -> None:
    """Tell the user of something that was assumed, or that looks like a slip."""
    warnings.warn(FDXWarning(notice(code, message)), stacklevel=3)
