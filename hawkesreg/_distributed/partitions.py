"""What a worker does with one partition. Tasks keep nothing, so a lost one is simply run again."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.census import shortest
from .._data.clock import Clock, read_times
from .._data.lookalikes import doubt_counts, doubt_duplicates
from .._data.sketch import Sketch
from .._data.source import Layout
from .._data.table import read_counts
from .._data.ticks import Glimpse
from .._data.timeline import Timeline
from .._data.windows import Bound, Stamped, Windows
from .._support.arrays import Floats, Ints
from .._support.checks import show


def _complete(part: pd.DataFrame, layout: Layout) -> tuple[pd.DataFrame, np.ndarray, Clock]:
    rows = part[list(dict.fromkeys(layout.roles.values()))].dropna()
    return rows, *read_times(rows[layout.time], f"time column {show(layout.time)}", layout.unit)


def _counts(rows: pd.DataFrame, layout: Layout) -> Ints:
    return read_counts(rows[layout.counts], f"counts column {show(layout.counts)}")


def _extents(stamps: np.ndarray, codes: Ints) -> pd.DataFrame:
    return pd.Series(stamps).groupby(codes).agg(low="min", high="max")


@dataclass(frozen=True)
class Survey:
    """A first look at a partition: its labels, and each group's first and last stamp.

    `n_events` differs from `n_rows` only with counts. The sketch follows the order of `groups`.
    """

    n_rows: int
    n_events: int
    nodes: pd.Series | None
    groups: pd.Series | None
    extents: pd.DataFrame
    glimpse: Glimpse
    sketch: Sketch


def survey(part: pd.DataFrame, layout: Layout) -> tuple[Survey | None, int]:
    """Return what the partition holds, if anything, and how many rows lack a value."""
    if not part.notna().all(axis=1).any():
        return None, len(part)
    rows, stamps, clock = _complete(part, layout)
    nodes = None if layout.node is None else rows[layout.node].drop_duplicates()
    codes, groups = np.zeros(len(rows), dtype=np.intp), None
    if layout.groups is not None:
        codes, groups = pd.factorize(rows[layout.groups])
    stamped = Stamped.sort(stamps, codes, codes, clock, groups)
    counts = np.ones(1, dtype=np.intp) if layout.counts is None else _counts(rows, layout)
    found = Survey(
        len(rows),
        len(rows) + int((counts - 1).sum()),
        nodes,
        None if groups is None else pd.Series(groups),
        _extents(stamps, codes),
        Glimpse.of(stamped, (counts - 1).clip(0).sum()),
        Sketch.of(stamped),
    )
    return found, len(part) - len(rows)


@dataclass(frozen=True)
class Labels:
    """How every partition is read. `ends` has the ends of the windows, as the model times them."""

    layout: Layout
    nodes: pd.Index
    groups: pd.Index | None
    ends: Stamped | None = None

    def read(self, part: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, Ints, Ints, Clock]:
        """Return the complete rows; their stamps, nodes and groups; and their clock."""
        rows, stamps, clock = _complete(part, self.layout)

        def codes(name: Any, labels: pd.Index | None) -> Ints:
            if name is None or labels is None:
                return np.zeros(len(rows), dtype=np.int32)
            own, distinct = pd.factorize(rows[name])
            return labels.get_indexer(distinct).astype(np.int32)[own]

        nodes, groups = codes(self.layout.node, self.nodes), codes(self.layout.groups, self.groups)
        return rows, stamps, nodes, groups, clock

    def rows(self, part: pd.DataFrame) -> tuple[np.ndarray, Ints, Ints, Clock]:
        """Return the events' stamps as the model times them, nodes and windows, and that clock.

        An event belongs to the next window of its group that has not ended, or else to the last.
        """
        rows, stamps, nodes, members, clock = self.read(part)
        if (grid := self.layout.grid) is not None:
            stamps, clock = grid.floor(clock, stamps), grid.clock(clock.unit)
        if (ends := self.ends) is not None:
            members = np.minimum(
                ends.count_below(stamps, False, members), ends.edges[members + 1] - 1
            )
        if self.layout.counts is not None:
            each = np.repeat(np.arange(len(rows)), _counts(rows, self.layout))
            stamps, nodes, members = stamps[each], nodes[each], members[each]
        return stamps, nodes, members, clock


def neighbours(
    part: pd.DataFrame, labels: Labels, times: Bound, groups: Ints
) -> tuple[np.ndarray, Ints]:
    """Return the stamps and groups of the rows at, just before and just after some times."""
    _, stamps, nodes, members, clock = labels.read(part)
    stamped = Stamped.sort(stamps, nodes, members, clock, labels.groups)
    ends = [stamped.count_below(times.stamps, inclusive, groups) for inclusive in (False, True)]
    near = np.unique(np.add.outer(ends, [-1, 0]).clip(0, len(stamps) - 1))
    return stamped.stamps[near], np.searchsorted(stamped.edges, near, "right") - 1


def window_extents(part: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    """Return the first and the last stamp of each window's events."""
    stamps, _, windows, _ = labels.rows(part)
    return _extents(stamps, windows)


def doubt_rows(part: pd.DataFrame, labels: Labels) -> list[str]:
    """Look for counts and duplicates in one partition, with all its columns."""
    if not part[list(labels.layout.roles.values())].notna().all(axis=1).any():
        return []
    _, stamps, nodes, members, clock = labels.read(part)
    stamped, layout = Stamped.sort(stamps, nodes, members, clock, labels.groups), labels.layout
    return [*doubt_counts(part, stamped, layout, ()), *doubt_duplicates(part, stamped, layout)]


def heads(part: pd.DataFrame, labels: Labels, groups: Ints, firsts: np.ndarray) -> pd.Series:
    """Count, by window and node, the events at the first stamps of the rising windows `groups`."""
    stamps, nodes, members, _ = labels.rows(part)
    place = np.minimum(np.searchsorted(groups, members), len(groups) - 1)
    at_head = (groups[place] == members) & (stamps == firsts[place])
    return pd.DataFrame({"group": members[at_head], "node": nodes[at_head]}).value_counts()


@dataclass(frozen=True)
class Share:
    """A partition's segments, with their rising windows in `groups`, and their `parts` of those.

    Events at one time must be in one segment. So a segment gives up the rows at or before `after`
    where `has_earlier` is set, and takes in those of later segments as `guests`: their stamp, node
    and group, and how many there are.
    """

    labels: Labels
    groups: Ints
    parts: Windows
    has_earlier: np.ndarray
    after: np.ndarray
    guests: tuple[np.ndarray, Ints, Ints, Ints]

    def stamped(self, part: pd.DataFrame) -> Stamped:
        """Return the segments' events, sorted."""
        stamps, nodes, members, clock = self.labels.rows(part)
        place = np.searchsorted(self.groups, members)
        kept = ~self.has_earlier[place] | (stamps > self.after[place])
        *guests, counts = self.guests
        stamps, nodes, members = (
            np.concatenate([own[kept], np.repeat(more, counts).astype(own.dtype)])
            for own, more in zip((stamps, nodes, members), guests, strict=True)
        )
        segments = pd.RangeIndex(len(self.groups))
        return Stamped.sort(stamps, nodes, np.searchsorted(self.groups, members), clock, segments)

    def timeline(
        self, part: pd.DataFrame, codes: Ints | None = None, carried: Floats | None = None
    ) -> Timeline:
        """Return the segments as a timeline, perhaps with the nodes merged by `codes`."""
        timeline = self.stamped(part).timeline(self.parts, len(self.labels.nodes))
        return replace(timeline if codes is None else timeline.merged(codes), carried=carried)


@dataclass(frozen=True)
class Tally:
    """A partition's counts. The first five have an element for each segment."""

    durations: Floats
    n_kept: Ints
    sizes: Ints
    first_stamps: np.ndarray
    fitted_extents: np.ndarray
    n_tied: int
    n_gaps: int
    counts: Ints
    shortest_gaps: Floats
    scatter: float


def tally(part: pd.DataFrame, share: Share, n_shortest: int) -> Tally:
    """Count a partition's events against their windows."""
    stamped = share.stamped(part)
    timeline = stamped.timeline(share.parts, len(share.labels.nodes))
    windows, origins = timeline.windows, stamped.edges[:-1]
    ends = (
        origins[:, None]
        + np.column_stack([windows.first, windows.stop - 1])
        - windows.origin[:, None]
    )
    return Tally(
        windows.duration,
        windows.stop - windows.origin,
        windows.sizes,
        stamped.stamps_near(origins),
        stamped.stamps_near(ends),
        timeline.count_tied(),
        int(np.count_nonzero(timeline.gaps)),
        timeline.counts(),
        shortest(timeline.gaps, n_shortest),
        timeline.scatter() if share.labels.layout.batches else 0.0,
    )
