"""Checks of users' arguments, and the warnings that the package gives."""

import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .arrays import Floats

# The name of an index that holds a file's line numbers.
LINES = "<line>"


class ConvergenceWarning(UserWarning):
    """A warning that an optimization stopped before it met its tolerance.

    The usual cause is a solver that reached ``max_iter``. The result's ``converged`` is then False.
    """

    __module__ = "hawkesreg"


class DataWarning(UserWarning):
    """A warning that part of the data could not be used, or would mislead a fit."""

    __module__ = "hawkesreg"


class BadValuesError(ValueError):
    """Some values of a column are wrong; `rows` has their labels."""

    rows: Any = None


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    inside = "hawkesreg", "functools"  # A cached property is called from there.
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in inside:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def show(value: Any) -> str:
    """Quote a user's value for a message, without NumPy's type names."""
    plain = value.item() if isinstance(value, np.number | np.str_ | np.bool_) else value
    # The reader of files holds dates as bytes.
    text = repr(plain.decode(errors="replace") if isinstance(plain, np.bytes_) else plain)
    return text if len(text) <= 80 else text[:77] + "..."


def counted(number: int, noun: str) -> str:
    """Return '1 row' or '2,000 rows'."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def refuse(values: Any, bad: Any, what: str, fault: str, advice: str = "") -> None:
    """Raise an error that counts the `bad` values of a Series and shows the first, if any."""
    where = np.flatnonzero(bad)
    if len(where):
        error = BadValuesError(
            f"{what} has {counted(len(where), 'value')} that {'is' if len(where) == 1 else 'are'} "
            f"{fault} (first: {'line' if values.index.name == LINES else 'row'} "
            f"{show(values.index[where[0]])}, {show(values.iloc[where[0]])}){advice}"
        )
        error.rows = values.index[where]
        raise error


def suggest(word: Any, options: Iterable[Any]) -> str:
    """Return '; did you mean ...?' if an option is close to `word`, else ''."""
    spelled = {str(option).lower(): option for option in options}
    close = difflib.get_close_matches(str(word).lower(), spelled, n=1)
    return f"; did you mean {show(spelled[close[0]])}?" if close else ""


def check_choice(name: str, value: Any, options: Sequence[str]) -> str:
    """Return `value` if it is one of `options`."""
    if isinstance(value, str) and value in options:
        return value
    listed = ", ".join(map(repr, options))
    raise ValueError(f"{name} must be one of {listed}, not {show(value)}{suggest(value, options)}")


def check_flag(name: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {show(value)}")
    return bool(value)


def is_number(value: Any) -> bool:
    """Whether `value` is a real number; booleans and NumPy's time spans do not count."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)


def check_number(name: str, value: Any, *, zero: bool = False) -> float:
    """Return `value` as a finite float above zero, or at zero too if `zero`."""
    wanted = f"{name} must be a finite number {'>= 0' if zero else '> 0'}, not {show(value)}"
    if not is_number(value):
        raise TypeError(wanted)
    if not math.isfinite(value) or value < 0 or (value == 0 and not zero):
        raise ValueError(wanted)
    return float(value)


def check_level(name: str, value: Any) -> float:
    """Return `value` as a probability above 0 and below 1."""
    if check_number(name, value) >= 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.05, not {show(value)}")
    return float(value)


def check_count(name: str, value: Any) -> int:
    """Return `value` as a whole number of at least 1."""
    wanted = f"{name} must be a whole number >= 1, not {show(value)}"
    if not is_number(value):
        raise TypeError(wanted)
    if not math.isfinite(value) or value < 1 or value != int(value):
        raise ValueError(wanted)
    return int(value)


def check_floats(name: str, value: Any, *, signed: bool = False) -> Floats:
    """Return a copy of `value` as finite floats, non-negative unless `signed`."""
    try:
        array = np.asarray(value).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of real numbers, not {show(value)}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has values that are missing or infinite")
    if not signed and (array < 0).any():
        raise ValueError(f"{name} must not be negative, but its least value is {array.min():g}")
    return array
