"""The text of a formula: its two sides, its responses and its terms."""

from __future__ import annotations

import re

import pandas as pd
import patsy

#: Stands for ``{y}`` while patsy and Python parse the code.
OWN = "__response__"


def split_outside(text: str, separator: str) -> list[str]:
    """Split at each `separator` that no bracket encloses.

    Quotes count only within brackets, so that a bare name such as 5'UTR passes.
    """
    parts, start, depth, quote = [], 0, 0, ""
    for i, character in enumerate(text):
        if quote:
            quote = "" if character == quote and text[i - 1] != "\\" else quote
        elif depth and character in "'\"":
            quote = character
        elif character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        elif character == separator and not depth:
            parts.append(text[start:i].strip())
            start = i + 1
    return [*parts, text[start:].strip()]


def split_formula(formula: str) -> tuple[list[str], str]:
    """Return the right side, after the responses: patsy cannot take those in their thousands."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be a string such as '~ treat + age'; got {formula!r}")
    formula = re.sub(r"`([^`]+)`", lambda match: f"Q({match[1]!r})", formula)
    *left, right = split_outside(formula, "~")
    if len(left) > 1:
        raise ValueError("the formula has more than one '~'")
    responses = split_outside(left[0], "+") if left and left[0] else []
    if "" in responses:
        raise ValueError(
            "the formula's left side has a '+' with no response beside it; "
            'write a name that holds one as Q("CD4+")'
        )
    return responses, right


def parse_terms(right: str, columns: pd.Index) -> list[tuple[str, ...]]:
    """Return each term of the right side as the code of its factors; () is the intercept."""
    for part in split_outside(right, "+"):
        if part == "." or part.startswith("offset("):
            advice = "name the columns" if part == "." else "use the argument offset or exposure"
            raise ValueError(f"a formula cannot hold {part!r}, as R's can: {advice}")
        # patsy would silently read the column g-1 as g, without an intercept.
        if part in columns and len(split_outside(part, "-")) > 1:
            raise ValueError(f'{part!r} is a column, but reads as a subtraction: write Q("{part}")')
    try:
        model = patsy.ModelDesc.from_formula("~ " + right.replace("{y}", OWN))
    except (patsy.PatsyError, SyntaxError) as error:
        reason = getattr(error, "message", None) or getattr(error, "msg", error)
        raise ValueError(f"cannot read the formula's right side {right!r}: {reason}") from None
    if not model.rhs_termlist:
        raise ValueError("the formula's right side has no terms")
    return [tuple(shown(factor.code) for factor in term.factors) for term in model.rhs_termlist]


def shown(code: str) -> str:
    """Return code as the user wrote it."""
    return code.replace(OWN, "{y}")
