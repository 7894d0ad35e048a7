"""What the events before a forecast still do after its start."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.timeline import Timeline
from .._design.delays import Delay
from .._design.shapes import States, poisson_term
from .._support.arrays import Floats, Ints
from .parameters import Parameters

# Events that together are expected to have fewer children than this are forgotten.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Draws:
    """Simulated events, in any order, with the run of each, and its row in a pool of marks."""

    times: Floats
    nodes: Ints
    runs: Ints
    rows: Ints

    def take(self, index: Any) -> "Draws":
        """Return some of the events."""
        return Draws(*(values[index] for values in vars(self).values()))

    @classmethod
    def join(cls, parts: list["Draws"]) -> "Draws":
        """Return the events of all `parts`, of which there may be none."""
        if len(parts) == 1:
            return parts[0]
        none = np.zeros(0, dtype=np.intp)
        return cls(
            np.concatenate([np.zeros(0), *(part.times for part in parts)]),
            np.concatenate([none, *(part.nodes for part in parts)]),
            np.concatenate([none, *(part.runs for part in parts)]),
            np.concatenate([none, *(part.rows for part in parts)]),
        )


@dataclass(frozen=True)
class Past:
    """The events of one realization up to the start of a forecast, the latest first."""

    ages: Floats
    nodes: Ints
    marks: Floats

    @classmethod
    def empty(cls, n_marks: int) -> "Past":
        """Return a past without events."""
        return cls(np.zeros(0), np.zeros(0, dtype=np.intp), np.zeros((0, n_marks)))

    @classmethod
    def at_end(cls, timeline: Timeline, window: int) -> "Past":
        """Return the past at the end of a window."""
        windows = timeline.windows
        origin, stop = windows.origin[window], windows.stop[window]
        if origin == stop:
            return cls.empty(timeline.marks.shape[1])
        last = windows.tail[window] + (stop == windows.first[window]) * windows.before[window]
        ages = last + np.r_[0, timeline.gaps[stop - 1 : origin : -1].cumsum()]
        return cls(
            ages,
            timeline.nodes[origin:stop][::-1].astype(np.intp),
            timeline.marks[origin:stop][::-1],
        )

    @property
    def length(self) -> float:
        """The age of the oldest event."""
        return float(self.ages.max(initial=0.0))

    def older(self, time: float) -> "Past":
        """Return this past as it is after some more time."""
        return replace(self, ages=self.ages + time)

    def mark(self, number: int) -> Floats:
        """Return one mark of the events."""
        return self.marks[:, number - 1] if number else np.ones(len(self.ages))

    def within(self, lag: float) -> tuple[Draws, Floats]:
        """Return the events up to that age, in time order at negative times, and their marks."""
        order = np.arange(np.searchsorted(self.ages, lag, "right"))[::-1]
        draws = Draws(-self.ages[order], self.nodes[order], 0 * order, np.arange(len(order)))
        return draws, self.marks[order]

    def owed(self, states: States, by_state: Floats) -> Floats:
        """Return what multiplies each state in each intensity from now on, of shape (M, d)."""
        owed = np.zeros(by_state.shape[1:])
        for decay, order, mark in zip(states.decays, states.orders, states.marks, strict=True):
            felt = slice(np.searchsorted(self.ages, (60 + 2.5 * order) / decay))
            values = poisson_term(order, decay * self.ages[felt]) * self.mark(mark)[felt]
            level = np.bincount(self.nodes[felt], values, len(by_state))
            # A state of order r, shifted, is the sum over q of those of order q and r - q.
            chain = np.flatnonzero(
                (states.decays == decay) & (states.marks == mark) & (states.orders >= order)
            )
            owed[chain - order] += np.tensordot(level, by_state[:, chain], 1)
        return owed


@dataclass(frozen=True)
class _Brood:
    """The children still to come through one kernel, at one scale, on some targets.

    `reach` sums their expected numbers over the parents. `shares` sums the coefficients, source
    by source, over `targets`.
    """

    delay: Delay
    scales: Floats
    ages: Floats
    sources: Ints
    reach: Floats
    targets: Ints
    shares: Floats

    def draw(self, n_runs: int, end: float, rng: np.random.Generator) -> Draws:
        size = rng.poisson(n_runs * self.reach[-1])
        parents = np.searchsorted(self.reach[:-1], rng.random(size) * self.reach[-1], "right")
        ages, scales, sources = self.ages[parents], self.scales[parents], self.sources[parents]
        now, then = self.delay.survival(ages / scales), self.delay.survival((ages + end) / scales)
        lags = scales * self.delay.lag_at(now - rng.random(size) * (now - then))
        first = sources * len(self.targets)
        low, high = self.shares[first], self.shares[first + len(self.targets)]
        cells = np.searchsorted(self.shares, low + rng.random(size) * (high - low), "right") - 1
        nodes = self.targets[np.clip(cells - first, 0, len(self.targets) - 1)]
        return Draws(
            np.clip(lags - ages, 0, end), nodes, rng.integers(n_runs, size=size), 0 * nodes
        )


class Heirs:
    """Draws the direct children that a past has between now and `end`."""

    def __init__(self, parameters: Parameters, past: Past, end: float) -> None:
        self._end = end
        self._broods = list(self._find(parameters, past)) if len(past.ages) else []

    def _find(self, parameters: Parameters, past: Past) -> Iterator[_Brood]:
        n_nodes = len(parameters.tensor)
        every = np.arange(n_nodes)
        for k, delay in enumerate(parameters.kernel._delays()):
            for targets in every[:, None] if np.ndim(delay.scale) else [every]:
                coefs = parameters.tensor[targets, :, k]
                scales = np.broadcast_to(delay.scale, (n_nodes, n_nodes))[targets[0], past.nodes]
                left = delay.survival(past.ages / scales)
                left -= delay.survival((past.ages + self._end) / scales)
                left *= past.mark(parameters.kernel._marks[k])
                reach = np.cumsum(coefs.sum(axis=0)[past.nodes] * np.maximum(left, 0.0))
                if reach[-1] > _NEGLIGIBLE:
                    felt = slice(np.searchsorted(reach, reach[-1] - _NEGLIGIBLE) + 1)
                    ages, sources, shares = past.ages[felt], past.nodes[felt], np.cumsum(coefs.T)
                    kept = scales[felt].copy(), ages, sources, reach[felt].copy()
                    yield _Brood(delay, *kept, targets, np.r_[0, shares])

    def draw(self, n_runs: int, rng: np.random.Generator) -> Draws:
        """Return the children in `n_runs` independent futures."""
        return Draws.join([brood.draw(n_runs, self._end, rng) for brood in self._broods])
