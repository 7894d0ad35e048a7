"""The public container of events."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from .._support.checks import counted
from .._support.extras import import_extra
from .._support.types import Labels, Limit, Span, Table, Time, Windows
from .arrays import as_table
from .frames import view_frame
from .log import EventLog, check_fittable, read_table, reviewed
from .source import Layout
from .windows import Observed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Events:
    """Timestamped events on a set of nodes, with their observation windows.

    A node is a type of event, such as a neuron, a region or a user. Make an instance with
    :meth:`from_frame` or :meth:`from_arrays`, or take a model's ``events``.
    """

    def __init__(self, log: EventLog) -> None:
        if not isinstance(log, EventLog):
            raise TypeError("build Events with Events.from_frame or Events.from_arrays")
        self._log = log

    @classmethod
    def from_frame(
        cls,
        data: Table,
        time: Hashable = "time",
        node: Hashable | None = "node",
        *,
        groups: Hashable | None = None,
        start: Limit | None = None,
        end: Limit | None = None,
        windows: Windows | None = None,
        unit: str = "s",
        ties: str = "auto",
        resolution: Span | None = None,
        counts: Hashable | None = None,
        dayfirst: bool | None = None,
    ) -> "Events":
        """Read events from a table with one row for each event, in any order.

        Parameters
        ----------
        data : pandas.DataFrame, or a Polars or Arrow table
            The table, which is never modified. Rows that lack a time, a node or a group are dropped
            with a warning.
        time : column name, default "time"
            The column of event times: numbers, datetimes, timedeltas, or dates as text.
        node : column name or None, default "node"
            The column of node labels. A categorical gives its categories in their order, including
            unused ones; other labels are sorted. None treats all the rows as one process.
        groups : column name, optional
            The column that labels independent realizations, such as trials or devices.
        start, end : time, mapping from group to time, "first" or "last", optional
            The observation window, which includes both ends. By default it runs from the first
            event of the whole table to the last. "first" and "last" take each group's own events.
            Earlier events excite but are not fitted, and later ones are left out.
        windows : pandas.DataFrame or "auto", optional
            The closed intervals in which the log was recording, in the columns ``start`` and
            ``end``, with the column of `groups` too if they differ by group. With "auto", silences
            that are too long to be chance are cut out. Excitation keeps decaying between two
            windows, and events there excite but are not fitted.
        unit : str, default "s"
            The unit of time to which datetimes are converted, such as "ms", "h" or "D".
        ties : {"auto", "discrete", "strict", "jitter"}, default "auto"
            How to treat a coarse clock and simultaneous events.

            - With "discrete", time runs in the clock's ticks, and an event excites only later
              ticks.
            - With "strict", time is continuous, and simultaneous events do not excite each other.
            - With "jitter", each event moves to a random time within its tick, which is the same at
              every call.
            - "auto" is "discrete" wherever the tick matters, and otherwise "strict".
        resolution : float or time span, optional
            The tick of the clock. Finer times are rounded down to it. By default it is found from
            the times.
        counts : column name, optional
            A column of non-negative whole numbers that says how many events each row stands for.
        dayfirst : bool, optional
            Whether text such as 01/02/2024 has the day first. It is needed only if no row settles
            that.

        Returns
        -------
        Events
            The events, ready for a model.

        Examples
        --------
        >>> import hawkesreg as hr
        >>> quakes = hr.datasets.ridgecrest()
        >>> events = hr.Events.from_frame(quakes, node="segment", unit="D")
        >>> events.counts.to_dict()
        {'south': 142, 'south-central': 174, 'north-central': 91, 'north': 309, 'Coso': 113}
        >>> round(events.duration, 1)
        7.0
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
        return cls(reviewed(events, events, table))

    @classmethod
    def from_arrays(
        cls,
        arrays: Sequence[ArrayLike] | Sequence[Sequence[ArrayLike]],
        start: ArrayLike = 0,
        end: ArrayLike | None = None,
        *,
        ties: str = "auto",
        resolution: float | None = None,
    ) -> "Events":
        """Read events from arrays of numeric times, as the package tick lays them out.

        Parameters
        ----------
        arrays : list of arrays, or list of such lists
            One array of times for each node, or one such list for each independent realization.
        start : float or array_like, default 0
            The start of the observation window: one number, or one for each realization.
        end : float or array_like, optional
            Its end, given likewise. By default a realization ends at its last event, as in tick.
        ties : {"auto", "discrete", "strict", "jitter"}, default "auto"
            How to treat a coarse clock and simultaneous events; see :meth:`from_frame`.
        resolution : float, optional
            The tick of the clock. By default it is found from the times.

        Returns
        -------
        Events
            The events, with the nodes numbered from 0.

        Examples
        --------
        >>> import hawkesreg as hr
        >>> events = hr.Events.from_arrays([[0.4, 1.7, 3.1], [2.2]], end=5)
        >>> events.counts.tolist(), events.duration
        ([3, 1], 5.0)
        """
        table, arguments = as_table(arrays, start, end)
        return cls.from_frame(table, **arguments, ties=ties, resolution=resolution)

    @property
    def nodes(self) -> pd.Index:
        """The labels of the nodes, in the order of every result."""
        return self._log.nodes

    @property
    def groups(self) -> pd.Index | None:
        """The labels of the independent realizations, or None if there are no groups."""
        return self._log.groups

    @property
    def resolution(self) -> float | None:
        """The tick of the clock, in the model's unit; None if the times show no grid."""
        return self._log.resolution

    @property
    def ties(self) -> str:
        """How the clock is treated: "discrete", "strict" or "jitter"."""
        return self._log.ties

    @property
    def windows(self) -> pd.DataFrame:
        """The observed intervals: ``start`` and ``end``, after the groups' column if any."""
        windows, clock = self._log.windows, self._log.clock
        table = pd.DataFrame({"start": windows.start.times(clock), "end": windows.end.times(clock)})
        if self.groups is not None:
            table.insert(0, self.groups.name, self.groups[windows.groups], allow_duplicates=True)
        return table

    @property
    def nobs(self) -> int:
        """The number of events inside the windows."""
        return self._log.nobs

    @property
    def duration(self) -> float:
        """The observed time T, summed over the groups."""
        return self._log.duration

    @property
    def counts(self) -> pd.Series:
        """The number of events inside the windows, by node."""
        return pd.Series(self._log.counts, index=self.nodes, name="events", copy=True)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        nodes: Labels | None = None,
        start: Time | None = None,
        end: Time | None = None,
        group: Hashable | None = None,
        by: str = "node",
    ) -> "Axes":
        """Draw the events over time, one row a node, below their total count; it needs matplotlib.

        Each event is a mark. Where marks would run together, a colour shows the count in each
        short interval instead. Time outside the observation windows is grey.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        nodes : label or list of labels, optional
            The nodes whose events are drawn. By default, all of them.
        start, end : time, optional
            The period to draw. By default, all the events and windows.
        group : label, optional
            One of the groups. By default, all are drawn together.
        by : {"node", "group"}
            What a row stands for. "group" shows the windows of each group.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        import_extra("matplotlib", "plot")
        from .raster import plot_events

        return plot_events(self._log, ax, nodes, start, end, group, by)

    def __repr__(self) -> str:
        groups = "" if self.groups is None else f" in {counted(len(self.groups), 'group')}"
        start, end = self._log.extent
        return (
            f"<Events: {counted(self.nobs, 'event')} on {counted(len(self.nodes), 'node')}"
            f"{groups}, from {start} to {end}>"
        )


def log_of(data: object) -> EventLog | None:
    """Return the log behind `data`, or None if it is not an `Events`."""
    return data._log if isinstance(data, Events) else None
