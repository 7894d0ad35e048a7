"""The public container of events."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._support.arrays import Bools, Floats, Ints
from .._support.checks import DataWarning, counted, show, warn
from .arrays import as_table
from .census import Census, kept_gaps, shortest
from .clock import Clock, read_times
from .covariates import Covariates
from .frames import as_frame
from .labels import encode, get_column
from .source import Layout, Source
from .spans import Spans
from .ticks import find_tick, jitter, jitter_width, keep_inside
from .timeline import Timeline
from .windows import Bound, Stamped, with_listed_groups

# The label of the only node, when no column names the nodes.
ONLY_NODE = "all"
# A node with fewer events supports no test.
FEW_EVENTS = 10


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
    _start: Bound = field(kw_only=True)
    _end: Bound = field(kw_only=True)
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
        unit: str = "s",
        ties: str = "strict",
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
        unit : str
            The unit in which datetimes become numbers, such as "ms", "h" or "D".
        ties : {"strict", "jitter"}
            "strict": simultaneous events do not excite each other. "jitter": each event moves
            to a random time within its tick of the clock, the same at every call.
        dayfirst : bool, optional
            How to read text such as 01/02/2024. It is needed only if no row settles that.
        """
        layout = Layout.read(time, node, groups, start, end, unit, ties, dayfirst)
        return check_fittable(read_table(as_frame(data, "data"), layout, start, end))

    @classmethod
    def from_arrays(cls, arrays: Sequence[Any], start: Any = 0, end: Any = None) -> "Events":
        """Read numeric times in tick's layouts.

        Parameters
        ----------
        arrays : list of arrays, or list of such lists
            One array of times for each node; or one such list for each realization.
        start, end : number, or one number for each realization
            By default a realization ends at its last event, as in tick.
        """
        table, arguments = as_table(arrays, start, end)
        return cls.from_frame(table, **arguments)

    @cached_property
    def _timeline(self) -> Timeline:
        return self._source.stamped.timeline(self._start, self._end, len(self.nodes))

    @cached_property
    def _clock(self) -> Clock:
        return self._source.stamped.clock

    @cached_property
    def _layout(self) -> Layout:
        return self._source.layout

    @cached_property
    def _sizes(self) -> Ints:
        """The events in each window."""
        return self._timeline.windows.sizes

    @cached_property
    def _durations(self) -> Floats:
        return self._timeline.windows.duration

    @cached_property
    def _census(self) -> Census:
        source, gaps = self._source, self._timeline.gaps
        n_gaps, n_late = int(np.count_nonzero(gaps)), len(source.index) - len(gaps)
        counts = len(gaps) - self.nobs, n_late, source.n_missing, self._timeline.count_tied()
        return Census(*counts, n_gaps, shortest(gaps, kept_gaps(n_gaps)))

    @property
    def _extent(self) -> tuple[str, str]:
        """The earliest start and the latest end, as the user would write them."""
        start, end, clock = self._start, self._end, self._clock
        return start.describe(clock, start.stamps.argmin()), end.describe(
            clock, end.stamps.argmax()
        )

    def _in_source(self, events: Ints) -> Ints:
        """Number the timeline's `events` as the source does, which also has the late ones."""
        origin = self._timeline.windows.origin
        shift = self._source.stamped.edges[:-1] - origin
        return events + shift[np.searchsorted(origin, events, "right") - 1]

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
        sizes = np.diff(self._source.stamped.edges)
        return self._unsorted(np.repeat(np.arange(len(sizes)), sizes))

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
        return Spans.between(self._clock, self._start, self._end, np.arange(len(self._end.stamps)))

    @cached_property
    def resolution(self) -> float | None:
        """The tick of the clock, in the model's unit; None if the times show no grid."""
        tick = (
            self._source.layout.jitter and self._source.layout.jitter / self._clock.units_per_stamp
        )
        tick = tick or find_tick(self._source.stamped)
        return tick and tick * self._clock.units_per_stamp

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
    start: Any,
    end: Any,
    carried: pd.DataFrame | None = None,
    lacking: dict[str, Bools] | None = None,
) -> Events:
    """Read a table, and keep the `carried` columns. `lacking` names further incomplete rows."""
    if len(data) == 0:
        raise ValueError("data is empty: it has no rows, so there are no events")
    names = {"time": layout.time, "node": layout.node, "groups": layout.groups}
    what = {role: f"{role} column {show(name)}" for role, name in names.items()}
    columns = {
        role: get_column(data, name, role)
        for role, name in names.items()
        if role == "time" or name is not None
    }
    carried = pd.DataFrame(index=pd.RangeIndex(len(data))) if carried is None else carried
    missing = {what[role]: column.isna().to_numpy() for role, column in columns.items()}
    if (dropped := _incomplete({**missing, **(lacking or {})})).any():
        columns = {role: column[~dropped] for role, column in columns.items()}
        carried = carried[~dropped]

    stamps, clock = read_times(columns["time"], what["time"], layout.unit, layout.dayfirst)
    codes: Ints = np.zeros(len(stamps), dtype=np.int32)
    members = codes
    nodes, groups = pd.Index([ONLY_NODE]), None
    if layout.node is not None:
        codes, nodes = encode(columns["node"], what["node"])
    if layout.groups is not None:
        column = columns["groups"]
        if isinstance(column.dtype, pd.CategoricalDtype):
            # Categories left over from filtering are not realizations.
            column = column.cat.remove_unused_categories()
        members, groups = encode(column, what["groups"])
        groups = with_listed_groups(groups, start, end).rename(layout.groups)
    stamped = Stamped.sort(stamps, codes, members, clock, groups)
    ends = stamped.bound("end", end)
    if layout.jitter is None:
        layout = replace(layout, jitter=jitter_width(stamped))
    if layout.jitter:
        rounded, stamped = stamped, jitter(stamped, layout.jitter)
        ends = keep_inside(stamped.bound("end", end), rounded, ends, stamped)
    source = Source(layout, stamped, columns["time"].index, carried, int(dropped.sum()))
    begins = stamped.bound("start", start)
    return Events(nodes.rename(layout.node), groups, _source=source, _start=begins, _end=ends)


def _incomplete(missing: dict[str, Bools]) -> Bools:
    """Return the rows that lack a value, and warn of them."""
    dropped = np.logical_or.reduce(list(missing.values()))
    if dropped.any():
        causes = ", ".join(
            f"{rows.sum():,} in {what}" for what, rows in missing.items() if rows.any()
        )
        if dropped.all():
            raise ValueError(f"every row has a missing value ({causes}), so there are no events")
        warn(
            f"dropped {counted(int(dropped.sum()), 'row')} with a missing value: {causes}",
            DataWarning,
        )
    return dropped
