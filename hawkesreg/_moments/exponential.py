"""Moments of a dictionary of exponentials."""

from collections.abc import Iterator
from itertools import pairwise
from operator import methodcaller
from typing import Any

import numpy as np
from scipy.linalg import blas

from .._data.queries import at_ends, at_starts
from .._data.timeline import Pieces, Timeline
from .._design.discrete import tick_exponentials
from .._support.arrays import Floats
from .._support.runner import Runner
from . import _main_pass, _state_walks
from .extremes import find_matrix_variance
from .moments import Extremes, Moments

# States at the ends of pieces are held this many numbers at a time.
_BATCH = 2**20
# The closed form for the integrals subtracts. If less than this share is left, as when a kernel
# is far slower than the window, too many digits are gone and a slower pass takes over.
_LEAST_REMAINDER = 1e-4


class ExponentialPasses:
    """Computes the moments of exponentials shared by all pairs, in one pass of O(n K d)."""

    def __init__(self, timeline: Timeline, decays: Floats) -> None:
        self.timeline = timeline
        self.decays, self.heights = tick_exponentials(decays, timeline.tick)
        # What one event adds to H, at once or in the next tick.
        self._jumps = self.heights * np.exp(-self.decays * timeline.tick)

    def _batches(self, pieces: Pieces) -> Iterator[Pieces]:
        length = max(_BATCH // (self.timeline.n_nodes * len(self.decays)), 64)
        return (
            pieces.take(slice(first, first + length)) for first in range(0, len(pieces), length)
        )

    def states(self, pieces: Pieces, runner: Runner, *, at_end: bool = False) -> Floats:
        """Return U = H / height at the start of each piece, or at its end."""
        timeline, queries = self.timeline, (at_ends if at_end else at_starts)(pieces)
        states = _main_pass.states_at(timeline, queries, self.decays, runner.checkpoint)
        if timeline.carried is not None:
            fades = np.exp(-np.outer(pieces.elapsed + at_end * pieces.duration, self.decays))
            states += timeline.carried[pieces.window] * np.repeat(fades, timeline.n_nodes, axis=1)
        return states

    def _sum(self, pieces: Pieces, runner: Runner) -> dict[str, Floats]:
        """Return the sums over events, and what U and U U' lose from the starts to the ends."""
        d, size = self.timeline.n_nodes, self.timeline.n_nodes * len(self.decays)
        shapes: dict[str, Any] = {
            "counts": d,
            "together": (d, d),
            "sums": (d, size),
            "squares": (d, size),
        }
        shapes.update(change=size, end_squares=size, outer_change=(size, size))
        found = {name: np.zeros(shape) for name, shape in shapes.items()}
        n_tiles = -(-d // _main_pass.TILE_WIDTH)
        # Threads take tiles of sources, so they share the sums, and the result is the same.
        edges = np.linspace(0, n_tiles, min(runner.threads, n_tiles) + 1).astype(int)
        summers = [
            _main_pass.Summer(self.timeline, self.decays, found, range(*ends), runner.checkpoint)
            for ends in pairwise(edges)
        ]
        for batch in self._batches(pieces):
            felt = np.flatnonzero(
                (batch.first > batch.origin) | (self.timeline.carried is not None)
            )
            starts, rows = self.states(batch.take(felt), runner), np.full(len(batch), -1, np.intp)
            rows[felt] = np.arange(len(felt))
            work = float(batch.sizes.sum()) * size / len(summers)
            runner.map(methodcaller("add", batch, starts, rows), summers, work)
            ends = self.states(batch, runner, at_end=True)
            found["change"] += starts.sum(axis=0) - ends.sum(axis=0)
            found["end_squares"] += np.einsum("ia,ia->a", ends, ends)
            for sign, states in ((1.0, starts), (-1.0, ends)):
                if len(states):
                    outer = found["outer_change"].T
                    blas.dgemm(sign, states.T, states.T, 1.0, outer, trans_b=True, overwrite_c=True)
        return found

    def moments(self, pieces: Pieces, runner: Runner) -> Moments:
        """Return the moments of `pieces`."""
        timeline, decays = self.timeline, self.decays
        n_nodes, n_kernels = timeline.n_nodes, len(decays)
        found = self._sum(pieces, runner)
        sums, squares = found["sums"], found["squares"]

        # Integrating d(U_a U_b) over a piece gives
        #   (decay_a + decay_b) int U_a U_b
        #       = sums[s_a, b] + sums[s_b, a] + together[s_a, s_b]
        #         + [U_a U_b](start) - [U_a U_b](end),
        # where `together` sums the products of two nodes' counts over distinct times. So the Gram
        # matrix needs no pass of its own. Summing over ticks gives the same right side, with
        # expm1((decay_a + decay_b) tick) / tick as the factor on the left.
        single = np.tile(found["counts"], n_kernels) + found["change"]
        outer = found["outer_change"]
        blocks = outer.reshape(n_kernels, n_nodes, n_kernels, n_nodes)
        by_kernel = sums.reshape(n_nodes, n_kernels, n_nodes)
        blocks += found.pop("together")[:, None]
        blocks += by_kernel
        for k in range(n_kernels):
            blocks[k] += np.ascontiguousarray(by_kernel[:, k].T)[:, None]
        if (outer.diagonal() < _LEAST_REMAINDER * found["end_squares"]).any():
            single[:], outer[:] = 0, 0
            for batch in self._batches(pieces):
                starts = self.states(batch, runner)
                own, half = _state_walks.integrate_jumps(
                    timeline, batch, starts, decays, runner.checkpoint
                )
                single += own
                outer += half + half.T

        rates, tick = np.add.outer(decays, decays), timeline.tick
        rates = np.expm1(rates * tick) / tick if tick else rates
        blocks *= (np.outer(self.heights, self.heights) / rates)[:, None, :, None]
        heights = np.repeat(self.heights, n_nodes)
        sums *= heights
        squares *= heights**2
        return Moments(
            duration=float(pieces.duration.sum()),
            counts=found["counts"],
            integral=single,
            outer_integral=outer,
            event_sum=sums,
            event_square=squares,
            jump=np.repeat(self._jumps, n_nodes),
            support=np.tile(found["counts"], n_kernels),
        )

    def peaks(self, runner: Runner) -> tuple[Floats, float]:
        """Return the supremum of each element of H, and of its Euclidean norm."""
        timeline, decays = self.timeline, self.decays
        found = [
            _state_walks.find_peaks(
                timeline, batch, self.states(batch, runner), decays, self._jumps, runner.checkpoint
            )
            for batch in self._batches(timeline.windows)
        ]
        peaks, norms = zip(*found, strict=True)
        return np.max(peaks, axis=0) * np.repeat(self._jumps, timeline.n_nodes), max(norms)

    def multiply(self, vector: Floats, runner: Runner) -> Floats:
        """Multiply `vector` by the sum of H H' over the fitted events."""
        timeline, heights = self.timeline, np.repeat(self.heights, self.timeline.n_nodes)
        carried = timeline.carried_to_first_events(self.decays)
        product = _state_walks.multiply_outer_sum(
            timeline, self.decays, carried, heights * vector, runner.checkpoint
        )
        return heights * product

    def extremes(self, moments: Moments, runner: Runner) -> Extremes:
        """Return the suprema and lambda_max(V-hat(T)), given the moments of the whole timeline."""
        variance = find_matrix_variance(lambda vector: self.multiply(vector, runner), moments)
        return Extremes(*self.peaks(runner), variance)
