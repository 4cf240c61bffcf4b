"""Find fonts for the names in a figure, and say so if there are none."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from sm_fdx._base.checks import FDXWarning, name_some
from sm_fdx._report.render.escape import WORDS, romanize

# These have a box for every character.
_PLACEHOLDERS = ("lastresort", "adobeblank", "adobenotdef")


class Lettering:
    """How to draw all of a figure's `texts`: pass each through `spell`, and with `style`."""

    def __init__(self, texts: Iterable[str]) -> None:
        words = {word for text in texts for word in WORDS.findall(text)}
        families = list(mpl.rcParams["font.family"])
        lacking = {char for word in words if not word.isascii() for char in word}
        for family in families if lacking else ():
            lacking -= _covered(_file_of(family), lacking)
        for family in _installed() if lacking else ():
            if lacking and (covered := _covered(_file_of(family), lacking)):
                families.append(family)
                lacking -= covered
        lost = sorted(word for word in words if lacking.intersection(word))
        self._spellings = romanize(lost, words)
        self.style: dict[str, Any] = {"fontfamily": families, "parse_math": False}
        if lost:
            warnings.warn(
                f"No installed font can draw {name_some(lost, 3)}, so the figure has "
                f"{name_some([self._spellings[word] for word in lost[:3]], 3)} instead. Install a "
                "font for this script, such as one of the Noto family, or pass names=.",
                FDXWarning,
                stacklevel=4,
            )

    def spell(self, text: str) -> str:
        """Return the text, with Latin letters for the words that no font has."""
        return WORDS.sub(lambda word: self._spellings.get(word[0], word[0]), text)


def _file_of(family: str) -> str | None:
    """Return the file that matplotlib draws a family from."""
    with suppress(ValueError):
        wanted = font_manager.FontProperties(family=[family])
        return font_manager.findfont(wanted, fallback_to_default=False)
    return None


def _covered(path: str | None, chars: set[str]) -> set[str]:
    with suppress(OSError, RuntimeError):
        if path is not None:
            font = FT2Font(path)
            # Fonts of coloured emoji have no outlines, and matplotlib cannot draw them.
            return {char for char in chars if font.scalable and font.get_char_index(ord(char))}
    return set()


@cache
def _add_new_fonts() -> None:
    """Tell matplotlib of the fonts installed since it made its list, which it never renews."""
    manager = font_manager.fontManager
    for path in sorted({*font_manager.findSystemFonts()} - {x.fname for x in manager.ttflist}):
        with suppress(OSError, RuntimeError):
            manager.addfont(path)


def _installed() -> list[str]:
    """List the families of installed fonts, those without serifs first."""
    _add_new_fonts()
    regular = (
        x
        for x in font_manager.fontManager.ttflist
        if x.style == "normal" and x.weight in (400, "normal", "regular")
    )
    names = {
        x.name for x in regular if not x.name.lower().replace(" ", "").startswith(_PLACEHOLDERS)
    }
    return sorted(names, key=lambda name: ("Sans" not in name, name))
