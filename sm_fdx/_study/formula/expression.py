"""Evaluate a piece of Python from a formula on chosen rows of the data."""

from __future__ import annotations

import ast
from dataclasses import replace
from functools import cached_property, partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.typing import Bools, Ints
from sm_fdx._study.data.frames import is_boolean, plain, take_rows
from sm_fdx._study.formula.binding import Binder, names_in
from sm_fdx._study.formula.declaring import Declared, declares
from sm_fdx._study.formula.neighbours import (
    depends_on_order,
    has_rows,
    in_order,
    names_other_rows,
    restore_order,
)
from sm_fdx._study.formula.operators import BitOperator, bit_sign
from sm_fdx._study.formula.scope import FALLBACK, Scope, missing_rows

# An expression with one of these deals with missing values by itself.
_HANDLES_MISSING = {"fillna", "isna", "isnan", "isnull", "nan_to_num", "notna", "notnull"}


class Expression(Binder):
    """Code with every outside name bound.

    Its parts see different rows. A lag or the like sees all rows of the data. One of patsy's
    stateful transforms sees the analysed rows. The rest sees the chosen rows that have its inputs.

    Attributes
    ----------
    columns : list
        The names of the per-row inputs.
    """

    def __init__(self, code: str, scope: Scope, response: Any = None) -> None:
        self.columns: list[Any] = []
        self._scope = scope
        self._constants: dict[str, Any] = {}
        self._inputs: dict[str, Any] = {}
        super().__init__(code, scope.frame.columns, response)
        self._handles_missing = not _HANDLES_MISSING.isdisjoint(self.words)
        self._every = np.arange(len(scope.frame))
        self._check_comparisons()
        if any(map(bit_sign, ast.walk(self.tree))):
            self.tree = self._guard(self.tree, whole=True, shielded=False)
        self.tree = self._precompute_lags(self.tree, chained=False)
        calls = (node for node in ast.walk(self.tree) if isinstance(node, ast.Call))
        self._stateful_args = [
            arg for call in calls if self._is_stateful(call) for arg in call.args[:1]
        ]

    def value(self, name: Any, *, dotted: bool = False) -> ast.Name:
        """Bind a column or variable."""
        bound, by_row = self._scope.value(name, dotted=dotted)
        if by_row:
            self.columns.append(name)
        return self._bind(bound, by_row)

    def function(self, name: str) -> ast.Name:
        """Bind a function."""
        return self._bind(self._scope.function(name))

    def quoted(self, node: ast.expr) -> Any:
        """Evaluate the argument of ``Q()``."""
        return self._run(node, self._scope.rows.positions)

    def complete(self, keep: Bools) -> Bools:
        """Narrow `keep` to the rows on which the expression can be evaluated."""
        positions = self._scope.rows.positions
        if not self._handles_missing:
            keep = keep & ~self._gaps(self.tree)[positions]
        # A transform such as standardize() would spread one NaN of its argument to every row.
        for argument in reversed(self._stateful_args):
            if keep.any():
                keep = keep.copy()
                keep[keep] = ~missing_rows(self._run(argument, positions[keep]))
        return keep

    def evaluate(self, keep: Bools) -> Any:
        """Return the value on the rows `keep`, which `complete` has narrowed."""
        if self._stateful_args or self._widest is None:
            return self._on(keep)
        rows, values = self._widest
        if isinstance(values, Declared):
            return replace(values, data=take_rows(values.data, keep[rows]))
        return take_rows(values, keep[rows])

    def evaluate_all(self) -> tuple[Bools, Any]:
        """Return the chosen rows that have a value, and those values."""
        keep = self.complete(np.ones(len(self._scope.rows.positions), dtype=bool))
        return keep, self._on(keep) if keep.any() else np.empty(0)

    @cached_property
    def _widest(self) -> tuple[Bools, Any] | None:
        """The value before other columns' gaps drop rows, unless those very rows make it fail."""
        try:
            return self.evaluate_all()
        except ValueError:
            return None

    def _on(self, keep: Bools) -> Any:
        values = self._run(self.tree, self._scope.rows.positions[keep])
        data = values.data if isinstance(values, Declared) else values
        if np.shape(data)[:1] != (keep.sum(),):
            raise ValueError(
                f"{self.code!r} must give one value for each row of the data, "
                f"and gave {type(data).__name__} of shape {np.shape(data)}"
            )
        return values

    def _run(self, node: ast.expr, rows: Ints) -> Any:
        names = dict(self._constants)
        for name in self._inputs.keys() & names_in(node):
            value = take_rows(self._inputs[name], rows)
            names[name] = _plain(value) if isinstance(value, pd.Series) else value
        program = compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")
        try:
            with np.errstate(all="ignore"):
                return eval(program, names)
        except Exception as error:
            raise ValueError(
                f"cannot evaluate {self.code!r}: {type(error).__name__}: {error}"
            ) from error

    def _bind(self, value: Any, by_row: bool = False) -> ast.Name:
        alias = f"_bound_{len(self._constants) + len(self._inputs)}"
        (self._inputs if by_row else self._constants)[alias] = value
        return ast.Name(alias, ast.Load())

    def _gaps(self, node: ast.AST) -> Bools:
        """Mark the rows of the data that lack one of a node's inputs."""
        gaps = np.zeros(len(self._every), dtype=bool)
        for name in self._inputs.keys() & names_in(node):
            if not isinstance(self._inputs[name], pd.DataFrame):
                gaps |= missing_rows(self._inputs[name])
        return gaps

    def _called(self, node: ast.AST) -> Any:
        """Return the function that a node calls, if it is bound or belongs to a module."""
        func = node.func if isinstance(node, ast.Call) else None
        if isinstance(func, ast.Attribute) and isinstance(self._constant(func.value), ModuleType):
            return getattr(self._constant(func.value), func.attr, None)
        return self._constant(func)

    def _constant(self, node: ast.AST | None) -> Any:
        return self._constants.get(node.id) if isinstance(node, ast.Name) else None

    def _is_stateful(self, node: ast.AST) -> bool:
        return hasattr(self._called(node), "__patsy_stateful_transform__")

    def _check_comparisons(self) -> None:
        """Look for typos in a text column that is compared, and so never becomes a factor."""
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Compare) and isinstance(node.left, ast.Name):
                column = self._inputs.get(node.left.id)
                if isinstance(column, pd.Series) and column.dtype.kind in "OU":
                    codes, levels = pd.factorize(column.iloc[self._scope.rows.positions])
                    self._scope.remarks.check_levels(repr(column.name), list(levels), codes)

    def _guard(self, node: Any, *, whole: bool, shielded: bool) -> Any:
        """Route each bit operation through `BitOperator`."""
        sign, called = bit_sign(node), self._called(node)
        passes = sign == "^" or declares(called)
        inner = partial(
            self._guard, whole=whole and passes, shielded=shielded or called is FALLBACK["I"]
        )
        node = _map_children(node, inner)
        if sign is None:
            return node
        guard = BitOperator(sign, self.code, whole, shielded, self._scope.remarks)
        return ast.Call(self._bind(guard), [node.left, node.right], [])

    def _precompute_lags(self, node: Any, *, chained: bool) -> Any:
        """Compute on all rows the parts that look at other rows, and make them inputs."""
        if isinstance(node, ast.Lambda | ast.Name) or not self._inputs.keys() & names_in(node):
            return node
        if not isinstance(node, ast.ListComp | ast.GeneratorExp):
            follows = isinstance(node, ast.Attribute | ast.Subscript)
            node = _map_children(node, partial(self._precompute_lags, chained=follows))
        called = self._called(node)
        by_row = isinstance(called, np.ufunc | BitOperator) or called is FALLBACK["I"]
        if not isinstance(node, ast.Call | ast.Subscript | ast.ListComp) or by_row:
            return node
        if declares(called) or self._is_stateful(node):
            return node
        known = names_other_rows(node)
        if any(map(self._is_stateful, ast.walk(node))):
            if known:
                raise ValueError(
                    f"{self.code!r} looks at other rows of a transform that sees only the analysed "
                    "ones: put the lag inside, as in standardize(x.shift(1))"
                )
            return node
        try:
            rows = np.flatnonzero(~self._gaps(node))
            if not known and not depends_on_order(partial(self._run, node), rows):
                return node
            values = self._run(self._keep_gaps(node), self._every)
        except ValueError:
            # A fault that matters comes up again when the whole is evaluated.
            return node
        if not has_rows(values, len(self._every)) or (chained and not in_order(values)):
            return node
        values = restore_order(values)
        if not known and len(rows) < len(self._every):
            # Code that cannot bear gaps gives nothing at all, or numbers them as pd.factorize does.
            if missing_rows(values).all():
                return node
            if values.ndim == 1 and values.dtype.kind in "iub":
                values = values.convert_dtypes().mask(self._gaps(node))
        self._scope.remarks.say(
            "formula-reading",
            f"{self.code!r} looks at other rows. It was computed on all rows of the data, in "
            "their order, before any were left out.",
        )
        return self._bind(values, True)

    def _keep_gaps(self, node: Any) -> Any:
        """Make a comparison with a missing value missing, where Python would call it false."""
        if isinstance(node, ast.Compare):
            gaps = self._gaps(node)
            if gaps.any() and not self._handles_missing and self.local.isdisjoint(names_in(node)):
                values = self._run(node, self._every)
                if has_rows(values, len(gaps)) and np.ndim(values) == 1 and is_boolean(values):
                    return self._bind(pd.Series(values, dtype="boolean").mask(gaps), True)
            return node
        return _map_children(node, self._keep_gaps)


def _map_children(node: Any, change: Any) -> Any:
    """Return a copy of a node with `change` applied to each child."""
    fields = {}
    for name, value in ast.iter_fields(node):
        if isinstance(value, list):
            fields[name] = [change(item) if isinstance(item, ast.AST) else item for item in value]
        else:
            fields[name] = change(value) if isinstance(value, ast.AST) else value
    return type(node)(**fields)


def _plain(column: pd.Series) -> pd.Series:
    """Give a column numpy's types, as far as its gaps allow."""
    if not column.hasnans:
        return plain(column)
    if column.dtype == object and plain(column.dropna()).dtype.kind in "fi":
        return pd.to_numeric(column.where(column.notna(), np.nan)).astype(float)
    return column
