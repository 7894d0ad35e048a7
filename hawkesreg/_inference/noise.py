"""The noise in the targets' counts: one unit an event, or what the counts of each tick show."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._moments.rows import Blocks
from .._moments.sandwich import BUSY, Means
from .._moments.statistics import Statistics
from .._support.arrays import Floats
from .._support.runner import Runner
from .equations import Equations, with_intercept

# With hardly more ticks than coefficients, the scatter is not inflated over tenfold.
_MOST_LOAD = 0.9


class CountNoise:
    """The noise around the least-squares `equations`. With `batches`, events may come together."""

    def __init__(
        self, statistics: Statistics, equations: Equations, batches: bool, runner: Runner
    ) -> None:
        self._statistics, self._equations, self._runner = statistics, equations, runner
        self._moments, self._batches = statistics.total(runner), batches
        self._busy = self._moments.rate * statistics.tick >= BUSY
        # What makes up for fitting the very counts whose scatter is measured: n / (n - p).
        load = equations.size * statistics.tick / self._moments.duration
        self._inflation = np.where(self._busy, 1 / (1 - min(load, _MOST_LOAD)), 1.0)

    @cached_property
    def scatter(self) -> Any:
        """The `Scatter` of the events."""
        means = Means(self._equations.estimate, self._busy) if self._batches else None
        return self._statistics.scatter(self._equations.size, means, self._runner)

    @cached_property
    def dispersion(self) -> Floats:
        """How many times the variance of Poisson counts each target shows; at least 1."""
        if not self._batches:
            return np.ones(len(self._busy))
        observed = self.scatter.totals() * self._inflation * self._statistics.targets
        return np.maximum(observed / np.maximum(self._moments.counts, 1), 1.0)

    def sandwich(self, bread: Floats) -> tuple[Floats, Floats]:
        """Return the two parts of a `Spread`, if all targets have this `bread`."""
        blocks, rest = self.scatter.influences(bread)
        if self._busy.any():
            blocks *= self._inflation[:, None, None, None]
            rest *= self._inflation[:, None]
        return blocks, rest

    def of_target(self, target: int, blocks: Blocks) -> Iterator[tuple[Floats, Floats]]:
        """Yield blocks of x, and the size of the noise at each. Only batches need no `blocks`."""
        if self._batches:
            for x, sizes in self.scatter.of_target(target):
                yield x, sizes * np.sqrt(self._inflation[target])
            return
        for rows in blocks:
            for part in np.array_split(rows, 1 + rows.size // 2**20):
                self._runner.checkpoint()
                yield with_intercept(part, self._equations.intercept), np.ones(len(part))
