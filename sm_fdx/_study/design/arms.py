"""Contrasts between a factor's levels, and the arm that a test compares with."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import patsy

from sm_fdx._base.typing import Bools, Floats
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
    own, extra = np.hsplit(constraint.coefs, [len(names)])
    contrasts = own.copy()
    totals: dict[str, Any] = {}
    for weights, (code, row) in zip(extra.T, aliases.values(), strict=True):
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
        if not np.allclose(total + own[:, design.codings[code].columns].sum(axis=1), 0):
            raise patsy.PatsyError("the levels are not compared")
    return contrasts, constraint.constants[:, 0]


def _aliases(text: str, design: Design) -> dict[str, tuple[str | None, Floats]]:
    """Find the other spellings of levels in `text`, each with its coefficients.

    A level's own effect also has its factor, unlike a difference from the reference.
    """
    found: dict[str, tuple[str | None, Any]] = {}
    for code, coding in design.codings.items():
        kinds = {"": code} | ({"T.": None} if code in design.references else {})
        for level, row in zip(coding.factor.levels, level_rows(design, code), strict=True):
            for name in (code, variable(code), f"C({variable(code)})"):
                found |= {f"{name}[{prefix}{level}]": (of, row) for prefix, of in kinds.items()}
    zeros = list(design.omitted)
    for makeup in design.makeup:
        for k, part in enumerate(makeup):
            spelt = (replace(part, suffix=f"[T.{level}]") for level in part.references)
            zeros += [column_name((*makeup[:k], x, *makeup[k + 1 :])) for x in spelt]
    found = dict.fromkeys(zeros, (None, np.zeros(len(design.names)))) | found
    return {alias: value for alias, value in found.items() if alias in text}


def find_controls(tests: list[Floats], design: Design) -> list[Bools | None]:
    """Mark, for each test's contrasts, the rows of the arm that the others are compared with."""
    found = [_control(contrasts, design) for contrasts in tests]
    coded = {j for coding in design.codings.values() for j in coding.columns}
    dummies = {}
    for t, (contrasts, zeros) in enumerate(zip(tests, found, strict=True)):
        used = np.flatnonzero(contrasts.any(axis=0))
        if zeros is not None and len(used) == 1 and used[0] not in coded:
            dummies[t] = zeros
    # Dummies that never overlap are the arms of one factor, and share the rows that have none.
    if len(dummies) > 1 and (np.sum([~zeros for zeros in dummies.values()], axis=0) <= 1).all():
        untreated = np.asarray(np.all(list(dummies.values()), axis=0))
        found = [untreated if t in dummies and untreated.any() else c for t, c in enumerate(found)]
    return found


def _control(contrasts: Floats, design: Design) -> Bools | None:
    used = np.flatnonzero(contrasts.any(axis=0))
    if design.instruments is not None and len(design.instruments.names) == 1:
        return _zeros(design.instruments.columns[0, 0])
    for code, coding in design.codings.items():
        if set(used) <= set(coding.columns):
            # The weights on the levels' means that give these contrasts.
            full = len(coding.columns) == len(coding.matrix)
            basis = np.hstack([coding.matrix, np.ones((len(coding.matrix), 0 if full else 1))])
            weights = contrasts[:, coding.columns] @ np.linalg.pinv(basis)[: len(coding.columns)]
            below = np.flatnonzero((weights < -1e-9).any(axis=0))
            named = code in design.references or np.allclose(np.abs(weights).max(axis=1), 1)
            return coding.factor.codes == below[0] if len(below) == 1 and named else None
    names = [str(design.names[j]) for j in used]
    arms = [code for code, coding in design.codings.items() if len(coding.matrix) > 2]
    if any("{y}" in name or any(f"{code}[" in name for code in arms) for name in names):
        return None
    # A formula that lacks a column holds zeros for it.
    zeros = [_zeros(design.columns[:, j].max(axis=0)) for j in used]
    if any(rows is None for rows in zeros) or any(design.columns[:, j].min() < 0 for j in used):
        return None
    if len(used) == 1:
        return zeros[0]
    ones = ~np.array(zeros)
    if ones.sum(axis=0).max() > 1:
        return None
    below = np.flatnonzero((contrasts[:, used] < 0).any(axis=0))
    rows = np.asarray(ones[below[0]] if len(below) == 1 else ~ones.any(axis=0))
    return rows if len(below) < 2 and rows.any() else None


def _zeros(column: Floats) -> Bools | None:
    """Mark the zeros of a column that holds both 0 and 1, and nothing else."""
    zeros = column == 0
    return zeros if zeros.any() and not zeros.all() and (column[~zeros] == 1).all() else None
