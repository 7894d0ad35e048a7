"""The public container of events."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._support.arrays import Bools, Floats, Ints
from .._support.checks import counted, show
from .arrays import as_table
from .census import Census, kept_gaps, shortest
from .clock import Clock
from .covariates import Covariates
from .doubts import Explainer, review
from .frames import view_frame
from .source import Layout, Source
from .spans import Spans, Ticks
from .table import Coverage, read_rows
from .timeline import Timeline
from .windows import Observed, Stamped, Windows

# A node with fewer events supports no test.
FEW_EVENTS = 10
_MOST_NAMED = 5


@dataclass(frozen=True, eq=False, repr=False)
class Events:
    """Timestamped events on a set of nodes, with their observation windows.

    Build one with :meth:`from_frame` or :meth:`from_arrays`.

    Attributes
    ----------
    nodes : pandas.Index
        The labels of the nodes, in the order of every result.
    groups : pandas.Index or None
        The labels of the independent realizations.
    """

    nodes: pd.Index
    groups: pd.Index | None
    _source: Source = field(kw_only=True)
    _coverage: Coverage = field(kw_only=True)
    _doubts: tuple[str, ...] = field(default=(), kw_only=True)
    _covariates: Covariates | None = field(default=None, kw_only=True)
    _in_memory: ClassVar[bool] = True

    @classmethod
    def from_frame(
        cls,
        data: Any,
        time: Hashable = "time",
        node: Hashable | None = "node",
        *,
        groups: Hashable | None = None,
        start: Any = None,
        end: Any = None,
        windows: Any = None,
        unit: str = "s",
        ties: str = "auto",
        resolution: Any = None,
        counts: Hashable | None = None,
        dayfirst: bool | None = None,
    ) -> "Events":
        """Read events from a table with one row an event, in any order.

        Parameters
        ----------
        data : pandas.DataFrame, or a Polars or Arrow table
            Never modified. Rows that lack a time, node or group are dropped with a warning.
        time : column name
            Numbers, datetimes, timedeltas, or dates as text.
        node : column name or None
            Any labels. A categorical gives its categories in their order, unused ones
            included; other labels are sorted. None makes one process of all the rows.
        groups : column name, optional
            Labels of independent realizations, such as trials or devices.
        start, end : time, mapping from group to time, or "first" / "last", optional
            The closed observation window; by default from the first to the last event of
            the whole table. "first" and "last" take each group's own events. Earlier events
            excite but are not fitted, and later ones are left out.
        windows : pandas.DataFrame or "auto", optional
            When the log was recording: closed intervals in the columns ``start`` and ``end``,
            with the column of `groups` too if they differ by group. "auto" cuts out silences
            that are too long to be chance. Excitation goes on fading between two windows, and
            events there excite but are not fitted.
        unit : str
            The unit in which datetimes become numbers, such as "ms", "h" or "D".
        ties : {"auto", "discrete", "strict", "jitter"}
            "discrete": time runs in the clock's ticks, and an event excites only later ticks.
            "strict": time is continuous, and simultaneous events do not excite each other.
            "auto" is "discrete" wherever the tick matters, and otherwise "strict". "jitter":
            each event moves to a random time within its tick, the same at every call.
        resolution : number or time span, optional
            The tick; by default it is found from the times. Finer times are rounded down to it.
        counts : column name, optional
            Whole numbers >= 0: each row stands for that many events.
        dayfirst : bool, optional
            How to read text such as 01/02/2024. It is needed only if no row settles that.
        """
        observed = Observed(start, end, windows)
        layout = Layout.read(
            time,
            node,
            groups,
            observed,
            unit=unit,
            ties=ties,
            dayfirst=dayfirst,
            resolution=resolution,
            counts=counts,
        )
        table = view_frame(data, "data")
        events = check_fittable(read_table(table, layout, observed))
        return reviewed(events, events, table)

    @classmethod
    def from_arrays(
        cls,
        arrays: Sequence[Any],
        start: Any = 0,
        end: Any = None,
        *,
        ties: str = "auto",
        resolution: float | None = None,
    ) -> "Events":
        """Read numeric times in tick's layouts.

        Parameters
        ----------
        arrays : list of arrays, or list of such lists
            One array of times for each node; or one such list for each realization.
        start, end : number, or one number for each realization
            By default a realization ends at its last event, as in tick.
        ties, resolution
            See :meth:`from_frame`.
        """
        table, arguments = as_table(arrays, start, end)
        return cls.from_frame(table, **arguments, ties=ties, resolution=resolution)

    @cached_property
    def _windows(self) -> Windows:
        """The observed stretches, on the table's clock."""
        return self._coverage.windows(self._source.stamped)

    @cached_property
    def _axis(self) -> tuple[Stamped, Windows]:
        """The events and the windows as the model times them: in discrete time, by tick number."""
        stamped, grid = self._source.stamped, self._layout.grid
        if grid is None:
            return stamped, self._windows
        rows = self._source.rows or stamped
        return grid.number(stamped), grid.number_windows(self._windows, rows, len(rows.stamps))

    @cached_property
    def _timeline(self) -> Timeline:
        stamped, windows = self._axis
        return stamped.timeline(windows, len(self.nodes))

    @cached_property
    def _clock(self) -> Clock:
        return self._source.stamped.clock

    @cached_property
    def _layout(self) -> Layout:
        return self._source.layout

    @cached_property
    def _sizes(self) -> Ints:
        """The fitted events of each group."""
        return np.bincount(self._timeline.groups, self._timeline.windows.sizes).astype(np.intp)

    @cached_property
    def _durations(self) -> Floats:
        """The observed time of each group."""
        return self._timeline.durations

    @cached_property
    def _census(self) -> Census:
        source, gaps = self._source, self._timeline.gaps
        n_gaps, n_late = int(np.count_nonzero(gaps)), len(source.index) - len(gaps)
        counts = len(gaps) - self.nobs, n_late, source.n_missing, self._timeline.count_tied()
        return Census(*counts, n_gaps, shortest(gaps, kept_gaps(n_gaps)))

    @cached_property
    def _batch_size(self) -> float:
        """About how many times the variance of a count exceeds its mean; at least 1."""
        return max(self._timeline.scatter() / self.nobs, 1.0) if self._layout.batches else 1.0

    @property
    def _extent(self) -> tuple[str, str]:
        """The earliest start and the latest end, as the user would write them."""
        start, end, clock = self._windows.start, self._windows.end, self._clock
        return start.describe(clock, start.stamps.argmin()), end.describe(
            clock, end.stamps.argmax()
        )

    def _in_source(self, events: Ints) -> Ints:
        """Number the timeline's `events` as the source does, which also has the late ones."""
        timeline = self._timeline
        shift = self._source.stamped.edges[timeline.groups] - timeline.windows.origin
        return events + shift[np.searchsorted(timeline.windows.stop, events, "right")]

    def _in_table(self, events: Ints) -> Ints:
        """Return the places of the timeline's `events` among the table's complete rows."""
        order, places = self._source.stamped.order, self._in_source(events)
        return places if order is None else order[places]

    def _unsorted(self, values: np.ndarray) -> np.ndarray:
        order = self._source.stamped.order
        return values if order is None else values[np.argsort(order)]

    def _table_nodes(self) -> Ints:
        """Return the node of each row, in the table's order."""
        return self._unsorted(self._source.stamped.nodes)

    def _table_groups(self) -> Ints:
        """Return the group of each row, in the table's order."""
        return self._unsorted(self._source.stamped.members())

    def _recoded(self, nodes: pd.Index, codes: Ints) -> "Events":
        """Return these events on other nodes, without those whose node has the code -1."""
        source, stamped = self._source, self._source.stamped
        stamped = replace(stamped, nodes=codes.astype(np.int32)[stamped.nodes])
        if not (kept := stamped.nodes >= 0).all():
            if not kept.any():
                raise ValueError("the nodes that the formula names have no events")
            rows = self._unsorted(kept)
            source = replace(source, index=source.index[rows], columns=source.columns[rows])
            stamped = replace(
                stamped,
                stamps=stamped.stamps[kept],
                nodes=stamped.nodes[kept],
                edges=np.r_[0, np.cumsum(kept)][stamped.edges],
                order=None if stamped.order is None else (np.cumsum(rows) - 1)[stamped.order[kept]],
                marks=stamped.marks[kept],
            )
        return replace(self, nodes=nodes, _source=replace(source, stamped=stamped))

    @cached_property
    def _spans(self) -> Spans:
        """The windows."""
        windows, grid = self._axis[1], self._layout.grid
        if grid is None:
            return Spans.between(self._clock, windows.start, windows.end, windows.groups)
        ticks = Ticks(grid, windows.start.stamps + 1, windows.end.stamps + 1)
        return Spans.of_ticks(self._clock, ticks, windows.groups)

    def _in_windows(self, events: Ints, windows: Ints) -> Floats:
        """Return the time of the timeline's `events` since the start of their `windows`."""
        (stamped, observed), spans = self._axis, self._spans
        stamps, tick = stamped.stamps[self._in_source(events)], self._timeline.tick
        if tick:
            return (stamps - observed.start.stamps[windows] - 0.5) * tick
        return (spans.position(stamps) - spans.low[windows]) * spans.clock.units_per_stamp

    def _with(self, **changes: Any) -> "Events":
        """Return these events with other fields of their coverage."""
        return replace(self, _coverage=replace(self._coverage, **changes))

    @property
    def resolution(self) -> float | None:
        """The tick of the clock, in the model's unit; None if the times show no grid."""
        return self._layout.resolution

    @property
    def ties(self) -> str:
        """How the clock is treated: "discrete", "strict" or "jitter"."""
        return self._layout.ties

    @property
    def windows(self) -> pd.DataFrame:
        """The observed intervals: ``start`` and ``end``, after the groups' column if any."""
        windows, clock = self._windows, self._clock
        table = pd.DataFrame({"start": windows.start.times(clock), "end": windows.end.times(clock)})
        if self.groups is not None:
            table.insert(0, self.groups.name, self.groups[windows.groups], allow_duplicates=True)
        return table

    def _describe(self, events: Ints) -> str:
        """Name the first few of the timeline's `events` by their rows, nodes and times."""
        stamped, some = self._source.stamped, events[:_MOST_NAMED]
        texts = [
            f"row {show(row)} (node {show(self.nodes[stamped.nodes[i]])}, "
            f"at {self._clock.describe(stamped.stamps[i])})"
            for row, i in zip(
                self._source.index[self._in_table(some)], self._in_source(some), strict=True
            )
        ]
        return ", ".join(texts) + (
            f" and {len(events) - len(some):,} more" * (len(events) > len(some))
        )

    def _by_row(self, events: Ints, columns: dict[str, Any]) -> pd.DataFrame:
        """Put values, one for each of the timeline's `events`, in the table's order and index."""
        places = self._in_table(events)
        return pd.DataFrame(columns, index=self._source.index[places]).take(np.argsort(places))

    @property
    def nobs(self) -> int:
        """The number of events inside the windows."""
        return int(self._sizes.sum())

    @property
    def duration(self) -> float:
        """The observed time T, summed over the groups."""
        return float(self._durations.sum())

    @property
    def counts(self) -> pd.Series:
        """The number of events inside the windows, by node."""
        return pd.Series(self._counts, index=self.nodes, name="events", copy=True)

    @cached_property
    def _counts(self) -> np.ndarray:
        return self._timeline.counts()

    def __repr__(self) -> str:
        groups = "" if self.groups is None else f" in {counted(len(self.groups), 'group')}"
        return (
            f"<Events: {counted(self.nobs, 'event')} on {counted(len(self.nodes), 'node')}"
            f"{groups}, from {self._extent[0]} to {self._extent[1]}>"
        )


def check_fittable(events: Events) -> Events:
    """Refuse events whose window is empty."""
    stamped, clock = events._source.stamped, events._clock
    if events.nobs == 0:
        start, end = events._extent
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
) -> Events:
    """Read a table, and keep the `carried` columns. `lacking` names further incomplete rows."""
    nodes, source, coverage = read_rows(data, layout, observed, carried, lacking)
    return Events(nodes, source.stamped.groups, _source=source, _coverage=coverage)


def reviewed(
    events: Events, whole: Events, data: pd.DataFrame, explainer: Explainer | None = None
) -> Events:
    """Warn of what would mislead a fit of `events`, and keep that with them.

    `whole` has all the rows of `data`, also those of nodes that a formula leaves out.
    """
    doubts = review(whole._source, whole.nodes, whole._coverage, data, explainer)
    vars(events)["_doubts"] = doubts  # A copy would lose the timeline.
    return events
