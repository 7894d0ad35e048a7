"""The discrete-time model written out tick by tick, as a reference."""

import numpy as np
import pandas as pd
from scipy import stats

import hawkesreg as hr


def _kernel_tails():
    """Each dictionary, with the survival function of each of its kernels, and their accuracy."""
    rates = np.random.default_rng(0).uniform(0.2, 3, (3, 3, 1))
    return {
        "exp": (hr.Exp([0.4, 3]), [stats.expon(scale=s).sf for s in (2.5, 1 / 3)], 1e-9),
        "very fast and slow": (
            hr.Exp([5000, 0.002]),
            [stats.expon(scale=s).sf for s in (1 / 5000, 500)],
            1e-9,
        ),
        "erlang": (
            hr.Erlang([1.5, 7, 20], [2, 12, 30]),
            [stats.gamma(n, scale=1 / a).sf for a, n in ((1.5, 2), (7, 12), (20, 30))],
            1e-9,
        ),
        "power law": (hr.PowerLaw(0.01, 1.4), [stats.lomax(0.4, scale=0.01).sf], 1e-6),
        "steps": (
            hr.Step([0, 0.7, 2, 21.3]),
            [stats.uniform(a, b - a).sf for a, b in ((0, 0.7), (0.7, 2), (2, 21.3))],
            1e-9,
        ),
        "function": (
            hr.Kernel(lambda t: t * (18 - t) ** 2, 18) + hr.Exp(1),
            [stats.beta(2, 3, scale=18).sf, stats.expon().sf],
            1e-9,
        ),
        "per pair": (hr.Exp(rates), [lambda t: np.exp(-rates[..., 0] * t)], 1e-9),
    }


KERNELS = _kernel_tails()


def lag_masses(tails, tick, n_lags, n_nodes):
    """Return (lag, target, source, kernel): the share of an effect on each later tick."""
    ends = tick * np.arange(n_lags + 1.0)[:, None, None]
    each = [np.broadcast_to(-np.diff(sf(ends), axis=0), (n_lags, n_nodes, n_nodes)) for sf in tails]
    return np.stack(each, axis=-1)


def features(weights, masses, tick):
    """Return H as (tick, target, source, kernel), from each tick's summed `weights` by source."""
    found = np.zeros((len(weights), *masses.shape[1:]))
    for t in range(1, len(weights)):
        found[t] = np.einsum("mjsk,ms->jsk", masses[:t], weights[t - 1 :: -1]) / tick
    return found


def tabulate(table, tick, n_ticks, n_nodes, mark=None):
    """Return the counts, or the summed marks, by tick and node."""
    found = np.zeros((n_ticks, n_nodes))
    cells = np.round(table.time / tick).astype(int), table.node
    np.add.at(found, cells, 1 if mark is None else table[mark])
    return found


def as_table(counts, tick=1.0):
    """Return one row for each event of `counts`, which are by tick and node."""
    ticks, nodes = np.nonzero(counts)
    copies = counts[ticks, nodes].astype(int)
    return pd.DataFrame({"time": np.repeat(ticks, copies) * tick, "node": np.repeat(nodes, copies)})
