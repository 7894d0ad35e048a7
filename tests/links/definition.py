"""Intensities straight from their definitions, and a small messy log to try them on."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import integrate

import hawkesreg as hr

N_NODES = 2
EXOG = pd.DataFrame({"state": ["a", "b", "a", "b"]}, index=[-5.0, 6.5, 11.0, 17.25])
WINDOWS = pd.DataFrame({"g": [0, 0, 1], "start": [1.0, 12.0, -0.5], "end": [9.0, 20.0, 14.0]})
LINKS = {
    "identity": lambda z, s: np.maximum(z, 0),
    "softplus": lambda z, s: s * np.logaddexp(0, z / s),
    "log": lambda z, s: np.exp(z),
}
SCALES = np.array([0.3, 1.7])


def messy_log(seed=0, size=46, tick=0.0):
    """Two groups, with history, an outage, late events, and ties within and between nodes."""
    rng = np.random.default_rng(seed)
    times = rng.uniform(0, 21, size)
    times = np.round(times / tick) * tick if tick else times
    table = pd.DataFrame(
        {"time": times, "node": rng.integers(2, size=size), "g": np.arange(size) % 2}
    )
    table = pd.concat([table, table[:3].assign(node=[0, 1, 1])], ignore_index=True)
    return table.assign(size=rng.uniform(0.5, 2, len(table)))


@dataclass(frozen=True)
class Term:
    density: Callable
    breaks: tuple = ()
    latest: bool = False
    marked: bool = False
    state: str | None = None


def exp(rate, **roles):
    return Term(lambda u: rate * np.exp(-rate * u), **roles)


def step(low, high, **roles):
    return Term(lambda u: ((low < u) & (u <= high)) / (high - low), (low, high), **roles)


def power(cutoff, exponent, support):
    area = integrate.quad(lambda u: (u + cutoff) ** -exponent, 0, support, epsrel=1e-13)[0]
    return Term(lambda u: (u + cutoff) ** -exponent / area * (u <= support), (support,))


FLAT = Term(lambda u: 1 + 0 * u, latest=True)
# The right side of a formula, and its kernels.
MODELS = {
    "Exp(node, decay=[0.7, 12])": [exp(0.7), exp(12)],
    "Erlang(node, decay=3, order=3) + Exp(node, decay=1):size": [
        Term(lambda u: 27 * u**2 * np.exp(-3 * u) / 2),
        exp(1, marked=True),
    ],
    "Step(node, edges=[0, 0.4, 1.3]) + Exp(node, decay=2)": [step(0, 0.4), step(0.4, 1.3), exp(2)],
    "Kernel(node, func=lambda t: 2 - t, support=2)": [Term(lambda u: (2 - u) / 2 * (u <= 2), (2,))],
    "PowerLaw(node, cutoff=0.1, exponent=0.9, support=3.5)": [power(0.1, 0.9, 3.5)],
    "PowerLaw(node, cutoff=0.1, exponent=1, support=500)": [power(0.1, 1, 500)],
    "Last(node, scale=[0.5, np.inf]) + Exp(node, decay=1)": [exp(2, latest=True), FLAT, exp(1)],
    "Last(node, scale=1):size + Step(node, edges=[0, 1]):C(state)": [
        exp(1, latest=True, marked=True),
        step(0, 1, state="a"),
        step(0, 1, state="b"),
    ],
    "Exp(node, decay=2):size:C(state)": [exp(2, marked=True, state=s) for s in "ab"],
}


def state_at(time):
    return EXOG.state.iloc[np.searchsorted(EXOG.index, time, "right") - 1]


def make_model(right, table, kind=hr.HawkesMLE, link="identity", tick=0.0, **more):
    more |= {"ties": "discrete", "resolution": tick} if tick else {"ties": "strict"}
    more |= {"exog": EXOG} if "state" in right else {}
    more |= {"link_scale": SCALES} if link == "softplus" else {}
    return kind.from_formula(
        f"node ~ {right}", table, groups="g", windows=WINDOWS, link=link, **more
    )


class Definition:
    """The features of some `terms` on a table, and their integrals over `WINDOWS`."""

    def __init__(self, terms, table, tick=0.0):
        self.terms, self.tick, self.table = terms, tick, table
        self.groups = {
            g: rows[["time", "node", "size"]].to_numpy().T for g, rows in table.groupby("g")
        }
        self._masses = {}

    def _kernel(self, term, lags):
        if not self.tick:
            return term.density(lags)
        for m in np.round(lags / self.tick).astype(int):
            if (term, m) not in self._masses:
                ends = (m - 1) * self.tick, m * self.tick
                inside = [b for b in term.breaks if ends[0] < b < ends[1]] or None
                self._masses[term, m] = integrate.quad(term.density, *ends, points=inside)[0]
        return np.array([self._masses[term, round(lag / self.tick)] for lag in lags]) / self.tick

    def features(self, group, time, until=np.inf):
        """Return H, by (source, kernel), from the events before `time` and up to `until`."""
        times, nodes, sizes = self.groups[group]
        seen = (times < time - 1e-12) & (times <= until)
        found = np.zeros((N_NODES, len(self.terms)))
        for k, term in enumerate(self.terms if seen.any() else []):
            own = seen & (times == times[seen].max()) if term.latest else seen
            values = self._kernel(term, time - times[own]) * (sizes[own] if term.marked else 1)
            values = (
                values / (own.sum() if term.latest else 1) * (term.state in (None, state_at(time)))
            )
            found[:, k] = np.bincount(nodes[own].astype(int), values, N_NODES)
        return found

    def knots(self, group, start, end):
        breaks = [0, *(b for term in self.terms for b in term.breaks)]
        knots = np.r_[start, end, EXOG.index, np.add.outer(self.groups[group][0], breaks).ravel()]
        return np.unique(np.clip(knots, start, end))

    def integral(self, function):
        """Integrate a function of (group, time) over the windows, by adaptive quadrature."""
        total = 0.0
        for group, start, end in WINDOWS.itertuples(index=False):
            if self.tick:
                ticks = np.arange(start, end + self.tick / 2, self.tick)
                total += self.tick * sum(function(group, time) for time in ticks)
                continue
            for low, high in pairwise(self.knots(group, start, end)):
                own = lambda time, group=group: function(group, time)  # noqa: E731
                total += integrate.quad_vec(own, low, high, epsabs=1e-10, epsrel=1e-10)[0]
        return total

    @property
    def events(self):
        """The rows within the windows."""
        rows = self.table.reset_index().merge(WINDOWS, on="g").query("start <= time <= end")
        return rows.set_index("index").sort_index()

    def rates(self, link, baseline, tensor, group, time, until=np.inf):
        own = baseline(time) if callable(baseline) else baseline
        return LINKS[link](own + np.tensordot(tensor, self.features(group, time, until), 2), SCALES)

    def log_likelihood(self, link, baseline, tensor):
        def rates(group, time):
            return self.rates(link, baseline, tensor, group, time)

        logs = sum(np.log(rates(e.g, e.time)[e.node]) for e in self.events.itertuples())
        return logs - self.integral(rates).sum()
