"""Tests that two nodes share a tick no more often than their intensities explain.

With counts N and means m, the sum over ticks of (N_a - m_a) (N_b - m_b) follows from the moments.
If the counts are independent and Poisson given the past, its variance and its third cumulant are
both the sum of m_a m_b. So it is tested as a Poisson count of that mean, in units of its terms.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._moments.moments import Moments
from .._support.arrays import Floats
from .equations import full_gram, full_sums


@dataclass(frozen=True)
class Coincidences:
    """Symmetric arrays by pair of nodes.

    `observed` counts the pairs of events that share a tick, and `expected` is that less the excess.
    """

    observed: Floats
    expected: Floats
    correlation: Floats
    z: Floats
    pvalue: Floats


def examine_coincidences(
    moments: Moments,
    intercept: bool,
    fits: tuple[Floats, Floats],
    shared: tuple[Floats, Floats],
    dispersion: Floats,
    tick: float,
) -> Coincidences:
    """Test every pair.

    `fits` are the coefficients without and with the penalty. `shared` sums the products of two
    nodes' counts, and of their squared residuals, over the ticks in which both have events.
    """
    observed, squares = shared
    gram = full_gram(moments, intercept)
    products = [tick * fit @ gram @ fit.T for fit in fits]
    cross = tick * full_sums(moments, intercept) @ fits[0].T
    excess = observed - cross - cross.T + products[0]
    # Without its sign constraint, a fit may expect too few, or even less than none.
    mean = np.maximum(np.maximum(*products), 1e-300)
    spread = np.maximum(np.outer(dispersion, dispersion), squares / np.maximum(observed, 1))
    variances = dispersion * np.maximum(moments.counts, 1)
    count = np.where(observed > 0, np.maximum(mean + excess, 0.0), 0.0)
    pvalue = np.where(count > 0, special.gammainc(count / spread, mean / spread), 1.0)
    return Coincidences(
        observed,
        np.maximum(observed - excess, 0.0),
        excess / np.sqrt(np.outer(variances, variances)),
        excess / np.sqrt(spread * mean),
        pvalue,
    )
