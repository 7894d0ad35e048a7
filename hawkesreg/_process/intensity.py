"""The intensity of given parameters along a timeline, its integrals, and the log-likelihood."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.log import EventLog
from .._data.queries import Locator, Queries, at_ends, at_starts
from .._data.timeline import Timeline
from .._design.discrete import on_ticks
from .._design.profile import Placed
from .._design.shapes import Expansion
from .._moments.features import convolve
from .._support.arrays import Floats, Ints, to_stacked
from .._support.checks import DataWarning, counted, warn
from .._support.quadrature import gauss
from .._support.runner import Runner
from .parameters import Parameters

# The part of the intensity below zero is integrated with about this many points, and with from
# 4 to 48 between any two events.
_POINTS = 2_000_000
# Seeds the places of events within their ticks. It is unlikely to have seeded the data too.
_SEED = 0x7E51D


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
    """Evaluates one process along some events, for lags up to `span` if that is longer.

    Attributes
    ----------
    events, targets
        The targets' events in the windows, and their nodes.
    """

    def __init__(self, parameters: Parameters, events: EventLog, span: float = 0.0) -> None:
        timeline = events.timeline
        self._parameters, self._source, self._timeline = parameters, events, timeline
        self._locator, self._checkpoint = Locator(timeline), Runner().checkpoint
        expansion = parameters.kernel.expand(max(timeline.longest_lag(), span))
        self._expansion = on_ticks(expansion, timeline.tick)
        self._by_shape = self._expansion.by_shape(parameters.tensor)
        self._inhibited = np.flatnonzero((parameters.tensor < 0).any(axis=(1, 2)))
        self._excitation = self._response(self._expansion, self._by_shape)
        self.events = np.flatnonzero(timeline.fitted() & parameters.spec.targets[timeline.nodes])
        self.targets = timeline.nodes[self.events]

    def _response(self, expansion: Expansion, by_shape: Floats) -> _Response:
        return _Response(self._timeline, expansion, to_stacked(by_shape), self._checkpoint)

    @property
    def counts(self) -> Ints:
        """The number of `events` of each node."""
        return np.bincount(self.targets, minlength=self._timeline.n_nodes)

    def excitation(self, queries: Queries) -> Floats:
        """Return what the events add to the baseline of every node, of shape (queries, d)."""
        return self._excitation.everywhere(queries)

    @cached_property
    def _baselines(self) -> Placed:
        return self._parameters.baselines_along(self._source)

    @cached_property
    def baseline_at_events(self) -> Floats:
        """The baseline of each event's own node."""
        placed, events = self._baselines, self.events
        return placed.profile.own(placed.cells[events], placed.times[events], self.targets)

    def _spontaneous_so_far(self) -> Floats:
        """Return the integral of each event's baseline, over all the windows up to it."""
        profile = self._baselines.profile
        cells, times = self._baselines.cells[self.events], self._baselines.times[self.events]
        times = times + self._timeline.tick / 2
        areas, since = profile.areas(), times - profile.starts[cells]
        earlier = (np.cumsum(areas, axis=0) - areas)[cells, self.targets]
        return earlier + since * profile.own(cells, times - since / 2, self.targets)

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
        return self._baselines.profile.integral()

    def expected(self, *, clipped: bool = True) -> Floats:
        """Return the integral of each node's intensity, which is cut at zero if `clipped`."""
        starts, ends = self._at_bounds
        total = self.spontaneous() + (ends - starts).sum(axis=0)
        return total + self._below_zero[0] if clipped else total

    def log_likelihoods(self, *, clipped: bool = True) -> Floats:
        """Return each node's sum of log intensities at its events, less `expected`."""
        with np.errstate(divide="ignore"):
            logs = np.bincount(self.targets, np.log(self.at_events), self._timeline.n_nodes)
        return logs - self.expected(clipped=clipped)

    def score(self) -> float:
        """Return the log-likelihood, and name the events that keep it from being finite."""
        total = float(self.log_likelihoods().sum())
        impossible = self.events[~(self.at_events > 0)]
        if len(impossible):
            warn(
                f"the log-likelihood is {total}, because the intensity is zero at "
                f"{counted(len(impossible), 'event')}: {self._source.describe(impossible)}. A "
                "fit with a baseline and non-negative weights avoids that if its penalty is tuned, "
                "or with baseline_floor=0.5",
                DataWarning,
            )
        elif not np.isfinite(total):
            warn(f"the log-likelihood is {total}: the intensity overflows", DataWarning)
        return total

    def residuals(self) -> Floats:
        """Return the integral of each event's intensity since the last event of its node.

        Windows are laid end to end. Dropping the unfinished wait at the end of each would leave
        too few long waits where windows are short.

        In discrete time, each event is put at a random place in its tick. Poisson counts then
        become a process of that same intensity in continuous time, so the waits keep their law.
        """
        locator, (starts, ends) = self._locator, self._at_bounds
        by_window = ends - starts
        earlier = np.cumsum(by_window, axis=0) - by_window - starts
        rescaled = self._triggered.own(locator.before(self.events), self.targets)
        rescaled += earlier[locator.window_of(self.events), self.targets]
        rescaled += self._spontaneous_so_far() + self._below_zero[1]

        order = np.argsort(self.targets, kind="stable")
        if tick := self._timeline.tick:
            shares = np.random.default_rng(_SEED).random(len(order))
            placed = rescaled[order] - shares * tick * self.at_events[order]
            rescaled[order] = placed[np.lexsort((placed, self.targets[order]))]
        follows = np.flatnonzero(np.diff(self.targets[order]) == 0)
        rescaled[order[follows + 1]] -= rescaled[order[follows]]
        return np.maximum(rescaled, 0.0)

    @cached_property
    def _below_zero(self) -> tuple[Floats, Floats]:
        """The area that inhibition puts below zero: by node, and for each event up to its time."""
        inhibited = self._inhibited
        total, at_events = np.zeros(self._timeline.n_nodes), np.zeros(len(self.events))
        if not len(inhibited):
            return total, at_events
        affected = np.flatnonzero(np.isin(self.targets, inhibited))
        events, columns = self.events[affected], np.searchsorted(inhibited, self.targets[affected])
        done = 0
        profile = self._baselines.profile
        for queries, weights, cells, times in self._rule():
            for block, excitation in self._excitation.blocks(queries, inhibited):
                below = np.maximum(
                    -profile.at(cells[block], times[block])[:, inhibited] - excitation, 0.0
                )
                running = np.cumsum(np.vstack([total[inhibited], weights[block, None] * below]), 0)
                seen = queries.stop[block]
                passed = slice(done, int(np.searchsorted(events, seen[-1])))
                n_before = np.searchsorted(seen, events[passed], "right")
                at_events[affected[passed]] = running[n_before, columns[passed]]
                total[inhibited], done = running[-1], passed.stop
        at_events[affected[done:]] = total[inhibited][columns[done:]]
        return total, at_events

    def _rule(self) -> Iterator[tuple[Queries, Floats, Ints, Floats]]:
        """Yield, in time order, a quadrature between the jumps of the intensity.

        Its points come as queries, and again as the baseline's cells and times.
        """
        locator, tables = self._locator, self._expansion.tables.values()
        if not len(self._timeline.gaps):
            return
        tick, windows = self._timeline.tick, self._timeline.windows
        profile, felt = self._baselines.profile, windows.stop > windows.origin
        if tick and windows.duration.sum() <= _POINTS * tick:
            sizes = np.round(windows.duration / tick).astype(np.int64) * felt
            own = np.repeat(windows.window, sizes)
            elapsed = (
                np.arange(len(own)) - np.repeat(np.cumsum(sizes) - sizes, sizes) + 0.5
            ) * tick
            queries = locator.at(own, locator.starts[own] + elapsed)
            yield queries, np.full(len(own), tick), profile.locate(own, elapsed), elapsed
            return
        jumps = [t.knots if t.coefs.shape[1] == 1 else t.knots[-1:] for t in tables]
        edges = np.unique(np.concatenate([[0.0], *jumps]))
        of_cells = np.repeat(windows.window, np.diff(profile.first))
        changes = (locator.starts[of_cells] + profile.starts)[felt[of_cells]]
        owners = np.repeat(locator.window_of(np.arange(len(locator.times))), len(edges))
        owners = np.r_[of_cells[felt[of_cells]], windows.window[felt], owners]
        knots = np.r_[changes, locator.ends[felt], np.add.outer(locator.times, edges).ravel()]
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
            own = np.repeat(owners[some], len(places))
            elapsed, weights = times - locator.starts[own], np.outer(widths, shares).ravel()
            yield locator.at(own, times), weights, profile.locate(own, elapsed), elapsed
