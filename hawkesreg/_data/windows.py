"""Observation windows: which events are fitted, which are history, which are left out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.arrays import Bools, Floats, Ints
from .._support.checks import show
from .clock import Clock
from .labels import locate, match
from .timeline import Pieces, Timeline


class Observed(NamedTuple):
    """The user's arguments that say when the log was recording."""

    start: Any = None
    end: Any = None
    windows: Any = None


@dataclass(frozen=True)
class Bound:
    """One end of each group's window: a stamp, and a fraction of a stamp beyond it."""

    stamps: np.ndarray
    fractions: Floats

    def take(self, groups: Any) -> "Bound":
        """Return the bounds of `groups`."""
        return Bound(self.stamps[groups], self.fractions[groups])

    def __len__(self) -> int:
        return len(self.stamps)

    def precedes(self, other: "Bound") -> Bools:
        """Return where these times are earlier than the `other` ones."""
        same = self.stamps == other.stamps
        return (self.stamps < other.stamps) | (same & (self.fractions < other.fractions))

    def unless(self, replaced: Bools, other: "Bound") -> "Bound":
        """Return these times, with the `other` ones where `replaced`."""
        return Bound(
            np.where(replaced, other.stamps, self.stamps),
            np.where(replaced, other.fractions, self.fractions),
        )

    def joined(self, other: "Bound") -> "Bound":
        """Return these times, then the `other` ones."""
        return Bound(np.r_[self.stamps, other.stamps], np.r_[self.fractions, other.fractions])

    def nudged(self, direction: int) -> "Bound":
        """Return the next times that the stamps can hold: later for 1, and earlier for -1."""
        if self.stamps.dtype.kind == "f":
            return Bound(np.nextafter(self.stamps, direction * np.inf), self.fractions)
        return Bound(self.stamps + direction, self.fractions)

    def times(self, clock: Clock) -> pd.Index:
        """Return the user's times."""
        later = self.fractions * clock.units_per_stamp if self.fractions.any() else None
        return clock.times(self.stamps, later)

    def describe(self, clock: Clock, group: Any) -> str:
        """Write the bound of one group as the user would."""
        return clock.describe(self.stamps[group], self.fractions[group])


@dataclass(frozen=True)
class Windows:
    """Closed stretches of time, sorted by group and then by time, that do not overlap.

    A group that was never observed has one that is `void`: it marks a time, but holds nothing.
    """

    start: Bound
    end: Bound
    groups: Ints
    void: Bools | bool = False

    def take(self, index: Any) -> "Windows":
        """Return some of the stretches."""
        void = np.broadcast_to(self.void, len(self.groups))[index]
        return Windows(self.start.take(index), self.end.take(index), self.groups[index], void)

    def joined(self, other: "Windows") -> "Windows":
        """Return these stretches, then the `other` ones."""
        groups = np.r_[self.groups, other.groups]
        return Windows(self.start.joined(other.start), self.end.joined(other.end), groups)

    @property
    def opens(self) -> Bools:
        """Which stretches are the first of their group."""
        return np.diff(self.groups, prepend=-1) != 0

    @property
    def closes(self) -> Bools:
        """Which stretches are the last of their group."""
        return np.diff(self.groups, append=-1) != 0

    def without(self, outages: "Windows | None") -> "Windows":
        """Cut `outages` out of these windows, of which each group has one, and keeps one."""
        if outages is None:
            return self
        groups = np.sort(np.r_[self.groups, outages.groups])
        start, end = (
            first.joined(second).take(np.argsort(np.r_[left, right], kind="stable"))
            for first, left, second, right in (
                (self.start, self.groups, outages.end, outages.groups),
                (outages.start, outages.groups, self.end, self.groups),
            )
        )
        low, high = self.start.take(groups), self.end.take(groups)
        start, end = start.unless(start.precedes(low), low), end.unless(high.precedes(end), high)
        empty = end.precedes(start)
        found = Windows(start.unless(empty, high), end.unless(empty, high), groups, empty)
        return found.take(~empty | (found.opens & ~np.isin(groups, groups[~empty])))


def is_mapping(bound: Any) -> bool:
    """Whether `bound` gives one time for each group."""
    return isinstance(bound, Mapping | pd.Series)


def with_listed_groups(groups: pd.Index, *bounds: Any) -> pd.Index:
    """Append the groups that have a window but no event: they were observed too."""
    for bound in filter(is_mapping, bounds):
        listed = pd.Index(list(bound.keys()), tupleize_cols=False)
        silent = listed[match(listed, groups) < 0]
        groups = groups.append(silent.unique()) if len(silent) else groups
    return groups


def difference(later: np.ndarray, earlier: np.ndarray, out: Floats | None = None) -> Floats:
    """Subtract stamps exactly, then round once."""
    exact = np.subtract(later, earlier, out=np.empty(len(later)) if out is None else out)
    if later.dtype.kind == "i":  # Over 292 years of nanoseconds wrap around.
        wrapped = (exact < 0) != (later < earlier)
        exact[wrapped] -= np.sign(exact[wrapped]) * 2.0**64
    return exact


def since(stamps: np.ndarray, origin: Any) -> Floats:
    """Subtract one stamp from many, as `difference` does."""
    return difference(stamps, np.broadcast_to(np.asarray(origin, stamps.dtype), stamps.shape))


@dataclass(frozen=True)
class Stamped:
    """Events sorted by group, then by time. Group g has those in ``edges[g]:edges[g + 1]``.

    `order` gives each event's place in the table, unless the table was sorted already.
    `marks` are as in the timeline.
    """

    stamps: np.ndarray
    nodes: Ints
    edges: Ints
    clock: Clock
    groups: pd.Index | None
    order: Ints | None
    marks: Floats

    @classmethod
    def sort(
        cls, stamps: np.ndarray, nodes: Ints, members: Ints, clock: Clock, groups: pd.Index | None
    ) -> "Stamped":
        """Sort events, of which `members` gives the groups."""
        follows = (stamps[1:] >= stamps[:-1]) & (members[1:] == members[:-1])
        order = None
        if (follows | (members[1:] > members[:-1])).all():
            stamps = stamps.copy()  # The user may change the table later.
        else:
            order = np.argsort(stamps)
            if groups is not None:
                order = order[np.argsort(members[order], kind="stable")]
            stamps, nodes, members = stamps[order], nodes[order], members[order]
        n_groups = 1 if groups is None else len(groups)
        edges = np.searchsorted(members, np.arange(n_groups + 1, dtype=members.dtype))
        return cls(stamps, nodes, edges, clock, groups, order, np.zeros((len(stamps), 0)))

    def members(self) -> Ints:
        """Return the group of each event."""
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))

    def extents(self) -> Floats:
        """Return the stamps from the first event to the last, for each group that has any."""
        busy = np.diff(self.edges) > 0
        return difference(self.stamps[self.edges[1:][busy] - 1], self.stamps[self.edges[:-1][busy]])

    def lags(self, later: np.ndarray, earlier: Ints, fractions: Any = 0.0) -> Floats:
        """Return the model's time from the events `earlier` to the stamps `later`."""
        earlier_stamps = self.stamps[earlier]
        steps = difference(np.broadcast_to(later, earlier_stamps.shape), earlier_stamps)
        return (steps + fractions) * self.clock.units_per_stamp

    def pick(self, group: Any) -> Ints:
        """Return the number of the group with this label, or all numbers for None."""
        if group is None:
            return np.arange(len(self.edges) - 1)
        if self.groups is None:
            raise ValueError(f"group={show(group)} is given, but these events have no groups")
        return locate([group], self.groups, "group")

    def in_group(self, group: Any) -> str:
        """Name a group for a message, if there are groups."""
        return "" if self.groups is None else f" in group {show(self.groups[group])}"

    def bound(self, name: str, given: Any) -> Bound:
        """Read the user's `start` or `end`."""
        n_groups = len(self.edges) - 1
        own = "first" if name == "start" else "last"
        if isinstance(given, str) and given in ("first", "last"):
            if given != own:
                raise ValueError(f"{name} may be {own!r}, but not {given!r}")
            empty = np.flatnonzero(np.diff(self.edges) == 0)
            if len(empty):
                raise ValueError(
                    f"there is no {own} event{self.in_group(empty[0])}; give its {name} as a time"
                )
            at = self.edges[:-1] if name == "start" else self.edges[1:] - 1
            return Bound(self.stamps[at], np.zeros(n_groups))
        if given is None:
            placed = [(self.stamps.min() if name == "start" else self.stamps.max(), 0.0)]
        elif is_mapping(given):
            placed = self._by_group(name, given)
        else:
            placed = [self.clock.stamp(name, given)]
        stamps, fractions = zip(*placed, strict=True)
        return Bound(
            np.broadcast_to(np.array(stamps, dtype=self.stamps.dtype), n_groups),
            np.broadcast_to(np.array(fractions), n_groups),
        )

    def _by_group(self, name: str, given: Any) -> list[tuple[Any, float]]:
        if self.groups is None:
            raise ValueError(f"{name} gives a time for each group, but groups= is not set")
        listed = match(pd.Index(list(given.keys()), tupleize_cols=False), self.groups)
        times = {group: time for group, (_, time) in zip(listed, given.items(), strict=True)}
        times.pop(-1, None)
        if len(times) != np.count_nonzero(listed >= 0):
            raise ValueError(f"{name} lists a group more than once")
        absent = [label for group, label in enumerate(self.groups) if group not in times]
        if absent:
            raise ValueError(f"{name} has no time for group {show(absent[0])}")
        return [
            self.clock.stamp(f"{name}[{show(label)}]", times[group])
            for group, label in enumerate(self.groups)
        ]

    def stamps_near(self, events: Ints) -> np.ndarray:
        """Return the stamps of `events`, and any stamp for those that do not exist."""
        return (
            self.stamps.take(events, mode="clip")
            if len(self.stamps)
            else np.zeros(events.shape, self.stamps.dtype)
        )

    def count_below(self, limits: np.ndarray, inclusive: Any, groups: Any = slice(None)) -> Ints:
        """Bisect `groups` at once: the index of each one's first event not below its limit."""
        low, high = self.edges[:-1][groups], self.edges[1:][groups]
        while (searching := low < high).any():
            middle = (low + high) // 2
            stamps = self.stamps_near(middle)
            below = (stamps < limits) | (inclusive & (stamps == limits))
            low = np.where(searching & below, middle + 1, low)
            high = np.where(searching & ~below, middle, high)
        return low

    def check_order(self, start: Bound, end: Bound) -> None:
        """Refuse a group's window that ends before it starts."""
        for group in np.flatnonzero(end.precedes(start))[:1]:
            raise ValueError(
                f"end ({end.describe(self.clock, group)}) is before start "
                f"({start.describe(self.clock, group)}){self.in_group(group)}"
            )

    def timeline(self, observed: Windows, n_nodes: int) -> Timeline:
        """Keep the events up to each group's last window, and measure lags in the model's unit.

        On a clock of ticks, a window's start is the tick before its first.
        """
        start, end, groups = observed.start, observed.end, observed.groups
        duration = difference(end.stamps, start.stamps) + (end.fractions - start.fractions)
        origin, tick = self.edges[groups], self.clock.discrete_tick
        first = self.count_below(start.stamps, (start.fractions > 0) | bool(tick), groups)
        stop = self.count_below(end.stamps, True, groups)
        first = np.where(observed.void, stop, first)

        before = difference(start.stamps, self.stamps_near(first - 1)) + start.fractions
        lead = difference(self.stamps_near(first), start.stamps) - start.fractions
        tail = difference(end.stamps, self.stamps_near(stop - 1)) + end.fractions

        stamps, nodes, marks = self.stamps, self.nodes, self.marks
        late = self.edges[1:] - stop[observed.closes]
        if late.any():
            runs = np.column_stack([np.diff(self.edges) - late, late]).ravel()
            kept = np.repeat(np.tile([True, False], len(late)), runs)
            stamps, nodes, marks = stamps[kept], nodes[kept], marks[kept]
        shift = (np.cumsum(late) - late)[groups]
        scale = self.clock.units_per_stamp
        windows = Pieces(
            window=np.arange(len(origin)),
            origin=(origin - shift).astype(np.intp),
            first=(first - shift).astype(np.intp),
            stop=(stop - shift).astype(np.intp),
            before=scale * np.where(first > origin, before, 0.0),
            lead=scale * np.where(stop > first, lead, 0.0),
            tail=scale * np.where(stop > first, tail, duration),
            duration=scale * duration,
            elapsed=np.zeros(len(origin)),
        )
        gaps = np.empty(len(stamps))
        difference(stamps[1:], stamps[:-1], out=gaps[1:])
        gaps *= scale
        gaps[windows.origin[stop > origin]] = 0.0
        silent = stop == first
        arrival = np.lexsort(
            (
                np.where(silent, end.stamps, self.stamps_near(stop - 1)),
                np.where(silent, start.stamps, self.stamps_near(first)),
            )
        )
        return Timeline(gaps, nodes, n_nodes, windows, groups, arrival, marks, tick)
