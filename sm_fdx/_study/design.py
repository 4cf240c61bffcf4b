"""The design matrix, and how patsy codes a formula's terms into it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import patsy

from sm_fdx._base.memory import require_memory
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._study.factors import Factor, Value

#: A nuisance factor with at least this many levels gets no dummy columns.
ABSORB_FROM = 30

Term = tuple[str, ...]


@dataclass(frozen=True)
class Instruments:
    """The `columns`, 1 by `names` by rows, that instrument the design's column `endogenous`."""

    endogenous: int
    names: list[Any]
    columns: Floats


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
        Builds the same design with another factor absorbed, or none.
    references : dict
        The reference level of each factor that has one, by the factor's name in the terms.
    instruments : Instruments or None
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


@dataclass(frozen=True)
class Recipe:
    """A formula's terms with the values of their factors: `shared`, and each response's `own`."""

    terms: list[Term]
    shared: dict[str, Value]
    own: list[dict[str, Value] | None]
    usable: Bools | None
    n_rows: int

    def absorbable(self) -> list[str]:
        """List the factors that could be absorbed, largest first."""
        sizes = {}
        categorical = [term for term in self.terms if term and self._is_categorical(term)]
        for term in categorical:
            alone = len(term) == 1 and sum(term[0] in other for other in self.terms) == 1
            # Without an intercept the first factor stands in for it, and must keep that role.
            if alone and (() in self.terms or term == categorical[0]):
                value = self.shared[term[0]]
                if isinstance(value, Factor) and len(value.levels) >= ABSORB_FROM:
                    sizes[term[0]] = len(value.levels)
        return sorted(sizes, key=sizes.__getitem__, reverse=True)

    def build(self, absorbed: str | None) -> Design:
        """Let patsy code the terms. An intercept stands in for `absorbed`, and is then removed."""
        terms = self.terms
        if absorbed is not None:
            terms = [(), *(term for term in terms if term not in ((), (absorbed,)))]
        self._check_size(terms)
        parts = [None if own is None else self._code(terms, own) for own in self.own]
        places: dict[str, int] = {}
        members: dict[Any, list[int]] = {}
        for info in (part.design_info for part in parts if part is not None):
            for term, span in info.term_name_slices.items():
                if absorbed is None or term != "Intercept":
                    found = [
                        places.setdefault(name, len(places)) for name in info.column_names[span]
                    ]
                    members[term] = sorted({*members.get(term, []), *found})
        columns = np.zeros((len(parts), len(places), self.n_rows))
        for target, part in zip(columns, parts, strict=True):
            for j, name in enumerate([] if part is None else part.design_info.column_names):
                if name in places:
                    target[places[name]] = np.asarray(part)[:, j]
        factors = {":".join(t): self._cells(t) for t in self.terms if t and self._is_categorical(t)}
        without = () if absorbed is None else (absorbed,)
        return Design(list(places), members, columns, self.usable, factors, without, self)

    def _is_categorical(self, term: Term) -> bool:
        return all(isinstance(self.shared.get(code), Factor) for code in term)

    def _cells(self, term: Term) -> Ints:
        cells = np.zeros(self.n_rows, dtype=np.intp)
        for value in (self.shared[code] for code in term):
            assert isinstance(value, Factor)
            cells = np.unique(cells * len(value.levels) + value.codes, return_inverse=True)[1]
        return cells

    def _check_size(self, terms: list[Term]) -> None:
        sizes = {code: len(v.levels) for code, v in self.shared.items() if isinstance(v, Factor)}
        width = sum(np.prod([sizes.get(code, 1) for code in term], dtype=float) for term in terms)
        require_memory(
            16 * width * (self.n_rows * len(self.own) + width),
            f"A design with about {width:,.0f} columns",
            "Only one nuisance factor can be absorbed, and only if it is in no interaction.",
        )

    def _code(self, terms: list[Term], own: dict[str, Value]) -> Any:
        values = {**self.shared, **own}
        data = {k: v.for_patsy() if isinstance(v, Factor) else v for k, v in values.items()}
        if not any(terms):
            return patsy.DesignMatrix(np.ones((self.n_rows, 1)), patsy.DesignInfo(["Intercept"]))
        model = patsy.ModelDesc([], [patsy.Term(map(patsy.LookupFactor, term)) for term in terms])
        try:
            return patsy.dmatrix(model, data, NA_action=patsy.NAAction(NA_types=[]))
        except patsy.PatsyError as error:
            raise ValueError(f"cannot code the formula's terms: {error.message}") from None
