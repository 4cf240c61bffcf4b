"""Expand patsy's operators into terms, within limits."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from typing import Any

import patsy
from patsy.desc import Evaluator
from patsy.parse_formula import parse_formula

#: Stands for ``{y}`` while patsy and Python parse the code.
OWN = "__response__"
#: Enough for eleven crossed factors, which have 2,047 terms and are absorbed as their cells.
MOST_TERMS = 2_100

#: The code of each of a term's factors; () is the intercept.
Term = tuple[str, ...]


class _Expander(Evaluator):
    """Works from the leaves up: patsy's recursion overflows on a sum of 500 terms."""

    def __init__(self) -> None:
        super().__init__()
        self._done: dict[int, Any] = {}

    def expand(self, root: Any) -> patsy.ModelDesc:
        operators, waiting = [], list(root.args)
        while waiting:
            if (node := waiting.pop()).args:
                operators.append(node)
                waiting += node.args
        for node in reversed(operators):
            self._check_product(node)
            expanded = self._done[id(node)] = super().eval(node)
            _check_count(len(expanded.terms))
            for argument in node.args:
                self._done.pop(id(argument), None)
        return super().eval(root, require_evalexpr=False)

    def eval(self, tree: Any, require_evalexpr: bool = True) -> Any:
        return self._done.get(id(tree)) or super().eval(tree, require_evalexpr)

    def _check_product(self, node: Any) -> None:
        """Refuse a product before it is multiplied out. Repeats may cancel, hence the slack."""
        sizes = [len(self._done[id(a)].terms) if a.args else 1 for a in node.args]
        count = math.prod(sizes) if node.type in ("*", ":") else 0
        if node.type == "**" and str(power := node.args[1].token.extra).isdigit():
            count = sum(math.comb(sizes[0], k + 1) for k in range(min(int(power), sizes[0])))
        if count > 4 * MOST_TERMS:
            _check_count(count)


def _check_count(count: int) -> None:
    if count > MOST_TERMS:
        raise ValueError(
            f"the formula expands to more than {MOST_TERMS:,} terms, which is the limit. Each '*' "
            "doubles them; for interactions of two at a time write (a + b + c)**2"
        )


def expand(text: str, columns: Collection[Any]) -> list[Term]:
    """Return the terms of one part of a formula's right side."""
    try:
        model = _Expander().expand(parse_formula("~ " + text.replace("{y}", OWN)))
    except (patsy.PatsyError, SyntaxError) as error:
        for name in (part.strip() for part in re.split(r"[+*:]", text)):
            if name in columns and not name.isidentifier():
                raise ValueError(
                    f"in a formula, write the column {name!r} as Q({name!r})"
                ) from None
        reason = getattr(error, "message", None) or getattr(error, "msg", error)
        reason = "write a * b for Stata's a##b, and a:b for a#b" if "#" in text else reason
        raise ValueError(f"cannot read the formula's right side {text!r}: {reason}") from None
    except RecursionError:
        raise ValueError(
            "one of the formula's terms is too long to read: make it a column"
        ) from None
    return [tuple(f.code.replace(OWN, "{y}") for f in term.factors) for term in model.rhs_termlist]
