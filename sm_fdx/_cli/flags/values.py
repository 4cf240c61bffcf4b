"""The values that flags take."""

from __future__ import annotations

import argparse
import re
from fractions import Fraction

# The library's own lists, which would take seconds to import. A test holds them equal.
ALTERNATIVES = ("two-sided", "greater", "less")
KINDS = ("statistic", "pvalue")
LINKS = (
    *("identity", "log", "logit", "probit", "cloglog", "loglog", "logc", "cauchy"),
    *("sqrt", "inverse", "inverse_squared"),
)
MISSING = ("drop", "listwise", "raise")
RESAMPLINGS = ("sign-flip", "permutation", "rotation")
SKEWS = ("auto", "correct", "ignore")
STRANDS = ("unstranded", "forward", "reverse")
NORMALIZATIONS = ("tmm", "median-ratio", "total")
MODELS = ("auto", "log", "poisson", "negbin")
BOUNDS = ("fdx", "envelope")
COMBINATIONS = ("squares", "mean", "max")
LAYOUTS = ("auto", "wide", "stacked")
PLOTS = ("resolutions", "null", "volcano", "forest", "ma")


def count(text: str) -> int:
    """Read a whole number."""
    if not (text.isascii() and text.isdigit()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 0")
    return int(text)


def amount(text: str) -> float:
    """Read a number of at least 0."""
    if not text.replace(".", "", 1).isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of at least 0")
    return float(text) if "." in text else int(text)


def key(text: str) -> str:
    """Read a LaTeX label."""
    if not re.fullmatch(r"[A-Za-z0-9:._+/ -]+", text):
        raise argparse.ArgumentTypeError(
            f"{text!r} is no LaTeX label such as tab:main; to name a response, give --labels"
        )
    return text


def rows_shown(text: str) -> int | None:
    """Read a number of rows, where None is all."""
    return None if text == "all" else count(text)


def share(text: str) -> float:
    """Read 0.05, 5% or 1/20."""
    try:
        return float(Fraction(text.removesuffix("%")) / (100 if text.endswith("%") else 1))
    except (ValueError, ArithmeticError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a share such as 0.05 or 5%") from None


def separator(text: str) -> str:
    """Read a character or its name."""
    sep = {"tab": "\t", r"\t": "\t", "space": " "}.get(text, text)
    if len(sep) != 1 or sep in '"\r\n':
        raise argparse.ArgumentTypeError(f"{text!r} is not one character, 'tab' or 'space'")
    return sep
