"""Tests of edges beside hidden common inputs: python -m benchmarks.hidden [--seeds N]"""

import argparse

import numpy as np
import pandas as pd
from scipy import signal

import hawkesreg as hr

from .networks import DECAYS

FDR = 0.05
FAST, SLOW = 5.0, 0.1


def sparse_network(n_nodes, rng, hub=False):
    """Two edges for each node on average, on any kernel. A hub excites 40% of the nodes."""
    tensor = np.zeros((n_nodes, n_nodes, len(DECAYS)))
    pairs = rng.choice(np.flatnonzero(~np.eye(n_nodes, dtype=bool)), 2 * n_nodes, replace=False)
    if hub:
        pairs = np.union1d(pairs, n_nodes * np.arange(1, 1 + int(0.4 * n_nodes)))
    kernels = rng.integers(len(DECAYS), size=len(pairs))
    tensor[pairs // n_nodes, pairs % n_nodes, kernels] = rng.uniform(0.1, 0.2, len(pairs))
    return tensor


def shot_noise(rng, end, loadings, decay):
    """Hidden events, each of which sets off a burst in every node that it reaches."""
    rate = 0.05 * decay**0.5
    causes = rng.uniform(0, end, rng.poisson(rate * end))
    counts = rng.poisson(0.1 / rate * loadings, (len(causes), len(loadings)))
    cause, node = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(loadings))
    return causes[cause] + rng.exponential(1 / decay, len(cause)), node


def log_normal(rng, end, loadings, decay):
    """An autoregression in the logarithm of the rates, which is not exactly of low rank."""
    step, memory = 0.2 / decay, np.exp(-0.2)
    level = signal.lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.normal(size=int(end / step)))
    times, nodes = [], []
    for node, loading in enumerate(loadings):
        counts = rng.poisson(0.1 * step * np.exp(loading * level - loading**2 / 2))
        times.append(step * (np.repeat(np.arange(len(level)), counts) + rng.random(counts.sum())))
        nodes.append(np.full(counts.sum(), node))
    return np.concatenate(times), np.concatenate(nodes)


def simulate(seed, inputs, n_nodes=20, end=20_000, reach=1.0, strength=1.0, hub=False):
    """Return a log and its true edges. Each of `inputs`, a kind and a decay, reaches some nodes."""
    rng = np.random.default_rng(seed)
    tensor = sparse_network(n_nodes, rng, hub)
    count = rng.poisson(0.1 * end * n_nodes)
    first = [(rng.uniform(0, end, count), rng.integers(n_nodes, size=count))]
    reaches, strengths = (np.broadcast_to(each, len(inputs)) for each in (reach, strength))
    for (kind, decay), share, size in zip(inputs, reaches, strengths, strict=True):
        reached = rng.permutation(n_nodes) < share * n_nodes
        first.append(kind(rng, end, size * reached * rng.uniform(0.5, 1.5, n_nodes), decay))
    generations = [tuple(map(np.concatenate, zip(*first, strict=True)))]
    while len(generations[-1][0]):
        (times, nodes), born = generations[-1], []
        for target, source, kernel in zip(*np.nonzero(tensor), strict=True):
            parents = times[nodes == source]
            parents = np.repeat(parents, rng.poisson(tensor[target, source, kernel], len(parents)))
            delays = rng.exponential(1 / DECAYS[kernel], len(parents))
            born.append((parents + delays, np.full(len(parents), target)))
        generations.append(tuple(map(np.concatenate, zip(*born, strict=True))))
    times, nodes = map(np.concatenate, zip(*generations, strict=True))
    log = pd.DataFrame({"time": times, "node": nodes}).query("time < @end")
    return log.sort_values("time", ignore_index=True), tensor.any(axis=2)


def false_share_and_power(edges, truth):
    hits = truth[edges.target, edges.source].sum()
    return 1 - hits / len(edges) if len(edges) else 0.0, hits / truth.sum()


TWO = [(shot_noise, FAST), (shot_noise, SLOW)]
SETTINGS = {
    "no input": {"inputs": []},
    "no input, a tenth of the time": {"inputs": [], "end": 2000},
    "no input, a hub": {"inputs": [], "hub": True},
    "no input, 200 nodes": {"inputs": [], "n_nodes": 200},
    "one fast": {"inputs": TWO[:1]},
    "one slow": {"inputs": TWO[1:]},
    "one fast, weak": {"inputs": TWO[:1], "strength": 0.15},
    "one fast, a hub": {"inputs": TWO[:1], "hub": True},
    "one fast, 10 nodes": {"inputs": TWO[:1], "n_nodes": 10},
    "one fast, ten times the time": {"inputs": TWO[:1], "end": 200_000},
    "one fast, on 10 of 200 nodes": {"inputs": TWO[:1], "n_nodes": 200, "reach": 0.05},
    "one fast and one slow": {"inputs": TWO},
    "two fast": {"inputs": TWO[:1] * 2},
    "two fast, on half the nodes each": {"inputs": TWO[:1] * 2, "reach": 0.5},
    "two slow, on half the nodes each": {"inputs": TWO[1:] * 2, "reach": 0.5},
    "one fast, and 12 on three nodes each": {
        "inputs": TWO[:1] * 13,
        "reach": [1] + 12 * [0.15],
        "strength": [1] + 12 * [0.4],
    },
    "log-normal, fast": {"inputs": [(log_normal, FAST)]},
    "log-normal, slow": {"inputs": [(log_normal, SLOW)]},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--formula", default=f"node ~ Exp(node, decay={DECAYS})")
    parser.add_argument("--model", choices=["HawkesLS", "HawkesMLE"], default="HawkesLS")
    arguments = parser.parse_args()
    print(f"{'':34} plain: false, power  hidden: false, power  inputs  noted")
    for name, setting in SETTINGS.items():
        rows = []
        for seed in range(arguments.seeds):
            log, truth = simulate(seed, **setting)
            res = getattr(hr, arguments.model).from_formula(arguments.formula, log).fit()
            plain, guarded = res.edges(FDR), res.edges(FDR, hidden="auto")
            scores = [x for edges in (plain, guarded) for x in false_share_and_power(edges, truth)]
            rows.append([*scores, guarded.attrs["hidden"], "hidden=" in str(res.summary())])
        print(f"{name:34}", *(f"{mean:9.3f}" for mean in np.mean(rows, axis=0)), flush=True)


if __name__ == "__main__":
    main()
