"""A small Poisson regression that asks the likelihood about a whole network at once.

A pattern is a fixed matrix of edge weights. Applied to one kernel, it gives every target an
intensity, and that is one column of the regression; the rows are the events of all targets. Any
non-negative combination of columns is a Hawkes process, so its likelihood is a lower bound on the
maximum, at the cost of a few dozen coefficients however many nodes there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._data.queries import at_ends, at_starts
from .._moments.features import Features, convolve
from .._moments.rows import Batch
from .._moments.statistics import Statistics
from .._solvers.interface import Control, Regularizer, Solution
from .._solvers.likelihood import Likelihood
from .._solvers.newton import solve_newton
from .._support.arrays import Bools, Floats, Ints
from .._support.runner import Runner

# A fit stops when a step promises less log-likelihood than this, far below any threshold.
_NEGLIGIBLE = 1e-3
_MAX_ITER = 50
# The share of the events that a start gives to the first column, so that none is impossible.
_LEAST_START = 1e-3


@dataclass(frozen=True)
class Columns:
    """Intensities at the sampled events, (events, columns), and the events that each predicts."""

    values: Floats
    integrals: Floats

    @classmethod
    def join(cls, parts: Sequence["Columns"]) -> "Columns":
        """Return the columns of `parts` side by side."""
        return cls(
            np.hstack([part.values for part in parts]),
            np.concatenate([part.integrals for part in parts]),
        )


def integrate_features(features: Features, runner: Runner) -> Floats:
    """Return the integral of H over the windows, as (target or 1, kernel, source)."""
    timeline, expansion = features.timeline, features.expansion
    shapes, coefs = expansion.integrated(np.eye(len(expansion.shapes))[:, None])
    change = np.zeros(len(shapes.shapes) * timeline.n_nodes)
    for sign, queries in ((1, at_ends(timeline.windows)), (-1, at_starts(timeline.windows))):
        for _, values in convolve(timeline, shapes, queries, runner.checkpoint):
            change += sign * values.sum(axis=0)
    by_shape = coefs[:, 0] @ change.reshape(-1, timeline.n_nodes)
    if expansion.blend is None:
        return by_shape[None]
    return np.einsum("jskc,cs->jks", expansion.blend, by_shape)


@dataclass(frozen=True)
class EventSample:
    """A random `share` of the fitted events of some targets.

    Thinning multiplies an intensity by `share`, so the sample has a likelihood of its own.
    `rates` are the targets' mean rates before thinning, and 0 for other nodes.
    """

    events: Ints
    targets: Ints
    share: float
    rates: Floats
    duration: float

    @classmethod
    def draw(cls, statistics: Statistics, targets: Bools, most: int) -> "EventSample":
        """Return about `most` events of `targets`, or all of them if there are no more."""
        timeline = statistics.timeline
        events = np.flatnonzero(timeline.fitted() & targets[timeline.nodes])
        duration = float(timeline.windows.duration.sum())
        rates = np.bincount(timeline.nodes[events], minlength=len(targets)) / duration
        share = min(most / max(len(events), 1), 1.0)
        if share < 1:
            # Groups draw in the order of their arrival, and tied events share a draw, so that
            # neither labels nor the order of rows change the sample.
            order = timeline.windows.take(timeline.arrival).events()
            drawn = np.zeros(len(timeline.nodes), dtype=bool)
            drawn[order] = np.random.default_rng(0).random(len(order)) < share
            events = events[drawn[statistics.features.locator.first_tied[events]]]
        return cls(events, timeline.nodes[events].astype(np.intp), share, rates, duration)

    def column(self, values: Floats, integral: float) -> Columns:
        """Return the column of an intensity with these values at the events, and this integral."""
        return Columns(values[:, None], np.array([self.share * integral]))

    def constant(self) -> Columns:
        """Return the column in which every target has its mean rate."""
        return self.column(self.rates[self.targets], self.duration * self.rates.sum())

    def excitations(
        self, features: Features, patterns: Sequence[np.ndarray], runner: Runner
    ) -> Columns:
        """Return a column for each pattern and kernel, with the kernel varying fastest.

        A pattern broadcasts to (target, kernel, source), and is 0 for nodes that are no targets.
        """
        integrals = integrate_features(features, runner)
        values = np.zeros((len(self.events), len(patterns), integrals.shape[1]))
        for block, rows in features.at_events(self.events, runner.checkpoint):
            by_kernel = rows.reshape(len(rows), *integrals.shape[1:])
            for number, pattern in enumerate(patterns):
                own = pattern[self.targets[block]].astype(float, copy=False)
                values[block, number] = np.einsum("iks,iks->ik", by_kernel, own)
        totals = np.concatenate([np.einsum("jks,jks->k", integrals, p) for p in patterns])
        return Columns(values.reshape(len(values), len(totals)), self.share * totals)


@dataclass(frozen=True)
class PooledFit:
    """The share of the events that each column explains, and the log-likelihood."""

    shares: Floats
    llf: float


class PooledRegression:
    """Maximizes the likelihood over non-negative combinations of columns.

    The first column must be positive at every event, and be among those of every fit.
    """

    def __init__(self, columns: Columns, runner: Runner) -> None:
        self._n_events, self._runner = len(columns.values), runner
        self._live = (columns.integrals > 0) & columns.values.any(axis=0)
        # In these units every column predicts all the events, and the first is 1 throughout.
        units = self._n_events / np.where(self._live, columns.integrals, np.inf)
        first = columns.values[:, 0] * units[0]
        self._values = columns.values * units
        self._values /= first[:, None]
        self._offset = float(np.log(first).sum())

    def fit(self, used: Bools, start: PooledFit | None = None) -> PooledFit:
        """Return the best combination of the columns that are `used`."""
        members, n = np.flatnonzero(used & self._live), float(self._n_events)
        rows, shape = self._values.take(members, axis=1), (1, len(members))
        batch, integral = Batch.of(rows, len(rows)), np.full(shape, n)
        loss = Likelihood(lambda: [batch], 1.0, np.array([n]), integral, False, self._runner)
        coef = np.full(shape, 1 / len(members)) if start is None else start.shares[None, members]
        coef[0, 0] = max(coef[0, 0], _LEAST_START)
        regularizer = Regularizer((), np.ones(shape, dtype=bool), positive=True)
        control = Control(0.0, _MAX_ITER, self._runner, negligible=_NEGLIGIBLE)
        found = solve_newton(loss, regularizer, Solution(np.zeros(1), coef, False, 0), control)
        shares = np.zeros(len(used))
        shares[members] = found.coef[0]
        return PooledFit(shares, self._offset - loss.row_losses(found.baseline, found.coef)[0])
