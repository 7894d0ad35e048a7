"""The events of a table, with their windows, as the rest of the package reads them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._support.arrays import Bools, Floats, Ints
from .._support.checks import show
from .census import Census, kept_gaps, shortest
from .clock import Clock
from .covariates import Covariates
from .doubts import Explainer, review
from .source import Layout, Source
from .spans import Spans, Ticks
from .table import Coverage, read_rows
from .timeline import Timeline
from .windows import Observed, Stamped, Windows

# A node with fewer events supports no test.
FEW_EVENTS = 10
_MOST_NAMED = 5


@dataclass(frozen=True, eq=False, repr=False)
class EventLog:
    """What stands behind a public `Events`.

    `source` has the table's rows, `coverage` says when they were recorded, and `doubts` are the
    warnings that they gave. If `conditional`, events that open both their window and their group
    are history.
    """

    nodes: pd.Index
    groups: pd.Index | None
    source: Source
    coverage: Coverage
    doubts: tuple[str, ...] = ()
    covariates: Covariates | None = None
    conditional: bool = False
    in_memory: ClassVar[bool] = True

    @cached_property
    def windows(self) -> Windows:
        """The observed stretches, on the table's clock."""
        return self.coverage.windows(self.source.stamped)

    @cached_property
    def axis(self) -> tuple[Stamped, Windows]:
        """The events and the windows as the model times them: in discrete time, by tick number."""
        stamped, grid = self.source.stamped, self.layout.grid
        if grid is None:
            return stamped, self.windows
        rows = self.source.rows or stamped
        return grid.number(stamped), grid.number_windows(self.windows, rows, len(rows.stamps))

    @cached_property
    def timeline(self) -> Timeline:
        stamped, windows = self.axis
        timeline = stamped.timeline(windows, len(self.nodes))
        return timeline.given_openers() if self.conditional else timeline

    def conditioned(self, conditional: bool = True) -> "EventLog":
        """Return these events as a model with a `Last` term reads them, or as any other does."""
        return self if conditional == self.conditional else replace(self, conditional=conditional)

    @cached_property
    def clock(self) -> Clock:
        return self.source.stamped.clock

    @cached_property
    def layout(self) -> Layout:
        return self.source.layout

    @cached_property
    def sizes(self) -> Ints:
        """The fitted events of each group."""
        return np.bincount(self.timeline.groups, self.timeline.windows.sizes).astype(np.intp)

    @cached_property
    def durations(self) -> Floats:
        """The observed time of each group."""
        return self.timeline.durations

    @cached_property
    def census(self) -> Census:
        source, gaps = self.source, self.timeline.gaps
        n_gaps, n_late = int(np.count_nonzero(gaps)), len(source.index) - len(gaps)
        counts = len(gaps) - self.nobs, n_late, source.n_missing, self.timeline.count_tied()
        return Census(*counts, n_gaps, shortest(gaps, kept_gaps(n_gaps)))

    @cached_property
    def batch_size(self) -> float:
        """About how many times the variance of a count exceeds its mean; at least 1."""
        return max(self.timeline.scatter() / self.nobs, 1.0) if self.layout.batches else 1.0

    @property
    def extent(self) -> tuple[str, str]:
        """The earliest start and the latest end, as the user would write them."""
        start, end, clock = self.windows.start, self.windows.end, self.clock
        return start.describe(clock, start.stamps.argmin()), end.describe(
            clock, end.stamps.argmax()
        )

    def in_source(self, events: Ints) -> Ints:
        """Number the timeline's `events` as the source does, which also has the late ones."""
        timeline = self.timeline
        shift = self.source.stamped.edges[timeline.groups] - timeline.windows.origin
        return events + shift[np.searchsorted(timeline.windows.stop, events, "right")]

    def in_table(self, events: Ints) -> Ints:
        """Return the places of the timeline's `events` among the table's complete rows."""
        order, places = self.source.stamped.order, self.in_source(events)
        return places if order is None else order[places]

    def unsorted(self, values: np.ndarray) -> np.ndarray:
        order = self.source.stamped.order
        return values if order is None else values[np.argsort(order)]

    def table_nodes(self) -> Ints:
        """Return the node of each row, in the table's order."""
        return self.unsorted(self.source.stamped.nodes)

    def table_groups(self) -> Ints:
        """Return the group of each row, in the table's order."""
        return self.unsorted(self.source.stamped.members())

    def recoded(self, nodes: pd.Index, codes: Ints) -> "EventLog":
        """Return these events on other nodes, without those whose node has the code -1."""
        source, stamped = self.source, self.source.stamped
        stamped = replace(stamped, nodes=codes.astype(np.int32)[stamped.nodes])
        if not (kept := stamped.nodes >= 0).all():
            if not kept.any():
                raise ValueError("the nodes that the formula names have no events")
            rows = self.unsorted(kept)
            source = replace(source, index=source.index[rows], columns=source.columns[rows])
            stamped = replace(
                stamped,
                stamps=stamped.stamps[kept],
                nodes=stamped.nodes[kept],
                edges=np.r_[0, np.cumsum(kept)][stamped.edges],
                order=None if stamped.order is None else (np.cumsum(rows) - 1)[stamped.order[kept]],
                marks=stamped.marks[kept],
            )
        return replace(self, nodes=nodes, source=replace(source, stamped=stamped))

    @cached_property
    def spans(self) -> Spans:
        """The windows."""
        windows, grid = self.axis[1], self.layout.grid
        if grid is None:
            return Spans.between(self.clock, windows.start, windows.end, windows.groups)
        ticks = Ticks(grid, windows.start.stamps + 1, windows.end.stamps + 1)
        return Spans.of_ticks(self.clock, ticks, windows.groups)

    def in_windows(self, events: Ints, windows: Ints) -> Floats:
        """Return the time of the timeline's `events` since the start of their `windows`."""
        (stamped, observed), spans = self.axis, self.spans
        stamps, tick = stamped.stamps[self.in_source(events)], self.timeline.tick
        if tick:
            return (stamps - observed.start.stamps[windows] - 0.5) * tick
        return (spans.position(stamps) - spans.low[windows]) * spans.clock.units_per_stamp

    def with_coverage(self, **changes: Any) -> "EventLog":
        """Return these events with other fields of their coverage."""
        return replace(self, coverage=replace(self.coverage, **changes))

    @property
    def resolution(self) -> float | None:
        """The tick of the clock, in the model's unit; None if the times show no grid."""
        return self.layout.resolution

    @property
    def ties(self) -> str:
        """How the clock is treated: "discrete", "strict" or "jitter"."""
        return self.layout.ties

    def describe(self, events: Ints) -> str:
        """Name the first few of the timeline's `events` by their rows, nodes and times."""
        stamped, some = self.source.stamped, events[:_MOST_NAMED]
        texts = [
            f"row {show(row)} (node {show(self.nodes[stamped.nodes[i]])}, "
            f"at {self.clock.describe(stamped.stamps[i])})"
            for row, i in zip(
                self.source.index[self.in_table(some)], self.in_source(some), strict=True
            )
        ]
        return ", ".join(texts) + (
            f" and {len(events) - len(some):,} more" * (len(events) > len(some))
        )

    def by_row(self, events: Ints, columns: dict[Any, Any]) -> pd.DataFrame:
        """Put values, one for each of the timeline's `events`, in the table's order and index."""
        places = self.in_table(events)
        return pd.DataFrame(columns, index=self.source.index[places]).take(np.argsort(places))

    @property
    def nobs(self) -> int:
        """The number of events inside the windows."""
        return int(self.sizes.sum())

    @property
    def duration(self) -> float:
        """The observed time T, summed over the groups."""
        return float(self.durations.sum())

    @cached_property
    def counts(self) -> np.ndarray:
        """The fitted events of each node."""
        return self.timeline.counts()


def check_fittable(events: EventLog) -> EventLog:
    """Refuse events whose window is empty."""
    stamped, clock = events.source.stamped, events.clock
    if events.nobs == 0:
        start, end = events.extent
        raise ValueError(
            f"no event lies in the window from {start} to {end}; the events run from "
            f"{clock.describe(stamped.stamps.min())} to {clock.describe(stamped.stamps.max())}"
        )
    if not 0 < events.duration < np.inf:
        raise ValueError(
            f"the observation window has length {events.duration:g}, so rates are undefined; "
            "give start and end, or events at more than one time"
        )
    return events


def read_table(
    data: pd.DataFrame,
    layout: Layout,
    observed: Observed,
    carried: pd.DataFrame | None = None,
    lacking: dict[str, Bools] | None = None,
) -> EventLog:
    """Read a table, and keep the `carried` columns. `lacking` names further incomplete rows."""
    nodes, source, coverage = read_rows(data, layout, observed, carried, lacking)
    return EventLog(nodes, source.stamped.groups, source=source, coverage=coverage)


def reviewed(
    events: EventLog, whole: EventLog, data: pd.DataFrame, explainer: Explainer | None = None
) -> EventLog:
    """Warn of what would mislead a fit of `events`, and keep that with them.

    `whole` has all the rows of `data`, also those of nodes that a formula leaves out.
    """
    doubts = review(whole.source, whole.nodes, whole.coverage, data, explainer)
    vars(events)["doubts"] = doubts  # A copy would lose the timeline.
    return events
