"""A fitted model's design, with the terms and factors that its formula knew."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._study.design.exog import default_names
from sm_fdx._study.design.factors import Factor, Value
from sm_fdx._study.design.makeup import Ingredient, Makeup, term_makeup
from sm_fdx._study.design.matrix import Coding, Design


def read_design(model: Any) -> Design:
    """Return the design on the model's own rows."""
    data, n = model.data, len(model.endog)
    exog = np.zeros((n, 0)) if model.exog is None else np.asarray(model.exog, float)
    columns, given = np.array(exog.T, order="C"), data.orig_exog
    spec = _specification(data, len(columns))
    if spec is not None:
        names = list(spec.column_names)
    elif isinstance(given, pd.DataFrame | pd.Series):
        names = ["x1" if name is None else name for name in _labels(given)]
    else:
        names = _array_names(model, columns)
    design = plain_design(names, columns)
    if isinstance(spec, patsy.DesignInfo):
        return design if spec.term_codings is None else _from_patsy(design, spec)
    return design if spec is None else _from_formulaic(design, spec)


def plain_design(names: list[Any], columns: Floats) -> Design:
    """Return a design in which each column is a term."""
    return Design(names, {name: [j] for j, name in enumerate(names)}, columns[None])


def find_run(names: list[Any], among: list[Any]) -> int | None:
    """Return where `names` stand in a row `among` others, if they do."""
    starts = range(len(among) - len(names) + 1)
    return next((j for j in starts if among[j : j + len(names)] == names), None)


def _specification(data: Any, width: int) -> Any:
    """Return patsy's or formulaic's description of the model's columns, if there is one."""
    # statsmodels 0.15 renamed the attribute.
    owners = (data, "model_spec"), (data, "design_info"), (data.orig_exog, "design_info")
    spec = next((x for owner in owners if (x := getattr(*owner, None)) is not None), None)
    spec = getattr(spec, "rhs", spec)
    if spec is None:
        return None
    # A Cox or ordered model drops the intercept, and its description may still have it.
    if len(spec.column_names) == width + 1 and spec.column_names[0] == "Intercept":
        spec = spec.subset(list(spec.terms)[1:])
    # Loading runs the formula again, on a table that may have other levels by then.
    names = [*getattr(data.orig_exog, "columns", spec.column_names)]
    return spec if list(spec.column_names) == names and len(names) == width else None


def _array_names(model: Any, columns: Floats) -> list[Any]:
    """Name the columns of an array as the user has, or else as statsmodels does."""
    usual, first = default_names(columns), getattr(model, "k_inflate", 0)
    every = list(model.exog_names or [])
    given = every[first : first + len(usual)]
    renamed = find_run(usual, every) is None and len(set(given)) == len(usual)
    return given if renamed else usual


def _labels(given: pd.DataFrame | pd.Series) -> list[Any]:
    return given.columns.to_flat_index().tolist() if given.ndim == 2 else [given.name]


def _from_patsy(design: Design, info: patsy.DesignInfo) -> Design:
    places = {t: list(range(span.start, span.stop)) for t, span in info.term_slices.items()}
    values: dict[str, Value] = {}
    for factor, known in info.factor_infos.items():
        if known.type == "categorical":
            values[factor.name()] = Factor(np.zeros(0, np.intp), list(known.categories))
        else:
            values[factor.name()] = np.zeros((0, known.num_columns))
    codings = {}
    for term, subterms in info.term_codings.items():
        if subterms and isinstance(value := values.get(term.name()), Factor):
            matrix = subterms[0].contrast_matrices[term.factors[0]].matrix
            x = design.columns[0, places[term]]
            codes = (matrix @ x - (matrix * matrix).sum(axis=1)[:, None] / 2).argmax(axis=0)
            codings[term.name()] = Coding(replace(value, codes=codes), places[term], matrix)
    makeup: list[Makeup] = [x for term in places for x in term_makeup(info, term, values)]
    variables = {term.name(): {factor.name() for factor in term.factors} for term in places}
    terms = {term.name(): columns for term, columns in places.items()}
    levelled = {code for code, value in values.items() if isinstance(value, Factor)}
    with_terms = _with_terms(design, terms, variables, levelled)
    references = {x.code: str(x.references[0]) for parts in makeup for x in parts if x.references}
    return replace(with_terms, references=references, codings=codings, makeup=makeup)


def _from_formulaic(design: Design, spec: Any) -> Design:
    named = {term: "Intercept" if term == "1" else str(term) for term in spec.terms}
    terms = {name: list(spec.term_indices[term]) for term, name in named.items()}
    variables = {name: {factor.expr for factor in term.factors} for term, name in named.items()}
    kinds = spec.encoder_state.items()
    return _with_terms(
        design, terms, variables, {k for k, v in kinds if v[0].name == "CATEGORICAL"}
    )


def _with_terms(
    design: Design, terms: dict[str, list[int]], variables: dict[str, set[str]], levelled: set[str]
) -> Design:
    """Add the terms, and the cells of those whose `variables` are all `levelled`."""
    factors = {}
    for name, term_variables in variables.items():
        if term_variables and term_variables <= levelled:
            margins = [
                j for term, some in variables.items() if some <= term_variables for j in terms[term]
            ]
            factors[name] = _cells(design.columns[0, margins])
    return replace(design, terms=terms, factors=factors)


def _cells(columns: Floats) -> Ints:
    """Number the distinct rows. The first level of a factor, which has no column, comes first."""
    order = np.lexsort(columns) if len(columns) else np.arange(columns.shape[1])
    codes = np.zeros(len(order), np.intp)
    codes[order[1:]] = np.diff(columns[:, order]).any(axis=0).cumsum()
    return codes


def among_parameters(design: Design, names: list[Any], first: int) -> Design:
    """Give the design a column for each parameter, with its own from `first` on."""
    span = slice(first, first + len(design.names))
    columns = np.zeros((1, len(names), design.columns.shape[2]))
    columns[:, span] = design.columns
    makeup: list[Makeup] = [(Ingredient(str(name)),) for name in names]
    makeup[span] = design.makeup or makeup[span]
    codings = design.codings.items()
    return replace(
        design,
        names=names,
        terms={term: [first + j for j in places] for term, places in design.terms.items()},
        columns=columns,
        codings={k: replace(v, columns=[first + j for j in v.columns]) for k, v in codings},
        makeup=makeup if design.makeup else [],
    )


def in_equations(design: Design, names: list[Any]) -> Design:
    """Repeat the design for each equation. A term then has its columns in all of them."""
    starts = range(0, len(names), len(design.names))
    return replace(
        design,
        names=names,
        terms={k: [first + j for first in starts for j in v] for k, v in design.terms.items()},
        columns=np.tile(design.columns, (1, len(starts), 1)),
        codings={},
        makeup=design.makeup * len(starts),
    )
