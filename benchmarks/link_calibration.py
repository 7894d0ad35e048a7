"""Do intervals and tests keep their levels under a link? python -m benchmarks.link_calibration

Every run draws a network with excitation and inhibition, and makes the default fit of its events.
"""

from functools import partial

import numpy as np

import hawkesreg as hr

from .calibration import judge, report

DECAYS = [0.7, 5.0]


def signed_network(link, n_nodes, seed, edges_per_node=2):
    """Half of the edges inhibit. Under the log link every node inhibits itself, for stability."""
    rng = np.random.default_rng(seed)
    tensor, n_edges = np.zeros((n_nodes, n_nodes, 2)), edges_per_node * n_nodes
    pairs = rng.choice(np.flatnonzero(~np.eye(n_nodes, dtype=bool)), n_edges, replace=False)
    sizes = np.resize([0.3, -0.5] if link == "softplus" else [0.1, -0.3], n_edges)
    sizes = sizes * rng.uniform(0.7, 1.3, n_edges)
    tensor[pairs // n_nodes, pairs % n_nodes, rng.integers(2, size=n_edges)] = sizes
    if link == "log" and n_edges:
        tensor[np.arange(n_nodes), np.arange(n_nodes), 1] = -0.4
    return hr.HawkesProcess(rng.uniform(-0.7, 0.3, n_nodes), tensor, hr.Exp(DECAYS), link=link)


def fit(link, n_nodes, end, seed, edges_per_node=2, kernel=None, tick=0, **given):
    process = signed_network(link, n_nodes, seed, edges_per_node)
    table = process.simulate(end, seed)
    table = table.assign(time=table.time // tick * tick) if tick else table
    events = hr.Events.from_frame(table, start=0, end=end)
    return hr.HawkesMLE(events, kernel, link=link, n_jobs=1, **given).fit(), process


def discoveries(res, process):
    found, truth = res.edges(fdr=0.05), process.tensor.sum(axis=2)
    signs = np.sign(truth[found.target, found.source])
    return {
        "false discoveries": (signs == 0).sum() / max(len(signs), 1),
        "power": (signs != 0).sum() / max(np.count_nonzero(truth), 1),
        "wrong signs": (signs * found.z < 0).sum() / max(len(signs), 1),
    }


def intervals(link, n_nodes, end, seed):
    """Coefficients have a true value only for the true kernels and scale, so those are given."""
    scale = 1.0 if link == "softplus" else None
    res, process = fit(link, n_nodes, end, seed, kernel=hr.Exp(DECAYS), link_scale=scale)
    return judge(res, process) | discoveries(res, process)


def automatic(link, n_nodes, end, seed, **more):
    return discoveries(*fit(link, n_nodes, end, seed, **more))


LINKS = ("softplus", "log")
STUDIES = {
    "intervals": [
        (f"{link}, {n_nodes} nodes, T = {end:,}", partial(intervals, link, n_nodes, end), n_runs)
        for link in LINKS
        for n_nodes, end, n_runs in ((6, 400, 200), (6, 4000, 100), (30, 2000, 10))
    ],
    "automatic": [
        (f"{link}, {name}", partial(automatic, link, 6, 2000, **more), 100)
        for link in LINKS
        for name, more in (("6 nodes", {}), ("a tick of 0.2", {"tick": 0.2}))
    ],
    "null": [(link, partial(automatic, link, 6, 2000, edges_per_node=0), 400) for link in LINKS],
}

if __name__ == "__main__":
    report(STUDIES, __doc__)
