"""Read a formula such as ``node ~ Periodic("1D") + Exp(node, decay=[1, 10]):size``."""

import ast
import inspect
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from .._support.checks import is_number, show, suggest
from .._support.quoting import alias, shorten, unalias
from .calendar import CALENDAR, Periodic, Trend
from .expressions import Factor
from .kernels import KERNELS, Basis, Dictionary, Last, add_up, count_kernels
from .limits import MOST_COLUMNS, MOST_LABELS, MOST_MARKS, check_kernel_count
from .syntax import split_formula

_EXAMPLE = "'node ~ Exp(node)'"


class Productivity:
    """The mark ``exp(alpha * (size - reference))``; by default the least size is the reference."""

    def __init__(self, alpha: float = 1.0, reference: float | None = None) -> None:
        for name, value in (("alpha", alpha), ("reference", reference or 0.0)):
            if not (is_number(value) and np.isfinite(value)):
                raise ValueError(f"{name} must be a finite number, not {show(value)}")
        self.alpha, self.reference = float(alpha), reference


@dataclass(frozen=True)
class KernelTerm:
    """A kernel, the labels of its sources or None for all, and the `factors` that multiply it.

    With a `productivity`, the last factor is its size.
    """

    kernel: Dictionary
    sources: list[Any] | None
    factors: tuple[Factor, ...]
    productivity: Productivity | None = None


@dataclass(frozen=True)
class Formula:
    """What a formula asks for.

    `node` is None for a single process, and `targets` for all nodes. In the terms of the
    `baseline`, each function of time stands as a column's name, which `calendar` explains.
    """

    node: str | None
    targets: list[Any] | None
    kernels: list[KernelTerm]
    baseline: list[tuple[Factor, ...]]
    calendar: dict[str, Periodic | Trend]
    intercept: bool

    @property
    def basis(self) -> Basis:
        """The kernels, without their marks and sources."""
        return add_up([Basis(term.kernel) for term in self.kernels])

    @property
    def has_latest(self) -> bool:
        """Whether it has a `Last` term."""
        return any(isinstance(term.kernel, Last) for term in self.kernels)


def caller_scope() -> dict[str, Any]:
    """Return the variables of whoever called the function that calls this."""
    frame = inspect.currentframe()
    caller = frame.f_back.f_back if frame and frame.f_back else None
    del frame  # A frame that refers to itself would keep the caller's data alive.
    scope = dict(caller.f_locals) if caller else {}
    # Before Python 3.12 a comprehension has a frame of its own.
    while caller and caller.f_back and caller.f_code.co_name.endswith(("comp>", "<genexpr>")):
        caller = caller.f_back
        scope = {**caller.f_locals, **scope}
    return {**caller.f_globals, **scope} if caller else {}


def _evaluate(code: ast.expr, what: str, factor: Factor, scope: Mapping[str, Any]) -> Any:
    try:
        return eval(ast.unparse(code), {"np": np, **scope})
    except Exception as error:
        raise ValueError(f"cannot evaluate {what} in {factor}: {error}") from error


def _nodes(code: ast.expr, factor: Factor, scope: Mapping[str, Any]) -> tuple[str, list | None]:
    """Read ``node`` or ``node["a", "b"]`` as a column, and perhaps labels."""
    if not isinstance(code, ast.Subscript):
        return unalias(ast.unparse(code), ""), None
    chosen = _evaluate(code.slice, "the labels", factor, scope)
    several = np.iterable(chosen) and not isinstance(chosen, str | bytes)
    labels = list(islice(chosen, MOST_LABELS + 1)) if several else [chosen]
    if len(labels) > MOST_LABELS:
        raise ValueError(f"{factor} lists too many nodes: the limit is {MOST_LABELS:,}")
    return unalias(ast.unparse(code.value), ""), labels


def _construct(
    kind: Any, positional: list[ast.expr], factor: Factor, scope: Mapping[str, Any]
) -> Any:
    """Call `kind` with the factor's keywords, after `positional` arguments."""
    assert factor.call is not None
    parameters = inspect.signature(kind).parameters
    takes = "it takes " + " and ".join(f"{keyword}=" for keyword in parameters)
    if len(positional) > len(parameters):
        raise ValueError(f"{factor} has too many arguments; {takes}")
    given = [
        *zip(parameters, positional, strict=False),
        *((k.arg, k.value) for k in factor.call.keywords),
    ]
    values = {}
    for keyword, code in given:
        if keyword is None or keyword not in parameters:
            hint = suggest(keyword, parameters) or f"; {takes}"
            raise ValueError(f"{factor} has an unknown argument {keyword!r}{hint}")
        if keyword in values:
            raise ValueError(f"{factor} gives {keyword} twice")
        values[keyword] = _evaluate(code, keyword, factor, scope)
    for keyword, parameter in parameters.items():
        if parameter.default is parameter.empty and keyword not in values:
            raise ValueError(f"{factor} needs {keyword}=")
    try:
        return kind(**values)
    except MemoryError:  # A refusal for size is a ValueError too.
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"in {factor}, {error}") from error.__cause__


def _with_productivity(
    factors: list[Factor], scope: Mapping[str, Any]
) -> tuple[tuple[Factor, ...], Productivity | None]:
    """Replace a call of Productivity by its first argument, as the last factor."""
    calls = [factor for factor in factors if factor.function == Productivity.__name__]
    if not calls:
        return tuple(factors), None
    assert calls[0].call is not None
    if len(calls) > 1 or not (arguments := calls[0].call.args):
        raise ValueError("a kernel takes one Productivity, of a column, as in Productivity(mag)")
    if isinstance(arguments[0], ast.Constant):
        raise ValueError(f"{calls[0]} needs a column, named without quotes: Productivity(mag)")
    # The brackets keep it apart from a factor that is the same column.
    size = Factor(f"({ast.unparse(arguments[0])})", lookup=False)
    others = [factor for factor in factors if factor is not calls[0]]
    return (*others, size), _construct(Productivity, arguments[1:], calls[0], scope)


def _kernel_term(
    term: tuple[Factor, ...], node: str | None, scope: Mapping[str, Any], implicit: bool
) -> KernelTerm:
    factor, *others = sorted(term, key=lambda factor: factor.function not in KERNELS)
    for other in others:
        if other.function in KERNELS or other.function in CALENDAR:
            raise ValueError(
                f"{factor} can be multiplied by columns of the events or of exog, "
                f"but not by {other}"
            )
    assert factor.call is not None
    kind, arguments = KERNELS[str(factor.function)], factor.call.args
    if len(arguments) > 1:
        keywords = " and ".join(f"{keyword}=" for keyword in inspect.signature(kind).parameters)
        raise ValueError(f"in {factor}, values need a keyword; it takes {keywords}")
    column, sources = _nodes(arguments[0], factor, scope) if arguments else (None, None)
    if arguments and node is None:
        raise ValueError(f"{factor} names a column, so the left side must name it too")
    if column != node and (arguments or not implicit):
        raise ValueError(f"the first argument of {factor} must be the node column {show(node)}")
    kernel = _construct(kind, [], factor, scope)
    return KernelTerm(kernel, sources, *_with_productivity(others, scope))


def _check_spelling(factor: Factor, node: str | None, scope: Mapping[str, Any]) -> None:
    """Refuse what was meant as a kernel or a function of time, but is none."""
    from formulaic.transforms import TRANSFORMS

    name = factor.function
    if name is None or name in KERNELS or name in CALENDAR:
        return
    values = [unalias(value, "") for value in factor.names()[0]]
    known = name in TRANSFORMS or name.split(".")[0] in (*scope, "np", *values)
    if hint := suggest(name, CALENDAR) if not known else "":
        raise ValueError(f"the term {factor} calls an unknown function {name!r}{hint}")
    hint = suggest(name, KERNELS)
    if (values[:1] == [node] and (hint or not known)) or (hint and not (known and values)):
        hint = hint or f"; the kernels are: {', '.join(KERNELS)}"
        raise ValueError(f"the term {factor} names an unknown kernel {name!r}{hint}")


def _check_sizes(terms: list[tuple[Factor, ...]]) -> None:
    """Refuse what the number of terms alone rules out."""
    kernels = [term for term in terms if any(factor.function in KERNELS for factor in term)]
    for count, what, most in (
        (sum(len(term) > 1 for term in kernels), "terms with marks", MOST_MARKS),
        (len(terms) - len(kernels), "terms in its baseline", MOST_COLUMNS),
    ):
        if count > most:
            raise ValueError(f"it has {count:,} {what}, and the limit is {most:,}")


def _parse(text: str, scope: Mapping[str, Any], implicit: bool) -> Formula:
    if "~" not in re.sub("`[^`]*`", "", text):
        raise ValueError(f"it has no '~'; write it like {_EXAMPLE}, or '~ Exp()'")
    left, right = split_formula(text)
    node = targets = None
    if left:
        first = left[0][0]
        code = None if first.lookup else ast.parse(first.code, mode="eval").body
        if len(left) > 1 or len(left[0]) > 1 or not isinstance(code, ast.Subscript | None):
            raise ValueError("the left side must be the name of the node column, or empty")
        node, targets = _nodes(code, first, scope) if code else (unalias(first.code, ""), None)

    terms = [term for term in right if [factor.code for factor in term] != ["1"]]
    _check_sizes(terms)
    kernels, baseline, calendar, n_kernels = [], [], {}, 0
    for term in terms:
        for factor in term:
            _check_spelling(factor, node, scope)
        if any(factor.function in KERNELS for factor in term):
            kernels.append(_kernel_term(term, node, scope, implicit))
            n_kernels += count_kernels(kernels[-1].kernel)
            check_kernel_count("it", n_kernels)
            continue
        factors = []
        for factor in term:
            if factor.function == Productivity.__name__:
                raise ValueError(f"{factor} is a mark, so it needs a kernel: Exp(...):{factor}")
            if node in [unalias(name, "") for name in factor.names()[0]]:
                raise ValueError(
                    f"the term {factor} is not a kernel such as Exp({node}); each node has a "
                    "baseline of its own already"
                )
            if factor.call and factor.function in CALENDAR:
                name = alias(unalias(factor.code))
                calendar[name] = _construct(
                    CALENDAR[factor.function], factor.call.args, factor, scope
                )
                factor = Factor(name, lookup=True)
            factors.append(factor)
        baseline.append(tuple(factors))
    if not right:
        raise ValueError(f"it has neither a kernel nor a baseline; write it like {_EXAMPLE}")
    if sum(isinstance(function, Trend) for function in calendar.values()) > 1:
        raise ValueError("it has two different Trend terms; keep one")
    return Formula(node, targets, kernels, baseline, calendar, len(terms) < len(right))


def parse_formula(text: Any, scope: Mapping[str, Any], *, implicit: bool = False) -> Formula:
    """Parse `text`. The arguments of kernels are Python, evaluated in `scope`.

    If `implicit`, a kernel need not name the node column.
    """
    if not isinstance(text, str):
        raise TypeError(f"formula must be a string such as {_EXAMPLE}, not {type(text).__name__}")
    try:
        return _parse(text, scope, implicit)
    except MemoryError:
        raise
    except ValueError as error:
        reason = shorten(unalias(str(error)))
        raise ValueError(f"formula {shorten(text)!r}: {reason}") from error.__cause__
