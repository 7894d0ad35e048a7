"""What the events before a forecast still do after its start."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .._data.queries import at_ends
from .._data.timeline import Timeline
from .._design.delays import Delay
from .._design.shapes import States, poisson_term
from .._support.arrays import Floats, Ints
from .parameters import Parameters

# Events that together are expected to have fewer children than this are forgotten.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Draws:
    """Simulated events, in any order, with the run of each, and its row in a pool of marks.

    Where parents are traced, `lineage` has the parent of each event and, once they are `numbered`,
    its own number. A parent is the number of another event, -1 for none, or -2 - k for event k of
    the timeline that came before.
    """

    times: Floats
    nodes: Ints
    runs: Ints
    rows: Ints
    lineage: Ints | None = None

    def take(self, index: Any) -> "Draws":
        """Return some of the events."""
        lineage = None if self.lineage is None else self.lineage[index]
        return Draws(
            self.times[index], self.nodes[index], self.runs[index], self.rows[index], lineage
        )

    def numbered(self, first: int) -> "Draws":
        """Number the events, and so their parents, from `first` on."""
        assert self.lineage is not None
        parents = np.where(self.lineage < 0, self.lineage, self.lineage + first)
        return replace(self, lineage=np.c_[parents, first + np.arange(len(parents))])

    @classmethod
    def join(cls, parts: list["Draws"]) -> "Draws":
        """Return the events of all `parts`, of which there may be none."""
        if len(parts) == 1:
            return parts[0]
        none, lineages = (
            np.zeros(0, dtype=np.intp),
            [p.lineage for p in parts if p.lineage is not None],
        )
        return cls(
            np.concatenate([np.zeros(0), *(part.times for part in parts)]),
            np.concatenate([none, *(part.nodes for part in parts)]),
            np.concatenate([none, *(part.runs for part in parts)]),
            np.concatenate([none, *(part.rows for part in parts)]),
            np.concatenate(lineages) if lineages else None,
        )


@dataclass(frozen=True)
class Past:
    """The events of some groups up to the start of a forecast.

    Group g has ``first[g]:first[g + 1]``, the latest first. `events` numbers them in their
    timeline.
    """

    first: Ints
    ages: Floats
    nodes: Ints
    marks: Floats
    events: Ints

    @classmethod
    def empty(cls, n_groups: int, n_marks: int) -> "Past":
        """Return a past without events."""
        first = np.zeros(n_groups + 1, dtype=np.intp)
        return cls(first, np.zeros(0), first[:0], np.zeros((0, n_marks)), first[:0])

    @classmethod
    def at_end(cls, timeline: Timeline, windows: Ints) -> "Past":
        """Return the past at the end of each of `windows`."""
        ends = at_ends(timeline.windows.take(windows))
        sizes = ends.stop - ends.origin
        first = np.r_[0, np.cumsum(sizes)]
        events = np.repeat(ends.stop - 1 + first[:-1], sizes) - np.arange(first[-1])
        ages = np.roll(timeline.gaps[events], 1)
        ages[first[:-1][sizes > 0]] = 0
        # One sum through all the groups would round away the short ages of the later ones.
        for start, stop in pairwise(first.tolist()):
            ages[start:stop] = ages[start:stop].cumsum()
        ages += np.repeat(ends.offset, sizes)
        nodes = timeline.nodes[events].astype(np.intp)
        return cls(first, ages, nodes, timeline.marks[events], events)

    @property
    def n_groups(self) -> int:
        """The number of groups, with those that have no events."""
        return len(self.first) - 1

    @cached_property
    def groups(self) -> Ints:
        """The group of each event."""
        return np.repeat(np.arange(self.n_groups), np.diff(self.first))

    @property
    def length(self) -> float:
        """The age of the oldest event."""
        return float(self.ages.max(initial=0.0))

    def take(self, groups: slice) -> "Past":
        """Return the past of some neighbouring groups."""
        first = self.first[groups.start : groups.stop + 1]
        own = slice(first[0], first[-1])
        arrays = self.ages[own], self.nodes[own], self.marks[own], self.events[own]
        return Past(first - first[0], *arrays)

    def older(self, time: float) -> "Past":
        """Return this past as it is after some more time."""
        return replace(self, ages=self.ages + time) if time else self

    def mark(self, number: int, events: Any = slice(None)) -> Floats | float:
        """Return one mark of `events`."""
        return self.marks[events, number - 1] if number else 1.0

    def within(self, lag: float) -> tuple[Draws, Floats]:
        """Return the events up to that age, and their marks.

        Their runs are their groups, in each of which they are in order, at negative times.
        """
        events = np.flatnonzero(self.ages <= lag)
        events = events[np.lexsort((-events, self.groups[events]))]
        rows = np.arange(len(events))
        draws = Draws(-self.ages[events], self.nodes[events], self.groups[events], rows)
        return draws, self.marks[events]

    def owed(self, states: States, by_state: Floats) -> Floats:
        """Return what multiplies each state in each intensity from now on: (groups, M, d)."""
        n_nodes = len(by_state)
        owed = np.zeros((self.n_groups, *by_state.shape[1:]))
        chains = np.cumsum(states.orders == 0)
        for m, (decay, order) in enumerate(zip(states.decays, states.orders, strict=True)):
            if states.latest[m]:
                felt = np.flatnonzero(self.ages == self.ages[self.first[self.groups]])
                shares = 1 / np.bincount(self.groups[felt])[self.groups[felt]]
            else:
                felt, shares = np.flatnonzero(self.ages < (60 + 2.5 * order) / decay), np.ones(1)
            values = poisson_term(order, decay * self.ages[felt]) * self.mark(states.marks[m], felt)
            values *= shares
            cells = self.groups[felt] * n_nodes + self.nodes[felt]
            levels = np.bincount(cells, values, self.n_groups * n_nodes).reshape(-1, n_nodes)
            # A state of order r, shifted, is the sum over q of those of order q and r - q.
            chain = np.flatnonzero((chains == chains[m]) & (states.orders >= order))
            owed[:, chain - order] += np.tensordot(levels, by_state[:, chain], 1)
        return owed


@dataclass(frozen=True)
class Brood:
    """The children still to come through one kernel, at one scale, on some targets.

    Each parent has an age, a source, a group, a number and a scale. The kernel's survival function
    falls from `now` to `then` between the present and its group's `ends`, which gives it `expected`
    children. `shares` sums the coefficients, source by source, over `targets`.
    """

    delay: Delay
    ends: Floats
    targets: Ints
    shares: Floats
    ages: Floats
    sources: Ints
    groups: Ints
    events: Ints
    scales: Floats
    now: Floats
    then: Floats
    expected: Floats

    def draw(self, n_runs: int, rng: np.random.Generator) -> Draws:
        """Return the children in `n_runs` futures of each group, numbered through the groups."""
        reach = np.cumsum(self.expected)
        size = rng.poisson(n_runs * reach[-1])
        parents = np.searchsorted(reach[:-1], rng.random(size) * reach[-1], "right")
        now, groups = self.now[parents], self.groups[parents]
        survival = now - rng.random(size) * (now - self.then[parents])
        times = self.scales[parents] * self.delay.lag_at(survival) - self.ages[parents]
        first = self.sources[parents] * len(self.targets)
        low, high = self.shares[first], self.shares[first + len(self.targets)]
        cells = np.searchsorted(self.shares, low + rng.random(size) * (high - low), "right") - 1
        nodes = self.targets.take(cells - first, mode="clip")
        runs = groups * n_runs + rng.integers(n_runs, size=size)
        times = np.clip(times, 0, self.ends[groups])
        return Draws(times, nodes, runs, 0 * nodes, -2 - self.events[parents])


def find_broods(parameters: Parameters, past: Past, ends: Floats) -> Iterator[Brood]:
    """Yield the direct children that `past` has before its groups' `ends`, without inhibition."""
    n_nodes, later = len(parameters.tensor), past.ages + ends[past.groups]
    every = np.arange(n_nodes)
    delays = parameters.kernel.delays() if len(past.ages) else []
    for k, delay in (pair for pair in enumerate(delays) if not parameters.kernel.latest[pair[0]]):
        for targets in every[:, None] if np.ndim(delay.scale) else [every]:
            coefs = np.maximum(parameters.tensor[targets, :, k], 0.0)
            scales = np.broadcast_to(delay.scale, (n_nodes, n_nodes))[targets[0], past.nodes]
            now, then = delay.survival(past.ages / scales), delay.survival(later / scales)
            left = np.maximum(now - then, 0.0) * past.mark(parameters.kernel.marks[k])
            expected = coefs.sum(axis=0)[past.nodes] * left
            if expected.sum() > _NEGLIGIBLE:
                felt = np.flatnonzero(expected > _NEGLIGIBLE / len(expected) / 2)
                parents = (
                    past.ages,
                    past.nodes,
                    past.groups,
                    past.events,
                    scales,
                    now,
                    then,
                    expected,
                )
                kept: Any = (values[felt] for values in parents)
                yield Brood(delay, ends, targets, np.r_[0, np.cumsum(coefs.T)], *kept)


def count_children(broods: Iterable[Brood], n_groups: int) -> Floats:
    """Return the expected size of `broods` in each group."""
    counts = np.zeros(n_groups)
    for brood in broods:
        counts += np.bincount(brood.groups, brood.expected, n_groups)
    return counts
