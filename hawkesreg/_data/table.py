"""From the rows of a table to sorted events, and the times when they were observed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Bools, Ints
from .._support.checks import DataWarning, counted, refuse, show, warn
from .._support.memory import require_memory
from .clock import read_times
from .columns import decoded
from .jitter import jitter, keep_inside
from .labels import encode, get_column
from .schedule import GROUP, as_schedule, merged, place_schedule, split_schedule, write_schedule
from .silences import as_outages, find_silences
from .sketch import Sketch
from .source import Layout, Source
from .ticks import Glimpse
from .windows import Bound, Observed, Stamped, Windows, with_listed_groups

# The label of the only node, when no column names the nodes.
ONLY_NODE = "all"
# What a fit holds at once for each event: its row, stamp, gap, node and their copies.
_BYTES_PER_EVENT = 120


@dataclass(frozen=True)
class Coverage:
    """When a log was recording: from each group's `start` to its `end`, but for the `outages`.

    Those are a schedule, or None.
    """

    start: Bound
    end: Bound
    outages: pd.DataFrame | None = None

    @property
    def hull(self) -> Windows:
        """Each group's time, with its outages."""
        return Windows(self.start, self.end, np.arange(len(self.start)))

    def windows(self, stamped: Stamped) -> Windows:
        """Return the observed stretches of the groups of `stamped`."""
        stamped.check_order(self.start, self.end)
        if self.outages is None:
            return self.hull
        outages = place_schedule(self.outages, stamped.clock, stamped.groups)
        return self.hull.without(merged(outages, touching=False))


def listed_groups(groups: pd.Index, observed: Observed, name: Any) -> pd.Index:
    """Return `groups`, and after them those that have a window but no event."""
    schedule = as_schedule(observed.windows, name)
    listed = {} if schedule is None or GROUP not in schedule else dict.fromkeys(schedule[GROUP])
    return with_listed_groups(groups, observed.start, observed.end, listed).rename(name)


def tick_in_stamps(layout: Layout, stamped: Stamped) -> float:
    """Return the tick that the stamps are rounded to, or 0."""
    return 0.0 if layout.jitter else (layout.resolution or 0.0) / stamped.clock.units_per_stamp


def find_outages(sketch: Sketch, stamped: Stamped, layout: Layout, hull: Windows) -> Any:
    """Return the silences too long to be chance, as a schedule."""
    clock, tick = stamped.clock, tick_in_stamps(layout, stamped)
    found = find_silences(sketch, hull, clock, tick)
    if not found:
        return None
    outages = as_outages(found, hull, tick)
    if (outages.groups < 0).all():
        return write_schedule(outages, clock, None)
    n_groups, common = len(hull.groups), np.flatnonzero(outages.groups < 0)
    own = np.flatnonzero(outages.groups >= 0)
    groups = np.r_[outages.groups[own], np.repeat(np.arange(n_groups), len(common))]
    outages = replace(outages.take(np.r_[own, np.tile(common, n_groups)]), groups=groups)
    return write_schedule(outages, clock, stamped.groups)


def read_coverage(
    stamped: Stamped, layout: Layout, observed: Observed, rounded: Stamped | None = None
) -> Coverage:
    """Read the user's `start`, `end` and any table of `windows`.

    If the events were jittered, `rounded` has them as they were, and ends grow to keep them.
    """
    schedule = as_schedule(observed.windows, layout.groups)
    start, end = stamped.bound("start", observed.start), stamped.bound("end", observed.end)
    if rounded is not None:
        every = np.arange(len(end))
        end = keep_inside(end, rounded, rounded.bound("end", observed.end), stamped, every)
    if schedule is None:
        return Coverage(start, end)
    windows = place_schedule(schedule, stamped.clock, stamped.groups)
    if rounded is not None:
        old = place_schedule(schedule, rounded.clock, rounded.groups).end
        windows = replace(
            windows, end=keep_inside(windows.end, rounded, old, stamped, windows.groups)
        )
    first, last, outages = split_schedule(windows, stamped.clock, stamped.groups, GROUP in schedule)
    start = start.unless((observed.start is None) | start.precedes(first), first)
    end = end.unless((observed.end is None) | last.precedes(end), last)
    return Coverage(start, end, outages)


def read_counts(column: pd.Series, what: str) -> Ints:
    """Return how many events each row stands for."""
    column = decoded(column)
    if column.dtype.kind in "mM":
        raise TypeError(f"{what} has type {column.dtype}; it must hold whole numbers >= 0")
    counts = pd.to_numeric(column, "coerce").to_numpy(np.float64, na_value=np.nan)
    whole = np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts))
    refuse(column, ~whole, what, "not a whole number >= 0")
    task = f"{what}, which adds up to {counts.sum():.3g} events,"
    require_memory(counts.sum() * _BYTES_PER_EVENT, task, "Fit a shorter time, or fewer nodes.")
    return counts.astype(np.intp)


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


def read_rows(
    data: pd.DataFrame,
    layout: Layout,
    observed: Observed,
    carried: pd.DataFrame | None,
    lacking: dict[str, Bools] | None,
) -> tuple[pd.Index, Source, Coverage]:
    """Return the nodes, the events and their windows; see `read_table`."""
    if len(data) == 0:
        raise ValueError("data is empty: it has no rows, so there are no events")
    what = {role: f"{role} column {show(name)}" for role, name in layout.roles.items()}
    columns = {role: get_column(data, name, role) for role, name in layout.roles.items()}
    carried = pd.DataFrame(index=pd.RangeIndex(len(data))) if carried is None else carried
    missing = {what[role]: column.isna().to_numpy() for role, column in columns.items()}
    if (dropped := _incomplete({**missing, **(lacking or {})})).any():
        columns = {role: column[~dropped] for role, column in columns.items()}
        carried = carried[~dropped]

    stamps, clock = read_times(columns["time"], what["time"], layout.unit, layout.dayfirst)
    codes: Ints = np.zeros(len(stamps), dtype=np.int32)
    members, index = codes, columns["time"].index
    nodes, groups = pd.Index([ONLY_NODE]), None
    if layout.node is not None:
        codes, nodes = encode(columns["node"], what["node"])
    if layout.groups is not None:
        column = columns["groups"]
        if isinstance(column.dtype, pd.CategoricalDtype):
            # Categories left over from filtering are not realizations.
            column = column.cat.remove_unused_categories()
        members, groups = encode(column, what["groups"])
        groups = listed_groups(groups, observed, layout.groups)
    # A row that counts no event still shows that the log was recording.
    rows = stamped = Stamped.sort(stamps, codes, members, clock, groups)
    n_repeats = 0
    if layout.counts is not None:
        counts = read_counts(columns["counts"], what["counts"])
        if not counts.any():
            raise ValueError(f"{what['counts']} is zero in every row, so there are no events")
        each, n_repeats = np.repeat(np.arange(len(counts)), counts), (counts - 1).clip(0).sum()
        stamped = Stamped.sort(stamps[each], codes[each], members[each], clock, groups)
        index, carried = index[each], carried.take(each)
    if not layout.settled:
        layout = layout.settle(Glimpse.of(rows, n_repeats), rows.stamps, len(nodes))
    rounded = stamped if layout.jitter else None
    if layout.jitter:
        rows = stamped = jitter(stamped, layout.jitter)
    coverage = read_coverage(rows, layout, observed, rounded)
    if isinstance(observed.windows, str):
        outages = find_outages(Sketch.of(rows), rows, layout, coverage.hull)
        coverage = replace(coverage, outages=outages)
    own_rows = None if rows is stamped else rows
    source = Source(layout, stamped, index, carried, int(dropped.sum()), own_rows)
    return nodes.rename(layout.node), source, coverage
