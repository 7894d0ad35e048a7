"""Where a forecast begins: what is known by then, and how much time has gone unseen."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.clock import Clock
from .._data.covariates import Covariates
from .._data.grid import Grid
from .._data.log import EventLog
from .._data.source import Layout
from .._data.spans import Spans, Ticks
from .._data.windows import Bound, difference
from .._design.profile import Profile
from .._support.arrays import Floats, Ints
from .._support.memory import require_memory
from .parameters import Parameters
from .past import Past
from .simulation import Futures, whole_ticks

# A table that states no end is taken to reach the start of a forecast, unless the baselines alone
# would give this many events after its last. None then has a chance of under one in a thousand.
_MOST_MISSED = 7.0
# The peak memory of a stretch in which the baselines are linear: its own, and that of each node.
_BYTES_PER_CELL, _BYTES_PER_VALUE = 200, 50


@dataclass(frozen=True)
class Present:
    """The `ends` of what is known in each of the groups `numbers`, and the past there.

    With a `grid`, the ends are the numbers of the last known ticks. A forecast begins `unseen`
    later, in the model's time.
    """

    clock: Clock
    grid: Grid | None
    ends: Bound
    unseen: Floats
    past: Past
    numbers: Ints
    groups: pd.Index | None = None
    covariates: Covariates | None = None

    @classmethod
    def after(cls, events: EventLog, group: Any) -> "Present":
        """Return the end of one group's last window, or of each."""
        chosen, windows = events.source.stamped.pick(group), events.axis[1]
        last = np.flatnonzero(windows.closes)[chosen]
        return cls(
            events.clock,
            events.layout.grid,
            windows.end.take(last),
            np.zeros(len(last)),
            Past.at_end(events.timeline, last),
            chosen,
            None if events.groups is None else events.groups[chosen],
            events.covariates,
        )

    @classmethod
    def at(cls, events: EventLog, group: Any, start: Any, rate: float | None) -> "Present":
        """Return the time `start`, or the end of the data if that comes first.

        `rate` is that of all the baselines, or None if the end of the window is a stated one.
        """
        if start is None:
            return cls.after(events, group)
        if isinstance(start, str) and start in ("first", "last"):
            raise ValueError(f"a forecast's start must be a time, not {start!r}")
        stamped, clock, grid = (
            events.source.rows or events.source.stamped,
            events.clock,
            events.layout.grid,
        )
        wanted, windows = stamped.bound("start", start), events.axis[1]
        known = windows.end.take(windows.closes)
        known = known if grid is None else grid.starts(clock, known.stamps)
        # Rows after the window show that the log went on.
        latest = stamped.bound("end", None)
        if np.ptp(known.stamps):
            own = stamped.stamps_near(stamped.edges[1:] - 1)
            latest = known.unless(np.diff(stamped.edges) > 0, Bound(own, latest.fractions))
        known = known.unless(known.precedes(latest), latest)
        gaps = difference(wanted.stamps, known.stamps) + (wanted.fractions - known.fractions)
        gaps *= clock.units_per_stamp
        beyond = gaps > 0 if rate is None else gaps * rate > _MOST_MISSED
        end = wanted.unless(beyond, known)
        present = cls.after(events.with_coverage(start=end, end=end, outages=None), group)
        if grid is not None:
            ticks = [grid.floor(clock, bound.stamps, bound.fractions) for bound in (wanted, end)]
            gaps = (ticks[0] - ticks[1]) * grid.tick
        return replace(present, unseen=(gaps * beyond)[present.numbers])

    @classmethod
    def before(cls, events: EventLog) -> "Present":
        """Return the start of each group's first window, with no events before it."""
        windows = events.axis[1]
        numbers = windows.groups[windows.opens]
        return cls(
            events.clock,
            events.layout.grid,
            windows.start.take(windows.opens),
            np.zeros(len(numbers)),
            Past.empty(len(numbers), events.timeline.marks.shape[1]),
            numbers,
            events.groups,
            events.covariates,
        )

    @classmethod
    def at_zero(cls, layout: Layout, n_marks: int) -> "Present":
        """Return time 0, with no events before it."""
        zero, clock = np.zeros(1, dtype=np.int64), Clock("number", layout.unit, whole=False)
        grid = Grid(layout.resolution) if layout.ties == "discrete" else None
        ends = Bound(zero if grid else 0.0 * zero, 0.0 * zero)
        return cls(clock, grid, ends, 0.0 * zero, Past.empty(1, n_marks), zero)

    @property
    def tick(self) -> float:
        """The length of a tick; 0 where time is continuous."""
        return 0.0 if self.grid is None else self.grid.tick

    def futures(
        self,
        parameters: Parameters,
        horizon: float,
        max_events: int | None,
        method: str = "cluster",
    ) -> Futures:
        """Return a simulator of what follows the ends, through the unseen time and the horizon."""
        schedule, ends = self._schedule(parameters, horizon), self.unseen + horizon
        return Futures(parameters, self.past, schedule, ends, self.tick, max_events, method)

    def _schedule(self, parameters: Parameters, horizon: float) -> tuple[Profile, Profile]:
        """Return the baselines and regimes until the horizon, with a window for each group."""
        lengths = self.unseen + horizon
        self.times(np.arange(len(lengths)), lengths)  # The clock must reach it.
        self._require_cells(parameters, sum(lengths.tolist()))
        if self.grid is None:
            spans = Spans.between(self.clock, self.ends, self.ends, self.numbers)
            spans = replace(spans, high=spans.low + lengths / self.clock.units_per_stamp)
        else:
            first = self.ends.stamps + 1
            stop = first + whole_ticks(lengths, self.tick).astype(np.int64)
            spans = Spans.of_ticks(self.clock, Ticks(self.grid, first, stop), self.numbers)
        return parameters.schedule(spans, self.covariates)

    def _require_cells(self, parameters: Parameters, length: float) -> None:
        """Refuse cycles that change too often, in so much time, for their values to be held."""
        baseline = parameters.spec.baseline
        cycles = [] if baseline is None else baseline.calendar.cycles.values()
        n_cells = sum(length / self.clock.length("period", c.period) * c.bins for c in cycles)
        require_memory(
            n_cells * (_BYTES_PER_CELL + _BYTES_PER_VALUE * len(parameters.tensor)),
            f"a future in which the baseline changes {n_cells:.3g} times",
            "Choose a shorter horizon.",
        )

    def times(self, groups: Ints, later: Floats) -> pd.Index:
        """Return the user's times, `later` than the ends of those groups."""
        ends = self.ends.take(groups)
        if self.grid is not None:
            ticks = np.round(later / self.tick)
            if np.abs(ticks).max(initial=0) >= 2.0**62:
                raise ValueError("that time lies beyond what the time column's type can hold")
            ends = self.grid.starts(self.clock, ends.stamps + ticks.astype(np.int64))
            later = np.round(later / self.tick - ticks, 9) * self.tick
            if not later.any():
                return ends.times(self.clock)
        return self.clock.times(ends.stamps, later + ends.fractions * self.clock.units_per_stamp)
