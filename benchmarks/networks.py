"""The simulated networks of the benchmarks: the paper's setting, and a scattered sparse one.

The paper describes its three tensors but does not list them, so these follow its description:
30 nodes, decays 0.5, 2 and 5, baselines constant on blocks, and an operator norm of 0.8.
"""

import numpy as np

import hawkesreg as hr

N_NODES = 30
DECAYS = [0.5, 2.0, 5.0]
SHAPES = ("block", "overlapping", "noisy", "scattered")

# (kernel, first node, stop, strength) of each community.
DISJOINT = [(0, 0, 10, 1.0), (1, 10, 18, 1.2), (2, 18, 30, 0.8)]
OVERLAPPING = [(0, 0, 12, 1.0), (0, 22, 30, 0.7), (1, 8, 20, 0.9), (2, 16, 26, 1.1), (2, 2, 7, 0.8)]


def make_process(shape):
    """Return the process of one of SHAPES; it is the same at every call."""
    rng = np.random.default_rng(SHAPES.index(shape))
    size = (N_NODES, N_NODES, len(DECAYS))
    tensor = np.zeros(size)
    if shape == "scattered":
        tensor = (rng.random(size) < 0.04) * rng.uniform(0.5, 1.5, size)
    else:
        for kernel, first, stop, strength in DISJOINT if shape == "block" else OVERLAPPING:
            tensor[first:stop, first:stop, kernel] += strength
    if shape == "noisy":
        tensor *= rng.uniform(0.5, 1.5, size)
        tensor += (rng.random(size) < 0.03) * rng.uniform(0, 1, size)
    tensor *= 0.8 / np.linalg.norm(tensor.sum(axis=2), 2)
    baseline = np.repeat([0.1, 0.3, 0.2], N_NODES // 3)
    return hr.HawkesProcess(baseline, tensor, hr.Exp(decay=DECAYS))


def equal_blocks(n_nodes, size):
    """Disjoint communities with a branching ratio of 0.7, on the kernel of decay 2."""
    tensor = np.zeros((n_nodes, n_nodes, len(DECAYS)))
    tensor[..., 1] = np.kron(np.eye(n_nodes // size), np.full((size, size), 0.7 / size))
    return hr.HawkesProcess(np.full(n_nodes, 0.1), tensor, hr.Exp(DECAYS))


def uneven_communities(n_nodes, seed, diagonal=0.0):
    """Overlapping communities of 15 to 60 nodes, with unequal strengths, loadings and kernels.

    Each node also excites itself by `diagonal`. In all, the spectral radius is 0.8.
    """
    rng, tensor = np.random.default_rng(seed), np.zeros((n_nodes, n_nodes, len(DECAYS)))
    for number in range(n_nodes // 30):
        members = rng.choice(n_nodes, rng.integers(15, 61), replace=False)
        loadings = rng.uniform(0.5, 1.5, (2, len(members)))
        block = np.outer(*loadings) * rng.uniform(0.6, 1.4) / len(members)
        tensor[members[:, None], members, number % len(DECAYS)] += block
    tensor *= (0.8 - diagonal) / np.abs(np.linalg.eigvals(tensor.sum(axis=2))).max()
    tensor[..., 1] += diagonal * np.eye(n_nodes)
    return hr.HawkesProcess(rng.uniform(0.05, 0.2, n_nodes), tensor, hr.Exp(DECAYS))


def scattered(n_nodes, seed):
    """Three edges for each node on average, at random, and a spectral radius of 0.6."""
    rng, size = np.random.default_rng(seed), (n_nodes, n_nodes, len(DECAYS))
    tensor = (rng.random(size) < 1 / n_nodes) * rng.uniform(0.5, 1.5, size)
    tensor *= 0.6 / np.abs(np.linalg.eigvals(tensor.sum(axis=2))).max()
    return hr.HawkesProcess(np.full(n_nodes, 0.1), tensor, hr.Exp(DECAYS))


def simulate_about(process, n_events, seed):
    """Simulate for as long as gives `n_events` on average."""
    weights = process.adjacency.to_numpy()
    rates = np.linalg.solve(np.eye(len(weights)) - weights, process.baseline.to_numpy())
    return process.simulate(n_events / rates.sum(), seed=seed)


def blocks_of_ten(n_nodes, n_events, decays=DECAYS):
    """Return a network of any size, and the time in which it has about `n_events`.

    As in "block", each community has one kernel, and the spectral radius is 0.8.
    """
    tensor = np.zeros((n_nodes, n_nodes, len(decays)))
    for number, first in enumerate(range(0, n_nodes, 10)):
        tensor[first : first + 10, first : first + 10, number % len(decays)] = 0.08
    return hr.HawkesProcess(np.full(n_nodes, 0.2), tensor, hr.Exp(decays)), n_events / n_nodes
