"""Numbers and lengths of time, as messages and summaries write them."""

import numpy as np

from .clock import Clock, unit_length

_SPANS = (
    ("years", 365.25 * 86400e9),
    ("days", 86400e9),
    ("h", 3600e9),
    ("min", 60e9),
    ("s", 1e9),
    ("ms", 1e6),
    ("us", 1e3),
    ("ns", 1.0),
)


def number(value: float, digits: int = 4) -> str:
    """Write `digits` significant digits, or a whole number of moderate size in full."""
    if 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def span(length: float, clock: Clock) -> str:
    """Write a length of the model's time, in a unit that suits it if the clock has units."""
    if np.isinf(length):
        return "infinite"
    if clock.kind == "number":
        return number(length)
    nanoseconds = length * unit_length(clock.unit)
    name, size = next((pair for pair in _SPANS if nanoseconds >= 1.5 * pair[1]), _SPANS[-1])
    return f"{number(nanoseconds / size, 3)} {name}"
