"""Run the Python of a factor, so that what it learns from the fitted rows holds for new ones."""

import ast
import builtins
import datetime
import operator
from collections.abc import Iterator, Mapping
from functools import partial
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from .expressions import Factor
from .transforms import arithmetic

_OPERATORS: dict[str, Any] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "Pow": operator.pow,
    "USub": operator.neg,
}
# The ufuncs whose results may overflow, or be floats of half precision.
_FLOAT_LOOPS = {"d->d", "dd->d"}
# Their parts run many times, or have names of their own.
_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
# No identifier has a blank, so these hide no name of the user's.
_CALL, _OPERATE, _FUNCTION = "the call", "the operation", "the function"


def _nodes(tree: ast.AST) -> Iterator[ast.AST]:
    """Yield the nodes that run once, parents first."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if not isinstance(node, _SCOPES):
            yield node
            waiting.extend(ast.iter_child_nodes(node))


def _hook(name: str, at: ast.expr, first: Any, *rest: ast.expr, keywords: Any = ()) -> ast.Call:
    function, constant = ast.Name(name, ast.Load()), ast.Constant(first)
    call = ast.Call(function, [constant, *rest], list(keywords))
    for node in (function, constant, call):
        ast.copy_location(node, at)
    return call


def _hooked(code: str) -> Any:
    """Compile `code` with every call and arithmetic operator passed through a hook."""
    tree = ast.parse(code.strip(), mode="eval")
    hooks: dict[Any, ast.Call] = {}
    # Children come first. A recursive visitor would not reach the depth that a formula may have.
    for number, node in enumerate(reversed(list(_nodes(tree)))):
        for field, value in ast.iter_fields(node):
            if isinstance(value, list):
                value[:] = [hooks.get(item, item) for item in value]
            else:
                setattr(node, field, hooks.get(value, value))
        if isinstance(node, ast.BinOp | ast.UnaryOp) and type(node.op).__name__ in _OPERATORS:
            operands = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
            hooks[node] = _hook(_OPERATE, node, type(node.op).__name__, *operands)
        elif isinstance(node, ast.Call):
            function = node.func
            if isinstance(function, ast.Name):
                function = _hook(_FUNCTION, node, function.id)
            hooks[node] = _hook(_CALL, node, number, function, *node.args, keywords=node.keywords)
    return compile(tree, "<formula>", "eval")


class Evaluator:
    """Evaluates one factor: first on the fitted rows, and then on any others.

    Each call in it keeps a state of its own, such as the knots of ``bs``. A call that summarizes
    the rows, such as ``size.mean()``, keeps its first result.
    """

    def __init__(self, factor: Factor, functions: Mapping[str, Any], scope: Mapping[str, Any]):
        self._factor, self._functions, self._scope = factor, functions, scope
        self._code = None if factor.lookup else _hooked(factor.code)
        self._states: dict[int, dict[str, Any]] = {}
        self._summaries: dict[int, Any] = {}
        self._learning = True

    def __call__(self, table: pd.DataFrame) -> Any:
        """Return the factor's values for the rows of `table`."""
        columns = {name: table[name] for name in self._factor.names()[0] if name in table}
        names = {**self._functions, **self._scope, **columns}
        if self._code is None:
            return names[self._factor.code]
        names[_CALL], names[_OPERATE] = partial(self._call, len(table)), self._operate
        names[_FUNCTION] = partial(self._function, table)
        values, self._learning = eval(self._code, names), False
        return values

    def _function(self, table: pd.DataFrame, name: str) -> Any:
        """A column that has the name of a function does not hide it."""
        if callable(self._scope.get(name)):
            return self._scope[name]
        if name == "Q":
            return table.get
        return self._functions[name] if name in self._functions else getattr(builtins, name)

    def _operate(self, name: str, *operands: Any) -> Any:
        return arithmetic(_OPERATORS[name], *operands)

    def _call(self, n_rows: int, number: int, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if number in self._summaries:
            return self._summaries[number]
        if getattr(function, "__is_stateful_transform__", False):
            return function(*args, **kwargs, _state=self._states.setdefault(number, {}))
        if isinstance(function, np.ufunc) and not kwargs and _FLOAT_LOOPS & set(function.types):
            return arithmetic(function, *args)
        result = function(*args, **kwargs)
        # The number of rows sizes arrays, as in np.ones(len(size)).
        if self._learning and function not in (len, np.size) and _is_summary(result, n_rows):
            self._summaries[number] = result
        return result


def _is_summary(result: Any, n_rows: int) -> bool:
    """Whether a result is a number, a time, or a few of them, and not one for each row."""
    if isinstance(result, np.ndarray):
        return result.size <= n_rows / 2  # Differences and the like have nearly one for each row.
    return isinstance(result, Number | np.generic | str | datetime.date | datetime.timedelta)
