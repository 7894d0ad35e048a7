"""Moments of a dictionary of exponentials."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._data.timeline import Pieces, Timeline
from .._support.arrays import Floats
from . import _passes
from .extremes import find_matrix_variance
from .moments import Extremes, Moments

# The closed form for the integrals subtracts. If less than this share is left, as when a kernel
# is far slower than the window, too many digits are gone and a slower pass takes over.
_LEAST_REMAINDER = 1e-4


@dataclass(frozen=True)
class ExponentialPasses:
    """Computes the moments of exponentials shared by all pairs, in one pass of O(n K d)."""

    timeline: Timeline
    decays: Floats

    def moments(self, pieces: Pieces, checkpoint: Callable[[], None]) -> Moments:
        """Return the moments of `pieces`."""
        timeline, decays = self.timeline, self.decays
        n_nodes, n_kernels = timeline.n_nodes, len(decays)
        found = _passes.sum_at_events(timeline, pieces, decays, checkpoint)
        sums, squares = found["sums"], found["squares"]

        # With U = H / decay, integrating d(U_a U_b) over a piece gives
        #   (decay_a + decay_b) int U_a U_b
        #       = sums[s_a, b] + sums[s_b, a] + together[s_a, s_b]
        #         + [U_a U_b](start) - [U_a U_b](end),
        # so the Gram matrix needs no pass of its own.
        single = np.tile(found["counts"], n_kernels) + found["change"]
        outer = found.pop("outer_change")
        blocks = outer.reshape(n_kernels, n_nodes, n_kernels, n_nodes)
        by_kernel = sums.reshape(n_nodes, n_kernels, n_nodes)
        for k, m in np.ndindex(n_kernels, n_kernels):
            blocks[k, :, m] += by_kernel[:, m] + by_kernel[:, k].T + found["together"]
        if (outer.diagonal() < _LEAST_REMAINDER * found["end_squares"]).any():
            single, half = _passes.integrate_jumps(timeline, pieces, decays, checkpoint)
            np.add(half, half.T, out=outer)

        blocks *= (np.outer(decays, decays) / np.add.outer(decays, decays))[:, None, :, None]
        heights = np.repeat(decays, n_nodes)
        sums *= heights
        squares *= heights**2
        return Moments(
            duration=float(pieces.duration.sum()),
            counts=found["counts"],
            integral=single,
            outer_integral=outer,
            event_sum=sums,
            event_square=squares,
            jump=heights,
            support=np.tile(found["counts"], n_kernels),
        )

    def extremes(self, moments: Moments, checkpoint: Callable[[], None]) -> Extremes:
        """Return the suprema and lambda_max(V-hat(T)), given the moments of the whole timeline."""
        timeline, decays, heights = self.timeline, self.decays, moments.jump

        def multiply(vector: Floats) -> Floats:
            return heights * _passes.multiply_outer_sum(
                timeline, decays, heights * vector, checkpoint
            )

        peaks, norm = _passes.find_peaks(timeline, decays, checkpoint)
        return Extremes(peaks * heights, norm, find_matrix_variance(multiply, moments))
