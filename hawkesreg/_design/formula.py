"""Read a formula such as ``node ~ Exp(node, decay=[1, 10])``."""

import ast
import inspect
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.checks import show, suggest
from .kernels import KERNELS, Dictionary, add_up

_EXAMPLE = "'node ~ Exp(node)'"


@dataclass(frozen=True)
class Specification:
    """What a formula asks for. `node` is None for a single process."""

    node: str | None
    kernel: Dictionary
    intercept: bool


class _Formula:
    """A formula's text, with its `quoted names` replaced by plain identifiers.

    formulaic cannot parse a quoted keyword, such as `class`, inside a call.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.quoted: dict[str, str] = {}
        self.plain = re.sub(r"`([^`]+)`", self._alias, text)

    def _alias(self, match: re.Match[str]) -> str:
        alias = f"_quoted_{match[1].encode().hex()}_"
        self.quoted[alias] = match[1]
        return alias

    def column(self, code: str) -> str:
        return self.quoted.get(code, code)

    def error(self, fault: str) -> ValueError:
        for alias, name in self.quoted.items():
            fault = fault.replace(alias, f"`{name}`")
        return ValueError(f"formula {self.text!r}: {fault}")

    def sides(self) -> tuple[list[Any], list[Any]]:
        """Return formulaic's terms on the left and on the right."""
        from formulaic import Formula, SimpleFormula
        from formulaic.errors import FormulaicError

        if "~" not in self.plain:
            raise self.error(f"it has no '~'; write it like {_EXAMPLE}, or '~ Exp()'")
        try:
            parsed = Formula(self.plain)
        except (FormulaicError, SyntaxError) as error:
            reason = error.msg if isinstance(error, SyntaxError) else str(error).split("\n")[0]
            raise self.error(f"it cannot be parsed: {reason}") from None
        left, right = getattr(parsed, "lhs", []), getattr(parsed, "rhs", parsed)
        if not isinstance(right, SimpleFormula) or not isinstance(left, SimpleFormula | list):
            raise self.error("it has several parts; independent realizations go in groups=")
        return list(left), list(right)


def parse_formula(text: Any, scope: Mapping[str, Any]) -> Specification:
    """Parse `text`. The values of a kernel's keywords are Python, evaluated in `scope`."""
    if not isinstance(text, str):
        raise TypeError(f"formula must be a string such as {_EXAMPLE}, not {type(text).__name__}")
    formula = _Formula(text)
    left, right = formula.sides()
    if len(left) > 1 or any(_only_factor(term, "LOOKUP") is None for term in left):
        raise formula.error("the left side must be the name of the node column, or empty")
    node = formula.column(left[0].factors[0].expr) if left else None

    terms = [term for term in right if str(term) != "1"]
    kernels = [_kernel(formula, term, node, scope) for term in terms]
    if not kernels:
        raise formula.error(f"it has no kernel term; write it like {_EXAMPLE}")
    return Specification(node, add_up(kernels), intercept=len(terms) < len(right))


def _only_factor(term: Any, method: str) -> str | None:
    """Return the code of a term's single factor, if formulaic evaluates it by `method`."""
    factors = term.factors
    return factors[0].expr if len(factors) == 1 and factors[0].eval_method.name == method else None


def _kernel(formula: _Formula, term: Any, node: str | None, scope: Mapping[str, Any]) -> Dictionary:
    code = _only_factor(term, "PYTHON")
    call = ast.parse(code, mode="eval").body if code else None
    if not isinstance(call, ast.Call):
        raise formula.error(f"the term {term} is not a kernel such as Exp({node or ''})")
    name = ast.unparse(call.func)
    if name not in KERNELS:
        hint = suggest(name, KERNELS) or f"; the kernels are: {', '.join(KERNELS)}"
        raise formula.error(f"the term {term} names an unknown kernel {name!r}{hint}")

    parameters = inspect.signature(KERNELS[name]).parameters
    keywords = " and ".join(f"{keyword}=" for keyword in parameters)
    sources = [formula.column(ast.unparse(argument)) for argument in call.args]
    if len(sources) > 1:
        raise formula.error(f"in {term}, values need a keyword; it takes {keywords}")
    if sources and node is None:
        raise formula.error(f"{term} names a column, so the left side must name it too")
    if node is not None and sources != [node]:
        raise formula.error(f"the first argument of {term} must be the node column {show(node)}")

    values = {}
    for keyword in call.keywords:
        if keyword.arg is None or keyword.arg not in parameters:
            hint = suggest(keyword.arg, parameters) or f"; it takes {keywords}"
            raise formula.error(f"{term} has an unknown argument {keyword.arg!r}{hint}")
        if keyword.arg in values:
            raise formula.error(f"{term} gives {keyword.arg} twice")
        try:
            values[keyword.arg] = eval(ast.unparse(keyword.value), {"np": np, **scope})
        except Exception as error:
            raise formula.error(f"cannot evaluate {keyword.arg} in {term}: {error}") from error
    for keyword_name, parameter in parameters.items():
        if parameter.default is parameter.empty and keyword_name not in values:
            raise formula.error(f"{term} needs {keyword_name}=")
    try:
        return KERNELS[name](**values)
    except (TypeError, ValueError) as error:
        raise formula.error(f"in {term}, {error}") from error.__cause__
