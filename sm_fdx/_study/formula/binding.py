"""Which names a piece of a formula takes from outside."""

from __future__ import annotations

import ast
import re
import unicodedata
from collections.abc import Collection
from typing import Any

from sm_fdx._base.checks import suggest
from sm_fdx._study.formula.expansion import OWN


class Binder(ast.NodeTransformer):
    """Replaces each outside name in `code` by an alias, with ``{y}`` standing for `response`.

    Subclasses say what a name stands for.
    """

    def __init__(self, code: str, columns: Collection[Any], response: Any = None) -> None:
        self.code = code
        self._known, self._response = columns, str(response)
        text = code.replace("{y}", OWN).strip()
        self.words = re.findall(r"\w+", text)
        # Python respells some characters in names, such as the micro sign.
        self._spelling = {unicodedata.normalize("NFKC", word): word for word in self.words}
        try:
            tree = ast.parse(text, mode="eval")
            self.local = {
                node.arg if isinstance(node, ast.arg) else node.id
                for node in ast.walk(tree)
                if isinstance(node, ast.arg)
                or (isinstance(node, ast.Name) and type(node.ctx) is ast.Store)
            }
            self.tree: ast.expr = self.visit(tree).body
        except SyntaxError:
            raise ValueError(
                f"{code!r} is neither a column nor a Python expression."
                f'{suggest(code, columns)} Write an unusual name as Q("left insula")'
            ) from None
        except RecursionError:
            raise ValueError(
                f"{code[:40]!r}... has too many terms to evaluate: make it a column"
            ) from None

    def value(self, name: Any, *, dotted: bool = False) -> ast.Name:
        """Return the alias of a column or variable, which is `dotted` if an attribute follows."""
        raise NotImplementedError

    def function(self, name: str) -> ast.Name:
        """Return the alias of a name that is called."""
        raise NotImplementedError

    def quoted(self, node: ast.expr) -> Any:
        """Return the name that the argument of ``Q()`` gives."""
        raise NotImplementedError

    def _lookup(self, node: ast.Name, *, dotted: bool = False) -> ast.Name:
        if node.id in self.local:
            return node
        name = self._spelling.get(node.id, node.id).replace(OWN, self._response)
        return self.value(name, dotted=dotted)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        """Bind a column or variable."""
        return self._lookup(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """Bind a column such as Sepal.Length, and let ``np.log`` work beside a column named np."""
        dotted = ast.unparse(node).replace(OWN, self._response)
        if dotted in self._known:
            return self.value(dotted)
        if not isinstance(node.value, ast.Name):
            return self.generic_visit(node)
        return ast.Attribute(self._lookup(node.value, dotted=True), node.attr, node.ctx)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        """Put the response's name into strings."""
        text = isinstance(node.value, str)
        return ast.Constant(str(node.value).replace(OWN, self._response)) if text else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Bind a function, or the column that ``Q()`` names."""
        if not isinstance(node.func, ast.Name) or node.func.id in self.local:
            return self.generic_visit(node)
        if node.func.id == "Q" and len(node.args) == 1:
            return self.value(self.quoted(self.visit(node.args[0])))
        given = map(_as_factor, node.args) if node.func.id == "i" else node.args
        function, arguments = self.function(node.func.id), [self.visit(a) for a in given]
        return ast.Call(function, arguments, [self.visit(k) for k in node.keywords])


def _as_factor(node: ast.expr) -> ast.expr:
    """Read fixest's ``i.region`` as ``C(region)``."""
    if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "i":
        return ast.Call(ast.Name("C", ast.Load()), [ast.Name(node.attr, ast.Load())], [])
    return node


def names_in(node: ast.AST) -> list[str]:
    """List the names and aliases under a node."""
    return list(dict.fromkeys(n.id for n in ast.walk(node) if isinstance(n, ast.Name)))
