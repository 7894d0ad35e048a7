"""Time and peak memory of large fits and forecasts: python -m benchmarks.scale [CASE...]

Each case runs in a process of its own, on one thread, and its memory includes the table.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

import hawkesreg as hr

from .networks import DECAYS, blocks_of_ten
from .timing import hardware, timed


def communities(n_nodes, n_events, decays=DECAYS):
    """Simulate independent communities one at a time, which needs no d x d array."""
    process, _ = blocks_of_ten(10, 0, decays)
    rng, end = np.random.default_rng(0), n_events / n_nodes
    parts = [process.simulate(end, rng) for _ in range(n_nodes // 10)]
    for number, part in enumerate(parts):
        part["node"] += 10 * number
    return pd.concat(parts).sort_values("time", ignore_index=True)


def low_rank(n_nodes, n_events, rank=10):
    """Equal communities, in each of which every node excites every other alike."""
    process = hr.HawkesProcess(np.full(rank, 0.2 * n_nodes / rank), 0.8 * np.eye(rank), hr.Exp(2))
    table, size = process.simulate(n_events / n_nodes, seed=0), n_nodes // rank
    return table.assign(
        node=table.node * size + np.random.default_rng(0).integers(size, size=len(table))
    )


def repeated(n_events):
    """30 nodes; a stretch of 500,000 events, again and again."""
    part = communities(30, 500_000)
    copies = n_events // 500_000
    times = np.add.outer(np.arange(copies) * part.time.max(), part.time.to_numpy()).ravel()
    return pd.DataFrame({"time": times, "node": np.tile(part.node, copies)}, copy=False)


def grouped(n_groups):
    table = communities(30, 500_000)
    length = table.time.max() / n_groups * (1 + 1e-9)
    return table.assign(group=(table.time // length).astype(int), time=table.time % length)


def measure(make, decays=DECAYS, groups=None, repeats=1, summary=False, **options):
    table, seconds = make(), []
    for _ in range(repeats):
        began = time.perf_counter()
        model = hr.HawkesLS.from_formula(
            f"node ~ Exp(node, decay={decays})", table, groups=groups, n_jobs=1
        )
        res = model.fit(**{"l1": 4, "trace": 0, **options})
        seconds.append(time.perf_counter() - began)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    each = np.median(seconds) / len(table) / len(res.nodes) / len(decays) * 1e9
    line = (
        f"{len(table):,} events: {np.median(seconds):.2f} s, {each:.2f} ns an event and feature, "
        f"{peak:.2f} GB; {res.n_iter} steps, converged {res.converged}"
    )
    if options.get("trace"):
        line += f", rank {res.rank}"
    if summary:
        began = time.perf_counter()
        res.summary()
        line += f"; summary() {time.perf_counter() - began:.1f} s"
    return line


def forecasts(n_groups, positive=True):
    """Three nodes, and about 14 events in each group; a future of one time unit has about 1.4."""
    weights = [[0.3, 0, 0.1], [0.4, 0.1, 0], [0, 0.3, 0.2]]
    table = hr.HawkesProcess([0.3, 0.2, 0.1], weights, hr.Exp(2)).simulate(10 * n_groups, seed=0)
    table = table.assign(group=table.time // 10, time=table.time % 10)
    formula = "node ~ Exp(node, decay=[1, 8])"
    model = hr.HawkesLS.from_formula(formula, table, groups="group", n_jobs=1)
    res = model.fit(1, 0, positive=positive)
    calls = {
        "forecast(n_sims=0)": partial(res.forecast, 1, n_sims=0),
        "forecast()": partial(res.forecast, 1),
        "simulate()": partial(res.simulate, 1, seed=0),
    }
    if not positive:  # Inhibition has no exact mean.
        del calls["forecast(n_sims=0)"]
    seconds, _ = timed(*calls.values(), repeats=3)
    return ", ".join(f"{name} {each:.2f} s" for name, each in zip(calls, seconds, strict=True))


ONE_SOLVE = {"weights": "centered"}
CASES = {
    "d=300": partial(measure, partial(communities, 300, 5e6)),
    "d=1000": partial(measure, partial(communities, 1000, 500_000), summary=True),
    "d=2000": partial(measure, partial(communities, 2000, 5e6)),
    "d=10000": partial(measure, partial(communities, 10_000, 5e6, [2.0]), [2.0]),
    "n=500k": partial(measure, partial(repeated, 500_000), repeats=9),
    "n=5M": partial(measure, partial(repeated, 5_000_000), repeats=5),
    "n=50M": partial(measure, partial(repeated, 50_000_000)),
    "one-group": partial(measure, partial(grouped, 1), groups="group", repeats=9),
    "10000-groups": partial(measure, partial(grouped, 10_000), groups="group", repeats=9),
    "trace-sparse": partial(measure, partial(communities, 2000, 5e6), trace=0.25, **ONE_SOLVE),
    "trace-dense": partial(
        measure, partial(low_rank, 2000, 5e6), [2.0], l1=0.1, trace=2, tol=1e-4, **ONE_SOLVE
    ),
    "forecasts": partial(forecasts, 20_000),
    "inhibited": partial(forecasts, 20_000, positive=False),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    print(hardware())
    for name in parser.parse_args().cases or CASES:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print(f"{name:13}", pool.submit(CASES[name]).result(), flush=True)


if __name__ == "__main__":
    main()
