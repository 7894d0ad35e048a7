"""The complexity terms of the paper's oracle inequality."""

import math
from dataclasses import dataclass

import numpy as np

from .._moments.moments import Moments
from .._support.arrays import Floats
from .._support.linalg import smallest_eigenvalue
from .bernstein import Bounds, bernstein_weights

# The last step of the proof gives (25/9 + 9/4 + 9/4) / 4, which rounds up to this.
CONSTANT = 1.82
PRINTED_CONSTANT = 1.25


@dataclass(frozen=True)
class Complexity:
    """The oracle inequality's remainder, evaluated at the support of a fit.

    The inequality bounds the mean squared error of the intensity of ``fit_theory`` by the error
    of any parameter, plus `bound` at that parameter's support. The true support is unknown, so
    these are plug-in values, and no guarantee for any other fit.

    Attributes
    ----------
    sparsity, baseline_sparsity : int
        Non-zero coefficients of the tensor, and of the baseline.
    rank : int
        The rank of hstack(A).
    baseline_term, l1_term : float
        The squared Bernstein weights w and W, summed over the support.
    trace_term : float
        tau squared, times the rank.
    kappa : float
        An upper bound on the restricted eigenvalue constant: one over the square root of the
        least eigenvalue of the Gram matrix. It is infinite if that matrix is singular.
    probability : float
        The probability with which the inequality holds, at least.
    """

    sparsity: int
    baseline_sparsity: int
    rank: int
    baseline_term: float
    l1_term: float
    trace_term: float
    kappa: float
    probability: float

    @property
    def complexity(self) -> float:
        """The sum of the three terms."""
        return self.baseline_term + self.l1_term + self.trace_term

    @property
    def bound(self) -> float:
        """``1.82 kappa**2 complexity``. Bacry et al. print 1.25, but their proof gives 1.82."""
        return CONSTANT * self.kappa**2 * self.complexity if self.complexity else 0.0


def _kappa(moments: Moments, intercept: bool) -> float:
    least, size = math.inf, moments.event_sum.shape[1]
    outers = moments.outer_integral.reshape(-1, size, size)
    for outer, mean in zip(outers, moments.mean.reshape(-1, 1, size), strict=True):
        gram = np.ones((size + intercept, size + intercept))
        np.divide(outer, moments.duration, out=gram[:size, :size])
        gram[size:, :size], gram[:size, size:] = mean, mean.T
        least = min(least, smallest_eigenvalue(gram))
    return least**-0.5 if least > 0 else math.inf


def measure_complexity(
    moments: Moments, bounds: Bounds, baseline: Floats, tensor: Floats, rank: int, intercept: bool
) -> Complexity:
    """Return the terms at the support of `baseline` and `tensor`."""
    weights = bernstein_weights(bounds)
    return Complexity(
        sparsity=int(np.count_nonzero(tensor)),
        baseline_sparsity=int(np.count_nonzero(baseline)),
        rank=rank,
        baseline_term=float(np.sum(weights.baseline[baseline != 0] ** 2)),
        l1_term=float(np.sum(weights.l1[tensor != 0] ** 2)),
        trace_term=weights.trace**2 * rank,
        kappa=_kappa(moments, intercept),
        probability=bounds.probability,
    )
