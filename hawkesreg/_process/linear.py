"""The intensity of a linear process, whose integral has a closed form where it is positive."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._data.queries import Queries, at_ends, at_starts
from .._support.arrays import Floats, Ints
from .._support.quadrature import gauss
from .intensity import Intensity, Response

# The part of the intensity below zero is integrated with about this many points, and with from
# 4 to 48 between any two events.
_POINTS = 2_000_000


class LinearIntensity(Intensity):
    """The baseline plus a convolution, cut at zero."""

    def _spontaneous_so_far(self) -> Floats:
        """Return the integral of each event's baseline, over all the windows up to it."""
        profile = self._baselines.profile
        cells, times = self._baselines.cells[self.events], self._baselines.times[self.events]
        times = times + self._timeline.tick / 2
        areas, since = profile.areas(), times - profile.starts[cells]
        earlier = (np.cumsum(areas, axis=0) - areas)[cells, self.targets]
        return earlier + since * profile.own(cells, times - since / 2, self.targets)

    @cached_property
    def _triggered(self) -> Response:
        """The integral of the excitation, since the first event of a realization."""
        return self._response(*self._expansion.integrated(self._by_shape))

    @cached_property
    def _at_bounds(self) -> tuple[Floats, Floats]:
        """`_triggered` at the start and at the end of each window."""
        windows, triggered = self._timeline.windows, self._triggered
        return triggered.everywhere(at_starts(windows)), triggered.everywhere(at_ends(windows))

    def expected(self, *, clipped: bool = True) -> Floats:
        starts, ends = self._at_bounds
        total = self.spontaneous() + (ends - starts).sum(axis=0)
        return total + self._below_zero[0] if clipped else total

    def _compensator(self) -> Floats:
        locator, (starts, ends) = self._locator, self._at_bounds
        by_window = ends - starts
        earlier = np.cumsum(by_window, axis=0) - by_window - starts
        rescaled = self._triggered.own(locator.before(self.events), self.targets)
        rescaled += earlier[locator.window_of(self.events), self.targets]
        return rescaled + (self._spontaneous_so_far() + self._below_zero[1])

    @cached_property
    def _below_zero(self) -> tuple[Floats, Floats]:
        """The area that inhibition puts below zero: by node, and for each event up to its time."""
        inhibited = np.flatnonzero((self._parameters.tensor < 0).any(axis=(1, 2)))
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
