"""The limits of formulas and kernels, each checked before the work that it bounds.

The table in docs/formulas.md states them.
"""

import math
from collections.abc import Sequence
from typing import Any

# formulaic's time to read one call grows with the square of its length, to a second at this one.
MOST_CHARACTERS = 100_000
# Python parses no deeper brackets, and writes out no deeper operations within its recursion limit.
DEEPEST_BRACKETS, DEEPEST_OPERATIONS = 200, 300
MOST_MARKS, MOST_COLUMNS = 50, 2000
# Every term makes a column or a kernel, so this leaves room for the widest baseline.
MOST_TERMS = 2500
# The Gram matrix of so many kernels, or of so many nodes, takes at least 0.8 and 80 GB.
MOST_KERNELS, MOST_LABELS = 10_000, 100_000
# The work of a B-spline grows with the square of its degree.
HIGHEST_DEGREE = 100
# R's rules go through every subset of a term's categories, and formulaic takes minutes to simplify
# over 2**9 of those that no earlier term had.
MOST_CROSSED, MOST_CROSSED_ALONE = 11, 9


def shape_of(value: Any) -> tuple[int, ...]:
    """Return the shape of an array, or of nested lists by their first items, without a copy."""
    shape: list[int] = []
    # NumPy allows 64 axes, and a list may hold itself.
    while isinstance(value, Sequence) and not isinstance(value, str | bytes) and len(shape) < 64:
        shape.append(len(value))
        value = value[0] if len(value) else None
    return (*shape, *getattr(value, "shape", ()))


def count_values(value: Any) -> int:
    """Return how many values an argument holds."""
    return math.prod(shape_of(value))


def check_kernel_count(what: str, count: int) -> None:
    """Refuse too many kernels."""
    if count > MOST_KERNELS:
        raise ValueError(f"{what} makes {count:,} kernels, and the limit is {MOST_KERNELS:,}")
