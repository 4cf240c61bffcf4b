"""Find the columns that formulas and options use, from the columns' names alone."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from sm_fdx._study.formula.binding import Binder
from sm_fdx._study.formula.declaring import DECLARING
from sm_fdx._study.formula.neighbours import names_other_rows
from sm_fdx._study.formula.operators import bit_sign
from sm_fdx._study.formula.scope import FALLBACK
from sm_fdx._study.formula.syntax import (
    listed_formulas,
    listed_labels,
    parse_right,
    split_formula,
)


class _Names(Binder):
    """Lists the names in some code, and which of its uses make `factors` of them."""

    def __init__(self, code: str, columns: Collection[Any], response: Any = None) -> None:
        self.names: dict[str, Any] = {}
        self._columns = columns
        super().__init__(code, columns, response)

    def value(self, name: Any, *, dotted: bool = False) -> ast.Name:
        alias = f"_bound_{len(self.names)}"
        if name not in FALLBACK or (
            name in self._columns and not (dotted and name in ("np", "pd"))
        ):
            self.names[alias] = name
            return ast.Name(alias, ast.Load())
        return ast.Name(str(name), ast.Load())

    def function(self, name: str) -> ast.Name:
        return ast.Name(name, ast.Load())

    def quoted(self, node: ast.expr) -> Any:
        if self.names.keys() & {n.id for n in ast.walk(node) if isinstance(n, ast.Name)}:
            return ast.unparse(node)
        return eval(ast.unparse(node), dict(FALLBACK))

    def factors(self, whole: bool) -> set[str]:
        """Return the aliases that ``C()``, ``i()`` or ``^`` make factors; if `whole`, any."""
        aliases = _operands(self.tree) if whole or bit_sign(self.tree) == "^" else set()
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in DECLARING:
                aliases = aliases.union(*map(_operands, node.args[:1]))
        return aliases

    def compared_with_text(self) -> set[str]:
        """Return the aliases that are tested for being equal to a quoted word, or among some."""
        aliases: set[str] = set()
        for node in ast.walk(self.tree):
            sides = []
            if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
                sides = [node.left, *node.comparators]
            elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "isin":
                sides = [getattr(node.func, "value", node), *node.args]
                sides += [item for side in sides for item in getattr(side, "elts", ())]
            if any(isinstance(x, ast.Constant) and isinstance(x.value, str) for x in sides):
                aliases = aliases.union(*map(_operands, sides))
        return aliases


def _operands(node: Any) -> set[str]:
    if bit_sign(node) == "^":
        return _operands(node.left) | _operands(node.right)
    return {node.id} if isinstance(node, ast.Name) else set()


@dataclass
class Mentions:
    """Which of the `columns` some code uses. It errs towards too many, never too few.

    Attributes
    ----------
    outcomes, values, factors : set
        The columns used on a left side, as they are, and as labels. One may be in several.
    computed, worded : set
        The `values` that are part of a calculation, and those that are compared with text.
    unknown : list
        The names that are not columns.
    other_rows : bool
        Whether something looks at other rows, so that none may be dropped beforehand.
    """

    columns: Collection[Any]
    outcomes: set[Any] = field(default_factory=set)
    values: set[Any] = field(default_factory=set)
    factors: set[Any] = field(default_factory=set)
    computed: set[Any] = field(default_factory=set)
    worded: set[Any] = field(default_factory=set)
    unknown: list[Any] = field(default_factory=list)
    other_rows: bool = False

    def add_formula(self, formula: Any, responses: Sequence[Any] = ()) -> None:
        """Note the columns of one formula or several. One with no left side has `responses`."""
        for left, right in map(split_formula, listed_formulas(formula)):
            side_responses = list(responses) if not left else []
            for part in left:
                side = Mentions(self.columns)
                side.add(part)
                self.outcomes |= side.values | side.factors
                self.worded |= side.worded
                self.unknown += side.unknown
                self.other_rows |= side.other_rows
                side_responses += [
                    response_name(part),
                    *(side.values if len(side.values) == 1 else ()),
                ]
            # Only the columns' types can tell whether a bar means "or".
            try:
                parsed = parse_right(right, self.columns, lambda before, after: False)
            except ValueError as error:
                try:
                    parsed = parse_right(right, self.columns, lambda before, after: True)
                except ValueError:
                    raise error from None
            for code in parsed.codes():
                self._add_code(code, side_responses, factor=False)

    def add(self, code: str, responses: Sequence[Any] = (), *, factor: bool = False) -> None:
        """Note the columns in an option, which with `factor` gives labels such as `groups`."""
        for part in listed_labels(code, self.columns)[0] if factor else [code]:
            if part in self.columns:
                (self.factors if factor else self.values).add(part)
            else:
                self._add_code(part, responses, factor)

    def _add_code(self, code: str, responses: Sequence[Any], factor: bool) -> None:
        unknown = []
        for response in dict.fromkeys(responses) if "{y}" in code else [None]:
            parsed = _Names(code, self.columns, response)
            factors, alone = parsed.factors(factor), parsed.factors(True)
            worded = parsed.compared_with_text()
            self.other_rows |= names_other_rows(parsed.tree)
            unknown.append([name for name in parsed.names.values() if name not in self.columns])
            for alias, name in parsed.names.items():
                if name in self.columns:
                    (self.factors if alias in factors else self.values).add(name)
                    if alias not in alone:
                        (self.worded if alias in worded else self.computed).add(name)
        # A response that lacks its own covariate gets a status, unless all do.
        if unknown and all(unknown):
            self.unknown += unknown[0]


def response_name(part: str) -> Any:
    """Return the name of one part of a left side: itself, or what its ``Q()`` holds."""
    if quoted := re.fullmatch(r"Q\((.*)\)", part):
        with suppress(ValueError, SyntaxError):
            return ast.literal_eval(quoted[1].strip())
    return part


def response_names(formula: Any) -> list[Any]:
    """List the responses on the left side of a formula, or of several."""
    lefts = (split_formula(text)[0] for text in listed_formulas(formula))
    return list(dict.fromkeys(response_name(part) for left in lefts for part in left))
