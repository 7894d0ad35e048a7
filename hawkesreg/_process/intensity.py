"""The intensity of given parameters along a timeline, its integrals, and the log-likelihood."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.queries import Locator, Queries, at_ends, at_starts
from .._data.timeline import Timeline
from .._design.shapes import Expansion
from .._moments.features import convolve
from .._support.arrays import Floats, Ints, to_stacked
from .._support.quadrature import gauss
from .._support.runner import Runner
from .parameters import Parameters

# The part of the intensity below zero is integrated with about this many points, and with from
# 4 to 48 between any two events.
_POINTS = 2_000_000


@dataclass(frozen=True)
class _Response:
    """Shapes convolved with the events, and combined for each target by `coef`, (d, C d)."""

    timeline: Timeline
    expansion: Expansion
    coef: Floats
    checkpoint: Callable[[], None]

    def blocks(self, queries: Queries, targets: Ints) -> Iterator[tuple[slice, Floats]]:
        """Yield blocks of queries, and the values there, of shape (queries, targets)."""
        rows = self.coef[targets].T
        for block, values in convolve(self.timeline, self.expansion, queries, self.checkpoint):
            yield block, values @ rows

    def everywhere(self, queries: Queries) -> Floats:
        """Return the values of all targets, of shape (queries, d)."""
        found = np.empty((len(queries), len(self.coef)))
        for block, values in self.blocks(queries, np.arange(len(self.coef))):
            found[block] = values
        return found

    def own(self, queries: Queries, targets: Ints) -> Floats:
        """Return the value of one target at each query."""
        found = np.empty(len(queries))
        for block, values in convolve(self.timeline, self.expansion, queries, self.checkpoint):
            found[block] = np.einsum("ia,ia->i", values, self.coef[targets[block]])
        return found


class Intensity:
    """Evaluates one process on one timeline, for lags up to `span` if that is longer.

    Attributes
    ----------
    events, targets
        The events in the windows, and their nodes.
    """

    def __init__(self, parameters: Parameters, timeline: Timeline, span: float = 0.0) -> None:
        self._baseline, self._timeline = parameters.baseline, timeline
        self._locator, self._checkpoint = Locator(timeline), Runner().checkpoint
        self._expansion = parameters.kernel._expand(max(timeline.longest_lag(), span))
        self._by_shape = self._expansion.by_shape(parameters.tensor)
        self._inhibited = np.flatnonzero((parameters.tensor < 0).any(axis=(1, 2)))
        self._excitation = self._response(self._expansion, self._by_shape)
        self.events = timeline.windows.events()
        self.targets = timeline.nodes[self.events]

    def _response(self, expansion: Expansion, by_shape: Floats) -> _Response:
        return _Response(self._timeline, expansion, to_stacked(by_shape), self._checkpoint)

    def at(self, queries: Queries) -> Floats:
        """Return the intensity of every node, of shape (queries, d)."""
        return np.maximum(self._baseline + self._excitation.everywhere(queries), 0.0)

    @cached_property
    def baseline_at_events(self) -> Floats:
        """The baseline of each event's own node."""
        return self._baseline[self.targets]

    @cached_property
    def at_events(self) -> Floats:
        """The intensity of each event's own node, just before it."""
        excitation = self._excitation.own(self._locator.before(self.events), self.targets)
        return np.maximum(self.baseline_at_events + excitation, 0.0)

    @cached_property
    def _triggered(self) -> _Response:
        """The integral of the excitation, since the first event of a realization."""
        return self._response(*self._expansion.integrated(self._by_shape))

    @cached_property
    def _at_bounds(self) -> tuple[Floats, Floats]:
        """`_triggered` at the start and at the end of each window."""
        windows, triggered = self._timeline.windows, self._triggered
        return triggered.everywhere(at_starts(windows)), triggered.everywhere(at_ends(windows))

    def spontaneous(self) -> Floats:
        """Return the integral of each node's baseline."""
        return self._baseline * self._timeline.windows.duration.sum()

    def expected(self, *, clipped: bool = True) -> Floats:
        """Return the integral of each node's intensity, which is cut at zero if `clipped`."""
        starts, ends = self._at_bounds
        total = self.spontaneous() + (ends - starts).sum(axis=0)
        return total + self._below_zero[0] if clipped else total

    def log_likelihoods(self, *, clipped: bool = True) -> Floats:
        """Return each node's sum of log intensities at its events, less `expected`."""
        with np.errstate(divide="ignore"):
            logs = np.bincount(self.targets, np.log(self.at_events), len(self._baseline))
        return logs - self.expected(clipped=clipped)

    def residuals(self) -> Floats:
        """Return the integral of each event's intensity since the last event of its node.

        Windows are laid end to end. Dropping the unfinished wait at the end of each would leave
        too few long waits where windows are short.
        """
        locator, (starts, ends) = self._locator, self._at_bounds
        by_window = ends - starts + np.outer(self._timeline.windows.duration, self._baseline)
        earlier = np.cumsum(by_window, axis=0) - by_window - starts
        rescaled = self._triggered.own(locator.before(self.events), self.targets)
        rescaled += earlier[locator.window_of(self.events), self.targets]
        rescaled += self.baseline_at_events * locator.elapsed(self.events) + self._below_zero[1]

        order = np.argsort(self.targets, kind="stable")
        follows = np.flatnonzero(np.diff(self.targets[order]) == 0)
        rescaled[order[follows + 1]] -= rescaled[order[follows]]
        return np.maximum(rescaled, 0.0)

    @cached_property
    def _below_zero(self) -> tuple[Floats, Floats]:
        """The area that inhibition puts below zero: by node, and for each event up to its time."""
        inhibited = self._inhibited
        total, at_events = np.zeros(len(self._baseline)), np.zeros(len(self.events))
        if not len(inhibited):
            return total, at_events
        affected = np.flatnonzero(np.isin(self.targets, inhibited))
        events, columns = self.events[affected], np.searchsorted(inhibited, self.targets[affected])
        done = 0
        for queries, weights in self._rule():
            for block, excitation in self._excitation.blocks(queries, inhibited):
                below = np.maximum(-self._baseline[inhibited] - excitation, 0.0)
                running = np.cumsum(np.vstack([total[inhibited], weights[block, None] * below]), 0)
                seen = queries.stop[block]
                passed = slice(done, int(np.searchsorted(events, seen[-1])))
                n_before = np.searchsorted(seen, events[passed], "right")
                at_events[affected[passed]] = running[n_before, columns[passed]]
                total[inhibited], done = running[-1], passed.stop
        at_events[affected[done:]] = total[inhibited][columns[done:]]
        return total, at_events

    def _rule(self) -> Iterator[tuple[Queries, Floats]]:
        """Yield, in time order, a quadrature between the jumps of the intensity."""
        locator, tables = self._locator, self._expansion.tables.values()
        if not len(self._timeline.gaps):
            return
        jumps = [t.knots if t.coefs.shape[1] == 1 else t.knots[-1:] for t in tables]
        edges = np.unique(np.concatenate([[0.0], *jumps]))
        windows = self._timeline.windows
        every = np.flatnonzero(windows.stop > windows.origin)
        owners = np.repeat(locator.window_of(np.arange(len(locator.times))), len(edges))
        owners = np.r_[every, every, owners]
        after_events = np.add.outer(locator.times, edges).ravel()
        knots = np.r_[locator.starts[every], locator.ends[every], after_events]
        knots = np.clip(knots, locator.starts[owners], locator.ends[owners])
        order = np.lexsort((knots, owners))
        owners, knots = owners[order], knots[order]
        cells = np.flatnonzero((np.diff(owners) == 0) & (np.diff(knots) > 0))

        # Points crowd toward the start of a cell, where fast kernels act.
        n_parts = np.clip(_POINTS // max(len(cells), 1) // 4, 1, 12)
        places, shares = gauss(np.linspace(0, 1, n_parts + 1), 4)
        places, shares = places**2, 2 * places * shares
        for some in np.array_split(cells, 1 + len(cells) * len(places) // _POINTS):
            widths = knots[some + 1] - knots[some]
            times = (knots[some, None] + np.outer(widths, places)).ravel()
            queries = locator.at(np.repeat(owners[some], len(places)), times)
            yield queries, np.outer(widths, shares).ravel()
