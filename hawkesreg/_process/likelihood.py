"""The log-likelihood of given parameters."""

import numpy as np

from .._moments.features import Features
from .._moments.statistics import Statistics
from .._support.arrays import Floats
from .._support.quadrature import gauss
from .._support.runner import Runner

# The part of the intensity below zero is integrated with about this many points, and with from
# 4 to 48 between any two events.
_POINTS = 2_000_000


def log_likelihood(
    statistics: Statistics, baseline: Floats, coef: Floats, runner: Runner, *, clipped: bool
) -> float:
    """Return the sum of the log intensity at the events, less the integral of the intensity.

    With `clipped`, the intensity is cut at zero, as it is in a process with inhibition.
    """
    features, timeline = statistics.features, statistics.timeline
    events, total = np.flatnonzero(timeline.fitted()), 0.0
    for block, rows in features.at_events(events, runner.checkpoint):
        targets = timeline.nodes[events[block]]
        intensity = baseline[targets] + np.einsum("ia,ia->i", rows, coef[targets])
        if (intensity <= 0).any():
            return -np.inf
        total += np.log(intensity).sum()
    moments = statistics.total(runner)
    total -= baseline.sum() * moments.duration + np.sum(coef * moments.integral)
    if clipped and (coef < 0).any():
        total -= _area_below_zero(features, baseline, coef, runner)
    return float(total)


def _area_below_zero(features: Features, baseline: Floats, coef: Floats, runner: Runner) -> float:
    """Integrate the negative part of the intensity, by quadrature between its jumps."""
    locator, timeline = features.locator, features.timeline
    inhibited = np.flatnonzero((coef < 0).any(axis=1))
    tables = features.expansion.tables.values()
    jumps = [t.knots if t.coefs.shape[1] == 1 else t.knots[-1:] for t in tables]
    edges = np.unique(np.concatenate([[0.0], *jumps]))
    every = np.arange(len(timeline.windows))
    owners = np.repeat(locator.window_of(np.arange(len(locator.times))), len(edges))
    owners = np.r_[every, every, owners]
    knots = np.r_[locator.starts, locator.ends, np.add.outer(locator.times, edges).ravel()]
    knots = np.clip(knots, locator.starts[owners], locator.ends[owners])
    order = np.lexsort((knots, owners))
    owners, knots = owners[order], knots[order]
    cells = np.flatnonzero((np.diff(owners) == 0) & (np.diff(knots) > 0))

    # Points crowd toward the start of a cell, where fast kernels act.
    places, shares = gauss(np.linspace(0, 1, np.clip(_POINTS // len(cells) // 4, 1, 12) + 1), 4)
    places, shares = places**2, 2 * places * shares
    area = 0.0
    for some in np.array_split(cells, 1 + len(cells) * len(places) // _POINTS):
        widths = knots[some + 1] - knots[some]
        times = (knots[some, None] + np.outer(widths, places)).ravel()
        weights = np.outer(widths, shares).ravel()
        queries = locator.at(np.repeat(owners[some], len(places)), times)
        for block, shapes in features.shapes(queries, runner.checkpoint):
            intensity = baseline[inhibited] + features.combine(shapes, coef, inhibited)
            area -= weights[block] @ np.minimum(intensity, 0.0).sum(axis=1)
    return area
