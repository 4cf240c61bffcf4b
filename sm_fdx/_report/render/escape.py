"""Make any name safe for LaTeX, and spell in Latin letters what a font lacks."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

from anyascii import anyascii

# Only what LaTeX's default font encoding can set without a package.
_LATEX = {
    **{char: "\\" + char for char in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "`": "{}`",
    "\N{EN DASH}": r"\textendash{}",
    "\N{EM DASH}": r"\textemdash{}",
    "\N{MINUS SIGN}": r"\ensuremath{-}",
    "\N{MULTIPLICATION SIGN}": r"\ensuremath{\times}",
    "\N{MICRO SIGN}": r"\ensuremath{\mu}",
    "\N{DEGREE SIGN}": r"\ensuremath{^\circ}",
    "±": r"\ensuremath{\pm}",
    "≤": r"\ensuremath{\leq}",
    "≥": r"\ensuremath{\geq}",
    "²": r"\ensuremath{^2}",
    "³": r"\ensuremath{^3}",
    "ß": r"\ss{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "œ": r"\oe{}",
    "Œ": r"\OE{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
}
_ABOVE = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c", "`'^~=u.\"rHv",
        strict=True)
)  # fmt: skip
_BELOW = {"\u0323": "d", "\u0327": "c", "\u0331": "b"}
_GREEK_WITH_MACRO = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"

#: Runs of anything but spaces, control characters and ASCII's punctuation.
WORDS = re.compile(r"([^\s\x00-/:-@\[-`{-\x9f]+)")
_MARKED = re.compile(r"\\fdxname\{([^{}]+)\}")
_FDXNAME = r"""% XeLaTeX and LuaLaTeX set names in other scripts as they are, given a font.
% Otherwise they are set in Latin letters, unless you first say \newcommand{\fdxname}[3]{#1}.
\providecommand{\fdxname}[3]{\ifdefined\Umathcode\iffontchar\font#2 #1\else#3\fi\else#3\fi}
"""


def latex(text: object) -> str:
    r"""Write `text` so that LaTeX, with no package, sets it as it reads.

    Accented Latin letters and Greek ones are kept. A word in another script is only marked,
    and `finish_latex` must see the whole table.

    Examples
    --------
    >>> print(latex("a_b & 50%"))
    a\_b \& 50\%
    """
    pieces = []
    for piece in WORDS.split(unicodedata.normalize("NFC", str(text))):
        known = [*map(_latex_character, piece)]
        pieces.append(rf"\fdxname{{{piece}}}" if None in known else "".join(filter(None, known)))
    escaped = re.sub(r"-(?=-)", "-{}", "".join(pieces))
    # At the start of a row these would be read as arguments of the line break before it.
    return re.sub(r"^(\s*)([\[*])", r"\1{\2}", escaped)


def finish_latex(source: str) -> str:
    """Give each word that `latex` marked a Latin spelling of its own, for fonts that lack it."""
    words = _MARKED.findall(source)
    if not words:
        return source
    spellings = romanize(words, WORDS.findall(_MARKED.sub(" ", source)))

    def expand(match: re.Match[str]) -> str:
        word = match[1]
        last = max(ord(char) for char in word if _latex_character(char) is None)
        return rf"\fdxname{{{word}}}{{{last}}}{{{latex(spellings[word])}}}"

    comments = re.match(r"(%.*\n)*", source)
    start = comments.end() if comments else 0
    return source[:start] + _FDXNAME + _MARKED.sub(expand, source[start:])


def romanize(words: Iterable[str], others: Iterable[str] = ()) -> dict[str, str]:
    """Spell words in ASCII, numbering those that would then equal each other or one of `others`.

    Examples
    --------
    >>> list(romanize(["шеф", "шэф", "да"]).values())
    ['da', 'shef(1)', 'shef(2)']
    """
    alike: dict[str, list[str]] = {}
    for word in sorted(set(words)):
        alike.setdefault(anyascii(word) or f"U+{ord(word[0]):04X}", []).append(word)
    taken = set(others)
    return {
        word: f"{plain}({number})" if len(group) > 1 or plain in taken else plain
        for plain, group in alike.items()
        for number, word in enumerate(group, 1)
    }


@cache
def _latex_character(char: str) -> str | None:
    """Return what sets exactly this character, or None if the default fonts lack it."""
    if char in _LATEX:
        return _LATEX[char]
    if char.isspace() or unicodedata.category(char) == "Cc":
        return " "
    if char.isascii():
        return char
    if char in _GREEK_WITH_MACRO:
        name = unicodedata.name(char).split()[-1].lower().replace("lamda", "lambda")
        return rf"\ensuremath{{\{name.title() if char.isupper() else name}}}"
    base, *marks = list(unicodedata.normalize("NFD", char))
    if base.isascii() and base.isalpha() and len(marks) == 1:
        if marks[0] in _ABOVE:
            letter = "\\" + base if base in "ij" else base
            return rf"\{_ABOVE[marks[0]]}{{{letter}}}"
        if marks[0] in _BELOW:
            return rf"\{_BELOW[marks[0]]}{{{base}}}"
    return None
