"""How much room text takes in a terminal."""

from __future__ import annotations

import unicodedata

#: The width of a summary, and the least space between its columns.
WIDTH, GAP = 100, 2


def text_width(text: str) -> int:
    """Return the columns that text takes in a terminal, where Chinese characters take two."""
    if text.isascii():
        return len(text)
    letters = [char for char in text if not unicodedata.combining(char)]
    return len(letters) + sum(unicodedata.east_asian_width(char) in "WF" for char in letters)


def one_line(text: str) -> str:
    """Replace line breaks and other control characters by spaces."""
    return text if text.isprintable() else "".join(x if x.isprintable() else " " for x in text)


def shorten(text: str, width: int) -> str:
    """Fit text on one line, cutting from the middle since names often differ at the end."""
    short = text = one_line(text)
    keep = min(width - 3, len(text))
    while text_width(short) > width and keep >= 0:
        short = text[: keep - keep // 2] + "..." + text[len(text) - keep // 2 :]
        keep -= 1
    return short
