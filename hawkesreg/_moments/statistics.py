"""The statistics of one set of events under one dictionary, each computed on first use."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._data.timeline import Pieces, Timeline
from .._design.kernels import Basis
from .._design.profile import Placed
from .._support.arrays import Bools, Ints
from .._support.runner import Runner
from .baseline import add_terms
from .exponential import ExponentialPasses
from .features import Features
from .general import GeneralPasses
from .moments import Extremes, Moments, combine
from .sampled import SampledPasses
from .sandwich import Means, Scatter

# Threads that take stretches of time fill sums of their own, of up to this many numbers.
_MOST_THREADED_SUMS = 1e7
# With so many sources for each thread, exponentials are better shared out by source.
_SOURCES_PER_THREAD = 128
# With fewer events, cutting the timeline costs more than threads save.
_LEAST_THREADED_EVENTS = 50_000


class Passes(Protocol):
    """The passes over the events for one kind of dictionary."""

    def moments(self, pieces: Pieces, runner: Runner) -> Moments: ...

    def extremes(self, moments: Moments, runner: Runner) -> Extremes: ...


class Statistics:
    """Runs the passes over the events, and keeps what later fits and results need again.

    `terms` are those of a baseline that varies, and `regimes` multiply some kernels. The events of
    nodes that are not `targets` excite, but are not counted.
    """

    def __init__(
        self,
        timeline: Timeline,
        kernel: Basis,
        terms: Placed | None = None,
        targets: Bools | None = None,
        regimes: Placed | None = None,
    ) -> None:
        self.timeline, self.regimes = timeline, regimes
        self.features = Features(timeline, kernel, None if kernel.is_convolution else regimes)
        self.kernel, self.terms, self.durations = kernel, terms, timeline.durations
        self.tick = timeline.tick
        self.targets = np.ones(timeline.n_nodes, dtype=bool) if targets is None else targets
        self._total: Moments | None = None
        self._extremes: Extremes | None = None

    def with_kernel(self, kernel: Basis) -> "Statistics":
        """Return the statistics of the same events under another dictionary."""
        return Statistics(self.timeline, kernel, self.terms, self.targets, self.regimes)

    def merged(self, codes: Ints) -> "Statistics":
        """Return the statistics with node j as node ``codes[j]``."""
        targets = np.bincount(codes, self.targets) > 0
        timeline = self.timeline.merged(codes)
        return Statistics(timeline, self.kernel, self.terms, targets, self.regimes)

    @property
    def n_features(self) -> int:
        """p."""
        return len(self.targets) * self.kernel.size

    def split(self, n_parts: int) -> list[Any]:
        """Return parts of the observed time, for `moments`; see `Timeline.split`."""
        return self.timeline.split(n_parts)

    def with_terms(self, terms: Placed, runner: Runner) -> "Statistics":
        """Return the statistics with other terms of the baseline, sparing the main pass."""
        other = Statistics(self.timeline, self.kernel, terms, self.targets, self.regimes)
        if self.features.needs_quadrature:
            return other
        other._total = other._complete(
            self.total(runner).without_terms(), self.timeline.windows, runner
        )
        return other

    def _complete(self, moments: Moments, pieces: Pieces, runner: Runner) -> Moments:
        if self.terms is not None and not moments.n_terms:
            moments = add_terms(moments, self.features, self.terms, pieces, runner.checkpoint)
        if self.targets.all():
            return moments
        kept = self.targets[:, None]
        return replace(
            moments,
            counts=moments.counts * self.targets,
            event_sum=moments.event_sum * kept,
            event_square=moments.event_square * kept,
        )

    @cached_property
    def _passes(self) -> Passes:
        decays = self.kernel.shared_decays
        if decays is not None:
            return ExponentialPasses(self.timeline, decays)
        if self.features.needs_quadrature:
            return SampledPasses(self.features, self.terms)
        return GeneralPasses(self.features)

    def of(self, pieces: Pieces, runner: Runner) -> Moments:
        """Return the moments of some of the observed time."""
        runner.checkpoint()
        return self._complete(self._passes.moments(pieces, runner), pieces, runner)

    def _moments(self, parts: Sequence[Any], runner: Runner) -> list[Moments]:
        _ = self._passes  # Threads share it.
        work = len(self.timeline.gaps) / len(parts) * (self.n_features + 100)
        return runner.map(lambda part: self.of(part, runner), parts, work)

    def moments(self, parts: Sequence[Any], runner: Runner) -> list[Moments]:
        """Return the moments of each of `parts`, which together make up the observed time."""
        each = self._moments(parts, runner)
        if self._total is None:
            self._total = combine(each)
        return each

    def _n_parts(self, runner: Runner) -> int:
        """Return into how many stretches to cut the time, one for each thread."""
        many_sources = len(self.targets) >= _SOURCES_PER_THREAD * runner.threads
        if (
            (many_sources and self.kernel.shared_decays is not None)
            or self.n_features**2 > _MOST_THREADED_SUMS
            or self.kernel.mean_delay.ndim > 1
            or len(self.timeline.gaps) < _LEAST_THREADED_EVENTS
        ):
            return 1
        return min(runner.threads, 8)

    def total(self, runner: Runner) -> Moments:
        """Return the moments of all the observed time."""
        if self._total is None:
            self.moments(self.split(self._n_parts(runner)), runner)
        assert self._total is not None
        return self._total

    def _find_extremes(self, moments: Moments, runner: Runner) -> Extremes:
        return self._passes.extremes(moments, runner)

    def scatter(self, size: int, means: Means | None, runner: Runner) -> Any:
        """Return the `Scatter` of the events."""
        return Scatter(self.features, self.terms, size, means, runner)

    def extremes(self, runner: Runner) -> Extremes:
        """Return the suprema and the matrix variance."""
        if self._extremes is None:
            self._extremes = self._find_extremes(self.total(runner).without_terms(), runner)
        return self._extremes
