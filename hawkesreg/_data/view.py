"""A log as the plots over time see it: its events and windows on one axis, with its unit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from .._support.arrays import Floats, Ints
from .clock import Clock, unit_length
from .display import known_unit, printable, shorten
from .labels import as_text
from .log import EventLog
from .windows import Bound
from .wording import span

_LONGEST_LABEL = 20
# The opacity of the grey over time that was not observed.
_UNOBSERVED = 0.3
_DECIMAL = np.array([1.0, 2, 5, 10])
# Round lengths of time, in seconds.
_ROUND = np.r_[
    np.outer([1, 60], [1, 2, 5, 10, 15, 30]).ravel(),
    3600 * np.array([1, 2, 3, 6, 12]),
    86400 * np.array([1, 2, 4, 7, 14, 30, 60, 90, 180, 365]),
]
# Matplotlib's own formats write a day as a bare "07". These are by the unit in which ticks differ.
_DATES: dict[str, Any] = {
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"],
    "zero_formats": ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "%Y", "%b %Y", "%d %b %Y", "%d %b %Y %H:%M"],
}


def short_names(labels: pd.Index) -> list[str]:
    """Return the labels, short enough to draw."""
    return [shorten(printable(text), _LONGEST_LABEL) for text in as_text(labels)]


def units_name(clock: Clock) -> str | None:
    """Name the unit of an axis of time."""
    unit = known_unit(clock)
    return f"{unit}s" if unit in ("hour", "day", "week") else unit


def length_name(length: float, clock: Clock) -> str:
    """Write a length of the model's time, with a unit if one is known."""
    if known_unit(clock) is None:
        return f"{span(length, clock)} time unit{'' if length == 1 else 's'}"
    seconds = length * unit_length(clock.unit) / 1e9
    whole = {1.0: "1 s", 60: "1 min", 3600: "1 h", 86400: "1 day"}.get(round(seconds, 9))
    return whole or span(length, replace(clock, kind="timedelta"))


def largest_group(events: EventLog) -> Any:
    """Return the label of the group with the most events in its windows; None without groups."""
    return None if events.groups is None else events.groups[int(events.sizes.argmax())]


def one_group(events: EventLog, group: Any) -> EventLog:
    """Return a log of that group alone, or of the largest for None. It cannot name its rows."""
    source, stamped = events.source, events.source.stamped
    chosen = stamped.pick(largest_group(events) if group is None else group)
    if events.groups is None:
        return events
    own, groups = slice(*stamped.edges[chosen[0] : chosen[0] + 2]), events.groups[chosen]
    stamped = replace(
        stamped,
        stamps=stamped.stamps[own],
        nodes=stamped.nodes[own],
        marks=stamped.marks[own],
        edges=np.array([0, own.stop - own.start]),
        groups=groups,
        order=None,
    )
    covariates, coverage = events.covariates, events.coverage
    if covariates is not None:
        constants = covariates.constants
        constants = constants.take(chosen) if constants.shape[1] else constants
        covariates = replace(covariates, groups=groups, constants=constants)
    return replace(
        events,
        groups=groups,
        source=replace(source, stamped=stamped, rows=None),
        coverage=replace(
            coverage, start=coverage.start.take(chosen), end=coverage.end.take(chosen)
        ),
        covariates=covariates,
    )


def in_group(events: EventLog) -> str:
    """Name the only group of a log, for a title."""
    return "" if events.groups is None else f", in group {short_names(events.groups)[0]}"


def recorded(events: EventLog) -> EventLog:
    """Widen the window of one group to all its rows: those before it, and those after."""
    stamps, start, end = events.source.stamped.stamps, events.coverage.start, events.coverage.end
    if not len(stamps):
        return events
    first, last = Bound(stamps[:1], np.zeros(1)), Bound(stamps[-1:], np.zeros(1))
    return events.with_coverage(
        start=start.unless(first.precedes(start), first), end=end.unless(end.precedes(last), last)
    )


@dataclass(frozen=True)
class View:
    """Times are floats in the model's unit. In discrete time, a tick is centred on its stamp."""

    events: EventLog

    @property
    def tick(self) -> float:
        """The length of a tick; 0 where time is continuous."""
        grid = self.events.layout.grid
        return 0.0 if grid is None else grid.tick

    def place(self, times: Bound) -> Floats:
        """Return where times lie on the axis."""
        positions = self.events.spans.position(times.stamps, times.fractions)
        return positions * self.events.clock.units_per_stamp

    @cached_property
    def times(self) -> Floats:
        """The time of every row, in the order of the source."""
        stamps, grid = self.events.axis[0].stamps, self.events.layout.grid
        if grid is None:
            return self.place(Bound(stamps, np.zeros(1)))
        return self.place(grid.starts(self.events.clock, stamps))

    @cached_property
    def windows(self) -> tuple[Floats, Floats]:
        """The starts and the ends of the windows."""
        spans = self.events.spans
        starts = spans.low * spans.clock.units_per_stamp - self.tick / 2
        return starts, starts + spans.durations

    def period(self, start: Any, end: Any, *, all_rows: bool = False) -> tuple[float, float]:
        """Read the user's limits. By default they hold the windows, and perhaps `all_rows`."""
        clock, rows = self.events.clock, self.times if all_rows else self.times[:0]
        low = (rows - self.tick / 2).min(initial=self.windows[0].min())
        high = (rows + self.tick / 2).max(initial=self.windows[1].max())
        dtype = self.events.source.stamped.stamps.dtype

        def read(name: str, given: Any) -> float:
            stamp, fraction = clock.stamp(name, given)
            return float(self.place(Bound(np.array([stamp], dtype), np.array([fraction])))[0])

        low = low if start is None else read("start", start) - self.tick / 2
        high = high if end is None else read("end", end) + self.tick / 2
        if high <= low:
            first, last = self.shown(np.array([low + self.tick / 2, high - self.tick / 2]))
            raise ValueError(f"end ({last}) must be after start ({first})")
        return float(low), float(high)

    def between(self, low: float, high: float) -> EventLog:
        """Return the log of one group, observed from `low` to `high` but for its outages."""
        clock = self.events.clock
        times = self.user_times(np.array([low + self.tick / 2, high - self.tick / 2]))
        bounds = Bound(*clock.place("the period", pd.Series(times)))
        # The round trip through the user's times must not move a limit past an event on it.
        coverage, slack = self.events.coverage, self.tick / 2 + 1e-9 * (high - low)
        start, end = (
            bounds.take([side]).unless(np.abs(self.place(own) - limit) <= slack, own)
            for side, (own, limit) in enumerate(((coverage.start, low), (coverage.end, high)))
        )
        return self.events.with_coverage(start=start, end=end)

    def observed_until(self, times: Floats) -> Floats:
        """Return the time that one group was observed before each of `times`."""
        starts, ends = self.windows
        totals = np.cumsum(ends - starts)
        knots = np.column_stack([starts, ends]).ravel()
        return np.interp(times, knots, np.column_stack([np.r_[0, totals[:-1]], totals]).ravel())

    def count_until(self, events: Floats, times: Floats) -> Floats:
        """Count the sorted `events` up to `times`. In discrete time, each fills its tick evenly."""
        whole = np.searchsorted(events, times - self.tick / 2, "right")
        if not self.tick or not len(events):
            return whole.astype(float)
        cut = np.searchsorted(events, times + self.tick / 2) - whole
        shares: Floats = (times - events.take(whole, mode="clip")) / self.tick + 0.5
        return shares * cut + whole

    def round_width(self, least: float) -> float:
        """Return a round length of time, in whole ticks, that is at least `least`."""
        clock = self.events.clock
        seconds = unit_length(clock.unit) / 1e9
        widths = _DECIMAL * 10 ** np.floor(np.log10(least))
        if known_unit(clock) and _ROUND[0] < least * seconds <= _ROUND[-1]:
            widths = _ROUND / seconds
        width, tick = float(widths[widths >= least * (1 - 1e-9)][0]), self.events.resolution
        return float(np.ceil(width / tick - 1e-6) * tick) if tick else width

    def user_times(self, times: Floats) -> pd.Index:
        """Return times of the same kind as those of the table."""
        return self.events.clock.times(np.array([self.events.spans.reference]), times)

    def shown(self, times: Floats) -> Any:
        """Return times as matplotlib takes them: dates, or else numbers of the model's unit."""
        clock = self.events.clock
        if clock.kind == "datetime":
            return self.user_times(times)
        return times + float(self.events.spans.reference) * clock.units_per_stamp

    def coordinates(self, times: Floats) -> Floats:
        """Return `shown` as the numbers that matplotlib makes of it."""
        clock = self.events.clock
        if clock.kind != "datetime":
            return np.asarray(self.shown(times))
        origin = dates.date2num(self.user_times(np.zeros(1))[0])
        return np.asarray(origin + times * (unit_length(clock.unit) / 86400e9))

    def set_axis(self, ax: Axes, low: float, high: float) -> str:
        """Make the horizontal axis run from `low` to `high`, and return its label."""
        clock = self.events.clock
        unit: Any = units_name(clock)
        if clock.kind == "datetime":
            unit, locator = clock.zone, dates.AutoDateLocator(clock.zone, minticks=3, maxticks=8)
            ax.xaxis_date(clock.zone)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, clock.zone, **_DATES))
        ax.set_xlim(*self.coordinates(np.array([low, high])))
        return f"time ({unit})" if unit else "time"

    def shade_unobserved(self, ax: Axes, low: float, high: float, groups: Ints) -> bool:
        """Grey out the time outside the windows, in proportion to the `groups` that miss it."""
        own = np.isin(self.events.spans.groups, groups)
        starts, ends = (np.sort(side[own]) for side in self.windows)
        knots = np.unique(np.clip(np.r_[low, starts, ends, high], low, high))
        middles = (knots[1:] + knots[:-1]) / 2
        missing = 1 - (np.searchsorted(starts, middles) - np.searchsorted(ends, middles)) / len(
            groups
        )
        kept = (missing > 0) & (np.diff(knots) > 1e-9 * (high - low))
        boxes = knots[:-1][kept], knots[1:][kept], np.zeros(kept.sum()), np.ones(kept.sum())
        return self.shade(ax, *boxes, missing[kept], ax.get_xaxis_transform())

    def shade(
        self,
        ax: Axes,
        starts: Floats,
        ends: Floats,
        bottoms: Floats,
        tops: Floats,
        shares: Floats,
        transform: Any,
    ) -> bool:
        """Grey out some boxes, and return whether there are any."""
        if not len(starts):
            return False
        left, right = self.coordinates(starts), self.coordinates(ends)
        corners = np.array([[left, bottoms], [left, tops], [right, tops], [right, bottoms]])
        boxes = PolyCollection(
            list(corners.transpose(2, 0, 1)),
            facecolors=np.c_[np.full((len(shares), 3), 0.45), _UNOBSERVED * shares],
            linewidths=0,
            antialiaseds=False,
            transform=transform,
            zorder=1.5,
        )
        ax.add_collection(boxes, autolim=False)
        return True
