"""Is ETAS recovered, from a start ten times off? python -m benchmarks.etas [STUDY...]"""

import time
from functools import partial

import numpy as np
import pandas as pd

import hawkesreg as hr

from .calibration import report

END, CUTOFF, ALPHA = 3000.0, 0.01, 1.2
FORMULA = (
    "~ PowerLaw(cutoff=cutoff, exponent=exponent, support=support)"
    ":Productivity(mag, alpha=alpha, reference=2)"
)


def catalogue(exponent, seed=0, n_background=1200, support=np.inf):
    """Draw ETAS generation by generation, with the kernel K exp(alpha m) (t + c) ** -p."""
    rng, rows, rise = np.random.default_rng(seed), [], 1 - exponent
    parents = rng.uniform(0, END, n_background)
    while len(parents):
        mag = rng.exponential(1 / 2.3, len(parents))
        rows.append(pd.DataFrame({"time": parents, "mag": 2 + mag}))
        low, high = CUTOFF**rise, (np.minimum(END - parents, support) + CUTOFF) ** rise
        counts = rng.poisson(0.022 * np.exp(ALPHA * mag) * (high - low) / rise)
        shares = rng.random(counts.sum())
        lags = (low + shares * (np.repeat(high, counts) - low)) ** (1 / rise) - CUTOFF
        parents = np.repeat(parents, counts) + lags
    return pd.concat(rows, ignore_index=True).sort_values("time", ignore_index=True)


def etas(table, cutoff, exponent, alpha, support):
    """Return the model that starts at these values. Its formula reads them by name."""
    return hr.HawkesMLE.from_formula(FORMULA, table, start=0, end=END, n_jobs=1)


def recover(exponent, n_background, seed):
    """Odd seeds start ten times too high, and even ones ten times too low."""
    table, truth = catalogue(exponent, seed, n_background), np.array([CUTOFF, exponent, ALPHA])
    start = truth * 10 if seed % 2 else np.maximum(truth / 10, [0, 0.1, 0])
    began = time.perf_counter()
    res = etas(table, *start, 10_000).fit(estimate_kernel=True)
    found = res.kernel_params
    seconds = time.perf_counter() - began
    z = ((found.estimate - truth) / found.bse).to_numpy()
    covered = {f"{name} covered": abs(z[k]) < 1.96 for k, name in enumerate(found.parameter)}
    run = {"events": len(table), "seconds": seconds, "converged": res.converged}
    return run | covered | {"within 3 errors": (np.abs(z) < 3).all()}


STUDIES = {
    size: [(f"exponent {p}", partial(recover, p, n_background), n_runs) for p in (0.95, 1.2)]
    for size, n_background, n_runs in (("small", 1200, 100), ("large", 9500, 20))
}

if __name__ == "__main__":
    report(STUDIES, __doc__)
