"""The least-squares loss R_T that a set of moments defines."""

import numpy as np

from .._moments.moments import Moments
from .._solvers.problem import Quadratic


def build_loss(moments: Moments, intercept: bool) -> Quadratic:
    """Return R_T, centered if the model has a baseline."""
    gram = moments.outer_integral / moments.duration
    linear = moments.event_sum / moments.duration
    if not intercept:
        return Quadratic(gram, linear, np.zeros(len(gram)), np.zeros(len(linear)))
    mean, rate = moments.mean, moments.rate
    gram -= np.outer(mean, mean)
    linear -= np.outer(rate, mean)
    return Quadratic(gram, linear, mean, rate)
