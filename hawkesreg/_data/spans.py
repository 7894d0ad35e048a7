"""Stretches of the user's clock, as floats on one axis."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._support.arrays import Floats, Ints
from .clock import Clock
from .windows import Bound, difference

_MOST_CELLS = 10_000_000


@dataclass(frozen=True)
class Spans:
    """Stretches from `low` to `high`, in stamps since `reference`, each in one of the `groups`.

    Every time reaches the axis by one exact subtraction and one rounding. So an event at the very
    time of a boundary lands on it.
    """

    clock: Clock
    reference: np.generic
    low: Floats
    high: Floats
    groups: Ints

    @classmethod
    def between(cls, clock: Clock, start: Bound, end: Bound, groups: Ints) -> "Spans":
        """Return the stretches between two bounds."""
        reference = start.stamps.min() * clock.whole
        axis = cls(clock, reference, np.zeros(0), np.zeros(0), groups)
        low, high = (axis.position(bound.stamps, bound.fractions) for bound in (start, end))
        return cls(clock, reference, low, high, groups)

    def position(self, stamps: np.ndarray, fractions: Floats | float = 0.0) -> Floats:
        """Return where stamps lie on the axis."""
        return difference(stamps, np.broadcast_to(self.reference, stamps.shape)) + fractions

    def place(self, name: str, times: pd.Index) -> Floats:
        """Return where the user's times lie on the axis."""
        return self.position(*self.clock.place(name, pd.Series(times)))

    def times(self, positions: Floats) -> pd.Index:
        """Invert `place`."""
        return self.clock.times(np.array([self.reference]), positions * self.clock.units_per_stamp)

    def inside(self, low: Ints, high: Ints) -> tuple[Ints, Ints]:
        """Return the numbers ``low[i]:high[i]`` of each span i in turn, and before them each i."""
        sizes = np.maximum(high - low, 0)
        if sizes.sum(dtype=float) > _MOST_CELLS:
            raise ValueError(
                f"the baseline would change {sizes.sum(dtype=float):.3g} times, and the limit is "
                f"{_MOST_CELLS:,}; check the unit of the period, or use fewer bins or rows"
            )
        owners = np.repeat(np.arange(len(sizes)), sizes)
        return owners, np.arange(len(owners)) + (low - np.cumsum(sizes) + sizes)[owners]
