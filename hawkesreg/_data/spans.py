"""Stretches of the user's clock, as floats on one axis."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Floats, Ints, spread_ranges
from .clock import Clock
from .grid import Grid
from .windows import Bound, since

_MOST_CELLS = 10_000_000


def check_changes(count: float) -> None:
    """Refuse a baseline that changes too often."""
    if count > _MOST_CELLS:
        raise ValueError(
            f"the baseline would change {count:.3g} times, and the limit is {_MOST_CELLS:,}; "
            "check the unit of the period, or use fewer bins or rows"
        )


@dataclass(frozen=True)
class Ticks:
    """The ticks ``first[i]:stop[i]`` of a grid."""

    grid: Grid
    first: Ints
    stop: Ints


@dataclass(frozen=True)
class Spans:
    """Stretches from `low` to `high`, in stamps since `reference`, each in one of the `groups`.

    Every time reaches the axis by one exact subtraction and one rounding. So an event at the very
    time of a boundary lands on it.

    In discrete time a stretch is some `ticks`, and `low` and `high` are the starts of its first
    and its last.
    """

    clock: Clock
    reference: np.generic
    low: Floats
    high: Floats
    groups: Ints
    ticks: Ticks | None = None

    @classmethod
    def between(cls, clock: Clock, start: Bound, end: Bound, groups: Ints) -> "Spans":
        """Return the stretches between two bounds."""
        reference = start.stamps.min() * clock.whole
        axis = cls(clock, reference, np.zeros(0), np.zeros(0), groups)
        low, high = (axis.position(bound.stamps, bound.fractions) for bound in (start, end))
        return cls(clock, reference, low, high, groups)

    @classmethod
    def of_ticks(cls, clock: Clock, ticks: Ticks, groups: Ints) -> "Spans":
        """Return stretches of discrete time."""
        ends = ticks.first, np.maximum(ticks.stop - 1, ticks.first)
        low, high = (ticks.grid.starts(clock, numbers) for numbers in ends)
        return replace(cls.between(clock, low, high, groups), ticks=ticks)

    @property
    def durations(self) -> Floats:
        """In the model's time."""
        if self.ticks is None:
            return (self.high - self.low) * self.clock.units_per_stamp
        return (self.ticks.stop - self.ticks.first) * self.ticks.grid.tick

    @property
    def slack(self) -> float:
        """A change up to so many stamps after the start of a tick holds for that tick."""
        if self.ticks is None:
            return 0.0
        return max(self.ticks.grid.slack, 1e-9) * self.ticks.grid.tick / self.clock.units_per_stamp

    def cells(self, owners: Ints, breaks: Floats) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        """Cut the stretches `owners` at `breaks`; in discrete time, at the next ticks.

        Returns each cell's stretch, where it starts, a place at which to read what holds in it,
        and in the model's time, its start within the stretch and its width.
        """
        every, ticks, scale = np.arange(len(self.low)), self.ticks, self.clock.units_per_stamp
        low, high = (self.low, self.high) if ticks is None else (ticks.first, ticks.stop)
        if ticks is not None:
            whole: Any = np.floor(breaks).astype(np.int64) if self.clock.whole else breaks
            grid = replace(ticks.grid, slack=max(ticks.grid.slack, 1e-9))
            numbers = grid.ceil(self.clock, whole + self.reference, breaks - whole)
            breaks = (numbers - low[owners]).astype(float)
            low, high, scale = 0 * low, high - low, grid.tick
        inside = (breaks > low[owners]) & (breaks < high[owners])
        keys = np.unique(np.r_[every + 1j * low, (owners + 1j * breaks)[inside]])
        owners, starts = keys.real.astype(np.intp), keys.imag
        ends = np.where(np.diff(owners, append=-1) != 0, high[owners], np.roll(starts, -1))
        elapsed, widths = (starts - low[owners]) * scale, (ends - starts) * scale
        if ticks is None:
            return owners, starts, (starts + ends) / 2, elapsed, widths
        begins = ticks.grid.starts(self.clock, ticks.first[owners] + starts.astype(np.int64))
        starts = self.position(begins.stamps, begins.fractions)
        return owners, starts, starts + self.slack, elapsed, widths

    def position(self, stamps: np.ndarray, fractions: Floats | float = 0.0) -> Floats:
        """Return where stamps lie on the axis."""
        return since(stamps, self.reference) + fractions

    def place(self, name: str, times: pd.Index) -> Floats:
        """Return where the user's times lie on the axis."""
        return self.position(*self.clock.place(name, pd.Series(times)))

    def times(self, positions: Floats) -> pd.Index:
        """Invert `place`."""
        return self.clock.times(np.array([self.reference]), positions * self.clock.units_per_stamp)

    def inside(self, low: Ints, high: Ints) -> tuple[Ints, Ints]:
        """Return the numbers ``low[i]:high[i]`` of each span i in turn, and before them each i."""
        check_changes(np.maximum(high - low, 0).sum(dtype=float))
        return spread_ranges(low, high)
