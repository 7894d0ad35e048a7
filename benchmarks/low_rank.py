"""Default fits of large networks: python -m benchmarks.low_rank [PART...] [--released FOLDER]

Each fit of "accuracy" runs in a process of its own, and its memory includes the simulation.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import hawkesreg as hr
from hawkesreg.metrics import estimation_error

from .networks import DECAYS, equal_blocks, scattered, simulate_about, uneven_communities
from .released import released_package, side_by_side
from .scale import communities
from .timing import hardware

FORMULA = f"node ~ Exp(node, decay={DECAYS})"
# How to make each network from a seed, and its events.
NETWORKS = {
    "300 in blocks of 20": (lambda _: equal_blocks(300, 20), 5e5),
    "1000 in blocks of 50": (lambda _: equal_blocks(1000, 50), 2.7e6),
    "2000 in blocks of 100": (lambda _: equal_blocks(2000, 100), 5e6),
    "400 overlapping": (partial(uneven_communities, 400), 4e6),
    "400 overlapping, strong diagonal": (partial(uneven_communities, 400, diagonal=0.4), 4e6),
    "400 overlapping, few events": (partial(uneven_communities, 400), 5e5),
    "300 scattered": (partial(scattered, 300), 5e5),
    "1000 scattered": (partial(scattered, 1000), 2.7e6),
}


def sample(name, seed):
    make, n_events = NETWORKS[name]
    process = make(seed)
    return simulate_about(process, n_events, seed), process.tensor


def one_fit(name, seed):
    table, truth = sample(name, seed)
    began = time.perf_counter()
    res = hr.HawkesLS.from_formula(FORMULA, table).fit()
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return estimation_error(res.tensor, truth), res.strength.get("rank", 0), seconds, peak * 1024e-9


def accuracy(arguments):
    for name in NETWORKS:
        rows = []
        for seed in range(arguments.seeds):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                rows.append(pool.submit(one_fit, name, seed).result())
        errors, ranks, seconds, peaks = np.transpose(rows)
        print(
            f"{name:34} error {errors.mean():.3f}, at most {errors.max():.3f}; factors "
            f"{ranks.astype(int)}; {np.median(seconds):.1f} s; {peaks.max():.1f} GB",
            flush=True,
        )


def fit_task(name, options):
    table, truth = sample(name, 0)
    return (
        lambda: hr.HawkesLS.from_formula(FORMULA, table).fit(**options),
        lambda res: f"error {estimation_error(res.tensor, truth):.4f}",
    )


def summary_task(name):
    """Without a `name`, the log is so short that no pair can be tested."""
    table = sample(name, 0)[0] if name else communities(1000, 500_000)
    res = hr.HawkesLS.from_formula(FORMULA, table, n_jobs=1).fit(4, 0)
    return res.summary, lambda _: ""


def beside_the_release(arguments):
    names = [name for name in NETWORKS if name[:4] != "2000" and "few" not in name]
    tasks = [("fit_task", name, {}) for name in names]
    tasks += [("fit_task", names[0], {"l1": 1, "trace": trace}) for trace in (0.25, 0.5)]
    tasks += [("summary_task", name) for name in ("", names[1])]
    with released_package(arguments.released) as released:
        for task, *given in tasks:
            old, new = side_by_side(released, f"low_rank.{task}", *given, repeats=1)
            print(
                f"{task} {given}: {old[0]:.1f} s {old[1]}; now {new[0]:.1f} s {new[1]}; "
                f"{old[0] / new[0]:.1f} times",
                flush=True,
            )


PARTS = {"accuracy": accuracy, "release": beside_the_release}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--released", help="a folder with the released package, already built")
    arguments = parser.parse_args()
    print(hardware())
    for part in arguments.parts or PARTS:
        PARTS[part](arguments)


if __name__ == "__main__":
    main()
