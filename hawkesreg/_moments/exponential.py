"""Moments of a dictionary of exponentials."""

from collections.abc import Callable, Sequence

import numpy as np

from .._data.timeline import Pieces, Timeline
from .._support.arrays import Floats
from .._support.linalg import largest_eigenvalue
from .._support.runner import Runner
from . import _passes
from .moments import Extremes, Moments

# The closed form for the integrals subtracts. If less than this share is left, as when a kernel
# is far slower than the window, too many digits are gone and a slower pass takes over.
_LEAST_REMAINDER = 1e-4


def compute_moments(
    timeline: Timeline, parts: Sequence[Pieces], decays: Floats, runner: Runner
) -> list[Moments]:
    """Return the moments of each part of the observed time."""
    work = len(timeline.gaps) / len(parts) * len(decays) * (timeline.n_nodes + 40)
    return runner.map(lambda part: _moments(timeline, part, decays, runner.checkpoint), parts, work)


def _moments(
    timeline: Timeline, pieces: Pieces, decays: Floats, checkpoint: Callable[[], None]
) -> Moments:
    n_nodes, n_kernels = timeline.n_nodes, len(decays)
    found = _passes.sum_at_events(timeline, pieces, decays, checkpoint)
    sums, squares = found["sums"], found["squares"]

    # With U = H / decay, integrating d(U_a U_b) over a piece gives
    #   (decay_a + decay_b) int U_a U_b
    #       = sums[s_a, b] + sums[s_b, a] + together[s_a, s_b] + [U_a U_b](start) - [U_a U_b](end),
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
    )


def find_extremes(
    timeline: Timeline, decays: Floats, moments: Moments, checkpoint: Callable[[], None]
) -> Extremes:
    """Return the suprema and lambda_max(V-hat(T)), given the moments of the whole timeline."""
    peaks, norm = _passes.find_peaks(timeline, decays, checkpoint)
    variance = _matrix_variance(timeline, decays, moments, checkpoint)
    return Extremes(peaks * moments.jump, norm, variance)


def _matrix_variance(
    timeline: Timeline, decays: Floats, moments: Moments, checkpoint: Callable[[], None]
) -> float:
    """Return the paper's lambda_max(V-hat(T)).

    It is the larger of two terms: the top eigenvalue of the sum of H H' over all events, and
    the greatest sum of the squared norm of H over one target's events.
    """
    diagonal = moments.event_square.sum(axis=0)
    if not diagonal.any():
        return 0.0
    heights = np.repeat(decays, timeline.n_nodes)

    def multiply(vector: Floats) -> Floats:
        return heights * _passes.multiply_outer_sum(timeline, decays, heights * vector, checkpoint)

    # The matrix has no negative entry, so a positive start meets its top eigenvector.
    top = largest_eigenvalue(multiply, np.sqrt(diagonal / diagonal.max()), diagonal.max())
    return max(top, float(moments.event_square.sum(axis=1).max()))
