"""Events as the passes read them: merged in time order, and cut into pieces."""

from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._support.arrays import Floats, Ints, blocks

# A fold is made of this many separate stretches, so that a rate which drifts, or one large
# burst, weighs on every fold alike.
_STRETCHES_PER_FOLD = 8
_CHANGED = "; the data are damaged, or have changed since they were first read"


@dataclass(frozen=True)
class Pieces:
    """Stretches of observed time, one an element. Each lies in one realization.

    Attributes
    ----------
    window
        The observation window that holds the piece.
    origin, first, stop
        Events ``first:stop`` lie in the piece, and ``origin:first`` are its history.
    before
        Time from the last event of the history to the start of the piece.
    lead
        Time from the start of the piece to its first event; 0 if it has none.
    tail
        Time from its last event, or from its start if it has none, to its end.
    duration
        Time from its start to its end.
    elapsed
        Time from the start of its window to its own.
    """

    window: Ints
    origin: Ints
    first: Ints
    stop: Ints
    before: Floats
    lead: Floats
    tail: Floats
    duration: Floats
    elapsed: Floats

    def __len__(self) -> int:
        return len(self.first)

    @property
    def sizes(self) -> Ints:
        """Events in each piece."""
        return self.stop - self.first

    def events(self) -> Ints:
        """Return the index of every event in the pieces, piece by piece."""
        sizes = self.sizes
        return np.arange(sizes.sum()) + np.repeat(self.first - (np.cumsum(sizes) - sizes), sizes)

    def take(self, index: Ints | slice) -> "Pieces":
        """Return the pieces at `index`."""
        return Pieces(*(getattr(self, field.name)[index] for field in fields(self)))


def plan_cuts(sizes: Ints, arrival: Ints, n_parts: int) -> tuple[Ints, Ints, Ints]:
    """Plan pieces of about equally many events, for windows of these `sizes`.

    Returns the windows in the order of dealing; and for each cut, its window's place in that
    order, and how many of the window's events come before it.
    """
    ranking = arrival[np.argsort(-sizes[arrival], kind="stable")]
    ranked, size = sizes[ranking], -(-int(sizes.sum()) // (n_parts * _STRETCHES_PER_FOLD))
    n_pieces = -(-ranked // size)
    owners = np.repeat(np.arange(len(ranked)), np.maximum(n_pieces - 1, 0))
    numbers = 1 + np.arange(len(owners), dtype=np.int64) - np.searchsorted(owners, owners)
    return ranking, owners, -(-numbers * ranked[owners] // n_pieces[owners])


def deal(durations: Floats, n_parts: int) -> Ints:
    """Return the part of each piece. Pieces without exposure cannot make a part of their own."""
    return np.maximum(np.cumsum(durations > 0) - 1, 0) % n_parts


@dataclass(frozen=True)
class Timeline:
    """Events sorted by realization, then by time.

    Only differences of times are kept. They are taken on the table's own clock, so a lag of
    one nanosecond survives in a table that spans years.

    In discrete time an event stands at the end of its tick, and a window begins at the start of
    its first. So every gap, lead and tail is a whole number of ticks.

    Attributes
    ----------
    gaps : (n,)
        Time since the previous event of the realization; 0 for its first event and for ties.
    nodes : (n,) int32
    windows
        The observation windows, by realization and then by time. Each realization has one or
        more, and events between two of them are history.
    groups
        The realization of each window.
    arrival
        The windows in the order of their first events, which no relabelling changes.
    marks : (n, M)
        What each event counts for. Mark m is column m - 1, and mark 0 is always 1.
    tick
        The length of a tick; 0 where time is continuous.
    carried : (windows, K d), optional
        For one part of a distributed table: what the events of other parts have left of the sum of
        exp(-decay * age), by kernel and source, at the start of each window.
    """

    gaps: Floats
    nodes: Ints
    n_nodes: int
    windows: Pieces
    groups: Ints
    arrival: Ints
    marks: Floats
    tick: float
    carried: Floats | None = None

    def __post_init__(self) -> None:
        """Check, once for all passes, what the compiled loops index by; then keep it as it is."""
        windows, nodes, size = self.windows, self.nodes, len(self.gaps)
        if size and not 0 <= nodes.min(initial=0) <= nodes.max(initial=0) < self.n_nodes:
            raise ValueError(f"some events are on none of the {self.n_nodes:,} nodes{_CHANGED}")
        if not self.gaps.min(initial=0) >= 0:
            raise ValueError(f"some times are missing or out of order{_CHANGED}")
        ends: Any = 0, windows.origin, windows.first, windows.stop, size
        if not (
            self.gaps.shape == nodes.shape == self.marks.shape[:1]
            and all((low <= high).all() for low, high in pairwise(ends))
            and (windows.stop[:-1] <= windows.first[1:]).all()
        ):
            raise ValueError(f"the events do not match their windows{_CHANGED}")
        self.gaps.flags.writeable = nodes.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def mark(self, number: int, events: Ints) -> Floats:
        """Return one mark of `events`."""
        return self.marks[events, number - 1] if number else np.ones(len(events))

    def given_openers(self) -> "Timeline":
        """Return the timeline in which events with no time and no event before them are history.

        Where the intensity depends on the latest event, such events would have a rate of their own
        and no exposure, so the likelihood would have no maximum. A tick gives them exposure.
        """
        windows = self.windows
        opened = (windows.first == windows.origin) & (windows.lead == 0) & (windows.sizes > 0)
        if not opened.any():
            return self
        first, lead = windows.first.copy(), windows.lead.copy()
        first[opened] = self.untied(first[opened] + 1, windows.stop[opened])
        lead[opened] = (self.gaps.take(first, mode="clip") * (first < windows.stop))[opened]
        before = np.where(opened, 0.0, windows.before)
        return replace(self, windows=replace(windows, first=first, lead=lead, before=before))

    def fitted(self) -> np.ndarray:
        """Return which events lie in a window, as opposed to its history."""
        windows = self.windows
        runs = np.column_stack([windows.first - np.r_[0, windows.stop[:-1]], windows.sizes])
        return np.repeat(np.tile([False, True], len(windows)), runs.ravel())

    @property
    def durations(self) -> Floats:
        """The observed time of each realization."""
        return np.bincount(self.groups, self.windows.duration).astype(float)

    def of_group(self, group: int) -> Pieces:
        """Return the windows of one realization."""
        return self.windows.take(np.arange(*np.searchsorted(self.groups, [group, group + 1])))

    def carried_to_first_events(self, decays: Floats) -> Floats | None:
        """Return `carried` as of the first event of each window, of shape (windows, K, d)."""
        if self.carried is None:
            return None
        fades = np.exp(-np.outer(self.windows.lead, decays))
        return self.carried.reshape(*fades.shape, self.n_nodes) * fades[..., None]

    def counts(self) -> Ints:
        """Return the events of each node in the windows."""
        fitted, counts = self.fitted(), np.zeros(self.n_nodes, dtype=np.intp)
        for block in blocks(len(fitted)):
            nodes = self.nodes[block] if fitted[block].all() else self.nodes[block][fitted[block]]
            counts += np.bincount(nodes, minlength=self.n_nodes)
        return counts

    def longest_lag(self) -> float:
        """Return the longest time from the first event of a history to the end of its window."""
        windows = self.windows
        past, lags = windows.first > windows.origin, windows.duration + windows.before
        if past.any():
            times = np.cumsum(self.gaps)
            lags[past] += times[windows.first[past] - 1] - times[windows.origin[past]]
        return float(lags.max())

    def count_tied(self) -> int:
        """Count the fitted events at the very time of the event before them."""
        tied = self.fitted() & (self.gaps == 0)
        tied[self.windows.first[self.windows.sizes > 0]] = False
        return int(tied.sum())

    def scatter(self) -> float:
        """Return the sum of N (N - the N of the tick before), over the ticks' counts by node.

        Where rates change slowly, that is the sum of the counts' variances.
        """
        steps = np.minimum(np.round(self.gaps / self.tick), 2) if self.tick else 2 * (self.gaps > 0)
        steps[self.windows.origin[self.windows.stop > self.windows.origin]] = 2
        keys = np.cumsum(steps.astype(np.int64)) * self.n_nodes + self.nodes
        cells, counts = np.unique(keys[self.fitted()], return_counts=True)
        earlier = np.searchsorted(cells, cells - self.n_nodes)
        return float(counts @ (counts - counts[earlier] * (cells[earlier] == cells - self.n_nodes)))

    def merged(self, codes: Ints) -> "Timeline":
        """Return these events with node j as node ``codes[j]``."""
        return replace(self, nodes=codes.astype(np.int32)[self.nodes], n_nodes=int(codes.max()) + 1)

    def split(self, n_parts: int) -> list[Pieces]:
        """Deal the observed time into at most `n_parts` parts with about as many events each.

        Small realizations stay whole. The result depends on the order of the events alone,
        not on labels, the time unit or the origin.
        """
        if n_parts == 1:
            return [self.windows]
        ranking, owners, wanted = plan_cuts(self.windows.sizes, self.arrival, n_parts)
        ranked = self.windows.take(ranking)
        pieces = self.cut(ranked, owners, ranked.first[owners] + wanted)
        turn = deal(pieces.duration, n_parts)
        # A pass that had to go back in time would start its realization afresh.
        order = np.argsort(pieces.window, kind="stable")
        return [pieces.take(order[turn[order] == part]) for part in np.unique(turn)]

    def untied(self, events: Ints, stops: Ints) -> Ints:
        """Return the first event from each on that is later than the last; or else its stop."""
        return np.array([*map(self._untied, events, stops)], dtype=np.intp)

    def _untied(self, event: int, stop: int) -> int:
        length = 16
        while event < stop:
            later = self.gaps[event : min(event + length, stop)] > 0
            if later.any():
                return event + int(later.argmax())
            event, length = event + length, 4 * length
        return stop

    def cut(self, windows: Pieces, owners: Ints, wanted: Ints) -> Pieces:
        """Cut the windows `owners` before the events `wanted`, or after any that they tie with."""
        stops = windows.stop[owners]
        found = self.untied(wanted, stops)
        cuts = np.unique(np.column_stack([owners, found])[found < stops], axis=0)
        owner, first = np.r_[np.arange(len(windows)), cuts[:, 0]], np.r_[windows.first, cuts[:, 1]]
        order = np.lexsort((first, owner))
        owner, first = owner[order], first[order]

        whole = windows.take(owner)
        opens = np.r_[True, owner[1:] != owner[:-1]]
        closes = np.r_[opens[1:], True]
        stop = np.where(closes, whole.stop, np.r_[first[1:], 0])
        tail = np.where(closes, whole.tail, 0.0)
        lead, duration = whole.lead, whole.duration
        lead[~opens] = self.gaps[first[~opens]]
        for i in np.flatnonzero(~(opens & closes)):
            duration[i] = lead[i] + self.gaps[first[i] + 1 : stop[i]].sum() + tail[i]
        before = np.where(opens, whole.before, 0.0)
        elapsed = np.zeros(len(first))
        for i in np.flatnonzero(~opens):
            elapsed[i] = elapsed[i - 1] + duration[i - 1]
        return Pieces(
            whole.window, whole.origin, first, stop, before, lead, tail, duration, elapsed
        )
