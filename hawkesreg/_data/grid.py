"""The ticks of a discrete clock: from the user's times to tick numbers, and back."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Floats, Ints
from .clock import Clock, TickClock
from .windows import Bound, Stamped, Windows, since

# Were the ticks at the windows' ends observed, they would hold at least this many events on
# average. That none has any then has a chance of under 1%.
_MISSED_AT_ENDS = 5
# A float still places a time to a hundredth of a tick among so many, and to a whole tick this many
# times further from the origin.
_MOST_TICKS, _ORIGIN_REACH = 1e13, 400


def on_wall(clock: Clock, stamps: np.ndarray) -> np.ndarray:
    """Return the stamps that the wall clock of the zone shows."""
    return stamps if clock.zone is None else clock.times(stamps).tz_localize(None).asi8


@dataclass(frozen=True)
class Grid:
    """Tick k begins at ``origin + k * tick``.

    Attributes
    ----------
    tick
        In the model's unit.
    origin
        A number like the times; for datetimes and timedeltas, nanoseconds.
    slack
        A time up to this share of a tick away from the start of one counts as that start.
    wall
        Whether ticks follow the wall clock, so that a day may have 23 or 25 hours.
    months
        The calendar months in a tick, if it is made of them. `tick` is then their mean length.
    """

    tick: float
    origin: int | float = 0
    slack: float = 1e-9
    wall: bool = False
    months: int = 0

    def _on(self, clock: Clock) -> tuple[Any, Any, float]:
        """Return the tick in stamps, and the origin as a stamp and a fraction."""
        step = self.tick / clock.units_per_stamp
        if not clock.whole:
            return step, float(self.origin), 0.0
        stamp, rest = divmod(self.origin, 1 if clock.kind == "number" else clock.tick)
        whole = math.isclose(step, round(step), rel_tol=1e-13)
        return round(step) if whole else step, int(stamp), rest / clock.tick

    def _place(self, clock: Clock, stamps: np.ndarray, fractions: Any) -> tuple[Any, Floats]:
        """Return whole ticks since the origin, and ticks to add to those."""
        step, origin, beyond = self._on(clock)
        stamps = on_wall(clock, stamps) if self.wall else stamps
        if isinstance(step, int):
            ticks, rest = np.divmod(stamps, step)
            return ticks - origin // step, (rest - origin % step + (fractions - beyond)) / step
        ticks = (since(stamps, origin) + (fractions - beyond)) / step
        self._check_count(np.abs(ticks).max(initial=0) / _ORIGIN_REACH)
        return 0, ticks

    def _check_count(self, n_ticks: float) -> None:
        if n_ticks > _MOST_TICKS:
            raise ValueError(
                f"a resolution of {self.tick:g} is finer than the times can hold: discrete time "
                f"takes up to {_MOST_TICKS:g} ticks. Give a coarser resolution=, or ties='strict'"
            )

    def floor(self, clock: Clock, stamps: np.ndarray, fractions: Any = 0.0) -> Ints:
        """Return the tick in which each time lies."""
        whole, rest = self._place(clock, stamps, fractions)
        return whole + np.floor(rest + self.slack).astype(np.int64)

    def ceil(self, clock: Clock, stamps: np.ndarray, fractions: Any = 0.0) -> Ints:
        """Return the first tick that begins at or after each time."""
        whole, rest = self._place(clock, stamps, fractions)
        return whole + np.ceil(rest - self.slack).astype(np.int64)

    def starts(self, clock: Clock, ticks: Ints) -> Bound:
        """Return the times at which `ticks` begin."""
        step, origin, beyond = self._on(clock)
        if not clock.whole:
            # Rounding makes 3 * 0.1 come out as the 0.3 that a table would hold.
            decimals = max(
                12 - math.floor(math.log10(step * (1 + np.abs(ticks).max(initial=0)))), 0
            )
            return Bound(origin + np.round(ticks * step, decimals), np.zeros(len(ticks)))
        if np.abs(origin + ticks * float(step)).max(initial=0) >= 2.0**63:
            raise ValueError("that time lies beyond what the time column's type can hold")
        later = ticks * step + beyond if beyond else ticks * step
        stamps, fractions = origin + (later // 1).astype(np.int64), (later % 1).astype(float)
        if self.months and clock.kind == "datetime":
            stamps, fractions = self._in_months(clock, origin, ticks), np.zeros(len(ticks))
        if self.wall and clock.zone is not None:
            shown = replace(clock, zone=None).times(stamps)
            first = np.ones(len(stamps), dtype=bool)
            stamps = shown.tz_localize(clock.zone, first, nonexistent="shift_forward").asi8
        return Bound(stamps, fractions)

    def _in_months(self, clock: Clock, origin: int, ticks: Ints) -> Ints:
        """Keep the origin's distance from the nearest first of a month."""
        (start,) = replace(clock, zone=None).times(np.array([origin], dtype=np.int64)).to_numpy()
        month = (start + np.timedelta64(15, "D")).astype("M8[M]")
        return ((month + ticks * self.months).astype(start.dtype) + (start - month)).view(np.int64)

    def times(self, clock: Clock, ticks: Ints) -> pd.Index:
        """Return `starts` as the user's times."""
        return self.starts(clock, ticks).times(clock)

    def number(self, stamped: Stamped) -> Stamped:
        """Return the events with their tick numbers as stamps."""
        clock = stamped.clock
        self._check_count(stamped.extents().sum() * clock.units_per_stamp / self.tick)
        ticks = self.floor(clock, stamped.stamps)
        if self.wall and clock.zone is not None:  # The wall clock runs backwards once a year.
            ticks = pd.Series(ticks).groupby(stamped.members()).cummax().to_numpy()
        return replace(stamped, stamps=ticks, clock=self.clock(clock.unit))

    def clock(self, unit: str) -> Clock:
        """Return the clock whose stamps are tick numbers."""
        return TickClock("number", unit, step=self.tick)

    def after(self, clock: Clock, times: Bound) -> Bound:
        """Return the start of the tick that follows each time."""
        return self.starts(clock, self.floor(clock, times.stamps, times.fractions) + 1)

    def number_windows(self, windows: Windows, stamped: Stamped, n_events: int) -> Windows:
        """Return the tick before the first of each window, and its last.

        Of the `n_events`, `stamped` has at least the first and the last of each group, of each
        window, and of the tick in which each window ends.
        """
        clock, groups, start, end = stamped.clock, windows.groups, windows.start, windows.end
        first = self.ceil(clock, start.stamps, start.fractions)
        last = self.floor(clock, end.stamps, end.fractions)
        low = stamped.count_below(start.stamps, start.fractions > 0, groups)
        high = stamped.count_below(end.stamps, True, groups)
        # A window holds the tick of each of its events, even if it begins within that tick.
        first = np.where(
            high > low, np.minimum(first, self.floor(clock, stamped.stamps_near(low))), first
        )
        on_tick = (self.ceil(clock, end.stamps, end.fractions) == last) & (last > first)
        after = self.after(clock, end)
        latest = stamped.count_below(after.stamps, after.fractions > 0, groups) - 1
        held = (latest >= low) & (self.floor(clock, stamped.stamps_near(latest)) >= last)
        inner = np.r_[groups[1:] == groups[:-1], False]
        judged = on_tick & inner if inner.any() else on_tick
        rate = n_events / (stamped.extents().sum() * clock.units_per_stamp / self.tick + 1)
        # Hours from 9:00 to 17:00 do not include the tick of 17:00, unless the log uses it.
        expected = judged.sum() * min(rate, 1)
        if rate * judged.sum() >= _MISSED_AT_ENDS and (held & judged).sum() <= expected / 10:
            last = last - (on_tick & ~held)
        before = np.where(np.roll(inner, 1), np.maximum(first - 1, np.roll(last, 1)), first - 1)
        last, none = np.where(windows.void, before, np.maximum(last, before)), np.zeros(len(groups))
        return Windows(Bound(before, none), Bound(last, none), groups)
