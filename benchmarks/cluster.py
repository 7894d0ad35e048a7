"""Fit more events than the workers' memory holds: python -m benchmarks.cluster"""

import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
from distributed import Client, LocalCluster

import hawkesreg as hr

from .networks import DECAYS
from .scale import repeated
from .timing import hardware

N_FILES, EVENTS_PER_FILE, WORKER_MEMORY = 50, 2_000_000, 700e6
FORMULA = f"node ~ Exp(node, decay={DECAYS})"


def main():
    print(hardware())
    part = repeated(EVENTS_PER_FILE)
    with tempfile.TemporaryDirectory() as folder:
        for number in range(N_FILES):
            later = part.assign(time=part.time + number * part.time.max())
            later.to_parquet(Path(folder) / f"{number:03}.parquet", compression=None)
        size = N_FILES * part.memory_usage(index=False).sum()
        print(
            f"{N_FILES * len(part):,} events, {size / 1e9:.1f} GB; 2 workers of "
            f"{WORKER_MEMORY / 1e9} GB"
        )
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
        with (
            LocalCluster(n_workers=2, memory_limit=WORKER_MEMORY, **local) as cluster,
            Client(cluster),
        ):
            began = time.perf_counter()
            res = hr.HawkesLS.from_formula(FORMULA, dd.read_parquet(folder)).fit()
            fitted = time.perf_counter()
            errors = res.bse
            print(
                f"default fit {fitted - began:.0f} s, standard errors "
                f"{time.perf_counter() - fitted:.0f} s"
            )
        same = hr.HawkesLS.from_formula(FORMULA, dd.read_parquet(folder).compute()).fit()
    print(f"against memory: params differ by {np.abs(res.params - same.params).max():.1e}", end="")
    print(f", standard errors by {np.abs(errors / same.bse - 1).max():.1e}, relatively")


if __name__ == "__main__":
    main()
