"""Events that a process was not fitted on, read as its own were."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.clock import unit_length
from .._data.covariates import Covariates, read_exog
from .._data.doubts import announce, doubt_times
from .._data.events import Events, log_of
from .._data.frames import view_frame
from .._data.labels import match
from .._data.log import EventLog
from .._data.sketch import Sketch
from .._data.source import Layout
from .._data.table import find_outages, read_coverage
from .._data.ticks import Glimpse
from .._data.windows import Observed
from .._support.checks import DataWarning, counted, show, suggest, warn
from .spec import ModelSpec, read_with_columns

# A new table may have this much more of its events in the fit's outages without a warning.
_MORE_OUTSIDE = 0.02
_WHOLE = Observed()


@dataclass(frozen=True)
class Reader:
    """Reads the `data` and `exog` arguments of a process's or a result's methods.

    `fitted` are the events that stand in when there is no `data`. Events are made `conditional`
    for a model that has a `Last` term.
    """

    layout: Layout
    nodes: pd.Index
    spec: ModelSpec
    fitted: EventLog | None = None
    conditional: bool = False

    def __call__(self, data: Any, observed: Observed = _WHOLE, exog: Any = None) -> EventLog:
        if data is None and self.fitted is None:
            raise TypeError("data must be a table of events, with columns time and node")
        given = self.fitted if data is None else log_of(data)
        if given is None:
            events = self._from_table(view_frame(data, "data"), observed)
        elif given is self.fitted:
            events = _with_window(given, observed)
        elif self.spec.reads_columns:
            raise TypeError("this model reads marks or covariates, so data must be a table")
        else:
            events = self._on_clock(self._on_nodes(_with_window(given, observed)))
        events = events.conditioned(self.conditional)
        return events if exog is None else self._with_exog(events, exog, extend=False)

    def scored(self, data: Any, observed: Observed, exog: Any) -> EventLog:
        """Return events to be judged, and warn if the fit's windows do not suit them."""
        events, fitted = self(data, observed, exog), self.fitted
        if fitted is None or events is fitted or observed.windows is not None:
            return events
        if fitted.coverage.outages is None or log_of(data):
            return events
        n_rows = len(events.source.index)
        outside = round(_share_in_outages(events) * n_rows)
        if fitted.in_memory and outside > (_share_in_outages(fitted) + _MORE_OUTSIDE) * n_rows:
            warn(
                f"{counted(outside, 'event')} of {n_rows:,} lie between the windows of the fit, "
                "and are not scored; pass this table's own as windows=",
                DataWarning,
            )
        rows = events.source.rows or events.source.stamped
        announce(list(doubt_times(Sketch.of(rows), rows, events.layout, events.coverage)))
        return events

    def with_future(self, events: EventLog, exog: Any) -> EventLog:
        """Return `events` with any later rows of the covariates."""
        return events if exog is None else self._with_exog(events, exog, extend=True)

    def _on_clock(self, events: EventLog) -> EventLog:
        """Time `events` as the fit was: on its ticks, or continuously."""
        own, layout = events.layout, self.layout
        tick = layout.resolution if layout.ties == "discrete" else None
        if (tick is None and self.fitted is None) or (own.grid and own.grid.tick) == tick:
            return events
        if not layout.settled:
            stamped = events.source.stamped
            layout = layout.settle(Glimpse.of(stamped), stamped.stamps, len(self.nodes))
        layout = replace(own, grid=layout.grid, ties=layout.ties)
        return replace(events, source=replace(events.source, layout=layout))

    def _with_exog(self, events: EventLog, exog: Any, *, extend: bool) -> EventLog:
        if not self.spec.exog_names or events.covariates is None:
            raise ValueError("exog is given, but the model has no term that uses it")
        table = read_exog(exog, self.spec.exog_names, self.layout.time, self.layout.groups)
        return replace(events, covariates=events.covariates.with_exog(table, events.spans, extend))

    def _from_table(self, data: pd.DataFrame, observed: Observed) -> EventLog:
        layout, spec, fitted = self.layout, self.spec, self.fitted
        start, end, windows = observed
        usual = Observed(
            "first" if start is None and layout.own_start else start,
            "last" if end is None and layout.own_end else end,
            "auto" if windows is None and layout.auto_windows else windows,
        )
        events, constants = read_with_columns(
            data,
            layout,
            usual,
            spec.mark_needs(self.nodes),
            spec.group_names,
        )
        events = self._on_nodes(events)
        if spec.marks:
            events = spec.with_marks(events, np.hstack([m.values(events) for m in spec.marks]))
        if fitted is None:
            return events
        if (known := fitted.covariates) is not None:
            covariates = Covariates(events.groups, constants, known.exog, known.known_until)
            events = replace(events, covariates=covariates)
        if fitted.in_memory and _same_rows(events, fitted):
            return _with_window(replace(events, coverage=fitted.coverage), observed)
        return (
            events.with_coverage(outages=fitted.coverage.outages)
            if usual.windows is None
            else events
        )

    def _on_nodes(self, events: EventLog) -> EventLog:
        """Number the nodes of `events` as the process does."""
        clock = events.clock
        if self.fitted is not None and clock.kind != self.fitted.clock.kind:
            raise ValueError(
                f"the times in data are {clock.kind}s, but the model was fitted on "
                f"{self.fitted.clock.kind}s"
            )
        if clock.kind != "number" and unit_length(clock.unit) != unit_length(self.layout.unit):
            raise ValueError(
                f"these events have unit={clock.unit!r}, but the rates are per {self.layout.unit!r}"
            )
        if events.nodes is self.nodes:
            return events
        codes = match(events.nodes, self.nodes)
        # In one table, 1 and "1" are two nodes.
        codes[pd.Index(codes).duplicated(keep=False) & ~events.nodes.isin(self.nodes)] = -1
        if events.layout.node is None and len(self.nodes) == 1:
            codes[:] = 0
        nodes = events.source.stamped.nodes
        strangers = nodes[codes[nodes] < 0]
        if len(strangers) == len(nodes) or (len(strangers) and not self.spec.ignores_others):
            label = events.nodes[strangers[0]]
            raise ValueError(
                f"data has {counted(len(strangers), 'event')} on nodes that the model does not "
                f"have (first: {show(label)}){suggest(label, self.nodes)}"
            )
        return events.recoded(self.nodes, codes)


def read_for_both(
    reader: Reader, rival: Reader, data: Any, observed: Observed, exog: Any
) -> tuple[EventLog, EventLog]:
    """Return the same events as each of two models reads them, or refuse to compare the models."""
    readers = reader, rival
    if exog is not None and not any(each.spec.exog_names for each in readers):
        raise ValueError("exog is given, but neither model has a term that uses it")
    own = reader.scored(data, observed, exog if reader.spec.exog_names else None)
    if data is None and rival.fitted is None and rival.spec.reads_columns:
        raise TypeError("against reads marks, so pass the table of events as data")
    if data is None and not (rival.fitted is not None and _same_rows(own, rival.fitted)):
        if rival.spec.reads_columns:
            raise ValueError("against was fitted on another table, so pass the events as data")
        data = Events(own)
    theirs = rival(data, observed, exog if rival.spec.exog_names else None)
    if _same_rows(own, theirs):
        theirs = replace(theirs, coverage=own.coverage)
    pair = [each.conditioned(own.conditional or theirs.conditional) for each in (own, theirs)]
    units = [unit_length(e.clock.unit) if e.clock.kind != "number" else 1 for e in pair]
    ticks = [each.timeline.tick for each in pair]
    counts = [
        dict(zip(e.nodes[r.spec.targets], e.counts[r.spec.targets].tolist(), strict=True))
        for e, r in zip(pair, readers, strict=True)
    ]
    for what, alike in (
        ("time units", units[0] == units[1]),
        (
            "ticks; fit both with the same ties and resolution",
            np.isclose(ticks[0], ticks[1], atol=0),
        ),
        ("targets, or count other events", counts[0] == counts[1]),
        ("windows; give start and end", np.isclose(pair[0].duration, pair[1].duration, 1e-9, 0)),
    ):
        if not alike:
            raise ValueError(
                f"the log-likelihoods do not compare: the models have different {what}"
            )
    return pair[0], pair[1]


def _with_window(events: EventLog, observed: Observed) -> EventLog:
    """Return `events` with what is given in place of their own start, end or windows."""
    if all(given is None for given in observed):
        return events
    rows, layout = events.source.rows or events.source.stamped, events.layout
    asked = read_coverage(rows, layout, observed)
    if observed.windows is not None and not isinstance(observed.windows, str):
        return replace(events, coverage=asked)
    names = [name for name in ("start", "end") if getattr(observed, name) is not None]
    events = events.with_coverage(**{name: getattr(asked, name) for name in names})
    if observed.windows is None:
        return events
    return events.with_coverage(
        outages=find_outages(Sketch.of(rows), rows, layout, events.coverage.hull)
    )


def _share_in_outages(events: EventLog) -> float:
    stamped = events.source.stamped
    whole = events.with_coverage(start=stamped.bound("start", None), end=stamped.bound("end", None))
    return 1 - whole.nobs / len(stamped.stamps)


def _same_rows(events: EventLog, fitted: EventLog) -> bool:
    """Whether a table is the fitted one again, which then keeps its window."""
    new, old = events.source.stamped, fitted.source.stamped
    return (
        new.clock.tick == old.clock.tick
        and new.stamps.dtype == old.stamps.dtype
        and np.array_equal(new.edges, old.edges)
        and np.array_equal(new.stamps, old.stamps)
    )
