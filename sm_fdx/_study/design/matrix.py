"""The design matrix, and how patsy codes a formula's terms into it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sm_fdx._base.memory import require_memory
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._study.design.absorbing import choose_absorbed
from sm_fdx._study.design.factors import Factor, Value
from sm_fdx._study.formula.expansion import Term
from sm_fdx._study.formula.syntax import RightSide, declared

#: The most factors in one interaction, each of which at least doubles patsy's work.
MOST_CROSSED = 10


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
        distinct = {id(part): part for part in self.parts if part is not None}
        matrices = {key: self._code(coded(p.terms), p.values) for key, p in distinct.items()}
        parts = [matrices.get(id(part)) for part in self.parts]
        infos = [matrix.design_info for matrix in matrices.values()]
        places: dict[str, int] = {}
        members: dict[Any, list[int]] = {}
        for info in infos:
            for term, span in info.term_name_slices.items():
                if not names or term != "Intercept":
                    found = [
                        places.setdefault(name, len(places)) for name in info.column_names[span]
                    ]
                    members[term] = sorted({*members.get(term, []), *found})
        columns = np.zeros((len(parts), len(places), self.n_rows))
        for target, part in zip(columns, parts, strict=True):
            for j, name in enumerate([] if part is None else part.design_info.column_names):
                if name in places:
                    target[places[name]] = np.asarray(part)[:, j]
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
            _references(infos),
            self._instruments(coded(self.terms), members),
            self._codings(infos, places),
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
        widths = {t: np.prod([sizes.get(code, 1) for code in t], dtype=float) for t in terms}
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

    def _code(self, terms: list[Term], own: dict[str, Value]) -> Any:
        if not any(terms):
            return patsy.DesignMatrix(np.ones((self.n_rows, 1)), patsy.DesignInfo(["Intercept"]))
        known = {**self.shared, **own}
        values = {code: known[code] for term in terms for code in term}
        data = {k: v.for_patsy() if isinstance(v, Factor) else v for k, v in values.items()}
        model = patsy.ModelDesc([], [patsy.Term(map(patsy.LookupFactor, term)) for term in terms])
        try:
            return patsy.dmatrix(model, data, NA_action=patsy.NAAction(NA_types=[]))
        except patsy.PatsyError as error:
            raise ValueError(f"cannot code the formula's terms: {error.message}") from None

    def _instruments(self, terms: list[Term], members: dict[Any, list[int]]) -> Instruments | None:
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
        stage = self._code([*exogenous, *instruments], {})
        info = stage.design_info
        every = np.arange(stage.shape[1])
        which = np.concatenate([every[info.term_name_slices[":".join(t)]] for t in instruments])
        columns = np.ascontiguousarray(np.asarray(stage)[:, which].T)[None]
        return Instruments(members[name][0], [info.column_names[j] for j in which], columns)

    def _codings(self, infos: list[Any], places: dict[str, int]) -> dict[str, Coding]:
        found: dict[str, Coding] = {}
        for info in infos:
            for term, subterms in (info.term_codings or {}).items():
                factor = self.shared.get(term.name())
                if isinstance(factor, Factor) and subterms and term.name() not in found:
                    columns = [places[name] for name in info.column_names[info.term_slices[term]]]
                    matrix = subterms[0].contrast_matrices[term.factors[0]].matrix
                    found[term.name()] = Coding(factor, columns, matrix)
        return found


def _references(infos: list[Any]) -> dict[str, str]:
    """Find the level that treatment coding leaves out, where all responses agree on it."""
    found: dict[str, set[str]] = {}
    for info in infos:
        for subterm in (s for subterms in (info.term_codings or {}).values() for s in subterms):
            for factor, contrast in subterm.contrast_matrices.items():
                zero = np.flatnonzero(~contrast.matrix.any(axis=1))
                if len(zero) == 1 and any(s.startswith("[T.") for s in contrast.column_suffixes):
                    level = info.factor_infos[factor].categories[zero[0]]
                    found.setdefault(factor.name(), set()).add(str(level))
    return {name: levels.pop() for name, levels in found.items() if len(levels) == 1}
