"""A shared daily cycle, and a coarse clock: python -m benchmarks.cycles [cycle] [clock]"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import hawkesreg as hr

from .calibration import report

CYCLE = 'node ~ Periodic("1D", bins=24) + Exp(node{})'
PAIR = hr.HawkesProcess([0.02, 0.02], [[0.3, 0.0], [0.5, 0.0]], hr.Exp(1))


def daily_cycle(seed, n_nodes=10, days=30):
    """Independent Poisson nodes whose rates, 2 an hour on average, follow one smooth daily wave."""
    rng = np.random.default_rng(seed)
    hours = rng.uniform(0, 24 * days, rng.poisson(3.6 * 24 * days * n_nodes))
    hours = hours[rng.random(len(hours)) < (1 + 0.8 * np.sin(2 * np.pi * hours / 24)) / 1.8]
    times = pd.Timestamp("2024-05-01") + pd.to_timedelta(hours, "h")
    return pd.DataFrame({"time": times, "node": rng.integers(n_nodes, size=len(hours))})


def false_edges(formula, seed, **options):
    model = hr.HawkesLS.from_formula(formula, daily_cycle(seed), unit="h", n_jobs=1)
    found = len(model.fit(**options).edges(fdr=0.05))
    return {"any edge": found > 0, "edges": found}


def rounded(kind, tick, ties, seed, kernel="Exp(node, decay=1)", end=50_000):
    """Node 0 excites itself by 0.3 and node 1 by 0.5, after a mean delay of 1."""
    table = PAIR.simulate(end, seed)
    table["time"] = np.floor(table.time / tick) * tick
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hr.DataWarning)
        model = kind.from_formula(f"node ~ {kernel}", table, ties=ties, n_jobs=1)
    res = model.fit(0, 0)
    weights, edges = res.adjacency.to_numpy(), res.edges(fdr=0.05)
    return {
        "0 on 1": weights[1, 0],
        "0 on 0": weights[0, 0],
        "1 on 0": weights[0, 1],
        "false edge 1 on 0": len(edges.query("source == 1 and target == 0")),
    }


STUDIES = {
    "cycle": [
        ("Exp(node)", partial(false_edges, "node ~ Exp(node)"), 10),
        ("Periodic + Exp(node)", partial(false_edges, CYCLE.format("")), 100),
        (
            "Periodic + given scales",
            partial(false_edges, CYCLE.format(", scale=['5min', '1h', '6h']"), l1=2, trace=0),
            300,
        ),
    ],
    "clock": [
        (
            f"tick {tick}, {ties}, {kernel}",
            partial(rounded, hr.HawkesLS, tick, ties, kernel=kernel),
            runs,
        )
        for tick in (0.1, 0.5, 1, 3)
        for kernel, runs in (("Exp(node, decay=1)", 40), ("Exp(node)", 10))
        for ties in ("strict", "jitter")
    ],
}


if __name__ == "__main__":
    report(STUDIES, __doc__)
