"""What `test` names: a term, a column or a contrast of the design."""

from __future__ import annotations

import re
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import linalg

from sm_fdx._base.checks import name_some, suggest
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._glm.linalg import Basis
from sm_fdx._study.absorbed import absorbed_levels
from sm_fdx._study.design import Design
from sm_fdx._study.syntax import split_outside


@dataclass(frozen=True)
class Hypothesis:
    """The hypothesis ``contrasts @ params == constants``, with a name for each contrast.

    `control` marks the rows of the arm that the others are compared with, if there is one.
    """

    name: Any
    names: list[Any]
    contrasts: Floats
    constants: Floats
    control: Bools | None = None

    def split(self, columns: Floats) -> tuple[Floats, Floats]:
        """Reparametrize a design into the contrasts' own columns and the nuisance columns."""
        k = len(self.contrasts)
        pivots = np.sort(linalg.qr(self.contrasts, mode="r", pivoting=True)[1][:k])
        rest = np.setdiff1d(np.arange(columns.shape[1]), pivots)
        tested = np.linalg.inv(self.contrasts[:, pivots]).T @ columns[:, pivots]
        others = columns[:, rest]
        if self.contrasts[:, rest].any():
            others = others - self.contrasts[:, rest].T @ tested
        return tested, others


def resolve_tests(test: Any, design: Design) -> tuple[list[Hypothesis], Design]:
    """Return the hypotheses, and the design in a form that has columns for all of them."""
    names = list(test) if pd.api.types.is_list_like(test) else [test]
    if not names or not all(isinstance(name, str | Integral) for name in names):
        raise TypeError(f"test must be a term, column or contrast, or a list of them; got {test!r}")
    if len(set(names)) < len(names):
        raise ValueError(f"test lists a term twice: {name_some(names, 20)}")
    if design.recipe is not None and design.absorbed:
        options = design.recipe.absorbable()
        free = [code for code in options if not any(_needs(name, code) for name in names)]
        if free[:1] != options[:1]:
            design = design.recipe.build(next(iter(free), None))
    found = [_resolve(name, design) for name in names]
    if design.usable is None:
        for hypothesis in found:
            _check_estimable(hypothesis, design)
    return found, design


def _key(name: Any) -> frozenset[str]:
    """Reduce a term to what identifies it, whatever its spacing, quotes and order."""
    text = re.sub(r"\s+", "", str(name)).replace('"', "'")
    return frozenset(split_outside("Intercept" if text in ("1", "const") else text, ":"))


def _variables(name: Any) -> frozenset[str]:
    """Like `_key`, but without the ``C()`` and ``Q()`` round a variable."""
    found = []
    for part in _key(name):
        if match := re.fullmatch(r"C\((.*)\)", part):
            part = split_outside(match[1], ",")[0]
        found.append(match[1] if (match := re.fullmatch(r"Q\('?(.*?)'?\)", part)) else part)
    return frozenset(found)


def _needs(name: Any, factor: str) -> bool:
    """Tell whether a test involves the factor's own columns, or the intercept."""
    if _variables(name) in (_variables(factor), {"Intercept"}):
        return True
    return bool(re.search(rf"(?<!\w)({re.escape(factor)}\[|Intercept\b)", str(name)))


def _resolve(name: Any, design: Design) -> Hypothesis:
    columns = _find_columns(name, design)
    if columns is not None:
        if not columns:
            raise ValueError(f"{name!r} cannot be tested: it has one level on the rows in use")
        contrasts = np.zeros((len(columns), len(design.names)))
        contrasts[np.arange(len(columns)), columns] = 1.0
        names = [design.names[j] for j in columns] if len(columns) > 1 else [name]
        return Hypothesis(name, names, contrasts, np.zeros(len(columns)))
    try:
        constraint = patsy.DesignInfo(list(map(str, design.names))).linear_constraint(str(name))
    except (patsy.PatsyError, ValueError):
        terms = [*design.terms, *design.absorbed]
        raise ValueError(
            f"test={name!r} is no term, column or contrast of the design."
            f"{suggest(name, [*terms, *design.names])} The terms are {name_some(terms, 50)}; "
            f"the columns are {name_some(design.names, 20)}"
        ) from None
    if np.linalg.matrix_rank(constraint.coefs) < len(constraint.coefs):
        raise ValueError(f"the contrasts in test={name!r} are not linearly independent")
    names = split_outside(str(name), ",")
    if len(names) != len(constraint.coefs):
        names = [f"{name} [{i}]" for i in range(len(constraint.coefs))]
    return Hypothesis(name, names, constraint.coefs, constraint.constants[:, 0])


def _find_columns(name: Any, design: Design) -> list[int] | None:
    known = {**{column: [j] for j, column in enumerate(design.names)}, **design.terms}
    if name in known:
        return known[name]
    if isinstance(name, Integral):
        return [int(name)] if 0 <= int(name) < len(design.names) else None
    for reduce in (_key, _variables):
        matches = [columns for term, columns in known.items() if reduce(term) == reduce(name)]
        if len(matches) == 1:
            return matches[0]
    return None


def _check_estimable(hypothesis: Hypothesis, design: Design) -> None:
    tested, others = hypothesis.split(design.columns)
    basis = Basis.of(others, np.ones((1, others.shape[2])), absorbed_levels(design))
    if not basis.complement(tested)[0].any():
        also = f", or constant within {' and '.join(design.absorbed)}" if design.absorbed else ""
        raise ValueError(
            f"{hypothesis.name!r} cannot be estimated: on the {others.shape[2]:,} rows in use it "
            f"is constant or collinear with the other terms{also}"
        )
