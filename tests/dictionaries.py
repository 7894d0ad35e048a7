"""Dictionaries, each beside its definition written without hawkesreg, and brute force on them."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import stats

import hawkesreg as hr

from .paper import POINT_WEIGHTS, POINTS

N_NODES = 3


@dataclass
class Case:
    """`functions` map positive lags (n, 1, 1) to values that broadcast to (n, target, source)."""

    kernel: object
    functions: list
    breaks: tuple = ()
    error: float = 1e-9

    def __add__(self, other):
        return Case(
            self.kernel + other.kernel,
            self.functions + other.functions,
            self.breaks + other.breaks,
            max(self.error, other.error),
        )

    def values(self, lags):
        """Return (lag, target, source, kernel)."""
        lags = np.asarray(lags, dtype=float)[:, None, None]
        shape = (len(lags), N_NODES, N_NODES)
        each = [np.broadcast_to(f(np.abs(lags)) * (lags > 0), shape) for f in self.functions]
        return np.stack(each, axis=-1)


def exponentials(decays):
    decays = np.asarray(decays)
    functions = [lambda t, a=decays[..., k]: a * np.exp(-a * t) for k in range(decays.shape[-1])]
    return Case(hr.Exp(decays), functions)


def steps(edges):
    bins = itertools.pairwise(edges)
    functions = [lambda t, a=a, b=b: ((a < t) & (t <= b)) / (b - a) for a, b in bins]
    return Case(hr.Step(edges), functions, tuple(edges))


# No lag of a test falls on a multiple of this, where the side of a jump would be a convention.
STRETCH = np.pi / 3


def tent_and_shelf(t):
    """A kink, a jump, and another at the end of the support; its integral is 0.58 * STRETCH."""
    t = t / STRETCH
    return np.where(t < 0.7, 1 - np.abs(t - 0.3) / 0.5, 0.26) * (t <= 1.2)


ERLANG = Case(
    hr.Erlang([3, 3, 9], [1, 2, 6]),
    [stats.gamma(n, scale=1 / a).pdf for a, n in ((3, 1), (3, 2), (9, 6))],
)
POWER = Case(hr.PowerLaw(0.2, 1.3), [stats.lomax(0.3, scale=0.2).pdf], error=3e-7)
BUMP = Case(
    hr.Kernel(lambda t: np.sin(t * np.pi / 2) ** 2, support=2),
    [lambda t: np.sin(t * np.pi / 2) ** 2 * (t <= 2)],
    (2,),
)
ROUGH = Case(
    hr.Kernel(tent_and_shelf, 1.2 * STRETCH),
    [lambda t: tent_and_shelf(t) / (0.58 * STRETCH)],
    tuple(STRETCH * np.array([0.3, 0.7, 1.2])),
    1e-8,
)
PAIRS = exponentials(
    np.random.default_rng(0).uniform(2, 2.5, (N_NODES, N_NODES, 4))[..., :2] * [1, 3]
)
# More distinct decays than interpolation needs.
CLOSE_PAIRS = exponentials(np.random.default_rng(1).uniform(2, 2.4, (N_NODES, N_NODES, 2)))

CASES = {
    "exp": exponentials([1.0, 6.0]),
    "erlang": ERLANG,
    "power law": POWER,
    "steps": steps([0, 0.25, 1.0]),
    "late step": steps([0.5, 0.75]),
    "smooth function": BUMP,
    "rough function": ROUGH,
    "per pair": PAIRS,
    "sum": exponentials([4.0]) + steps([0, 0.5]) + POWER + BUMP,
    "per pair in a sum": PAIRS + steps([0.25, 1.0]),
}


class Brute:
    """Sums over all pairs of events, and Gauss-Legendre rules between all breaks."""

    def __init__(self, windows, case):
        self.windows, self.case = windows, case
        self.T = sum(w.end - w.start for w in windows)
        self.targets = np.array([j for w in windows for _, j in w.fitted()])
        every = np.concatenate([self.H(w, [t for t, _ in w.fitted()]) for w in windows])
        self.at_events = every[np.arange(len(every)), self.targets]
        rules = [self.rule(w) for w in windows]
        self.weights = np.concatenate([weights for _, weights in rules])
        self.on_grid = np.concatenate(
            [self.H(w, r[0]) for w, r in zip(windows, rules, strict=True)]
        )

    def H(self, window, times):
        """Return (time, target, feature), with features in the order of hstack."""
        times = np.asarray(times, dtype=float)
        total = np.zeros((len(times), N_NODES, len(self.case.functions), N_NODES))
        for time, source in zip(window.times, window.nodes, strict=True):
            total[..., source] += self.case.values(times - time)[:, :, source]
        return total.reshape(len(times), N_NODES, N_NODES * len(self.case.functions))

    def knots(self, window):
        inner = np.add.outer(np.array(window.times), [0, *self.case.breaks]).ravel()
        every = np.r_[inner, np.arange(window.start, window.end, 0.5), window.end]
        return np.unique(np.clip(every, window.start, window.end))

    def rule(self, window):
        knots = self.knots(window)
        half = np.diff(knots)[:, None] / 2
        return (knots[:-1, None] + half * (POINTS + 1)).ravel(), (half * POINT_WEIGHTS).ravel()

    def by_target(self, values):
        return np.array([values[self.targets == j].sum(axis=0) for j in range(N_NODES)])

    def integral(self):
        return np.einsum("t,tja->ja", self.weights, self.on_grid)

    def outer_integral(self):
        return np.einsum("t,tja,tjb->jab", self.weights, self.on_grid, self.on_grid)

    def dense(self):
        """H on a fine grid that comes close to both sides of every break."""
        for w in self.windows:
            near = np.add.outer(self.knots(w), [-1e-10, 1e-10]).ravel()
            yield self.H(w, np.clip(np.r_[near, np.linspace(w.start, w.end, 3000)], w.start, w.end))

    def intensities(self, mu, coef):
        """Return the intensity at the events, and on the grid."""
        at_events = mu[self.targets] + np.sum(self.at_events * coef[self.targets], axis=1)
        return at_events, mu + np.einsum("tja,ja->tj", self.on_grid, coef)

    def log_likelihood(self, mu, coef):
        at_events, on_grid = self.intensities(mu, coef)
        return np.log(at_events).sum() - self.weights @ np.maximum(on_grid, 0).sum(axis=1)


def process_for(case, strength=0.5):
    """A chain 0 -> 1 -> 2, with self-excitation of 0; each edge has one kernel."""
    n_kernels = len(case.functions)
    tensor = np.zeros((N_NODES, N_NODES, n_kernels))
    tensor[0, 0, 0] = 0.6 * strength
    tensor[1, 0, -1] = strength
    tensor[2, 1, n_kernels // 2] = strength
    return hr.HawkesProcess([0.5, 0.3, 0.2], tensor, case.kernel)
