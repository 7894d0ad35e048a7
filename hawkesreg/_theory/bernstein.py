"""The paper's data-driven Bernstein weights, and the bounds on the noise behind them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._moments.moments import Extremes, Moments
from .._support.arrays import Floats, read_only, to_tensor
from .weights import Weights, describe_range

# The three bounds fail together with probability at most FAILURE_FACTOR * exp(-x).
FAILURE_FACTOR = 70.35
SUP_CONSTANT = 14.39
DEFAULT_X = math.log(FAILURE_FACTOR / 0.05)


@dataclass(frozen=True, eq=False, repr=False)
class Bounds:
    """Concentration bounds on the noise, which hold together with a stated probability.

    M_j is the count of node j minus its compensator. Z[j, s, k] is the integral of H[s, k] with
    respect to M_j, where H[s, k] is the convolution of the events of source s with kernel k. T is
    the observed time, and w, W and tau are the Bernstein penalty weights.

    Attributes
    ----------
    baseline : numpy.ndarray of shape (d,)
        The bounds on ``|M_j(T)| / T``. They equal w / 3.
    entry : numpy.ndarray of shape (d, d, K)
        The bounds on ``|Z[j, s, k]| / T``. They equal W / 2.
    operator : float
        The bound on the operator norm of ``hstack(Z) / T``. It equals tau / 2.
    probability : float
        A lower bound on the probability that they all hold.
    x : float
        The confidence level: `probability` is ``1 - 70.35 exp(-x)``, or 0 if that is negative.
    """

    baseline: Floats
    entry: Floats
    operator: float
    probability: float
    x: float

    def __repr__(self) -> str:
        return (
            f"<Bounds with probability {self.probability:.4g}: "
            f"baseline {describe_range(self.baseline)}, entry {describe_range(self.entry)}, "
            f"operator {self.operator:.3g}>"
        )


def deviation(variance: Any, peak: Any, x: float, n_bounds: int) -> Any:
    """Bound a martingale from its observed variance and largest jump, as one of `n_bounds`."""
    peeling = 2 * np.log(np.log(np.maximum(4 * variance / x, 2)))
    peeling = peeling + 2 * np.log(np.log(np.maximum(4 * peak, 2)))
    # log log 2 is negative, so a small x could otherwise take the level below zero.
    level = np.maximum(x + math.log(n_bounds) + peeling, 0.0)
    return 2 * np.sqrt(variance * level) + SUP_CONSTANT * level * (1 + peak)


def concentration_bounds(moments: Moments, extremes: Extremes, x: float) -> Bounds:
    """Return the bounds on the noise."""
    operator = deviation(extremes.matrix_variance, extremes.peak_norm, x, 2 * len(moments.counts))
    variances = moments.event_square
    entry = deviation(variances, extremes.peak, x, variances.size) / moments.duration
    return Bounds(
        baseline=read_only(deviation(moments.counts, 1.0, x, len(variances)) / moments.duration),
        entry=read_only(to_tensor(entry)),
        operator=float(operator) / moments.duration,
        probability=max(1 - FAILURE_FACTOR * math.exp(-x), 0.0),
        x=x,
    )


def bernstein_weights(bounds: Bounds) -> Weights:
    """Return the paper's w, W and tau."""
    return Weights(3 * bounds.baseline, 2 * bounds.entry, 2 * bounds.operator)
