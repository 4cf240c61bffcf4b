"""The covariates as the user gave them, by formula or as an array, until the rows are known."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.status import Status
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._study.data.candidates import candidate_groups
from sm_fdx._study.data.columns import as_array, check_unique, frame_numbers, load
from sm_fdx._study.data.copies import repeat_rows
from sm_fdx._study.data.features import value_labels, variable_labels
from sm_fdx._study.data.frames import as_frame, is_pandas
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.data.rows import Rows
from sm_fdx._study.design.factors import Factor, Value, evaluate_factors, plain_values, widen
from sm_fdx._study.design.matrix import Design, OwnTerms, Recipe
from sm_fdx._study.formula.expression import Expression
from sm_fdx._study.formula.mentions import Mentions
from sm_fdx._study.formula.merging import merge
from sm_fdx._study.formula.scope import Scope, UnknownNameError
from sm_fdx._study.formula.syntax import RightSide


@dataclass(frozen=True)
class Origin:
    """Which `formula` has a response on its left, and the `names` that ``{y}`` may stand for."""

    formula: int
    names: tuple[Any, ...]


class FormulaExog:
    """The right sides of the formulas, to be evaluated once the rows are known.

    Attributes
    ----------
    origins : dict
        For each response that stands on a left side.
    variable_labels, value_labels : dict
        Of the data's columns.
    """

    def __init__(self, sides: list[RightSide], scope: Scope, data: pd.DataFrame) -> None:
        self.rows, self.remarks = scope.rows, scope.remarks
        self.variable_labels, self.value_labels = variable_labels(data), value_labels(data)
        self.origins: dict[Any, Origin] = {}
        self._scope = scope
        self._right, self._sides = merge(sides, scope.remarks)
        compiled = {c: Expression(c, scope) for c in self._right.codes() if "{y}" not in c}
        used = [set(side.codes()) for side in self._sides]
        self._shared = [e for code, e in compiled.items() if all(code in codes for codes in used)]
        self._partial = [e for e in compiled.values() if e not in self._shared]
        self._own = [code for code in self._right.codes() if "{y}" in code]
        self._check_exogenous(compiled)

    def columns_used(self, responses: list[Any]) -> set[Any]:
        """Return the columns that serve as covariates, of all responses or of one of these."""
        mentions = Mentions(self._scope.frame.columns)
        for code in self._own:
            mentions.add(code, responses)
        shared = (name for e in (*self._shared, *self._partial) for name in e.columns)
        return mentions.values.union(mentions.factors, shared)

    def candidate_groups(self, keep: Bools, responses: pd.Index) -> dict[str, Ints]:
        """Code the data's columns that may name sets of the rows `keep`."""
        return candidate_groups(self._scope.frame, self.rows.positions[keep], responses)

    def incomplete(self) -> list[str]:
        """Name the shared factors that have missing values."""
        every = np.ones(len(self.rows.positions), dtype=bool)
        return [e.code for e in self._shared if not evaluate_factors([e], every)[1].all()]

    def build(self, keep: Bools, responses: pd.Index, status: Ints) -> tuple[Design | None, Bools]:
        """Return the design on the complete rows within `keep`, and those rows.

        A response that lacks a covariate of its own is marked in `status`.
        """
        shared, keep = evaluate_factors(self._shared, keep)
        if not keep.any():
            return None, keep
        for code, value in _variables(shared):
            if not isinstance(value, Factor):
                _check_finite(code, value, self.rows.labels[keep])
        self._check_levels(shared)
        gaps = {}
        for expression in self._partial:
            values, used = self._evaluate([expression], keep)
            shared, gaps[expression.code] = shared | values, ~used
        parts: list[OwnTerms | None] = [OwnTerms(self._right.terms, {})]
        usable = None
        if self._own or any(set(s.terms) != set(self._right.terms) for s in self._sides):
            parts, usable = self._own_parts(keep, responses, status, gaps)
        recipe = Recipe(self._right, shared, gaps, parts, usable, int(keep.sum()))
        return recipe.build(recipe.absorbable()), keep

    def _own_parts(
        self, keep: Bools, responses: pd.Index, status: Ints, gaps: dict[str, Bools]
    ) -> tuple[list[OwnTerms | None], Bools]:
        parts: list[OwnTerms | None] = []
        usable, lacking = np.zeros((len(responses), keep.sum()), dtype=bool), []
        for j, response in enumerate(responses):
            origin = self.origins.get(response) or Origin(0, (response,))
            side = self._sides[origin.formula]
            codes = side.codes()
            values: dict[str, Value] = {}
            try:
                expressions = [self._bind(code, origin) for code in self._own if code in codes]
            except UnknownNameError as error:
                lacking.append((response, error))
                status[j] = Status.NO_COVARIATE
            else:
                values, usable[j] = self._evaluate(expressions, keep, response)
                for code in gaps.keys() & codes:
                    usable[j] &= ~gaps[code]
            parts.append(OwnTerms(side.terms, values) if usable[j].any() else None)
        if len(lacking) == len(responses):
            raise lacking[0][1]
        if not usable.any():
            raise ValueError(f"{name_some([*self._own, *gaps])} is missing in every row")
        if lacking:
            self.remarks.say(
                "own-covariate", f"For the response {lacking[0][0]!r}, {lacking[0][1]}"
            )
        return parts, usable

    def _bind(self, code: str, origin: Origin) -> Expression:
        for name in origin.names[:-1]:
            with suppress(UnknownNameError):
                return Expression(code, self._scope, name)
        return Expression(code, self._scope, origin.names[-1])

    def _evaluate(
        self, expressions: list[Expression], keep: Bools, response: Any = None
    ) -> tuple[dict[str, Value], Bools]:
        """Evaluate factors that only some responses have, and mark where within `keep` they do."""
        if not expressions:
            return {}, keep[keep]
        values, kept = evaluate_factors(expressions, keep)
        self._check_levels(values, response)
        return {code: widen(value, kept[keep]) for code, value in values.items()}, kept[keep]

    def _check_levels(self, values: dict[str, Value], response: Any = None) -> None:
        for code, value in _variables(values):
            if isinstance(value, Factor):
                title = repr(code.replace("{y}", str(response)))
                self.remarks.check_levels(title, value.levels, value.codes)

    def _check_exogenous(self, compiled: dict[str, Expression]) -> None:
        """Refuse a term made from the endogenous column, which is then endogenous too."""
        if (endogenous := self._right.endogenous) is None:
            return

        def columns(term: tuple[str, ...]) -> set[Any]:
            return {name for code in term if code in compiled for name in compiled[code].columns}

        others = [term for term in self._right.terms if term != endogenous]
        for term in (*others, *self._right.instruments):
            if columns(endogenous) and columns(endogenous) <= columns(term):
                raise ValueError(
                    f"{':'.join(term)!r} is made from the endogenous {':'.join(endogenous)!r}, and "
                    "only one endogenous column can be instrumented"
                )


class ArrayExog:
    """A design matrix that the user made. No intercept is added."""

    def __init__(self, exog: Any) -> None:
        frame = as_frame(exog)
        self.remarks = Remarks()
        self.variable_labels, self.value_labels = variable_labels(exog), value_labels(exog)
        self.origins: dict[Any, Origin] = {}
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
            self._names = info.column_names if info else default_names(self._columns)
        if not self._names:
            raise ValueError("exog has no columns")
        self._terms = {name: [j] for j, name in enumerate(self._names)}
        if info is not None and info.column_names == self._names:
            spans = info.term_name_slices.items()
            self._terms = {term: list(range(span.start, span.stop)) for term, span in spans}

    def align(self, rows: Rows, freq_weights: Any = None) -> None:
        """Keep the chosen rows, each as often as it counts."""
        repeat_rows(rows, freq_weights, self.remarks)
        self.rows = rows
        self._columns = self._columns[:, rows.positions]

    def columns_used(self, responses: list[Any]) -> set[Any]:
        """Return the names of the covariates."""
        return set(self._names)

    def candidate_groups(self, keep: Bools, responses: pd.Index) -> dict[str, Ints]:
        """Return nothing, as there are no other columns."""
        return {}

    def incomplete(self) -> list[Any]:
        """Name the columns that have missing values."""
        return [self._names[j] for j in np.flatnonzero(np.isnan(self._columns).any(axis=1))]

    def build(self, keep: Bools, responses: pd.Index, status: Ints) -> tuple[Design | None, Bools]:
        """Return the design on the complete rows within `keep`, and those rows."""
        keep = keep & ~np.isnan(self._columns).any(axis=0)
        columns = np.ascontiguousarray(self._columns[:, keep])
        for name, column in zip(self._names, columns, strict=True):
            _check_finite(name, column, self.rows.labels[keep])
        return (Design(self._names, self._terms, columns[None]) if keep.any() else None), keep


def _variables(values: dict[str, Value]) -> list[tuple[str, Factor | Floats]]:
    return [pair for code, value in values.items() for pair in plain_values(code, value).items()]


def default_names(columns: Floats) -> list[str]:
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
        raise ValueError(f"covariate {name!r} is infinite in row {name_some(labels[bad].unique())}")
