"""Let patsy code a list of terms, and keep what it knew of each column."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import patsy

from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._glm.groups import Groups
from sm_fdx._study.design.factors import Dummies, Factor, Value
from sm_fdx._study.design.makeup import Makeup, column_name, term_makeup
from sm_fdx._study.design.references import choose_columns
from sm_fdx._study.formula.expansion import Term


@dataclass(frozen=True)
class CodedTerms:
    """A `matrix` of rows by columns.

    Attributes
    ----------
    terms : dict
        For each term, the makeup of those of its columns that are in use, by their places.
    omitted : list
        The names of the others, whose coefficients are zero by definition.
    contrasts : dict
        Levels by columns, for each factor that is a term by itself.
    """

    matrix: Floats
    terms: dict[str, dict[int, Makeup]]
    omitted: list[str] = field(default_factory=list)
    contrasts: dict[str, Floats] = field(default_factory=dict)


class _Span:
    """Tests whether a column is constant within one of `factors`, or equals one of `columns`."""

    def __init__(self, factors: list[Ints], columns: list[Floats], rows: Bools) -> None:
        self._factors, self._columns, self._rows = factors, columns, rows

    @cached_property
    def _groups(self) -> list[Groups]:
        return [Groups(np.unique(x[self._rows], return_inverse=True)[1]) for x in self._factors]

    def __call__(self, column: Floats) -> bool:
        column = column[self._rows]
        return bool(column.any()) and (
            any(groups.constants(column) is not None for groups in self._groups)
            or any(np.array_equal(other[self._rows], column) for other in self._columns)
        )


def code_terms(
    terms: list[Term], values: dict[str, Value], absorbed: list[Ints], rows: Bools
) -> CodedTerms:
    """Code `terms` beside the `absorbed` factors, as they are on the usable `rows`."""
    if not any(terms):
        return CodedTerms(np.ones((len(rows), 1)), {"Intercept": {0: ()}})
    used = {code: values[code] for term in terms for code in term}
    data = {k: v if isinstance(v, np.ndarray) else v.for_patsy() for k, v in used.items()}
    model = patsy.ModelDesc([], [patsy.Term(map(patsy.LookupFactor, term)) for term in terms])
    try:
        built = patsy.dmatrix(model, data, NA_action=patsy.NAAction(NA_types=[]))
    except patsy.PatsyError as error:
        raise ValueError(f"cannot code the formula's terms: {error.message}") from None
    info, matrix = built.design_info, np.asarray(built)
    contrasts = {
        term.name(): subterms[0].contrast_matrices[term.factors[0]].matrix
        for term, subterms in info.term_codings.items()
        if subterms and isinstance(used.get(term.name()), Factor)
    }
    in_span = _span(terms, used, contrasts, absorbed, rows)
    term_columns, omitted = {}, []
    for term, span in info.term_slices.items():
        makeup = kept = dict(enumerate(term_makeup(info, term, used), span.start))
        parts = (x for parts in makeup.values() if len(parts) > 1 for x in parts)
        if any(isinstance(used[f.name()], Dummies) for f in term.factors) or any(
            part.place is not None and not part.references for part in parts
        ):
            kept = choose_columns(makeup, matrix, in_span, used)
        term_columns[term.name()] = kept
        omitted += [column_name(parts) for j, parts in makeup.items() if j not in kept]
    return CodedTerms(matrix, term_columns, omitted, contrasts)


def _span(
    terms: list[Term],
    values: dict[str, Value],
    contrasts: dict[str, Floats],
    absorbed: list[Ints],
    rows: Bools,
) -> Callable[[Floats], bool]:
    factors, columns = list(absorbed), [np.ones(len(rows))] * (() in terms)
    for code, value in ((term[0], values[term[0]]) for term in terms if len(term) == 1):
        if isinstance(value, np.ndarray):
            columns.append(value)
        # A matrix of the user's own may leave some differences between levels out.
        elif isinstance(value, Factor) and code in contrasts:
            factors += [value.codes] * (contrasts[code].shape[1] + 1 >= len(value.levels))
    return _Span(factors, columns, rows)
