"""Simulate the futures of a process in batches, within the limits on their size."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from .._design.profile import Profile
from .._support.arrays import Floats, Ints
from .._support.checks import check_count, counted
from .._support.memory import TooLargeError, memory_limit, require_memory
from .parameters import Parameters
from .past import Draws, Past, count_children, find_broods
from .simulators import Clusters, Schedule, Simulator, Thinning, surely_passes

BYTES_PER_EVENT = 120
# For a process that may explode.
_DEFAULT_MAX_EVENTS = 1_000_000
# Each of these takes one core over half an hour: the events of all runs, and their draws of a
# node's spontaneous events in a stretch of time.
_MOST_EVENTS, _MOST_DRAWS = 1e10, 1e11
# The runs of one group are simulated together, up to about this many events if memory allows.
_BATCH_EVENTS = 1_000_000
# Whole groups are too, up to about this many, which stay in cache; and up to so many nodes in all.
_GROUPED_EVENTS, _GROUPED_NODES = 50_000, 2**15
# A batch is at most this many times the size of those before it, from which it is judged.
_GROWTH = 50
# The size of clusters is estimated with up to this many products, which take a tenth of a second.
_MOST_PRODUCTS = 10**8


def whole_ticks(length: Any, tick: float) -> Any:
    """Return how many ticks it takes to cover a length of time."""
    return np.ceil(np.round(length / tick, 9) * (1 - 1e-13))


def check_size(parameters: Parameters, rates: Floats, end: float) -> None:
    """Refuse a simulation from an empty past that would explode, or not fit in memory."""
    if not parameters.is_branching:
        return
    if parameters.radius >= 1:
        raise ValueError(
            f"the process is explosive: its spectral radius is {parameters.radius:.4g}, "
            "not below 1. To simulate it all the same, give max_events"
        )
    adjacency = parameters.tensor.sum(axis=2)
    expected = float(np.linalg.solve(np.eye(len(adjacency)) - adjacency, rates).sum()) * end
    task = f"simulating about {expected:.3g} events"
    require_memory(expected * BYTES_PER_EVENT, task, "Choose an earlier end.")


def _cluster_sizes(parameters: Parameters, end: float, tick: float) -> Floats:
    """Estimate, from below, the events before `end` that a spontaneous one of each node brings.

    Such an event has half of the time left, on average, so each generation is discounted by the
    share of that which its mean delay takes.
    """
    sizes = generation = np.ones(len(parameters.tensor))
    if not parameters.is_branching or parameters.radius >= 1 or not end:
        return sizes
    with np.errstate(over="ignore"):
        discounts = np.exp(-2 * (parameters.kernel.mean_delay + tick) / end)
    children = (parameters.tensor * discounts).sum(axis=2)
    for _ in range(1 + _MOST_PRODUCTS // children.size):
        generation = generation @ children
        sizes = sizes + generation
        if not generation.max() > 1e-3 * sizes.max():
            break
    return sizes


@dataclass(frozen=True)
class Batch:
    """The events of some `runs` of some `groups`. Their own runs are numbered group by group."""

    groups: slice
    runs: slice
    draws: Draws

    def places(self) -> tuple[Ints, Ints]:
        """Return the group and the run of each event, counted from the batch's first."""
        n_runs = self.runs.stop - self.runs.start
        groups = self.draws.runs // n_runs
        return groups, self.draws.runs - groups * n_runs


def _sure_rates(parameters: Parameters, baselines: Profile) -> tuple[Profile, float]:
    """Return rates that only lasting inhibition can lower, and the most that one event prevents."""
    latest, link = parameters.kernel.latest, parameters.link
    inhibition = -np.minimum(parameters.tensor, 0)
    if not parameters.is_linear:
        heights = 1 / np.nan_to_num(parameters.kernel.mean_delay[latest], posinf=1.0)
        lowest = (inhibition[..., latest] @ heights).max(axis=1)
        low, high = (link.rates(ends - lowest) for ends in (baselines.low, baselines.high))
        baselines = replace(baselines, low=np.minimum(low, high), high=np.minimum(low, high))
    if not link.is_contraction:  # Its slope is the rate.
        inhibition *= baselines.low.max(axis=0)[:, None, None]
    return baselines, float(inhibition[..., ~latest].sum(axis=(0, 2)).max())


class Futures:
    """Independent runs of one process, each of at most `max_events`.

    Each group of `past` runs from time 0 to its end, with a window of the baselines and regimes
    in `schedule`. With a `tick`, time is discrete, and an event's time is the middle of its tick.
    `method` is "cluster", "thinning", or "parents" for the cluster method with its parents traced.
    A process that does not branch is always thinned.
    """

    def __init__(
        self,
        parameters: Parameters,
        past: Past,
        schedule: tuple[Profile, Profile],
        ends: Floats,
        tick: float,
        max_events: int | None,
        method: str,
    ) -> None:
        self._parameters, self._past, (self.baselines, self._regimes) = parameters, past, schedule
        self._ends, self._tick = whole_ticks(ends, tick) * tick if tick else ends, tick
        self._thins = method == "thinning" or not parameters.is_branching
        self.traces = method == "parents"
        self.room = int(memory_limit() // BYTES_PER_EVENT)
        self._limit = self.room
        if max_events is not None:
            self._limit = min(check_count("max_events", max_events), self.room)
        elif parameters.may_explode:
            self._limit = min(_DEFAULT_MAX_EVENTS, self.room)
        self._rates, self._inhibition = _sure_rates(parameters, self.baselines)
        self._spontaneous = self._integrate(np.ones(self.baselines.size))

    def _integrate(self, weights: Floats) -> Floats:
        """Return the integral of a weighted sum of the sure rates, for each group."""
        with np.errstate(over="ignore"):
            areas = self._rates.combined(weights[None]).areas()[:, 0]
            return np.add.reduceat(areas, self.baselines.first[:-1])

    def check(self, n_runs: int, *, kept: bool = False) -> None:
        """Refuse `n_runs` of each group that would pass a limit; all at once if they are `kept`."""
        expected = self._integrate(_cluster_sizes(self._parameters, self._ends.min(), self._tick))
        # An event prevents at most so many others, so some share of them is sure to come.
        inhibition = self._inhibition
        busiest, total = float(expected.max()), float(expected.sum()) * n_runs
        least = (total if kept else busiest) / (1 + inhibition) * bool(n_runs)
        shorter = "Choose a shorter horizon" + (", or a lower n_sims." if n_runs > 1 else ".")
        capped = n_runs and self._limit < self.room
        if capped and surely_passes(self._spontaneous.max() / (1 + inhibition), self._limit):
            self._refuse_run()
        task = f"simulating about {least:.3g} events or more"
        require_memory(least * BYTES_PER_EVENT, task, shorter)
        if max(total, busiest) > _MOST_EVENTS:
            raise TooLargeError(
                f"these futures would hold about {max(total, busiest):.3g} events or more, and the "
                f"limit is {_MOST_EVENTS:.0e}. {shorter}"
            )
        n_draws = float(n_runs) * len(self.baselines.starts) * self.baselines.size
        if n_draws > _MOST_DRAWS:
            raise TooLargeError(
                f"n_sims times the nodes times the stretches of their baselines, in all groups, is "
                f"{n_draws:.3g}, and the limit is {_MOST_DRAWS:.0e}. {shorter}"
            )

    def _refuse_run(self) -> NoReturn:
        advice = "Raise max_events, or" if self._limit < self.room else "Memory holds no more, so"
        link, why = self._parameters.link, f"spectral radius {self._parameters.radius:.4g}"
        why = why if link.is_contraction else "any excitation can run away under the log link"
        raise ValueError(
            f"the simulation passed its limit of {counted(self._limit, 'event')} before the end; "
            f"the process may be explosive ({why}). {advice} choose an earlier end"
        )

    def batches(
        self, n_runs: int, rng: np.random.Generator, most_groups: int = _GROUPED_NODES
    ) -> Iterator[Batch]:
        """Yield `n_runs` of every group, in order: several whole groups at once, or part of one."""
        parameters, past, ends, tick = self._parameters, self._past, self._ends, self._tick
        method = (
            Thinning(parameters, past.length + tick + ends.max(), tick)
            if self._thins
            else Clusters(parameters, self.traces)
        )
        most_groups = min(most_groups, _GROUPED_NODES // self.baselines.size)
        # A group's events are about proportional to those that no simulated event causes.
        founders = self._spontaneous + 1 / _GROWTH
        if past.n_groups > 1:
            founders += count_children(find_broods(parameters, past, ends), past.n_groups)
        passed = np.r_[0, np.cumsum(founders)] * n_runs
        first = n_events = 0
        while first < past.n_groups:
            done = passed[first]
            more = min(_GROWTH * done, _GROUPED_EVENTS * done / max(n_events, done, 1))
            stop = min(int(np.searchsorted(passed, done + more, "right")) - 1, first + most_groups)
            groups = slice(first, max(stop, first + 1))
            schedule = Schedule.of(self.baselines, self._regimes, groups, ends[groups], tick)
            simulate = method.after(past.take(groups), schedule)
            for batch in self._runs(simulate, groups, n_runs, stop > first, rng):
                n_events += len(batch.draws.times)
                yield batch
            first = groups.stop

    def _runs(
        self, simulate: Simulator, groups: slice, n_runs: int, small: bool, rng: np.random.Generator
    ) -> Iterator[Batch]:
        """Yield the runs of `groups`: at once if they are `small`, or else in growing batches."""
        done, n_events, most = 0, 0, min(_BATCH_EVENTS, self.room // 2)
        while done < n_runs:
            size = 1 + min(_GROWTH * done, most * done // (n_events + 1))
            size = n_runs if small else min(n_runs - done, size)
            spare = 20 * _BATCH_EVENTS if small or size > 1 else 0
            draws = simulate(size, min(self._limit + spare, self.room), rng)
            if draws is None or (
                len(draws.runs) > self._limit and np.bincount(draws.runs).max() > self._limit
            ):
                self._refuse_run()
            yield Batch(groups, slice(done, done + size), draws)
            done, n_events = done + size, n_events + len(draws.runs)
