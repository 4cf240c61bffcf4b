"""The covariates as the user gave them, by formula or as an array, until the rows are known."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._study.columns import as_array, check_unique, frame_numbers, load
from sm_fdx._study.design import Design, Recipe, Term
from sm_fdx._study.factors import Factor, Value, evaluate_factors, widen
from sm_fdx._study.frames import as_frame, is_pandas
from sm_fdx._study.rows import Rows
from sm_fdx._study.scope import Scope


class FormulaExog:
    """The right side of a formula, to be evaluated once the rows are known."""

    def __init__(self, terms: list[Term], scope: Scope) -> None:
        self.rows = scope.rows
        self._terms, self._scope = terms, scope
        codes = dict.fromkeys(code for term in terms for code in term)
        self._own = [code for code in codes if "{y}" in code]
        self._shared = [scope.compile(code) for code in codes if "{y}" not in code]

    def columns_used(self, responses: list[Any]) -> set[Any]:
        """Return the columns that serve as covariates, of all responses or of one of these."""
        used = {name for expression in self._shared for name in expression.columns}
        for response in responses if self._own else []:
            try:
                used.update(n for c in self._own for n in self._scope.compile(c, response).columns)
            except ValueError:
                continue
        return used

    def incomplete(self) -> list[str]:
        """Name the shared factors that have missing values."""
        every = np.ones(len(self.rows.positions), dtype=bool)
        return [e.code for e in self._shared if not evaluate_factors([e], every)[1].all()]

    def build(self, keep: Bools, responses: pd.Index) -> tuple[Design | None, Bools]:
        """Return the design on the complete rows within `keep`, and those rows."""
        shared, keep = evaluate_factors(self._shared, keep)
        if not keep.any():
            return None, keep
        for code, value in shared.items():
            if not isinstance(value, Factor):
                _check_finite(code, value, self.rows.labels[keep])
        own: list[dict[str, Value] | None] = [{}]
        usable = None
        if self._own:
            own, usable = [], np.zeros((len(responses), keep.sum()), dtype=bool)
            for used, response in zip(usable, responses, strict=True):
                expressions = [self._scope.compile(code, response) for code in self._own]
                values, kept = evaluate_factors(expressions, keep)
                used[:] = kept[keep]
                own.append({code: widen(value, used) for code, value in values.items()} or None)
            if not usable.any():
                raise ValueError(f"{name_some(self._own)} is missing in every row")
        recipe = Recipe(self._terms, shared, own, usable, int(keep.sum()))
        return recipe.build(next(iter(recipe.absorbable()), None)), keep


class ArrayExog:
    """A design matrix that the user made. No intercept is added."""

    def __init__(self, exog: Any) -> None:
        frame = as_frame(exog)
        matrix = as_array(exog, "exog") if frame is None else frame_numbers(frame, "exog")
        matrix = matrix[:, None] if len(matrix.shape) == 1 else matrix
        self._columns = load(matrix, np.arange(matrix.shape[0]))
        self.n_rows = matrix.shape[0]
        self.labelled = exog if is_pandas(exog) else None
        info = getattr(exog, "design_info", None)
        if frame is not None:
            check_unique(frame.columns, "names in exog")
            self._names = frame.columns.tolist()
        else:
            self._names = info.column_names if info else _default_names(self._columns)
        if not self._names:
            raise ValueError("exog has no columns")
        self._terms = {name: [j] for j, name in enumerate(self._names)}
        if info is not None and info.column_names == self._names:
            spans = info.term_name_slices.items()
            self._terms = {term: list(range(span.start, span.stop)) for term, span in spans}

    def align(self, rows: Rows) -> None:
        """Keep the chosen rows."""
        self.rows = rows
        self._columns = self._columns[:, rows.positions]

    def incomplete(self) -> list[Any]:
        """Name the columns that have missing values."""
        return [self._names[j] for j in np.flatnonzero(np.isnan(self._columns).any(axis=1))]

    def build(self, keep: Bools, responses: pd.Index) -> tuple[Design | None, Bools]:
        """Return the design on the complete rows within `keep`, and those rows."""
        keep = keep & ~np.isnan(self._columns).any(axis=0)
        columns = np.ascontiguousarray(self._columns[:, keep])
        for name, column in zip(self._names, columns, strict=True):
            _check_finite(name, column, self.rows.labels[keep])
        return (Design(self._names, self._terms, columns[None]) if keep.any() else None), keep


def _default_names(columns: Floats) -> list[str]:
    """Name the columns as statsmodels does."""
    names = [f"x{j + 1}" for j in range(len(columns))]
    for j, column in enumerate(columns):
        present = column[~np.isnan(column)]
        if len(present) and present[0] and (present == present[0]).all():
            return [*names[:j], "const", *names[j:-1]]
    return names


def _check_finite(name: Any, values: Floats, labels: pd.Index) -> None:
    # Squares must not overflow either.
    bad = (np.abs(values) > 1e150).any(axis=tuple(range(1, values.ndim)))
    if bad.any():
        raise ValueError(f"covariate {name!r} is infinite in row {name_some(labels[bad])}")
