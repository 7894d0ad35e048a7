"""Events that a process was not fitted on, read onto its nodes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._support.checks import counted, show, suggest
from .clock import unit_length
from .events import Events, Layout, read_table


@dataclass(frozen=True)
class Reader:
    """Reads the `data` argument of a process's or a result's methods.

    `fitted` are the events that stand in when there is no `data`.
    """

    layout: Layout
    nodes: pd.Index
    fitted: Events | None = None

    def __call__(self, data: Any, start: Any = None, end: Any = None) -> Events:
        if data is None and self.fitted is None:
            raise TypeError("data must be a table of events, with columns time and node")
        if data is None or isinstance(data, Events):
            return self._on_nodes(_with_window(data or self.fitted, start, end))
        layout = self.layout
        events = self._on_nodes(
            read_table(
                data,
                layout,
                "first" if start is None and layout.own_start else start,
                "last" if end is None and layout.own_end else end,
            )
        )
        if self.fitted is None or not _same_rows(events, self.fitted):
            return events
        return _with_window(
            replace(events, _start=self.fitted._start, _end=self.fitted._end), start, end
        )

    def until(self, data: Any, start: Any) -> Events:
        """Return the events up to `start`, where a forecast begins, or to their window's end."""
        if isinstance(start, str) and start in ("first", "last"):
            raise ValueError(f"a forecast's start must be a time, not {start!r}")
        events = self(data)
        end = events._end if start is None else events._source.stamped.bound("start", start)
        return replace(events, _start=end, _end=end)

    def _on_nodes(self, events: Events) -> Events:
        """Number the nodes of `events` as the process does."""
        clock = events._clock
        if self.fitted is not None and clock.kind != self.fitted._clock.kind:
            raise ValueError(
                f"the times in data are {clock.kind}s, but the model was fitted on "
                f"{self.fitted._clock.kind}s"
            )
        if clock.kind != "number" and unit_length(clock.unit) != unit_length(self.layout.unit):
            raise ValueError(
                f"these events have unit={clock.unit!r}, but the rates are per {self.layout.unit!r}"
            )
        if events.nodes is self.nodes:
            return events
        stamped, known = events._source.stamped, {node: j for j, node in enumerate(self.nodes)}
        codes = np.array([known.get(node, -1) for node in events.nodes], np.int32)[stamped.nodes]
        if events._source.layout.node is None and len(self.nodes) == 1:
            codes[:] = 0
        if (codes < 0).any():
            label = events.nodes[stamped.nodes[codes.argmin()]]
            raise ValueError(
                f"data has {counted(int((codes < 0).sum()), 'event')} on nodes that the model "
                f"does not have (first: {show(label)}){suggest(label, self.nodes)}"
            )
        source = replace(events._source, stamped=replace(stamped, nodes=codes))
        return replace(events, nodes=self.nodes, _source=source)


def _with_window(events: Any, start: Any, end: Any) -> Events:
    stamped = events._source.stamped
    given = {"start": start, "end": end}
    bounds = {f"_{n}": stamped.bound(n, time) for n, time in given.items() if time is not None}
    return replace(events, **bounds) if bounds else events


def _same_rows(events: Events, fitted: Events) -> bool:
    """Whether a table is the fitted one again, which then keeps its window."""
    new, old = events._source.stamped, fitted._source.stamped
    return (
        new.clock == old.clock
        and np.array_equal(new.edges, old.edges)
        and np.array_equal(new.stamps, old.stamps)
    )
