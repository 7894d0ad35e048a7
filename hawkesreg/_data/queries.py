"""Moments in time at which to look back over the events."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._support.arrays import Floats, Ints
from .timeline import Pieces, Timeline

# A time within this share of a tick from the end of one is at that end.
_ROUNDING = 1e-4


@dataclass(frozen=True)
class Queries:
    """Each query sees events ``origin:stop``, at `offset` after the last of them."""

    origin: Ints
    stop: Ints
    offset: Floats

    def __len__(self) -> int:
        return len(self.stop)

    def __getitem__(self, index: Any) -> "Queries":
        return Queries(self.origin[index], self.stop[index], self.offset[index])

    def later(self, number: int, delays: Floats) -> "Queries":
        """Return query `number` after each of `delays`, as if no more events came."""
        repeated = self[np.full(len(delays), number)]
        return Queries(repeated.origin, repeated.stop, repeated.offset + delays)


def at_starts(pieces: Pieces) -> Queries:
    """Return the starts of `pieces`."""
    return Queries(pieces.origin, pieces.first, pieces.before)


def at_ends(pieces: Pieces) -> Queries:
    """Return the ends of `pieces`, with all their events seen."""
    offset = pieces.tail + np.where(pieces.sizes == 0, pieces.before, 0.0)
    return Queries(pieces.origin, pieces.stop, offset)


class Locator:
    """Turns events, and times on one axis through all realizations, into queries."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._windows = timeline, timeline.windows

    def window_of(self, events: Ints) -> Ints:
        """Return the window that holds each event, or that follows it as history."""
        if len(self._windows) == 1:
            return np.zeros(len(events), dtype=np.intp)
        return np.searchsorted(self._windows.stop, events, "right")

    @cached_property
    def first_tied(self) -> Ints:
        """For each event, the first one of its realization at that very time."""
        leads, windows = self._timeline.gaps > 0, self._windows
        leads[windows.origin[windows.stop > windows.origin]] = True
        return np.maximum.accumulate(np.arange(len(leads), dtype=np.intp) * leads)

    def before(self, events: Ints) -> Queries:
        """Return the instants just before `events`, and before anything tied with them."""
        stop = events if self._timeline.gaps[events].all() else self.first_tied[events]
        return Queries(
            self._windows.origin[self.window_of(events)], stop, self._timeline.gaps[stop]
        )

    @cached_property
    def times(self) -> Floats:
        """The events' times on the common axis. Unlike gaps, these are rounded to its length."""
        gaps, tick = self._timeline.gaps, self._timeline.tick
        return np.cumsum(np.round(gaps / tick)) * tick if tick else np.cumsum(gaps)

    def _time_near(self, events: Ints) -> Floats:
        """Return the times of `events`, and any time for those that do not exist."""
        return self.times.take(events, mode="clip") if len(self.times) else np.zeros(len(events))

    @cached_property
    def starts(self) -> Floats:
        """The start of each window on that axis."""
        windows = self._windows
        from_first = self._time_near(windows.first) - windows.lead
        from_history = self._time_near(windows.first - 1) + windows.before
        return np.where(windows.sizes > 0, from_first, from_history)

    @cached_property
    def ends(self) -> Floats:
        """The end of each window on that axis."""
        windows = self._windows
        return (
            np.where(windows.sizes > 0, self._time_near(windows.stop - 1), self.starts)
            + windows.tail
        )

    def at(self, windows: Ints, times: Floats, *, just_after: bool = False) -> Queries:
        """Return `times`. Events at those very times are seen only if `just_after`.

        In discrete time, each stands for the whole tick in which it lies.
        """
        if tick := self._timeline.tick:
            ticks = np.ceil(times / tick + (_ROUNDING if just_after else -_ROUNDING))
            times = np.maximum(
                np.minimum(ticks * tick, self.ends[windows]), self.starts[windows] + tick
            )
            stop = np.searchsorted(self.times, times - tick / 2)
        else:
            stop = np.searchsorted(self.times, times, "right" if just_after else "left")
        origin = self._windows.origin[windows]
        stop = np.clip(stop, origin, self._windows.stop[windows])
        return Queries(origin, stop, np.maximum(times - self._time_near(stop - 1), 0.0))
