"""Keep baselines away from zero, so that no later event is impossible.

Take a prior of c events for each of the B free values of a node's baseline, spread evenly over the
observed time T. With n spontaneous events, the posterior mean mixes the fitted baseline with its
own mean, in the share c B / (n + c B). That is additive smoothing, and c = 1/2 is Jeffreys' prior.
The floor is what it gives a stretch without spontaneous events, and at least c / T. A baseline is
mixed just enough to reach the floor, so one that is above it throughout is left as it is.
"""

from dataclasses import replace

import numpy as np

from .._solvers.interface import Solution
from .._support.arrays import Floats
from .problem import Problem

JEFFREYS = 0.5


def raise_baselines(
    estimate: Solution, problem: Problem, term_means: Floats, prior: float
) -> tuple[Solution, Floats, int]:
    """Return the estimate with its baselines at or above their floors, those, and how many moved.

    `term_means` are the time averages of the terms of a baseline that varies.
    """
    design, terms, n_features = problem.design, problem.statistics.terms, estimate.edges.shape[1]
    duration, varying, shares = (
        design.events.duration,
        design.spec.baseline,
        estimate.coef[:, n_features:],
    )
    mean = estimate.baseline + shares @ term_means
    least = estimate.baseline.copy()
    if terms is not None:
        least += [(terms.profile.table @ row).min() for row in shares]
    n_prior = prior * (1 if varying is None else varying.kept.sum())
    level = np.maximum(mean, prior / duration) * design.spec.targets
    floor = np.maximum(level * n_prior / (mean * duration + n_prior), prior / duration)
    floor *= design.spec.targets
    low = least < floor
    mixed = np.divide(floor - least, level - least, out=np.zeros(len(low)), where=low)
    coef = estimate.coef.copy() if terms is not None else estimate.coef
    coef[:, n_features:] *= 1 - mixed[:, None]
    baseline = estimate.baseline * (1 - mixed) + mixed * level
    return replace(estimate, baseline=baseline, coef=coef), floor, int(low.sum())
