"""The Python inside a formula: the names that it uses, and whether it is harmless to run."""

import ast
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._support.quoting import shorten, unalias

# formulaic's transforms that compute from their arguments alone.
_HARMLESS_CALLS = {
    *("C", "I", "Q", "Diff", "Helmert", "Poly", "Sum", "Treatment"),
    *("abs", "exp", "exp2", "exp10", "log", "log2", "log10"),
    *("bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize"),
}
_HARMLESS_NUMPY = {"clip", "digitize", "e", "inf", "isin", "pi", "round", "where"}
_HARMLESS_CONTRASTS = {"diff", "helmert", "poly", "sum", "treatment", "SAS"}
_HARMLESS_SYNTAX = (
    *(ast.Expression, ast.Constant, ast.Name, ast.Load, ast.List, ast.Tuple, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


@lru_cache(maxsize=64)
def _parsed(code: str) -> ast.Expression:
    """Interactions repeat their factors. The tree is shared, so it must not be changed."""
    return ast.parse(code.strip(), mode="eval")


@dataclass(frozen=True)
class Factor:
    """One factor of a term: a column's name if `lookup`, and else Python."""

    code: str
    lookup: bool

    def __str__(self) -> str:
        return shorten(unalias(self.code))

    def _tree(self) -> ast.Expression:
        return _parsed(self.code)

    def depth(self) -> int:
        """Return how deeply its operations nest; those of ``a + b + c`` are two deep."""
        level: list[ast.AST] = [] if self.lookup else [self._tree().body]
        depth = 0
        while level := [
            child
            for node in level
            for child in ast.iter_child_nodes(node)
            if not isinstance(child, ast.expr_context)
        ]:
            depth += 1
        return depth

    @property
    def call(self) -> ast.Call | None:
        """The call that this factor is, if it is one."""
        body = None if self.lookup else self._tree().body
        return body if isinstance(body, ast.Call) else None

    @property
    def function(self) -> str | None:
        """The name of the function in `call`."""
        return ast.unparse(self.call.func) if self.call else None

    def names(self) -> tuple[list[str], list[str]]:
        """Return the names that it uses as values, and those that it calls."""
        if self.lookup:
            return [self.code], []
        nodes = list(ast.walk(self._tree()))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        called = {call.func for call in calls}
        local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        local |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        names = [node for node in nodes if isinstance(node, ast.Name) and node.id not in local]
        quoted = [c.args[0] for c in calls if ast.unparse(c.func) == "Q" and c.args]
        values = [name.id for name in names if name not in called]
        values += [str(name.value) for name in quoted if isinstance(name, ast.Constant)]
        return values, [name.id for name in names if name in called]

    def is_harmless(self) -> bool:
        """Whether it is only arithmetic, comparisons and well-known transforms of its values."""
        return self.lookup or all(map(_is_harmless, ast.walk(self._tree())))


def _is_harmless(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        named = isinstance(node.func, ast.Name) and node.func.id in _HARMLESS_CALLS
        return named or isinstance(node.func, ast.Attribute)
    if isinstance(node, ast.Attribute):
        owner = node.value.id if isinstance(node.value, ast.Name) else None
        if owner == "np":
            return node.attr in _HARMLESS_NUMPY or isinstance(vars(np).get(node.attr), np.ufunc)
        return owner == "contr" and node.attr in _HARMLESS_CONTRASTS
    return isinstance(node, _HARMLESS_SYNTAX)
