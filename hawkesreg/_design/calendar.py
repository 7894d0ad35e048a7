"""Functions of time in a baseline. Each is a category at any time, so R's rules apply to it."""

from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from .._data.clock import MONDAY, Clock, unit_length
from .._data.durations import DAY, SPAN_TYPES, as_timedelta, nanoseconds, read_period
from .._data.spans import Spans
from .._support.arrays import Floats, Ints
from .._support.checks import check_count, check_number
from .limits import count_values

_MOST_LEVELS = 1000
_SECOND = 10**9
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def _offsets(seconds: Ints, zone: Any) -> Ints:
    """Return the seconds that `zone` is ahead of UTC, at seconds of the Unix epoch."""
    utc = pd.DatetimeIndex(seconds.astype("M8[s]")).tz_localize("UTC")
    return utc.tz_convert(zone).tz_localize(None).asi8 - seconds


def _clock_changes(spans: Spans, zone: Any) -> tuple[Floats, list[int]]:
    """Return where the zone's offset changes, and the offsets around those places, in stamps."""
    if zone is None:
        return np.zeros(0), [0]
    per_second = _SECOND // spans.clock.tick
    first, last = (
        (int(spans.reference) + int(p)) // per_second for p in (spans.low.min(), spans.high.max())
    )
    days = np.arange(first - 86_400, last + 2 * 86_400, 86_400, dtype=np.int64)
    offsets = _offsets(days, zone)
    changed = np.flatnonzero(np.diff(offsets))
    before, after = days[changed], days[changed + 1]
    while (after - before > 1).any():
        middle = (before + after) // 2
        still = _offsets(middle, zone) == offsets[changed]
        before, after = np.where(still, middle, before), np.where(still, after, middle)
    return spans.position(after * per_second), (
        offsets[np.r_[0, changed + 1]] * per_second
    ).tolist()


def _parts_met(spans: Spans, length: float, n_parts: int) -> int:
    """Return how many equal parts of `length` stamps the longest of `spans` meets at least."""
    tick = 0.0 if spans.ticks is None else spans.ticks.grid.tick / spans.clock.units_per_stamp
    covered = min(length, (spans.high - spans.low).max())
    return max(int(covered / max(length / n_parts, tick)), 1)


class Periodic:
    """A level for each of `bins` equal parts of a cycle, on the wall clock."""

    def __init__(self, period: Any, bins: int = 24) -> None:
        if isinstance(period, SPAN_TYPES):
            period = as_timedelta("period", read_period("period", period))
        self.period = period if isinstance(period, pd.Timedelta) else check_number("period", period)
        self.bins = check_count("bins", bins)
        if not 2 <= self.bins <= _MOST_LEVELS:
            raise ValueError(f"bins must be from 2 to {_MOST_LEVELS}, not {self.bins}")

    def _length(self, clock: Clock) -> Fraction:
        """Return the period in stamps."""
        unit = unit_length(clock.unit)
        is_span = isinstance(self.period, pd.Timedelta)
        length = (
            Fraction(nanoseconds(self.period)) if is_span else Fraction(str(self.period)) * unit
        )
        return length / (unit if clock.kind == "number" else clock.tick)

    def _phases(self, spans: Spans, zone: Any) -> tuple[Floats, Floats]:
        """Return the clock changes, and the phase of the axis' zero between them, in stamps."""
        clock = spans.clock
        changes, offsets = _clock_changes(spans, zone)
        zero = Fraction(spans.reference.item()) - (clock.kind == "datetime") * (
            MONDAY // clock.tick
        )
        return changes, np.array([float((zero + ahead) % self._length(clock)) for ahead in offsets])

    def count_changes(self, spans: Spans) -> float:
        """Return about how often the bin changes within `spans`."""
        return float((spans.high - spans.low).sum() * self.bins / float(self._length(spans.clock)))

    def fewest_levels(self, spans: Spans) -> int:
        """Return a number of bins that `spans` are sure to meet."""
        return _parts_met(spans, float(self._length(spans.clock)), self.bins)

    def breaks(self, spans: Spans, zone: Any) -> tuple[Ints, Floats]:
        """Return spans, and places in or near them where the bin changes."""
        changes, phases = self._phases(spans, zone)
        length, edges = float(self._length(spans.clock)), np.r_[-np.inf, changes, np.inf]
        ranges = (
            np.searchsorted(changes, spans.low, "right"),
            np.searchsorted(changes, spans.high) + 1,
        )
        owners, eras = spans.inside(*ranges)
        low = np.maximum(spans.low[owners], edges[eras])
        high = np.minimum(spans.high[owners], edges[eras + 1])
        first, stop = (
            np.clip(np.ceil((ends + phases[eras]) * self.bins / length), -(2**61), 2**61).astype(
                np.int64
            )
            for ends in (low, high)
        )
        parts, counts = spans.inside(first, stop)
        places = counts * length / self.bins - phases[eras[parts]]
        return np.r_[owners, owners[parts]], np.r_[low, places]

    def levels(self, spans: Spans, zone: Any, positions: Floats) -> Ints:
        """Return the bin at each position."""
        changes, phases = self._phases(spans, zone)
        wall = positions + phases[np.searchsorted(changes, positions, "right")]
        return (wall * self.bins / float(self._length(spans.clock)) // 1 % self.bins).astype(
            np.intp
        )

    def labels(self, clock: Clock) -> list[str]:
        """Name each bin by its start."""
        length = self._length(clock)
        starts = [length * number / self.bins for number in range(self.bins)]
        days = length * clock.tick / DAY
        if clock.kind != "datetime" or days not in (1, 7):
            return [f"{float(start) * clock.units_per_stamp:.6g}" for start in starts]
        seconds = [int(start * clock.tick / _SECOND) for start in starts]
        fine = any(second % 60 for second in seconds)
        times = [f"{s // 3600 % 24:02}:{s // 60 % 60:02}" + fine * f":{s % 60:02}" for s in seconds]
        if days == 1:
            return times
        return [f"{_WEEKDAYS[s // 86_400]} {time}" for s, time in zip(seconds, times, strict=True)]


class Trend:
    """A broken line with `df` pieces of equal length, or with the inner `knots` given.

    It runs over the fitted windows, and is level outside them.
    """

    def __init__(self, df: int | None = None, knots: Any = None) -> None:
        if df is not None and knots is not None:
            raise ValueError("Trend takes df or knots, not both")
        if count_values(knots) >= _MOST_LEVELS:
            raise ValueError(f"a Trend may have at most {_MOST_LEVELS} pieces, and so fewer knots")
        self.knots = (
            None if knots is None else pd.Index(np.atleast_1d(np.asarray(knots, dtype=object)))
        )
        self.df = (
            len(self.knots) + 1
            if self.knots is not None
            else check_count("df", 1 if df is None else df)
        )
        if self.df > _MOST_LEVELS:
            raise ValueError(f"a Trend may have at most {_MOST_LEVELS} pieces, not {self.df}")

    def fewest_levels(self, spans: Spans) -> int:
        """Return a number of knots that `spans` are sure to meet."""
        extent = spans.high.max() - spans.low.min()
        return _parts_met(spans, extent, self.df) if self.knots is None and extent else 1

    def every_knot(self, spans: Spans) -> pd.Index:
        """Return the user's times of the knots, both ends included, for the fitted `spans`."""
        positions = np.linspace(spans.low.min(), spans.high.max(), self.df + 1)
        if self.knots is not None:
            positions[1:-1] = spans.place("Trend's knots", self.knots)
        knots = spans.times(positions)
        if not knots.is_unique or not knots.is_monotonic_increasing:
            raise ValueError(
                f"Trend's knots must rise, strictly between {knots[0]} and {knots[-1]}"
            )
        return knots


CALENDAR = {kind.__name__: kind for kind in (Periodic, Trend)}
