"""The text of a formula: its responses, terms, absorbed factors and instruments."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from sm_fdx._study.formula.expansion import Term, expand

_SHAPE = '"y ~ x | firm + year", "y ~ x | d ~ offer" or "y ~ x | firm | d ~ offer"'


@dataclass(frozen=True)
class RightSide:
    """A formula's right side.

    Attributes
    ----------
    terms : list
        The `endogenous` one included.
    fixed : dict
        The factors after the bar, each as a term of ``C()`` factors, by the name it was given.
    """

    terms: list[Term]
    fixed: dict[str, Term] = field(default_factory=dict)
    endogenous: Term | None = None
    instruments: list[Term] = field(default_factory=list)

    def codes(self) -> list[str]:
        """List the code of every factor."""
        terms = [*self.terms, *self.fixed.values(), *self.instruments]
        return list(dict.fromkeys(code for term in terms for code in term))


def split_outside(text: str, separators: str) -> list[str]:
    """Split at each of the `separators` that no bracket encloses.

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
        elif character in separators and not depth:
            parts.append(text[start:i].strip())
            start = i + 1
    return [*parts, text[start:].strip()]


def declared(code: str) -> str:
    """Wrap code in ``C()``, unless it is."""
    return code if re.fullmatch(r"C\(.*\)", code) else f"C({code})"


def variable(code: str) -> str:
    """Return a factor's code without the ``C()`` and ``Q()`` round it."""
    if match := re.fullmatch(r"C\((.*)\)", code):
        code = split_outside(match[1], ",")[0]
    return match[2] if (match := re.fullmatch(r"""Q\((['"]?)(.*?)\1\)""", code)) else code


def interacted(code: str) -> list[str]:
    """Return the variables that a call of ``i()`` crosses, and none for any other code."""
    if (match := re.fullmatch(r"i\((.*)\)", code)) is None:
        return []
    arguments = [re.sub(r"^(factor_)?var\s*=\s*", "", x) for x in split_outside(match[1], ",")]
    columns = [x for x in arguments if not re.match(r"""\w+\s*=(?!=)|[-\d'"]|True$""", x)]
    return [variable(x.removeprefix("i.")) for x in columns[:2]]


def listed_formulas(formula: Any) -> list[str]:
    """Return one formula, or several, as a list."""
    formulas = list(formula) if isinstance(formula, list | tuple) else [formula]
    if not formulas or not all(isinstance(text, str) for text in formulas):
        table = hasattr(formula, "shape")
        raise TypeError(
            "formula must be a string such as '~ treat + age', or a list of them; got "
            + (type(formula).__name__ if table else repr(formula))
            + ". Call sm_fdx.glm(formula, data), or for arrays sm_fdx.MultiGLM(Y, X)" * table
        )
    return formulas


def split_formula(formula: str) -> tuple[list[str], str]:
    """Return the right side, after the responses: patsy cannot take those in their thousands."""
    parts = split_outside(_quote_ticks(formula), "~")
    left, *right = parts if len(parts) > 1 else ["", *parts]
    if len(right) > 2 or (len(right) == 2 and len(split_outside(right[0], "|")) == 1):
        raise ValueError(
            "the formula has more than one '~'; an instrument is written \"y ~ x | d ~ offer\""
        )
    responses = split_outside(left, "+") if left else []
    if "" in responses:
        raise ValueError(
            "the formula's left side has a '+' with no response beside it; "
            'write a name that holds one as Q("CD4+")'
        )
    return responses, " ~ ".join(right)


def parse_right(
    right: str, columns: Collection[Any], logical: Callable[[str, str], bool]
) -> RightSide:
    """Read a right side. `logical` tells whether a bar between two pieces of code means "or"."""
    _refuse_random_effects(right)
    main, *stage = split_outside(right, "~")
    parts = split_outside(main, "|")
    instrumented = parts.pop() if stage else None
    parts = parts if stage else _join_logical(parts, logical)
    if len(parts) > 2 or (len(parts) == 2 and not all(parts)):
        raise ValueError(
            f"cannot read the parts between the bars of {right!r}. Write {_SHAPE}, with 1 for x if "
            "there is none; clusters go in groups"
        )
    terms = _terms(parts[0], columns)
    fixed = dict(_fixed(t) for part in parts[1:] for t in _terms(part, columns) if t)
    if instrumented is None:
        if not terms:
            raise ValueError("the formula's right side has no terms")
        return RightSide(terms, fixed)
    endogenous, instruments = (
        [term for term in _terms(text, columns) if term] for text in (instrumented, stage[0])
    )
    if len(split_outside(stage[0], "|")) > 1 or not (endogenous and instruments):
        raise ValueError(f"cannot read the instrument in {right!r}. Write {_SHAPE}")
    if len(endogenous) > 1:
        raise ValueError(f"only one endogenous column can be instrumented; got {instrumented!r}")
    for term in (*endogenous, *instruments):
        name = ":".join(term)
        if set(term) in map(set, terms):
            role = "endogenous" if term in endogenous else "an instrument"
            raise ValueError(f"{name!r} is {role}, and so cannot also be a covariate in the model")
        if "{y}" in name:
            raise ValueError(f"{name!r}: all responses must share the first stage")
    return RightSide([*terms, *endogenous], fixed, endogenous[0], instruments)


def random_effect_advice(fixed: str = "x", subject: str = "subject", slopes: str = "") -> str:
    """Give the two calls that do what a random effect of lme4 would."""
    formula, more = f"y ~ {fixed}", f", re_formula={'~ ' + slopes!r}" if slopes else ""
    return (
        f"either keep each subject's rows together with sm_fdx.glm({formula!r}, data, "
        f"groups={subject!r}), or fit a mixed model to each response y and pass them all, as in "
        f"sm_fdx.from_results([smf.mixedlm({formula!r}, data, groups={subject!r}{more}).fit()])"
    )


def _refuse_random_effects(right: str) -> None:
    """Recognize lme4's ``(1 | subject)`` and ``(1 + time | subject)`` among the terms."""
    terms = split_outside(right, "+")
    matches = [re.fullmatch(r"\(\s*([01]\s*(?:\+[^|]*)?)\|\|?([^|]+)\)", x) for x in terms]
    if match := next(filter(None, matches), None):
        fixed = " + ".join(x for x, random in zip(terms, matches, strict=True) if not random) or "1"
        slopes = match[1].strip() if "+" in match[1] else ""
        advice = random_effect_advice(fixed, re.split("[/:]", match[2])[0].strip(), slopes)
        raise ValueError(f"a formula cannot hold the random effect {match[0]}; {advice}")


def _quote_ticks(text: str) -> str:
    return re.sub(r"`([^`]+)`", lambda match: f"Q({match[1]!r})", text)


def _join_logical(parts: list[str], logical: Callable[[str, str], bool]) -> list[str]:
    joined = parts[:1]
    for part in parts[1:]:
        before, after = split_outside(joined[-1], "+-*/:")[-1], split_outside(part, "+-*/:")[0]
        if before and after and logical(before, after):
            joined[-1] += f" | {part}"
        else:
            joined.append(part)
    return joined


def _terms(text: str, columns: Collection[Any]) -> list[Term]:
    for part in split_outside(text, "+"):
        if part == "." or part.startswith("offset("):
            advice = "name the columns" if part == "." else "use the argument offset or exposure"
            raise ValueError(f"a formula cannot hold {part!r}, as R's can: {advice}")
        # patsy would silently read the column g-1 as g, without an intercept.
        if part in columns and len(split_outside(part, "-")) > 1:
            raise ValueError(f'{part!r} is a column, but reads as a subtraction: write Q("{part}")')
    return expand(text, columns)


def _fixed(term: Term) -> tuple[str, Term]:
    codes = [part for code in term for part in split_outside(code, "^")]
    name = "^".join(codes)
    if "{y}" in name:
        raise ValueError(f"{name!r} differs by response, and so cannot be absorbed: use C()")
    for code in codes:
        if slope := re.fullmatch(r"([\w.]+)\[+([^\W\d][\w.]*)\]+", code):
            raise ValueError(
                f"slopes that vary by level, as in {code!r}, cannot be absorbed: write "
                f"C({slope[1]}):{slope[2]} before the bar, and {slope[1]} after it"
            )
    return name, tuple(map(declared, codes))


def listed_labels(text: str, columns: Collection[Any]) -> tuple[list[str], str]:
    """Split labels such as ``"firm + year"`` into their columns, and return the signs between.

    Any other expression comes back whole.
    """
    if text in columns:
        return [text], ""
    text = _quote_ticks(text).strip()
    for separators in ("+,", "+,*/:^", "+,*/:^ "):
        parts = [part for part in split_outside(text.lstrip("~"), separators) if part]
        parts = [re.sub(r"^C\((.*)\)$", r"\1", part) for part in parts]
        parts = [re.sub(r"""^Q\((['"])([^'"]*)\1\)$""", r"\2", part) for part in parts]
        if len(set(parts)) > 1 and all(part in columns for part in parts) and "//" not in text:
            signs = [s for s in "+,*/:^" if len(split_outside(text, s)) > 1 and s in separators]
            return parts, "".join(signs) or ","
    return [text], ""
