"""What ``|``, ``&`` and ``^`` mean within a term: logic or cells, and bits only if asked for."""

from __future__ import annotations

import ast
import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._study.data.frames import cells, is_boolean
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.formula.declaring import Declared
from sm_fdx._study.formula.syntax import random_effect_advice

_SIGNS: dict[type, str] = {ast.BitOr: "|", ast.BitAnd: "&", ast.BitXor: "^"}
_APPLY = {"|": operator.or_, "&": operator.and_, "^": operator.xor}
_ADVICE = {
    "|": "Absorbed factors go after one bar outside all brackets, as in 'y ~ x | firm'. For a "
    f"random effect, {random_effect_advice()}",
    "&": "Put brackets round each comparison, as in I((a > 0) & (b > 0))",
    "^": "A power is written I(x**2)",
}


def bit_sign(node: ast.AST) -> str | None:
    """Return the sign of a node that is a bit operation."""
    return _SIGNS.get(type(node.op)) if isinstance(node, ast.BinOp) else None


@dataclass(frozen=True)
class BitOperator:
    """One use of a sign in `code`. It may form the `whole` factor, or be `shielded` by ``I()``."""

    sign: str
    code: str
    whole: bool
    shielded: bool
    remarks: Remarks

    def __call__(self, left: Any, right: Any) -> Any:
        """Apply the sign."""
        sides = [side.data if isinstance(side, Declared) else side for side in (left, right)]
        if all(map(is_boolean, sides)):
            return _APPLY[self.sign](*sides)
        constant = any(np.ndim(side) == 0 for side in sides)
        if self.sign == "^" and self.whole and not constant and not any(map(_is_measured, sides)):
            return cells([pd.Series(side) for side in sides])
        binary = not constant and all(pd.Series(np.ravel(s)).isin((0, 1)).all() for s in sides)
        advice = _ADVICE[self.sign]
        if (self.whole and not binary) or any(np.asarray(s).dtype.kind == "f" for s in sides):
            raise ValueError(
                f"'{self.sign}' would be a bit operation here. {advice}; bit operations on "
                "integers go inside I()"
            )
        if binary and not self.shielded:
            word = {"|": "or", "&": "and", "^": "exclusive or"}[self.sign]
            self.remarks.say(
                "formula-reading",
                f"In {self.code!r}, '{self.sign}' is the {word} of two 0/1 columns.",
            )
        # Whoever comes from R writes I(x^2) for a square.
        elif not self.shielded or (self.sign == "^" and np.ndim(right) == 0):
            self.remarks.say(
                "bit-operation", f"In {self.code!r}, '{self.sign}' is a bit operation. {advice}."
            )
        return _APPLY[self.sign](*sides)


def _is_measured(values: Any) -> bool:
    array = np.asarray(values)
    return array.ndim != 1 or (array.dtype.kind == "f" and bool((array % 1 > 0).any()))
