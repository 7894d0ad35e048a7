"""Logs with coarse clocks, doubled rows and gaps, for the studies of benchmarks.calibration."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import hawkesreg as hr

LS, MLE = hr.HawkesLS, hr.HawkesMLE
ORIGIN = pd.Timestamp("2024-01-01")
# The ticks that are observed at each rate, so that a node has 250 to 10,000 events.
N_TICKS = {0.05: 5000, 0.5: 2000, 2: 1000, 20: 500}
PAIR = hr.HawkesProcess([0.02, 0.02], [[0.3, 0.0], [0.5, 0.0]], hr.Exp(1))


def simulate_ticks(baseline, tensor, decays, n_ticks, seed):
    """Draw Poisson counts tick by tick, with no use of the package."""
    rng, kept = np.random.default_rng(seed), np.exp(-np.asarray(decays))
    counts, state = np.zeros((n_ticks, len(baseline)), int), np.zeros(tensor.shape[1:])
    for tick in range(n_ticks):
        counts[tick] = rng.poisson(baseline + np.einsum("jsk,sk->j", tensor, state))
        state = kept * state + np.outer(counts[tick], 1 - kept)
    return counts


def hourly(counts):
    ticks, nodes = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
    return pd.DataFrame({"time": ORIGIN + pd.to_timedelta(ticks, "h"), "node": nodes})


def quietly(function, *arguments, **options):
    """Return what `function` does, and whether it warned of the data."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hr.DataWarning)
        result = function(*arguments, **options)
    return result, any(warning.category is hr.DataWarning for warning in caught)


def independent(kind, rate, seed, kernel=None, trouble=None, windows=None, **options):
    """Five independent nodes on an hourly clock, with `rate` events each in a tick."""
    n_ticks = N_TICKS[rate]
    hours = np.arange({"nights": 3 * n_ticks, "outage": n_ticks * 4 // 3}.get(trouble, n_ticks))
    level = {
        "cycle": 1 + 0.8 * np.sin(2 * np.pi * hours / 24),
        "nights": (hours % 24 >= 9) & (hours % 24 < 17),
        "outage": (hours < len(hours) * 0.4) | (hours >= len(hours) * 0.65),
    }.get(trouble, np.ones(len(hours)))
    table = hourly(np.random.default_rng(seed).poisson(rate * level[:, None], (len(hours), 5)))
    table = pd.concat([table, table]) if trouble == "doubled" else table
    if windows == "given":
        edges = np.flatnonzero(np.diff(np.r_[0, level, 0])).reshape(-1, 2)
        windows = pd.DataFrame(edges, columns=["start", "end"]) * pd.Timedelta("1h") + ORIGIN
    term = repr(kernel or hr.Exp()).replace("(", "(node, ").replace(", )", ")")
    formula = "node ~ " + "Periodic('1D') + " * (trouble == "cycle") + term
    model, warned = quietly(kind.from_formula, formula, table, unit="h", windows=windows, n_jobs=1)
    res = model.fit(**options)
    return {
        "any edge": len(res.edges(fdr=0.05)) > 0,
        "any simultaneous": len(res.simultaneous(fdr=0.05)) > 0,
        "warned": warned,
    }


def recovered(kind, scale, seed, decays=(0.2, 1.0)):
    """A discrete-time process on four nodes, with about `scale` events each in a tick."""
    tensor = np.zeros((4, 4, 2))
    tensor[0, 0, 0], tensor[1, 0, 1], tensor[2, 1, 0], tensor[3, 2, 1] = 0.3, 0.5, 0.4, 0.3
    baseline = scale * np.array([0.7, 0.5, 0.6, 0.7])
    table = hourly(simulate_ticks(baseline, tensor, decays, int(max(2000 / scale, 2000)), seed))
    res = kind.from_formula("node ~ Exp(node, decay=decays)", table, unit="h", n_jobs=1).fit()
    truth, limits = np.c_[baseline, tensor.reshape(4, -1)].ravel(), res.conf_int().to_numpy()
    covered = (limits[:, 0] <= truth) & (truth <= limits[:, 1])
    return {
        "covered": covered.mean(),
        "zero covered": covered[truth == 0].mean(),
        "non-zero covered": covered[truth != 0].mean(),
        "nodes rejected": (res.test_fit().pvalue < 0.05).mean(),
    }


def rounded(kind, tick, ties, seed, kernel="Exp(node)", end=50_000, **options):
    """Node 0 excites itself by 0.3 and node 1 by 0.5, after a mean delay of 1."""
    table = PAIR.simulate(end, seed)
    table["time"] = np.floor(table.time / tick) * tick
    model = quietly(kind.from_formula, f"node ~ {kernel}", table, ties=ties, n_jobs=1)[0]
    res = model.fit(**options)
    weights, edges = res.adjacency.to_numpy(), res.edges(fdr=0.05)
    return {
        "0 on 1": weights[1, 0],
        "1 on 0": weights[0, 1],
        "false edge 1 on 0": len(edges.query("source == 1 and target == 0")),
    }


def clean(branching, kernel, seed, n_clusters, n_groups=1, tick=None):
    """A log with nothing wrong in it: two nodes, and so many spontaneous events in each group."""
    process = hr.HawkesProcess([0.005] * 2, np.full((2, 2), branching / 2), kernel)
    rng = np.random.default_rng(seed)
    table = pd.concat(
        [process.simulate(100 * n_clusters, rng).assign(g=g) for g in range(n_groups)]
    )
    table["time"] = table.time if tick is None else table.time // tick * tick
    return {"warned": quietly(hr.Events.from_frame, table, groups="g" if n_groups > 1 else None)[1]}


TROUBLES = {
    "plain": {},
    "doubled rows": {"trouble": "doubled"},
    "daily cycle": {"trouble": "cycle"},
    **{
        f"{trouble}, {windows} windows": {"trouble": trouble, "windows": windows}
        for trouble in ("outage", "nights")
        for windows in ("given", "auto")
    },
}
DELAYS = {"fast": hr.Exp(10), "slow": hr.Exp(0.02), "power law": hr.PowerLaw(0.01, 1.3)}
STUDIES = {
    "coarse": [
        (
            f"{kind.__name__}, {rate} a tick, {name}",
            partial(independent, kind, rate, **trouble),
            200,
        )
        for name, trouble in TROUBLES.items()
        for kind in (LS, MLE)
        for rate in N_TICKS
    ],
    "discrete": [
        (f"{kind.__name__}, {scale} a tick", partial(recovered, kind, scale), 100)
        for kind in (LS, MLE)
        for scale in (0.1, 1, 20)
    ],
    "rounded": [
        (f"{kind.__name__}, tick {tick}, {ties}", partial(rounded, kind, tick, ties), runs)
        for kind, ties, runs in (
            (LS, "auto", 100),
            (MLE, "auto", 100),
            (LS, "strict", 25),
            (LS, "jitter", 25),
        )
        for tick in (0.1, 0.5, 1, 3)
    ],
    "warnings": [
        (f"branching {branching}, {name}, {shape}", partial(clean, branching, kernel, **sizes), 100)
        for branching in (0.5, 0.9, 0.99)
        for name, kernel in DELAYS.items()
        for shape, sizes in {
            "20 clusters": {"n_clusters": 20},
            "300 clusters": {"n_clusters": 300},
            "300 clusters on ticks": {"n_clusters": 300, "tick": 5},
            "20 groups of 10": {"n_clusters": 10, "n_groups": 20},
        }.items()
    ],
}
