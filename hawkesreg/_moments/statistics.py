"""The statistics of one set of events under one dictionary, each computed on first use."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol

from .._data.timeline import Pieces, Timeline
from .._design.kernels import Dictionary
from .._support.runner import Runner
from .exponential import ExponentialPasses
from .features import Features
from .general import GeneralPasses
from .moments import Extremes, Moments, combine

# Each thread fills sums of its own, so beyond this many numbers in them one thread does the pass.
_MOST_THREADED_SUMS = 1e7
# With fewer events, cutting the timeline costs more than threads save.
_LEAST_THREADED_EVENTS = 50_000


class Passes(Protocol):
    """The passes over the events for one kind of dictionary."""

    def moments(self, pieces: Pieces, checkpoint: Callable[[], None]) -> Moments: ...

    def extremes(self, moments: Moments, checkpoint: Callable[[], None]) -> Extremes: ...


class Statistics:
    """Runs the passes over the events, and keeps what later fits and results need again."""

    def __init__(self, timeline: Timeline, kernel: Dictionary) -> None:
        self.timeline, self.features = timeline, Features(timeline, kernel)
        self._total: Moments | None = None
        self._extremes: Extremes | None = None

    @cached_property
    def _passes(self) -> Passes:
        decays = self.features.kernel._shared_decays
        if decays is None:
            return GeneralPasses(self.features)
        return ExponentialPasses(self.timeline, decays)

    def of(self, pieces: Pieces, runner: Runner) -> Moments:
        """Return the moments of some of the observed time."""
        runner.checkpoint()
        return self._passes.moments(pieces, runner.checkpoint)

    def moments(self, parts: Sequence[Pieces], runner: Runner) -> list[Moments]:
        """Return the moments of each of `parts`, which together make up the observed time."""
        passes = self._passes
        work = len(self.timeline.gaps) / len(parts) * (self.features.size + 100)
        each = runner.map(lambda part: passes.moments(part, runner.checkpoint), parts, work)
        if self._total is None:
            self._total = combine(each)
        return each

    def total(self, runner: Runner) -> Moments:
        """Return the moments of all the observed time."""
        if self._total is None:
            threaded = self.features.size**2 <= _MOST_THREADED_SUMS
            threaded &= len(self.timeline.gaps) >= _LEAST_THREADED_EVENTS
            threaded &= self.features.kernel.mean_delay.ndim == 1
            self.moments(self.timeline.split(min(runner.threads, 8) if threaded else 1), runner)
        assert self._total is not None
        return self._total

    def extremes(self, runner: Runner) -> Extremes:
        """Return the suprema and the matrix variance."""
        if self._extremes is None:
            self._extremes = self._passes.extremes(self.total(runner), runner.checkpoint)
        return self._extremes
