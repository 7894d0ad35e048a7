"""The functions that a term may call: formulaic's, with faults mended and sizes checked.

formulaic is slow to import, so it is imported on use.
"""

import inspect
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any

import numpy as np
import pandas as pd

from .._support.checks import check_count, is_number
from .._support.memory import require_memory
from .limits import HIGHEST_DEGREE, count_values

# Each number is held about four times: by its factor, its term, the table and the matrix.
_BYTES_PER_VALUE = 32.0
_BASES = ("bs", "cc", "cr", "cs", "poly")
_RANGE_ARGUMENTS = {"extrapolation", "lower_bound", "upper_bound"}


class TooWideError(ValueError):
    """A term makes more columns than are allowed."""


@dataclass(frozen=True)
class Categories:
    """Values that are to be coded as categories, with the arguments of ``C``."""

    data: Any
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True


def check_width(width: float, most: int) -> None:
    """Refuse more than `most` columns."""
    if width > most:
        raise TooWideError(f"makes {width:,} columns or more, and the limit is {most:,}")


def require_room(width: float, n_rows: int, what: str) -> None:
    """Refuse columns that cannot fit in memory."""
    require_memory(_BYTES_PER_VALUE * width * n_rows, what, "Use fewer columns, or fewer rows.")


def _kind(value: Any) -> str:
    """Return NumPy's letter for the type of an array or a number, or "O"."""
    if isinstance(value, int):
        return "b" if isinstance(value, bool) else "i"
    dtype = getattr(value, "dtype", None)
    return dtype.kind if isinstance(dtype, np.dtype) else "O"


def _cast(value: Any, dtype: Any) -> Any:
    return dtype(value) if isinstance(value, int) else value.astype(dtype)


def arithmetic(operation: Callable[..., Any], *operands: Any) -> Any:
    """Apply an operator or a ufunc. Whole numbers stay whole and exact, unless they would overflow.

    Truth values count as 0 and 1, where NumPy would take a sum for "or", and exp for a float16.
    """
    kinds = {_kind(operand) for operand in operands}
    if not kinds <= set("biu") or (kinds == {"b"} and operation in (operator.mul, np.multiply)):
        return operation(*operands)
    rough = operation(*(_cast(operand, np.float64) for operand in operands))
    if all(isinstance(operand, int) for operand in operands):  # Python's own never overflow.
        return operation(*operands) if np.isfinite(rough) else rough
    # The floats tell the size of the result, up to their rounding.
    unsigned = [getattr(operand, "dtype", None) == np.uint64 for operand in operands]
    low, high = (0, 2.0**64) if any(unsigned) else (-(2.0**63), 2.0**63)
    inside = (rough >= low * (1 - 1e-12)) & (rough < high * (1 - 1e-12))
    if not np.all(inside & (rough == np.floor(rough))):
        return rough
    wide = [
        operand if kept or isinstance(operand, int) else _cast(operand, np.int64)
        for operand, kept in zip(operands, unsigned, strict=True)
    ]
    try:
        return operation(*wide)
    except (ValueError, OverflowError):  # A negative power, or a constant beyond int64.
        return rough


def _categories(
    data: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True
) -> Categories:
    data = data.data if isinstance(data, Categories) else data
    return Categories(data, contrasts, levels, spans_intercept)


def _hashed(
    data: Any,
    levels: int,
    contrasts: Any = None,
    *,
    hash_func: Callable[[str], int] | None = None,
    spans_intercept: bool = False,
) -> Categories:
    """formulaic's ignores `hash_func`, and hashes every row anew."""
    from formulaic.transforms.hashed import md5_to_int

    count, (codes, distinct) = check_count("levels", levels), pd.factorize(pd.Series(data))
    texts = np.array(distinct).astype(str).tolist()
    bins = np.array([(hash_func or md5_to_int)(text) % count for text in texts])
    return Categories(bins[codes], contrasts, range(count), spans_intercept)


def _basis(function: Any, most: int, level_beyond: bool) -> Callable[..., Any]:
    """Guard a spline or a polynomial. With `level_beyond`, it is flat outside the fitted range."""
    names = list(inspect.signature(function).parameters)[1:]

    @wraps(function)
    def guarded(x: Any, *args: Any, **kwargs: Any) -> Any:
        if len(args) > len(names) or kwargs.keys() & names[: len(args)]:
            raise TypeError("it has too many arguments, or one twice")
        given = {**dict(zip(names, args, strict=False)), **kwargs}
        sizes = [given[name] for name in ("df", "degree") if is_number(given.get(name))]
        width = max([count_values(given.get("knots")), *sizes])
        check_width(width, most)
        require_room(width, np.size(x), "a spline or a polynomial")
        if "knots" in names and is_number(given.get("degree")) and given["degree"] > HIGHEST_DEGREE:
            raise ValueError(f"a spline's degree may be at most {HIGHEST_DEGREE}")
        if given.get("knots") is not None:  # bs gives no spline for knots out of order.
            given["knots"] = sorted(given["knots"])
        # Beyond the fitted range bs would refuse, and its end pieces would soon run wild.
        if level_beyond and given.get("_state") and not given.keys() & _RANGE_ARGUMENTS:
            given["extrapolation"] = "clip"
        # On integers, cc rounds what it wraps around, and raw powers overflow.
        floats = np.asarray(x, dtype=np.float64) if _kind(x) in "biu" else x
        return function(floats, **given)

    return guarded


def transforms(most: int) -> dict[str, Any]:
    """Return the functions by name. None of them makes more than `most` columns."""
    from formulaic.transforms import TRANSFORMS

    found = {**TRANSFORMS, "C": _categories, "hashed": _hashed, "exp10": partial(np.power, 10.0)}
    return found | {name: _basis(TRANSFORMS[name], most, name == "bs") for name in _BASES}
