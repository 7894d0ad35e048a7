"""Simulation by the cluster method: immigrants, then one generation of offspring at a time."""

import numpy as np

from .._design.kernels import Exp
from .._support.arrays import Floats, Ints


def simulate_clusters(
    baseline: Floats, tensor: Floats, kernel: Exp, end: float, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """Return the sorted times in [0, end] and the nodes of a process that starts empty."""
    n_nodes = len(baseline)
    # The non-zero coefficients, source by source, laid end to end: a child's target and kernel
    # are found by dropping a point on its parent's stretch.
    sources, targets, kernels = np.nonzero(tensor.transpose(1, 0, 2))
    reach = np.r_[0.0, np.cumsum(tensor[targets, sources, kernels])]
    stretch = np.searchsorted(sources, np.arange(n_nodes + 1))
    fertility = np.diff(reach[stretch])

    nodes = np.repeat(np.arange(n_nodes), rng.poisson(baseline * end))
    times = rng.uniform(0, end, len(nodes))
    all_times, all_nodes = [times], [nodes]
    while len(times):
        n_children = rng.poisson(fertility[nodes])
        parents = np.repeat(nodes, n_children)
        points = reach[stretch[parents]] + fertility[parents] * rng.random(len(parents))
        cells = np.minimum(np.searchsorted(reach, points, "right"), stretch[parents + 1]) - 1
        times = np.repeat(times, n_children) + kernel._draw_delays(kernels[cells], rng)
        inside = times <= end
        times, nodes = times[inside], targets[cells[inside]]
        all_times.append(times)
        all_nodes.append(nodes)
    times = np.concatenate(all_times)
    order = np.argsort(times)
    return times[order], np.concatenate(all_nodes)[order]
