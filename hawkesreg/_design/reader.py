"""Events that a process was not fitted on, read as its own were."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.clock import unit_length
from .._data.covariates import Covariates, read_exog
from .._data.events import Events
from .._data.frames import as_frame
from .._data.source import Layout
from .._support.checks import counted, show, suggest
from .recipe import Recipe, read_with_columns


@dataclass(frozen=True)
class Reader:
    """Reads the `data` and `exog` arguments of a process's or a result's methods.

    `fitted` are the events that stand in when there is no `data`.
    """

    layout: Layout
    nodes: pd.Index
    recipe: Recipe
    fitted: Events | None = None

    def __call__(self, data: Any, start: Any = None, end: Any = None, exog: Any = None) -> Events:
        if data is None and self.fitted is None:
            raise TypeError("data must be a table of events, with columns time and node")
        if data is None or data is self.fitted:
            events = _with_window(self.fitted, start, end)
        elif not isinstance(data, Events):
            events = self._from_table(as_frame(data, "data"), start, end)
        elif self.recipe.marks or self.recipe.baseline is not None:
            raise TypeError("this model reads marks or covariates, so data must be a table")
        else:
            events = self._on_nodes(_with_window(data, start, end))
        return events if exog is None else self._with_exog(events, exog, extend=False)

    def until(self, data: Any, start: Any, exog: Any) -> Events:
        """Return the events up to `start`, where a forecast begins, or to their window's end."""
        if isinstance(start, str) and start in ("first", "last"):
            raise ValueError(f"a forecast's start must be a time, not {start!r}")
        events = self(data)
        end = events._end if start is None else events._source.stamped.bound("start", start)
        events = replace(events, _start=end, _end=end)
        return events if exog is None else self._with_exog(events, exog, extend=True)

    def _with_exog(self, events: Events, exog: Any, *, extend: bool) -> Events:
        if not self.recipe.exog_names or events._covariates is None:
            raise ValueError("exog is given, but the model has no term that uses it")
        table = read_exog(exog, self.recipe.exog_names, self.layout.time, self.layout.groups)
        return replace(
            events, _covariates=events._covariates.with_exog(table, events._spans, extend)
        )

    def _from_table(self, data: pd.DataFrame, start: Any, end: Any) -> Events:
        layout, recipe, fitted = self.layout, self.recipe, self.fitted
        events, constants = read_with_columns(
            data,
            layout,
            "first" if start is None and layout.own_start else start,
            "last" if end is None and layout.own_end else end,
            recipe.mark_needs(self.nodes),
            recipe.group_names,
        )
        events = self._on_nodes(events)
        if recipe.marks:
            events = recipe.with_marks(events, np.hstack([m.values(events) for m in recipe.marks]))
        if fitted is None:
            return events
        if (known := fitted._covariates) is not None:
            covariates = Covariates(events.groups, constants, known.exog, known.known_until)
            events = replace(events, _covariates=covariates)
        if fitted._in_memory and _same_rows(events, fitted):
            return _with_window(replace(events, _start=fitted._start, _end=fitted._end), start, end)
        return events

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
        known = {node: j for j, node in enumerate(self.nodes)}
        codes = np.array([known.get(node, -1) for node in events.nodes])
        if events._layout.node is None and len(self.nodes) == 1:
            codes[:] = 0
        nodes = events._source.stamped.nodes
        strangers = nodes[codes[nodes] < 0]
        if len(strangers) == len(nodes) or (len(strangers) and not self.recipe.ignores_others):
            label = events.nodes[strangers[0]]
            raise ValueError(
                f"data has {counted(len(strangers), 'event')} on nodes that the model does not "
                f"have (first: {show(label)}){suggest(label, self.nodes)}"
            )
        return events._recoded(self.nodes, codes)


def _with_window(events: Any, start: Any, end: Any) -> Events:
    stamped = events._source.stamped
    given = {"start": start, "end": end}
    bounds = {f"_{n}": stamped.bound(n, time) for n, time in given.items() if time is not None}
    return replace(events, **bounds) if bounds else events


def _same_rows(events: Events, fitted: Events) -> bool:
    """Whether a table is the fitted one again, which then keeps its window."""
    new, old = events._source.stamped, fitted._source.stamped
    return (
        new.clock.tick == old.clock.tick
        and new.stamps.dtype == old.stamps.dtype
        and np.array_equal(new.edges, old.edges)
        and np.array_equal(new.stamps, old.stamps)
    )
