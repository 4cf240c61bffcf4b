"""Evaluate a formula's expressions on chosen rows of the data."""

from __future__ import annotations

import ast
import builtins
import inspect
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from sm_fdx._base.checks import suggest
from sm_fdx._base.typing import Bools
from sm_fdx._study.frames import is_pandas, plain
from sm_fdx._study.rows import Rows
from sm_fdx._study.syntax import OWN

_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_FALLBACK = {**vars(builtins), "np": np, "pd": pd, **_PATSY}
# An expression with one of these deals with missing values by itself.
_MINDS_MISSING = {"fillna", "isna", "isnan", "isnull", "nan_to_num", "notna", "notnull"}


@dataclass(frozen=True)
class Declared:
    """What ``C()`` returns: values declared to be a factor."""

    data: Any
    contrast: Any = None
    levels: Any = None


def capture(eval_env: Any, depth: int) -> Mapping[str, Any]:
    """Return the variables that a formula sees; 0 is the caller `depth` frames up."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if eval_env is not None and not isinstance(eval_env, Integral):
        raise TypeError(f"eval_env must be an integer, a dict or an EvalEnvironment: {eval_env!r}")
    if eval_env == -1:
        return {}
    # statsmodels counts from its own frame, so there 1 is the caller; in patsy 0 is. Both work.
    frames, frame = [], inspect.currentframe()
    for level in range(depth + 2 + int(eval_env or 0)):
        if frame is not None and level > depth and level >= depth + int(eval_env or 0):
            frames += [frame.f_locals, frame.f_globals]
        frame = frame and frame.f_back
    return {name: value for names in reversed(frames) for name, value in dict(names).items()}


class Scope:
    """The data's chosen rows, and the caller's variables."""

    def __init__(self, frame: pd.DataFrame, rows: Rows, variables: Mapping[str, Any]) -> None:
        self.frame = frame
        self.rows = rows
        self._variables = variables

    def column(self, name: Any) -> pd.Series:
        """Return one whole column of the data."""
        found = self.frame[name]
        if isinstance(found, pd.DataFrame):
            raise ValueError(f"the data have duplicate columns named {name!r}")
        return found

    def compile(self, code: str, response: Any = None) -> Expression:
        """Bind the names in `code`, with ``{y}`` standing for `response`."""
        try:
            tree = ast.parse(code.replace("{y}", OWN).strip(), mode="eval")
        except SyntaxError:
            raise ValueError(
                f"{code!r} is neither a column nor a Python expression."
                f'{suggest(code, self.frame.columns)} Write an unusual name as Q("left insula")'
            ) from None
        return Expression(code, tree, self, response)

    def function(self, name: str) -> Any:
        """Look up a name that is called. No column or variable hides patsy's functions."""
        if name == "C":
            return Declared
        found = self._variables.get(name)
        return found if callable(found) and name != "I" else self.variable(name, _FALLBACK)

    def value(self, name: Any, *, dotted: bool = False) -> tuple[Any, bool]:
        """Look up any other name, and tell whether it has one entry per chosen row."""
        module = dotted and isinstance(self._variables.get(name, _FALLBACK.get(name)), ModuleType)
        if name in self.frame.columns and not module:
            found = self.column(name)
        else:
            found = self.variable(name, self._variables, _FALLBACK)
            listed = isinstance(found, list | pd.Categorical) and len(found) == len(self.frame)
            found = pd.Series(found, index=self.frame.index) if listed else found
            by_row = is_pandas(found) or isinstance(found, np.ndarray)
            if not by_row or found.shape[:1] != (len(self.frame),):
                return found, False
        where = self.rows.locate(found, f"the variable {name!r}")
        if is_pandas(found):
            return found.iloc[where].reset_index(drop=True), True
        return (pd.Series(found[where]) if found.ndim == 1 else found[where]), True

    def variable(self, name: Any, *namespaces: Mapping[str, Any]) -> Any:
        """Return `name` from the first namespace that has it."""
        for namespace in namespaces:
            if name in namespace:
                return namespace[name]
        raise ValueError(
            f"{name!r} is not a column of the data.{suggest(name, self.frame.columns)}"
        )


class Expression(ast.NodeTransformer):
    """A piece of Python from a formula, with every outside name bound.

    Attributes
    ----------
    columns : list
        The names of the per-row inputs.
    """

    def __init__(self, code: str, tree: ast.Expression, scope: Scope, response: Any) -> None:
        self.code = code
        self.columns: list[Any] = []
        self._scope, self._response = scope, str(response)
        self._constants: dict[str, Any] = {}
        self._inputs: dict[str, Any] = {}
        self._learned: list[ast.expr] = []
        # Python respells some characters in names, such as the micro sign.
        words = re.findall(r"\w+", code.replace("{y}", OWN))
        self._spelling = {unicodedata.normalize("NFKC", word): word for word in words}
        nodes = list(ast.walk(tree))
        self._local = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store
        }
        self._minds_missing = not _MINDS_MISSING.isdisjoint(words)
        self._tree = self.visit(tree).body

    def complete(self, keep: Bools) -> Bools:
        """Narrow `keep` to the rows on which the expression can be evaluated."""
        if not self._minds_missing:
            for value in self._inputs.values():
                if not isinstance(value, pd.DataFrame):
                    keep = keep & ~missing_rows(value)
        # A transform such as standardize() would spread one NaN of its argument to every row.
        for argument in self._learned:
            if keep.any():
                keep = keep.copy()
                keep[keep] = ~missing_rows(self._run(argument, keep))
        return keep

    def evaluate(self, keep: Bools) -> Any:
        """Return the value on the rows `keep`."""
        found = self._run(self._tree, keep)
        data = found.data if isinstance(found, Declared) else found
        if np.shape(data)[:1] != (keep.sum(),):
            raise ValueError(
                f"{self.code!r} must give one value for each row of the data, "
                f"and gave {type(data).__name__} of shape {np.shape(data)}"
            )
        return found

    def _run(self, node: ast.expr, keep: Bools) -> Any:
        names = dict(self._constants)
        for name, value in self._inputs.items():
            value = value[keep]
            if is_pandas(value):
                value = value.reset_index(drop=True)
            if isinstance(value, pd.Series) and not value.hasnans:
                value = plain(value)
            names[name] = value
        program = compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")
        try:
            with np.errstate(all="ignore"):
                return eval(program, names)
        except Exception as error:
            raise ValueError(
                f"cannot evaluate {self.code!r}: {type(error).__name__}: {error}"
            ) from error

    def _bind(self, value: Any, by_row: bool = False, name: Any = None) -> ast.Name:
        alias = f"_bound_{len(self._constants) + len(self._inputs)}"
        (self._inputs if by_row else self._constants)[alias] = value
        if by_row:
            self.columns.append(name)
        return ast.Name(alias, ast.Load())

    def _lookup(self, node: ast.Name, *, dotted: bool = False) -> ast.Name:
        if node.id in self._local:
            return node
        name = self._spelling.get(node.id, node.id).replace(OWN, self._response)
        return self._bind(*self._scope.value(name, dotted=dotted), name)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        """Bind a column or variable."""
        return self._lookup(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """Bind a column such as Sepal.Length, and let ``np.log`` work beside a column named np."""
        dotted = ast.unparse(node).replace(OWN, self._response)
        if dotted in self._scope.frame.columns:
            return self._bind(*self._scope.value(dotted), dotted)
        if not isinstance(node.value, ast.Name):
            return self.generic_visit(node)
        return ast.Attribute(self._lookup(node.value, dotted=True), node.attr, node.ctx)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        """Put the response's name into strings."""
        text = isinstance(node.value, str)
        return ast.Constant(str(node.value).replace(OWN, self._response)) if text else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Bind a function, or the column that ``Q()`` names."""
        if not isinstance(node.func, ast.Name) or node.func.id in self._local:
            return self.generic_visit(node)
        arguments = [self.visit(argument) for argument in node.args]
        if node.func.id == "Q" and len(arguments) == 1:
            name = self._run(arguments[0], np.ones(len(self._scope.rows.positions), dtype=bool))
            return self._bind(*self._scope.value(name), name)
        function = self._scope.function(node.func.id)
        if hasattr(function, "__patsy_stateful_transform__"):
            self._learned += arguments[:1]
        return ast.Call(self._bind(function), arguments, [self.visit(k) for k in node.keywords])


def missing_rows(value: Any) -> Bools:
    """Mark the rows of a value that hold a missing entry."""
    value = value.data if isinstance(value, Declared) else value
    missing = np.asarray(pd.isna(value))
    return np.asarray(missing.any(axis=tuple(range(1, missing.ndim))))
