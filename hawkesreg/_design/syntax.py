"""The text of a formula as terms, by formulaic's parser, with a bound on its work."""

import math
import re
from functools import partial
from itertools import accumulate, islice
from typing import Any

from .._support.quoting import alias
from .expressions import Factor
from .limits import DEEPEST_BRACKETS, DEEPEST_OPERATIONS, MOST_CHARACTERS, MOST_TERMS

Term = tuple[Factor, ...]

# In all, operators may read and write this many factors, which takes about half a second.
_MOST_STEPS = 500_000
# The steps that an operator costs formulaic before it has read any.
_OVERHEAD = 50
_TOO_MANY = f"it expands to too many terms; the limit is {MOST_TERMS:,}"
_TOO_DEEP = (
    f"it is nested too deeply: the limits are {DEEPEST_BRACKETS} brackets, and "
    f"{DEEPEST_OPERATIONS} operations in a row; compute such a column beforehand"
)


class _Expansion:
    """Applies the operators of one formula, and stops as soon as they make too many terms."""

    def __init__(self) -> None:
        self._steps = 0

    def operators(self) -> list[Any]:
        """Return formulaic's operators, of which those that make terms are watched."""
        from formulaic.parser import DefaultOperatorResolver

        operators = DefaultOperatorResolver().operators
        cross = next(operator.to_terms for operator in operators if operator.symbol == ":")
        for operator in operators:
            if operator.symbol in ("**", "^"):
                operator.to_terms = partial(self._power, operator.to_terms, cross)
            elif operator.symbol == "+" and operator.arity == 2:
                operator.to_terms = self._add
            elif operator.arity and not operator.structural:
                multiplies = operator.symbol in ("*", ":")
                operator.to_terms = partial(self._apply, operator.to_terms, multiplies)
        return operators

    def _spend(self, steps: int) -> None:
        self._steps += _OVERHEAD + steps
        if self._steps > _MOST_STEPS:
            raise ValueError(_TOO_MANY)

    def _counted(self, terms: Any) -> Any:
        if len(terms) > MOST_TERMS:
            raise ValueError(
                f"it has {len(terms):,} terms or more, and the limit is {MOST_TERMS:,}"
            )
        return terms

    def _add(self, left: Any, right: Any, context: Any = None) -> Any:
        """formulaic's own sum hashes every term again, which takes seconds in a long formula."""
        self._spend(0)
        return self._counted(type(left)({**left.values, **right.values}))

    def _apply(self, operation: Any, multiplies: bool, *sides: Any, context: Any = None) -> Any:
        sizes = [len(side) for side in sides]
        widest = sum(max((len(term.factors) for term in side), default=0) for side in sides)
        self._spend(math.prod(sizes) * (widest + 2) if multiplies else sum(sizes) * widest)
        return self._counted(operation(*sides, context=context))

    def _power(self, power: Any, cross: Any, base: Any, exponent: Any, context: Any = None) -> Any:
        """Multiply step by step; formulaic would list every product before it drops the repeats."""
        written = ":".join(factor.expr for term in exponent for factor in term.factors)
        if not written.isdecimal():
            return power(base, exponent, context=context)  # It says what is wrong.
        terms = base
        for _ in range(int(written) - 1):
            before, terms = terms, self._apply(cross, True, terms, base)
            if list(terms) == list(before):
                break
        return terms


def _parse(text: str) -> Any:
    from formulaic import Formula
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
    from formulaic.parser.algos import tokenize

    class Resolver(DefaultOperatorResolver):
        operators = _Expansion().operators()

    try:
        # Building the tree of more operators than can be applied would itself take seconds.
        most = _MOST_STEPS // _OVERHEAD
        operators = (token for token in tokenize(text) if token.kind is token.Kind.OPERATOR)
        if len(re.findall(r"[-+*:/^%]", text)) > most and any(islice(operators, most, None)):
            raise ValueError(_TOO_MANY)
        return Formula(text, _parser=DefaultFormulaParser(operator_resolver=Resolver()))
    except (RecursionError, MemoryError):  # Python's parser reports deep nesting as either.
        raise ValueError(_TOO_DEEP) from None
    except (FormulaicError, SyntaxError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else str(error).split("\n")[0]
        raise ValueError(f"it cannot be parsed: {reason}") from None


def split_formula(text: str) -> tuple[list[Term], list[Term]]:
    """Return the terms on the left and on the right."""
    if len(text) > MOST_CHARACTERS:
        raise ValueError(
            f"it has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}; put long "
            "lists in variables"
        )
    from formulaic import SimpleFormula

    plain = re.sub(r"`([^`]+)`", lambda match: alias(match[1]), text)
    steps = (1 if bracket in "([{" else -1 for bracket in re.findall(r"[][(){}]", plain))
    if max(accumulate(steps), default=0) > DEEPEST_BRACKETS:
        raise ValueError(_TOO_DEEP)
    parsed = _parse(plain)
    left, right = getattr(parsed, "lhs", []), getattr(parsed, "rhs", parsed)
    if not isinstance(right, SimpleFormula) or not isinstance(left, SimpleFormula | list):
        raise ValueError("it has several parts; independent realizations go in groups=")

    def factors(term: Any) -> Term:
        return tuple(Factor(f.expr, f.eval_method.name == "LOOKUP") for f in term.factors)

    sides = list(map(factors, left)), list(map(factors, right))
    distinct = {factor for side in sides for term in side for factor in term}
    if any(factor.depth() > DEEPEST_OPERATIONS for factor in distinct):
        raise ValueError(_TOO_DEEP)
    return sides
