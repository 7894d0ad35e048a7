"""Keep the choice of a penalty from giving up slow kernels for the sake of far faster ones.

A kernel's weight in the score grows with its height, so the noise of a fast kernel can outweigh
the whole effect of a slow one. The score alone would then accept a penalty that erases the latter.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._design.design import Design
from .._solvers.interface import Solution
from .._support.arrays import Bools, Floats, Ints, to_tensor

# A kernel is slow if its mean delay is over this many times the shortest.
_SLOW_RATIO = 100
# Kernels within this factor are so alike that an effect may pass from one to the other.
_NEAR_RATIO = 4
# The share of a slow effect that a candidate must keep. It leaves room for one standard error
# of an effect that is seven standard errors from zero.
_LEAST_KEPT = 0.85


@dataclass(frozen=True)
class SlowKernels:
    """For each slow kernel, a column of the kernels that are as slow, and of those nearly as slow.

    `counts` are the events of each source.
    """

    as_slow: Bools
    nearly: Bools
    counts: Ints

    @classmethod
    def of(cls, design: Design) -> "SlowKernels | None":
        """Return the slow kernels of a design, or None if it has none.

        Under a link a weight is no count of events, and the likelihood sees slow effects in full.
        """
        delays = np.median(design.typical_delays.reshape(-1, design.kernel.size), axis=0)
        slow = delays[delays > _SLOW_RATIO * delays.min()]
        if not len(slow) or not design.link.is_linear:
            return None
        # The margin keeps rounding from deciding on a grid whose ratios are powers of 2.
        nearly = 1.01 * _NEAR_RATIO * delays[:, None] >= slow
        return cls(delays[:, None] >= slow, nearly, design.events.counts)


class SlowEffects:
    """The events that slow kernels trigger in a reference fit, by pair of nodes."""

    def __init__(self, kernels: SlowKernels, reference: Sequence[Solution]) -> None:
        self._kernels = kernels
        linked = [to_tensor(estimate.edges).any(axis=2) for estimate in reference]
        self._pairs = np.nonzero(np.any(linked, axis=0))
        self._effects = np.abs(self._triggered(reference) @ kernels.as_slow)

    def _triggered(self, estimates: Sequence[Solution]) -> Floats:
        """Return the mean over the folds, by pair and kernel."""
        weights = np.mean([to_tensor(each.edges)[self._pairs] for each in estimates], axis=0)
        return weights * self._kernels.counts[self._pairs[1], None]

    def are_kept(self, estimates: Sequence[Solution]) -> bool:
        """Whether `estimates` keep most of the effect at every slow scale, on the same pairs."""
        triggered = self._triggered(estimates)
        effects = np.maximum(
            np.abs(triggered @ self._kernels.as_slow), np.abs(triggered @ self._kernels.nearly)
        )
        kept = np.minimum(effects, self._effects).sum(axis=0)
        return bool((kept >= _LEAST_KEPT * self._effects.sum(axis=0)).all())
