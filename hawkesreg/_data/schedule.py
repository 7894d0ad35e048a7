"""The user's `windows`, and the outages between them, as tables in the user's times."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._support.checks import check_choice, refuse, show
from .clock import Clock
from .frames import as_frame
from .labels import get_column, match_rows
from .windows import Bound, Windows

# In a schedule, the column of the group that a row is for. Without it, every row is for all.
GROUP = "<group>"


def as_schedule(windows: Any, groups: Hashable | None) -> pd.DataFrame | None:
    """Return the user's windows under the columns start, end and perhaps GROUP, unless "auto"."""
    if windows is None:
        return None
    if isinstance(windows, str):
        check_choice("windows, unless a table,", windows, ["auto"])
        return None
    if isinstance(windows, pd.IntervalIndex):
        windows = pd.DataFrame({"start": windows.left, "end": windows.right})
    elif isinstance(windows, list | tuple | np.ndarray):
        if not all(np.shape(pair) == (2,) for pair in windows):
            raise ValueError("windows, as a list, must hold pairs of a start and an end")
        windows = pd.DataFrame(list(windows), columns=["start", "end"])
    table = as_frame(windows, "windows")
    if groups is not None and groups in table.index.names and groups not in table.columns:
        table = table.reset_index(groups)
    for name in ("start", "end"):
        if list(table.columns).count(name) != 1:
            listed = ", ".join(map(show, table.columns[:12]))
            raise ValueError(f"windows must have one column {name!r}; its columns are [{listed}]")
    if table.empty:
        raise ValueError("windows has no rows, so nothing was observed")
    names: dict[str, Hashable] = {"start": "start", "end": "end"}
    if groups is not None and groups in table.columns:
        names[GROUP] = groups
    columns = {role: get_column(table, name, "windows'").array for role, name in names.items()}
    schedule = pd.DataFrame(columns, table.index)
    if GROUP in schedule:
        refuse(
            schedule[GROUP], schedule[GROUP].isna(), f"windows' column {show(groups)}", "missing"
        )
    return schedule


def _ranks(start: Bound, end: Bound) -> tuple[np.ndarray, np.ndarray]:
    """Number the times in their order, with equal times alike."""
    both = start.joined(end)
    order = np.lexsort((both.fractions, both.stamps))
    rises = both.take(order[:-1]).precedes(both.take(order[1:]))
    ranks = np.r_[0, np.cumsum(rises)][np.argsort(order)]
    return ranks[: len(start)], ranks[len(start) :]


def merged(stretches: Windows, *, touching: bool = True) -> Windows:
    """Sort any stretches, and join those of a group that overlap, or that are `touching`."""
    if not len(stretches.groups):
        return stretches
    low, high = (
        ranks + 2 * len(stretches.groups) * stretches.groups.astype(np.int64)
        for ranks in _ranks(stretches.start, stretches.end)
    )
    order = np.argsort(low, kind="stable")
    reach = np.maximum.accumulate(high[order])
    opens = np.r_[True, low[order][1:] >= reach[:-1] + touching]
    by_end = np.argsort(high)
    last = by_end[np.searchsorted(high[by_end], reach[np.roll(opens, -1)])]
    first = order[opens]
    return Windows(stretches.start.take(first), stretches.end.take(last), stretches.groups[first])


def place_schedule(schedule: pd.DataFrame, clock: Clock, groups: pd.Index | None) -> Windows:
    """Return the rows that concern `groups`, on `clock`, as they come."""
    start, end = (Bound(*clock.place(f"windows' {n}", schedule[n])) for n in ("start", "end"))
    refuse(schedule["end"], end.precedes(start), "windows' end", "before its start")
    rows, n_groups = np.arange(len(schedule)), 1 if groups is None else len(groups)
    if GROUP in schedule and groups is not None:
        owners = match_rows(schedule[GROUP], groups, "windows' column of groups")
        rows, owners = rows[owners >= 0], owners[owners >= 0]
    else:
        rows, owners = np.tile(rows, n_groups), np.repeat(np.arange(n_groups), len(rows))
    return Windows(start.take(rows), end.take(rows), owners)


def write_schedule(
    stretches: Windows, clock: Clock, groups: pd.Index | None
) -> pd.DataFrame | None:
    """Invert `place_schedule`; None if there are no stretches."""
    if not len(stretches.groups):
        return None
    table = pd.DataFrame({"start": stretches.start.times(clock), "end": stretches.end.times(clock)})
    return table if groups is None else table.assign(**{GROUP: groups[stretches.groups]})


def split_schedule(
    windows: Windows, clock: Clock, groups: pd.Index | None, by_group: bool
) -> tuple[Bound, Bound, pd.DataFrame | None]:
    """Return the earliest start and the latest end, for each group, and all outages between."""
    windows, n_groups = merged(windows), 1 if groups is None else len(groups)
    if groups is not None and windows.opens.sum() < n_groups:
        absent = np.setdiff1d(np.arange(n_groups), windows.groups)[0]
        raise ValueError(f"windows has no row for group {show(groups[absent])}")
    starts, ends = _ranks(windows.start, windows.end)
    start = windows.start.take(np.full(n_groups, starts.argmin()))
    end = windows.end.take(np.full(n_groups, ends.argmax()))
    opens, closes = windows.opens, windows.closes
    outages = Windows(windows.end.take(~closes), windows.start.take(~opens), windows.groups[~opens])
    if not by_group:
        return start, end, write_schedule(outages.take(outages.groups == 0), clock, None)
    # Nudging keeps the outermost instants out of the windows of groups that did not reach them.
    early = Windows(start.nudged(-1), windows.start.take(opens), windows.groups[opens])
    late = Windows(windows.end.take(closes), end.nudged(1), windows.groups[closes])
    outages = outages.joined(early.take(starts[opens] > starts.min()))
    outages = outages.joined(late.take(ends[closes] < ends.max()))
    return start, end, write_schedule(outages, clock, groups)
