"""Events as the passes read them: merged in time order, and cut into pieces."""

from dataclasses import dataclass, fields

import numpy as np

from .._support.arrays import Floats, Ints

# A fold is made of this many separate stretches, so that a rate which drifts, or one large
# burst, weighs on every fold alike.
_STRETCHES_PER_FOLD = 8


@dataclass(frozen=True)
class Pieces:
    """Stretches of observed time, one an element. Each lies in one realization.

    Attributes
    ----------
    window
        The realization.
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
    """

    window: Ints
    origin: Ints
    first: Ints
    stop: Ints
    before: Floats
    lead: Floats
    tail: Floats
    duration: Floats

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

    def take(self, index: Ints) -> "Pieces":
        """Return the pieces at `index`."""
        return Pieces(*(getattr(self, field.name)[index] for field in fields(self)))


@dataclass(frozen=True)
class Timeline:
    """Events sorted by realization, then by time.

    Only differences of times are kept. They are taken on the table's own clock, so a lag of
    one nanosecond survives in a table that spans years.

    Attributes
    ----------
    gaps : (n,)
        Time since the previous event of the realization; 0 for its first event and for ties.
    nodes : (n,) int32
    windows
        The observation window of each realization.
    arrival
        The realizations in the order of their first events, which no relabelling changes.
    marks : (n, M)
        What each event counts for. Mark m is column m - 1, and mark 0 is always 1.
    """

    gaps: Floats
    nodes: Ints
    n_nodes: int
    windows: Pieces
    arrival: Ints
    marks: Floats

    def mark(self, number: int, events: Ints) -> Floats:
        """Return one mark of `events`."""
        return self.marks[events, number - 1] if number else np.ones(len(events))

    def fitted(self) -> np.ndarray:
        """Return which events lie in a window, as opposed to its history."""
        runs = np.column_stack([self.windows.first - self.windows.origin, self.windows.sizes])
        return np.repeat(np.tile([False, True], len(self.windows)), runs.ravel())

    def longest_lag(self) -> float:
        """Return the longest time from the first event of a history to the end of its window."""
        windows, times = self.windows, np.cumsum(self.gaps)
        past = windows.first > windows.origin
        lags = windows.duration + windows.before
        lags[past] += times[windows.first[past] - 1] - times[windows.origin[past]]
        return float(lags.max())

    def tied_share(self) -> float:
        """Return the share of fitted events at the very time of the event before them."""
        tied = self.fitted() & (self.gaps == 0)
        tied[self.windows.first[self.windows.sizes > 0]] = False
        return float(tied.sum() / self.windows.sizes.sum())

    def split(self, n_parts: int) -> list[Pieces]:
        """Deal the observed time into at most `n_parts` parts with about as many events each.

        Small realizations stay whole. The result depends on the order of the events alone,
        not on labels, the time unit or the origin.
        """
        if n_parts == 1:
            return [self.windows]
        windows = self.windows
        ranked = windows.take(self.arrival[np.argsort(-windows.sizes[self.arrival], kind="stable")])
        pieces = self._cut(ranked, -(-int(windows.sizes.sum()) // (n_parts * _STRETCHES_PER_FOLD)))
        # Pieces without exposure cannot make a part of their own.
        turn = np.maximum(np.cumsum(pieces.duration > 0) - 1, 0) % n_parts
        return [pieces.take(np.flatnonzero(turn == part)) for part in np.unique(turn)]

    def _cut(self, windows: Pieces, size: int) -> Pieces:
        """Cut windows into pieces of about `size` events. A cut falls on an event."""
        owners, cuts = [np.arange(len(windows))], [windows.first]
        for window in np.flatnonzero(windows.sizes > size):
            first, stop = windows.first[window], windows.stop[window]
            untied = first + 1 + np.flatnonzero(self.gaps[first + 1 : stop])
            wanted = np.linspace(first, stop, -(-(stop - first) // size) + 1)[1:-1]
            found = np.unique(np.searchsorted(untied, wanted))
            cuts.append(untied[found[found < len(untied)]])
            owners.append(np.full(len(cuts[-1]), window))
        owner, first = np.concatenate(owners), np.concatenate(cuts)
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
        return Pieces(whole.window, whole.origin, first, stop, before, lead, tail, duration)
