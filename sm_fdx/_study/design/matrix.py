"""The design matrix, and how patsy codes a formula's terms into it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.memory import require_memory
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._study.design.absorbing import MOST_CROSSED, choose_absorbed
from sm_fdx._study.design.coding import CodedTerms, code_terms
from sm_fdx._study.design.factors import Dummies, Factor, Value
from sm_fdx._study.design.makeup import Makeup, column_name
from sm_fdx._study.design.references import mark_periods
from sm_fdx._study.formula.expansion import Term
from sm_fdx._study.formula.syntax import RightSide, declared, variable


@dataclass(frozen=True)
class Instruments:
    """The `columns`, 1 by `names` by rows, that instrument the design's column `endogenous`."""

    endogenous: int
    names: list[Any]
    columns: Floats


@dataclass(frozen=True)
class Coding:
    """A factor that is a term by itself: its `matrix` is levels by the design's `columns`."""

    factor: Factor
    columns: list[int]
    matrix: Floats


@dataclass(frozen=True)
class Design:
    """The covariates on the analysed rows.

    Attributes
    ----------
    names : list
        Of the columns.
    terms : dict
        The positions of each term's columns.
    columns : ndarray
        Responses by columns by rows; the first axis has length 1 if all responses share them.
    usable : ndarray or None
        Responses by rows: where a response has its own covariates.
    factors : dict
        The level of each row, for every term made of factors alone.
    absorbed : tuple
        The factors among those that have no columns, largest first.
    recipe : Recipe or None
        Builds the same design with other factors absorbed.
    references : dict
        The reference level of each factor that has one, by the factor's name in the terms.
    instruments : Instruments or None
    codings : dict
        By the factor's name.
    makeup : list
        What each column is made of, if it comes from a formula.
    omitted : list
        The names of columns that were left out as references, so that their coefficients are 0.
    """

    names: list[Any]
    terms: dict[Any, list[int]]
    columns: Floats
    usable: Bools | None = None
    factors: dict[str, Ints] = field(default_factory=dict)
    absorbed: tuple[str, ...] = ()
    recipe: Recipe | None = None
    references: dict[str, str] = field(default_factory=dict)
    instruments: Instruments | None = None
    codings: dict[str, Coding] = field(default_factory=dict)
    makeup: list[Makeup] = field(default_factory=list)
    omitted: list[str] = field(default_factory=list)

    def on_rows(self, rows: Bools) -> Design:
        """Return the columns and the factors of a design that all responses share, on some rows."""
        if rows.all():
            return self
        factors = {k: np.unique(v[rows], return_inverse=True)[1] for k, v in self.factors.items()}
        columns = self.columns[:, :, rows]
        return Design(self.names, self.terms, columns, None, factors, self.absorbed)


@dataclass(frozen=True)
class OwnTerms:
    """The `terms` of one response, or of all, and the `values` of its ``{y}`` factors."""

    terms: list[Term]
    values: dict[str, Value]


@dataclass(frozen=True)
class Recipe:
    """A formula's terms with the values of their factors.

    Attributes
    ----------
    right : RightSide
        With the terms of all formulas.
    shared : dict
        The factors without ``{y}``.
    gaps : dict
        Where those are missing that only some formulas have.
    parts : list
        One for all responses, or one for each; None for a response that has no design.
    """

    right: RightSide
    shared: dict[str, Value]
    gaps: dict[str, Bools]
    parts: list[OwnTerms | None]
    usable: Bools | None
    n_rows: int

    @property
    def terms(self) -> list[Term]:
        """The terms before the bar."""
        return self.right.terms

    @cached_property
    def cells(self) -> dict[Term, Ints]:
        """Each row's level in every term that is made of factors alone."""
        terms = [*self.terms, *self.right.fixed.values()]
        return {term: self._cells(term) for term in terms if term and self._is_categorical(term)}

    def absorbable(self, tested: Callable[[Term], bool] = lambda term: False) -> list[Term]:
        """List the terms that need no columns, though they stand before the bar."""
        sets = [set(terms) for terms in {tuple(part.terms) for part in self.parts if part}]
        common = [t for t in self.terms if all(t in terms for terms in sets)]
        sizes = {t: int(self.cells[t].max()) + 1 for t in self.terms if t in self.cells}
        free = [t for t in common if t in sizes and t != self.right.endogenous and not tested(t)]
        intercept = () in common or bool(self.right.fixed)
        return choose_absorbed(self.terms, sizes, free, intercept)

    def repeat(self, times: int) -> Recipe:
        """Give each response's own design `times` in turn."""
        assert self.usable is not None
        parts = [part for part in self.parts for _ in range(times)]
        return replace(self, parts=parts, usable=self.usable.repeat(times, axis=0))

    def absorbed_names(self, absorbed: list[Term]) -> tuple[str, ...]:
        """Name these terms and the factors after the bar, largest first, and each only once."""
        names: dict[frozenset[str], tuple[str, Term]] = {}
        for name, term in [*self.right.fixed.items(), *((":".join(t), t) for t in absorbed)]:
            names.setdefault(frozenset(map(declared, term)), (name, term))
        ranked = sorted(names.values(), key=lambda pair: -self.cells[pair[1]].max())
        return tuple(name for name, _ in ranked)

    def build(self, absorbed: list[Term]) -> Design:
        """Let patsy code the terms. An intercept stands in for the absorbed, and then goes."""
        names = self.absorbed_names(absorbed)
        gone = {t for t in self.cells if any(set(t) <= set(other) for other in absorbed)}

        def coded(terms: list[Term]) -> list[Term]:
            return [(), *(t for t in terms if t and t not in gone)] if names else terms

        self._check_size([*coded(self.terms), *self.right.instruments])
        fixed = [*self.right.fixed.values(), *absorbed]
        levels = [self.cells[term] for term in fixed]
        every = np.ones(self.n_rows, dtype=bool)
        parts: dict[int, CodedTerms] = {}
        for j, part in enumerate(self.parts):
            if part is not None and id(part) not in parts:
                rows = every if self.usable is None else self.usable[j]
                values = self.shared | part.values
                parts[id(part)] = code_terms(coded(part.terms), values, levels, rows)
        places: dict[str, int] = {}
        members: dict[Any, list[int]] = {}
        makeup: dict[str, Makeup] = {}
        for coded_part in parts.values():
            for term, term_columns in coded_part.terms.items():
                if not names or term != "Intercept":
                    named = {column_name(x): x for x in term_columns.values()}
                    new = [places.setdefault(name, len(places)) for name in named]
                    members[term] = sorted({*members.get(term, []), *new})
                    makeup.update({k: x for k, x in named.items() if k not in makeup})
        columns = np.zeros((len(self.parts), len(places), self.n_rows))
        for target, part in zip(columns, self.parts, strict=True):
            for term_columns in () if part is None else parts[id(part)].terms.values():
                for j, name in ((j, column_name(x)) for j, x in term_columns.items()):
                    if name in places:
                        target[places[name]] = parts[id(part)].matrix[:, j]
        calendars = {variable(code) for term in fixed for code in term}
        factors = {":".join(t): self.cells[t] for t in self.terms if t in self.cells}
        factors |= {name: self.cells[term] for name, term in self.right.fixed.items()}
        return Design(
            list(places),
            members,
            columns,
            self.usable,
            factors,
            names,
            self,
            _references(list(parts.values())),
            self._instruments(coded(self.terms), members, levels),
            self._codings(list(parts.values()), places),
            [mark_periods(makeup[name], calendars) for name in places],
            [
                name
                for coded_part in parts.values()
                for name in coded_part.omitted
                if name not in places
            ],
        )

    def _is_categorical(self, term: Term) -> bool:
        return all(isinstance(self.shared.get(code), Factor) for code in term)

    def _cells(self, term: Term) -> Ints:
        cells = np.zeros(self.n_rows, dtype=np.intp)
        for code in term:
            value = self.shared[code]
            assert isinstance(value, Factor)
            codes = np.where(self.gaps.get(code, False), len(value.levels), value.codes)
            cells = pd.factorize(cells * (len(value.levels) + 1) + codes, sort=True)[0]
        return cells

    def _check_size(self, terms: list[Term]) -> None:
        sizes = {code: len(v.levels) for code, v in self.shared.items() if isinstance(v, Factor)}
        wide = sizes | {k: len(v.cells) for k, v in self.shared.items() if isinstance(v, Dummies)}
        widths = {t: np.prod([wide.get(code, 1) for code in t], dtype=float) for t in terms}
        for term in terms:
            if (crossed := sum(code in sizes for code in term)) > MOST_CROSSED:
                raise ValueError(
                    f"one of the formula's terms crosses {crossed} factors, and the limit is "
                    f"{MOST_CROSSED}; for their cells write a^b^c"
                )
        width, widest = sum(widths.values()), max(widths, key=widths.__getitem__)
        require_memory(
            16 * width * (self.n_rows * len(self.parts) + width),
            f"A design with about {width:,.0f} columns, most of them for {':'.join(widest)!r},",
            "A factor needs none if it is not tested, is in every formula, and stands after '|'.",
        )

    def _instruments(
        self, terms: list[Term], members: dict[Any, list[int]], levels: list[Ints]
    ) -> Instruments | None:
        """Code the instruments as patsy would in the first stage."""
        if self.right.endogenous is None:
            return None
        name, instruments = ":".join(self.right.endogenous), self.right.instruments
        if len(members[name]) != 1:
            raise ValueError(
                f"only one endogenous column can be instrumented, and {name!r} has "
                f"{len(members[name])}"
            )
        exogenous = [t for t in terms if t != self.right.endogenous and set(t) <= set(self.shared)]
        every = np.ones(self.n_rows, dtype=bool)
        stage = code_terms([*exogenous, *instruments], self.shared, levels, every)
        which = {j: x for term in instruments for j, x in stage.terms[":".join(term)].items()}
        columns = np.ascontiguousarray(stage.matrix[:, list(which)].T)[None]
        return Instruments(members[name][0], list(map(column_name, which.values())), columns)

    def _codings(self, parts: list[CodedTerms], places: dict[str, int]) -> dict[str, Coding]:
        codings: dict[str, Coding] = {}
        for part in parts:
            for code, matrix in part.contrasts.items():
                if isinstance(factor := self.shared.get(code), Factor) and code not in codings:
                    columns = [places[column_name(x)] for x in part.terms[code].values()]
                    codings[code] = Coding(factor, columns, matrix)
        return codings


def _references(parts: list[CodedTerms]) -> dict[str, str]:
    """Find the levels that each factor's others are compared with, where all columns agree."""
    references: dict[str, set[tuple[Any, ...]]] = {}
    for makeup in (
        x for part in parts for term_columns in part.terms.values() for x in term_columns.values()
    ):
        for ingredient in (x for x in makeup if x.references):
            references.setdefault(ingredient.code, set()).add(ingredient.references)
    return {code: ", ".join(map(str, *sets)) for code, sets in references.items() if len(sets) == 1}
