"""The features at each target's events, which the likelihood reads again and again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._data.timeline import Pieces
from .._support import memory
from .._support.arrays import Floats, Ints
from .statistics import Statistics

# Features of all events are kept if they fit in this many bytes, and in a quarter of memory.
_MOST_KEPT = 4e9
# Otherwise they are recomputed at every use, this many bytes at a time in each thread, and no more
# than a sixteenth of memory.
_BATCH = 1.28e8


@dataclass(frozen=True)
class _Stream:
    """The rows of one target that has too many to hold, made anew at each reading."""

    statistics: Statistics
    events: Ints
    checkpoint: Callable[[], None]

    def __iter__(self) -> Iterator[Floats]:
        terms = self.statistics.terms
        for block, rows in self.statistics.features.at_events(self.events, self.checkpoint):
            yield rows if terms is None else np.hstack([rows, terms.at(self.events[block])])


def gather_rows(statistics: Statistics, events: Ints, checkpoint: Callable[[], None]) -> Floats:
    """Return the features, then any terms of the baseline, at `events` in any order."""
    where = np.argsort(events, kind="stable")
    rows = statistics.features.gather(events[where], where, checkpoint)
    return rows if statistics.terms is None else np.hstack([rows, statistics.terms.at(events)])


class EventRows:
    """H(t-) at the events of each target, within each part of the observed time."""

    def __init__(
        self, statistics: Statistics, parts: Sequence[Pieces], checkpoint: Callable[[], None]
    ) -> None:
        self._statistics, self._checkpoint = statistics, checkpoint
        timeline, terms = statistics.timeline, statistics.terms
        self._width = statistics.features.size + (0 if terms is None else terms.profile.size)
        self._n_parts, self._n_targets = len(parts), timeline.n_nodes
        # Events are filed by target, then by part.
        drawer = np.full(len(timeline.gaps), -1, dtype=np.int32)
        for number, part in enumerate(parts):
            events = part.events()
            events = events[statistics.targets[timeline.nodes[events]]]
            drawer[events] = timeline.nodes[events] * len(parts) + number
        n_drawers = len(parts) * timeline.n_nodes
        # NumPy sorts short integers by radix.
        small = drawer.astype(np.int16) if n_drawers < 2**15 else drawer
        self._filed = np.argsort(small, kind="stable")[np.count_nonzero(drawer < 0) :]
        self._edges = np.searchsorted(drawer[self._filed], np.arange(n_drawers + 1))
        self._kept: Floats | None = None
        limit = memory.memory_limit()
        self._batch = min(_BATCH, limit / 16)
        if self._bytes(0, self._n_targets) <= min(_MOST_KEPT, limit / 4):
            self._kept = self._compute(0, self._n_targets)

    def _span(self, first: int, stop: int) -> slice:
        return slice(self._edges[first * self._n_parts], self._edges[stop * self._n_parts])

    def _bytes(self, first: int, stop: int) -> float:
        span = self._span(first, stop)
        return 8.0 * (span.stop - span.start) * self._width

    def _compute(self, first: int, stop: int) -> Floats:
        return gather_rows(self._statistics, self._filed[self._span(first, stop)], self._checkpoint)

    def _drawers(self, target: int, parts: Sequence[int], shift: int = 0) -> list[slice]:
        """Return where a target's events in `parts` are filed, with neighbours joined."""
        edges = self._edges[target * self._n_parts :][: self._n_parts + 1] - shift
        starts = [edges[part] for part in parts if part - 1 not in parts]
        stops = [edges[part + 1] for part in parts if part + 1 not in parts]
        return [
            slice(start, stop) for start, stop in zip(starts, stops, strict=True) if stop > start
        ]

    def by_target(self, parts: Sequence[int]) -> Iterator[Iterable[Floats]]:
        """Yield, for each target in turn, blocks of its rows that can be read many times."""
        first = 0
        while first < self._n_targets:
            stop = self._n_targets if self._kept is not None else first
            while stop < self._n_targets and self._bytes(first, stop + 1) <= self._batch:
                stop += 1
            if stop == first:
                filed = [self._filed[drawer] for drawer in self._drawers(first, parts)]
                events = np.sort(np.concatenate([self._filed[:0], *filed]))
                yield _Stream(self._statistics, events, self._checkpoint)
                first += 1
                continue
            rows = self._compute(first, stop) if self._kept is None else self._kept
            shift = self._span(first, stop).start
            for target in range(first, stop):
                self._checkpoint()
                yield [rows[drawer] for drawer in self._drawers(target, parts, shift)]
            first = stop
