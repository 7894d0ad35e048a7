"""What a worker does with one partition. Tasks keep nothing, so a lost one is simply run again.

But for `first_look` and `doubt_rows`, they take a partition as `Codebook.code` gives it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.census import shortest
from .._data.clock import Clock
from .._data.lookalikes import doubt_counts, doubt_duplicates
from .._data.sketch import Sketch
from .._data.source import Layout
from .._data.ticks import Glimpse
from .._data.timeline import Timeline
from .._data.windows import Bound, Stamped, Windows
from .._support.arrays import Floats, Ints
from .rows import Codebook, Contents, read_rows


def _extents(stamps: np.ndarray, codes: Ints) -> pd.DataFrame:
    return pd.Series(stamps).groupby(codes).agg(low="min", high="max")


@dataclass(frozen=True)
class Survey:
    """A look at a partition's times, with each group's first and last stamp.

    `groups` has the codes of those that occur; `extents` and the sketch follow its order.
    `n_events` differs from `n_rows` only with counts.
    """

    n_rows: int
    n_events: int
    groups: Ints
    extents: pd.DataFrame
    glimpse: Glimpse
    sketch: Sketch


def survey(rows: Any, clock: Clock) -> Survey | None:
    """Look at some rows, if there are any."""
    stamps = np.asarray(rows["time"])
    if not len(stamps):
        return None
    codes, groups = np.zeros(len(stamps), dtype=np.intp), np.zeros(1, dtype=np.intp)
    if "groups" in rows:
        codes, groups = pd.factorize(np.asarray(rows["groups"]))
    stamped = Stamped.sort(
        stamps, codes, codes, clock, pd.Index(groups) if "groups" in rows else None
    )
    counts = np.asarray(rows["counts"]) if "counts" in rows else np.ones(1, dtype=np.intp)
    return Survey(
        len(stamps),
        len(stamps) + int((counts - 1).sum()),
        groups,
        _extents(stamps, codes),
        Glimpse.of(stamped, (counts - 1).clip(0).sum()),
        Sketch.of(stamped),
    )


def first_look(part: pd.DataFrame, layout: Layout) -> tuple[Contents, Survey | None]:
    """Return what a partition holds, and a survey on its own clock and with its own codes."""
    rows, contents = read_rows(part, layout)
    return contents, None if contents.clock is None else survey(rows, contents.clock)


@dataclass(frozen=True)
class Labels:
    """How every partition is timed. `ends` has the ends of the windows, as the model times them."""

    layout: Layout
    clock: Clock
    nodes: pd.Index
    groups: pd.Index | None
    ends: Stamped | None = None

    def stamped(self, part: pd.DataFrame) -> Stamped:
        """Return the rows, sorted, on the table's clock."""
        return Stamped.sort(*self._columns(part), self.clock, self.groups)

    def _columns(self, part: pd.DataFrame) -> tuple[np.ndarray, Ints, Ints]:
        stamps, nodes = part["time"].to_numpy(), part["node"].to_numpy()
        members = np.zeros_like(nodes) if self.groups is None else part["groups"].to_numpy()
        return stamps, nodes, members

    def rows(self, part: pd.DataFrame) -> tuple[np.ndarray, Ints, Ints, Clock]:
        """Return the events' stamps as the model times them, nodes and windows, and that clock.

        An event belongs to the next window of its group that has not ended, or else to the last.
        """
        (stamps, nodes, members), clock = self._columns(part), self.clock
        if (grid := self.layout.grid) is not None:
            stamps, clock = grid.floor(clock, stamps), grid.clock(clock.unit)
        if (ends := self.ends) is not None:
            members = np.minimum(
                ends.count_below(stamps, False, members), ends.edges[members + 1] - 1
            )
        if self.layout.counts is not None:
            each = np.repeat(np.arange(len(part)), part["counts"].to_numpy())
            stamps, nodes, members = stamps[each], nodes[each], members[each]
        return stamps, nodes, members, clock


def neighbours(
    part: pd.DataFrame, labels: Labels, times: Bound, groups: Ints
) -> tuple[np.ndarray, Ints]:
    """Return the stamps and groups of the rows at, just before and just after some times."""
    stamped = labels.stamped(part)
    ends = [stamped.count_below(times.stamps, inclusive, groups) for inclusive in (False, True)]
    near = np.unique(np.add.outer(ends, [-1, 0]).clip(0, len(part) - 1))
    return stamped.stamps[near], np.searchsorted(stamped.edges, near, "right") - 1


def window_extents(part: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    """Return the first and the last stamp of each window's events."""
    stamps, _, windows, _ = labels.rows(part)
    return _extents(stamps, windows)


def doubt_rows(part: pd.DataFrame, book: Codebook, labels: Labels) -> list[str]:
    """Look for counts and duplicates in one partition, with all its columns."""
    # With more columns, Dask may cut the table elsewhere, so there is no checksum to compare.
    rows = book.code(part, None)
    if rows.empty:
        return []
    stamped, layout = labels.stamped(rows), labels.layout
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
