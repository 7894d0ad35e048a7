"""The statistics of one set of events under one dictionary, each computed on first use."""

import numpy as np

from .._data.timeline import Timeline
from .._support.arrays import Floats
from .._support.runner import Runner
from .exponential import compute_moments, find_extremes
from .moments import Extremes, Moments, combine

# Each thread fills p x p sums of its own, so beyond this many features one thread does the pass.
_MOST_THREADED_FEATURES = 3000
# With fewer events, cutting the timeline costs more than threads save.
_LEAST_THREADED_EVENTS = 50_000


class Statistics:
    """Runs the passes over the events, and keeps what later fits and results need again."""

    def __init__(self, timeline: Timeline, decays: Floats) -> None:
        self._timeline, self._decays = timeline, np.array(decays)
        self._total: Moments | None = None
        self._extremes: Extremes | None = None

    def folds(self, n_folds: int, runner: Runner) -> list[Moments]:
        """Return the moments of at most `n_folds` parts of the observed time."""
        runner.stage("summing over events")
        folds = compute_moments(self._timeline, self._timeline.split(n_folds), self._decays, runner)
        if self._total is None:
            self._total = combine(folds)
        return folds

    def total(self, runner: Runner) -> Moments:
        """Return the moments of all the observed time."""
        if self._total is None:
            threaded = self._timeline.n_nodes * len(self._decays) <= _MOST_THREADED_FEATURES
            threaded &= len(self._timeline.gaps) >= _LEAST_THREADED_EVENTS
            self.folds(min(runner.threads, 8) if threaded else 1, runner)
        assert self._total is not None
        return self._total

    def extremes(self, runner: Runner) -> Extremes:
        """Return the suprema and the matrix variance."""
        if self._extremes is None:
            total = self.total(runner)
            self._extremes = find_extremes(self._timeline, self._decays, total, runner.checkpoint)
        return self._extremes
