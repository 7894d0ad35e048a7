"""Do intervals, tests and forecasts keep their levels? python -m benchmarks.calibration [STUDY...]

Every run simulates a known process and makes the default fit. A study returns shares, which are
averaged over its runs.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

import hawkesreg as hr

from . import clocks
from .networks import DECAYS, SHAPES, make_process

LS, MLE = hr.HawkesLS, hr.HawkesMLE
KERNELS = {
    "Exp": hr.Exp(DECAYS),
    "Erlang": hr.Erlang([2, 12], 3),
    "PowerLaw": hr.PowerLaw(0.2, 1.8),
    "Step": hr.Step([0, 0.3, 1, 3]),
}


def six_nodes(kernel="Exp", sign=1):
    """A ring with two self-exciting nodes; `sign` is that of one of its edges."""
    dictionary = KERNELS[kernel]
    n_kernels = len(dictionary.mean_delay)
    tensor = np.zeros((6, 6, n_kernels))
    for source in range(6):
        tensor[(source + 1) % 6, source, source % n_kernels] = 0.2 + 0.05 * source
    tensor[0, 0, -1], tensor[3, 3, 0] = 0.3, 0.2
    tensor[1, 0] *= sign
    return hr.HawkesProcess([0.3, 0.6, 0.2, 0.3, 0.1, 0.4], tensor, dictionary)


def simulate(process, end, seed):
    return process.simulate(end, seed, "thinning" if process.tensor.min() < 0 else "cluster")


def fit(kind, table, end, kernel=None, groups=None, **options):
    events = hr.Events.from_frame(table, start=0, end=end, groups=groups)
    return kind(events, kernel, n_jobs=1).fit(**options)


def judge(res, process):
    """Return the coverage of 95% intervals, and how edges(fdr=0.05) did."""
    tensor = process.tensor
    truth = np.column_stack([process.baseline, tensor.reshape(len(tensor), -1)]).ravel()
    limits, found = res.conf_int().to_numpy(), res.edges(fdr=0.05)
    covered = (limits[:, 0] <= truth) & (truth <= limits[:, 1])
    is_baseline = res.params.index.get_level_values("term") == "Intercept"
    real = tensor.any(axis=2)[found.target, found.source]
    return {
        "zero covered": covered[truth == 0].mean(),
        "non-zero covered": covered[(truth != 0) & ~is_baseline].mean(),
        "baseline covered": covered[is_baseline].mean(),
        "false discoveries": (~real).sum() / max(len(real), 1),
        "power": real.sum() / tensor.any(axis=2).sum(),
    }


def intervals(kind, process, end, seed):
    res = fit(kind, simulate(process, end, seed), end, process.kernel)
    # The simple test: Bonferroni over the z of a pair's kernels.
    pairs = res.edges()
    simple = np.minimum(process.tensor.shape[2] * stats.norm.sf(pairs.z), 1)
    passed = pairs[stats.false_discovery_control(simple) <= 0.05]
    real = process.tensor.any(axis=2)
    power = real[passed.target, passed.source].sum() / real.sum()
    return {**judge(res, process), "power of z alone": power}


def clustered(kind, seed, n_groups=40, end=100):
    process, rng = six_nodes(), np.random.default_rng(seed)
    table = pd.concat([process.simulate(end, rng).assign(group=g) for g in range(n_groups)])
    return judge(fit(kind, table, end, process.kernel, "group", cov_type="cluster"), process)


def independent(kind, counts, kernel, seed, **options):
    """Poisson nodes with these expected counts."""
    rng = np.random.default_rng(seed)
    nodes = np.repeat(np.arange(len(counts)), rng.poisson(counts))
    table = pd.DataFrame({"time": rng.uniform(0, 1000, len(nodes)), "node": nodes})
    return {"any edge": len(fit(kind, table, 1000, kernel, **options).edges(fdr=0.05)) > 0}


def goodness(kind, process, kernel, seed, end=2000, **options):
    res = fit(kind, simulate(process, end, seed), end, kernel, **options)
    held_out = res.test_fit(simulate(process, end / 4, seed + 10**6), start=0, end=end / 4)
    return {
        "nodes rejected": (res.test_fit().pvalue < 0.05).mean(),
        "on new events": (held_out.pvalue < 0.05).mean(),
    }


def forecasts(kind, process, horizon, seed, end=3000, **options):
    """Fit up to `end`, and forecast five later stretches, each from its own past."""
    table = simulate(process, end + 5 * horizon, seed)
    res, covered, counts = fit(kind, table, end, process.kernel, **options), [], []
    for start in end + horizon * np.arange(5):
        ahead = res.forecast(horizon, table, start=start, alpha=0.1, seed=seed)
        seen = np.bincount(table.node[table.time.between(start, start + horizon)], None, len(ahead))
        covered.append((ahead.lower <= seen) & (seen <= ahead.upper))
        counts.append(seen)
    return {"covered": np.mean(covered), "mean count": np.mean(counts)}


EVEN, RARE = [500] * 10, np.geomspace(2, 3000, 20)
SELF_EXCITING = hr.HawkesProcess(np.full(100, 0.5), 0.5 * np.eye(100), hr.Exp(1))
DELAYED = hr.HawkesProcess([0.2, 0.2], [[0.5, 0.0], [0.4, 0.4]], hr.Erlang(8, 8))
# Each case is (name, run, number of runs).
STUDIES = {
    "intervals": [
        ("LS, d = 6", partial(intervals, LS, six_nodes(), 3000), 200),
        ("MLE, d = 6", partial(intervals, MLE, six_nodes(), 3000), 100),
        *(
            (f"LS, d = 6, {name}", partial(intervals, LS, six_nodes(name), 3000), 60)
            for name in list(KERNELS)[1:]
        ),
        ("LS, d = 6, 40 clusters", partial(clustered, LS), 60),
        *(
            (f"LS, d = 30, {shape}", partial(intervals, LS, make_process(shape), 20_000), 8)
            for shape in SHAPES
        ),
        ("LS, d = 30, short", partial(intervals, LS, make_process("overlapping"), 1000), 8),
        ("LS, d = 100, short", partial(intervals, LS, SELF_EXCITING, 1000), 6),
        ("MLE, d = 30", partial(intervals, MLE, make_process("overlapping"), 10_000), 6),
    ],
    "independent": [
        ("LS, even, chosen scales", partial(independent, LS, EVEN, None), 200),
        ("LS, rare, chosen scales", partial(independent, LS, RARE, None), 150),
        ("LS, even", partial(independent, LS, EVEN, KERNELS["Exp"]), 400),
        ("LS, rare", partial(independent, LS, RARE, KERNELS["Exp"]), 400),
        (
            "LS, rare, signed",
            partial(independent, LS, RARE, KERNELS["Exp"], l1=2, trace=0, positive=False),
            400,
        ),
        ("MLE, rare", partial(independent, MLE, RARE, KERNELS["Exp"], l1=2), 300),
        (
            "MLE, even, signed",
            partial(independent, MLE, [1000] * 6, hr.Exp([1, 5]), l1=2, positive=False),
            400,
        ),
    ],
    "goodness": [
        ("LS, right", partial(goodness, LS, six_nodes(), KERNELS["Exp"]), 150),
        ("MLE, right", partial(goodness, MLE, six_nodes(), KERNELS["Exp"]), 60),
        (
            "LS, right, inhibition",
            partial(goodness, LS, six_nodes(sign=-1), KERNELS["Exp"], positive=False),
            40,
        ),
        ("LS, Exp for a delayed peak", partial(goodness, LS, DELAYED, hr.Exp(1)), 60),
        ("LS, ten times too slow", partial(goodness, LS, six_nodes(), hr.Exp(0.2)), 60),
    ],
    "forecasts": [
        ("LS, horizon 100", partial(forecasts, LS, six_nodes(), 100), 100),
        ("MLE, horizon 100", partial(forecasts, MLE, six_nodes(), 100), 40),
        ("LS, horizon 30", partial(forecasts, LS, six_nodes(), 30), 100),
        ("LS, horizon 3", partial(forecasts, LS, six_nodes(), 3), 100),
        ("LS, horizon 100, Step", partial(forecasts, LS, six_nodes("Step"), 100), 40),
    ],
    **clocks.STUDIES,
}


def average(run, n_runs, mapper=map):
    return pd.DataFrame(mapper(run, range(n_runs))).astype(float).mean()


def report(studies, description):
    """Run the studies named on the command line, or all of them."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(studies)}; by default all")
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for study in parser.parse_args().studies or studies:
            print(study)
            for name, run, n_runs in studies[study]:
                shares = average(run, n_runs, pool.map).items()
                figures = ", ".join(f"{what} {share:.3f}" for what, share in shares)
                print(f"  {name} ({n_runs} runs): {figures}", flush=True)


if __name__ == "__main__":
    report(STUDIES, __doc__)
