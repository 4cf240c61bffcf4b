"""What `test` names: a term, a column or a contrast of the design."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import linalg

from sm_fdx._base.checks import name_some, suggest
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._glm.linalg import Basis
from sm_fdx._study.data.columns import check_unique
from sm_fdx._study.design.absorbed import absorbed_levels
from sm_fdx._study.design.arms import level_rows, read_contrast
from sm_fdx._study.design.controls import find_controls
from sm_fdx._study.design.matrix import Design, Recipe
from sm_fdx._study.design.spelling import respell
from sm_fdx._study.formula.expansion import Term
from sm_fdx._study.formula.syntax import interacted, split_outside, variable

#: Limits on a tested factor's levels, on those compared pairwise, and on a joint test's columns.
MOST_LEVELS, MOST_PAIRWISE, MOST_JOINT = 500, 50, 100


@dataclass(frozen=True)
class Hypothesis:
    """The hypothesis ``contrasts @ params == constants``, with a name for each contrast.

    `control` marks the rows of the arm that the others are compared with, if there is one.
    With `each`, it is one of a term's columns, all of which are tested in turn.
    With `limits`, the hypothesis is that its one contrast lies between them.
    """

    name: Any
    names: list[Any]
    contrasts: Floats
    constants: Floats
    control: Bools | None = None
    each: bool = False
    limits: tuple[float, float] | None = None

    @property
    def is_interval(self) -> bool:
        """Whether the null hypothesis has two limits, so that the data choose between them."""
        return self.limits is not None and self.limits[0] < self.limits[1]

    def estimate(self, params: Floats) -> Floats:
        """Return the contrasts of these parameters, of which the others may be unknown."""
        used = self.contrasts.any(axis=0)
        return self.contrasts[:, used] @ params[used]

    def nearest_null(self, estimates: Floats) -> Floats:
        """Return the value within the `limits` that is nearest to each estimate."""
        assert self.limits is not None
        return np.clip(np.where(np.isnan(estimates), self.constants, estimates), *self.limits)

    def sides(self, estimates: Floats) -> Floats:
        """Return 1 for an estimate above the `limits`, -1 for one below, and else 0."""
        return np.sign(np.nan_to_num(estimates - self.nearest_null(estimates)))

    @cached_property
    def _pivoted(self) -> tuple[Ints, Ints, Floats]:
        k, p = self.contrasts.shape
        pivots = np.sort(linalg.qr(self.contrasts, mode="r", pivoting=True)[1][:k])
        return (
            pivots,
            np.setdiff1d(np.arange(p), pivots),
            np.linalg.inv(self.contrasts[:, pivots]).T,
        )

    def split(self, columns: Floats) -> tuple[Floats, Floats]:
        """Reparametrize a design into the contrasts' own columns and the nuisance columns."""
        pivots, rest, inverse = self._pivoted
        tested, others = inverse @ columns[:, pivots], columns.take(rest, axis=1)
        if len(mixed := np.flatnonzero(self.contrasts[:, rest].any(axis=0))):
            others[:, mixed] -= self.contrasts[:, rest[mixed]].T @ tested
        return tested, others


def resolve_tests(test: Any, design: Design) -> tuple[list[Hypothesis], Design]:
    """Return the hypotheses, and the design in a form that has columns for all of them."""
    names = list(test) if pd.api.types.is_list_like(test) else [test]
    if not names or not all(isinstance(name, str | Integral) for name in names):
        raise TypeError(
            "test must be a term, column or contrast, or a list of them, such as 'a', 'a - b' or "
            f"['a', 'b']; got {test!r}"
        )
    if len(set(names)) < len(names):
        raise ValueError(
            f"test lists a term twice: {name_some(names, 20)}. Write a contrast as 'a - b'"
        )
    if (recipe := design.recipe) is not None:

        def tested(term: Term) -> bool:
            return any(_needs(name, term) for name in names)

        recipe = respell(recipe, tested, lambda code: any(_spells(x, code) for x in names))
        absorbed = recipe.absorbable(tested)
        _check_levels(names, recipe)
        if recipe is not design.recipe or recipe.absorbed_names(absorbed) != design.absorbed:
            design = recipe.build(absorbed)
    tests = [_hypotheses(name, design) for name in names]
    hypotheses = [h for test in tests for h in test]
    check_unique(pd.Index([h.name for h in hypotheses], dtype=object), "terms in test")
    levels = absorbed_levels(design)
    for hypothesis in hypotheses:
        _check_size(hypothesis)
        _check_instrumented(hypothesis, design)
    # With very many levels the check would take a fifth of the fit, whose statuses say the same.
    checked = design.usable is None and not (levels is not None and levels.iterated)
    for test in tests if checked and not _identified(hypotheses, design, levels) else ():
        # Among each of a term's columns, one that the rows cannot estimate gets a status.
        for some in [test] if test[0].each else ([h] for h in test):
            _check_estimable(some, design, levels)
    controls = find_controls([h.contrasts for h in hypotheses], design)
    return [replace(h, control=rows) for h, rows in zip(hypotheses, controls, strict=True)], design


def shorthand(name: Any) -> tuple[str, str] | None:
    """Split ``"pairwise(arm)"`` or ``"each(term)"``, which stand for a list of tests."""
    match = isinstance(name, str) and re.fullmatch(r"\s*(pairwise|each)\((.*)\)\s*", name)
    return (match[1], match[2].strip()) if match else None


def _hypotheses(name: Any, design: Design) -> list[Hypothesis]:
    if (parts := shorthand(name)) is None or name in design.terms:
        return [_resolve(name, design)]
    return {"pairwise": _pairwise, "each": _each}[parts[0]](name, parts[1], design)


def _key(name: Any) -> frozenset[str]:
    """Reduce a term to what identifies it, whatever its spacing, quotes and order."""
    text = re.sub(r"\s+", "", str(name)).replace('"', "'")
    return frozenset(split_outside("Intercept" if text in ("1", "const") else text, ":"))


def _variables(name: Any) -> frozenset[str]:
    """Like `_key`, but without the ``C()``, ``Q()`` and ``i()`` round variables."""
    return frozenset(x for code in _key(name) for x in interacted(code) or [variable(code)])


def _needs(name: Any, term: Term) -> bool:
    """Tell whether a test involves the columns of a term or of its margins, or the intercept."""
    name = parts[1] if (parts := shorthand(name)) else name
    if _variables(name) <= _variables(":".join(term)) or _variables(name) == {"Intercept"}:
        return True
    codes = "|".join(re.escape(text) for code in term for text in (code, variable(code)))
    return bool(re.search(rf"(?<!\w)(({codes})\)?\[|Intercept\b)", str(name)))


def _spells(name: Any, code: str) -> bool:
    """Tell whether a test names columns by this very code, and so means its reference level."""
    text, wanted = (re.sub(r"\s+", "", str(x)).replace('"', "'") for x in (name, code))
    return bool(re.search(rf"(?<![\w.]){re.escape(wanted)}\[", text)) or (
        code != variable(code) and wanted in text
    )


def _check_levels(names: list[Any], recipe: Recipe) -> None:
    """Refuse to test a huge factor, which needs a column for each level."""
    for term in (t for t in recipe.terms if len(t) == 1 and t in recipe.cells):
        size = int(recipe.cells[term].max()) + 1
        if size > MOST_LEVELS and (tested := [name for name in names if _needs(name, term)]):
            raise ValueError(
                f"test={tested[0]!r} needs a column for each of the {size:,} levels of "
                f"{':'.join(term)!r}, and the limit is {MOST_LEVELS} levels"
            )


def _check_size(hypothesis: Hypothesis) -> None:
    if len(hypothesis.contrasts) > MOST_JOINT:
        raise ValueError(
            f"{hypothesis.name!r} has {len(hypothesis.contrasts):,} columns, and a joint test can "
            f"have {MOST_JOINT}: merge some levels, or test columns or contrasts one by one"
        )


def _check_instrumented(hypothesis: Hypothesis, design: Design) -> None:
    if design.instruments is not None:
        j = design.instruments.endogenous
        if np.flatnonzero(hypothesis.contrasts.any(axis=0)).tolist() != [j]:
            raise ValueError(
                f"with an instrument only the endogenous {design.names[j]!r} can be tested; got "
                f"test={hypothesis.name!r}"
            )


def _each(name: str, term: str, design: Design) -> list[Hypothesis]:
    """Test each column of a term by itself. ``each(period)`` will do if one term has periods."""
    if (columns := _find_columns(term, design)) is None:
        having = [x for x in design.terms if _variables(term) < _variables(x)]
        if len(having) != 1:
            raise _unknown(term, design)
        columns = design.terms[having[0]]
    if not 0 < len(columns) <= MOST_LEVELS:
        raise ValueError(
            f"test={name!r} has {len(columns):,} columns on the rows in use, and needs from 1 to "
            f"{MOST_LEVELS}"
        )
    rows = {design.names[j]: np.eye(1, len(design.names), j) for j in columns}
    return [Hypothesis(x, [x], row, np.zeros(1), each=True) for x, row in rows.items()]


def _pairwise(name: str, factor: str, design: Design) -> list[Hypothesis]:
    """Compare each level of a factor with each earlier one."""
    codes = [code for code in design.codings if _variables(code) == _variables(factor)]
    if not codes:
        raise ValueError(
            f"test={name!r} needs a factor that is a term of the formula"
            + (f", such as {name_some(design.codings)}" if design.codings else "")
            + f"; for numeric codes write C({variable(factor)}) there"
        )
    levels, rows = design.codings[codes[0]].factor.levels, level_rows(design, codes[0])
    if len(levels) > MOST_PAIRWISE:
        raise ValueError(
            f"test={name!r} would compare {len(levels):,} levels, and the limit is {MOST_PAIRWISE}"
        )
    hypotheses, short = [], variable(codes[0])
    for a, b in combinations(range(len(levels)), 2):
        label = f"{short}[{levels[b]}] - {short}[{levels[a]}]"
        hypotheses.append(Hypothesis(label, [label], (rows[b] - rows[a])[None], np.zeros(1)))
    return hypotheses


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
        contrasts, constants = read_contrast(str(name), design)
    except patsy.PatsyError:
        raise _unknown(name, design) from None
    if np.linalg.matrix_rank(contrasts) < len(contrasts):
        raise ValueError(f"the contrasts in test={name!r} are not linearly independent")
    names = split_outside(str(name), ",")
    if len(names) != len(contrasts):
        names = [f"{name} [{i}]" for i in range(len(contrasts))]
    return Hypothesis(name, names, contrasts, constants)


def _unknown(name: Any, design: Design) -> ValueError:
    fixed = design.recipe.right.fixed if design.recipe is not None else {}
    for factor, term in fixed.items():
        if _needs(name, term) or _key(name) == _key(factor):
            return ValueError(
                f"test={name!r} has no coefficient, since {factor!r} stands after the bar and is "
                f"absorbed with the intercept; to test it, write {':'.join(term)} as a term"
            )
    terms = [*design.terms, *design.absorbed]
    return ValueError(
        f"test={name!r} is no term, column or contrast of the design."
        f"{suggest(name, [*terms, *design.names])} The terms are {name_some(terms, 50)}; "
        f"the columns are {name_some(design.names, 20)}"
    )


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


def _identified(hypotheses: list[Hypothesis], design: Design, levels: Any) -> bool:
    """Tell from one basis, if that saves work, that all the hypotheses can be estimated."""
    if len(hypotheses) < 3:
        return False
    basis = Basis.of(design.columns, np.ones((1, design.columns.shape[2])), levels)
    return bool(basis.estimands(np.vstack([h.contrasts for h in hypotheses]))[1].all())


def _check_estimable(tests: list[Hypothesis], design: Design, levels: Any) -> None:
    """Refuse hypotheses of which none can be estimated."""
    for hypothesis in tests:
        tested, others = hypothesis.split(design.columns)
        basis = Basis.of(others, np.ones((1, others.shape[2])), levels)
        if basis.complement(tested)[0].any():
            return
    also = f", or constant within {' and '.join(design.absorbed)}" if design.absorbed else ""
    used = np.asarray(tests[0].contrasts.any(axis=0))
    if any(x.period for j, makeup in enumerate(design.makeup) if used[j] for x in makeup):
        also += (
            ". An event study needs a reference period in which treated units are seen, and either "
            "units that are never treated or a second reference, as in ref=[-1, -5]. Give the "
            "never treated a time such as -1000: with a missing one their rows are left out"
        )
    raise ValueError(
        f"{tests[0].name!r} cannot be estimated: on the {design.columns.shape[2]:,} rows in use it "
        f"is constant or collinear with the other terms{also}"
    )
