"""Contrasts between a factor's levels."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import patsy

from sm_fdx._base.typing import Floats
from sm_fdx._study.design.makeup import column_name
from sm_fdx._study.design.matrix import Design
from sm_fdx._study.formula.syntax import variable


def level_rows(design: Design, code: str) -> Floats:
    """Return, for each level of a factor, the combination of coefficients that is its effect."""
    coding = design.codings[code]
    rows = np.zeros((len(coding.matrix), len(design.names)))
    rows[:, coding.columns] = coding.matrix
    return rows


def read_contrast(text: str, design: Design) -> tuple[Floats, Floats]:
    """Read linear constraints on the columns, in which any level may be named, the reference too.

    Raise `patsy.PatsyError` if the text is none.
    """
    names = list(map(str, design.names))
    aliases = {k: v for k, v in _aliases(text, design).items() if k not in names}
    try:
        constraint = patsy.DesignInfo([*names, *aliases]).linear_constraint(text)
    except ValueError as error:
        raise patsy.PatsyError(str(error)) from None
    on_columns, on_aliases = np.hsplit(constraint.coefs, [len(names)])
    contrasts = on_columns.copy()
    totals: dict[str, Any] = {}
    for weights, (code, row) in zip(on_aliases.T, aliases.values(), strict=True):
        contrasts += np.outer(weights, row)
        if code is not None:
            totals[code] = totals.get(code, 0) + weights
    if len(aliases) and not contrasts.any(axis=1).all():
        raise ValueError(
            f"test={text!r} names only the reference level, which has no coefficient: compare "
            "another level with it, or choose another reference with C(x, Treatment(level))"
        )
    for code, total in totals.items():
        # The effect of one level depends on the coding, and only a comparison does not.
        if not np.allclose(total + on_columns[:, design.codings[code].columns].sum(axis=1), 0):
            raise patsy.PatsyError("the levels are not compared")
    return contrasts, constraint.constants[:, 0]


def _aliases(text: str, design: Design) -> dict[str, tuple[str | None, Floats]]:
    """Find the other spellings of levels in `text`, each with its coefficients.

    A level's own effect also has its factor, unlike a difference from the reference.
    """
    aliases: dict[str, tuple[str | None, Any]] = {}
    for code, coding in design.codings.items():
        kinds = {"": code} | ({"T.": None} if code in design.references else {})
        for level, row in zip(coding.factor.levels, level_rows(design, code), strict=True):
            for name in (code, variable(code), f"C({variable(code)})"):
                aliases |= {f"{name}[{prefix}{level}]": (of, row) for prefix, of in kinds.items()}
    zeros = list(design.omitted)
    for makeup in design.makeup:
        for k, part in enumerate(makeup):
            spelt = (replace(part, suffix=f"[T.{level}]") for level in part.references)
            zeros += [column_name((*makeup[:k], x, *makeup[k + 1 :])) for x in spelt]
    aliases = dict.fromkeys(zeros, (None, np.zeros(len(design.names)))) | aliases
    return {alias: value for alias, value in aliases.items() if alias in text}
