"""The arguments of kernels: lists of numbers, and lengths of time that may await a unit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.clock import unit_length
from ..._data.durations import SPAN_TYPES, read_span
from ..._support.arrays import Floats, read_only
from ..._support.checks import check_number, show
from ..limits import check_kernel_count, count_values

# Products of up to four rates must stay inside the range of a float.
_RANGE = (1e-60, 1e60)


def listed(name: str, value: Any) -> list[Any]:
    """Return one value, or a flat collection of them, as a list."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return [value[()]]
    check_kernel_count(name, count_values(value))
    shape = np.shape(np.asarray(value, dtype=object))
    if len(shape) > 1 or shape == (0,):
        raise ValueError(f"{name} must be one value or a flat list of them, not of shape {shape}")
    return list(value) if shape else [value]


def check_magnitude(name: str, value: Any) -> float:
    """Return a rate or a length of time as a positive float of workable size."""
    number = check_number(name, value)
    if not _RANGE[0] <= number <= _RANGE[1]:
        raise ValueError(f"{name} must lie between {_RANGE[0]:g} and {_RANGE[1]:g}, not {number:g}")
    return number


def paired(**lists: Sequence[Any]) -> list[list[Any]]:
    """Repeat lists of one value to the length of the others, and refuse repeated kernels."""
    size = max(map(len, lists.values()))
    if any(len(values) not in (1, size) for values in lists.values()):
        lengths = " and ".join(f"{len(values)} for {name}" for name, values in lists.items())
        raise ValueError(f"the lists must have one value or equally many, not {lengths}")
    full = [list(values) * (size // len(values)) for values in lists.values()]
    seen = set()
    for row in zip(*full, strict=True):
        if row in seen:
            given = ", ".join(f"{n} {show(v)}" for n, v in zip(lists, row, strict=True))
            raise ValueError(f"{given} is listed twice")
        seen.add(row)
    return full


@dataclass(frozen=True)
class Lengths:
    """Lengths of time: numbers in the model's unit, or spans such as '5min'."""

    name: str
    given: tuple[Any, ...]

    @classmethod
    def read(cls, name: str, value: Any, *, zero: bool = False) -> "Lengths":
        """Check that each length is above zero, or at zero too if `zero`."""
        given: list[Any] = []
        for one in listed(name, value):
            if isinstance(one, SPAN_TYPES):
                if (length := read_span(name, one)) < 0 or not (length or zero):
                    raise ValueError(f"{name} must be a time span > 0, not {show(one)}")
                given.append(one)
            elif check_number(name, one, zero=zero):
                given.append(check_magnitude(name, one))
            else:
                given.append(0.0)
        return cls(name, tuple(given))

    @property
    def are_numbers(self) -> bool:
        """Whether no length awaits a unit."""
        return not any(isinstance(one, SPAN_TYPES) for one in self.given)

    @property
    def values(self) -> Floats:
        """The lengths as numbers."""
        if not self.are_numbers:
            raise ValueError(
                f"{self.name}={self!r} has no unit yet; use a model's or a result's kernel"
            )
        return read_only(np.array(self.given))

    def in_unit(self, unit: str) -> list[float]:
        """Return the lengths as numbers of `unit`."""
        length = unit_length(unit)
        return [
            float(read_span(self.name, one) / length) if isinstance(one, SPAN_TYPES) else one
            for one in self.given
        ]

    def __repr__(self) -> str:
        return repr(list(self.given))
