"""What a worker does with one partition. Tasks keep nothing, so a lost one is simply run again."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.census import shortest
from .._data.clock import Clock, read_times
from .._data.source import Layout
from .._data.timeline import Timeline
from .._data.windows import Bound, Stamped
from .._support.arrays import Floats, Ints
from .._support.checks import show


def roles(layout: Layout) -> dict[str, Any]:
    """Return the columns that are read, by their role."""
    names = {"time": layout.time, "node": layout.node, "groups": layout.groups}
    return {role: name for role, name in names.items() if role == "time" or name is not None}


def _complete(part: pd.DataFrame, layout: Layout) -> tuple[pd.DataFrame, np.ndarray, Clock]:
    rows = part.dropna()
    return rows, *read_times(rows[layout.time], f"time column {show(layout.time)}", layout.unit)


@dataclass(frozen=True)
class Survey:
    """A first look at a partition: its labels, and each group's first and last stamp."""

    n_rows: int
    n_dropped: int
    clock: Clock | None = None
    nodes: pd.Series | None = None
    groups: pd.Series | None = None
    extents: np.ndarray | None = None


def survey(part: pd.DataFrame, layout: Layout) -> Survey:
    """Return what the partition holds."""
    if not part.notna().all(axis=1).any():
        return Survey(0, len(part))
    rows, stamps, clock = _complete(part, layout)
    nodes = None if layout.node is None else rows[layout.node].drop_duplicates()
    if layout.groups is None:
        return Survey(
            len(rows),
            len(part) - len(rows),
            clock,
            nodes,
            None,
            np.array([[stamps.min(), stamps.max()]]),
        )
    codes, groups = pd.factorize(rows[layout.groups])
    extents = pd.Series(stamps).groupby(codes).agg(["min", "max"]).to_numpy()
    return Survey(len(rows), len(part) - len(rows), clock, nodes, pd.Series(groups), extents)


@dataclass(frozen=True)
class Labels:
    """How every partition is read."""

    layout: Layout
    nodes: pd.Index
    groups: pd.Index | None

    def rows(self, part: pd.DataFrame) -> tuple[np.ndarray, Ints, Ints, Clock]:
        """Return the stamps, nodes and groups of the complete rows, and their clock."""
        rows, stamps, clock = _complete(part, self.layout)

        def codes(name: Any, labels: pd.Index | None) -> Ints:
            if name is None or labels is None:
                return np.zeros(len(rows), dtype=np.int32)
            own, distinct = pd.factorize(rows[name])
            return labels.get_indexer(distinct).astype(np.int32)[own]

        return (
            stamps,
            codes(self.layout.node, self.nodes),
            codes(self.layout.groups, self.groups),
            clock,
        )


def heads(part: pd.DataFrame, labels: Labels, groups: Ints, firsts: np.ndarray) -> pd.Series:
    """Count, by group and node, the rows at the first stamps of some rising `groups`."""
    stamps, nodes, members, _ = labels.rows(part)
    place = np.minimum(np.searchsorted(groups, members), len(groups) - 1)
    at_head = (groups[place] == members) & (stamps == firsts[place])
    return pd.DataFrame({"group": members[at_head], "node": nodes[at_head]}).value_counts()


@dataclass(frozen=True)
class Share:
    """A partition's segments, by rising group, with their parts of the windows.

    Events at one time must be in one segment. So a segment gives up the rows at or before `after`
    where `has_earlier` is set, and takes in those of later segments as `guests`: their stamp, node
    and group, and how many there are.
    """

    labels: Labels
    groups: Ints
    start: Bound
    end: Bound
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
        timeline = self.stamped(part).timeline(self.start, self.end, len(self.labels.nodes))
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


def tally(part: pd.DataFrame, share: Share, n_shortest: int) -> Tally:
    """Count a partition's events against their windows."""
    stamped = share.stamped(part)
    timeline = stamped.timeline(share.start, share.end, len(share.labels.nodes))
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
    )
