"""A shared daily cycle: python -m benchmarks.cycles"""

from functools import partial

import numpy as np
import pandas as pd

import hawkesreg as hr

from .calibration import report

CYCLE = 'node ~ Periodic("1D", bins=24) + Exp(node{})'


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
}


if __name__ == "__main__":
    report(STUDIES, __doc__)
