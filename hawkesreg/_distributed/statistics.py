"""The statistics of distributed events: a pass runs on each partition, and the results add up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import methodcaller
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._data.timeline import Pieces, Timeline, deal, plan_cuts
from .._design.discrete import tick_exponentials
from .._design.kernels import Basis
from .._moments.exponential import ExponentialPasses
from .._moments.extremes import find_matrix_variance
from .._moments.features import Features
from .._moments.moments import Extremes, Moments, combine
from .._moments.sandwich import Means, Scatter
from .._moments.statistics import Statistics
from .._support.arrays import Floats, Ints
from .._support.memory import require_memory
from .._support.runner import Runner
from .events import DistributedEvents, compute, needs_memory, run
from .partitions import Share

_FAN_IN = 4


@dataclass(frozen=True)
class Cuts:
    """Where a partition's segments are cut, counted from their first fitted events.

    `folds` gives the fold of each piece that results.
    """

    segments: Ints
    offsets: Ints
    folds: Ints | None = None

    def pieces(self, timeline: Timeline) -> Pieces:
        """Return the pieces."""
        windows = timeline.windows
        return timeline.cut(windows, self.segments, windows.first[self.segments] + self.offsets)


def _task(
    part: pd.DataFrame, share: Share, codes: Any, carried: Any, job: Callable[..., Any], more: Any
) -> Any:
    return job(share.timeline(part, codes, carried), *more)


def _place_cuts(timeline: Timeline, cuts: Cuts) -> tuple[Ints, Ints, Ints, Floats]:
    """Return where the cuts land; and each piece's segment, offset and duration."""
    windows, pieces = timeline.windows, cuts.pieces(timeline)
    first, stop = windows.first[cuts.segments], windows.stop[cuts.segments]
    landed = timeline.untied(first + cuts.offsets, stop) - first
    return landed, pieces.window, pieces.first - windows.first[pieces.window], pieces.duration


def _left_over(timeline: Timeline, decays: Floats, needed: Ints) -> Floats:
    return ExponentialPasses(timeline, decays).states(
        timeline.windows.take(needed), Runner(), at_end=True
    )


def _moments(timeline: Timeline, decays: Floats, cuts: Cuts | None, n_folds: int) -> list[Moments]:
    passes = ExponentialPasses(timeline, decays)
    if cuts is None:
        return [passes.moments(timeline.windows, Runner())]
    pieces = cuts.pieces(timeline)
    return [
        passes.moments(pieces.take(np.flatnonzero(cuts.folds == n)), Runner())
        for n in range(n_folds)
    ]


def _add_moments(*parts: list[Moments]) -> list[Moments]:
    return [combine(folds) for folds in zip(*parts, strict=True)]


def _add(*parts: Sequence[Floats]) -> list[Floats]:
    return [np.sum(each, axis=0) for each in zip(*parts, strict=True)]


def _peaks(timeline: Timeline, decays: Floats) -> tuple[Floats, float]:
    return ExponentialPasses(timeline, decays).peaks(Runner())


def _multiply(timeline: Timeline, decays: Floats, vector: Floats) -> list[Floats]:
    return [ExponentialPasses(timeline, decays).multiply(vector, Runner())]


def _scatter(
    timeline: Timeline, kernel: Basis, size: int, means: Means | None, sums: Callable[..., Any]
) -> Sequence[Floats]:
    found = sums(Scatter(Features(timeline, kernel), None, size, means, Runner()))
    return found if isinstance(found, tuple) else [found]


@dataclass(frozen=True)
class _DistributedScatter:
    """The sums of a `Scatter`, each from a pass that `total` makes over the partitions."""

    total: Callable[[Callable[..., Any]], list[Floats]]

    def totals(self) -> Floats:
        return self.total(Scatter.totals)[0]

    def coincidences(self) -> list[Floats]:
        return self.total(Scatter.coincidences)

    def influences(self, inverse: Floats) -> list[Floats]:
        return self.total(methodcaller("influences", inverse))

    def of_target(self, target: int) -> NoReturn:
        needs_memory()


class DistributedStatistics(Statistics):
    """For exponentials that all pairs share. `codes` merges nodes, as in `Timeline.merged`.

    A part of the observed time is a list of `Cuts` by partition, and the number of a fold.
    """

    def __init__(self, events: DistributedEvents, kernel: Basis, codes: Ints | None = None) -> None:
        self._events, self._codes, self.kernel, self.terms = events, codes, kernel, None
        self.targets = np.ones(len(events.nodes) if codes is None else codes.max() + 1, dtype=bool)
        self.durations, self._total, self._extremes = events.durations, None, None
        self.tick = events.layout.grid.tick if events.layout.grid else 0.0
        self._carried: list[Floats] | None = None

    def __getattr__(self, name: str) -> Any:
        if name in ("timeline", "features"):
            needs_memory()
        raise AttributeError(name)

    @property
    def _decays(self) -> Floats:
        assert self.kernel.shared_decays is not None
        return self.kernel.shared_decays

    def with_kernel(self, kernel: Basis) -> Statistics:
        return DistributedStatistics(self._events, kernel, self._codes)

    def merged(self, codes: Ints) -> Statistics:
        return DistributedStatistics(self._events, self.kernel, codes)

    def _tasks(
        self, job: Callable[..., Any], more: Sequence[Any], carrying: bool = True
    ) -> list[Any]:
        events, n = self._events, len(self._events.parts)
        carried = self._carry() if carrying else [None] * n
        return run(_task, events.parts, events.shares, [self._codes] * n, carried, [job] * n, more)

    def _sum(self, job: Callable[..., Any], more: Sequence[Any], add: Callable[..., Any]) -> Any:
        """Add up the partitions' results in a tree, on the workers."""
        tasks = self._tasks(job, more)
        while len(tasks) > 1:
            batches = [tasks[first : first + _FAN_IN] for first in range(0, len(tasks), _FAN_IN)]
            tasks = [run(add, *([task] for task in batch))[0] for batch in batches]
        return compute(tasks)[0]

    def _alike(self, *arguments: Any) -> list[Any]:
        return [arguments] * len(self._events.parts)

    def _carry(self) -> list[Floats]:
        """Return, by partition, the state that earlier segments leave at the start of each."""
        if self._carried is None:
            segments, decays, d = self._events.segments, self._decays, len(self.targets)
            rates = np.repeat(tick_exponentials(decays, self.tick)[0], d)
            size = 16.0 * len(segments.windows) * self.n_features
            require_memory(size, "the states between partitions", "Partition the table by group.")
            continued = np.isfinite(segments.pauses)
            needed = [np.flatnonzero(continued[own]) for own in segments.members]
            carried = np.zeros((len(continued) + 1, self.n_features))
            if continued.any():
                left = compute(
                    self._tasks(_left_over, [(decays, some) for some in needed], carrying=False)
                )
                for own, some, states in zip(segments.members, needed, left, strict=True):
                    carried[own[some] + 1] = states
            for s in np.flatnonzero(continued):
                carried[s + 1] += carried[s] * np.exp(-rates * segments.durations[s])
                carried[s + 1] *= np.exp(-rates * segments.pauses[s])
            # A segment outside the window must not raise the suprema.
            carried[:-1][(segments.durations == 0) & (segments.sizes == 0)] = 0
            self._carried = [carried[own] for own in segments.members]
        return self._carried

    def split(self, n_parts: int) -> list[Any]:
        """Deal the observed time just as `Timeline.split` would."""
        if n_parts == 1:
            return [(None, 0)]
        events, segments = self._events, self._events.segments
        sizes = np.bincount(segments.windows, segments.sizes).astype(np.int64)
        ranking, owners, wanted = plan_cuts(sizes, events.arrival, n_parts)
        # Fitted events are numbered through all windows.
        bases = np.cumsum(sizes) - sizes
        begins, wanted = bases[segments.windows] + segments.offsets, bases[ranking[owners]] + wanted
        holders = np.searchsorted(begins + segments.sizes, wanted, "right")
        inner = wanted > begins[holders]
        asked = [inner & np.isin(holders, own) for own in segments.members]
        cuts = [
            Cuts(np.searchsorted(own, holders[some]), (wanted - begins[holders])[some])
            for own, some in zip(segments.members, asked, strict=True)
        ]
        placed = compute(self._tasks(_place_cuts, [(own,) for own in cuts], carrying=False))
        for some, (landed, *_) in zip(asked, placed, strict=True):
            wanted[some] = begins[holders[some]] + landed

        # A whole piece is known by its window's rank, and by the first event in it.
        rank = np.argsort(ranking)
        real = wanted < (bases + sizes)[ranking[owners]]
        keys = np.unique(np.r_[rank + 1j * bases, (owners + 1j * wanted)[real]])
        numbers, durations = [], np.zeros(len(keys))
        for own, (_, local, offsets, lengths) in zip(segments.members, placed, strict=True):
            found = rank[segments.windows[own[local]]] + 1j * (begins[own[local]] + offsets)
            numbers.append(np.searchsorted(keys, found, "right") - 1)
            durations += np.bincount(numbers[-1], lengths, len(keys))
        turn = deal(durations, n_parts)
        dealt = [Cuts(c.segments, c.offsets, turn[n]) for c, n in zip(cuts, numbers, strict=True)]
        return [(dealt, fold) for fold in range(turn.max() + 1)]

    def _moments(self, parts: Sequence[Any], runner: Runner) -> list[Moments]:
        dealt = parts[0][0] or [None] * len(self._events.parts)
        return self._sum(
            _moments, [(self._decays, cuts, len(parts)) for cuts in dealt], _add_moments
        )

    def _n_parts(self, runner: Runner) -> int:
        return 1

    def scatter(self, size: int, means: Means | None, runner: Runner) -> Any:
        return _DistributedScatter(
            lambda sums: self._sum(_scatter, self._alike(self.kernel, size, means, sums), _add)
        )

    def _find_extremes(self, moments: Moments, runner: Runner) -> Extremes:
        def multiply(vector: Floats) -> Floats:
            return self._sum(_multiply, self._alike(self._decays, vector), _add)[0]

        peaks, norms = zip(*compute(self._tasks(_peaks, self._alike(self._decays))), strict=True)
        return Extremes(np.max(peaks, axis=0), max(norms), find_matrix_variance(multiply, moments))
