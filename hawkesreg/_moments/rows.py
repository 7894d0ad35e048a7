"""The features at each target's events, which the likelihood reads again and again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._data.timeline import Pieces
from .._support import memory
from .._support.arrays import Floats, Ints
from .._support.runner import Runner
from . import _filing
from .statistics import Statistics

# Features of all events are kept if they fit in this many bytes, and in a quarter of memory.
_MOST_KEPT = 4e9
# Otherwise they are recomputed at every use, this many bytes at a time in each thread, and no more
# than a sixteenth of memory.
_BATCH = 1.28e8
# Features that take more bytes than this are read from memory, not from cache, and may be kept in
# single precision. Its rounding moves an estimate by about 1e-7 of its standard error.
_MOST_CACHED = 3e7


# The features at one target's events, as blocks of rows that can be read many times.
Blocks = Iterable[Floats]


@dataclass(frozen=True)
class Batch:
    """The rows of some `targets`: for the i-th, ``rows[starts[i, k]:stops[i, k]]`` for each k.

    A target with too many rows to hold has a batch of its own, whose `rows` are blocks. The
    features are the rows times `unit`.
    """

    rows: Floats | Blocks
    targets: Ints
    starts: Ints
    stops: Ints
    unit: float = 1.0

    @classmethod
    def of(cls, rows: Floats | Blocks, size: int, target: int = 0) -> "Batch":
        """Return the batch of one target."""
        return cls(rows, np.array([target]), np.array([[0]]), np.array([[size]]))

    @property
    def sizes(self) -> Ints:
        """The events of each target."""
        return (self.stops - self.starts).sum(axis=1)

    def split(self, n_parts: int) -> list["Batch"]:
        """Return up to so many batches, with about equally many events."""
        ends = np.cumsum(self.sizes + 1)
        cuts = np.searchsorted(ends, ends[-1] * np.arange(n_parts) / n_parts, "right")
        parts = (slice(*pair) for pair in pairwise([*np.unique(cuts), len(ends)]))
        return [
            Batch(self.rows, self.targets[p], self.starts[p], self.stops[p], self.unit)
            for p in parts
        ]

    def by_target(self) -> Iterator[Blocks]:
        """Yield the blocks of each target in turn."""
        for spans in zip(self.starts, self.stops, strict=True):
            if isinstance(self.rows, np.ndarray):
                yield [self.rows[a:b] for a, b in zip(*spans, strict=True) if b > a]
            else:
                yield self.rows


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


def gather_rows(
    statistics: Statistics, places: Ints, span: slice, runner: Runner, unit: float | None = None
) -> Floats:
    """Return the features, then any terms of the baseline, at the events placed in `span`."""
    rows = statistics.features.gather(places, span, runner, unit)
    if statistics.terms is None:
        return rows
    events = np.flatnonzero((places >= span.start) & (places < span.stop))
    return np.hstack([rows, statistics.terms.at(events[np.argsort(places[events])])])


class EventRows:
    """H(t-) at the events of each target, within each part of the observed time.

    If `narrow`, many features may be held in single precision.
    """

    def __init__(
        self,
        statistics: Statistics,
        parts: Sequence[Pieces],
        runner: Runner,
        *,
        narrow: bool = False,
    ) -> None:
        self._statistics, self._runner = statistics, runner
        timeline, terms = statistics.timeline, statistics.terms
        self._width = statistics.features.size + (0 if terms is None else terms.profile.size)
        self._n_parts, self._n_targets = len(parts), timeline.n_nodes
        first, stop = (
            np.concatenate([getattr(p, end) for p in parts]) for end in ("first", "stop")
        )
        part = np.repeat(np.arange(len(parts)), [len(pieces) for pieces in parts])
        self._places, self._edges = _filing.file_events(
            timeline, statistics.targets, first, stop, part, len(parts)
        )
        self._kept: Floats | None = None
        self._unit: float | None = None
        # The terms of a baseline, and those of Last, repeat each other exactly, which rounding
        # would hide.
        narrow &= (
            terms is None and statistics.kernel.is_convolution and not statistics.kernel.is_per_pair
        )
        if narrow and self._bytes(0, self._n_targets) > _MOST_CACHED:
            self._unit = self._edges[-1] / float(statistics.durations.sum())
        limit = memory.memory_limit()
        self._batch = min(_BATCH, limit / 16)
        if self._bytes(0, self._n_targets) <= min(_MOST_KEPT, limit / 4):
            self._kept = self._compute(0, self._n_targets)

    def _span(self, first: int, stop: int) -> slice:
        return slice(self._edges[first * self._n_parts], self._edges[stop * self._n_parts])

    def _bytes(self, first: int, stop: int) -> float:
        span = self._span(first, stop)
        return (4.0 if self._unit else 8.0) * (span.stop - span.start) * self._width

    def _compute(self, first: int, stop: int) -> Floats:
        return gather_rows(
            self._statistics, self._places, self._span(first, stop), self._runner, self._unit
        )

    def batches(self, parts: Sequence[int]) -> Iterator[Batch]:
        """Yield the rows within `parts` of all the targets, in their order."""
        drawers: Ints = np.arange(0, len(self._edges) - 1, self._n_parts)[:, None]
        # Neighbouring parts are read as one.
        starts = self._edges[drawers + np.array([p for p in parts if p - 1 not in parts], int)]
        stops = self._edges[drawers + np.array([p + 1 for p in parts if p + 1 not in parts], int)]
        first = 0
        while first < self._n_targets:
            stop = self._n_targets if self._kept is not None else first
            while stop < self._n_targets and self._bytes(first, stop + 1) <= self._batch:
                stop += 1
            if stop == first:
                ends = zip(starts[first], stops[first], strict=True)
                inside = [(self._places >= a) & (self._places < b) for a, b in ends]
                events = np.flatnonzero(np.any(inside, axis=0))
                stream = _Stream(self._statistics, events, self._runner.checkpoint)
                yield Batch.of(stream, len(events), first)
                first += 1
                continue
            rows = self._compute(first, stop) if self._kept is None else self._kept
            shift, own = self._span(first, stop).start, slice(first, stop)
            spans = starts[own] - shift, stops[own] - shift
            yield Batch(rows, np.arange(first, stop), *spans, self._unit or 1.0)
            first = stop
